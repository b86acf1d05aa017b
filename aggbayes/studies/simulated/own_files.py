"""Writing made-up data without ever replacing a user's real files of the same names."""

import hashlib
import json
from collections.abc import Callable, Collection, Iterator
from contextlib import contextmanager
from pathlib import Path

from aggbayes.common.errors import InputError
from aggbayes.common.files import staged

_RECORD = ".simulated.json"  # a checksum for each file that a simulation left in the folder
Recognise = Callable[[Path], Collection[str]]  # names a simulation's files where there is no record


def refuse_replacing(folder: Path, names: Collection[str], recognise: Recognise) -> None:
    """Fail if one of these files exists, unless it is as an earlier simulation left it."""
    own = _own(folder, names, recognise)
    if others := [name for name in names if (folder / name).is_file() and name not in own]:
        raise InputError(
            f"Simulated data would overwrite {folder / others[0]}, which no simulation wrote or "
            "which has changed since. Choose another folder, or move that file away."
        )


@contextmanager
def simulated_folder(folder: Path, names: Collection[str], recognise: Recognise) -> Iterator[Path]:
    """As `staged`, but only an earlier simulation's files are replaced.

    Those of them in `names` that are not written again are removed.
    """
    with staged(folder, replaces=_own(folder, names, recognise)) as scratch:
        yield scratch
        written = {file.name: _checksum(file) for file in sorted(scratch.iterdir())}
        refuse_replacing(folder, written, recognise)
        kept = {name: value for name, value in _recorded(folder).items() if name not in names}
        (scratch / _RECORD).write_text(json.dumps(kept | written, indent=1), encoding="utf-8")


def _own(folder: Path, names: Collection[str], recognise: Recognise) -> list[str]:
    try:
        present = [name for name in names if (folder / name).is_file()]
        if record := _recorded(folder):
            return [name for name in present if record.get(name) == _checksum(folder / name)]
        known = recognise(folder) if present else ()
        return [name for name in present if name in known]
    except (OSError, ValueError):  # what cannot be read cannot be shown to be simulated
        return []


def _recorded(folder: Path) -> dict[str, str]:
    try:
        return dict(json.loads((folder / _RECORD).read_bytes()))
    except (OSError, ValueError, TypeError):
        return {}


def _checksum(path: Path) -> str:
    """Of a table. A page, plot or saved fit is no input, and other commands may renew it."""
    if path.suffix != ".csv":
        return ""
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()
