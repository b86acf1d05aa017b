"""A first look at the readings: enough to choose the grid, and no bigger for more days."""

from collections import Counter
from dataclasses import dataclass, field
from typing import NoReturn

import numpy as np

from aggbayes.common.arrays import Ints
from aggbayes.common.errors import InputError, listed
from aggbayes.common.limits import MAX_GRID_CELLS, MAX_SLOTS, MAX_SPAN_YEARS
from aggbayes.data.cells.stamps import DAY
from aggbayes.data.loads.readings import BAD_LOAD, FAULTS, NO_SPAN, OUTSIDE, Readings
from aggbayes.data.names import name_key
from aggbayes.data.notes import Notes
from aggbayes.data.options import ReadOptions, flag
from aggbayes.data.threads import on_threads, stretches
from aggbayes.data.times.zones import show_time
from aggbayes.data.units import Unit

_FEW_FAULTS, _FAULT_SHARE = 5, 0.02


@dataclass(frozen=True, eq=False)
class Tally:
    """Of one table: how many readings each name has at each time of day."""

    names: list[str]
    seconds: Ints  # (S,) after midnight
    counts: Ints  # (len(names), S)
    spans: Ints  # (len(names), 2) the first and the last time
    moved: dict[int, int]  # for those times, the seconds by which a zone moved their stamps
    has_exports: bool
    flags: Counter[tuple[str, str]]  # readings, by a column of quality flags and its value
    days: Ints
    extremes: list[tuple[int, str]]  # the first and the last time, and where each stands
    style: tuple[bool, bool | None, int]  # calendar, ends and period, as in Times
    unit: str | None
    blanks: int
    faults: int
    rounded: bool  # to minutes, because there were too many times of day


def _to_minutes(seconds: Ints) -> Ints:
    return (seconds + 30) // 60 * 60 % DAY


def _check_room(names: int, seconds: int) -> None:
    if names * seconds > MAX_GRID_CELLS // 4:
        raise InputError(
            f"{names:,} transformers with {seconds:,} times of day are past the limit. If these "
            f"are not transformers, name their column with {flag('transformer_column')}."
        )


def _widen(spans: Ints, rows: Ints, others: Ints) -> None:
    np.minimum.at(spans[:, 0], rows, others[:, 0])
    np.maximum.at(spans[:, 1], rows, others[:, 1])


