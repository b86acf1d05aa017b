"""The arrays behind the pictures of a year, of a transformer at risk, and of a scenario."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from aggbayes.common.arrays import Floats, Ints, ratio
from aggbayes.fitting.period import Period
from aggbayes.fitting.record import Record
from aggbayes.fitting.simulator import Member
from aggbayes.numerics.series import Series
from aggbayes.results.cases import Case
from aggbayes.results.frames import summarise
from aggbayes.results.models import model_of, simulator
from aggbayes.results.scenario import Scenario

_DRAWS = 200  # for a picture
Band = dict[str, Floats]  # estimate, lower and upper


class ClassDays(NamedTuple):
    """The average consumer of each class on each day fitted."""

    loads: Floats  # (D, C, T)
    month: Ints  # (D,) from 0
    temperature: Floats | None  # (D,) the day's mean

    def by_month(self, days: Ints | slice = slice(None)) -> Floats:
        """(12, C, T) the mean of some days in each month, or NaN in a month without any."""
        months = self.month[days] == np.arange(12)[:, None]
        return ratio(
            np.tensordot(months, self.loads[days], 1), months.sum(1)[:, None, None], np.nan
        )


def class_days(record: Record) -> ClassDays | None:
    """None for the paper model, whose days are all alike."""
    model, temperature = model_of(record), None
    if (loads := model.class_days(record)) is None:
        return None
    if "temperature" in record.summary["covariates"]:
        temperature = model.fitted_weather(record, "temperature").mean(1)
    return ClassDays(loads, record.days.month, temperature)


class DailyPeaks(NamedTuple):
    """One metered transformer's largest flow on each day fitted."""

    metered: Floats  # (D,)
    fitted: Band  # (D,) for a day like it
    exports: bool  # whether the fit's largest flow is an export


def daily_peaks(
    record: Record, positions: Sequence[int], level: float, unit: str
) -> list[DailyPeaks]:
    days, source, found = record.days, simulator(record, _DRAWS), []
    period = Period(kind="dates", dates=days.day.astype("M8[D]"), day_type=days.day_type)
    factor = record.factor_to(unit)
    for position in positions:
        drawn = Case((Member(position=position),)).over(source, period)[0]
        peaks = np.hstack([abs(drawn.at(slice(None), some)).max(2) for some in drawn.stretches()])
        band = summarise(factor * np.median(peaks, 0), factor * peaks, level, record.has_bands)
        hardest = _day(drawn, peaks.argmax(1), level, record, unit)
        metered = factor * record.recorded.by_day(position)
        found.append(DailyPeaks(metered, band, toward_peak(hardest) < 0))
    return found


def peak_days(
    scenario: Scenario,
    names: Sequence[str],
    period: Period,
    level: float,
    unit: str,
    signs: tuple[int, ...],
) -> list[tuple[Band | None, Band]]:
    """The day (T,) that has each name's highest load, without and with any change to its meters.

    Both are of the same day in each draw, so their difference is the change alone.
    """
    record, found = scenario.record, []
    source = simulator(record, scenario.size)
    for name in names:
        case = scenario.cases[scenario.names.index(name)]
        (after,), before = case.over(source, period), None
        days = after.highest(signs=signs).day
        if case.was is not None:
            before = _day(case.was.over(source, period)[0], days, level, record, unit)
        found.append((before, _day(after, days, level, record, unit)))
    return found


def toward_peak(day: Band) -> int:
    """The side on which to draw a rating: -1 if the day's peak is an export, and otherwise 1."""
    return 1 if day["estimate"].max() >= -day["estimate"].min() else -1


def _day(drawn: Series, days: Ints, level: float, record: Record, unit: str) -> Band:
    """Of one day (B,) in each draw."""
    loads = record.factor_to(unit) * drawn.at(np.arange(len(days)), days)
    return summarise(np.median(loads, 0), loads, level, record.has_bands)
