"""A cluster that cannot do the work ends the run in a plain message."""

import os
import shutil
import threading
import time

import dask
import pytest

from aggbayes import InputError
from aggbayes.common import guards, parallel
from aggbayes.common.parallel import map_tasks
from aggbayes.data.tables.paths import File
from tests.cluster import local_cluster


def test_no_workers_and_then_no_scheduler(monkeypatch):
    with local_cluster(0) as client:
        with monkeypatch.context() as patch, pytest.raises(InputError, match="no workers"):
            patch.setattr(parallel, "WORKER_SECONDS", 0.5)
            list(map_tasks(abs, [1], scheduler=client))

        def items():
            yield 1
            threading.Thread(target=client.cluster.close).start()
            time.sleep(0.1)

        with pytest.raises(InputError, match="went away"):
            list(map_tasks(abs, items(), scheduler=client.scheduler.address))


def test_a_file_that_a_worker_lacks_and_a_task_that_kills_it(tmp_path):
    with dask.config.set({"distributed.scheduler.allowed-failures": 0}), local_cluster(1) as client:
        with pytest.raises(InputError, match=r"worker cannot open .*gone\.csv"):
            list(map_tasks(File.read, [File(tmp_path / "gone.csv", "gone.csv")], scheduler=client))
        with pytest.raises(InputError, match="killed every Dask worker"):
            list(map_tasks(os._exit, [1], scheduler=client))


def test_an_identical_copy_is_the_same_file(tmp_path):
    (path := tmp_path / "loads.csv").write_text("1,2,3")
    file = File(path, "loads.csv").signed()
    version = file.version
    os.utime(shutil.copyfile(path, tmp_path / "copy"), (1, 1))
    (tmp_path / "copy").replace(path)
    assert file.version != version
    file.refuse_changed(version)
    path.write_text("1,2,4")
    os.utime(path, (2, 2))
    with pytest.raises(InputError, match="a worker has another file"):
        file.refuse_changed(version)


def test_a_stale_lock_on_windows_names_its_file(tmp_path, monkeypatch):
    monkeypatch.setattr(guards.sys, "platform", "win32")
    monkeypatch.setattr(os, "O_TEMPORARY", 0, raising=False)
    (tmp_path / ".aggbayes-lock").touch()
    with pytest.raises(OSError, match=r"delete .*\.aggbayes-lock"), guards.locked(tmp_path):
        pass
