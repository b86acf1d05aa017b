"""The counts' posterior by enumeration, with persistent departures or unknown rates.

It is for two classes and a tiny network, and shares none of the sampler's algebra. All of a
transformer's readings are one dense Gaussian. The curves are integrated out in closed form, and
the other variables by quasi-Monte Carlo draws from their priors.
"""

import itertools

import numpy as np
from scipy import stats
from scipy.special import softmax

from aggbayes.numerics.bases import bspline_basis

SPLINES = 4
AUDIT = [[16, 3], [2, 9]]
RATES = [[0.85, 0.15], [0.2, 0.8]]
DAILY = {
    "class_variance_mean": 0.1,
    "class_variance_shape": 8,
    "noise_variance_mean": 0.3,
    "noise_variance_shape": 20,
}
LASTING = {"departure_scale": 1.0, "size_sd": 0.3, "shape_sd": 0.2, "departure_width": 0.5}


def tiny_case(seed=0):
    """Loads (3, 2, 6), and reported counts (3, 2)."""
    rng, basis = np.random.default_rng(seed), bspline_basis(np.arange(0, 24, 4.0), size=SPLINES)
    own = np.array([[4, 1], [2, 3], [1, 4]]) @ [[1, 2, 1, 0.5], [0.5, 1, 2, 2]] + rng.normal(
        0, 0.6, (3, SPLINES)
    )
    days = own[:, None] + rng.normal(0, 0.7, (3, 2, SPLINES))
    return rng.normal(days @ basis.T, 0.55), np.array([[4, 1], [3, 2], [1, 4]])


def tiny_options(*, persistent, audited):
    rates = {"audit": AUDIT} if audited else {"misreport": RATES}
    priors = DAILY | (LASTING if persistent else {})
    return {"model": "paper", "basis": SPLINES, "persistent": persistent, "priors": priors, **rates}


def _covariances(cells, basis, days, take, persistent):
    """(P, I, S, n, n) of all a transformer's readings, for P draws and S cells."""

    def gamma(name, size):
        shape = DAILY[f"{name}_shape"]
        return stats.gamma.ppf(take(size), shape, scale=DAILY[f"{name}_mean"] / shape)

    def relative(name):
        root = np.linalg.cholesky([[1, 7 / 8], [7 / 8, 1]])
        logs = LASTING["departure_width"] * stats.norm.ppf(take(2)) @ root.T
        return np.square(LASTING[name] * np.exp(logs)) @ cells.T

    daily = np.repeat((gamma("class_variance", 2) @ cells.T)[:, None], 3, 1)
    noise, each = gamma("noise_variance", 1), np.kron(np.eye(days), basis @ basis.T)
    shared = 0
    if persistent:
        factor = np.exp(stats.invgamma.ppf(take(1), 3) * stats.norm.ppf(take(3)))[..., None]
        hours = 3 * np.exp(LASTING["departure_width"] * stats.norm.ppf(take(1)))
        angles = np.angle(np.exp(2j * np.pi * np.arange(len(basis)) / len(basis)) @ basis)
        apart = 24 / np.pi * np.abs(np.sin((angles[:, None] - angles) / 2))
        tall = np.tile(basis, (days, 1))
        shapes = (tall @ np.exp(-apart / hours[..., None]) @ tall.T)[:, None, None]
        size, shape = relative("size_sd")[:, None], relative("shape_sd")[:, None] * factor
        shared, daily = size[..., None, None] + shape[..., None, None] * shapes, daily * factor
    return shared + daily[..., None, None] * each + noise[..., None, None, None] * np.eye(len(each))


def _count_masses(cells, reported, take, audited, points):
    """(P, I, S) of the reports and the counts' prior, and each draw's rates (P, 2) of class 0."""
    total, prior, rates = cells[0].sum(), 1, np.tile(np.array(RATES)[:, 0], (points, 1))
    if audited:
        rates = stats.beta.ppf(take(2), *(np.transpose(AUDIT) + 0.5))
        mix = np.exp(1.5 + 2 * stats.norm.ppf(take(2)))
        prior = stats.betabinom.pmf(cells[:, 0], total, mix[:, :1], mix[:, 1:])[:, None]
    honest, (stay, leave) = np.arange(total + 1)[:, None, None, None], rates.T[..., None, None]
    others = stats.binom.pmf(reported[:, :1] - honest, cells[:, 1], leave)
    return prior * (stats.binom.pmf(honest, cells[:, 0], stay) * others).sum(0), rates


def enumerate_posterior(loads, reported, *, persistent, audited, points=1024):
    """P(first class's count) (I, S), and the mean chance (2,) of a report of that class."""
    (transformers, days, slots), total = loads.shape, reported[0].sum()
    basis = bspline_basis(np.arange(slots) * 24 / slots, size=SPLINES)
    columns = iter(stats.qmc.Sobol(16, seed=0).random(points).T)

    def take(size):
        return np.column_stack([next(columns) for _ in range(size)])

    cells = np.column_stack([np.arange(total + 1), np.arange(total, -1, -1)])
    covariance = _covariances(cells, basis, days, take, persistent)
    masses, rates = _count_masses(cells, reported, take, audited, points)
    design = np.array([np.kron(cell, np.tile(basis, (days, 1))) for cell in cells])
    inverse, readings = np.linalg.inv(covariance), loads.reshape(transformers, 1, -1, 1)
    own = (
        np.log(masses)
        - (np.linalg.slogdet(covariance)[1] + (readings.mT @ inverse @ readings)[..., 0, 0]) / 2
    )
    grams, pulls = design.mT @ inverse @ design, design.mT @ inverse @ readings
    # The neutral prior, as docs/sampling.md states it
    weight = 1 / np.square(np.abs(loads.mean(1)).max(1)).sum()
    metric = basis.T @ basis / slots + 1e-4 / SPLINES * np.eye(SPLINES)
    sets = np.array(
        [s for s in itertools.product(range(total + 1), repeat=transformers) if np.ptp(s)]
    )
    rows, logs = np.arange(transformers), []
    for chosen in sets:
        prior = np.kron(weight * cells[chosen].T @ cells[chosen], metric)
        precision, pull = prior + grams[:, rows, chosen].sum(1), pulls[:, rows, chosen].sum(1)
        explained = (pull.mT @ np.linalg.solve(precision, pull))[:, 0, 0]
        volume = np.linalg.slogdet(prior)[1] - np.linalg.slogdet(precision)[1]
        logs.append(own[:, rows, chosen].sum(1) + (explained + volume) / 2)
    chance = softmax(logs)
    return np.array([np.bincount(s, chance.sum(1)) for s in sets.T]), chance.sum(0) @ rates


def distance(first_counts, exact):
    """The largest total variation between draws (n, I) and a count's exact marginal."""
    drawn = (first_counts[..., None] == np.arange(exact.shape[1])).mean(0)
    return np.abs(drawn - exact).sum(1).max() / 2
