"""Loads reduced, piece by piece, to sums whose size does not depend on the number of days."""

from collections.abc import Callable, Iterator
from functools import partial
from itertools import chain
from typing import TypeVar

import numpy as np
from scipy import sparse

from aggbayes.common.arrays import Bools, Floats, Ints, ratio
from aggbayes.common.progress import track
from aggbayes.data.network import Block, Loads

Result = TypeVar("Result")
_VALUES_AT_ONCE = 1_000_000


def map_rows(loads: Loads, function: Callable[[Block], Result]) -> Iterator[Result]:
    """As `Loads.map`, but on a few rows at a time, so that temporary arrays stay small."""
    results = loads.map(partial(_in_parts, function))
    return chain.from_iterable(track(results, "Summing loads", len(loads.pieces)))


def _in_parts(function: Callable[[Block], Result], block: Block) -> list[Result]:
    size = max(1, _VALUES_AT_ONCE // block.values.shape[1])
    order = np.argsort(block.transformer, kind="stable")
    parts = (order[start : start + size] for start in range(0, len(order), size))
    return [function(Block(block.transformer[r], block.day[r], block.values[r])) for r in parts]


def sum_by(key: Ints, values: Floats | Bools) -> tuple[Ints, Floats]:
    """The distinct keys, and the sum of the rows of `values` that share each."""
    keys, position = np.unique(key, return_inverse=True)
    rows = np.arange(len(key))
    adder = sparse.csr_array((np.ones(len(key)), (position, rows)), shape=(len(keys), len(key)))
    flat = values.reshape(len(key), int(np.prod(values.shape[1:])))
    return keys, (adder @ flat).reshape(len(keys), *values.shape[1:])


def mean_curves(loads: Loads, day_type: Ints | None = None) -> tuple[Floats, Ints]:
    """Mean load (I, G, T), NaN without readings, and days (I, G), given each day's type."""
    day_type = np.zeros(len(loads.days), int) if day_type is None else day_type
    shape = len(loads.transformers), int(day_type.max()) + 1
    sums = np.zeros((shape[0] * shape[1], 3, len(loads.hours)))
    for keys, part in map_rows(loads, partial(_sums, day_type=day_type)):
        sums[keys] += part
    total, readings, days = sums.reshape(*shape, 3, -1).transpose(2, 0, 1, 3)
    return ratio(total, readings, np.nan), days[..., 0].astype(int)


def _sums(block: Block, day_type: Ints) -> tuple[Ints, Floats]:
    seen = ~np.isnan(block.values)
    key = block.transformer * (int(day_type.max()) + 1) + day_type[block.day]
    return sum_by(key, np.stack([np.where(seen, block.values, 0), seen, np.ones_like(seen)], 1))
