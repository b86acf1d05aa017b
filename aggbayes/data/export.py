"""CSV files that are safe to open in a spreadsheet."""

import os
import re
from collections.abc import Iterable
from typing import Any

import pandas as pd

from aggbayes.common.files import atomic

# Apostrophes that the text starts with count too, so that removing one always undoes the guard.
_FORMULA = re.compile(r"'*(?:[\t\r]|\s*[=+\-@＝＋－＠])")


def guard(cell: Any) -> Any:
    """Put an apostrophe before text that a spreadsheet would run as a formula."""
    return f"'{cell}" if isinstance(cell, str) and _FORMULA.match(cell) else cell


def unguard(text: str) -> str:
    """Undo `guard`."""
    return text[1:] if text.startswith("'") and _FORMULA.match(text) else text


def write_csv(frame: pd.DataFrame | Iterable[pd.DataFrame], path: str | os.PathLike[str]) -> None:
    """Write a table, or the parts of one in turn, whole or not at all, without its index."""
    parts = [frame] if isinstance(frame, pd.DataFrame) else frame
    with atomic(path) as scratch, scratch.open("w", encoding="utf-8", newline="") as file:
        for position, part in enumerate(parts):
            _guarded(part).to_csv(file, index=False, header=position == 0, lineterminator="\n")


def _guarded(frame: pd.DataFrame) -> pd.DataFrame:
    safe = frame.rename(columns=guard)
    for position, dtype in enumerate(frame.dtypes):
        if dtype.kind not in "biufcmM":
            column = frame.iloc[:, position]
            if any(guard(cell) is not cell for cell in column.unique()):
                safe.isetitem(position, column.astype(object).map(guard))
    return safe
