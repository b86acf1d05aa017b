"""The paper model's posterior on counts by enumeration, for two classes and a few transformers.

A reference for the sampler that shares none of its algebra. The curves are integrated out in
closed form for every set of counts, and the three variances by quasi-Monte Carlo quadrature.
"""

import itertools

import numpy as np
from scipy.special import logsumexp
from scipy.stats import binom, norm, qmc

from aggbayes.numerics.bases import bspline_basis

MOST = 40_000  # sets of counts that get the full quadrature
WORK = 8_000_000  # sets of counts times quadrature points


class Enumeration:
    """`priors` is `summary()["priors"]`, with exponential variances.

    Without a `curve_sd` there, the curves have the neutral prior as docs/sampling.md states it.
    """

    def __init__(self, simulation, priors, reach=7, points=8192):
        loads, reported = simulation.loads, simulation.reported_counts
        vectors, self.singular, _ = np.linalg.svd(bspline_basis(simulation.hours), False)
        inside = loads @ vectors
        self.neutral = "curve_sd" not in priors
        centres, self.curve_precision = np.zeros((2, vectors.shape[1])), np.zeros(2)
        if not self.neutral:
            centres = np.array(list(priors["curve_mean"].values())) @ vectors
            self.curve_precision = np.array(list(priors["curve_sd"].values())) ** -2.0
        weights = 1 / reported.sum(1)
        self.weights = weights / (weights @ np.abs(loads.mean(1)).max(1) ** 2) * self.neutral
        self.days, self.mean = loads.shape[1], inside.mean(1)
        self.scatter = np.square(inside - self.mean[:, None]).sum(1)
        self.rest = np.square(loads - inside @ vectors.T).sum()
        self.rest_size = loads.size - inside.size
        self.metric = self.singular**2 / len(vectors) + 1e-4 / len(self.singular)
        self.scale = np.array(
            [*priors["class_variance_mean"].values(), priors["noise_variance_mean"]]
        )
        total, (stay, leave) = reported.sum(1, keepdims=True), simulation.misreport.values[:, 0]
        lowest = np.clip(reported[:, :1] - reach, 0, total - 2 * reach)
        self.first = lowest + np.arange(2 * reach + 1)
        self.middle, self.points = reach, points
        self.second = total - self.first
        # Loads are taken about the prior's mean, which then drops out.
        self.mean = self.mean[:, None] - np.stack([self.first, self.second], 2) @ centres
        honest = np.arange(total.max() + 1)[:, None, None]
        mass = binom.pmf(honest, self.first, stay)
        self.reports = np.log(
            (mass * binom.pmf(reported[:, :1] - honest, self.second, leave)).sum(0)
        )

    def sums(self, variance):
        """What each cell adds to the regression, given its (I, S, K) variances."""
        weight, first, second = self.days / variance, self.first[..., None], self.second[..., None]
        mean, s = self.mean, self.singular
        own = self.days * np.log(variance) + self.scatter[:, None] / variance + weight * mean**2
        own = own - 2 * self.reports[..., None] / len(s)
        both = weight * s**2 + self.weights[:, None, None] * self.metric
        grams = [both * a * b for a, b in ((first, first), (first, second), (second, second))]
        return np.stack([*grams, weight * s * first * mean, weight * s * second * mean, own])

    def indicator(self, cells):
        return np.eye(self.first.shape[1])[cells].reshape(len(cells), -1)

    def normaliser(self, indicator):
        """The neutral prior's determinant, by the Cauchy-Binet formula in whole numbers."""
        if not self.neutral:
            return np.zeros(len(indicator))
        chosen = indicator.reshape(len(indicator), *self.first.shape)
        first, second = ((chosen * counts).sum(2) for counts in (self.first, self.second))
        minors = first[..., None] * second[:, None] - second[..., None] * first[:, None]
        with np.errstate(divide="ignore"):
            return len(self.singular) / 2 * np.log(minors**2 @ self.weights @ self.weights)

    def evidence(self, indicator, variance):
        """Up to the `normaliser`."""
        sums = self.sums(variance).reshape(6, indicator.shape[1], -1)
        a, b, d, u, v, own = (sums.mT.reshape(-1, indicator.shape[1]) @ indicator.T).reshape(
            6, -1, len(indicator)
        )
        a, d = a + self.curve_precision[0], d + self.curve_precision[1]
        determinant = np.maximum(a * d - b * b, 1e-12 * a * d + 1e-100)
        explained = (d * u * u - 2 * b * u * v + a * v * v) / determinant
        return (explained - own - np.log(determinant)).sum(0) / 2

    def plausible(self):
        """Sets of counts ranked with each transformer's variance at its own rough estimate."""
        noise = self.rest / self.rest_size
        if self.days > 1:
            level = (self.scatter / (self.days - 1) - noise).sum(1) / np.square(self.singular).sum()
        else:
            counts = np.column_stack([self.first[:, self.middle], self.second[:, self.middle]])
            squares = np.linalg.lstsq(counts, self.mean[:, self.middle])[1] / (len(counts) - 2)
            level = np.full(len(counts), (squares - noise).sum() / np.square(self.singular).sum())
        variance = 1.3 * (np.maximum(level, 0)[:, None, None] * self.singular**2 + noise)
        variance = variance * np.ones(self.first.shape)[..., None]
        cells = np.array(list(itertools.product(*map(range, map(len, self.first)))))
        parts = map(self.indicator, np.array_split(cells, 1 + len(cells) // 5000))
        rough = np.concatenate([self.evidence(p, variance) + self.normaliser(p) for p in parts])
        order = np.argsort(-rough)[:MOST]
        order = order[rough[order] > rough.max() - 20]
        return cells[order], 1 - np.exp(logsumexp(rough[order]) - logsumexp(rough))

    def quadrature(self, cells, low, high, points):
        """Log weights (point, set of counts), with the class deviations uniform in a box."""
        unit = qmc.Sobol(3, seed=0).random(points)
        deviations = low + unit[:, :2] * (high - low)
        width = 1.1 * np.sqrt(2 / self.rest_size)
        normal = norm.ppf(unit[:, 2])
        noise = self.rest / self.rest_size * np.exp(width * normal)
        log_weight = np.log(deviations).sum(1) + np.log(noise) + normal**2 / 2
        log_weight -= np.column_stack([deviations**2, noise]) @ (1 / self.scale)
        log_weight -= (self.rest_size * np.log(noise) + self.rest / noise) / 2
        parts = np.array_split(self.indicator(cells), 1 + len(cells) // 2000)
        values = []
        for (first, second), white in zip(deviations**2, noise, strict=True):
            level = first * self.first + second * self.second
            variance = level[..., None] * self.singular**2 + white
            values.append(np.concatenate([self.evidence(part, variance) for part in parts]))
        return deviations, np.array(values) + log_weight[:, None] + self.normaliser(
            np.vstack(parts)
        )

    def marginals(self):
        """Probabilities (I, S) of the first class's counts `self.first`, and the mass left out."""
        cells, omitted = self.plausible()
        low, high = np.zeros(2), 3 * np.sqrt(self.scale[:2])
        for _ in range(3):  # shrink the box to where the mass is
            deviations, values = self.quadrature(cells[:500], low, high, 512)
            mass = logsumexp(values, 1)
            live, pad = deviations[mass > mass.max() - 10], (high - low) / 12
            low, high = np.maximum(live.min(0) - pad, 0), live.max(0) + pad
        points = min(2 ** max(int(np.log2(WORK / len(cells))), 8), self.points)
        mass = logsumexp(self.quadrature(cells, low, high, points)[1], 0)
        mass = np.exp(mass - logsumexp(mass))
        return np.array([np.bincount(own, mass, self.first.shape[1]) for own in cells.T]), omitted

    def distance(self, first_counts):
        """The largest total variation between these draws (n, I) and a count's exact marginal."""
        exact, omitted = self.marginals()
        drawn = (first_counts[..., None] == self.first).mean(0)
        return (np.abs(drawn - exact).sum(1) + 1 - drawn.sum(1)).max() / 2, omitted
