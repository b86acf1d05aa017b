import itertools
import os
import signal
import socket
import subprocess
import sys
import time

import psutil
import pytest

from aggbayes.common import parallel
from aggbayes.common.errors import InputError
from aggbayes.common.parallel import map_tasks
from tests.cluster import killing_midway, local_cluster


@pytest.fixture(scope="module")
def client():
    with local_cluster() as client:
        yield client


@pytest.fixture(params=["here", "cores", "client", "address"])
def where(request):
    if request.param in ("here", "cores"):
        return {"cores": 1 if request.param == "here" else 2}
    client = request.getfixturevalue("client")
    return {"scheduler": client if request.param == "client" else client.scheduler.address}


def test_results_come_in_order_whichever_finishes_first(where):
    def slow_if_even(n):
        time.sleep(0.03 * (n % 2 == 0))
        return n * n

    assert list(map_tasks(slow_if_even, range(15), **where)) == [n * n for n in range(15)]


def test_unordered_results_do_not_wait_for_a_slow_task(tmp_path):
    def work(n):
        while n == 0 and not (tmp_path / "go").exists():
            time.sleep(0.01)
        return n

    results = map_tasks(work, range(2), cores=2, ordered=False)
    assert next(results) == 1
    (tmp_path / "go").touch()
    assert list(results) == [0]


def test_only_a_few_items_are_taken_ahead(where):
    items = itertools.count()
    results = map_tasks(abs, items, **where)
    assert [next(results) for _ in range(3)] == [0, 1, 2]
    results.close()
    assert next(items) <= 9


def test_a_task_raises_its_own_error(where):
    def refuse(n):
        raise InputError(f"no {n}")

    with pytest.raises(InputError, match="no 0"):
        list(map_tasks(refuse, range(3), **where))


def test_items_reach_dask_tasks_untouched(client):
    items = [(len, "abc"), {"a": [1, 2]}]
    assert list(map_tasks(lambda item: item, items, scheduler=client)) == items


def test_a_killed_worker_loses_nothing(client):
    def work(n):
        time.sleep(0.05)
        return n

    before = set(client.nthreads())
    results = killing_midway(client, map_tasks(work, range(20), scheduler=client))
    assert list(results) == list(range(20))
    assert len(before - set(client.nthreads())) == 1


def test_local_workers_have_one_blas_thread(monkeypatch):
    monkeypatch.setenv("OPENBLAS_NUM_THREADS", "7")
    assert list(map_tasks(os.getenv, ["OPENBLAS_NUM_THREADS"], cores=2)) == ["1"]


@pytest.mark.skipif(os.name != "posix", reason="signals a process group")
def test_ctrl_c_stops_the_workers_of_a_script_without_a_main_guard(tmp_path):
    script = tmp_path / "script.py"
    script.write_text(
        "import os, signal, time\n"
        "from aggbayes.common.parallel import map_tasks\n"
        "signal.signal(signal.SIGINT, signal.default_int_handler)\n"
        "def work(seconds):\n"
        "    time.sleep(seconds)\n"
        "    return os.getpid()\n"
        "try:\n"
        "    for pid in map_tasks(work, [0, 600, 600], cores=2):\n"
        "        print(pid, flush=True)\n"
        "except KeyboardInterrupt:\n"
        "    print('stopped')\n"
    )
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
    with subprocess.Popen([sys.executable, script], start_new_session=True, **pipes) as process:
        worker = int(process.stdout.readline())
        os.killpg(process.pid, signal.SIGINT)
        out, _ = process.communicate(timeout=60)
    assert (out, process.returncode) == ("stopped\n", 0)
    assert not psutil.pid_exists(worker)


def test_an_address_that_does_not_answer_is_named(monkeypatch):
    monkeypatch.setattr(parallel, "CONNECT_SECONDS", 0.3)
    with socket.socket() as deaf:
        deaf.bind(("127.0.0.1", 0))
        address = f"tcp://127.0.0.1:{deaf.getsockname()[1]}"
        with pytest.raises(InputError, match=f"No Dask scheduler answers at '{address}'"):
            list(map_tasks(abs, [1], scheduler=address))


def test_missing_dask_says_how_to_install_it(monkeypatch, client):
    monkeypatch.setitem(sys.modules, "distributed", None)
    with pytest.raises(InputError, match=r"dask\[distributed\]"):
        list(map_tasks(abs, [1], scheduler=client.scheduler.address))


@pytest.mark.parametrize("bad", [{"cores": 0}, {"cores": 1.5}, {"scheduler": 3}, {"scheduler": ""}])
def test_bad_options_are_refused(bad):
    with pytest.raises(InputError):
        list(map_tasks(abs, [1], **bad))
