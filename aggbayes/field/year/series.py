"""The field model's simulator of load series. Every peak, profile and export is read from it.

    load_d(t) = (mean day + predictors_d(t) · response(t) + shared_a(t) + growth_d remainder_a(t))
                × (1 + error of the response + drift)

Day d repeats the shared departure and the remainder of a fitted day a, its analogue. Every
transformer has the same analogue in a draw, so their sums have the diversity of real ones.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from aggbayes.common.arrays import Floats, Ints, ratio
from aggbayes.field.saved import MeteredDays
from aggbayes.field.year.conditions import Term, make_terms
from aggbayes.field.year.predictors import Predictors
from aggbayes.field.year.remainders import growth
from aggbayes.field.year.saved import ClassYear, KeptRemainders, OwnYears
from aggbayes.field.year.shrinkage import error_covariance
from aggbayes.fitting.period import Period
from aggbayes.fitting.record import Record
from aggbayes.fitting.simulator import Simulator
from aggbayes.numerics.covariances import symmetric_root
from aggbayes.numerics.series import Layer, Part

# Standard deviations of a load's level beyond the days fitted, as shares of it. They were chosen
# on the US zones, New Zealand and Iowa, and the last on the data of benchmarks/season_peaks.py.
DRIFT = 0.05  # after a year; half of its variance is common to all transformers
UNSEEN_SEASON = 0.2  # two months on, if the fit was too short to have a time of year
_LIKE_SEASON = 0.75  # the share of that for days like those fitted
_REAL_PERSISTENCE = 0.6  # the correlation of successive days' shared departures on real networks
_BORROWED_DAYS = 14  # a load with so many days of its own borrows remainders in half the draws
_POOL_DAYS, _POOL_SIZE = 3000, (8, 64)  # days to borrow, from between so many transformers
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
        self.drift = source.normals()
        self.choice = self.fitted.rng(8).permuted(np.tile(np.arange(source.size), (2, 1)), axis=1)
        normals = source.normals(n_classes + 3, n_predictors)
        self.own_normals = normals[:, 0], normals[:, 1]
        self.network_error = normals[:, 2] @ symmetric_root(self.classes.covariance)
        self.own_sd = np.sqrt(self.own.response_variance)
        self.class_error = (
            symmetric_root(self.classes.between_classes) @ normals[:, 3:] * self.own_sd
        )
        self._terms: dict[Period, list[Term]] = {}
        self._sums: dict[int, Floats] = {}

    def terms(self, period: Period) -> list[Term]:
        if period not in self._terms:
            covariates, timeline = (
                self.source.record.summary["covariates"],
                self.source.timeline(period),
            )
            self._terms[period] = make_terms(self.predictors, covariates, period, timeline)
        return self._terms[period]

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
        days = self.classes.shared.mean(2) + self._daily_design @ self.response.mean(2).T
        days = days @ self.own.network_exposure
        lagged, squares = np.atleast_1d(days[1:] @ days[:-1], days @ days)
        return float(ratio(lagged, _REAL_PERSISTENCE * squares).clip(0, 1)[0])

    def level(self, mean_days: Floats) -> Floats:
        """The mean magnitude of loads (..., G, T) over the days fitted."""
        return abs(mean_days).mean(-1) @ self.type_share

    def metered(
        self, positions: Ints, kept: Floats, mean_days: Floats, split: Callable[[], Floats]
    ) -> "FieldLoad":
        """The sum of metered transformers, with a share `kept` (n, C) of their consumers."""
        exposure = self.own.exposure[positions]
        by_class = abs(exposure) * self._class_levels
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
            mean_days=mean_days,
            size=np.ones(len(mean_days)),
            exposure=(kept * exposure).sum(0),
            own_response=response,
            error=self.own_normals[0] @ symmetric_root(covariance),
            sd=np.sqrt((sd**2).sum(0)),
            remainder=own,
            remainder_days=0 if own is None else self.kept.days[rows].mean(),
            concentration=_concentration(levels),
            floor=-np.inf if exports else 0.0,
            stream=0,
            split=split,
        )

    def unmetered(
        self, exposures: Floats, mean_days: Floats, floor: float, split: Callable[[], Floats]
    ) -> "FieldLoad":
        """The sum of unmetered transformers with exposures (n, C)."""
        sizes, exposure = abs(exposures), exposures.sum(0)
        levels = sizes @ self._class_levels
        variance = sizes @ self.own.remainder_variance + (sizes @ self.own.remainder_place_sd) ** 2
        own = np.linalg.norm(levels) * self.own_sd * self.own_normals[1]
        return FieldLoad(
            year=self,
            mean_days=mean_days,
            size=self.size(mean_days),
            exposure=exposure,
            own_response=np.zeros(self.response.shape[1:]),
            error=exposure @ self.class_error + own,
            sd=np.sqrt(variance.sum(0)),
            concentration=_concentration(levels),
            floor=floor,
            stream=1,
            split=split,
        )

    def average(self, position: int) -> "FieldLoad":
        """The average consumer of one class, which has no departures of its own."""
        curves = self.source.curves[:, :, position]
        return FieldLoad(
            year=self,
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
    def _class_levels(self) -> Floats:
        return self.level(self.source.curves.mean(0).swapaxes(0, 1))

    @cached_property
    def _daily_design(self) -> Floats:
        return self.predictors.design.mean(2)

    def _error(self, positions: Ints) -> Floats:
        """(n, K, K) the covariance of the error in some transformers' own responses."""
        read, noise = self.own.days_read[positions], self.own.response_noise[positions]
        prior = np.outer(self.own.response_scale[positions], self.own_sd**2)
        return error_covariance(self._daily_design, self.fitted.day_type, read, noise, prior)

    def borrowed(self, concentration: float) -> Floats:
        """(P, D', T) standardised remainders, for a load with too few days of its own.

        A sum of transformers is smoother than one, so it borrows sums of about as many.
        """
        pool = self._pool
        size = int(np.clip(np.rint(1 / max(concentration, 1e-9)), 1, -(-len(pool) // 2)))
        if size not in self._sums:
            total = np.sum([np.roll(pool, k, 0) for k in range(size)], 0)
            self._sums[size] = total / np.sqrt(size, dtype=pool.dtype)
        return self._sums[size]

    @cached_property
    def _pool(self) -> Floats:
        """The remainders of some well-read transformers."""
        days = self.kept.days
        rows = np.flatnonzero(days >= np.median(days))
        wanted = np.clip(_POOL_DAYS // len(self.fitted.day), *_POOL_SIZE)
        rows = rows[:: -(-len(rows) // wanted)]
        pool = self.kept.values[rows] * self.kept.step[rows, None, None]
        return pool.astype(np.float32)


@dataclass(frozen=True, eq=False, kw_only=True)
class FieldLoad:
    """The load of one transformer, of several together, or of one class on them."""

    year: Year
    mean_days: Floats  # (B, G, T)
    size: Floats  # (B,) from `Year.size`, or ones where a meter has shown it
    exposure: Floats  # (C,) that the classes' responses and shared days act on
    own_response: Floats  # (K, T)
    error: Floats  # (B, K) of its response on a day's mean, besides the whole network's
    sd: Floats  # (T,) of its remainder
    remainder: Floats | None = None  # (D', T) on the days fitted, if that was kept
    remainder_days: float = 0  # those of them that it was read on
    division: Floats | None = None  # (K, T) a class's weights on K independent remainders
    concentration: float  # the sum of its transformers' squared shares of it
    floor: float
    stream: int  # the loads of different streams borrow from different transformers
    split: Callable[[], Floats]  # its mean days by class, (B, G, K, T)

    def over(self, period: Period) -> Part:
        year, mean = self.year, self.mean_days.mean(0)
        timeline, terms = year.source.timeline(period), year.terms(period)
        level, dtype = float(year.level(mean)) or 1.0, timeline.dtype
        response = np.einsum("c,ckt->kt", self.exposure, year.response) + self.own_response
        layers = [Layer(term.load(response), term.rows) for term in terms]
        layers[0].table[:] += mean[timeline.day_type]
        layers.append(timeline.by_draw(self.mean_days / self.size[:, None, None] - mean))
        if timeline.analogue is not None:
            new = year.classes.new_day if timeline.tail is not None else np.ones((1, 1))
            shared = np.einsum("dc,dct->dt", new * self.exposure, year.classes.shared)
            layers.append(Layer(shared.astype(dtype), timeline.analogue, timeline.tail))
            if self.sd.any():
                change = sum(term.daily_change(response.mean(1)) for term in terms)
                grown = growth(np.asarray(change), level)
                grown = grown if timeline.tail is None else grown * timeline.tail
                table, first = self._remainders(replay=timeline.tail is None)
                layers.append(
                    Layer(table.astype(dtype, copy=False), timeline.analogue + first, grown)
                )
                if self.division is not None:
                    table, first = self._division_error(self.division)
                    layers.append(Layer(table.astype(dtype), timeline.analogue + first, grown))

        # On a replayed day, the network's response and its shared day add up to what was read.
        error = self.error / level + year.network_error * (period.kind != "replay")
        variance = DRIFT**2 * (1 + self.concentration) / 2 * timeline.years_away
        variance += (year.unseen_season(period) * timeline.season_away) ** 2
        factor = 1 + np.outer(year.drift.astype(dtype), np.sqrt(variance, dtype=dtype))
        for term in terms if len(response) else ():
            factor += term.daily_change(error)
        factor = factor.clip(0.05) * self.size.astype(dtype)[:, None]
        return Part(tuple(layers), expected=len(terms), floor=self.floor, factor=factor)

    def _remainders(self, *, replay: bool) -> tuple[Floats, Ints]:
        """A table of days, and the row (B, 1) at which each draw's transformer starts in it."""
        borrowed = self.year.borrowed(self.concentration)
        choice = self.year.choice[self.stream, :, None]
        table, source = borrowed * self.sd.astype(borrowed.dtype), choice % len(borrowed)
        if self.remainder is not None:
            share = 1 if replay else self.remainder_days / (self.remainder_days + _BORROWED_DAYS)
            table = np.concatenate([table, self.remainder[None]], dtype=borrowed.dtype)
            source = np.where(choice < share * len(choice), len(borrowed), source)
        return table.reshape(-1, table.shape[2]), source * table.shape[1]

    def _division_error(self, weights: Floats) -> tuple[Floats, Ints]:
        """As `_remainders`, for how far a class's remainder is from its share of the whole one."""
        borrowed, choice = self.year.borrowed(1), self.year.choice[1 - self.stream, :, None]
        table = sum(weight * np.roll(borrowed, k, 0) for k, weight in enumerate(weights))
        n, days, slots = borrowed.shape
        return np.reshape(table, (-1, slots)), choice % n * days

    def by_class(self) -> Sequence["FieldLoad"]:
        """Each class has its own response. What is the transformers' own is shared out by load.

        The classes' remainders are independent, with variances in proportion to their loads. Given
        their sum, class c departs from its share s_c by sd Σ_k (δ_ck - s_c) √s_k z_k.
        """
        split, year = np.moveaxis(self.split(), 2, 0), self.year
        sizes = year.type_share @ abs(split.mean(1))
        sizes[len(self.exposure) :] = 0  # the base load is the same every day
        shares = ratio(sizes, sizes.sum(0))
        divisions = (np.eye(len(split))[..., None] - shares[:, None]) * np.sqrt(shares) * self.sd
        exposures = np.eye(len(split), len(self.exposure)) * self.exposure
        return [
            replace(
                self,
                mean_days=mean_days,
                size=year.size(mean_days),
                exposure=exposure,
                own_response=share * self.own_response,
                error=exposure @ year.class_error,
                sd=share * self.sd,
                remainder=None if self.remainder is None else share * self.remainder,
                division=division,
                floor=0.0 if mean_days.min() >= 0 else -np.inf,
            )
            for mean_days, exposure, share, division in zip(
                split, exposures, shares, divisions, strict=True
            )
        ]


def _concentration(levels: Floats) -> float:
    return float(ratio((levels**2).sum(keepdims=True), levels.sum(keepdims=True) ** 2, 1.0)[0])