def tally(readings: Readings) -> Tally:
    used = np.zeros(len(readings.times.local), bool)
    used[readings.when] = True
    local = readings.times.local[used].astype(np.int64)
    rounded = len(np.unique(local % DAY)) > MAX_SLOTS
    of_day = _to_minutes(local) if rounded else local % DAY
    seconds, column = np.unique(of_day, return_inverse=True)
    _check_room(len(readings.names), len(seconds))
    columns = np.zeros(len(used), np.intp)
    columns[used] = column
    counts = np.zeros(len(readings.names) * len(seconds), np.int32)

    whole_times = np.zeros(len(used), np.int64)
    whole_times[used] = local
    spans = np.tile(NO_SPAN, (len(readings.names), 1))

    def count(part: slice) -> tuple[int, Ints, Ints]:
        who, when = readings.who[part].astype(np.intp), readings.when[part].astype(np.intp)
        cells = columns.take(when) + who * len(seconds)
        own, times = np.tile(np.array(NO_SPAN)[:, None], len(spans)), whole_times.take(when)
        np.minimum.at(own[0], who, times)
        np.maximum.at(own[1], who, times)
        return (first := int(cells.min())), np.bincount(cells - first), own.T

    for first, found, own in on_threads(count, stretches(len(readings.when))):
        counts[first : first + len(found)] += found
        _widen(spans, np.arange(len(spans)), own)
    side = readings.side
    flags = (
        side.count_flags(readings.rows(np.arange(len(readings.when)))) if side.flags else Counter()
    )

    extremes = []
    for time in (local.min(), local.max()) if len(local) else ():
        position = (readings.when == np.argmax(used & (readings.times.local == time))).argmax()
        extremes.append((int(time), readings.origin.where(int(readings.rows(position)))))
    times, moved = readings.times, {}
    spans = spans if readings.spans is None else readings.spans
    if times.moved is not None:
        edge = np.isin(times.local, spans)
        moved = dict(np.c_[times.local, times.moved][edge].astype(np.int64).tolist())
    return Tally(
        readings.names,
        seconds,
        counts.reshape(len(readings.names), len(seconds)),
        spans,
        moved,
        readings.exports is not None and bool(readings.exports.any()),
        flags,
        np.unique(local // DAY),
        extremes,
        (times.calendar, times.ends, times.period),
        readings.unit,
        readings.blanks,
        readings.faults,
        rounded,
    )


@dataclass(frozen=True)
class Extent:
    """The transformers and the times that one table reaches over."""

    first_name: int
    last_name: int
    first_time: int
    last_time: int
    size: int


@dataclass(eq=False)
class Survey:
    """The tallies of all the tables, added up in order."""

    notes: Notes
    names: list[str] = field(default_factory=list)
    positions: dict[str, int] = field(default_factory=dict)  # by the name's key
    seconds: Ints = field(default_factory=lambda: np.zeros(0, np.int64))
    counts: Ints = field(default_factory=lambda: np.zeros((0, 0), np.int32))
    spans: Ints = field(default_factory=lambda: np.zeros((0, 2), np.int64))
    moved: dict[int, int] = field(default_factory=dict)
    flags: Counter[tuple[str, str]] = field(default_factory=Counter)
    styles: dict[int, tuple[bool, bool | None, int]] = field(default_factory=dict)
    days: set[int] = field(default_factory=set)
    extremes: list[tuple[int, str]] = field(default_factory=list)
    extents: list[Extent | None] = field(default_factory=list)
    units: set[str] = field(default_factory=set)
    blanks: int = 0
    faults: int = 0
    has_exports: bool = False
    rounded: bool = False

    def add(self, part: Tally | None, notes: Notes) -> None:
        """None stands for a table that filters left without rows."""
        self.notes.merge(notes)
        if part is None:
            self.extents.append(None)
            return
        self.rounded |= part.rounded
        self.has_exports |= part.has_exports
        self.blanks, self.faults = self.blanks + part.blanks, self.faults + part.faults
        self.units |= {part.unit} if part.unit else set()
        named = [k for k, name in enumerate(part.names) if name]
        rows = np.array([self._position(part.names[k]) for k in named], int)
        self._count(rows, part.seconds, part.counts[named])
        self.flags.update(part.flags)
        self.moved |= part.moved
        added = np.tile(NO_SPAN, (len(self.names) - len(self.spans), 1))
        self.spans = np.concatenate([self.spans, added])
        _widen(self.spans, rows, part.spans[named])
        active = rows[part.counts[named].any(1)]
        for row in active.tolist():
            if self.styles.setdefault(row, part.style) != part.style:
                self._reconcile(row, part.style)
        self.days.update(part.days.tolist())
        if not part.extremes:
            self.extents.append(None)
            return
        ordered = sorted(self.extremes + part.extremes, key=lambda extreme: extreme[0])
        self.extremes = [ordered[0], ordered[-1]]
        (first, _), (last, _) = part.extremes
        self.extents.append(Extent(active.min(), active.max(), first, last, int(part.counts.sum())))

    def _position(self, name: str) -> int:
        position = self.positions.setdefault(name_key(name), len(self.names))
        if position == len(self.names):
            self.names.append(name)
        elif (usual := self.names[position]) != name:
            message = f"{name!r} and {usual!r} were taken to be the same transformer."
            self.notes.add("name_spellings", "info", message, usual)
        return position

    def _reconcile(self, row: int, style: tuple[bool, bool | None, int]) -> None:
        (calendar, ends, _), name = self.styles[row], self.names[row]
        if bool(ends) != bool(style[1]):
            raise InputError(
                f"Transformer {name!r} is stamped at the start of its intervals in one file and at "
                f"their end in another. If they agree after all, set {flag('stamps')}."
            )
        self.styles[row] = (calendar, ends, 0) if calendar == style[0] else _refuse_mixed_days()

    def _count(self, rows: Ints, seconds: Ints, counts: Ints) -> None:
        self.rounded |= len(np.union1d(self.seconds, seconds)) > MAX_SLOTS
        old, new = (_to_minutes(s) if self.rounded else s for s in (self.seconds, seconds))
        union = np.union1d(old, new)
        if len(self.names) > len(self.counts) or not np.array_equal(union, self.seconds):
            _check_room(len(self.names), len(union))
            earlier, self.seconds = self.counts, union
            self.counts = np.zeros((len(self.names), len(union)), np.int32)
            self._scatter(np.arange(len(earlier)), old, earlier)
        self._scatter(rows, new, counts)

    def _scatter(self, rows: Ints, seconds: Ints, counts: Ints) -> None:
        cells = rows[:, None] * len(self.seconds) + np.searchsorted(self.seconds, seconds)
        np.add.at(self.counts.reshape(-1), cells.ravel(), counts.ravel())

    def is_energy(self, options: ReadOptions) -> bool:
        """Whether the readings are energy in each interval, rather than power."""
        unit = options.unit or next(iter(self.units), "")
        return options.energy or options.cumulative or Unit.of(unit).is_energy

    @property
    def calendar(self) -> bool:
        return next(iter(self.styles.values()))[0]

    def check(self, options: ReadOptions, source: str) -> None:
        """Refuse readings that are absent, largely unreadable or past the limits."""
        good = int(self.counts.sum())
        many = self.faults > min(good, max(_FEW_FAULTS, _FAULT_SHARE * good))
        if self.faults and (
            not good or {"error": True, "skip": False}.get(options.bad_rows or "", many)
        ):
            faults = [entry for entry in self.notes.rows_set_aside if entry.reason in FAULTS]
            worst = max(faults, key=lambda entry: entry.count)
            raise InputError(
                f"{self.faults:,} of {good + self.faults:,} readings cannot be used: there is "
                f"{worst.reason.text} in {worst.describe(3)}. Correct the file, or set them "
                f"aside with {flag('bad_rows', 'skip')}."
                + f" If that text marks a gap, give it to {flag('missing')}."
                * (worst.reason == BAD_LOAD)
            )
        if not good and any(entry.reason == OUTSIDE for entry in self.notes.rows_set_aside):
            first, last = int(self.spans[:, 0].min()), int(self.spans[:, 1].max())
            raise InputError(
                f"No reading of {source} is within first_date and last_date. The readings run "
                f"from {show_time(first, True)} to {show_time(last, True)}."
            )
        if not good:
            raise InputError(f"{source} has no readings with a time and a load. Export it again.")
        if options.export_rows and not self.has_exports:
            raise InputError(
                f"No row of {source} has {options.export_rows}. Correct {flag('subtract')}."
            )
        if len({style[0] for style in self.styles.values()}) > 1:
            _refuse_mixed_days()
        if len(self.units) > 1:
            raise InputError(
                f"The files mix the units {listed(sorted(self.units))}. Convert them to one."
            )
        (first, start), (last, end) = self.extremes
        if last - first > MAX_SPAN_YEARS * 366 * DAY:
            raise InputError(
                f"The readings run from {show_time(first, self.calendar)} ({start}) to "
                f"{show_time(last, self.calendar)} ({end}), past the limit of {MAX_SPAN_YEARS} "
                "years. Correct the stray date."
            )


def _refuse_mixed_days() -> NoReturn:
    raise InputError("Some files have dates and others have day numbers. Give them all dates.")
