"""Transformers' ratings."""

from collections.abc import Mapping, Sequence
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from aggbayes.common.arrays import Floats
from aggbayes.common.errors import InputError, listed
from aggbayes.data.cells import vocabulary as words
from aggbayes.data.cells.columns import texts
from aggbayes.data.crosstab import cross, factorize, read_entries
from aggbayes.data.names import name_key
from aggbayes.data.notes import Notes
from aggbayes.data.options import ReadOptions
from aggbayes.data.tables.sources import read_one
from aggbayes.data.tables.table import NotThisTable, Table


def read_ratings(
    source: Any, transformers: Sequence[str], options: ReadOptions | None = None
) -> Floats:
    """A rating for each transformer, or NaN, from a file, a DataFrame, a Series or a mapping."""
    if isinstance(source, Mapping | pd.Series) and not any(map(np.ndim, dict(source).values())):
        pairs = list(source.items())
        source = pd.DataFrame(pairs, columns=["transformer", "rating"], dtype=object)
    options = options or ReadOptions()
    interpret = partial(_interpret, transformers=transformers, options=options)
    return read_one(source, "ratings", interpret, options, Notes())


def _interpret(table: Table, transformers: Sequence[str], options: ReadOptions) -> Floats:
    keys = [name_key(name) for name in transformers]
    matches = [len(set(keys) & set(map(name_key, texts(column)))) for column in table.columns]
    if not any(matches):
        raise NotThisTable(
            f"{table.source} names none of the transformers {listed(transformers)}. Ratings need "
            "the columns transformer and rating."
        )
    first = int(np.argmax(matches))
    others = [k for k in range(len(table.headers)) if k != first]
    numeric = [k for k in others if table.kinds[k] == "number"]
    named = [k for k in others if words.mentions(table.headers[k], words.RATING)]
    chosen = named or [k for k in numeric if table.headers[k]] or numeric
    if len(chosen) != 1:
        raise InputError(
            f"Cannot tell which column of {table.source} has the ratings: {table.names()}. Call "
            "it 'rating', and the others something else."
        )
    entries = read_entries(table, texts(table.columns[first]), None, chosen, options, Notes())
    entries.refuse(entries.values == 0, "A rating must be positive: correct it, or leave it blank.")
    rows, names = factorize(entries.firsts)
    ratings = cross(entries, entries.values, rows, np.zeros_like(rows), Notes())[:, 0]
    by_key = dict(zip(map(name_key, names), ratings, strict=True))
    return np.array([by_key.get(key, np.nan) for key in keys])
