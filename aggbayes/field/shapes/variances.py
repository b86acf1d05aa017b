"""How variance adds over consumers, by class and slot, and how slots move together."""

import numpy as np
from scipy.linalg import toeplitz

from aggbayes.common.arrays import Floats
from aggbayes.numerics.covariances import covariance_root

# Prior sample sizes: the transformers that it takes to move half way from each default
_CLASS_PRIOR_SIZE, _SLOT_PRIOR_SIZE, _CLASS_SLOT_PRIOR_SIZE = 2.0, 4.0, 12.0
_STATIONARY_PRIOR_SIZE = 10.0
_MOST_ROWS = 500  # transformers that variances are estimated from
ALIKE = 100  # consumers at which a place is first taken to differ as much as its consumers do


def with_place(exposure: Floats, scale: Floats) -> tuple[Floats, Floats]:
    """Sources (I, C + 1) and defaults (C + 1, P) of the variance X scale² + (X scale)² / n.

    The first part is what consumers add. The second is what a place shares, and so does not
    shrink with its size.
    """
    place = (exposure @ scale.mean(1)) ** 2 / ALIKE
    profile = (scale / scale.mean(1, keepdims=True)).mean(0)
    return np.column_stack([exposure, place]), np.vstack([scale, profile]) ** 2


def class_variances(
    squares: Floats, dof: Floats, counts: Floats, default: Floats, known: Floats | float = 0.0
) -> Floats:
    """One consumer's variance (C, P), such that `squares` ≈ dof × (counts @ variance + known).

    `squares` and `dof` are (I, P). The result is `default` (C, P) times a common factor and one
    for each class, each slot and each pair of them, which are shrunk to 1 in turn.
    """
    rows = np.flatnonzero(dof.any(1))
    if not len(rows):
        return np.zeros_like(default)
    rows = rows[:: len(rows) // _MOST_ROWS + 1]
    known = np.broadcast_to(known, dof.shape)[rows]
    squares, dof, counts = squares[rows], dof[rows], counts[rows]
    common = max(float((squares / (counts @ default + 1e-100)).sum() / dof.sum()), 1e-12)
    by_class, by_slot = np.ones((len(default), 1)), np.ones(default.shape[1])
    by_both = np.ones(default.shape)

    def evidence() -> tuple[Floats, Floats]:
        """Each class's share (C, P) of the standardised squares, seen and expected."""
        variance = default * common * by_class * by_slot * by_both
        inverse = 1 / (counts @ variance + known + 1e-100)
        seen, expected = counts.T @ (squares * inverse * inverse), counts.T @ (dof * inverse)
        return variance * seen, variance * expected

    for _ in range(12):
        seen, expected = evidence()
        common = max(float(common * seen.sum() / expected.sum()), 1e-12)
        seen, expected = (part.mean(1, keepdims=True) for part in evidence())
        by_class = (by_class * seen + _CLASS_PRIOR_SIZE) / (expected + _CLASS_PRIOR_SIZE)
        seen, expected = (part.sum(0) for part in evidence())
        by_slot = (by_slot * seen + _SLOT_PRIOR_SIZE) / (expected + _SLOT_PRIOR_SIZE)
        seen, expected = evidence()
        by_both = (by_both * seen + _CLASS_SLOT_PRIOR_SIZE) / (expected + _CLASS_SLOT_PRIOR_SIZE)
    return default * common * by_class * by_slot * by_both


def correlation_root(products: Floats, dof: float) -> Floats:
    """A square root (T, T) of the correlation behind summed cross products (T, T).

    Its columns are principal components, largest first. With few degrees of freedom the
    correlation is shrunk towards one that depends on the lag alone.
    """
    n = len(products)
    scale = np.sqrt(products.diagonal() + 1e-300)
    sample = products / scale / scale[:, None]
    np.fill_diagonal(sample, 1)
    stationary = toeplitz([np.trace(sample, lag) / n for lag in range(n)])
    weight = max(dof, 0) / (max(dof, 0) + _STATIONARY_PRIOR_SIZE)
    return covariance_root(weight * sample + (1 - weight) * stationary)[:, ::-1]
