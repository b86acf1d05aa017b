"""Peaks, and the risk of overload."""

from collections.abc import Iterator, Sequence
from functools import partial
from itertools import islice
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from aggbayes.common.arrays import Bools, Floats, Ints
from aggbayes.data.names import name_key
from aggbayes.data.side.ratings import scale_warnings
from aggbayes.fitting.fleet import FeederPeaks
from aggbayes.fitting.period import Period
from aggbayes.fitting.record import text_of
from aggbayes.fitting.simulator import Simulator
from aggbayes.numerics.series import Series
from aggbayes.results.cases import Case
from aggbayes.results.changes import recorded_notes
from aggbayes.results.frames import long_table, summarise
from aggbayes.results.question import Question
from aggbayes.results.warning import warn

MONTHS = tuple(pd.date_range("2001", periods=12, freq="MS").month_name())
ABOVE_RATING = "The recorded peak is above the rating."
ABOVE_INTERVAL = "The recorded peak is above the interval."
_AT_ONCE = 500  # transformers whose draws of peaks are summarised together


class Peaks(NamedTuple):
    """One transformer's rows, in the loads' unit. The last two fields are of its highest load."""

    draws: Floats  # (B, rows)
    spare: Floats  # (B, rows) the least by which the load stays below its rating, or NaN
    loading: Floats  # (rows,) the median of the most that the load is of its rating
    rating: Floats  # (rows,) where ratings differ by season, the one likeliest to be nearest
    slot: Ints  # (rows,) the likeliest
    exports: Bools  # (rows,) whether the peak is more likely an export
    month: int  # the likeliest, from 0
    slots_over: float  # the mean number of readings above the rating


class PeakTable(NamedTuple):
    table: pd.DataFrame
    overloads: Ints | None  # (B,) how many pass their ratings in the period, if it has both


def unit_of(question: Question) -> tuple[str, float]:
    """That of its peaks, and the factor to it. Beside ratings it is a unit of power."""
    record = question.record
    unit = str(record.unit if question.limits is None else record.unit.power)
    return unit, record.factor_to(unit)


def each_peak(question: Question) -> Iterator[Peaks]:
    period, typical = question.period, question.typical
    work = partial(peaks_of, typical, period, question.signs)
    unit, power = unit_of(question)
    if power != 1:
        warn(f"The loads are in {question.record.unit}, but peaks and ratings are in {unit}.")
    return question.rated.each(work, period.length if period else 0)


def peaks(question: Question, results: Iterator[Peaks] | None = None) -> PeakTable:
    """`results` stand for `each_peak`, where they are worked out together with something else."""
    results = each_peak(question) if results is None else results
    record, names, (unit, power) = question.record, question.scenario.names, unit_of(question)
    parts, overloads = [], 0
    while batch := list(islice(results, _AT_ONCE)):
        stacked: list[Any] = [np.array(part) for part in zip(*batch, strict=True)]
        found = Peaks(*stacked)
        parts.append(_columns(question, found, power))
        overloads += (found.spare[..., -1] < 0).sum(0)
    columns = {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}
    rows = [
        (kind, str(days.kind)) for kind in record.names("day_type") for days in question.typical
    ]
    rows += [("all", "highest")] * bool(question.period)
    if question.limits and question.request.flow is None:
        for message in scale_warnings(
            question.limits.ratings.lowest, columns["estimate"].max(1), names
        ):
            warn(message)
    table = long_table({"transformer": names, "row": range(len(rows))}, columns).drop(columns="row")
    for k, name in enumerate(("day_type", "day")):
        table.insert(k + 1, name, [row[k] for row in rows] * len(names))
    meters = _Meters(question)
    if question.period:
        table = meters.with_recorded(table, power)
    table["metered"] = np.repeat(meters.metered, len(rows))
    table["direction"] = np.where(table.pop("exports"), "export", "import").astype(object)
    table["loading"], table["headroom"] = table.pop("loading"), table.pop("headroom")
    table.attrs["unit"] = unit
    counted = question.limits and question.period and record.has_bands
    return PeakTable(table, np.asarray(overloads) if counted else None)


def _columns(question: Question, found: Peaks, power: float) -> dict[str, Any]:
    """Each is (n, rows), from the `Peaks` of n transformers stacked."""
    record, bands = question.record, question.record.has_bands
    draws, spare = (power * part.swapaxes(0, 1) for part in (found.draws, found.spare))
    known = bands & ~np.isnan(found.rating)
    columns = summarise(np.median(draws, 0), draws, question.level, bands) | {
        "peak_hour": record.hours[found.slot],
        "rating": power * found.rating,
        "p_exceeds": np.where(known, (spare < 0).mean(0), np.nan),
        "exports": found.exports,
        "loading": found.loading,
        "headroom": np.where(known, np.quantile(spare, 0.1, axis=0), np.nan),
    }
    if question.period:
        width = np.diff(record.hours, append=record.hours[0] + 24).min()
        more = {"hours_over": np.where(known[:, -1], width * found.slots_over, np.nan)}
        more = more if question.limits else {}
        rare = np.quantile(draws[..., -1], 0.9, axis=0) * (1 if bands else np.nan)
        more |= {"one_in_ten": rare, "peak_month": np.asarray(found.month)}
        last = np.arange(draws.shape[2]) == draws.shape[2] - 1
        columns |= {name: np.where(last, values[:, None], np.nan) for name, values in more.items()}
    return columns


def peaks_of(
    typical: Sequence[Period],
    period: Period | None,
    signs: tuple[int, ...],
    source: Simulator,
    case: Case,
) -> Peaks:
    return read_peaks(
        case.over(source, *typical, *[period] if period else []), period, signs, source, case
    )


