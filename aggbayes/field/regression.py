"""Regressions of transformers' curves on their counts."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import linalg

from aggbayes.common.arrays import Floats

_FACTORS = 12
_LEAST_OWN_VARIANCE = 0.25  # of a slot; keeps an estimated correlation from being over-trusted


def slot_regression(
    values: Floats, weight: Floats, counts: Floats, prior_mean: Floats, prior_weight: Floats
) -> tuple[Floats, Floats]:
    """Weighted ridge regression in each slot: curves (C, P) and leverages (I, P).

    `values` and `weight` are (I, P), `counts` is (I, C) and the priors are (C, P).
    """
    n_classes = counts.shape[1]
    pairs = (counts[:, :, None] * counts[:, None]).reshape(len(counts), -1)
    gram = (weight.T @ pairs).reshape(-1, n_classes, n_classes)
    inverse = np.linalg.inv(gram + prior_weight.T[..., None] * np.eye(n_classes))
    pull = counts.T @ (weight * values) + prior_weight * prior_mean
    leverage = weight * (pairs @ inverse.reshape(len(inverse), -1).T)
    return np.einsum("pcd,dp->cp", inverse, pull), leverage.clip(0, 1)


@dataclass(frozen=True, eq=False)
class CurveRegression:
    """Rows `values + loading × (counts @ levels)` are `counts @ curves` plus Gaussian noise.

    The noise, times `inverse_sd`, has a correlation of a few factors plus a diagonal. So the
    curves (C, T) are Gaussian, with a mean that is linear in the class levels (C,).
    """

    values: Floats  # (n, T)
    loading: Floats  # (n, T)
    inverse_sd: Floats  # (n, T), 0 where there is no reading
    counts: Floats  # (n, C)
    root: Floats  # (T, T) of the correlation, from `correlation_root`

    @cached_property
    def factors(self) -> Floats:
        """(T, k)"""
        return self.root[:, :_FACTORS] * np.sqrt(1 - _LEAST_OWN_VARIANCE)

    @cached_property
    def own_variance(self) -> Floats:
        """(T,)"""
        return 1 - (self.factors**2).sum(1)

    def _woodbury(self, rows: slice) -> tuple[Floats, Floats]:
        """Each row's precision as diag(d) - H'H: d (n, T) and H (n, k, T)."""
        inverse_sd = self.inverse_sd[rows]
        seen = inverse_sd > 0
        weighted = self.factors.T * (seen / self.own_variance)[:, None]
        inner = np.linalg.cholesky(weighted @ self.factors + np.eye(weighted.shape[1]))
        diagonal = inverse_sd**2 / self.own_variance
        return diagonal, np.linalg.inv(inner) @ (weighted * inverse_sd[:, None])

    @cached_property
    def posterior(self) -> tuple[Floats, Floats, Floats]:
        """Flattened curves are `base + slope @ levels + spread @ standard normals`."""
        n_slots, n_classes = self.values.shape[1], self.counts.shape[1]
        size, slots = n_classes * n_slots, np.arange(n_slots)
        precision = np.zeros((size, size))
        pull = np.zeros((n_classes, n_slots, n_classes + 1))
        batch = max(1, 200_000 // size)
        for start in range(0, len(self.values), batch):
            rows = slice(start, start + batch)
            counts, (diagonal, low_rank) = self.counts[rows], self._woodbury(rows)
            spread = (low_rank[:, :, None] * counts[:, None, :, None]).reshape(-1, size)
            precision -= spread.T @ spread
            by_slot = np.einsum("it,ic,id->tcd", diagonal, counts, counts, optimize=True)
            precision.reshape(n_classes, n_slots, n_classes, n_slots)[:, slots, :, slots] += by_slot
            both = np.stack([self.values[rows], self.loading[rows]], axis=-1)
            both = diagonal[..., None] * both - low_rank.swapaxes(1, 2) @ (low_rank @ both)
            pull[..., 0] += counts.T @ both[..., 0]
            pull[..., 1:] += np.einsum("ic,it,id->ctd", counts, both[..., 1], counts, optimize=True)
        lower = np.linalg.cholesky(precision)
        solved = linalg.cho_solve((lower, True), pull.reshape(size, -1))
        spread = linalg.solve_triangular(lower, np.eye(size), lower=True).T
        return solved[:, 0], solved[:, 1:], spread

    def curves(self, levels: Floats, normals: Floats) -> Floats:
        """(B, C, T) from levels (B, C) and standard normals (B, C × T)."""
        base, slope, spread = self.posterior
        return (base + levels @ slope.T + normals @ spread.T).reshape(*levels.shape, -1)

    def mean(self, levels: Floats) -> Floats:
        """(C, T) for levels (C,)."""
        base, slope, _ = self.posterior
        return (base + slope @ levels).reshape(len(levels), -1)
