"""Peaks, the risk of overload, and the demand of a class after diversity."""

from collections.abc import Sequence
from functools import partial
from itertools import islice
from numbers import Integral
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from aggbayes.common.arrays import Floats, Ints
from aggbayes.common.errors import InputError
from aggbayes.common.limits import MAX_CONSUMERS
from aggbayes.data.side.ratings import scale_warnings
from aggbayes.fitting.period import Period
from aggbayes.fitting.record import Record
from aggbayes.fitting.simulator import Customers, Member, Simulator
from aggbayes.results import periods
from aggbayes.results.cases import Case, series
from aggbayes.results.frames import long_table, summarise
from aggbayes.results.question import Question
from aggbayes.results.request import Request
from aggbayes.results.scenario import Scenario
from aggbayes.results.warning import warn

GROUP_SIZES = (1, 2, 3, 5, 10, 20, 30, 50, 100, 200, 300, 500, 1000)
MONTHS = tuple(pd.date_range("2001", periods=12, freq="MS").month_name())
ABOVE_RATING = "The recorded peak is above the rating."
ABOVE_INTERVAL = "The recorded peak is above the interval."
_AT_ONCE = 500  # transformers whose draws of peaks are summarised together


class Peaks(NamedTuple):
    """One transformer's rows. The last two are of its highest load."""

    draws: Floats  # (B, rows)
    slot: Ints  # (rows,) the likeliest
    month: int  # likewise, from 0
    slots_over: float  # the mean number of readings above the rating


def peaks(question: Question) -> pd.DataFrame:
    period, typical = question.period, question.typical
    record, level, scenario = question.record, question.level, question.scenario
    ratings = None if question.limits is None else question.limits.power
    limits = np.full(len(scenario.names), np.nan) if ratings is None else ratings
    length = period.length if period else 0
    # Beside ratings, loads that are energy in each interval are given as power.
    unit = str(record.unit if ratings is None else record.unit.power)
    if (power := record.factor_to(unit)) != 1:
        warn(f"The loads are in {record.unit}, but peaks and ratings are in {unit}.")
    if length:
        scenario = scenario.with_limits(limits / power)
    results, parts = scenario.each(partial(_peaks, typical, period), length), list[dict[str, Any]]()
    while batch := list(islice(results, _AT_ONCE)):
        draws, slots, months, over = (np.array(part) for part in zip(*batch, strict=True))
        draws = power * draws.swapaxes(0, 1)
        limit = limits[len(parts) * _AT_ONCE :][: len(batch), None]
        known = record.has_bands & ~np.isnan(limit)
        part = summarise(np.median(draws, 0), draws, level, record.has_bands) | {
            "peak_hour": record.hours[slots],
            "rating": np.broadcast_to(limit, slots.shape),
            "p_exceeds": np.where(known, (draws > limit).mean(0), np.nan),
        }
        if length:
            width = np.diff(record.hours, append=record.hours[0] + 24).min()
            more = (
                {"hours_over": np.where(known[:, 0], width * over, np.nan)}
                if ratings is not None
                else {}
            )
            rare = np.quantile(draws[..., -1], 0.9, axis=0) if record.has_bands else np.nan * over
            more |= {"one_in_ten": rare, "peak_month": months}
            last = np.arange(slots.shape[1]) == slots.shape[1] - 1
            part |= {name: np.where(last, values[:, None], np.nan) for name, values in more.items()}
        parts.append(part)
    rows = [(kind, str(days.kind)) for kind in record.names("day_type") for days in typical]
    rows += [("all", "highest")] * bool(length)
    columns = {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}
    for message in scale_warnings(limits, columns["estimate"].max(1), scenario.names):
        warn(message)
    table = long_table({"transformer": scenario.names, "row": range(len(rows))}, columns)
    for k, name in enumerate(("day_type", "day")):
        table.insert(k + 1, name, [row[k] for row in rows] * len(scenario.names))
    table = table.drop(columns="row")
    table = _with_recorded(table, scenario, power) if length else table
    table.attrs["unit"] = unit
    return table


