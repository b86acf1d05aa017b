"""The mode of a density of a few dozen parameters, and draws from around it."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
from scipy import optimize

from aggbayes.common.arrays import Floats

LogDensity = Callable[[Floats], Floats]  # (B, d) -> (B,)
_ATTEMPTS = 6
_NUDGE = 1e-5
_TAILS = 7  # degrees of freedom of the proposal


@dataclass(frozen=True, eq=False)
class Mode:
    point: Floats  # (d,)
    covariance: Floats  # (d, d) inverse curvature
    converged: bool


def find_mode(log_density: LogDensity, starts: Sequence[Floats]) -> Mode:
    """Climb from each start and keep the highest. Derivatives are batched finite differences."""
    modes = [_climb(log_density, start) for start in starts]
    return modes[int(log_density(np.array([mode.point for mode in modes])).argmax())]


def _climb(log_density: LogDensity, point: Floats) -> Mode:
    """L-BFGS in coordinates scaled by the curvature, which is renewed until nothing is left.

    With many transformers the curvatures span six orders, and unscaled L-BFGS stalls.
    """

    def loss(step: Floats, origin: Floats, axes: Floats) -> tuple[float, Floats]:
        here = origin + axes @ step
        values = log_density(np.vstack([here, here + _NUDGE * axes.T]))
        return -values[0], (values[0] - values[1:]) / _NUDGE

    zero = np.zeros(len(point))
    for attempt in range(_ATTEMPTS + 1):
        values, vectors = np.linalg.eigh(-_hessian(log_density, point))
        # No prior is wider than this floor allows, so it only repairs a flat or saddle direction.
        axes = vectors / np.sqrt(np.maximum(abs(values), 0.02))
        still_to_gain = (loss(zero, point, axes)[1] ** 2).sum() / 2
        if still_to_gain < 1e-3 or attempt == _ATTEMPTS:
            break
        cautious = vectors / np.sqrt(np.maximum(abs(values), 1))
        settings = {"ftol": 0, "gtol": 5e-3, "maxiter": 25}
        run = optimize.minimize(
            loss, zero, (point, cautious), jac=True, method="L-BFGS-B", options=settings
        )
        point = point + cautious @ run.x
    return Mode(point, axes @ axes.T, bool(still_to_gain < 0.1))


def _hessian(log_density: LogDensity, point: Floats, step: float = 3e-4) -> Floats:
    moves = step * np.eye(len(point))
    rows, columns = np.triu_indices(len(point))
    values = log_density(point + np.vstack([0 * point, moves, moves[rows] + moves[columns]]))
    centre, single, double = values[0], values[1 : len(point) + 1], values[len(point) + 1 :]
    hessian = np.zeros_like(moves)
    hessian[rows, columns] = (double - single[rows] - single[columns] + centre) / step**2
    return hessian + np.triu(hessian, 1).T


def normal_draws(mode: Mode, size: int, rng: np.random.Generator) -> Floats:
    return rng.multivariate_normal(mode.point, mode.covariance, size, method="eigh")


def importance_draws(
    log_density: LogDensity, mode: Mode, size: int, trials: int, rng: np.random.Generator
) -> Floats:
    """Draws (size, d) corrected for skew by importance sampling.

    A Student t at the mode is moved twice to the moments of its weighted draws. Weights are
    tempered where a few would dominate, which falls back on the proposal in many dimensions.
    """
    mean, covariance, d = mode.point, mode.covariance, len(mode.point)
    for n in (trials // 4, trials // 4, trials // 2):
        steps = rng.standard_normal((n, d)) / np.sqrt(rng.chisquare(_TAILS, (n, 1)) / _TAILS)
        points = mean + steps @ np.linalg.cholesky(covariance).T
        log_proposal = -(_TAILS + d) / 2 * np.log1p((steps**2).sum(1) / _TAILS)
        weights = _tempered(log_density(points) - log_proposal, n / 8)
        effective = 1 / (weights**2).sum()
        trust = effective / (effective + 2 * d)
        mean = mean + trust * (weights @ points - mean)
        deviations = points - mean
        covariance = covariance + trust * ((deviations.T * weights) @ deviations - covariance)
    picks = np.searchsorted(weights.cumsum(), (np.arange(size) + rng.random()) / size)
    return rng.permutation(points[np.minimum(picks, n - 1)])


def _tempered(log_weights: Floats, least_effective: float) -> Floats:
    for power in 0.9 ** np.arange(60):
        weights = np.exp(power * (log_weights - log_weights.max()))
        weights /= weights.sum()
        if 1 / (weights**2).sum() >= least_effective:
            break
    return weights
