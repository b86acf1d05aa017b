"""A feeder's row is its readings less its metered transformers', so a wrong sign spoils it too."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from aggbayes.common.arrays import Floats, Ints
from aggbayes.data.names import name_key
from aggbayes.data.network import Block, Loads, Network
from aggbayes.field.changes.mending import multipliers
from aggbayes.fitting.changes import Change
from aggbayes.fitting.period import day_numbers
from aggbayes.numerics.slots import bin_means


def with_feeders_mended(network: Network, changes: Sequence[Change]) -> Loads | None:
    """The loads with only the feeders' rows corrected, or None if no such row is affected."""
    loads, feeder = network.loads, _feeder_rows(network)
    signs = [c for c in changes if c.action == "sign mended" and feeder[c.transformer] >= 0]
    if not signs:
        return None
    rows, table = multipliers(signs, day_numbers(loads.days))
    heads, n_slots = np.unique(feeder[rows]), len(loads.hours)
    steps = np.rint(loads.interval * n_slots / 24).astype(int).clip(1)
    excess = np.zeros((len(heads), len(loads.days), n_slots))
    for block in (piece() for piece in loads.pieces):
        for row, factor in zip(rows, table, strict=True):
            own, step = block.transformer == row, steps[feeder[row]]
            means = bin_means(block.values[own], np.arange(0, n_slots, step))
            more = (factor[block.day[own], None] - 1) * means
            excess[heads.searchsorted(feeder[row]), block.day[own], ::step] += more
    return replace(loads, pieces=tuple(_Less(piece, heads, excess) for piece in loads.pieces))


def _feeder_rows(network: Network) -> Ints:
    """(I,) the row of each meter's feeder, or -1 if that has none."""
    keys = list(map(name_key, network.transformers))
    heads = {keys[row]: row for row in np.flatnonzero(network.is_feeder)}
    feeder = {
        name_key(name): heads.get(name_key(group), -1)
        for group, members in (network.groups.members() if heads and network.groups else {}).items()
        for name in members
    }
    return np.array([-1 if key in heads else feeder.get(key, -1) for key in keys])


@dataclass(frozen=True, eq=False)
class _Less:
    piece: Callable[[], Block]
    heads: Ints  # (F,)
    excess: Floats  # (F, D, T)

    def __call__(self) -> Block:
        block = self.piece()
        if not (own := np.isin(block.transformer, self.heads)).any():
            return block
        values = block.values.copy()
        values[own] -= self.excess[self.heads.searchsorted(block.transformer[own]), block.day[own]]
        kept = ~np.isnan(values).all(1)
        return Block(block.transformer[kept], block.day[kept], values[kept])
