"""The default prior on the curves for sampling, which favours no counts over others.

Integrating out curves with a wide, fixed prior leaves a factor |M'WM|^(-1/2) for each spline in
the posterior of the counts M, which rewards counts that make the transformers alike. Jeffreys'
prior cancels that factor. This is its proper form, Zellner's g-prior with a large g:

    γ | M ~ Normal(0, precision M'WM ⊗ B)

It is a wide prior on the transformers' loads M γ, and so is the same all along the ridge.
"""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from aggbayes.common.arrays import Bools, Floats, Ints
from aggbayes.paper.model.regression import Regression

# Counts that cannot separate the classes have no prior mass. Their M'WM has an eigenvalue below
# this share of its largest, which is zero but for rounding.
SINGULAR = 1e-14
_RIDGE = 1e-4  # keeps B invertible where splines coincide at the slots


@dataclass(frozen=True, eq=False)
class NeutralPrior:
    weights: Floats  # (I,) the diagonal of W
    metric: Floats  # B (Q, Q): β'Bβ is the mean square of the curve with coefficients β
    active: Bools | None  # (C, Q), where classes have splines of their own

    def rotated(self, rotation: Floats) -> Self:
        return replace(self, metric=rotation.T @ self.metric @ rotation)

    def by_transformer(self, counts: Ints, coefficients: Floats) -> Floats:
        """The log density's exponent, -w_i β_i'Bβ_i / 2 with β_i = m_i γ: (..., I)."""
        totals = counts @ coefficients
        return -0.5 * self.weights * (totals @ self.metric * totals).sum(-1)

    def added_to(self, regression: Regression) -> Regression:
        """The exponent is that of one vague reading of zero on each transformer."""
        separate = regression.gram.shape[-1] == 1  # then B is diagonal too
        blocks = self.metric.diagonal()[:, None, None] if separate else self.metric
        gram = regression.gram + self.weights[:, None, None, None] * blocks
        return Regression(gram, regression.cross)

    def slope(self, about: Ints) -> Floats:
        """A (I, C, C) such that Σ_i m_i' A_i m_i follows `log_normaliser` near counts `about`."""
        inverse = np.linalg.pinv((about.T * self.weights) @ about, hermitian=True)
        splines = len(self.metric) if self.active is None else self.active.sum(1).mean()
        return splines / 2 * self.weights[:, None, None] * inverse

    def log_normaliser(self, counts: Ints) -> Floats:
        """Half the log determinant of the precision, up to a constant: (...)."""
        gram = (counts.mT * self.weights) @ counts
        values = np.linalg.eigvalsh(gram)
        separable = values[..., 0] > SINGULAR * values[..., -1]
        if self.active is None:
            log_det = len(self.metric) * np.log(np.where(separable[..., None], values, 1)).sum(-1)
            return np.where(separable, log_det / 2, -np.inf)
        classes, splines = np.nonzero(self.active)
        precision = gram[..., classes[:, None], classes] * self.metric[splines[:, None], splines]
        return np.where(separable, np.linalg.slogdet(precision)[1] / 2, -np.inf)


def make_neutral_prior(
    basis: Floats, active: Bools, consumers: Ints, readings: Floats, peaks: Floats
) -> NeutralPrior:
    """Weigh the transformers as the loads do, by `readings` (I,) over `consumers` (I,).

    W is scaled by the `peaks` (I,) of the mean loads, so that the prior expects loads of about
    √(C Q) times those, in any unit.
    """
    weights = readings / np.maximum(consumers, 1)
    slots, size = basis.shape
    metric = basis.T @ basis / slots + _RIDGE / size * np.eye(size)
    return NeutralPrior(
        weights / (weights @ np.square(peaks)), metric, None if active.all() else active
    )
