"""The predictors on every day of every draw of a period: its time of year and its weather.

A date's weather is the first of these that is known: the series given for it, a year of the
history given, the weather that was fitted on that very date, and that of a fitted day at the same
time of year.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from aggbayes.common.arrays import Floats, Ints
from aggbayes.field.year.predictors import Predictors, remembered
from aggbayes.fitting.period import LEAD_DAYS, Period
from aggbayes.fitting.timeline import Timeline, history_rows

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


def make_terms(
    predictors: Predictors, covariates: Sequence[str], period: Period, timeline: Timeline
) -> list[Term]:
    """The first term has the timeline's rows. Weather that differs by draw has further ones."""
    fitted, everything = predictors.fitted, np.arange(len(predictors.prior_variance))
    if period.kind != "dates":
        day_type = fitted.day_type[timeline.like]
        signals = predictors.signals[timeline.like].astype(float)
        for s, covariate in enumerate(predictors.covariate):
            if (held := period.held.get(covariates[covariate])) is not None:
                days = (np.tile(day, (LEAD_DAYS + 1, 1)) for day in held)
                signals[:, s] = np.array(
                    [remembered(d, predictors.half_life[s])[-1] for d in days]
                )[day_type]
        table = predictors.centred(fitted.day[timeline.like], day_type, predictors.weather(signals))
        if period.kind == "mean":
            table = np.array([table[day_type == kind].mean(0) for kind in timeline.day_type])
        return [Term(everything, table.astype(timeline.dtype), timeline.row)]

    lines = np.zeros((len(timeline.day), len(predictors.signal), predictors.signals.shape[2]))
    first_line, varying = len(everything) - len(predictors.signal), []
    for covariate, name in enumerate(covariates):
        own = np.flatnonzero(predictors.covariate[predictors.signal] == covariate)
        signals, rows = _weather(predictors, covariate, name, period, timeline)
        used, rows = np.unique(rows, return_inverse=True)
        table, rows = predictors.weather(signals[used])[:, own], rows.reshape(timeline.row.shape)
        if (rows == rows[0]).all():
            lines[:, own] = table[rows[0]]
        else:
            varying.append(Term(first_line + own, table.astype(timeline.dtype, order="C"), rows))
    table = predictors.centred(timeline.day, timeline.day_type, lines)
    return [Term(everything, table.astype(timeline.dtype), timeline.row), *varying]


def _weather(
    predictors: Predictors, covariate: int, name: str, period: Period, timeline: Timeline
) -> tuple[Floats, Ints]:
    """Signals (N, S, T) of days that one covariate may repeat, and the rows (B, D) that it does."""
    fitted, days, size = predictors.fitted, timeline.day, len(timeline.row)
    tables = [predictors.signals]
    rows = fitted.analogues(days, None, size, 6, _SAME_CLIMATE)
    if fitted.dated:
        rows = np.where(np.isin(days, fitted.day), fitted.day.searchsorted(days), rows)
    if name == "temperature" and period.history is not None:
        signals, known = predictors.signals_of(covariate, period.history.values)
        chosen = history_rows(period.history, known, days, size)
        rows = np.where(chosen >= 0, chosen + sum(map(len, tables)), rows)
        tables.append(signals)
    if name in period.series:
        signals, known = predictors.signals_of(covariate, period.series[name])
        given = np.arange(len(days)) + sum(map(len, tables))
        rows = np.where(known[LEAD_DAYS:], given, rows)
        tables.append(signals[LEAD_DAYS:])
    return np.concatenate(tables), rows
