"""Draws from a density of a few dozen parameters, without gradients and without compiling.

A Student t at the mode is a first guess. Sequential Monte Carlo corrects it, in one stage if the
guess is good and in more if it is not, and estimates the effective sample size of its draws.
A run uses only its own particles and random numbers, so R-hat can compare several.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
from scipy import optimize
from scipy.special import softmax

from aggbayes.common.arrays import Floats

LogDensity = Callable[[Floats], Floats]  # (B, d) -> (B,)
Bridge = Callable[[Floats], Floats]  # (B, d) -> (2, B): log g and log f - log g, from g to f
_ATTEMPTS = 4
_STEP = 1e-5  # the step of the finite differences
_DOF = 7  # degrees of freedom of the proposal
_MOST_STAGES = 30
_MOST_MOVES = 30  # Metropolis steps after a stage, beyond those asked for
# Particles a dimension at which their mean, and their covariance, count as much as all earlier ones
_PRIOR_SIZES = 10, 100


@dataclass(frozen=True, eq=False)
class Mode:
    point: Floats  # (d,)
    covariance: Floats  # (d, d) inverse curvature


@dataclass(frozen=True, eq=False)
class Particles:
    points: Floats  # (n, d), taken from each run in turn
    first_effective: float  # the effective sample size of importance sampling alone
    effective: float  # and of the points; zero if the density was never reached
    stages: int
    runs: int = 1

    @property
    def by_run(self) -> Floats:
        """(runs, n / runs, d)"""
        return self.points.reshape(-1, self.runs, self.points.shape[1]).swapaxes(0, 1)


def pooled(runs: Sequence[Particles]) -> Particles:
    """Independent runs of one size as one sample, which is as weak as its worst run makes it."""
    sizes = np.array([(run.first_effective, run.effective) for run in runs])
    with np.errstate(divide="ignore"):
        first, effective = len(runs) / (1 / sizes).mean(0)
    points = np.stack([run.points for run in runs], axis=1)
    stages = max(run.stages for run in runs)
    return Particles(points.reshape(-1, points.shape[2]), first, effective, stages, len(runs))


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
        values = log_density(np.vstack([here, here + _STEP * axes.T]))
        return -values[0], (values[0] - values[1:]) / _STEP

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
    """A Student t with given moments in the first coordinates, and standard normal in the rest."""

    def __init__(self, mean: Floats, covariance: Floats) -> None:
        sd = np.sqrt(covariance.diagonal()) + 1e-12
        lower = np.linalg.cholesky(covariance / sd / sd[:, None] + 1e-9 * np.eye(len(sd)))
        self.mean, self.covariance, self.root = mean, covariance, sd[:, None] * lower
        self.whiten = np.linalg.inv(self.root).T

    def _squares(self, points: Floats) -> Floats:
        white = (points[:, : len(self.mean)] - self.mean) @ self.whiten
        return np.einsum("nd,nd->n", white, white)

    def log_density(self, points: Floats) -> Floats:
        """Relative to the standard normal in the remaining coordinates, as a bridge's must be."""
        return -(_DOF + len(self.mean)) / 2 * np.log1p(self._squares(points) / _DOF)

    def draws(self, n: int, rng: np.random.Generator) -> Floats:
        scale = np.sqrt(_DOF / rng.chisquare(_DOF, (n, 1)))
        return self.mean + scale * rng.standard_normal((n, len(self.mean))) @ self.root.T

    def near(self, points: Floats, step: float, rng: np.random.Generator) -> Floats:
        """An autoregressive move that leaves this distribution as it is."""
        d, kept = len(self.mean), np.sqrt(1 - step**2)
        chi = rng.chisquare(_DOF + d, len(points))
        scale = np.sqrt((_DOF + self._squares(points)) / chi)[:, None]
        noise = step * rng.standard_normal(points.shape)
        noise[:, :d] = (1 - kept) * self.mean + scale * noise[:, :d] @ self.root.T
        return kept * points + noise

    def towards(self, points: Floats) -> "_Student":
        """With moments part of the way to the points' own.

        Moments taken wholly from a few particles are noisy, and pull those particles together.
        """
        n, d = len(points), len(self.mean)
        fast, slow = (n / (n + size * d) for size in _PRIOR_SIZES)
        mean = points[:, :d].mean(0)
        away = points[:, :d] - mean
        return _Student(
            self.mean + fast * (mean - self.mean),
            self.covariance + slow * (away.T @ away / (n - 1) - self.covariance),
        )


def particles(
    log_density: LogDensity, mode: Mode, n: int, rng: np.random.Generator, moves: int
) -> Particles:
    """One run, from a Student t about the mode to the density."""
    guess = _Student(mode.point, mode.covariance)

    def bridge(points: Floats) -> Floats:
        start = guess.log_density(points)
        return np.array([start, log_density(points) - start])

    return temper(bridge, guess.draws(n, rng), mode, rng, moves)


def temper(
    bridge: Bridge, points: Floats, about: Mode, rng: np.random.Generator, moves: int
) -> Particles:
    """Carry draws from a density g to a density f, through g^(1 - power) f^power.

    `about` has the rough moments under g of the first coordinates. Any further coordinates must be
    standard normal under g, and the bridge leaves that factor out.

    Each stage raises the power as far as leaves a third of the weight effective, resamples, and
    moves the particles until half of them are effective. Resampling inflates the variance of a
    mean by n / ESS, and moves with correlation r leave r² of that excess.
    Long tails fill more slowly than that suggests, so the last stage makes at least `moves` moves.
    """
    n, d = len(points), len(about.point)
    logs, proposal = bridge(points), _Student(about.point, about.covariance)
    first, power, inflation, step = _effective(logs[1]), 0.0, 1.0, 0.8
    for stage in range(1, _MOST_STAGES + 1):
        rises = (1 - power) * 0.7 ** np.arange(60)
        rise = next((r for r in rises if _effective(r * logs[1]) > n / 3), rises[-1])
        power += rise
        last = bool(power > 1 - 1e-9)
        inflation *= n / _effective(rise * logs[1])
        cumulative = softmax(rise * logs[1]).cumsum()
        picks = np.searchsorted(cumulative, (np.arange(n) + rng.random()) / n).clip(0, n - 1)
        points, logs = points[picks], logs[:, picks]
        start, r_squared = points[:, :d].copy(), 1.0
        for move in range(1 - last * moves, _MOST_MOVES):
            proposal = proposal.towards(points)
            tried = proposal.near(points, step, rng)
            tried_logs = bridge(tried)
            odds = tried_logs[0] - logs[0] + power * (tried_logs[1] - logs[1])
            odds += proposal.log_density(points) - proposal.log_density(tried)
            moved = np.log(rng.random(n)) < odds
            points[moved], logs[:, moved] = tried[moved], tried_logs[:, moved]
            step = min(1.0, step * np.exp(moved.mean() - 0.3))
            if move >= 0:
                r_squared = _squared_correlation(points[:, :d], start)
                if r_squared * (inflation - 1) < 1:
                    break
        inflation = 1 + r_squared * (inflation - 1)
        if last:
            return Particles(rng.permutation(points), first, n / inflation, stage)
    return Particles(points, first, 0.0, _MOST_STAGES)


def _squared_correlation(points: Floats, start: Floats) -> float:
    """The largest squared correlation of a coordinate with where it started."""
    return float(np.corrcoef(points.T, start.T).diagonal(points.shape[1]).max()) ** 2


def _effective(log_weights: Floats) -> float:
    return float(1 / (softmax(log_weights) ** 2).sum())
