"""The year of a class that the user describes by a dated series of some consumers' loads.

    load_d(t) = n expected_d(t) + growth_d Σ_j remainder_j(t)

The expected load of one consumer is the year's model, fitted to the series' mean. Day d repeats
what that leaves of a day a of the series, so as many consumers as were read keep their real
diversity. Each further one has the part of day a that is common to all, and the own part of
another day near it.
"""

from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np
from scipy import sparse

from aggbayes.common.arrays import Floats, Ints, ratio
from aggbayes.data.loads.summaries import sum_by
from aggbayes.field.year.conditions import make_terms
from aggbayes.field.year.predictors import Predictors, make_predictors
from aggbayes.field.year.remainders import growth
from aggbayes.field.year.shrinkage import Sums, error_covariance, shrink
from aggbayes.fitting.own_class import ClassSeries
from aggbayes.fitting.period import LEAD_DAYS, Period
from aggbayes.fitting.simulator import Simulator
from aggbayes.fitting.timeline import FittedDays
from aggbayes.numerics.covariances import symmetric_root
from aggbayes.numerics.series import Layer, Part

# One series cannot show what consumers have in common. Beyond the season and the weather, a whole
# class seldom departs by more than this share of its load, so any more is one consumer's own.
MOST_COMMON = 0.3
_COMMON_SPIKE = 2  # standard deviations that the common part reaches, if it is a small share
_FEWEST_PAIRS = 30  # of consumers read on one day, from which the series shows that itself
_NEAR = 21  # days of the year, within which a consumer's own days are picked
_SETS, _SUMS = 24, 300  # sets of consumers that draws take, and the fewest days that each has
_DRAWN = 300  # consumers whose days are drawn; the departure of more grows as their root


@dataclass(frozen=True, eq=False, kw_only=True)
class SeriesYear:
    network: Predictors  # whose weather it is simulated in
    predictors: Predictors
    kinds: Ints  # (G,) its own type of day for each of the network's
    mean: Floats  # (G', T) of one consumer
    response: Floats  # (K, T)
    level: float
    error_root: Floats  # (K, K) of the response's error on a day's mean, over the level
    size_sd: float  # of its level, from having only so many consumers
    common: Floats  # (D', T)
    share: float  # of the remainders' variance that is common
    remainder: Floats  # (n, T), in order of consumer
    consumer: Ints  # (n,)
    day: Ints  # (n,) positions among its days

    def over(self, source: Simulator, count: int, period: Period, order: Ints) -> Part:
        timeline, fitted = source.timeline(period), self.predictors.fitted
        names = source.record.summary["covariates"]
        terms = make_terms(self.network, names, period, timeline, (self.predictors, self.kinds))
        layers = [Layer(term.load(count * self.response), term.rows) for term in terms]
        layers[0].table[:] += count * self.mean[self.kinds[timeline.day_type]]
        if period.kind != "mean" and count:
            like = fitted.analogues(timeline.day, self.kinds[timeline.day_type], source.size, 12)
            sums, sets = _departures(self, count), order[:, None] % _SETS
            turn = sets * sums.shape[1] + timeline.picks(sums.shape[1])[order]
            rows = turn * len(fitted.day) + np.take_along_axis(like, timeline.row, 1)
            table = sums.reshape(-1, sums.shape[3])
            change = sum(term.daily_change(self.response.mean(1)) for term in terms)
            layers.append(Layer(table, rows, growth(np.asarray(change), self.level)))
        normals = fitted.rng(13).standard_normal((source.size, 1 + len(self.response)))
        factor = np.ones(timeline.row.shape) + self.size_sd * normals[:, :1]
        for term in terms if len(self.response) else ():
            factor += term.daily_change(normals[:, 1:] @ self.error_root)
        floor = 0.0 if self.mean.min() >= 0 else -np.inf
        return Part(tuple(layers), len(terms), floor, factor.clip(0.05).astype(timeline.dtype))


def fit_series(series: ClassSeries, network: Predictors, seed: int) -> SeriesYear:
    days, position = np.unique(series.day, return_inverse=True)
    readers, day_type = np.bincount(position), np.zeros(len(days), int)
    day_type[position] = series.day_type
    fitted = FittedDays(day=days, day_type=day_type, dated=True, seed=seed)
    predictors = _predictors(fitted, series, network)
    average = sum_by(position, series.loads)[1] / readers[:, None]
    mean = sum_by(day_type, average)[1] / np.bincount(day_type)[:, None]
    level, design, away = (
        float(abs(average).mean()) or 1.0,
        predictors.design,
        average - mean[day_type],
    )
    sums = Sums(
        read=np.ones((1, len(days)), bool),
        cross=np.einsum("dkt,dt->kt", design, away)[None],
        squares=(away**2).sum(0)[None],
        level=np.array([level]),
    )
    found = shrink(design, day_type, sums, predictors.prior_variance, learn=True)
    response, prior = found.coefficients[0].astype(float), found.scale[:, None] * found.variance
    change = np.einsum("dkt,kt->dt", design, response)
    expected = (mean[day_type] + change)[position]
    grown = growth(change.mean(1), level)[position, None] * np.sqrt(1 - found.leverage[0])
    remainder, order = (series.loads - expected) / grown, series.consumer.argsort(kind="stable")
    common, share = _common(remainder, position, level)
    drawn, due = (sum_by(series.consumer, x.mean(1))[1] for x in (series.loads, expected))
    sizes = ratio(drawn, due, 1.0)
    error = error_covariance(design.mean(2), day_type, sums.read, found.noise, prior)[0]
    return SeriesYear(
        network=network,
        predictors=predictors,
        kinds=series.kinds,
        mean=mean,
        response=response,
        level=level,
        error_root=symmetric_root(error),
        size_sd=float(sizes.std() / np.sqrt(max(len(sizes) - 1, 1))),
        common=common,
        share=share,
        remainder=remainder[order],
        consumer=np.unique(series.consumer, return_inverse=True)[1][order],
        day=position[order],
    )


