"""The Gaussian part of the field model: curves given their levels, and covariate responses.

The variances by class and slot, and the correlation between slots, are estimated here and then
held fixed. They are widened to allow for having been estimated from few transformers.
"""

from dataclasses import dataclass

import numpy as np
from scipy.special import ndtri, stdtrit

from aggbayes.common.arrays import Bools, Floats, ratio
from aggbayes.field.levels import Levels
from aggbayes.field.regression import CurveRegression, slot_regression
from aggbayes.field.variances import class_variances, correlation_root

_BORROWED_DOF = 4.0  # what pooling over slots adds to each slot's variance estimate
# Loads are skewed, so a sample that is low also looks steady, and a plain t interval falls short.
_SKEW_ALLOWANCE = 1.1
_LOADING_EVIDENCE = 6.0  # transformers' worth of belief that a big consumer has its class's shape


@dataclass(frozen=True, eq=False, kw_only=True)
class Rows:
    """Curves to regress on counts. P runs over blocks (day types or covariates), then slots."""

    values: Floats  # (I, P)
    weight: Floats  # (I, P) trust, and zero where nothing was read
    noise: Floats  # (I, P) the variance that comes from having few days
    counts: Floats  # (I, C)
    n_slots: int


@dataclass(frozen=True, eq=False)
class Shapes:
    regressions: tuple[CurveRegression, ...]  # a block each; rows are transformers, then priors
    curves: Floats  # (C, P) at the levels' mode
    variance: Floats  # (C, P) of one consumer's persistent departure in shape
    residual: Floats  # (I, P)
    inverse_sd: Floats  # (I, P) of the residuals, zero where they are no evidence
    dof: float  # left for estimating the variance in a slot
    loading: Floats  # (C, P) the curve of a unit departure in a consumer's level


def fit_shapes(
    rows: Rows, levels: Levels, start: Floats, profile: Floats, signed: Bools, prior_sd: float
) -> Shapes:
    """Regress mean curves on counts, after taking out each transformer's departure in level."""
    counts, mean_of = rows.counts, levels.slot_weight
    common = profile / (profile @ mean_of)
    magnitude = levels.magnitude[:, None]
    prior_mean = levels.by_class[:, None] * common
    prior_sds = prior_sd * magnitude * np.hypot(common, 1)
    excess = levels.observed - counts @ levels.by_class
    curves = start
    for step in range(3):
        scale = np.hypot(
            np.where(signed[:, None], curves, curves.clip(0)), 0.2 * magnitude * common
        )
        class_loading = scale / (scale @ mean_of)[:, None]
        from_counts = (levels.count_covariance @ levels.by_class) @ curves
        covariance = (counts * levels.class_variance) @ class_loading + from_counts
        covariance += levels.noise[:, None] * common
        level_variance = np.maximum(covariance @ mean_of, 1e-100)
        loading = covariance / level_variance[:, None]

        if step == 0:
            variance = 0.1 * scale**2
        sd = np.sqrt(counts @ variance + rows.noise + 1e-100)
        weight = rows.weight / sd**2
        target = rows.values - excess[:, None] * loading
        curves, leverage = slot_regression(target, weight, counts, prior_mean, prior_sds**-2.0)
        # Consumers who are large may also differ in shape: learn by how much.
        surprise = excess / np.sqrt(level_variance)
        evidence = (surprise**2) @ rows.weight
        tilt = surprise @ (rows.weight * (target - counts @ curves) / sd)
        correction = sd * tilt / (evidence + _LOADING_EVIDENCE) / np.sqrt(level_variance)[:, None]
        correction -= (correction @ mean_of)[:, None] * common
        loading = loading + correction
        residual = rows.values - excess[:, None] * loading - counts @ curves
        spent = rows.weight * surprise[:, None] ** 2 / (evidence + _LOADING_EVIDENCE)
        dof = rows.weight * (1 - leverage - spent).clip(0)
        variance = class_variances(rows.weight * residual**2, dof, counts, scale**2, rows.noise)
        if dof.sum(0).max() < 0.5:  # an exact fit says nothing: assume consumers as seen elsewhere
            variance = 0.25 * scale**2

    values = rows.values - levels.observed[:, None] * loading
    prior_loading = np.tile(common, (len(signed), 1))
    regressions, inverse_sd = _regressions(
        rows, variance, residual, dof, values, np.vstack([loading, prior_loading]), prior_sds
    )
    class_loading += ratio((rows.weight * correction).sum(0), rows.weight.sum(0))
    curves = np.hstack([part.mean(levels.by_class) for part in regressions])
    return Shapes(
        regressions, curves, variance, residual, inverse_sd, dof.sum(0).mean(), class_loading
    )


def fit_responses(rows: Rows, scale: Floats) -> tuple[tuple[CurveRegression, ...], Floats]:
    """Regressions of transformers' slopes on counts, and their rough curves (C, P).

    `scale` (C, P) is a response that would move a consumer by its whole load on a typical day.
    """
    variance = 0.1 * scale**2
    for _ in range(3):
        weight = rows.weight / (rows.counts @ variance + rows.noise + 1e-100)
        curves, leverage = slot_regression(rows.values, weight, rows.counts, 0 * scale, scale**-2.0)
        residual, dof = rows.values - rows.counts @ curves, rows.weight * (1 - leverage)
        squares = rows.weight * residual**2
        variance = class_variances(squares, dof, rows.counts, scale**2, rows.noise)
    loading = np.zeros((len(residual) + len(scale), scale.shape[1]))
    return _regressions(rows, variance, residual, dof, rows.values, loading, scale)[0], curves


def _regressions(
    rows: Rows,
    variance: Floats,
    residual: Floats,
    dof: Floats,
    values: Floats,
    loading: Floats,
    prior_sds: Floats,
) -> tuple[tuple[CurveRegression, ...], Floats]:
    """A class's prior enters as one more row: an imaginary transformer with one consumer."""
    sd = np.sqrt(rows.counts @ variance + rows.noise) + 1e-6 * (rows.counts @ prior_sds) + 1e-100
    inverse_sd = np.sqrt(rows.weight) / sd
    standardised = residual * inverse_sd
    widening = _SKEW_ALLOWANCE * stdtrit(dof.sum(0) + _BORROWED_DOF, 0.95) / ndtri(0.95)
    widened = np.vstack([inverse_sd / widening, 1 / prior_sds])
    values = np.vstack([values, np.zeros_like(prior_sds)])
    counts = np.vstack([rows.counts, np.eye(len(prior_sds))])
    regressions = []
    for start in range(0, values.shape[1], rows.n_slots):
        block = slice(start, start + rows.n_slots)
        part = standardised[:, block]
        root = correlation_root(part.T @ part, float(dof[:, block].sum()) / rows.n_slots)
        regressions.append(
            CurveRegression(values[:, block], loading[:, block], widened[:, block], counts, root)
        )
    return tuple(regressions), inverse_sd
