"""What the loads of one simulator share through the year, and how each is made from the fit."""

from collections.abc import Callable, Sequence
from functools import cached_property

import numpy as np

from aggbayes.common.arrays import Floats, Ints, ratio
from aggbayes.field.saved import MeteredDays
from aggbayes.field.year.borrowing import Borrowed
from aggbayes.field.year.conditions import Term, make_terms
from aggbayes.field.year.loads import FieldLoad
from aggbayes.field.year.months import BilledMonths
from aggbayes.field.year.noise import UnmeteredNoise
from aggbayes.field.year.predictors import Predictors
from aggbayes.field.year.saved import ClassYear, KeptRemainders, OwnYears
from aggbayes.field.year.shrinkage import error_covariance
from aggbayes.fitting.period import Period
from aggbayes.fitting.record import Record
from aggbayes.fitting.simulator import Customers, Simulator
from aggbayes.numerics.covariances import symmetric_root
from aggbayes.numerics.series import Layer

# Standard deviations of a load's level beyond the days fitted, as shares of it. They were chosen
# on the US zones, New Zealand and Iowa, and the last on the data of benchmarks/season_peaks.py.
DRIFT = 0.05  # after a year; half of its variance is common to all transformers
UNSEEN_SEASON = 0.2  # two months on, if the fit was too short to have a time of year
_LIKE_SEASON = 0.75  # the share of that for days like those fitted
_REAL_PERSISTENCE = 0.6  # the correlation of successive days' shared departures on real networks
_AT_ONCE = 2000  # transformers


def predictors_of(record: Record) -> Predictors:
    arrays = {str(name): part.values for name, part in record.variation.variables.items()}
    return Predictors.from_saved(arrays, record.days)


