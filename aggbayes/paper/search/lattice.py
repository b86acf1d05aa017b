"""Proposals of whole sets of counts that fit the loads once the curves are solved for afresh.

Counts M T with curves T⁻¹γ give the same means, so the likelihood is a ridge along T, with a
peak wherever M T is close to whole numbers. Everything here holds the covariances fixed and only
proposes; the caller scores the proposals exactly.
"""

import numpy as np
from scipy.linalg import qr

from aggbayes.common.arrays import Floats, Ints
from aggbayes.paper.model.counts import Shortlist
from aggbayes.paper.model.regression import CurvePrior, Regression, count_features

_BEAM_DEPTH = 25  # nats below the leader at which a partial assignment is dropped
_ROUNDING_PASSES = 8


class Lattice:
    """The neighbourhood of one fit: its `counts` (I, C) and `coefficients` (C, Q)."""

    def __init__(
        self,
        regression: Regression,
        cells: Shortlist,
        prior: CurvePrior,
        counts: Ints,
        coefficients: Floats,
    ) -> None:
        self.regression, self.cells, self.prior = regression, cells, prior
        self.counts, self.coefficients = counts, coefficients
        self.free, self.precision = regression.free_counts(counts, coefficients)
        self.expected, self.covariance = cells.moments()

    def restarts(self, number: int, rng: np.random.Generator) -> Ints:
        """Start at random places along the ridge and round to a peak: (number, I, C)."""
        values, vectors = np.linalg.eigh(self.covariance)
        noise = rng.standard_normal((number, *self.counts.shape, 1))
        noise *= rng.uniform(0.3, 1.5, (number, 1, 1, 1))
        targets = self.expected + (vectors * np.sqrt(np.abs(values))[:, None] @ noise)[..., 0]
        # Midway, so that a transformer whose load says little stays near its counts.
        anchors = np.where(np.abs(self.free - self.counts) < 1, self.free, self.counts)
        counts = anchors @ (np.linalg.pinv(anchors) @ targets)
        for _ in range(_ROUNDING_PASSES):
            weights = self.regression.in_counts(self.regression.solve(counts, self.prior).mean)
            counts, before = self.cells.pick(self.cells.scores(weights).argmax(2).T), counts
            if (counts == before).all():
                break
        return counts.astype(np.int64)

    def neighbours(self, number: int) -> Ints:
        """The counts with one transformer changed, for the changes that lose least."""
        scores = self.cells.scores(self.regression.in_counts(self.coefficients[None]))[:, 0]
        scores -= scores.max(1, keepdims=True)
        scores[(self.cells.counts == self.counts[:, None]).all(2)] = -np.inf
        best = np.argsort(-scores, axis=None)[: min(number, np.isfinite(scores).sum())]
        transformer, cell = np.unravel_index(best, scores.shape)
        counts = np.repeat(self.counts[None], len(best), 0)
        counts[np.arange(len(best)), transformer] = self.cells.counts[transformer, cell]
        return counts

    def beam(self, work: int, number: int) -> Ints:
        """Fix one transformer at a time, keeping the partial assignments that fit best.

        Each carries its own recursive least-squares curves. The first C transformers can take any
        counts, so they are ranked by what the others suggest. `work` bounds the cells scored at
        each of the first levels. Returns at most `number` sets of counts, best first.
        """
        loads, weights, curves, uncertainty = self._whitened()
        transformers, classes = self.counts.shape
        order = qr(self.counts.T, mode="r", pivoting=True)[1]
        lookahead, history = self._lookahead(), []
        score, ahead = np.zeros(1), np.zeros(1)
        curves, uncertainty = curves[None], uncertainty[None]
        for level, i in enumerate(order):
            real = np.flatnonzero(np.isfinite(self.cells.log_mass[i]))
            cells = self.cells.counts[i, real].astype(float)
            features = count_features(cells).T
            square = (curves @ curves.mT).reshape(len(score), -1)
            misfit = np.hstack([-2 * curves @ loads[i], square]) @ features + loads[i] @ loads[i]
            spread = uncertainty.reshape(len(score), -1) @ features[classes:] + 1 / weights[i]
            scores = score[:, None] + self.cells.log_mass[i, real] - misfit / spread / 2
            ranks = scores + ahead[:, None] + lookahead[i, real] if level < classes else scores
            share = 1 / max(1, level - classes)  # by then the curves are pinned down
            width = max(int(share * work / self.cells.counts.shape[1]), 16)
            kept = _best(ranks.ravel(), number if level == transformers - 1 else width)
            parent, cell = np.divmod(kept, len(cells))
            history.append((i, parent, real[cell]))
            score, ahead = scores.ravel()[kept], ahead[parent] + lookahead[i, real[cell]]
            chosen, curves, uncertainty = cells[cell, None], curves[parent], uncertainty[parent]
            cross = uncertainty @ chosen.mT
            gain = cross / spread.ravel()[kept, None, None]
            curves = curves + gain * (loads[i] - chosen @ curves)
            uncertainty = uncertainty - gain * cross.mT
        at = np.argsort(-score)
        positions = np.empty((len(at), transformers), np.int64)
        for i, parent, cell in reversed(history):
            positions[:, i], at = cell[at], parent[at]
        return self.cells.pick(positions)

    def _whitened(self) -> tuple[Floats, Floats, Floats, Floats]:
        """Loads (I, Q) with one weight each (I,), and the curves' start (C, Q) and variance (C, C).

        All transformers are given the same shape of covariance, which is near enough to propose.
        """
        gram = self.regression.dense_gram()
        weights = np.einsum("iqq->i", gram)
        weights = weights / weights.mean() + 1e-12
        values, vectors = np.linalg.eigh(gram.mean(0))
        real = values > 1e-10 * values[-1]
        values, vectors = values[real], vectors[:, real]
        whiten, totals = vectors * np.sqrt(values), self.counts @ self.coefficients
        slope = self.regression.cross - (gram @ totals[..., None])[..., 0]
        # Where a transformer has no readings, its load is taken to be the fitted one.
        own = (vectors / np.sqrt(values)).T @ gram @ (vectors / np.sqrt(values))
        own += 1e-3 * weights[:, None, None] * np.eye(len(values))
        residuals = np.linalg.solve(own, (slope @ vectors / np.sqrt(values))[..., None])[..., 0]
        centre = self.coefficients.mean(0)
        curves = (self.coefficients - centre) @ whiten
        loose = 1 / (30 * np.square(curves).sum() + 1)
        firm = self.prior.precision / values.mean()
        start = (loose * curves + firm * ((self.prior.mean - centre) @ whiten)) / (loose + firm)
        return self.counts @ curves + residuals, weights, start, np.diag(1 / (loose + firm[:, 0]))

    def _lookahead(self) -> Floats:
        """Log density (I, S) of each cell under a regression of the other reports on the loads."""
        inverse = np.linalg.pinv(self.free)
        leverage = np.minimum(np.einsum("ic,ci->i", self.free, inverse), 0.99)[:, None]
        residuals = self.expected - self.free @ (inverse @ self.expected)
        centre = self.expected - residuals / (1 - leverage)
        covariance = self.covariance.mean(0)[:-1, :-1] * (leverage / (1 - leverage))[..., None]
        covariance += np.linalg.inv(self.precision) + 0.1 * np.eye(centre.shape[1] - 1)
        gaps = (self.cells.counts - centre[:, None])[..., :-1]
        return -0.5 * (gaps @ np.linalg.inv(covariance) * gaps).sum(2)


def _best(ranks: Floats, number: int) -> Ints:
    close = np.flatnonzero(ranks >= ranks.max() - _BEAM_DEPTH)
    if len(close) <= number:
        return close
    return close[np.argpartition(-ranks[close], number - 1)[:number]]
