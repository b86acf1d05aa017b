"""Step 1 of the paper's algorithm: the best curves and variances for given counts."""

from typing import NamedTuple

import numpy as np
from scipy.optimize import minimize

from aggbayes.common.arrays import Floats, Ints
from aggbayes.paper.model.likelihood import MatrixLikelihood, ScaledLikelihood, Variances
from aggbayes.paper.model.objective import Objective, Point, stacked, unstacked

TOLERANCE = 1e-5  # nats gained in a step; what is left after it is a small part of that
MAX_SCORING_STEPS = 500
MAX_QUASI_NEWTON_STEPS = 5000
_LENGTHS = np.array([0, 1, 1.15, 1.4, 0.85, 0.6, 0.25, 0.05, 0.003, 1e-4])[:, None]


class Peak(NamedTuple):
    point: Point
    value: float
    converged: bool


def refit(
    objective: Objective, counts: Ints, start: Variances, tolerance: float = TOLERANCE
) -> list[Peak]:
    """Maximise for each set of counts (B, I, C), never ending below the start."""
    if objective.persistence:  # whose variances `search.persistent` fits, for one set of counts
        points = [Point(one, objective.conditional(one, start).mean, start) for one in counts]
        return [Peak(point, float(objective.value(point)), True) for point in points]
    if objective.likelihood.form == "scaled":
        return _by_scoring(objective, counts, start, tolerance)
    return [_by_quasi_newton(objective, one, start, tolerance) for one in counts]


def variance_units(objective: Objective, counts: Ints, variances: Variances) -> Floats:
    """For each class, the variance at which it alone would explain the variation: (C,)."""
    level = (counts @ objective.likelihood.class_variances(variances.spread)).mean()
    floor = variances.noise / objective.likelihood.statistics.eigenvalues.mean()
    return (level + floor) / np.maximum(counts.mean(0), 0.5)


def _by_scoring(
    objective: Objective, counts: Ints, start: Variances, tolerance: float
) -> list[Peak]:
    """Generalised least squares for the curves, then a bounded Fisher step for the variances."""
    likelihood = objective.likelihood
    assert isinstance(likelihood, ScaledLikelihood)
    parameters = np.tile(stacked(start), (len(counts), 1))
    lower = np.append(0 * start.spread, objective.least_noise)
    moving, curved = np.arange(len(counts)), (objective.shape != 1).any()
    for _ in range(MAX_SCORING_STEPS):
        now, these = parameters[moving], counts[moving]
        rows = likelihood.rows(these, objective.conditional(these, unstacked(now)).mean)
        slope, information = rows.score(now)
        slope -= objective.rate
        if curved:
            pull = (objective.shape - 1) / np.where(now > 0, now, 1)
            slope += pull
            np.einsum("bii->bi", information)[...] += pull / np.where(now > 0, now, 1)
        step = _bounded_step(slope, information, lower - now)
        # No step, the whole one and ever shorter ones: the best is at worst to stay.
        tried = np.maximum(now[:, None] + _LENGTHS * step[:, None], lower)
        heights = rows.log_density(tried) + objective.gamma_prior(tried)
        parameters[moving] = tried[np.arange(len(moving)), heights.argmax(1)]
        moving = moving[heights.max(1) - heights[:, 0] > tolerance]
        if not len(moving):
            break
    variances = unstacked(parameters)
    coefficients = objective.conditional(counts, variances).mean
    values = objective.value(Point(counts, coefficients, variances))
    return [
        Peak(
            Point(counts[b], coefficients[b], unstacked(parameters[b])), values[b], b not in moving
        )
        for b in range(len(counts))
    ]


def _bounded_step(slope: Floats, information: Floats, least: Floats) -> Floats:
    """Climb each quadratic (B, P), holding a parameter at its bound once the path meets it."""
    identity = np.eye(slope.shape[1])
    scale = np.sqrt(np.einsum("bii->bi", information))
    scale[scale == 0] = 1
    slope, least = slope / scale, least * scale
    information = information / scale[:, None] / scale[..., None] + 1e-10 * identity
    held, step = (least >= 0) & (slope <= 0), np.zeros_like(slope)
    for _ in identity:
        system = np.where(held[..., None], identity, information)
        target = np.linalg.solve(system, np.where(held, least, slope)[..., None])[..., 0]
        crossing = ~held & (target < least)
        if not crossing.any():
            return target / scale
        share = np.divide(least - step, target - step, where=crossing, out=np.ones_like(step))
        first = share.min(1, keepdims=True)
        step += first * (target - step)
        held |= crossing & (share == first)
    return step / scale


def _by_quasi_newton(
    objective: Objective, counts: Ints, start: Variances, tolerance: float
) -> Peak:
    """L-BFGS-B over a diagonal or full Σ_c and the noise, with the curves solved for."""
    likelihood = objective.likelihood
    assert isinstance(likelihood, MatrixLikelihood)
    full, size = likelihood.form == "full", start.spread.shape[1]
    units = variance_units(objective, counts, start)[:, None]
    spread, shape, rate = start.spread, objective.shape[:, None], objective.rate[:, None]
    if full:  # a direction with no variance has no gradient, so each starts with a little
        spread = np.linalg.cholesky(spread @ spread.mT + 1e-3 * units[..., None] * np.eye(size))
        units = np.sqrt(units)[..., None]
    noise_unit = (likelihood.statistics.days.sum() / likelihood.statistics.readings.sum()) ** 0.5

    def point_at(x: Floats) -> Point:
        noise = start.noise * np.exp(x[-1] * noise_unit)
        variances = Variances(x[:-1].reshape(spread.shape) * units, noise)
        return Point(counts, objective.conditional(counts, variances).mean, variances)

    base = Point(counts, objective.conditional(counts, start).mean, start)
    height = float(objective.value(base))

    def loss(x: Floats) -> tuple[float, Floats]:
        point = point_at(x)
        (at, noise), (by_spread, by_noise) = point.variances, likelihood.gradient(*point)
        if full:
            by_spread = by_spread - size * rate[:-1, None] * at
        else:
            by_spread = by_spread + (shape[:-1] - 1) / np.where(at > 0, at, 1) - rate[:-1]
        by_log_noise = (by_noise - rate[-1]) * noise + shape[-1] - 1
        slope = np.append(by_spread * units, by_log_noise * noise_unit)
        return height - float(objective.value(point)), -slope

    least = np.where(shape[:-1] > 1, 1e-9, 0).repeat(spread[0].size)
    bounds = [(None if full else low, None) for low in least]
    log_floor = min(float(np.log(objective.least_noise / start.noise)), 0.0)
    result = minimize(
        loss,
        np.append(spread / units, 0),
        jac=True,
        method="L-BFGS-B",
        bounds=[*bounds, (log_floor / noise_unit, 30 / noise_unit)],
        options={"maxiter": MAX_QUASI_NEWTON_STEPS, "ftol": tolerance / 1e4, "maxcor": 30},
    )
    if result.fun >= 0:
        return Peak(base, height, result.status != 1)
    return Peak(point_at(result.x), height - result.fun, result.status != 1)
