"""The paper's maximum likelihood procedure, step by step as it is printed.

It shares no code with the package. Covariances are dense slot-by-slot matrices, except in the
class variance step, where the paper itself uses the eigenbasis; H comes from 100,000 simulations.
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy import interpolate, optimize, special, stats

RUNS = 100_000
TOLERANCE = 1e-4  # nats gained in a round, below which a loop has converged
Array = NDArray[np.float64]


@dataclass
class Estimate:
    counts: Array  # (I, 2)
    curves: Array  # (2, T)
    class_variances: Array
    noise_variance: float
    log_likelihood: float


def by_the_book(loads: Array, reported: Array, misreport: Array, seed: int | None) -> Estimate:
    """Fit (I, D, T) loads of two classes, with nine cubic B-splines. No seed makes H exact."""
    _, days, slots = loads.shape
    hours = np.arange(slots) * 24 / slots
    knots = np.concatenate([[0] * 3, np.linspace(0, 24, 7), [24] * 3])
    basis = interpolate.BSpline.design_matrix(hours, knots, 3).toarray()
    gram = basis @ basis.T
    eigenvalues, eigenvectors = np.linalg.eigh(gram)
    rng = None if seed is None else np.random.default_rng(seed)
    tables = [report_log_likelihood(row, misreport, rng) for row in reported]

    def covariance(counts: Array, variances: Array, noise: float) -> Array:
        return (counts @ variances) * gram + noise * np.eye(slots)

    def log_density(load: Array, counts: Array, variances: Array, noise: float) -> float:
        matrix, residuals = covariance(counts, variances, noise), load - counts @ curves
        squares = (residuals.T * np.linalg.solve(matrix, residuals.T)).sum()
        return -0.5 * (days * (np.linalg.slogdet(matrix)[1] + slots * np.log(2 * np.pi)) + squares)

    def loads_cost(noise: float) -> float:
        pairs = zip(loads, counts, strict=True)
        return -sum(log_density(load, row, variances, noise) for load, row in pairs)

    def best_curves(variances: Array, noise: float) -> Array:
        left, right = 0.0, 0.0
        for load, row in zip(loads, counts, strict=True):
            design = np.kron(row, basis)
            weighted = np.linalg.solve(covariance(row, variances, noise), design).T
            left, right = left + weighted @ design, right + weighted @ load.mean(0)
        return np.linalg.solve(left, right).reshape(2, -1) @ basis.T

    def variance_cost(variances: Array, squares: Array) -> float:
        diagonal = np.outer(counts @ variances, eigenvalues) + noise
        return float((days * np.log(diagonal) + squares / diagonal).sum())

    counts = reported.copy()
    noise = smoothing_variance(loads)
    curves = best_curves(np.zeros(2), noise)
    if days > 1:
        scatter = loads.var(1, ddof=1).sum()
    else:
        scatter = ((loads[:, 0] - counts @ curves) ** 2).sum()
    moment = (scatter - len(loads) * slots * noise) / (counts.sum() * np.trace(gram))
    variances = np.full(2, max(moment, 0.0))

    while True:
        cost = np.inf
        while True:
            curves = best_curves(variances, noise)
            noise = optimize.minimize_scalar(loads_cost, bounds=(noise / 10, noise * 10)).x
            squares = (((loads - (counts @ curves)[:, None]) @ eigenvectors) ** 2).sum(1)
            variances = optimize.minimize(
                variance_cost, variances, (squares,), method="L-BFGS-B", bounds=[(0, None)] * 2
            ).x
            cost, before = loads_cost(noise), cost
            if before - cost < TOLERANCE:
                break
        best, total = [], 0.0
        for load, (candidates, reports) in zip(loads, tables, strict=True):
            scores = reports + [log_density(load, row, variances, noise) for row in candidates]
            best.append(candidates[scores.argmax()])
            total += scores.max()
        if np.array_equal(best, counts):
            return Estimate(counts, curves, variances, noise, total)
        counts = np.array(best)


def report_log_likelihood(
    reported: Array, misreport: Array, rng: np.random.Generator | None
) -> tuple[Array, Array]:
    """Every split of a transformer's consumers, and log P(reported | split) by Theorem 1."""
    total, column_sums = int(reported.sum()), misreport.sum(0)
    columns = (misreport / column_sums).T
    pairs = list(zip(reported, columns, strict=True))
    if rng is None:
        h = np.convolve(*(stats.binom.pmf(np.arange(n + 1), n, p[0]) for n, p in pairs))
    else:
        drawn = sum(rng.multinomial(n, p, RUNS) for n, p in pairs)
        h = np.bincount(drawn[:, 0], minlength=total + 1) / RUNS
    with np.errstate(divide="ignore"):
        log_h = np.log(h)
    candidates = np.column_stack([np.arange(total + 1), np.arange(total, -1, -1)])
    constant = reported @ np.log(column_sums) - special.gammaln(reported + 1).sum()
    return candidates, constant + special.gammaln(candidates + 1).sum(1) + log_h


def smoothing_variance(loads: Array, freedom: float = 10) -> float:
    """Pooled variance about each day's cubic smoothing spline of 10 degrees of freedom."""
    slots = loads.shape[-1]
    second = np.diff(np.eye(slots), 2, axis=0)
    band = (4 * np.eye(slots - 2) + np.eye(slots - 2, k=1) + np.eye(slots - 2, k=-1)) / 6
    penalty = second.T @ np.linalg.solve(band, second)
    stiffness = np.linalg.eigvalsh(penalty)
    weight = optimize.brentq(lambda w: (1 / (1 + w * stiffness)).sum() - freedom, 1e-3, 1e9)
    days = loads.reshape(-1, slots).T
    residuals = days - np.linalg.solve(np.eye(slots) + weight * penalty, days)
    return float((residuals**2).sum() / (days.shape[1] * (slots - freedom)))
