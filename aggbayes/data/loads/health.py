"""What each transformer-day shows of gaps, error codes, constant runs, lulls and jumps.

Everything here is measured within a day, so it does not depend on how the data were cut into
pieces. `suspects`, `lumps` and `quality` judge the measures of all the days together.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from aggbayes.common.arrays import Bools, Floats, Ints
from aggbayes.data.cells.stamps import DAY
from aggbayes.data.loads.grid import Grid
from aggbayes.data.network import Block
from aggbayes.data.threads import on_threads, stretches

Records = NDArray[np.void]

STUCK_SECONDS, STUCK_READINGS = 7200, 6
ABRUPT, ABSURD = 3.0, 20.0  # a reading over its neighbours, and over the usual high load
FAINT = 0.02  # of a load: what a dead meter may still show
# Times what its neighbours suggest: the least for a reading that also holds missed energy, and what
# counts as a leap in an ordinary one
LUMP, LEAP = 1.4, 1.6
PARTS = 12  # of a day, each with its mean load
_NEAR_ZERO = 0.15  # of the day's high load: from there a real load can reach zero in one step
_NINES = [(10**digits - 1) / 10**places for digits in range(3, 11) for places in range(digits - 2)]
_FULL_WORDS = [2**bits - less for bits in (15, 16, 23, 24, 31, 32) for less in (0, 1, 2)]
_SIZES = [*_NINES, *(word / 10**places for word in _FULL_WORDS for places in range(4))]
_CODES = np.unique(
    [-1, -99, -99.9, -99.99, *(s * sign for s in _SIZES if s > 99 for sign in (1, -1))]
)
_NO_LOAD = 1e15  # and beyond, such as the largest float
_CELLS_AT_ONCE = 2**18

_KEY = [("transformer", "i4"), ("day", "i4")]
# Of the readings' sizes, without codes and runs: the tenth and the 75th percentile, the highest
# that lasts for an hour or three readings, and the highest of all. `top` counts runs too.
_LEVELS = [(name, "f4") for name in ("low", "body", "high", "peak", "top")]
# `blank_end` counts the slots after the day's last reading.
_TALLIES = [(name, "i2") for name in ("readings", "negatives", "blank_end")]
_DAY = np.dtype([*_KEY, *_TALLIES, *_LEVELS, ("means", "f4", PARTS)])
# `start` and `end` are in seconds, and `before` counts the day's earlier readings.
_SPAN = [*_KEY, ("start", "i8"), ("end", "i8"), ("readings", "i8"), ("value", "f8")]
SPAN = np.dtype(_SPAN)
# The empty slots before it, and the day's readings on each side
_LUMP = np.dtype([*_SPAN, ("blank", "i2"), ("previous", "f4"), ("next", "f4")])
_RUN = np.dtype([*_SPAN, ("before", "i2"), ("code", "?"), ("gradual", "?")])
_JUMP = np.dtype([*_SPAN, ("beside", "f4"), ("beside_pair", "f4")])
_COUNTED = "days", "readings", "negatives", "repeats", "rising_days", "coarse_days", "gaps", "leaps"
_SUMS = np.dtype([(name, "i8") for name in _COUNTED])


@dataclass(frozen=True, eq=False)
class Health:
    sums: Records  # for each transformer that has days here
    days: Records
    runs: Records  # of one value: error codes, zeros, and others that are long or touch midnight
    jumps: Records  # single readings far above the rest of their day
    lulls: Records  # runs of readings that are faint beside their day's highest
    lumps: Records  # readings far above a neighbour, that follow a gap, a lull or midnight


def joined(parts: Sequence[Health], transformers: int) -> Health:
    """The health of all the pieces as one, in order of transformer and time."""

    def ordered(kind: str) -> Records:
        whole = np.concatenate([getattr(part, kind) for part in parts])
        key = day_key(whole) if kind == "days" else moment(whole, "start")
        return whole.take(key.argsort(kind="stable"))

    sums = np.zeros(transformers, _SUMS)
    for part in parts:
        present = np.unique(part.days["transformer"])
        for name in _SUMS.names or ():
            sums[name][present] += part.sums[name]
    return Health(sums, *map(ordered, ("days", "runs", "jumps", "lulls", "lumps")))


def day_key(records: Records | Mapping[str, Ints]) -> Ints:
    """A number for each transformer-day, which sorts as they do."""
    return records["transformer"].astype(np.int64) * 2**32 + records["day"]


def moment(spans: Records, edge: str) -> Ints:
    """A number for each span's start or end, which sorts by transformer and time."""
    return spans["transformer"] * np.int64(2**40) + spans[edge]


