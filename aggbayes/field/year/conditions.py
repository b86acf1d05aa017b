"""The predictors on every day of every draw of a period: its time of year and its weather.

A date's weather is the first of these that is known: the series given for it, a year of the
history given, the weather that was fitted on that very date, and that of a fitted day at the same
time of year.

What the model leaves of a day may depend on a covariate of the user's own in any way: a wind farm
varies most in a moderate wind, and not at all at its capacity. So in a fit with such covariates,
a day of unknown weather has that of the analogue whose remainder it repeats.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from aggbayes.common.arrays import Floats, Ints
from aggbayes.field.year.predictors import Predictors, remembered
from aggbayes.fitting.panels import SUNSHINE
from aggbayes.fitting.period import LEAD_DAYS, Period, mostly_known
from aggbayes.fitting.timeline import FittedDays, Timeline, history_rows

_SAME_CLIMATE = 28  # as NEAR_DAYS, for the fitted days whose weather a date might have had
_LIKE_SHARE = 1 / 3  # of the fitted days, which stand for the time of year of a held temperature


@dataclass(frozen=True, eq=False)
class Term:
    """Some predictors on N different days, and which of those each day of each draw is."""

    predictors: Ints  # (J,) their positions among all K
    table: Floats  # (N, J, T)
    rows: Ints  # (B, D)

    @cached_property
    def daily(self) -> Floats:
        """(N, J)"""
        return self.table.mean(2)

    @cached_property
    def _cells(self) -> Ints:
        return self.rows + len(self.table) * np.arange(len(self.rows))[:, None]

    def load(self, response: Floats) -> Floats:
        """(N, T) from a response (K, T)."""
        return np.einsum(
            "njt,jt->nt", self.table, response[self.predictors].astype(self.table.dtype)
        )

    def daily_change(self, coefficients: Floats) -> Floats:
        """(B, D) in a day's mean, from coefficients (K,), or from (B, K) that differ by draw."""
        change = coefficients[..., self.predictors].astype(self.table.dtype) @ self.daily.T
        return change.take(self.rows if change.ndim == 1 else self._cells)


def days_at_temperature(predictors: Predictors, covariate: int, held: Floats) -> Ints:
    """The fitted days of each type that came nearest to a temperature (G, T).

    A day of frost is a winter's day, with a winter's lighting, so these give its time of year.
    """
    day_type, now = predictors.fitted.day_type, np.argmax(predictors.covariate == covariate)
    gap = abs(predictors.signals[:, now].mean(1) - held.mean(1)[day_type])
    limits = [np.quantile(gap[day_type == kind], _LIKE_SHARE) for kind in range(len(held))]
    return np.flatnonzero(gap <= np.take(limits, day_type))


class Weather(NamedTuple):
    """The days of one covariate that a period may have."""

    signals: Floats  # (N, S, T), of which only the covariate's own are to be read
    day: Ints  # (N,) the number of the day on which each was seen
    rows: Ints  # (B, D) that each day of each draw has, after `by_row`


def make_terms(
    network: Predictors,
    covariates: Sequence[str],
    period: Period,
    timeline: Timeline,
    other: tuple[Predictors, Ints] | None = None,
) -> list[Term]:
    """The first term has the timeline's rows. Weather that differs by draw has further ones.

    With `other`, they are those predictors in the network's weather, which has their signals first.
    Beside them is their own type of day for each of the network's.
    """
    day, day_type = days_of(network.fitted, period, timeline)
    predictors, day_type = (other[0], other[1][day_type]) if other else (network, day_type)
    everything = np.arange(len(predictors.prior_variance))
    lines = np.zeros((len(day), len(predictors.signal), predictors.signals.shape[2]))
    first_line, varying = len(everything) - len(predictors.signal), []
    for covariate, name in enumerate(covariates):
        own = np.flatnonzero(predictors.covariate[predictors.signal] == covariate)
        if not len(own):
            continue
        signals, _, rows = weather_of(network, covariates, name, period, timeline)
        table = predictors.weather(signals)[:, own]
        if period.kind != "dates" and rows is timeline.row:
            lines[:, own] = table
        elif period.kind == "dates" and (rows == rows[0]).all():
            lines[:, own] = table[rows[0]]
        else:
            varying.append(Term(first_line + own, table.astype(timeline.dtype, order="C"), rows))
    table = by_row(predictors.centred(day, day_type, lines), network.fitted, period, timeline)
    return [Term(everything, table.astype(timeline.dtype), timeline.row), *varying]


def days_of(fitted: FittedDays, period: Period, timeline: Timeline) -> tuple[Ints, Ints]:
    """The numbers and the types of a period's dates, or of the fitted days that it resembles."""
    if period.kind == "dates":
        return timeline.day, timeline.day_type
    return fitted.day[timeline.like], fitted.day_type[timeline.like]


def by_row(table: Floats, fitted: FittedDays, period: Period, timeline: Timeline) -> Floats:
    """A table of days as the period's rows. Those of a mean day are the means of each type."""
    if period.kind != "mean":
        return table
    day_type = fitted.day_type[timeline.like]
    return np.array([table[day_type == kind].mean(0) for kind in timeline.day_type])


def weather_of(
    predictors: Predictors, covariates: Sequence[str], name: str, period: Period, timeline: Timeline
) -> Weather:
    """Of the covariate `name`, among all the fit's `covariates`."""
    covariate = covariates.index(name)
    paired = timeline.analogue if {*covariates} - {"temperature", SUNSHINE} else None
    if period.kind == "dates":
        return _dated_weather(predictors, covariate, name, period, timeline, paired)
    if paired is not None and period.kind != "replay" and name not in period.held:
        return Weather(predictors.signals, predictors.fitted.day, paired)
    day, day_type = days_of(predictors.fitted, period, timeline)
    signals = predictors.signals[timeline.like].astype(float)
    for s in np.flatnonzero(predictors.covariate == covariate) if name in period.held else ():
        days = (np.tile(held, (LEAD_DAYS + 1, 1)) for held in period.held[name])
        signals[:, s] = np.array([remembered(d, predictors.half_life[s])[-1] for d in days])[
            day_type
        ]
    return Weather(signals, day, timeline.row)


def _dated_weather(
    predictors: Predictors,
    covariate: int,
    name: str,
    period: Period,
    timeline: Timeline,
    paired: Ints | None,
) -> Weather:
    fitted, days, size = predictors.fitted, timeline.day, len(timeline.row)
    tables, numbers = [predictors.signals], [fitted.day]
    rows = fitted.analogues(days, None, size, 6, _SAME_CLIMATE) if paired is None else paired
    if fitted.dated:
        rows = np.where(np.isin(days, fitted.day), fitted.day.searchsorted(days), rows)
    if (history := period.history) is not None and (past := history.of(name)) is not None:
        signals, known = predictors.signals_of(covariate, past)
        # The temperatures choose the days, so that a cold day keeps its own sunshine.
        chosen = history_rows(history, mostly_known(history.values), days, size)
        rows = np.where((chosen >= 0) & known[chosen], chosen + sum(map(len, tables)), rows)
        tables.append(signals)
        numbers.append(history.days)
    if name in period.series:
        signals, known = predictors.signals_of(covariate, period.series[name])
        given = np.arange(len(days)) + sum(map(len, tables))
        rows = np.where(known[LEAD_DAYS:], given, rows)
        tables.append(signals[LEAD_DAYS:])
        numbers.append(days)
    used, rows = np.unique(rows, return_inverse=True)
    signals, day = np.concatenate(tables)[used], np.concatenate(numbers)[used]
    return Weather(signals, day, rows.reshape(timeline.row.shape))
