"""The Gaussian likelihood of the loads in the paper model, from sufficient statistics.

Counts are (..., I, C) and coefficients (..., C, Q); leading axes are a batch.
"""

from abc import ABC, abstractmethod
from typing import Literal, NamedTuple

import numpy as np

from aggbayes.common.arrays import Floats, Ints
from aggbayes.paper.model.regression import Regression
from aggbayes.paper.model.statistics import LoadStatistics

Form = Literal["scaled", "diagonal", "full"]


class Variances(NamedTuple):
    """`spread` gives each Σ_c: σ²_c (C,), its diagonal (C, K), or L with Σ_c = L L' (C, K, K)."""

    spread: Floats
    noise: Floats  # σ², without axes unless there is a batch


class Likelihood(ABC):
    """Coefficients are held as γ @ `rotation`, an orthogonal matrix that simplifies the algebra."""

    form: Form
    statistics: LoadStatistics
    rotation: Floats
    cost: int  # rough operations in one evaluation

    @abstractmethod
    def log_density(self, counts: Ints, coefficients: Floats, variances: Variances) -> Floats:
        """Of each transformer's readings, with every constant: (..., I)."""

    @abstractmethod
    def regression(self, counts: Ints, variances: Variances) -> Regression:
        """The likelihood as a function of the means, with the covariances these counts give."""

    @abstractmethod
    def factor(self, spread: Floats) -> Floats:
        """L (C, K, K) with Σ_c = L L'."""

    def class_variances(self, spread: Floats) -> Floats:
        """The mean of each Σ_c's diagonal."""
        if self.form == "full":
            return np.square(spread).sum(-1).mean(-1)
        return spread if self.form == "scaled" else spread.mean(-1)


class DailyLikelihood(Likelihood):
    """The paper's own, in which the days are independent."""

    def __init__(self, statistics: LoadStatistics) -> None:
        self.statistics = statistics
        self.rotation = np.eye(statistics.design.shape[2])
        self.cost = statistics.design.size
        self._starts = np.flatnonzero(np.diff(statistics.transformer, prepend=-1))
        self._gaps = len(statistics.transformer) > len(statistics.readings)
        self._outside = bool(statistics.outside_gram.max() > 1e-20 * statistics.readings.max())
        self._constant = statistics.readings * np.log(2 * np.pi)
        self._row_days = statistics.days[:, None] * (statistics.eigenvalues > 0)
        self.inside_readings = self._by_transformer(self._row_days.sum(1), -1)
        self._outside_readings = statistics.readings - self.inside_readings

    def log_density(self, counts: Ints, coefficients: Floats, variances: Variances) -> Floats:
        return self.at_totals(counts, counts @ coefficients, variances)

    def at_totals(self, counts: Ints, totals: Floats, variances: Variances) -> Floats:
        """The same, given the coefficients (..., I, Q) of each transformer's mean."""
        noise = np.asarray(variances.noise)[..., None]
        log_det, squares = self.inside(counts, totals, variances)
        outside = self._outside_readings * np.log(noise) + self._outside_squares(totals) / noise
        return -0.5 * (self._by_transformer(log_det + squares, -1) + outside + self._constant)

    @abstractmethod
    def inside(self, counts: Ints, totals: Floats, variances: Variances) -> tuple[Floats, Floats]:
        """Each group's log determinant and whitened squares in the consumers' basis: (..., G)."""

    def _by_transformer(self, values: Floats, axis: int) -> Floats:
        return np.add.reduceat(values, self._starts, axis) if self._gaps else values

    def _by_group(self, values: Floats) -> Floats:
        return values[..., self.statistics.transformer, :] if self._gaps else values

    def _residuals(self, totals: Floats) -> Floats:
        fitted = self.statistics.design @ self._by_group(totals)[..., None]
        return self.statistics.mean - fitted[..., 0]

    def _outside_squares(self, totals: Floats) -> Floats:
        data = self.statistics
        if not self._outside:
            return data.outside_squares
        pulled = (data.outside_gram @ totals[..., None])[..., 0]
        return data.outside_squares + ((pulled - 2 * data.outside_cross) * totals).sum(-1)

    def _regression(self, weighted_design: Floats, noise: Floats) -> Regression:
        data, noise = self.statistics, np.asarray(noise)[..., None, None]
        gram = self._by_transformer(weighted_design.mT @ data.design, -3)
        cross = self._by_transformer((data.mean[:, None] @ weighted_design)[..., 0, :], -2)
        gram = gram + data.outside_gram / noise[..., None]
        return Regression(gram[..., None, :, :], cross + data.outside_cross / noise)


class VarianceRows(NamedTuple):
    """Independent normal rows whose variances are `slopes` @ (σ²_1, ..., σ²_C, σ²)."""

    slopes: Floats  # (..., R, C + 1)
    readings: Floats  # (R,)
    squares: Floats  # (..., R)

    def log_density(self, parameters: Floats) -> Floats:
        """Up to a constant, at (..., B, C + 1) parameters: (..., B)."""
        variance = parameters @ self.slopes.mT
        return -0.5 * (
            np.log(variance) @ self.readings + (self.squares[..., None, :] / variance).sum(-1)
        )

    def score(self, parameters: Floats) -> tuple[Floats, Floats]:
        """Gradient and Fisher information at (..., C + 1) parameters."""
        variance = self.slopes @ parameters[..., None]
        relative = self.slopes / variance
        excess = self.squares[..., None] / variance - self.readings[:, None]
        return (relative.mT @ excess)[..., 0] / 2, (relative.mT * self.readings) @ relative / 2


