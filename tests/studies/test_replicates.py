from functools import partial

import pytest

from aggbayes.common.errors import InputError
from aggbayes.studies.replicates import run_replicates

KEYS = [("a", n) for n in range(5)]


def run(out, scale=1, stop_at=None):
    """The outcomes, how many were resumed, and which were computed."""
    computed = []

    def work(n):
        if n == stop_at:
            raise KeyboardInterrupt
        computed.append(n)
        return {"value": scale * n / 3}

    options = {"settings": {"scale": scale}, "out": out, "scheduler": None, "cores": 1}
    return *run_replicates(KEYS, lambda key: partial(work, key[1]), **options), computed


def test_an_interrupted_run_resumes_where_it_stopped(tmp_path):
    with pytest.raises(KeyboardInterrupt):
        run(tmp_path, stop_at=3)
    assert run(tmp_path) == (run(None)[0], 3, [3, 4])


def test_other_settings_are_kept_apart(tmp_path):
    first, _, _ = run(tmp_path)
    assert run(tmp_path, scale=2) == run(None, scale=2)
    assert run(tmp_path) == (first, 5, [])


@pytest.mark.parametrize("damage", [b"", b'{"value": 0.', b"[]", b"\xff\x00"])
def test_a_damaged_replicate_is_computed_again(tmp_path, damage):
    first, _, _ = run(tmp_path)
    next(tmp_path.rglob("a-2.json")).write_bytes(damage)
    assert run(tmp_path) == (first, 4, [2])


def test_an_unwritable_folder_is_refused(tmp_path):
    (tmp_path / "file").touch()
    with pytest.raises(InputError, match="Cannot write"):
        run(tmp_path / "file")
