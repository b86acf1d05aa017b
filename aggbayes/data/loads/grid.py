"""The grid of transformers and clock times that all the readings go onto."""

from collections import Counter
from dataclasses import dataclass

import numpy as np

from aggbayes.common.arrays import Bools, Floats, Ints
from aggbayes.common.errors import InputError
from aggbayes.common.limits import MAX_SLOTS
from aggbayes.data.cells.stamps import DAY, show_clock
from aggbayes.data.loads.cadence import IRREGULAR, Cadence, plain_cadence, rough_cadence
from aggbayes.data.loads.ends import look_like_ends
from aggbayes.data.loads.survey import Survey
from aggbayes.data.names import name_key
from aggbayes.data.notes import Notes, counted
from aggbayes.data.options import ReadOptions, flag
from aggbayes.data.times.columns import PERIODS_A_DAY


@dataclass(frozen=True, eq=False)
class Grid:
    names: tuple[str, ...]
    positions: dict[str, int]  # by the name's key
    seconds: Ints  # (T,) after midnight, at the intervals' starts
    cadences: tuple[Cadence, ...]
    cadence: Ints  # (I,) positions in `cadences`
    calendar: bool
    drifts: bool  # whether any stamp is off its place
    energy: bool  # whether the readings are energy in each interval

    @property
    def interval(self) -> Floats:
        """(I,) in hours."""
        return np.array([cadence.step / 3600 for cadence in self.cadences])[self.cadence]

    def own_slots(self, cadence: Cadence) -> Bools:
        return (self.seconds - cadence.phase + cadence.step * cadence.ends) % cadence.step == 0

    def days_between(self, first: int, last: int) -> tuple[int, int]:
        """The first and the last day on which stamps between two times can land."""
        back = max(cadence.step * cadence.ends for cadence in self.cadences)
        slack = max(cadence.tolerance for cadence in self.cadences) * self.drifts
        return (first - back - slack) // DAY, (last + slack) // DAY


def build_grid(survey: Survey, kept: Ints, options: ReadOptions, notes: Notes) -> Grid:
    """For the transformers at positions `kept` in the survey."""
    names = tuple(survey.names[row] for row in kept)
    counts = survey.counts[kept]
    spans, interval = survey.spans[kept], options.period_seconds
    found = _cadences(survey, counts, names, spans, interval)
    ends = [survey.styles[row][1] for row in kept]
    if unmarked := [k for k, end in enumerate(ends) if end is None and found[k].step != IRREGULAR]:
        guessed = look_like_ends(
            [names[k] for k in unmarked],
            [found[k] for k in unmarked],
            spans[unmarked],
            survey.moved,
            not any(ends),
            notes,
        )
        for k, end in zip(unmarked, guessed.tolist(), strict=True):
            ends[k] = end
    for k, row in enumerate(kept):
        found[k] = _on_the_minute(found[k], bool(ends[k]), options)
        if period := survey.styles[row][2]:
            seconds = survey.seconds[counts[k] > 0]
            found[k] = _own_periods(found[k], period, seconds, names[k], notes)
        if interval and found[k].step < interval:
            found[k] = _averaged(found[k], interval)

    cadences = tuple(dict.fromkeys(found))
    position = {cadence: k for k, cadence in enumerate(cadences)}
    cadence = np.array([position[own] for own in found])
    slots, moved, drifts = [], 0, False
    for k, own in enumerate(cadences):
        totals = counts[cadence == k].sum(0)
        starts, distance = own.snap(survey.seconds[totals > 0])
        slots.append(starts[distance <= own.tolerance] % DAY)
        if own.finer and survey.rounded:  # a stamp may lie just before the minute it was tallied at
            slots.append(own.snap(survey.seconds[totals > 0] - 30)[0] % DAY)
        moved += int(totals[totals > 0][(distance > 0) & (distance <= own.tolerance)].sum())
        drifts |= bool(distance.any())
    seconds = np.unique(np.concatenate(slots))
    if len(seconds) > MAX_SLOTS:
        raise InputError(too_fine("The transformers' clock times together make"))
    if len(seconds) < 2:
        raise InputError(
            f"Every reading is at {show_clock(int(survey.seconds[0]))}, so there is no daily "
            f"curve. If a column has the time of day, name it with {flag('time_column')} or "
            f"{flag('period_column')}."
        )
    if moved:
        message = f"{counted(moved, 'stamp')} a little off the interval went to the nearest slot."
        notes.add("stamps_moved", "info", message)
    positions = {name_key(name): k for k, name in enumerate(names)}
    drifts |= survey.rounded
    energy = survey.is_energy(options)
    return Grid(names, positions, seconds, cadences, cadence, survey.calendar, drifts, energy)