def examine(block: Block, grid: Grid, energy: bool) -> list[Health]:
    """In parts, for a block whose days are counted from 1970 or from day 0."""

    def measure(rows: Ints) -> Health:
        cadence = grid.cadences[grid.cadence[block.transformer[rows[0]]]]
        slots = grid.own_slots(cadence)
        values = block.values[rows] if slots.all() else block.values[rows][:, slots]
        days = _Days(
            block.transformer[rows], block.day[rows], values, grid.seconds[slots], cadence.step
        )
        return days.measure(cadence.step / 3600 if energy else 1.0)

    cadence, size = grid.cadence[block.transformer], _CELLS_AT_ONCE // len(grid.seconds)
    alike = [np.flatnonzero(cadence == k) for k in range(len(grid.cadences))]
    work = [rows[part] for rows in alike for part in stretches(len(rows), size)]
    return list(on_threads(measure, work))


def is_long(readings: Ints, step: Any) -> Bools:
    """Whether so many equal readings could be a stuck meter's."""
    return (readings >= STUCK_READINGS) & (readings * step >= STUCK_SECONDS)


def how_many(marked: Bools) -> Ints:
    """In each row. Adding bytes into narrow integers is several times faster than `sum`."""
    narrow = np.uint8 if marked.shape[1] < 2**8 else np.int32
    return np.einsum("ij->i", marked.view(np.uint8), dtype=narrow).astype(int)


