"""Splitting the day effects and each transformer's noise into a response and a remainder.

    effect_cd(t) = predictors_d(t) · response_c(t) + shared_cd(t)
    noise_id(t)  = predictors_d(t) · own_i(t)      + growth_id sd_i(t) remainder_id(t)

A transformer's whole response is `X_i response + own_i`, so shrinking `own` to zero shrinks it
towards that of its classes. The shared parts and the remainders of the days fitted are kept, and
`series` repeats them on days like them.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from aggbayes.common.arrays import Bools, Floats, Ints, ratio
from aggbayes.field.shapes.pilot import MeanDays
from aggbayes.field.shapes.variances import ALIKE
from aggbayes.field.year.days import Days
from aggbayes.field.year.predictors import Predictors
from aggbayes.field.year.remainders import Magnitude, Remainders, keep_remainders, packed
from aggbayes.field.year.saved import ClassYear, OwnYears
from aggbayes.field.year.shrinkage import Shrunk, Sums, error_covariance, shrink

OWN_SHARE = 0.5  # the prior's guess at a transformer's own response, as a share of a class's
_SD_EVIDENCE = 3.0  # days' worth of belief that a transformer is as noisy as its consumers imply
_AT_ONCE = 500  # transformers


@dataclass(frozen=True, eq=False, kw_only=True)
class FittedYear:
    predictors: Predictors
    classes: ClassYear
    exposure: Floats  # (I, C) that the classes' terms act on
    read: Bools  # (I, D)
    own: Shrunk
    mean_shift: Floats  # (I, G, T) from its own response, where it missed days of the network
    sd: Floats  # (I, T)
    variance: Floats  # (C, T) of the remainder, for each consumer of an unmetered transformer
    place_sd: Floats  # (C, T) likewise, of the part that its consumers share
    remainders: Remainders

    def saved(self) -> dict[str, Any]:
        """Variables for the saved fit."""
        own, step = packed(self.own.coefficients)
        transformers = OwnYears(
            exposure=self.exposure,
            network_exposure=self.exposure.sum(0),
            days_read=self.read,
            response=own,
            response_step=step,
            response_variance=self.own.variance * np.median(self.own.scale),
            response_scale=self.own.scale / np.median(self.own.scale),
            response_noise=self.own.noise,
            remainder_sd=self.sd.astype(np.float32),
            remainder_variance=self.variance,
            remainder_place_sd=self.place_sd,
        )
        classes = replace(self.classes, shared=self.classes.shared.astype(np.float32))
        parts = self.predictors, classes, self.remainders.kept(len(own)), transformers
        return {name: array for part in parts for name, array in part.saved().items()}


def fit_year(
    predictors: Predictors, days: Days, means: MeanDays, slot: Ints, scale: Floats, n_slots: int
) -> FittedYear:
    """`slot` (I, G, T) is that of `covering_slot`, and `scale` (C,) each class's mean load.

    `n_slots` are those of the saved fit.
    """
    design, day_type = predictors.design, predictors.fitted.day_type
    classes = fit_classes(predictors, days.effects, days.exposure, scale)
    level = abs(means.values) @ means.slot_weight
    level = np.maximum(level, 1e-3 * level.mean())
    slot = np.where((slot >= 0).any(1), slot.max(1), np.arange(slot.shape[2]))
    sums = _own_sums(design, day_type, days, slot, level)
    own = shrink(design, day_type, sums, OWN_SHARE**2 * predictors.prior_variance, learn=True)
    mean_shift = np.zeros(days.mean.shape, np.float32)
    for rows, usual in _usual_predictors(design, day_type, days.read):
        mean_shift[rows] = -np.einsum("ngkt,nkt->ngt", usual, own.coefficients[rows])

    # The model's variances are of the whole noise, part of which is now the own responses.
    left = np.median(ratio(own.squares.sum(1), sums.squares.sum(1) * (1 - own.leverage), 1.0))
    variance = min(float(left), 1) * np.tensordot(
        days.variance, np.bincount(day_type) / len(design), (1, 0)
    )
    free = np.take_along_axis((days.readings - 1).clip(0).sum(1), slot, 1)
    implied = days.own_variance[:, None] * (days.sources @ variance)
    squares = own.squares / (1 - own.leverage[:, None])
    sd = np.sqrt((squares + _SD_EVIDENCE * implied) / (free + _SD_EVIDENCE))

    def remainder(row: int, noise: Floats) -> Floats:
        """(D, T) from one transformer's noise."""
        left = noise[:, slot[row]] - mean_shift[row, day_type]
        left -= np.einsum("dkt,kt->dt", design, own.coefficients[row])
        response = np.tensordot(days.exposure[row], classes.response, 1) + own.coefficients[row]
        change, mean = daily @ response.mean(1), means.values[row] @ means.slot_weight
        grown = Magnitude.of(level[row], mean, change, sd[row]).growth(change)
        return ratio(left, grown[:, None] * sd[row] * np.sqrt(1 - own.leverage[row]))

    daily = design.mean(2)
    return FittedYear(
        predictors=predictors,
        classes=classes,
        exposure=days.exposure,
        read=days.read,
        own=own,
        mean_shift=mean_shift,
        sd=sd,
        variance=variance[:-1],
        place_sd=np.sqrt(variance[-1] / ALIKE) * scale[:, None],
        remainders=keep_remainders(days.sample, day_type, remainder, n_slots),
    )


