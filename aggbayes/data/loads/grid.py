"""The grid of transformers and clock times that all the readings go onto."""

from collections import Counter
from dataclasses import dataclass

import numpy as np

from aggbayes.common.arrays import Bools, Floats, Ints
from aggbayes.common.errors import InputError
from aggbayes.common.limits import MAX_SLOTS
from aggbayes.data.cells.stamps import DAY, show_clock
from aggbayes.data.loads.cadence import Cadence, plain_cadence, rough_cadence
from aggbayes.data.loads.survey import Survey
from aggbayes.data.loads.time_columns import PERIODS_A_DAY
from aggbayes.data.names import name_key
from aggbayes.data.notes import Notes, counted
from aggbayes.data.options import ReadOptions, flag


@dataclass(frozen=True, eq=False)
class Grid:
    names: tuple[str, ...]
    positions: dict[str, int]  # by the name's key
    seconds: Ints  # (T,) after midnight, at the intervals' starts
    cadences: tuple[Cadence, ...]
    cadence: Ints  # (I,) positions in `cadences`
    calendar: bool
    drifts: bool  # whether any stamp is off its place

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
    found = _cadences(survey, counts, names)
    unmarked = _looks_end_stamped(survey, found, [survey.styles[row][1] for row in kept], notes)
    for k, row in enumerate(kept):
        _, ends, period = survey.styles[row]
        found[k] = _on_the_minute(found[k], unmarked if ends is None else ends, options)
        if period:
            found[k] = _own_periods(
                found[k], period, survey.seconds[counts[k] > 0], names[k], notes
            )

    cadences = tuple(dict.fromkeys(found))
    position = {cadence: k for k, cadence in enumerate(cadences)}
    cadence = np.array([position[own] for own in found])
    slots, moved, drifts = [], 0, False
    for k, own in enumerate(cadences):
        totals = counts[cadence == k].sum(0)
        starts, distance = own.snap(survey.seconds[totals > 0])
        slots.append(starts[distance <= own.tolerance] % DAY)
        moved += int(totals[totals > 0][(distance > 0) & (distance <= own.tolerance)].sum())
        drifts |= bool(distance.any())
    seconds = np.unique(np.concatenate(slots))
    if len(seconds) > MAX_SLOTS:
        raise InputError(_too_fine("The transformers' clock times together make"))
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
    return Grid(names, positions, seconds, cadences, cadence, survey.calendar, drifts)


def _too_fine(subject: str) -> str:
    return (
        f"{subject} more than the limit of {MAX_SLOTS:,} slots a day. Average the readings to a "
        "minute or longer."
    )


def _cadences(survey: Survey, counts: Ints, names: tuple[str, ...]) -> list[Cadence]:
    seen: dict[bytes, Cadence | None] = {}
    found = []
    for name, row in zip(names, counts, strict=True):
        present = row > 0
        if (pattern := present.tobytes()) not in seen:
            seen[pattern] = plain_cadence(survey.seconds[present])
        cadence = seen[pattern] or rough_cadence(survey.seconds[present], row[present])
        if cadence.step <= 120 and (seen[pattern] is None or survey.rounded):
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
        raise InputError(_too_fine(f"Transformer {name!r} has"))
    if 2 * np.count_nonzero(np.diff(starts) == cadence.step) < len(starts) - 1:
        raise InputError(
            f"The stamps of transformer {name!r} keep to no regular interval. Average the "
            "readings over fixed intervals first."
        )


def _looks_end_stamped(
    survey: Survey, found: list[Cadence], ends: list[bool | None], notes: Notes
) -> bool:
    """Whole days that run from one interval after midnight to midnight are stamped at the end."""
    unmarked = [cadence for cadence, marked in zip(found, ends, strict=True) if marked is None]
    if not unmarked or any(ends):
        return False
    finest = min(unmarked)
    first, last = finest.snap(np.array([time for time, _ in survey.extremes]))[0] % DAY
    if (first, last) != (finest.step, 0):
        return False
    notes.add(
        "interval_ends",
        "warning",
        f"The readings start at {show_clock(finest.step)} and end at midnight, so stamps were "
        f"taken to mark the intervals' ends. If they mark starts, set {flag('stamps', 'start')}.",
    )
    return True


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
    notes.add(
        "interval_differs",
        "warning",
        f"Transformer {name!r} has periods up to {count} of {DAY // period}, so they were taken to "
        f"last {1440 // count} minutes. If it lacks the rest of the day, set {flag('interval')}.",
        name,
    )
    return Cadence(DAY // count, stretch=DAY // period // count)
