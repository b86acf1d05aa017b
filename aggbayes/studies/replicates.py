"""Replicates run in parallel, each kept as it finishes, so that an interrupted run resumes."""

import hashlib
import json
import os
import threading
import warnings
from collections.abc import Callable, Mapping, Sequence
from contextlib import closing
from functools import cache
from pathlib import Path
from typing import Any, TypeVar

from threadpoolctl import ThreadpoolController

from aggbayes import __version__
from aggbayes.common.errors import FitWarning
from aggbayes.common.files import atomic
from aggbayes.common.parallel import map_tasks
from aggbayes.common.progress import track

Key = TypeVar("Key", bound=tuple[Any, ...])
Outcome = dict[str, Any]  # JSON values

# Compiled models and warning filters belong to the process, and a Dask worker may have threads.
_ONE_AT_A_TIME = threading.Lock()


def run_replicates(
    keys: Sequence[Key],
    prepare: Callable[[Key], Callable[[], Outcome]],
    *,
    settings: Mapping[str, Any],
    out: str | os.PathLike[str] | None,
    scheduler: Any,
    cores: int | None,
) -> tuple[dict[Key, Outcome], int]:
    """Every key's outcome, and how many of them an earlier run had left in `out`.

    `prepare(key)` runs here and returns a call for a worker. An outcome must depend on its key
    and `settings` alone. Each distinct `settings` has its own folder, so runs are never mixed.
    """
    folder = None if out is None else _folder(Path(out), settings)
    found = {key: _recall(_file(folder, key)) for key in keys} if folder else {}
    outcomes = {key: outcome for key, outcome in found.items() if outcome is not None}
    resumed = len(outcomes)
    if waiting := [key for key in keys if key not in outcomes]:
        tasks = ((key, prepare(key)) for key in waiting)
        results = map_tasks(_run, tasks, scheduler=scheduler, cores=cores, ordered=False)
        with closing(results):
            for key, text in track(results, "Fitting", len(waiting)):
                outcomes[key] = json.loads(text)
                if folder:
                    _keep(text, _file(folder, key))
    return {key: outcomes[key] for key in keys}, resumed


def _run(task: tuple[Key, Callable[[], Outcome]]) -> tuple[Key, str]:
    key, call = task
    # One BLAS thread everywhere: the order of a sum, and so its last digit, depends on the number.
    with _ONE_AT_A_TIME, _threads().limit(limits=1), warnings.catch_warnings():
        warnings.simplefilter("ignore", FitWarning)  # outcomes say whether they converged
        return key, json.dumps(call())


@cache
def _threads() -> ThreadpoolController:
    return ThreadpoolController()


def _folder(out: Path, settings: Mapping[str, Any]) -> Path:
    text = json.dumps({"aggbayes": __version__, **settings}, indent=1, sort_keys=True)
    folder = out / "replicates" / hashlib.sha256(text.encode()).hexdigest()[:12]
    _keep(text, folder / "settings.json")
    return folder


def _file(folder: Path, key: Key) -> Path:
    return folder / ("-".join(map(str, key)) + ".json")


def _keep(text: str, path: Path) -> None:
    with atomic(path) as scratch:
        scratch.write_text(text, encoding="utf-8")


def _recall(path: Path) -> Outcome | None:
    """A kept outcome. One that is absent, or was damaged by a power cut, is computed again."""
    try:
        outcome = json.loads(path.read_bytes())
    except (OSError, ValueError):
        return None
    return outcome if outcome and isinstance(outcome, dict) else None