def _peaks(
    typical: Sequence[Period], period: Period | None, source: Simulator, case: Case
) -> Peaks:
    loads, draws, slots = case.loads(source), np.zeros((source.size, 0)), np.zeros(0, int)
    if typical:
        mean, single = (series(loads, days) for days in typical)
        draws = np.stack([abs(days.whole()).max(2) for days in (mean, single)], 2)
        draws, slots = draws.reshape(source.size, -1), abs(mean.mean()).argmax(1).repeat(2)
    if period is None:
        return Peaks(draws, slots, -1, 0.0)
    found, timeline = (
        series(loads, period).highest(case.limit),
        source.timeline(period),
    )
    # A few days may miss the most loaded type of day, which a planner must still allow for.
    highest = np.sort(np.column_stack([found.load, draws[:, 1::2]]), 0).max(1)
    month, hours = -1, found.slot
    if source.record.days.dated or period.dates is not None:
        day = timeline.day[timeline.row[np.arange(source.size), found.day]]
        months = day.astype("M8[D]").astype("M8[M]").astype(int) % 12
        month = _commonest(months)
        hours = hours[months == month]  # a summer's peak does not come at a winter's hour
    slots = np.append(slots, _commonest(hours))
    return Peaks(np.column_stack([draws, highest]), slots, month, float(found.slots_over.mean()))


def _commonest(values: Ints) -> int:
    return int(np.bincount(values).argmax())


def _with_recorded(table: pd.DataFrame, scenario: Scenario, power: float) -> pd.DataFrame:
    """Name the months, and set each metered transformer's highest reading beside its row."""
    record = scenario.record
    table["peak_month"] = table["peak_month"].map(dict(enumerate(MONTHS))).astype(object)
    positions = np.array([case.position for case in scenario.cases], float)[scenario.which]
    rows = np.flatnonzero(table["day"] == "highest")[~np.isnan(positions)]
    found = record.estimates[["recorded", "recorded_day", "recorded_hour"]].isel(
        transformer=positions[~np.isnan(positions)].astype(int)
    )
    peak, day, hour = (part.values for part in found.values())
    times = (day * 86400 + np.rint(hour * 3600)).astype(int).astype("M8[s]").astype("M8[ns]")
    table["recorded"] = pd.Series(power * peak, rows, float)
    table["recorded_at"] = pd.Series(times, rows).where(~np.isnan(peak) & record.days.dated)
    notes = [
        np.where(table["recorded"] > table[column], f"{note} ", "").astype(object)
        for column, note in (("rating", ABOVE_RATING), ("upper", ABOVE_INTERVAL))
    ]
    table["note"] = pd.Series([note.strip() or None for note in notes[0] + notes[1]], dtype=object)
    return table


def diversity(
    record: Record, days: int | None, level: float, consumers: Sequence[int] | None
) -> pd.DataFrame:
    sizes = list(GROUP_SIZES if consumers is None else np.atleast_1d(consumers))
    if not sizes or not all(isinstance(n, Integral) and 0 < int(n) <= MAX_CONSUMERS for n in sizes):
        raise InputError(f"consumers is {consumers!r}. Give whole numbers, 1 or more.")
    classes = record.names("class")
    groups = [n * one for one in np.eye(len(classes)) for n in sizes]
    scenario = Scenario(
        record=record,
        names=[""] * len(groups),
        cases=[Case((Member(customers=Customers.exactly(counts)),)) for counts in groups],
        which=np.arange(len(groups)),
    )
    days = min(record.summary["days"], periods.YEAR_DAYS) if days is None else days
    question = Question(record, Request(days=days))
    found = scenario.each(partial(_peaks, question.typical, question.period))
    each = np.array([peaks.draws[:, -1] for peaks in found]).T / np.sum(groups, 1)
    # The mean, since the median of a few skewed consumers is below their usual demand.
    columns = summarise(each.mean(0), each, level, record.has_bands)
    return long_table({"class": classes, "consumers": sizes}, columns)
