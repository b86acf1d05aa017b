"""From shifts to dated changes, with what the user and the records say of them."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from aggbayes.common.arrays import Bools, Floats, Ints
from aggbayes.common.errors import InputError
from aggbayes.data.customers.moves import Move
from aggbayes.data.names import name_key
from aggbayes.data.network import Loads
from aggbayes.data.side.changes import KnownChange
from aggbayes.data.times.zones import show_day
from aggbayes.field.changes.departures import Departures, find_departures
from aggbayes.field.changes.detection import Found, detect
from aggbayes.field.changes.mending import mend
from aggbayes.field.changes.parts import part_means, parts_of_day, summarise
from aggbayes.field.changes.shifts import SPELL, Shift
from aggbayes.field.changes.signs import reversals
from aggbayes.field.year.predictors import Predictors, make_predictors
from aggbayes.fitting.changes import Action, Change, Source
from aggbayes.fitting.period import LEAD_DAYS, Period, day_numbers
from aggbayes.fitting.recorded import Recorded
from aggbayes.fitting.timeline import FittedDays

_FEWEST_DAYS = 7  # that show what is usual
_LARGEST_RESCALING = 4.0  # a load that grew more was a few consumers', and says little of the rest
_LEAST_MOVE = 0.05  # the log of a change in the records that is taken for a step
_CONSUMER_CV = 1.0  # how much consumers differ in size
_RECORDS_LAG = 14  # days by which a record's date may miss the step that it explains


@dataclass(frozen=True, eq=False, kw_only=True)
class Inquiry:
    """What is known before the loads are searched."""

    loads: Loads
    day_type: Ints  # (D,)
    series: Mapping[str, Floats]  # the weather on the days of `with_lead`
    known: Sequence[KnownChange] = ()
    moves: Sequence[Move] = ()
    may_export: Bools  # (I,)
    search: bool = True

    def changes(self) -> tuple[list[Change], Recorded]:
        """And the peaks as the meters read them, which come from the same pass."""
        member, days = parts_of_day(self.loads), day_numbers(self.loads.days)
        parts, recorded = summarise(self.loads, member)
        given = [_given(known, days) for known in self.known if known.kind != "none"]
        changes = [c for c in given if c.kind != "step" or np.isfinite(c.factor)]
        unsized = [c for c in given if c.kind == "step" and np.isnan(c.factor)]
        mend(parts, changes, days)
        if self.search:
            told = {c.transformer for c in given if c.kind == "reversed"}
            signs = reversals(parts, self.loads.hours[member.argmax(0)], days, self.may_export)
            found = [self._unless_real(c) for c in signs if c.transformer not in told]
            mend(parts, found, days)
            changes += found
        moved = self._moved(given)
        expected = unsized + [step for step in moved if abs(np.log(step.factor)) >= _LEAST_MOVE]
        return changes + self._shifts(parts, self._predictors(member), expected, moved), recorded

    def _predictors(self, member: Floats) -> Predictors:
        days = day_numbers(self.loads.days)
        fitted = FittedDays(day=days, day_type=self.day_type, dated=self.loads.has_calendar, seed=0)
        series = {}
        for name, values in self.series.items():
            means = part_means(values, member).astype(float)
            seen = means[days - days[0] + LEAD_DAYS].ravel()
            if np.fmax.reduce(seen) > np.fmin.reduce(seen):
                series[name] = means
        return make_predictors(fitted, series, member.shape[1])

    def _shifts(
        self, parts: Floats, predictors: Predictors, expected: list[Change], moved: list[Change]
    ) -> list[Change]:
        """Steps and episodes: those that are `expected`, with their sizes, and any others."""
        days = predictors.fitted.day
        search = self.search and len(days) >= _FEWEST_DAYS
        if not (search or expected):
            return []
        departures = find_departures(parts, predictors)
        told = [
            Shift(
                c.transformer,
                int(departures.day.searchsorted(c.start)) * parts.shape[2],
                None,
                0,
                0,
                0,
            )
            for c in expected
        ]
        found, measured = detect(departures, predictors, told, search=search)
        new = [self._unless_real(_dated(one, departures)) for one in found]
        changes = []
        for change in new:
            reasons = [step for step in moved if _explains(step, change)]
            if reasons:
                change = replace(change, source="records")
            changes.append(change)
        for step, shift in zip(expected, measured, strict=True):
            if not any(_explains(step, change) for change in new):
                changes.append(self._sized(step, shift))
        return changes

    def _sized(self, step: Change, shift: Shift) -> Change:
        if np.isfinite([shift.size, shift.error]).all():
            if step.source == "records":
                shift = shift.combined(np.log(step.factor), step.error)
            return _step(step.transformer, step.start, np.exp(shift.size), shift.error, step.source)
        if step.source == "given":
            raise InputError(
                f"The step of {self.loads.transformers[step.transformer]!r} on "
                f"{show_day(step.start, self.loads.has_calendar)} cannot be measured, since that "
                "takes some days of imported load on each side. Give its size under 'factor'."
            )
        return step

    def _moved(self, given: Sequence[Change]) -> list[Change]:
        """The steps that the records imply, unless the user has given one then."""
        position = {name_key(name): k for k, name in enumerate(self.loads.transformers)}
        first, steps = day_numbers(self.loads.days)[0], []
        for name, day, before, after in self.moves if self.loads.has_calendar else ():
            if (row := position.get(name_key(name))) is not None and day > first and after > 0:
                error = _CONSUMER_CV * np.sqrt(abs(after - before) / (after * before))
                steps.append(_step(row, day, after / before, error, "records"))
        dates = [(c.transformer, c.start) for c in given if c.kind == "step"]
        return [
            step
            for step in steps
            if not any(
                k == step.transformer and abs(day - step.start) <= _RECORDS_LAG for k, day in dates
            )
        ]

    def _unless_real(self, change: Change) -> Change:
        """Kept as it is, if the user says that those days are real."""
        last = change.start if change.kind == "step" else change.end
        real = any(
            (known.transformer, known.kind) == (change.transformer, "none")
            and (known.end is None or known.end >= change.start)
            and (known.start is None or last is None or known.start <= last)
            for known in self.known
        )
        real |= change.kind == "episode" and self.loads.options.keep_suspect
        return replace(change, action="kept") if real else change


def _step(row: int, start: int, factor: float, error: float, source: Source) -> Change:
    action: Action = "earlier days rescaled"
    if factor > _LARGEST_RESCALING and source == "loads":
        action = "earlier days left out"
    return Change(
        transformer=row,
        kind="step",
        start=start,
        end=None,
        factor=float(factor),
        error=float(error),
        action=action,
        source=source,
    )


def _given(known: KnownChange, days: Ints) -> Change:
    start = int(days[0]) if known.start is None else known.start
    step = _step(known.transformer, start, known.factor, 0, "given")
    if known.kind == "episode":
        return replace(step, kind="episode", end=known.end, action="days left out")
    if known.kind == "reversed":
        return replace(step, kind="reversed", end=known.end, factor=-1.0, action="sign mended")
    return step


def _dated(found: Found, departures: Departures) -> Change:
    """A step with only a few days on one side is taken for an episode that the record cuts off."""
    shift, n_parts = found.shift, departures.values.shape[2]
    read = np.flatnonzero(np.isfinite(departures.values[shift.transformer]).any(1))
    start, stop, size = shift.start, shift.stop, shift.size
    if stop is None:
        day = round(start / n_parts)
        if (read >= day).sum() < SPELL:
            stop = (read[-1] + 1) * n_parts
        elif (read < day).sum() < SPELL:
            start, stop, size = read[0] * n_parts, start, -size
        else:
            step = _step(
                shift.transformer, int(departures.day[day]), np.exp(size), shift.error, "loads"
            )
            return replace(step, event=found.event)
    return Change(
        transformer=shift.transformer,
        kind="episode",
        start=int(departures.day[start // n_parts]),
        end=int(departures.day[(stop - 1) // n_parts]),
        factor=float(np.exp(size)),
        error=shift.error,
        action="kept" if found.habit else "days left out",
        event=found.event,
    )


def _explains(move: Change, change: Change) -> bool:
    return (
        (move.transformer, move.source, change.kind) == (change.transformer, "records", "step")
        and abs(move.start - change.start) <= _RECORDS_LAG
        and (move.factor > 1) == (change.factor > 1)
    )


def changes_in(loads: Loads, period: Period, exports: Bools) -> tuple[list[Change], Recorded]:
    """Those within some loads that no fit has seen. `period` has their dates and their weather."""
    assert period.day_type is not None
    days = day_numbers(loads.days)
    day_type = np.unique(period.day_type[days - days[0]], return_inverse=True)[1]
    return Inquiry(
        loads=loads, day_type=day_type, series=period.series, may_export=exports
    ).changes()
