"""Loads as they would have been had the network always been as it is now."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from aggbayes.common.arrays import Floats, Ints
from aggbayes.data.network import Block, Loads
from aggbayes.field.changes.shifts import LEAST
from aggbayes.fitting.changes import Change
from aggbayes.fitting.period import day_numbers


def multipliers(changes: Sequence[Change], days: Ints) -> tuple[Ints, Floats]:
    """The transformers that changed (n,), and what multiplies their days (n, D).

    NaN leaves a day out. That goes for the days at a switch, which hold some of each state.
    """
    rows = np.unique([change.transformer for change in changes]).astype(int)
    table = np.ones((len(rows), len(days)))
    for change in changes:
        own, inside = table[rows.searchsorted(change.transformer)], change.covers(days)
        if change.action == "sign mended":
            own[inside] *= -1
            edges = [change.start] * bool(days[0] < change.start) + [change.end]
            own[np.isin(days, [day for day in edges if day is not None and day < days[-1]])] = (
                np.nan
            )
        elif change.action == "days left out":
            own[inside] = np.nan
        elif change.action == "earlier days left out":
            own[~inside] = np.nan
        elif change.action == "earlier days rescaled":
            own[~inside] *= change.factor
            if abs(np.log(change.factor)) >= LEAST and change.start <= days[-1]:
                own[(days == change.start) | (days == change.start - 1)] = np.nan
    return rows, table


def mend(values: Floats, changes: Sequence[Change], days: Ints) -> None:
    """Mend loads (I, D, P) in place."""
    rows, table = multipliers(changes, days)
    values[rows] *= table[..., None]


@dataclass(frozen=True, eq=False)
class _Mended:
    piece: Callable[[], Block]
    changes: Sequence[Change]
    days: Ints

    def __call__(self) -> Block:
        block = self.piece()
        present = set(np.unique(block.transformer).tolist())
        rows, table = multipliers([c for c in self.changes if c.transformer in present], self.days)
        if not len(rows):
            return block
        changed, factor = np.isin(block.transformer, rows), np.ones(len(block.day))
        factor[changed] = table[rows.searchsorted(block.transformer[changed]), block.day[changed]]
        kept = ~np.isnan(factor)
        values = block.values[kept]
        values[changed[kept]] *= factor[changed & kept, None]
        return Block(block.transformer[kept], block.day[kept], values)


def mended(loads: Loads, changes: Sequence[Change]) -> Loads:
    """The pieces are still read only when they are needed."""
    days = day_numbers(loads.days)
    return replace(loads, pieces=tuple(_Mended(piece, changes, days) for piece in loads.pieces))
