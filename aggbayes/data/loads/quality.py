"""Gaps, outages, stuck meters and spikes. They are reported, and the readings stay as they are.

Every measure is taken within a transformer-day and then added up or maximised, so the findings do
not depend on how the data were cut into pieces.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from aggbayes.common.arrays import Bools, Floats, Ints
from aggbayes.common.errors import InputError
from aggbayes.data.cells.stamps import DAY
from aggbayes.data.loads.grid import Grid
from aggbayes.data.loads.zones import show_time
from aggbayes.data.network import Block
from aggbayes.data.notes import Notes, counted
from aggbayes.data.options import ReadOptions, flag

OUTAGE_SECONDS = 1800
STUCK_SECONDS, STUCK_READINGS = 7200, 6
SPIKE_RATIO = 4.0
_CHANCE = 0.01  # a run is reported if the transformer's own habits make it less likely than this
_SUMS = [
    "days",
    "readings",
    "negatives",
    "zero_runs",
    "outages",
    "repeats",
    "stuck_runs",
    "rising_days",
    "coarse_days",
    "peak_days",
    "log_peaks",
    "spike_days",
]
_ROWS_AT_ONCE = 4096  # keeps the temporary arrays in the processor's cache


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
    events: list[tuple[str, Ints, Floats, Ints, Floats]] = []
    for k, cadence in enumerate(grid.cadences):
        slots = grid.own_slots(cadence)
        members = np.flatnonzero(grid.cadence[block.transformer] == k)
        for start in range(0, len(members), _ROWS_AT_ONCE):
            rows = members[start : start + _ROWS_AT_ONCE]
            values = block.values[rows] if slots.all() else block.values[rows][:, slots]
            sums[:, rows], found = _measure(values, cadence.step)
            for kind, row, slot, size in found:
                top = _largest(block.transformer[rows[row]], size)
                where, value = rows[row[top]], values[row[top], slot[top]]
                time = block.day[where] * DAY + grid.seconds[slots][slot[top]]
                events.append((kind, block.transformer[where], size[top], time, value))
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
            coarse[rows] = folded.all(1).any(1)
    return coarse


def report(health: Health, grid: Grid, options: ReadOptions, notes: Notes) -> None:
    for code, position, message in _problems(health, grid, options):
        name = grid.names[position]
        notes.add(code, "warning", f"Transformer {name!r} {message}", name)
    if negatives := health.sums["negatives"][health.sums["negatives"] > 0].tolist():
        message = (
            f"{counted(int(sum(negatives)), 'negative reading')} of "
            f"{counted(len(negatives), 'transformer')} were kept, as net export."
        )
        notes.add("negative_loads", "info", message)


def _problems(health: Health, grid: Grid, options: ReadOptions) -> Iterator[tuple[str, int, str]]:
    """Code, transformer and the rest of a sentence; the worst first within each code."""
    sums = health.sums.assign(hours=grid.interval[health.sums.index])

    def events(kind: str) -> pd.DataFrame:
        own = health.worst[health.worst["kind"] == kind]
        return own.set_index(own["transformer"].astype(int)).sort_index().join(sums)

    def ranked(found: pd.DataFrame, by: pd.Series) -> Iterator[tuple[int, Any, str]]:
        for row in found.loc[
            by[found.index].sort_values(ascending=False, kind="stable").index
        ].itertuples():
            yield row.Index, row, show_time(int(getattr(row, "time", 0)), grid.calendar)

    found = events("outage")
    chance = (
        found["readings"]
        * ((found["zero_runs"] - found["outages"]) / found["readings"]) ** found["size"]
    )
    for position, row, time in ranked(found[chance < _CHANCE], found["size"] * found["hours"]):
        yield (
            "outage",
            position,
            (
                f"reads zero for {row.size * row.hours:.3g} hours from {time} "
                f"({counted(int(row.outages), 'such run')}). The zeros were kept: blank them if the "
                "supply or the meter was off."
            ),
        )

    found = events("stuck")
    # Half the exponent, since repeats come in clusters where the load is low and steady.
    chance = found["readings"] * (found["repeats"] / found["readings"]) ** ((found["size"] - 1) / 2)
    for position, row, time in ranked(found[chance < _CHANCE], found["size"] * found["hours"]):
        yield (
            "stuck_meter",
            position,
            (
                f"repeats {row.value:.6g} for {row.size * row.hours:.3g} hours from {time} "
                f"({counted(int(row.stuck_runs), 'such run')}). The readings were kept: blank them if "
                "the meter was stuck."
            ),
        )

    found = events("peak")
    other_days = (found["log_peaks"] - np.log(found["size"])) / (found["peak_days"] - 1).clip(1)
    usual = np.maximum(events("level")["size"], np.exp(other_days).where(found["peak_days"] > 1, 0))
    ratio = (found["size"] / usual).round(6)
    for position, row, time in ranked(found[(ratio > SPIKE_RATIO) & (usual > 0)], ratio):
        yield (
            "spike",
            position,
            (
                f"reads {row.value:.6g} at {time}, {ratio[position]:.3g} times its usual peak "
                f"({counted(int(row.spike_days), 'day')} with a spike). It was kept: blank it if it is "
                f"wrong, or list it in {flag('missing')} if it marks a gap."
            ),
        )

    for position in sums.index[(sums["rising_days"] == sums["days"]) & (sums["readings"] >= 24)]:
        yield (
            "cumulative",
            position,
            (
                "never falls within a day, like a meter's register. If so, take the differences and "
                f"read them with {flag('energy')}."
            ),
        )

    for position, row, _ in ranked(sums[sums["coarse_days"] > 0], sums["coarse_days"]):
        message = f"has a longer interval on {int(row.coarse_days)} of its {int(row.days)} days."
        if options.energy:
            raise InputError(
                f"Transformer {grid.names[position]!r} {message} Energy cannot be converted with "
                "one interval: convert it to power first."
            )
        yield "interval_changes", position, f"{message} The slots between count as gaps."

    share = sums["readings"] / (sums["days"] * 24 / sums["hours"])
    for position, _, _ in ranked(sums[(share < 0.5) & (sums["coarse_days"] == 0)], -share):
        yield "sparse", position, f"has only {share[position]:.0%} of the readings of its days."
