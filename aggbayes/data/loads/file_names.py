"""Transformers that are named by their files, sheets or folders."""

import re
from collections.abc import Collection, Sequence
from itertools import combinations_with_replacement
from pathlib import PurePath

from aggbayes.data.cells import vocabulary as words
from aggbayes.data.cells.stamps import is_month
from aggbayes.data.names import name_key
from aggbayes.data.notes import Notes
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


def names_within(parts: Sequence[Part], known: Collection[str], notes: Notes) -> dict[str, str]:
    """The names from the counts that files' names hold, if the same text surrounds most of them.

    That text may differ in its digits, as dates do.
    """
    labels = {name_in(part, "file") for part in parts}
    if not known or any(name_key(label) in known for label in labels):
        return {}
    found: dict[tuple[str, str], dict[str, str]] = {}
    for label in sorted(labels):
        spans = [word.span() for word in re.finditer(r"[^\W_]+", label)][:20]
        for (start, _), (_, stop) in combinations_with_replacement(spans, 2):
            if name_key(label[start:stop]) in known:
                before, after = (
                    re.sub(r"\d+", "#", text) for text in (label[:start], label[stop:])
                )
                found.setdefault((before, after), {})[label] = label[start:stop]
    meant = max(
        found.values(),
        key=lambda own: (len(set(own.values())), sum(map(len, own.values()))),
        default={},
    )
    if 2 * len(meant) <= len(labels):
        return {}
    label, name = next(iter(meant.items()))
    message = f"The files' names were cut to those in the counts, as {label!r} was to {name!r}."
    notes.add("file_names", "info", message)
    return meant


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
