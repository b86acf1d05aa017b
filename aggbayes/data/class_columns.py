"""Which columns of a wide table of counts are classes, and which describe the transformer."""

from collections.abc import Collection
from itertools import combinations

import numpy as np

from aggbayes.common.arrays import Floats
from aggbayes.common.errors import InputError
from aggbayes.data import count_words as says
from aggbayes.data.cells import vocabulary as words
from aggbayes.data.cells.columns import texts
from aggbayes.data.names import name_key
from aggbayes.data.notes import Notes
from aggbayes.data.options import ReadOptions, flag
from aggbayes.data.tables.table import Table

_STANDARD_KVA = (25, 50, 63, 75, 100, 150, 160, 200, 250, 300, 315, 400, 500, 630, 750, 800, 1000)
_MOST_SEARCHED = 10  # columns whose subsets are tried against a total
_FEWEST_ROWS = 3  # in which a pattern is more than chance


def is_known(name: str, known: Collection[str]) -> bool:
    return name_key(name) in known or says.is_usual_class(name)


def class_columns(
    table: Table,
    numeric: list[int],
    total: list[int],
    known: Collection[str],
    options: ReadOptions,
    notes: Notes,
) -> list[int]:
    """Any name may be a class, unless it or its numbers suggest otherwise."""
    headers = table.headers
    titled = [k for k in numeric if headers[k]]
    if any(not headers[k] and k > 0 for k in numeric):
        return []
    aside = [
        k
        for k in titled
        if name_key(headers[k]) not in known
        and (says.is_attribute(headers[k]) or words.means(headers[k], words.TRANSFORMER))
    ]
    plausible = [k for k in titled if k not in aside]
    if any(says.is_count(headers[k]) for k in plausible):
        return []
    sure = [k for k in plausible if is_known(headers[k], known)]
    if total and (summed := _adding_up(table, plausible, sure, titled, total, options)):
        return summed

    unsure = [k for k in plausible if k not in sure]
    described = any(not says.is_rated(headers[k]) for k in aside)
    doubtful = [
        k
        for k in unsure
        if (sure and described) or looks_like_codes(table, k, [j for j in plausible if j != k])
    ]
    if doubtful:
        example = ",".join(headers[k] for k in plausible if k not in doubtful)
        raise InputError(
            f"Cannot tell whether {table.names(doubtful)} in {table.source} counts a class of "
            "consumers or describes the transformer. Name all the columns that are classes with "
            f"{flag('class_column', example)}."
        )
    if sure and unsure:
        message = (
            f"Besides {table.names(sure)}, these columns of {table.source} were taken as classes: "
            f"{table.names(unsure)}. If they do not count consumers, name the columns that do "
            f"with {flag('class_column')}."
        )
        notes.add("classes_assumed", "warning", message)
    return plausible


def _adding_up(
    table: Table,
    plausible: list[int],
    sure: list[int],
    titled: list[int],
    total: list[int],
    options: ReadOptions,
) -> list[int]:
    """The columns whose sum is the total in every row, or none."""
    cells = {k: _numbers(table, k, options) for k in (*titled, *total)}
    rows = np.isfinite(cells[total[0]])
    tried = [plausible]
    if len(titled) <= _MOST_SEARCHED and rows.sum() >= _FEWEST_ROWS:
        sizes = range(len(titled), 1, -1)
        tried += [list(s) for n in sizes for s in combinations(titled, n) if set(sure) <= set(s)]
    for columns in filter(None, tried):
        if np.array_equal(np.nansum([cells[k][rows] for k in columns], 0), cells[total[0]][rows]):
            return columns
    return []


def _numbers(table: Table, column: int, options: ReadOptions) -> Floats:
    try:
        return table.sampled().numbers([column], options).values
    except InputError:  # it will be raised again if the column is used
        return np.full(len(table.sample[column]), np.nan)


def looks_like_codes(table: Table, column: int, others: list[int]) -> bool:
    """Whether whole numbers look more like identifiers or ratings than counts beside `others`."""
    cells = [cell for cell in texts(table.sample[column]) if cell.isascii() and cell.isdigit()]
    if any(len(cell) > 3 and cell[0] == "0" for cell in cells) and not all(
        any(cell.startswith("0") for cell in texts(table.sample[k])) for k in others or [column]
    ):
        return True
    if len(cells) < _FEWEST_ROWS:
        return False
    values = np.array(cells, float)
    # Real counts of thousands vary by more than a few percent, and have no fixed width.
    narrow = values.min() >= 1000 and values.max() < 1.05 * values.min()
    one_width = len(set(map(len, cells))) == 1 and values.min() >= 1000
    if not others:
        return bool(narrow and values.max() > values.min())
    largest = max(_median(table, k) for k in others)
    rated = np.isin(values, _STANDARD_KVA).all() and len(set(cells)) >= _FEWEST_ROWS
    return bool(
        np.median(values) > largest * (3 if narrow or rated else 50 if one_width else np.inf)
    )


def _median(table: Table, column: int) -> float:
    values = _numbers(table, column, ReadOptions())
    return float(np.median(values[values > 0])) if (values > 0).any() else 1.0
