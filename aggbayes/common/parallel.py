"""Independent tasks in this process, on the local cores or on a Dask cluster."""

import logging
import multiprocessing
import os
import signal
import threading
import time
from collections import deque
from collections.abc import Callable, Generator, Iterable, Iterator
from concurrent.futures import CancelledError
from contextlib import ExitStack
from itertools import islice
from multiprocessing.connection import wait
from numbers import Integral
from queue import Empty, SimpleQueue
from typing import Any, TypeVar

from aggbayes.common.errors import ClusterError, InputError

Item = TypeVar("Item")
Result = TypeVar("Result")

CONNECT_SECONDS = 10.0
WORKER_SECONDS = 30.0  # to wait for a cluster that has no workers, as one that scales may need
# Enough queued work to keep workers busy behind a slow task, and little enough to hold in memory.
_TASKS_A_WORKER = 3
_WATCHER = "aggbayes parent watcher"
_WATCH_SECONDS = 0.25
_ONE_THREAD = dict.fromkeys(
    ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "VECLIB_MAXIMUM_THREADS"), "1"
)


def map_tasks(
    function: Callable[[Item], Result],
    items: Iterable[Item],
    *,
    scheduler: Any = None,
    cores: int | None = 1,
    ordered: bool = True,
) -> Generator[Result, None, None]:
    """Yield `function(item)` for every item, in order, with a few tasks a worker in flight.

    `scheduler` is a Dask address or client; Dask reruns the tasks of a worker that dies. Without
    it, `cores` fresh processes do the work: None is all of them, and 1 is this process. A task's
    exception is raised here. Closing the iterator, as Ctrl-C does, abandons the remaining work.
    With `ordered` false, each result comes as soon as it is ready.
    """
    if cores is not None and (not isinstance(cores, Integral) or cores < 1):
        raise InputError(f"cores is {cores!r}. Give a whole number, 1 or more.")
    if scheduler is not None:
        return _on_cluster(function, iter(items), scheduler, ordered)
    if cores == 1:
        return (function(item) for item in items)
    return _on_cores(function, iter(items), cores, ordered)


def _results(
    submit: Callable[[Item], Any],
    items: Iterator[Item],
    workers: Callable[[], int],
    pending: deque[Any],
    ordered: bool,
) -> Iterator[Any]:
    """Yield results, leaving in `pending` the futures not yet delivered.

    `workers` is also called while a result is awaited, and may raise to end the wait.
    """
    ready: SimpleQueue[Any] = SimpleQueue()
    done: deque[Any] = deque()
    while True:
        room = _TASKS_A_WORKER * max(workers(), 1) - len(pending)
        for item in islice(items, max(room, 0)):
            pending.append(submit(item))
            pending[-1].add_done_callback(ready.put)
        if not pending:
            return
        while not (pending[0] in done if ordered else done):
            try:
                done.append(ready.get(timeout=_WATCH_SECONDS))
            except Empty:
                workers()
        future = pending[0] if ordered else done[0]
        result = future.result()
        pending.remove(future)
        done.remove(future)
        yield result


def end_with_parent() -> None:
    """Make this child process exit when its parent has gone, even if the parent was killed.

    It does nothing in the main process, or when called again.
    """
    parent = multiprocessing.parent_process()
    if parent is not None and all(thread.name != _WATCHER for thread in threading.enumerate()):
        threading.Thread(target=_watch, args=[parent], name=_WATCHER, daemon=True).start()


def _watch(parent: Any) -> None:
    if parent.sentinel is not None:
        wait([parent.sentinel])
    else:  # loky gives no sentinel on POSIX, where an orphan gets another parent
        while os.getppid() == parent.pid:
            time.sleep(_WATCH_SECONDS)
    os._exit(1)


def _start_worker() -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # the parent alone answers Ctrl-C
    end_with_parent()