class Year:
    """What the loads of one simulator share."""

    def __init__(self, source: Simulator) -> None:
        self.source, self.fitted, saved = source, source.record.days, source.record.variation
        self.classes, self.own = ClassYear.read(saved), OwnYears.read(saved)
        self.kept, self.mean_days = KeptRemainders.read(saved), MeteredDays.read(saved).load
        self.predictors = predictors_of(source.record)
        self.response = self.classes.response.astype(float)
        n_classes, n_predictors, _ = self.response.shape
        self.type_share = np.bincount(self.fitted.day_type) / len(self.fitted.day)
        self._drift = source.normals()
        self.choice = self.fitted.rng(8).permuted(np.tile(np.arange(source.size), (2, 1)), axis=1)
        normals = source.normals(n_classes + 3, n_predictors)
        self.own_normals = normals[:, 0], normals[:, 1]
        self.network_error = normals[:, 2] @ symmetric_root(self.classes.covariance)
        self.own_sd = np.sqrt(self.own.response_variance)
        self.class_error = (
            symmetric_root(self.classes.between_classes) @ normals[:, 3:] * self.own_sd
        )
        self._terms: dict[Period, list[Term]] = {}
        self._by_class, self._by_draw = dict[Period, list[Floats]](), dict[Period, list[Floats]]()
        self._own_drift, self._noise_normals = source.normals(2).T
        self.borrowed, self.noise = Borrowed(self.kept), UnmeteredNoise.find(saved)
        self.billed_months = BilledMonths.find(saved)

    def terms(self, period: Period) -> list[Term]:
        if period not in self._terms:
            covariates, timeline = (
                self.source.record.summary["covariates"],
                self.source.timeline(period),
            )
            self._terms[period] = make_terms(self.predictors, covariates, period, timeline)
        return self._terms[period]

    def responses(self, period: Period, exposure: Floats, own: Floats) -> list[Layer]:
        """A load's response to each term, from its classes' (C,) and its `own` (K, T)."""
        terms = self.terms(period)
        if own.any():
            whole = np.tensordot(exposure, self.response, 1) + own
            return [Layer(term.load(whole), term.rows) for term in terms]
        if period not in self._by_class:  # which spares a fleet most of the work
            self._by_class[period] = [np.array(list(map(t.load, self.response))) for t in terms]
        tables = (np.tensordot(exposure.astype(t.dtype), t, 1) for t in self._by_class[period])
        return [Layer(table, term.rows) for table, term in zip(tables, terms, strict=True)]

    def daily_error(self, period: Period, error: Floats) -> Floats:
        """(B, D) the change in each day's mean from errors (B, K) in the response."""
        first, *others = self.terms(period)
        if period not in self._by_draw:
            self._by_draw[period] = [term.daily[term.rows].swapaxes(1, 2).copy() for term in others]
        total = first.daily_change(error)
        for term, daily in zip(others, self._by_draw[period], strict=True):
            total += (error[:, None, term.predictors].astype(daily.dtype) @ daily)[:, 0]
        return total

    def drift(self, period: Period, order: Ints, concentration: float, *, shared: bool) -> Floats:
        """(B, D) a level's relative change beyond the days fitted, and any `shared` one."""
        timeline = self.source.timeline(period)
        half = DRIFT**2 / 2 * timeline.years_away
        season = (self.unseen_season(period) * timeline.season_away) ** 2
        sd = np.sqrt([shared * (half + season), concentration * half], dtype=timeline.dtype)
        return np.column_stack([self._drift, self._own_drift[order]]).astype(timeline.dtype) @ sd

    def unseen_season(self, period: Period) -> float:
        """The standard deviation of a change of season that the predictors cannot follow.

        Days like those fitted get it only as far as the network's days come in spells.
        """
        if self.predictors.harmonics:
            return 0.0
        return UNSEEN_SEASON * (_LIKE_SEASON * self._persistence if period.kind == "run" else 1)

    @cached_property
    def _persistence(self) -> float:
        """The correlation between one day's shared departure and the next's, over a real one."""
        days = self.classes.shared.mean(2) + self.daily_design @ self.response.mean(2).T
        days = days @ self.own.network_exposure
        lagged, squares = np.atleast_1d(days[1:] @ days[:-1], days @ days)
        return float(ratio(lagged, _REAL_PERSISTENCE * squares).clip(0, 1)[0])

    def level(self, mean_days: Floats) -> Floats:
        """The mean magnitude of loads (..., G, T) over the days fitted."""
        return abs(mean_days).mean(-1) @ self.type_share

    def metered(
        self,
        positions: Ints,
        kept: Floats,
        mean_days: Floats,
        split: Callable[[], Floats],
        order: Ints,
    ) -> FieldLoad:
        """The sum of metered transformers, with a share `kept` (n, C) of their consumers."""
        exposure = self.own.exposure[positions]
        by_class = abs(exposure) * self.class_levels
        left = ratio((kept * by_class).sum(1), by_class.sum(1), 1.0)
        levels = left * self.level(self.mean_days[positions])
        steps = left * self.own.response_step[positions]
        response = np.zeros(self.response.shape[1:])
        covariance = np.zeros((len(response),) * 2)
        for start in range(0, len(positions) * bool(len(response)), _AT_ONCE):
            some = slice(start, start + _AT_ONCE)
            response += np.einsum("n,nkt->kt", steps[some], self.own.response[positions[some]])
            covariance += np.einsum("n,nkl->kl", levels[some] ** 2, self._error(positions[some]))
        sd, rows = (
            np.sqrt(left)[:, None] * self.own.remainder_sd[positions],
            self.kept.row[positions],
        )
        own = None
        if (rows >= 0).all():
            steps = sd * self.kept.step[rows, None]
            own = np.einsum("nt,ndt->dt", steps, self.kept.values[rows])
        exports = self.source.record.recorded.exports[positions].any()
        return FieldLoad(
            year=self,
            order=order,
            mean_days=mean_days,
            size=np.ones(len(mean_days)),
            exposure=(kept * exposure).sum(0),
            own_response=response,
            error=self.own_normals[0][order] @ symmetric_root(covariance),
            sd=np.sqrt((sd**2).sum(0)),
            remainder=own,
            remainder_days=0 if own is None else self.kept.days[rows].mean(),
            concentration=concentration(levels),
            floor=-np.inf if exports else 0.0,
            stream=0,
            split=split,
        )

    def unmetered(
        self,
        pool: Sequence[Customers],
        mean_days: Floats,
        floor: float,
        split: Callable[[], Floats],
        order: Ints,
    ) -> FieldLoad:
        """The sum of unmetered transformers."""
        exposures = np.array([customers.exposure for customers in pool])
        sizes, exposure = abs(exposures), exposures.sum(0)
        levels = sizes @ self.class_levels
        unknown, months, crowded = levels.copy(), None, concentration(levels)
        if self.billed_months and (billed := [c.months is not None for c in pool]).count(True):
            factors = [np.ones(12) if own.months is None else own.months for own in pool]
            months = ratio(levels @ np.array(factors), levels.sum(keepdims=True), 1.0)
            unknown[billed] *= self.billed_months.unexplained
        noise_factor, skew = None, 0.0
        if self.noise is None:  # a fit of format 3 or earlier
            variance = (
                sizes @ self.own.remainder_variance + (sizes @ self.own.remainder_place_sd) ** 2
            )
        else:
            variance, total = (
                self.noise.variances(self.own, pool, self.class_sizes),
                levels.sum(keepdims=True),
            )
            spread = self.noise.spread(total.item() * crowded) * np.sqrt(crowded)
            noise_factor = np.exp(spread * self._noise_normals[order])
            skew = (
                self.noise.extended(total)
                * ratio(np.sqrt(variance.sum(0)).mean(keepdims=True), total)
            ).item()
        own = np.linalg.norm(unknown) * self.own_sd * self.own_normals[1][order]
        return FieldLoad(
            year=self,
            order=order,
            mean_days=mean_days,
            size=self.size(mean_days),
            exposure=exposure,
            own_response=np.zeros(self.response.shape[1:]),
            error=exposure @ self.class_error + own,
            sd=np.sqrt(variance.sum(0)),
            noise_factor=noise_factor,
            skew=skew,
            months=months,
            concentration=crowded,
            floor=floor,
            stream=1,
            split=split,
        )

    def average(self, position: int) -> FieldLoad:
        """The average consumer of one class, which has no departures of its own."""
        curves = self.source.curves[:, :, position]
        return FieldLoad(
            year=self,
            order=np.arange(len(curves)),
            mean_days=curves,
            size=self.size(curves),
            exposure=np.eye(len(self.response))[position],
            own_response=np.zeros(self.response.shape[1:]),
            error=self.class_error[:, position],
            sd=np.zeros(curves.shape[2]),
            concentration=0.0,
            floor=0.0 if curves.min() >= 0 else -np.inf,
            stream=1,
            split=lambda: curves[:, :, None],
        )

    def size(self, mean_days: Floats) -> Floats:
        """(B,) each draw's load over the mean one. Its response and its noise grow with it."""
        levels = self.level(mean_days)
        size = ratio(levels, levels.mean(keepdims=True), 1.0).clip(0.1)
        return size / size.mean()

    @cached_property
    def class_levels(self) -> Floats:
        return self.class_sizes.mean(1)

    @cached_property
    def class_sizes(self) -> Floats:
        """(C, T) the magnitude of the class curves, over all the days fitted."""
        return np.tensordot(self.type_share, abs(self.source.curves.mean(0)), 1)

    @cached_property
    def daily_design(self) -> Floats:
        return self.predictors.design.mean(2)

    def _error(self, positions: Ints) -> Floats:
        """(n, K, K) the covariance of the error in some transformers' own responses."""
        read, noise = self.own.days_read[positions], self.own.response_noise[positions]
        prior = np.outer(self.own.response_scale[positions], self.own_sd**2)
        return error_covariance(self.daily_design, self.fitted.day_type, read, noise, prior)


def concentration(levels: Floats) -> float:
    """The sum of some loads' squared shares: one over their effective number."""
    return float(ratio((levels**2).sum(keepdims=True), levels.sum(keepdims=True) ** 2, 1.0)[0])
