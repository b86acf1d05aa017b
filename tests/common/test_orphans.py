import subprocess
import sys

import pytest

# The children inherit the parent's standard output, which closes only when all of them have gone.
SCRIPT = """
import multiprocessing, sys, time
from aggbayes.common.parallel import end_with_parent, map_tasks

def work(_):
    print("working", flush=True)
    time.sleep(40)

def chain():
    end_with_parent()
    end_with_parent()
    work(0)

if __name__ == "__main__":
    if sys.argv[1] == "pool":
        list(map_tasks(work, range(2), cores=2))
    else:
        for _ in range(2):
            multiprocessing.get_context(sys.argv[1]).Process(target=chain).start()
"""


@pytest.mark.skipif(sys.platform == "win32", reason="Windows cannot fork")
@pytest.mark.parametrize("children", ["pool", "fork", "forkserver"])
def test_children_end_when_their_parent_is_killed(tmp_path, children):
    script = tmp_path / "parent.py"
    script.write_text(SCRIPT)
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.DEVNULL}
    with subprocess.Popen([sys.executable, script, children], **pipes) as parent:
        assert parent.stdout.read(16).count(b"working") == 2
        parent.kill()
        assert parent.communicate(timeout=20)[0] == b""