def fit_classes(
    predictors: Predictors, effects: Floats, exposure: Floats, scale: Floats
) -> ClassYear:
    """Regress the day effects (D, C, T), which act on exposures (I, C), on the predictors."""
    design, day_type = predictors.design, predictors.fitted.day_type
    read = np.tile(
        effects.any((1, 2)), (len(scale), 1)
    )  # days that the sample lacks have no effect
    cross = np.einsum("dkt,dct->ckt", design, effects)
    sums = Sums(read=read, cross=cross, squares=(effects**2).sum(0), level=scale)
    found = shrink(design, day_type, sums, predictors.prior_variance, learn=True)
    prior, load = np.outer(found.scale, found.variance), abs(exposure).sum(0) * scale
    error = error_covariance(design.mean(2), day_type, read, found.noise, prior)
    # Classes are told apart by comparing transformers, each of which has a response of its own.
    mixes = ratio(exposure, (abs(exposure) @ scale)[:, None])
    # A new day lies further from the mean of n days than they do themselves.
    n = np.bincount(day_type)[day_type, None]
    return ClassYear(
        response=found.coefficients,
        covariance=np.tensordot(load / load.sum(), error, 1),
        between_classes=np.linalg.inv(mixes.T @ mixes + np.diag((OWN_SHARE / scale) ** 2)),
        shared=effects - np.einsum("dkt,ckt->dct", design, found.coefficients),
        new_day=np.sqrt((n + 1) / np.maximum(n - 1, 1) / (1 - found.leverage)),
    )


def _own_sums(design: Floats, day_type: Ints, days: Days, slot: Ints, level: Floats) -> Sums:
    """About each transformer's own means. A coarse reading stands for the slots that it covers."""
    cross, counts = days.cross.copy(), days.readings.max(2)
    for rows, usual in _usual_predictors(design, day_type, days.read):
        cross[rows] -= np.einsum("ngkt,ngt->nkt", usual, counts[rows, :, None] * days.shift[rows])
    return Sums(
        read=days.read,
        cross=np.take_along_axis(cross, slot[:, None], 2),
        squares=np.take_along_axis(days.squares, slot, 1),
        level=level,
    )


def _usual_predictors(design: Floats, day_type: Ints, read: Bools) -> Iterator[tuple[Ints, Floats]]:
    """Transformers that missed some days, and the design's means (n, G, K, T) over their days."""
    partial = np.flatnonzero(~read.all(1) & bool(design.size))
    kinds = day_type == np.arange(day_type.max() + 1)[:, None]
    for start in range(0, len(partial), _AT_ONCE):
        rows = partial[start : start + _AT_ONCE]
        days = read[rows, None] & kinds
        yield rows, np.tensordot(ratio(days, days.sum(2, keepdims=True)), design, 1)