def medians(values: Floats) -> Floats:
    """Along the last axis, which is kept, and without NaN. `np.nanmedian` is far slower."""
    ordered = np.sort(values.reshape(-1, values.shape[-1]))
    count, rows = ordered.shape[1] - how_many(np.isnan(ordered)), np.arange(len(ordered))
    middle = (ordered[rows, (count - 1) // 2] + ordered[rows, count // 2]) / 2
    return middle.reshape(*values.shape[:-1], 1)


def _looks_like_code(values: Floats) -> Bools:
    """A row of nines, or the end of an integer's range, with the point anywhere."""
    above = np.searchsorted(_CODES, values).clip(1, len(_CODES) - 1)
    distance = np.minimum(np.abs(_CODES[above] - values), np.abs(_CODES[above - 1] - values))
    return (distance < 1e-7 * np.abs(values)) | (np.abs(values) >= _NO_LOAD)


def _records(kind: np.dtype[Any], **columns: Any) -> Records:
    records = np.zeros(len(next(iter(columns.values()))), kind)
    for name, column in columns.items():
        records[name] = column
    return records


@dataclass(frozen=True, eq=False)
class _Days:
    """Transformer-days of one interval."""

    transformer: Ints
    day: Ints
    values: Floats
    seconds: Ints
    step: int

    def measure(self, to_written: float) -> Health:
        """`to_written` turns the values back into the numbers in the file."""
        values, present = self.values, ~np.isnan(self.values)
        readings = how_many(present)
        codes = self._codes(to_written)
        first, last, before, length = self._runs(present, readings, codes | (values == 0))
        row, slot = np.divmod(first, values.shape[1])
        value, coded = values[row, slot], codes[row, slot]
        odd = coded | (value == 0) | is_long(length, self.step)

        with np.errstate(over="ignore"):
            loads = values.astype(np.float32)
        loads[codes] = np.nan
        sizes = np.abs(loads)
        top = np.fmax.reduce(sizes, 1)
        faint = sizes <= FAINT * top[:, None]
        lulls, (lumps, leaps) = self._lulls(sizes, faint), self._lumps(loads, faint)
        sizes.put(cells_between(first[odd], last[odd] + 1), np.nan)
        days = self._levels(sizes, readings)
        days["top"], days["blank_end"] = top, present[:, ::-1].argmax(1)
        days["means"], days["negatives"] = self._means(loads), how_many(loads < 0)

        runs = self._spans(_RUN, row, slot, last % values.shape[1], value)
        runs["readings"], runs["before"] = length, before
        zero = value == 0
        runs["code"][coded] = self._stand_apart(row[coded], value[coded], codes, days)
        runs["gradual"][zero] = self._near_zero(row[zero], slot[zero], length[zero], days)
        kept = odd | (before == 0) | (before + length == readings[row])

        falls = (values[:, 1:] < values[:, :-1]).any(1)
        sums = {
            "days": np.ones(len(values)),
            "readings": readings,
            "negatives": days["negatives"],
            "repeats": np.bincount(row[~odd], length[~odd] - 1, len(values)),
            "rising_days": (readings >= 8) & ~falls & (days["peak"] > days["low"]),
            "coarse_days": _coarser(present, readings),
            "gaps": how_many(present[:, 1:] > present[:, :-1]),
            "leaps": leaps,
        }
        own = np.unique(self.transformer, return_inverse=True)[1]
        totals = _records(_SUMS, **{name: np.bincount(own, sums[name]) for name in sums})
        return Health(totals, days, runs[kept], self._jumps(sizes, days), lulls, lumps)

    def _means(self, loads: Floats) -> Floats:
        member = np.eye(PARTS, dtype=np.float32)[self.seconds * PARTS // DAY]
        known = np.isfinite(loads)
        with np.errstate(invalid="ignore", over="ignore"):
            if known.all():
                return loads @ member / member.sum(0)
            return (np.where(known, loads, 0) @ member) / (known @ member)

    def _lulls(self, sizes: Floats, faint: Bools) -> Records:
        rows = np.flatnonzero(faint.any(1))
        row, slot = np.nonzero(~np.isnan(self.values[rows]))
        row = rows[row]
        inside = faint[row, slot]
        first = np.flatnonzero(np.diff(2 * row + inside, prepend=-1))
        readings = np.diff(first, append=len(row))
        highest = np.fmax.reduceat(sizes[row, slot], first)
        lulls = self._spans(SPAN, row[first], slot[first], slot[first + readings - 1], highest)
        lulls["readings"] = readings
        at_midnight = (slot[first] == 0) | (lulls["end"] % DAY == 0)
        return lulls[inside[first] & (at_midnight | is_long(readings, self.step))]

    def _lumps(self, loads: Floats, faint: Bools) -> tuple[Records, Ints]:
        """With each day's number of other readings that leap above their neighbours."""
        # A day's last reading has no next, so it is set against the highest of the others.
        after = np.c_[loads[:, 1:], np.fmax.reduce(loads[:, :-1], 1, initial=0)]
        broken = np.isnan(self.values) | faint
        follows = np.c_[np.ones(len(loads), bool), broken[:, :-1]]
        beside = after.copy()
        np.fmin(after[:, 1:-1], loads[:, :-2] / 2 + after[:, 1:-1] / 2, out=beside[:, 1:-1])
        leaping = (loads / LEAP > beside) & (after > 0)
        leaps = how_many(leaping & ~follows) + leaping[:, 0]

        row, slot = _places(follows & ~broken & (after > 0))
        slots = np.arange(loads.shape[1])
        last = np.full(len(row), -1)
        if (later := slot > 0).any():
            rows, own = np.unique(row[later], return_inverse=True)
            read = np.maximum.accumulate(np.where(np.isnan(self.values[rows]), -1, slots), 1)
            last[later] = read[own, slot[later] - 1]
        lumps = self._spans(_LUMP, row, slot, slot, self.values[row, slot])
        lumps["blank"], lumps["next"] = slot - last - 1, after[row, slot]
        usable = (last >= 0) & ~faint[row, last] & (slot < slots[-1]) & (loads[row, last] > 0)
        lumps["previous"] = np.where(usable, loads[row, last], np.nan)
        return lumps[lumps["value"] / LUMP > np.fmin(lumps["previous"], lumps["next"])], leaps

    def _codes(self, to_written: float) -> Bools:
        """Only days whose highest or lowest reading looks like a code are searched."""
        ends = np.fmax.reduce(self.values, 1), np.fmin.reduce(self.values, 1)
        rows = _looks_like_code(np.array(ends) * to_written).any(0)
        codes = np.zeros(self.values.shape, bool)
        codes[rows] = _looks_like_code(self.values[rows] * to_written)
        return codes

    def _runs(self, present: Bools, readings: Ints, alone: Bools) -> tuple[Ints, Ints, Ints, Ints]:
        """Each run's first and last cell, the day's readings before it, and its own number.

        A run is several equal readings, across any gaps, or one that counts `alone`.
        """
        cells = None if present.all() else np.flatnonzero(present)
        flat, member = (a.ravel() if cells is None else a.take(cells) for a in (self.values, alone))
        day_starts = readings.cumsum() - readings
        repeat = np.r_[False, flat[1:] == flat[:-1], False]
        repeat[day_starts] = False
        inside = np.flatnonzero(member | repeat[1:] | repeat[:-1])
        first, last = inside[~repeat[inside]], inside[~repeat[inside + 1]]
        before = first - day_starts[np.searchsorted(day_starts, first, "right") - 1]
        ends = (first, last) if cells is None else (cells[first], cells[last])
        return *ends, before, last - first + 1

    def _levels(self, sizes: NDArray[Any], readings: Ints) -> Records:
        ordered, rows = np.sort(sizes), np.arange(len(sizes))
        count = sizes.shape[1] - how_many(np.isnan(sizes))
        ranks = {
            "low": count // 10,
            "body": 3 * (count - 1) // 4,
            "high": np.maximum(count - 1 - np.maximum(2, count // 24), count // 2),
            "peak": count - 1,
        }
        # The few readings that interrupt a long run say nothing of the day's level.
        known = count >= np.minimum(8, readings / 2)
        levels = {name: np.where(known, ordered[rows, ranks[name]], np.nan) for name in ranks}
        return _records(
            _DAY, transformer=self.transformer, day=self.day, readings=readings, **levels
        )

    def _spans(
        self, kind: np.dtype[Any], row: Ints, first: Ints, last: Ints, value: Floats
    ) -> Records:
        midnight = self.day[row] * np.int64(DAY)
        return _records(
            kind,
            transformer=self.transformer[row],
            day=self.day[row],
            start=midnight + self.seconds[first],
            end=midnight + self.seconds[last] + self.step,
            readings=1,
            value=value,
        )

    def _stand_apart(self, row: Ints, value: Floats, codes: Bools, days: Records) -> Bools:
        """A real load may pass through 999, so a code must lie well outside its day's range."""
        rows, own = np.unique(row, return_inverse=True)
        lowest = np.fmin.reduce(np.where(codes[rows], np.nan, self.values[rows]), 1)[own]
        high = days["high"][row]
        return ~((value <= 1.5 * high) & (value >= np.minimum(lowest, 2 * lowest) - high / 10))

    def _near_zero(self, row: Ints, slot: Ints, length: Ints, days: Records) -> Bools:
        """Whether a reading beside a run of zeros is small, or just the meter's smallest step."""
        rows, own = np.unique(row, return_inverse=True)
        steps = np.abs(np.diff(self.values[rows]))
        finest = np.fmin.reduce(np.where(steps > 0, steps, np.nan), 1, initial=np.inf)[own]
        beside = np.fmin(*(np.abs(_at(self.values, row, at)) for at in (slot - 1, slot + length)))
        return (beside > 0) & (beside <= np.fmax(1.001 * finest, _NEAR_ZERO * days["high"][row]))

    def _jumps(self, sizes: NDArray[Any], days: Records) -> Records:
        """With the larger neighbour of each, and the same if the jump may last two readings."""
        bodies = np.nan_to_num(days["body"])
        rows = np.flatnonzero(~(days["peak"] <= 2 * bodies))
        row, slot = _places(sizes[rows] > 2 * bodies[rows, None])
        row = rows[row]
        size, body = sizes[row, slot], bodies[row]
        far_left, left, right, far_right = (_at(sizes, row, slot + k) for k in (-2, -1, 1, 2))
        beside = np.fmax(left, right)
        pair = np.fmin(beside, np.fmin(np.fmax(far_left, right), np.fmax(left, far_right)))
        jumps = self._spans(_JUMP, row, slot, slot, self.values[row, slot])
        jumps["beside"], jumps["beside_pair"] = (
            np.where(np.isnan(b), body, b) for b in (beside, pair)
        )
        return jumps[(size > ABRUPT * jumps["beside_pair"]) | (size > ABSURD * body)]


def cells_between(starts: Ints, stops: Ints) -> Ints:
    """All the positions in some ranges."""
    lengths = stops - starts
    return np.arange(lengths.sum()) + np.repeat(stops - lengths.cumsum(), lengths)


def _places(marked: Bools) -> tuple[Ints, Ints]:
    """As `np.nonzero`, which is slow in two dimensions."""
    return np.divmod(np.flatnonzero(marked), marked.shape[1])


def _at(values: NDArray[Any], row: Ints, slot: Ints) -> Floats:
    """NaN outside the day."""
    inside = slot.clip(0, values.shape[1] - 1)
    return np.where(slot == inside, values[row, inside], np.nan)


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
