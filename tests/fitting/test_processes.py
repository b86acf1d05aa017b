"""Scripts that start chains, with PyMC's choice of context replaced so as not to import it."""

import multiprocessing
import subprocess
import sys

import pytest

SCRIPT = """
import multiprocessing, os, time
from aggbayes.fitting import processes

processes.default_context = lambda: multiprocessing.get_context({method!r})

def chain(seconds):
    print("sampling", flush=True)
    time.sleep(seconds)

if {condition}:
    process = processes.ChainContext().Process(target=chain, args=({seconds},))
    process.start()
    process.join()
"""
GUARD = "__name__ == '__main__'"


def start(folder, **settings):
    if settings["method"] not in multiprocessing.get_all_start_methods():
        pytest.skip("This system cannot start processes in that way.")
    (folder / "script.py").write_text(SCRIPT.format(**settings))
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
    return subprocess.Popen([sys.executable, folder / "script.py"], **pipes)


@pytest.mark.parametrize("method", ["spawn", "forkserver"])
def test_a_script_without_a_guard_ends_with_one_clear_error(method, tmp_path):
    _, errors = start(tmp_path, method=method, condition=True, seconds=0).communicate(timeout=60)
    assert 'put its work under `if __name__ == "__main__":`' in errors.splitlines()[-1]
    assert errors.count("Traceback") == 1


@pytest.mark.parametrize("method", ["fork", "spawn"])
def test_chains_end_when_their_parent_is_killed(method, tmp_path):
    script = start(tmp_path, method=method, condition=GUARD, seconds=90)
    assert script.stdout.readline() == "sampling\n"
    script.kill()
    script.communicate(timeout=30)  # the chain holds the pipes open for as long as it lives
