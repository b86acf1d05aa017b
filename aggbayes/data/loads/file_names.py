"""Transformers that are named by their files, sheets or folders."""

import re
from collections.abc import Collection, Sequence
from pathlib import PurePath

from aggbayes.data.cells import vocabulary as words
from aggbayes.data.cells.stamps import is_month
from aggbayes.data.names import name_key
from aggbayes.data.tables.table import Part

PLACES = ("folder", "file")  # `transformer_column` takes these too
_DATE = re.compile(r"20[0-4]\d(?:[01]\d(?:[0-3]\d)?)?")
_PLAIN_WORDS = (
    words.LOAD | words.TIME | words.MONTH | words.YEAR | {"part", "week", "readings", "q"}
)


def naming_place(parts: Sequence[Part], known: Collection[str]) -> str:
    """Folders name the transformers if the files in them are called after periods, or all alike."""
    files, folders = ({name_in(part, place) for part in parts} for place in ("file", "folder"))
    if len(folders) < 2 or any(name_key(name) in known for name in files):
        return "file"
    if any(name_key(name) in known for name in folders) or len(files) == 1:
        return "folder"
    periods = (_is_period(name_in(p, "file").replace(name_in(p, "folder"), "")) for p in parts)
    return "folder" if all(periods) else "file"


def name_in(part: Part, place: str, by_sheet: bool = False) -> str:
    if place == "file":
        return (by_sheet and part.sheet) or part.label or "T1"
    folders = PurePath(part.source).parts[-2::-1]
    return next((name for name in folders if not _is_period(name)), "T1")


def _is_period(name: str) -> bool:
    """Such as "2025-01", "load_Jan" or "part-0". A bare number may be a transformer's name."""
    tokens = words.tokens(name)
    worded = [token for token in tokens if not token.isdigit()]
    if not all(word in _PLAIN_WORDS or is_month(word) for word in worded):
        return False
    return bool(worded) or not tokens or any(map(_DATE.fullmatch, tokens))
