"""Draws from a density of a few dozen parameters, without gradients and without compiling.

A Student t at the mode is a first guess. Sequential Monte Carlo corrects it, in one stage if the
guess is good and in more if it is not, and measures what the final draws are worth.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
from scipy import optimize
from scipy.special import softmax

from aggbayes.common.arrays import Floats

LogDensity = Callable[[Floats], Floats]  # (B, d) -> (B,)
_ATTEMPTS = 4
_NUDGE = 1e-5
_TAILS = 7  # degrees of freedom of the proposal
_MOST_STAGES = 30
_MOST_MOVES = 30  # Metropolis steps after a stage, beyond those asked for


@dataclass(frozen=True, eq=False)
class Mode:
    point: Floats  # (d,)
    covariance: Floats  # (d, d) inverse curvature


@dataclass(frozen=True, eq=False)
class Particles:
    points: Floats  # (n, d)
    first_effective: float  # independent draws that importance sampling alone would be worth
    effective: float  # and that the points are worth; zero if the density was never reached
    stages: int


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
        # The floor is about the widest prior, so it only repairs a flat or saddle direction.
        axes = vectors / np.sqrt(np.maximum(abs(values), 0.1))
        still_to_gain = (loss(zero, point, axes)[1] ** 2).sum() / 2
        if still_to_gain < 0.05 or attempt == _ATTEMPTS:
            break
        cautious = vectors / np.sqrt(np.maximum(abs(values), 1))
        settings = {"ftol": 0, "gtol": 0.03, "maxiter": 25}
        run = optimize.minimize(
            loss, zero, (point, cautious), jac=True, method="L-BFGS-B", options=settings
        )
        point = point + cautious @ run.x
    return Mode(point, axes @ axes.T)


def _hessian(log_density: LogDensity, point: Floats, step: float = 3e-4) -> Floats:
    moves = step * np.eye(len(point))
    rows, columns = np.triu_indices(len(point))
    values = log_density(point + np.vstack([0 * point, moves, moves[rows] + moves[columns]]))
    centre, single, double = values[0], values[1 : len(point) + 1], values[len(point) + 1 :]
    hessian = np.zeros_like(moves)
    hessian[rows, columns] = (double - single[rows] - single[columns] + centre) / step**2
    return hessian + np.triu(hessian, 1).T


class _Student:
    """A Student t with given moments, in whose white coordinates the particles move."""

    def __init__(self, mean: Floats, covariance: Floats) -> None:
        sd = np.sqrt(covariance.diagonal()) + 1e-12
        lower = np.linalg.cholesky(covariance / sd / sd[:, None] + 1e-9 * np.eye(len(sd)))
        self.mean, self.root = mean, sd[:, None] * lower
        self.whiten = np.linalg.inv(self.root).T

    def _squares(self, points: Floats) -> Floats:
        return (((points - self.mean) @ self.whiten) ** 2).sum(1)

    def log_density(self, points: Floats) -> Floats:
        return -(_TAILS + len(self.mean)) / 2 * np.log1p(self._squares(points) / _TAILS)

    def draws(self, n: int, rng: np.random.Generator) -> Floats:
        scale = np.sqrt(_TAILS / rng.chisquare(_TAILS, (n, 1)))
        return self.mean + scale * rng.standard_normal((n, len(self.mean))) @ self.root.T

    def near(self, points: Floats, step: float, rng: np.random.Generator) -> Floats:
        """An autoregressive move that leaves this distribution as it is."""
        chi = rng.chisquare(_TAILS + len(self.mean), len(points))
        scale = step * np.sqrt((_TAILS + self._squares(points)) / chi)[:, None]
        noise = scale * rng.standard_normal(points.shape) @ self.root.T
        return self.mean + np.sqrt(1 - step**2) * (points - self.mean) + noise


def particles(
    log_density: LogDensity, mode: Mode, n: int, rng: np.random.Generator, moves: int
) -> Particles:
    """Pass from the guess g to the density f through g^(1 - power) f^power.

    Each stage raises the power as far as leaves a third of the weight effective, resamples, and
    moves the particles until half of them are effective. Resampling inflates the variance of a
    mean by n / ESS, and moves with correlation r leave r² of that excess.
    Long tails fill more slowly than that suggests, so the last stage makes at least `moves` moves.
    """
    guess = _Student(mode.point, mode.covariance)
    points = guess.draws(n, rng)
    excess = log_density(points) - guess.log_density(points)
    first, power, inflation, step = _effective(excess), 0.0, 1.0, 0.8
    for stage in range(1, _MOST_STAGES + 1):
        rises = (1 - power) * 0.7 ** np.arange(60)
        rise = next((r for r in rises if _effective(r * excess) > n / 3), rises[-1])
        power += rise
        last = bool(power > 1 - 1e-9)
        inflation *= n / _effective(rise * excess)
        cumulative = softmax(rise * excess).cumsum()
        picks = np.searchsorted(cumulative, (np.arange(n) + rng.random()) / n).clip(0, n - 1)
        start = points = points[picks]
        excess, memory = excess[picks], 1.0
        for move in range(1 - last * moves, _MOST_MOVES):
            local = _Student(points.mean(0), np.cov(points.T))
            tried = local.near(points, step, rng)
            tried_excess = log_density(tried) - guess.log_density(tried)
            odds = power * (tried_excess - excess)
            odds += guess.log_density(tried) - local.log_density(tried)
            odds -= guess.log_density(points) - local.log_density(points)
            moved = np.log(rng.random(n)) < odds
            points = np.where(moved[:, None], tried, points)
            excess = np.where(moved, tried_excess, excess)
            step = min(1.0, step * np.exp(moved.mean() - 0.3))
            if move >= 0:
                memory = float(np.corrcoef(points.T, start.T).diagonal(points.shape[1]).max()) ** 2
                if memory * (inflation - 1) < 1:
                    break
        inflation = 1 + memory * (inflation - 1)
        if last:
            return Particles(rng.permutation(points), first, n / inflation, stage)
    return Particles(points, first, 0.0, _MOST_STAGES)


def _effective(log_weights: Floats) -> float:
    return float(1 / (softmax(log_weights) ** 2).sum())