class ScaledLikelihood(DailyLikelihood):
    """Σ_c = σ²_c I: every group's covariance is diagonal in its eigenbasis.

    If also Φ = Ψ and all groups have the same gaps, the splines separate altogether.
    """

    form: Form = "scaled"

    def __init__(self, statistics: LoadStatistics) -> None:
        super().__init__(statistics)
        self._scatter = np.einsum("gkk->gk", statistics.scatter).copy()
        self._singular = np.sqrt(statistics.eigenvalues[0])
        root = statistics.root[0]
        self._separate = (
            statistics.design.shape == statistics.root.shape
            and not self._gaps
            and bool(self._singular.all())
            and not self._outside
            and np.abs(statistics.design - root).max() < 1e-12
            and np.abs(statistics.root - root).max() < 1e-12
        )
        if self._separate:
            self.rotation, self.cost = root.T / self._singular, statistics.mean.size

    def _variances(self, counts: Ints, variances: Variances) -> Floats:
        level = self._by_group(counts @ variances.spread[..., None])
        return level * self.statistics.eigenvalues + np.asarray(variances.noise)[..., None, None]

    def _squares(self, totals: Floats) -> Floats:
        data = self.statistics
        residuals = (
            data.mean - totals * self._singular if self._separate else self._residuals(totals)
        )
        return self._scatter + self._row_days * np.square(residuals)

    def inside(self, counts: Ints, totals: Floats, variances: Variances) -> tuple[Floats, Floats]:
        variance = self._variances(counts, variances)
        return (self._row_days * np.log(variance)).sum(-1), (self._squares(totals) / variance).sum(
            -1
        )

    def regression(self, counts: Ints, variances: Variances) -> Regression:
        data, weights = self.statistics, self._row_days / self._variances(counts, variances)
        if not self._separate:
            return self._regression(weights[..., None] * data.design, variances.noise)
        weights = weights * self._singular
        return Regression((weights * self._singular)[..., None, None], weights * data.mean)

    def factor(self, spread: Floats) -> Floats:
        return np.sqrt(spread)[:, None, None] * np.eye(self.statistics.mean.shape[1])

    def rows(self, counts: Ints, coefficients: Floats) -> VarianceRows:
        """The likelihood as a function of the variances. The last row is the noise alone."""
        totals, eigenvalues = counts @ coefficients, self.statistics.eigenvalues
        batch, classes = totals.shape[:-2], counts.shape[-1]
        slopes = np.zeros((*batch, eigenvalues.size + 1, classes + 1))
        by_class = self._by_group(counts.astype(float))[..., None, :] * eigenvalues[..., None]
        slopes[..., :-1, :-1], slopes[..., -1] = by_class.reshape(*batch, -1, classes), 1
        squares = np.empty(slopes.shape[:-1])
        squares[..., :-1] = self._squares(totals).reshape(*batch, -1)
        squares[..., -1] = self._outside_squares(totals).sum(-1)
        return VarianceRows(
            slopes, np.append(self._row_days, self._outside_readings.sum()), squares
        )


class MatrixLikelihood(DailyLikelihood):
    """A diagonal or full Σ_c: one K×K system a group. The variances take no batch."""

    def __init__(self, statistics: LoadStatistics, form: Form) -> None:
        super().__init__(statistics)
        self.form, self.cost = form, 5 * self.cost
        self._absent = (statistics.eigenvalues == 0).sum(1)

    def factor(self, spread: Floats) -> Floats:
        if self.form == "full":
            return spread
        return np.sqrt(spread)[..., None] * np.eye(spread.shape[1])

    def _covariance(self, counts: Ints, variances: Variances) -> Floats:
        factor, root = self.factor(variances.spread), self.statistics.root
        summed = np.tensordot(self._by_group(counts.astype(float)), factor @ factor.mT, 1)
        return root @ summed @ root.mT + variances.noise * np.eye(root.shape[1])

    def _moments(self, totals: Floats) -> Floats:
        residuals, data = self._residuals(totals)[..., None], self.statistics
        return data.scatter + data.days[:, None, None] * residuals * residuals.mT

    def inside(self, counts: Ints, totals: Floats, variances: Variances) -> tuple[Floats, Floats]:
        covariance = self._covariance(counts, variances)
        log_det = np.linalg.slogdet(covariance)[1] - self._absent * np.log(variances.noise)
        squares = (np.linalg.inv(covariance) * self._moments(totals)).sum((-2, -1))
        return self.statistics.days * log_det, squares

    def regression(self, counts: Ints, variances: Variances) -> Regression:
        data = self.statistics
        weighted = np.linalg.inv(self._covariance(counts, variances)) @ data.design
        return self._regression(data.days[:, None, None] * weighted, variances.noise)

    def gradient(self, counts: Ints, coefficients: Floats, variances: Variances) -> Variances:
        """Of the summed log density, in `spread` and `noise`."""
        data, totals, noise = self.statistics, counts @ coefficients, variances.noise
        inverse = np.linalg.inv(self._covariance(counts, variances))
        slope = (inverse @ self._moments(totals) @ inverse - data.days[:, None, None] * inverse) / 2
        by_class = np.tensordot(counts[data.transformer].T, data.root.mT @ slope @ data.root, 1)
        outside = self._outside_squares(totals).sum() / noise - self._outside_readings.sum()
        by_noise = np.einsum("gkk->", slope) + (outside + data.days @ self._absent) / noise / 2
        if self.form == "full":
            return Variances(2 * by_class @ variances.spread, by_noise)
        return Variances(np.einsum("ckk->ck", by_class), by_noise)


def make_likelihood(statistics: LoadStatistics, form: Form) -> DailyLikelihood:
    return ScaledLikelihood(statistics) if form == "scaled" else MatrixLikelihood(statistics, form)