def _on_cores(
    function: Callable[[Item], Result], items: Iterator[Item], cores: int | None, ordered: bool
) -> Generator[Result, None, None]:
    # Unlike multiprocessing, loky does not rerun the user's script in each worker.
    import loky
    from loky.process_executor import TerminatedWorkerError

    workers = int(cores or loky.cpu_count())
    pool = loky.ProcessPoolExecutor(workers, initializer=_start_worker, env=_ONE_THREAD)
    finished = False
    try:
        yield from _results(
            lambda item: pool.submit(function, item), items, lambda: workers, deque(), ordered
        )
        finished = True
    except TerminatedWorkerError as error:
        raise MemoryError("A worker process died, most likely for want of memory.") from error
    finally:
        pool.shutdown(kill_workers=not finished)


def _on_cluster(
    function: Callable[[Item], Result], items: Iterator[Item], scheduler: Any, ordered: bool
) -> Generator[Result, None, None]:
    pending: deque[Any] = deque()
    with ExitStack() as stack:
        client = _client(scheduler, stack)
        from distributed import KilledWorker

        try:
            yield from _results(
                # One opaque call, or Dask would look inside the item for tasks and keys of its own.
                lambda item: client.submit(_Call(function, item), pure=False),
                items,
                _Threads(client),
                pending,
                ordered,
            )
        except KilledWorker as error:
            raise ClusterError(
                "One task killed every Dask worker that tried it, most likely for want of memory. "
                "Give the workers more memory or fewer threads, and look at their logs."
            ) from error
        except Exception as error:
            if isinstance(error, CancelledError) or client.status != "running":
                raise _lost() from error
            raise
        finally:
            for future in pending:
                future.release()


def _lost() -> ClusterError:
    return ClusterError(
        "The Dask scheduler cancelled the work or went away. Check the cluster and run this again."
    )


class _Threads:
    """Counts a cluster's threads, and gives up on a cluster that has long had none."""

    def __init__(self, client: Any) -> None:
        self.client, self.last_seen = client, time.monotonic()

    def __call__(self) -> int:
        try:
            threads = self.client.sync(
                self.client.scheduler.ncores, callback_timeout=WORKER_SECONDS
            )
        except (OSError, AttributeError) as error:  # a client that has lost its scheduler has None
            raise _lost() from error
        if threads:
            self.last_seen = time.monotonic()
        elif time.monotonic() - self.last_seen > WORKER_SECONDS:
            raise ClusterError(
                f"The Dask scheduler has had no workers for {WORKER_SECONDS:g} seconds. Start "
                "some, or leave the scheduler out to work on this machine."
            )
        return sum(threads.values())


class _Call:
    def __init__(self, function: Callable[[Any], Any], item: Any) -> None:
        self.function, self.item = function, item
        self.__name__ = "aggbayes"

    def __call__(self) -> Any:
        try:
            return self.function(self.item)
        except InputError as error:
            if not isinstance(error.__cause__, FileNotFoundError | PermissionError):
                raise
            raise InputError(
                f"A Dask worker cannot open {error.__cause__.filename}. Give every worker that "
                "file, or an identical copy, at the same path, or leave the scheduler out."
            ) from None


def _client(scheduler: Any, stack: ExitStack) -> Any:
    """The caller's client, which stays open, or a new one that `stack` closes."""
    try:
        import distributed
    except ImportError as error:
        raise InputError(
            'A scheduler needs Dask, which is not installed. Run pip install "dask[distributed]", '
            "or leave the scheduler out to work on this machine."
        ) from error
    if isinstance(scheduler, distributed.Client):
        if scheduler.status != "running":
            raise InputError("The Dask client is closed. Give an open client or an address.")
        return scheduler
    if not isinstance(scheduler, str) or not scheduler.strip():
        raise InputError(
            f"The scheduler is {scheduler!r}. Give a Dask client, or an address such as "
            "tcp://HOST:8786."
        )
    try:
        client = distributed.Client(scheduler, timeout=CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(
            f"No Dask scheduler answers at {scheduler!r} ({error}). Check the address, which "
            "looks like tcp://HOST:8786, or leave the scheduler out to work on this machine."
        ) from error
    stack.callback(_close, client)
    return client


def _close(client: Any) -> None:
    """Closing a client that is trying to reconnect makes Dask log tracebacks."""
    level = logging.root.manager.disable
    logging.disable(logging.ERROR)
    try:
        client.close()
    finally:
        logging.disable(level)
