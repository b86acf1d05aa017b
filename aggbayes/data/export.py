"""CSV files that are safe to open in a spreadsheet."""

import csv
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
            safe, has_return = _guarded(part)
            # Before Python 3.13, a lone carriage return gets no quotes and would start a new row.
            quoting = csv.QUOTE_NONNUMERIC if has_return else csv.QUOTE_MINIMAL
            safe.to_csv(
                file, index=False, header=not position, lineterminator="\n", quoting=quoting
            )


def _guarded(frame: pd.DataFrame) -> tuple[pd.DataFrame, bool]:
    """The table with its text guarded, and whether any of it has a carriage return."""
    safe, cells = frame.rename(columns=guard), list(frame.columns)
    for position, dtype in enumerate(frame.dtypes):
        if dtype.kind not in "biufcmM":
            column = frame.iloc[:, position]
            cells += (distinct := list(column.unique()))
            if any(guard(cell) is not cell for cell in distinct):
                safe.isetitem(position, column.astype(object).map(guard))
    return safe, any(isinstance(cell, str) and "\r" in cell for cell in cells)
