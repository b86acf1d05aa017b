"""With the covariances held fixed, the paper model is a weighted regression of loads on counts.

Coefficients are (..., C, Q) and counts (..., I, C); leading axes are a batch. The Q splines fall
into J independent blocks of size b: Q blocks of one in the paper's eigenbasis, otherwise one.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from aggbayes.common.arrays import Bools, Floats, Ints

_JITTER = 1e-13  # keeps counts that cannot separate the classes from breaking a whole batch


@dataclass(frozen=True, eq=False)
class CurvePrior:
    """Independent normal coefficients; a precision of zero is flat."""

    mean: Floats  # (C, Q)
    precision: Floats  # (C, 1)
    active: Bools | None = None  # (C, Q), where classes have splines of their own

    def log_density(self, coefficients: Floats) -> Floats:
        """Up to a constant."""
        return -0.5 * (self.precision * np.square(coefficients - self.mean)).sum((-2, -1))


class Conditional(NamedTuple):
    """The normal law of the coefficients given counts and variances."""

    mean: Floats  # (..., C, Q)
    precision: Floats  # (..., J, C b, C b)
    active: Bools | None

    def log_volume(self) -> Floats:
        """What integrating the coefficients out adds to the log density at their mean."""
        return -0.5 * np.linalg.slogdet(self.precision)[1].sum(-1)

    def draw(self, rng: np.random.Generator, size: tuple[int, ...] = ()) -> Floats:
        return self.mean + self._departure(rng.standard_normal((*size, *self.precision.shape[:-1])))

    def axes(self) -> Floats:
        """Independent departures of one standard deviation: (C Q, C, Q). Not for a batch."""
        return self._departure(np.eye(self.mean.size).reshape(-1, *self.precision.shape[:-1]))

    def _departure(self, normal: Floats) -> Floats:
        root = np.linalg.inv(np.linalg.cholesky(self.precision)).mT
        departure = _from_blocks(root @ normal[..., None], self.mean.shape[-2])
        return departure if self.active is None else departure * self.active


def _to_blocks(values: Floats, blocks: int) -> Floats:
    """(..., C, Q) as columns (..., J, C b, 1)."""
    split = values.reshape(*values.shape[:-1], blocks, -1).swapaxes(-3, -2)
    return split.reshape(*values.shape[:-2], blocks, -1, 1)


def _from_blocks(columns: Floats, classes: int) -> Floats:
    split = columns.reshape(*columns.shape[:-2], classes, -1).swapaxes(-3, -2)
    return split.reshape(*columns.shape[:-3], classes, -1)


def count_features(counts: Ints | Floats) -> Floats:
    """Counts and their products, (..., C + C²): a regression's log density is linear in them."""
    counts = np.asarray(counts, dtype=float)
    products = counts[..., :, None] * counts[..., None, :]
    return np.concatenate([counts, products.reshape(*counts.shape[:-1], -1)], -1)


class Regression(NamedTuple):
    """A transformer whose mean has coefficients β scores `cross`·β - β'`gram`β / 2."""

    gram: Floats  # (..., I, J, b, b)
    cross: Floats  # (..., I, Q)

    def solve(self, counts: Ints | Floats, prior: CurvePrior) -> Conditional:
        """Generalised least squares, or its posterior under a prior."""
        counts = np.asarray(counts, dtype=float)
        classes, (blocks, size) = counts.shape[-1], self.gram.shape[-3:-1]
        products = count_features(counts)[..., classes:].mT
        summed = products @ self.gram.reshape(*self.gram.shape[:-3], -1)
        batch, width = summed.shape[:-2], classes * size
        precision = summed.reshape(-1, classes, classes, blocks, size, size)
        precision = precision.transpose(0, 3, 1, 4, 2, 5).reshape(*batch, blocks, width, width)
        pull: Floats = counts.mT @ self.cross
        if prior.active is not None:
            active = prior.active.ravel()
            precision, pull = precision * np.outer(active, active), pull * prior.active
        diagonal = np.einsum("...ii->...i", precision)
        diagonal += _JITTER * (diagonal + _JITTER * diagonal.max()) + prior.precision.repeat(size)
        if prior.active is not None:  # so that the absent splines add a constant to the volume
            diagonal[..., ~prior.active.ravel()] = 1
        pull = _to_blocks(pull + prior.precision * prior.mean, blocks)
        mean = _from_blocks(np.linalg.solve(precision, pull), classes)
        return Conditional(mean, precision, prior.active)

    def value(self, counts: Ints | Floats, coefficients: Floats) -> Floats:
        """The score summed over transformers, (...)."""
        totals = counts @ coefficients
        if self.gram.shape[-1] == 1:
            pulled = self.gram[..., 0, 0] * totals
        else:
            pulled = (self.gram[..., 0, :, :] @ totals[..., None])[..., 0]
        return ((self.cross - pulled / 2) * totals).sum((-2, -1))

    def in_counts(self, coefficients: Floats) -> Floats:
        """For B sets of coefficients, each transformer's weights on `count_features`: (I, B, F)."""
        (batch, classes, _), (transformers, blocks, size, _) = coefficients.shape, self.gram.shape
        split = coefficients.reshape(batch, classes, blocks, size)
        pairs = split[:, :, None, :, :, None] * split[:, None, :, :, None, :]
        square = self.gram.reshape(transformers, -1) @ pairs.reshape(batch * classes**2, -1).T
        linear = self.cross @ coefficients.reshape(batch * classes, -1).T
        shape = transformers, batch, -1
        return np.concatenate([linear.reshape(shape), square.reshape(shape) / -2], -1)

    def dense_gram(self) -> Floats:
        """(I, Q, Q)."""
        if self.gram.shape[-1] > 1:
            return self.gram[:, 0]
        return self.gram[..., 0] * np.eye(self.gram.shape[1])

    def free_counts(self, counts: Ints | Floats, coefficients: Floats) -> tuple[Floats, Floats]:
        """The real-valued counts (I, C), of the same totals, that fit each load best.

        Also the precision (I, C - 1, C - 1) of all but the last class's.
        """
        classes = counts.shape[1]
        weights = self.in_counts(coefficients[None])[:, 0]
        square = -2 * weights[:, classes:].reshape(-1, classes, classes)
        moves = np.vstack([np.eye(classes - 1), -np.ones(classes - 1)])
        slope = moves.T @ (weights[:, :classes, None] - square @ counts[..., None])
        precision = moves.T @ square @ moves + 1e-6 * np.eye(classes - 1)
        return counts + (moves @ np.linalg.solve(precision, slope))[..., 0], precision
