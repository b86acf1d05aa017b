"""A meter's running total as the energy of each interval."""

import numpy as np

from aggbayes.data.cells.stamps import DAY
from aggbayes.data.loads.grid import Grid
from aggbayes.data.network import Block
from aggbayes.data.notes import Notes


def differences(block: Block, grid: Grid, first_day: int, notes: Notes) -> Block:
    """For a block that holds the totals at the intervals' ends, from the day before `first_day`.

    A total that falls by over half was reset or rolled over, which leaves a gap. A smaller fall is
    export.
    """
    energy = np.full(block.values.shape, np.nan)
    follows = np.r_[False, (np.diff(block.transformer) == 0) & (np.diff(block.day) == 1)]
    for k, cadence in enumerate(grid.cadences):
        rows = np.flatnonzero(grid.cadence[block.transformer] == k)
        slots = np.flatnonzero(grid.own_slots(cadence))
        totals = block.values[np.ix_(rows, slots)]
        overnight = np.where(follows[rows], block.values[rows - 1, slots[-1]], np.nan)
        before = np.column_stack([overnight, totals[:, :-1]])
        seconds = grid.seconds[slots]
        before[:, np.diff(seconds, prepend=seconds[-1] - DAY) != cadence.step] = np.nan
        reset = (totals < before / 2) & (before > 0)
        energy[np.ix_(rows, slots)] = np.where(reset, np.nan, (totals - before).round(9))
        for who in np.unique(block.transformer[rows[reset.any(1)]]):
            name = grid.names[who]
            message = f"The register of transformer {name!r} restarts. That interval is a gap."
            notes.add("register_reset", "info", message, name)
    kept = (block.day >= first_day) & ~np.isnan(energy).all(1)
    return Block(block.transformer[kept], block.day[kept], energy[kept])