def _predictors(fitted: FittedDays, series: ClassSeries, network: Predictors) -> Predictors:
    """With the series' own temperatures, or else those that the network's fit has of its days."""
    n_slots = series.loads.shape[1]
    if not series.follows_temperature:
        found = make_predictors(fitted, {}, n_slots)
    elif series.temperature is not None:
        found = make_predictors(fitted, {"temperature": series.temperature}, n_slots)
    else:
        _, own, theirs = np.intersect1d(fitted.day, network.fitted.day, return_indices=True)
        air = np.full((np.ptp(fitted.day) + 1 + LEAD_DAYS, n_slots), np.nan)
        air[fitted.day[own] - fitted.day[0] + LEAD_DAYS] = network.signals[theirs, 0]
        found = make_predictors(fitted, {"temperature": air}, n_slots)
        # The network's past means also know the days before each of its own.
        found.signals[own] = network.signals[theirs, : len(found.half_life)]
    return replace(found, has_trend=False)  # its growth is not the network's


def _common(remainder: Floats, day: Ints, level: float) -> tuple[Floats, float]:
    """The part (D', T) of the remainders that consumers have in common, and its share of them."""
    readers, total = np.bincount(day), sum_by(day, remainder)[1]
    variance, pairs = np.mean(remainder**2) + 1e-30, readers @ (readers - 1)
    covariance = (MOST_COMMON * level) ** 2
    if pairs >= 2 * _FEWEST_PAIRS:
        covariance = float(((total**2).sum(0) - (remainder**2).sum(0)).mean() / pairs)
    share, average = float(np.clip(covariance / variance, 0, 1)), total / readers[:, None]
    common = average * np.sqrt(share * variance / (np.mean(average**2) + 1e-30))
    # The more the remainder is each consumer's own, the surer it is that its spikes are too.
    limit = _COMMON_SPIKE * np.sqrt(share * variance) / max(1 - share, 1e-6)
    return common.clip(-limit, limit), share


@lru_cache(64)
def _departures(year: SeriesYear, count: int) -> Floats:
    """(_SETS, V, D', T) V sums of `count` consumers' remainders for each set and each day.

    A set takes the series' consumers in an order of its own, over and over. The first consumers'
    days are the same whatever the count.
    """
    fitted, drawn = year.predictors.fitted, min(count, _DRAWN)
    shape, slot = (_SETS, -(-_SUMS // len(fitted.day))), np.arange(drawn)
    ranks, sums = fitted.rng(14).random((_SETS, year.consumer.max() + 1)), []
    for d, (day, kind) in enumerate(zip(fitted.day, fitted.day_type, strict=True)):
        near = (abs(fitted.apart(day, fitted.day)) <= _NEAR) & (fitted.day_type == kind)
        pool = np.flatnonzero(near[year.day])
        present, first, days = np.unique(year.consumer[pool], return_index=True, return_counts=True)
        today = np.full(ranks.shape[1], -1)
        today[year.consumer[year.day == d]] = np.flatnonzero(year.day[pool] == d)
        who = ranks[:, present].argsort(1)[:, None, slot % len(present)]
        real = (today[present[who]] >= 0) & (slot < min(len(present), _DRAWN // 2))
        chance = np.moveaxis(fitted.rng(15, d).random((drawn, *shape)), 0, 2)
        picks = np.where(real, today[present[who]], first[who] + (chance * days[who]).astype(int))
        further = count - real.sum(2, keepdims=True)
        own = np.sqrt((1 - year.share) * ratio(further, further - count + drawn))
        weights = np.broadcast_to(np.where(real, 1, own), picks.shape)
        parts = weights.ravel(), picks.ravel(), np.arange(0, picks.size + 1, drawn)
        loads = year.remainder[pool]
        total = sparse.csr_array(parts, shape=(picks.size // drawn, len(pool))) @ loads
        usual = own * (~real).sum(2, keepdims=True) * loads.mean(0)
        sums.append(total.reshape(*shape, -1) - usual + further * year.common[d])
    return np.stack(sums, 2, dtype=np.float32)