def read_peaks(
    found: Sequence[Series],
    period: Period | None,
    signs: tuple[int, ...],
    source: Simulator,
    case: Case,
) -> Peaks:
    """From the series of any mean and single days, and then that of any period."""
    ratings = np.full(12, np.nan) if case.ratings is None else case.ratings
    draws, slots, exports = np.zeros((source.size, 0)), np.zeros(0, int), np.zeros(0, bool)
    if len(found) > 1:
        flows = np.stack([[sign * days.whole() for sign in signs] for days in found[:2]], 3).max(4)
        draws = flows.max(0).clip(0).reshape(source.size, -1)
        exports = (np.take(signs, flows.argmax(0)).mean(0) < 0).ravel()
        slots = np.max([sign * found[0].mean() for sign in signs], 0).argmax(1).repeat(2)
    # Days like those fitted have no month, so they are held against the lowest such rating.
    rating = np.full(draws.shape[1], ratings[source.record.days.month].min())
    spare, loading = rating - draws, np.median(draws, 0) / rating
    if period is None:
        return Peaks(draws, spare, loading, rating, slots, exports, -1, 0.0)
    timeline, every = source.timeline(period), np.arange(source.size)
    limits = np.unique(ratings[timeline.month])
    by_season = [
        found[-1].highest(
            np.nan_to_num(limit, nan=np.inf),
            signs,
            None if len(limits) == 1 else (ratings[timeline.month] == limit)[timeline.row],
        )
        for limit in limits
    ]
    loads, goes_out, day, slot, over = map(np.array, zip(*by_season, strict=True))
    top = loads.argmax(0), every
    if period.kind == "run" and len(found) > 1:
        loads[top] = _at_least(loads[top], draws[:, 1::2])
    month, likely = -1, np.ones(source.size, bool)
    if source.record.days.dated or period.dates is not None:
        months = timeline.month[timeline.row[every, day[top]]]
        month = _commonest(months)
        likely = months == month  # a summer's peak does not come at a winter's hour
    shares = loads / limits[:, None]
    return Peaks(
        draws=np.column_stack([draws, loads[top]]),
        spare=np.column_stack([spare, (limits[:, None] - loads).min(0)]),
        loading=np.append(loading, np.median(shares.max(0))),
        rating=np.append(rating, limits[_commonest(shares.argmax(0))]),
        slot=np.append(slots, _commonest(slot[top][likely])),
        exports=np.append(
            exports, signs == (-1,) or (len(signs) > 1 and goes_out[top].mean() > 0.5)
        ),
        month=month,
        slots_over=float(over.sum(0).mean()),
    )


def _at_least(highest: Floats, single: Floats) -> Floats:
    """(B,) in their own order, with no quantile below that of any single day (B, G).

    A few days may miss the most loaded type of day, which a planner must still allow for.
    """
    raised = np.sort(np.column_stack([highest, single]), 0).max(1)
    return raised[highest.argsort(kind="stable").argsort()]


def _commonest(values: Ints) -> int:
    return int(np.bincount(values).argmax())


class _Meters:
    """Which of a question's rows are metered, and the highest reading of those with one meter."""

    def __init__(self, question: Question) -> None:
        record, cases, self.question = question.record, question.scenario.cases, question
        wholes = [[m for m in case.members if m.whole or m.position is not None] for case in cases]
        self.metered = np.array([all(m.position is not None for m in own) for own in wholes])
        rows = np.flatnonzero(self.metered & (np.array([len(own) for own in wholes]) == 1))
        self.recorded = np.full((3, len(cases)), np.nan)
        positions = np.array([wholes[row][0].position for row in rows], int)
        self.states = np.full(len(cases), "", object)
        self.states[rows] = recorded_notes(record, positions)
        self.recorded[:, rows] = _readings(record.recorded)[:, positions]
        if (heads := FeederPeaks.find(record.estimates)) and question.request.groups is not None:
            known = {name_key(name): k for k, name in enumerate(text_of(heads.packed_names))}
            head = np.array([known.get(name_key(name), -1) for name in question.scenario.names])
            self.recorded[:, head >= 0] = _readings(heads)[:, head[head >= 0]]

    def with_recorded(self, table: pd.DataFrame, power: float) -> pd.DataFrame:
        """Name the months, and set each highest reading beside its row."""
        question, (peak, day, hour) = self.question, self.recorded
        table["peak_month"] = table["peak_month"].map(dict(enumerate(MONTHS))).astype(object)
        rows, known = np.flatnonzero(table["day"] == "highest"), ~np.isnan(peak)
        seconds = np.nan_to_num(day * 86400 + np.rint(hour * 3600)).astype(int)
        times = pd.Series(seconds.astype("M8[s]").astype("M8[ns]"), rows)
        table["recorded"] = pd.Series(power * peak, rows, float)
        table["recorded_at"] = times.where(known & question.record.days.dated)
        rating = pd.Series(np.nan, table.index)
        if question.limits:
            rating[rows] = question.limits.by_month[np.arange(len(rows)), times.dt.month - 1]
        # The reading is of either direction, so it says nothing of the interval for just one.
        upper = table["upper"] * (1 if question.request.flow is None else np.nan)
        notes = [
            np.where(table["recorded"] > limit, f"{note} ", "").astype(object)
            for limit, note in ((rating, ABOVE_RATING), (upper, ABOVE_INTERVAL))
        ]
        notes[1][rows] += self.states
        table["note"] = pd.Series([n.strip() or None for n in notes[0] + notes[1]], dtype=object)
        return table


def _readings(saved: Any) -> Floats:
    """(3, n) from `RecordedPeaks` or `FeederPeaks`."""
    return np.array([saved.peak, saved.day, saved.hour], float)
