"""Measures of gaps, outages, stuck meters and spikes.

Each is taken within a transformer-day and then added up or maximised, so that the result does not
depend on how the data were cut into pieces.
"""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from aggbayes.common.arrays import Bools, Floats, Ints
from aggbayes.data.cells.stamps import DAY
from aggbayes.data.loads.grid import Grid
from aggbayes.data.network import Block
from aggbayes.data.threads import on_threads, stretches

OUTAGE_SECONDS = 1800
STUCK_SECONDS, STUCK_READINGS = 7200, 6
SPIKE_RATIO = 4.0
_SUMS = [
    *("days", "readings", "negatives", "zero_runs", "outages", "repeats", "stuck_runs"),
    *("rising_days", "coarse_days", "peak_days", "log_peaks", "spike_days"),
]
_ROWS_AT_ONCE = 4096
_Events = tuple[str, Ints, Floats, Ints, Floats]  # kind; transformers, sizes, times and values


@dataclass(frozen=True, eq=False)
class Health:
    sums: pd.DataFrame  # by transformer
    worst: pd.DataFrame  # by transformer and kind of event: its size, time and value

    def __add__(self, other: "Health") -> "Health":
        sums = self.sums.add(other.sums, fill_value=0)
        return Health(sums, _worst(pd.concat([self.worst, other.worst])))


def _worst(events: pd.DataFrame) -> pd.DataFrame:
    ordered = events.sort_values(["size", "time"], ascending=[False, True], kind="stable")
    return ordered.drop_duplicates(["transformer", "kind"])


def examine(block: Block, grid: Grid) -> Health:
    """For a block whose days are counted from 1970 or from day 0."""
    sums = np.zeros((len(_SUMS), len(block.day)))

    def measure(rows: Ints) -> list[_Events]:
        cadence = grid.cadences[grid.cadence[block.transformer[rows[0]]]]
        slots = grid.own_slots(cadence)
        values = block.values[rows] if slots.all() else block.values[rows][:, slots]
        sums[:, rows], found = _measure(values, cadence.step)
        events: list[_Events] = []
        for kind, row, slot, size in found:
            top = _largest(block.transformer[rows[row]], size)
            where, value = rows[row[top]], values[row[top], slot[top]]
            time = block.day[where] * DAY + grid.seconds[slots][slot[top]]
            events.append((kind, block.transformer[where], size[top], time, value))
        return events

    cadence = grid.cadence[block.transformer]
    alike = [np.flatnonzero(cadence == k) for k in range(len(grid.cadences))]
    work = [rows[part] for rows in alike for part in stretches(len(rows), _ROWS_AT_ONCE)]
    events = [event for found in on_threads(measure, work) for event in found]
    names = ("transformer", "size", "time", "value")
    columns = {n: np.concatenate([[], *(e[k] for e in events)]) for k, n in enumerate(names, 1)}
    kinds = np.repeat([event[0] for event in events], [len(event[1]) for event in events] or 0)
    by_transformer = pd.DataFrame(sums.T, columns=_SUMS).groupby(block.transformer).sum()
    return Health(by_transformer, _worst(pd.DataFrame({"kind": kinds, **columns})))


def _largest(who: Ints, size: Floats) -> Ints:
    """The position of the first largest size for each transformer."""
    order = np.lexsort((-size, who))
    return order[np.diff(who[order], prepend=-1) != 0]


def _runs(mask: Bools) -> tuple[Ints, Ints, Ints]:
    """The row, first column and length of each run of True."""
    rows = np.flatnonzero(mask.any(1))
    edges = np.flatnonzero(np.diff(np.pad(mask[rows], ((0, 0), (1, 1))).ravel()))
    row, column = np.divmod(edges[::2], mask.shape[1] + 2)
    return rows[row], column, edges[1::2] - edges[::2]


def _measure(values: Floats, step: int) -> tuple[Floats, list[tuple[str, Ints, Ints, Floats]]]:
    """The sums for each row, and the events as their kind, row, slot and size."""
    n, slots = values.shape
    rows = np.arange(n)
    present = ~np.isnan(values)
    readings = present.sum(1)
    zero = values == 0
    zero_row, zero_slot, zero_length = _runs(zero)
    outage = zero_length * step >= OUTAGE_SECONDS
    flat_row, flat_slot, flat_length = _runs((values[:, 1:] == values[:, :-1]) & ~zero[:, 1:])
    stuck = flat_length + 1 >= max(STUCK_READINGS, STUCK_SECONDS / step)

    sizes = np.abs(values)
    sizes[~present] = 0
    peak_slot = sizes.argmax(1)
    peak = sizes[rows, peak_slot]
    sizes.sort(1)
    # The day's high level: what is left after its few highest readings.
    level = sizes[rows, np.maximum(slots - 1 - np.maximum(2, readings // 24), 0)]
    judged = (readings >= 8) & (peak > 0)

    sums = {
        "days": np.ones(n),
        "readings": readings,
        "negatives": (values < 0).sum(1),
        "zero_runs": np.bincount(zero_row, minlength=n),
        "outages": np.bincount(zero_row[outage], minlength=n),
        "repeats": np.bincount(flat_row[~stuck], flat_length[~stuck], n),
        "stuck_runs": np.bincount(flat_row[stuck], minlength=n),
        "rising_days": judged & (peak_slot > 0) & ~(values[:, 1:] < values[:, :-1]).any(1),
        "coarse_days": _coarser(present, readings),
        "peak_days": judged,
        "log_peaks": np.log(np.where(judged, peak, 1)),
        "spike_days": judged & (peak > SPIKE_RATIO * level),
    }
    events = [
        ("outage", zero_row[outage], zero_slot[outage], zero_length[outage].astype(float)),
        ("stuck", flat_row[stuck], flat_slot[stuck], flat_length[stuck] + 1.0),
        ("peak", rows[judged], peak_slot[judged], peak[judged]),
        ("level", rows[judged], peak_slot[judged], level[judged]),
    ]
    return np.array([sums[name] for name in _SUMS], float), events


def _coarser(present: Bools, readings: Ints) -> Bools:
    """Days with a reading in exactly every second slot, or every third, and so on."""
    coarse = np.zeros(len(readings), bool)
    slots = present.shape[1]
    for count in np.unique(readings[(readings >= 8) & (readings < slots)]):
        if slots % count == 0:
            rows = np.flatnonzero(readings == count)
            folded = present[rows].reshape(len(rows), count, -1)
            coarse[rows] = np.any(folded.all(1), axis=1)
    return coarse
