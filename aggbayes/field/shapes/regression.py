"""Regressions of transformers' curves on their counts."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from aggbayes.common.arrays import Floats
from aggbayes.field.groups import GroupShapes
from aggbayes.field.shapes.variances import correlation_root


def slot_regression(
    values: Floats, weight: Floats, counts: Floats, prior_mean: Floats, prior_weight: Floats
) -> tuple[Floats, Floats]:
    """Weighted ridge regression in each slot: curves (C, P) and leverages (I, P).

    `values` and `weight` are (I, P), `counts` is (I, C) and the priors are (C, P).
    """
    pairs = _pairs(counts)
    inverse = _inverse_gram(weight, counts, prior_weight)
    moment = counts.T @ (weight * values) + prior_weight * prior_mean
    leverage = weight * (pairs @ inverse.reshape(len(inverse), -1).T)
    return np.einsum("pcd,dp->cp", inverse, moment), leverage.clip(0, 1)


def _pairs(counts: Floats) -> Floats:
    return (counts[:, :, None] * counts[:, None]).reshape(len(counts), -1)


def _inverse_gram(weight: Floats, counts: Floats, prior_weight: Floats) -> Floats:
    """(P, C, C), inverted on the scale of its diagonal because counts span many orders."""
    n_classes = counts.shape[1]
    gram = (weight.T @ _pairs(counts)).reshape(-1, n_classes, n_classes)
    gram += prior_weight.T[..., None] * np.eye(n_classes)
    sd = np.sqrt(np.diagonal(gram, axis1=1, axis2=2))
    outer = sd[:, :, None] * sd[:, None]
    return np.linalg.inv(gram / outer + 1e-12 * np.eye(n_classes)) / outer


@dataclass(frozen=True, eq=False)
class GaussianCurves:
    """Curves (C, T) that are `base + slope @ levels + spread @ standard normals`."""

    base: Floats  # (C, T)
    slope: Floats  # (C, T, C)
    spread: Floats  # (C, T, C × T)

    def curves(self, levels: Any, normals: Any) -> Any:
        """(B, C, T) from arrays or tensors of levels (B, C) and standard normals (B, C × T)."""
        slope, spread = (part.reshape(self.base.size, -1).T for part in (self.slope, self.spread))
        return self.base + (levels @ slope + normals @ spread).reshape((-1, *self.base.shape))

    def mean(self, levels: Floats) -> Floats:
        return self.base + self.slope @ levels

    def smoothed(self, smoothers: Floats) -> "GaussianCurves":
        """After a projection (C, T, T) of each curve."""
        base = (smoothers @ self.base[..., None])[..., 0]
        return GaussianCurves(base, smoothers @ self.slope, smoothers @ self.spread)


def gaussian_curves(
    values: Floats,
    loading: Floats,
    inverse_sd: Floats,
    counts: Floats,
    correlation: Floats,
    groups: GroupShapes | None = None,
) -> GaussianCurves:
    """Regress rows (n, T) of `values + loading × (counts @ levels)` on `counts` (n, C).

    Each slot t has its own weighted least squares, with gains G_t = (X'W_t X)⁻¹ X' √W_t. Noise
    times `inverse_sd` has the given correlation, so slots s and t covary by correlation × G_s G_t'.
    With `groups`, the first rows are their members, whose noise is also correlated within a group.
    """
    n_slots, n_classes = values.shape[1], counts.shape[1]
    weight, size = inverse_sd**2, n_slots * n_classes
    inverse = _inverse_gram(weight, counts, np.zeros((n_classes, n_slots)))
    base = np.einsum("tcd,dt->ct", inverse, counts.T @ (weight * values))
    slope = inverse @ ((weight * loading).T @ _pairs(counts)).reshape(inverse.shape)
    products = np.zeros((size, size))
    for rows in _independent_rows(counts, inverse_sd, groups):
        gains = (inverse @ rows).reshape(size, -1)
        products += gains @ gains.T
    covariance = products * np.kron(correlation, np.ones((n_classes, n_classes)))
    sd = np.sqrt(covariance.diagonal())
    root = sd[:, None] * np.linalg.cholesky(covariance / sd / sd[:, None] + 1e-8 * np.eye(size))
    spread = root.reshape(n_slots, n_classes, size).swapaxes(0, 1)
    return GaussianCurves(base, slope.swapaxes(0, 1), np.ascontiguousarray(spread))


def _independent_rows(
    counts: Floats, inverse_sd: Floats, groups: GroupShapes | None
) -> Iterator[Floats]:
    """Batches (T, C, n) of X'√W for each independent source of noise: a row, or a group."""
    batch, own = max(1, 500_000 // counts.shape[1] // inverse_sd.shape[1]), np.ones(len(counts))
    if groups is not None:
        matrix = np.sqrt(groups.share) * groups.members.matrix
        members = slice(matrix.shape[1])
        own[members] = np.sqrt(1 - groups.share)
        for start in range(0, matrix.shape[0], batch):
            part = matrix[start : start + batch]
            sums = [part.multiply(column) @ inverse_sd[members] for column in counts[members].T]
            yield np.transpose(sums, (2, 0, 1))
    for start in range(0, len(counts), batch):
        rows = slice(start, start + batch)
        yield own[rows] * counts[rows].T * inverse_sd[rows].T[:, None]


@dataclass(frozen=True, eq=False, kw_only=True)
class Scatter:
    """Transformers' residuals about a regression. P runs over blocks of slots."""

    residual: Floats  # (I, P)
    variance: Floats  # (I, P) that the model gives them
    weight: Floats  # (I, P) zero where nothing was read, or the transformer is set aside
    dof: Floats  # (I, P) the share of each that is left for estimating variances

    @property
    def standardised(self) -> Floats:
        return self.residual * np.sqrt(self.weight / self.variance)

    def roots(self, n_slots: int) -> list[Floats]:
        """A root of the correlation between the slots of each block."""
        blocks = self.residual.shape[1] // n_slots
        parts = zip(np.hsplit(self.standardised, blocks), np.hsplit(self.dof, blocks), strict=True)
        return [correlation_root(part.T @ part, float(dof.sum()) / n_slots) for part, dof in parts]


def regress(
    scatter: Scatter,
    roots: list[Floats],
    values: Floats,
    loading: Floats,
    exposure: Floats,
    prior_sd: Floats,
    groups: GroupShapes | None = None,
) -> tuple[GaussianCurves, ...]:
    """The Gaussian curves of each block. A prior is one more row, with a single consumer."""
    inverse_sd = np.vstack([np.sqrt(scatter.weight / scatter.variance), 1 / prior_sd])
    rows = np.vstack([values, 0 * prior_sd]), loading, inverse_sd
    exposure = np.vstack([exposure, np.eye(len(prior_sd))])
    blocks = zip(*(np.hsplit(part, len(roots)) for part in rows), roots, strict=True)
    return tuple(
        gaussian_curves(y, g, w, exposure, root @ root.T, groups) for y, g, w, root in blocks
    )
