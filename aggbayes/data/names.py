"""Names of transformers and classes: text, matched despite case and spaces."""

import re
import unicodedata
from collections.abc import Iterable, Sequence

from aggbayes.common.errors import InputError, listed
from aggbayes.data.export import unguard

_WRAPPED = re.compile(r'=\s*"(.*)"', re.DOTALL)
_INVISIBLE = re.compile("[\x00\u200b\ufeff]|\x1b\\[[0-9;]*m")
_TYPOGRAPHY = str.maketrans("\u2018\u2019\u2010\u2013\u2014\u2212", "''----")


def clean_name(cell: object) -> str:
    """The name in a cell, without padding or the wrapping that spreadsheets need."""
    if isinstance(cell, float) and cell.is_integer():
        return str(int(cell))
    text = _INVISIBLE.sub("", str(cell)).strip()
    if wrapped := _WRAPPED.fullmatch(text):
        text = wrapped[1]
    return unicodedata.normalize("NFC", unguard(text).strip().replace("\xa0", " "))


def name_key(name: object) -> str:
    """What two spellings of one name have in common."""
    text = clean_name(name) if not isinstance(name, str) else name
    return "".join(unicodedata.normalize("NFKC", text).translate(_TYPOGRAPHY).casefold().split())


def match_names(wanted: Iterable[object], known: Sequence[str], what: str) -> list[int]:
    """The position in `known` of each wanted name. `what` is "transformer", "class" or the like."""
    positions = {name_key(name): position for position, name in enumerate(known)}
    names = list(wanted)
    if unknown := [name for name in names if name_key(name) not in positions]:
        raise InputError(
            f"Unknown {what} {listed(unknown)}. Check the spelling against {listed(known)}."
        )
    return [positions[name_key(name)] for name in names]
