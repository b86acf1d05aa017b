"""The regressions that a backtest holds the models against. They share no code with the models."""

import numpy as np
from scipy import special, stats

from aggbayes.common.arrays import Floats, Ints, ratio
from aggbayes.data import calendar
from aggbayes.studies.scoring import Answer
from aggbayes.studies.simulated.synthetic import Simulation

_SWEEPS, _DISCARDED = 800, 200
_PRIOR_WEIGHT = 10  # the mean of an exponential prior that keeps each Dirichlet weight finite


def regression(network: Simulation, level: float) -> Answer:
    """What an analyst does today: each time's mean load regressed on the reported counts."""
    return _regress(network, network.reported_counts.astype(float), level, careful=False)


def calibrated(network: Simulation, level: float, seed: int) -> Answer:
    """What a statistician would do: regression on the counts expected from the reports.

    It has an intercept where some load is unmetered, and bands that allow for unequal variances.
    Where the rates are unknown it must take the reported counts.
    """
    counts = network.reported_counts.astype(float)
    if network.rates_known:
        rng = np.random.default_rng(seed)
        counts = expected_counts(network.reported_counts, network.misreport.to_numpy(), rng)
    return _regress(network, counts, level, careful=True)


def expected_counts(reported: Ints, misreport: Floats, rng: np.random.Generator) -> Floats:
    """E[true counts | reported counts], (I, C), when transformers' class mixes are Dirichlet.

    By stochastic EM: draw the mixes, then the true classes, then move the Dirichlet's weights by
    one fixed-point step towards those that best explain the counts drawn.
    """
    true, weights = reported, np.ones(len(misreport))
    sizes, total = reported.sum(1), np.zeros(reported.shape)
    for sweep in range(_SWEEPS):
        joint = rng.gamma(weights + true)[:, None, :] * misreport.T  # (I, reported, true)
        chances = ratio(joint, joint.sum(2, keepdims=True))
        true = rng.multinomial(reported, chances).sum(1)
        for_class = (special.digamma(weights + true) - special.digamma(weights)).sum(0)
        for_all = (special.digamma(weights.sum() + sizes) - special.digamma(weights.sum())).sum()
        weights = (weights * for_class + 1) / (for_all + 1 / _PRIOR_WEIGHT)
        if sweep >= _DISCARDED:
            total += np.einsum("ir,irc->ic", reported, chances)
    return total / (_SWEEPS - _DISCARDED)


def _regress(network: Simulation, counts: Floats, level: float, *, careful: bool) -> Answer:
    day_types, means = mean_days(network)
    weight = counts.sum(1, keepdims=True) ** -0.5
    intercept = np.ones((len(counts), int(careful and network.unmetered is not None)))
    design, bands = np.hstack([counts, intercept]) * weight, []
    for mean in means:
        seen = ~np.isnan(mean).any(1)
        bands.append(_least_squares(design[seen], (mean * weight)[seen], level, careful))
    curves, half = np.stack(bands, axis=1)[:, :, : counts.shape[1]]
    whole = counts.round().astype(int)
    return Answer(day_types, curves, curves - half, curves + half, whole, {"converged": True})


def _least_squares(design: Floats, loads: Floats, level: float, robust: bool) -> Floats:
    """(2, K, T): coefficients and half of their t intervals, NaN if there are too few rows.

    A `robust` variance is the larger of the usual one and the sandwich estimate HC2.
    """
    solver = np.linalg.pinv(design)
    curves = solver @ loads
    squares, freedom = (loads - design @ curves) ** 2, design.shape[0] - design.shape[1]
    variance = np.outer((solver**2).sum(1), squares.sum(0) / max(freedom, 1))
    if robust:
        leverage = np.einsum("ik,ki->i", design, solver)[:, None]
        variance = np.maximum(variance, solver**2 @ ratio(squares, 1 - leverage))
    return np.stack([curves, stats.t.ppf((1 + level) / 2, freedom) * np.sqrt(variance)])


def mean_days(network: Simulation) -> tuple[tuple[str, ...], Floats]:
    """Day types and (G, I, T) mean loads, as if a perfect cleaner had removed the faulty readings.

    Where a transformer missed some days, its mean is scaled by how the network's load per
    consumer on all days compares with that on its own days.
    """
    seen = ~np.isnan(network.loads)
    if network.faulty is not None:
        seen &= ~network.faulty
    loads = np.where(seen, network.loads, 0)
    busyness = ratio(np.abs(loads).sum((0, 2)), network.reported_counts.sum(1) @ seen.sum(2))
    day_types, day_type = calendar.day_types(network.days)
    means = []
    for days in (day_type == position for position in range(len(day_types))):
        exposure = np.einsum("idt,d->it", seen[:, days], busyness[days])
        means.append(ratio(loads[:, days].sum(1) * busyness[days].mean(), exposure, np.nan))
    return day_types, np.array(means)
