"""A real Dask cluster for tests: worker processes that listen on loopback only."""

import logging
import os
import signal
from contextlib import contextmanager

import dask
from distributed import Client, LocalCluster

ANY_LOOPBACK_PORT = "127.0.0.1:0"


@contextmanager
def local_cluster(workers=2):
    """Yield a client. `client.scheduler.address` is what `--scheduler` takes."""
    quiet = {"distributed.worker.profile.enabled": False}
    with (
        dask.config.set(quiet),
        LocalCluster(
            n_workers=workers,
            threads_per_worker=1,
            processes=True,
            host="127.0.0.1",
            protocol="tcp://",
            scheduler_port=0,
            dashboard_address=None,
            scheduler_kwargs={"dashboard": False, "dashboard_address": ANY_LOOPBACK_PORT},
            silence_logs=logging.CRITICAL,
        ) as cluster,
        Client(cluster, set_as_default=False) as client,
    ):
        yield client


def kill_worker(client):
    """Kill the busiest worker without warning, and return its address. Dask starts another."""
    tasks = client.processing()
    address = max(tasks, key=lambda worker: len(tasks[worker]))
    pid = client.run(os.getpid, workers=[address])[address]
    os.kill(pid, getattr(signal, "SIGKILL", signal.SIGTERM))
    return address


def killing_midway(client, items, after=2):
    """Pass `items` on, and kill a worker once `after` of them have gone by."""
    for position, item in enumerate(items):
        if position == after:
            kill_worker(client)
        yield item