def too_fine(subject: str) -> str:
    return (
        f"{subject} more than the limit of {MAX_SLOTS:,} slots a day. Average the readings to a "
        f"minute or longer with {flag('interval')}."
    )


def _averaged(finer: Cadence, interval: int) -> Cadence:
    if DAY % interval:
        raise InputError(
            f"Readings cannot be averaged over {interval / 60:g} minutes, which do not divide a "
            f"day. Correct {flag('interval')}."
        )
    return Cadence(interval, ends=finer.ends, finer=finer)


def _cadences(
    survey: Survey, counts: Ints, names: tuple[str, ...], spans: Ints, interval: int | None
) -> list[Cadence]:
    seen: dict[bytes, Cadence | None] = {}
    found = []
    for name, row, (first, last) in zip(names, counts, spans, strict=True):
        present = row > 0
        if (pattern := present.tobytes()) not in seen:
            seen[pattern] = plain_cadence(survey.seconds[present])
        cadence = seen[pattern] or rough_cadence(survey.seconds[present], row[present])
        doubtful = cadence.step <= 120 and (seen[pattern] is None or survey.rounded)
        sparse = cadence.step <= 120 and 2 * int(row.sum()) * cadence.step < last - first
        if interval and (doubtful or (sparse and cadence.step < interval)):
            cadence = Cadence(IRREGULAR)
        elif doubtful:
            _check_minutes(name, survey.seconds[present], row[present], cadence, len(survey.days))
        found.append(cadence)

    # A handful of readings says little about an interval: assume the network's, if they fit it.
    times_of_day = np.count_nonzero(counts, axis=1)
    usual = Counter(c for c, n in zip(found, times_of_day, strict=True) if n >= 4).most_common(1)
    for k in np.flatnonzero(times_of_day < 4) if usual else ():
        if not usual[0][0].snap(survey.seconds[counts[k] > 0])[1].any():
            found[k] = usual[0][0]
    return found


def _check_minutes(name: str, seconds: Ints, counts: Ints, cadence: Cadence, days: int) -> None:
    """Stamps that fit no longer interval must really be a minute or two apart."""
    starts = np.unique(cadence.snap(seconds)[0])
    if counts.sum() > 1.5 * days * len(starts):
        raise InputError(too_fine(f"Transformer {name!r} has"))
    if 2 * np.count_nonzero(np.diff(starts) == cadence.step) < len(starts) - 1:
        raise InputError(
            f"The stamps of transformer {name!r} keep to no regular interval. Average the "
            f"readings over one with {flag('interval', '30')}, in minutes."
        )


def _on_the_minute(cadence: Cadence, ends: bool, options: ReadOptions) -> Cadence:
    """Drop a steady lag of seconds. 00:14:59 and 00:14 both end the quarter hour from 00:00."""
    if cadence.step % 60 or cadence.step < 300:
        return cadence._replace(ends=ends)
    if cadence.step - cadence.phase in (1, 60) and options.stamps != "start":
        return Cadence(cadence.step, 0, True)
    return Cadence(cadence.step, (cadence.phase + 30) // 60 * 60 % cadence.step, ends)


def _own_periods(cadence: Cadence, period: int, seconds: Ints, name: str, notes: Notes) -> Cadence:
    """Periods 1 to 24 beside others' 1 to 48 are hours, and not a morning's half hours."""
    count = int(seconds[-1]) // period + 1
    if count not in PERIODS_A_DAY or DAY // period == count or DAY // period % count:
        return cadence
    rest = (
        f"has periods up to {count} of {DAY // period}, so they were taken to last {1440 // count} "
        f"minutes. If it lacks the rest of the day, set {flag('interval')}."
    )
    notes.about(name, "interval_differs", rest)
    return Cadence(DAY // count, stretch=DAY // period // count)
