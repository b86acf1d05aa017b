"""The probability of a report given the true counts, at rates that have no H table.

P(R | M, F) is the coefficient of Π_j z_j^R_j in Π_c (Σ_j F_cj z_j)^M_c, and a discrete Fourier
transform picks it out. The rates are first tilted so that R is a likely report, which changes the
answer by a known factor and keeps its relative accuracy far into the tails.
"""

from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np

from aggbayes.common.arrays import Floats, Ints

LEAST_RATE = 1e-12  # added to every rate, so that any report can be reached by tilting
_NEWTON_STEPS = 100


class _Tilted(NamedTuple):
    rates: Floats  # (n, C, C)
    log_factor: Floats  # (n,) log P(R | M, F) less log P(R | M, `rates`)
    variance: float  # the largest of any reported count, under the tilted rates


def report_log_likelihood(reported: Ints, counts: Ints, rates: Floats) -> Floats:
    """log P(R | M, F) (n,), for reports and true counts (n, C) with the same totals."""
    tilted = _tilted(reported, counts, rates)
    terms = _transform(reported, counts, tilted)[0]
    return tilted.log_factor + np.log(terms.sum(1).real)


def expected_tables(reported: Ints, counts: Ints, rates: Floats) -> Floats:
    """(n, C, C) the mean number of each true class on record as each class, given both margins.

    Divided by the rates, it is the gradient of `report_log_likelihood` in them.
    """
    tilted = _tilted(reported, counts, rates)
    terms, factors, waves = _transform(reported, counts, tilted)
    without_one = ((terms[:, None] / factors) @ waves.T).real / terms.sum(1).real[:, None, None]
    return counts[..., None] * tilted.rates * without_one


def transform_size(reported: Ints, rates: Floats) -> int:
    """The number of values in one evaluation, where the counts are near the reports (n, C)."""
    points = _points(reported, _tilted(reported, reported, rates))
    return reported.size * points ** (len(rates) - 1) // 2


def _tilted(reported: Ints, counts: Ints, rates: Floats) -> _Tilted:
    """By Newton's method. Half a consumer more in each class keeps the tilt finite."""
    rates, classes = rates + LEAST_RATE, len(rates)
    totals = reported.sum(1, keepdims=True)
    target, identity = (reported + 0.5) * totals / (totals + classes / 2), np.eye(classes)
    tilt = np.log((target + LEAST_RATE) / (counts @ rates + LEAST_RATE))
    for step in range(_NEWTON_STEPS + 1):
        weights = rates * np.exp(tilt)[:, None]
        sums = weights.sum(2, keepdims=True)
        shares = weights / sums
        expected = counts[..., None] * shares
        mean = expected.sum(1)
        covariance = mean[..., None] * identity - expected.mT @ shares
        variance = np.einsum("ncc->nc", covariance)
        if step == _NEWTON_STEPS or (np.square(mean - target) < 0.02 + variance).all():
            break
        move = np.linalg.solve(covariance + 1e-6 * identity, (mean - target)[..., None])[..., 0]
        tilt -= move / np.abs(move).max(1, keepdims=True, initial=1)
    log_factor = (counts * np.log(sums[..., 0]) - reported * tilt).sum(1)
    return _Tilted(shares, log_factor, float(variance.max(initial=0)))


def _points(reported: Ints, tilted: _Tilted) -> int:
    """On each axis: an odd number, such that reports this far apart are not both possible.

    Or else one of them is under 1e-10 times as likely as the other.
    """
    return int(min(reported.sum(1).max(initial=0) + 1, 7.5 * tilted.variance**0.5 + 10)) | 1


def _transform(reported: Ints, counts: Ints, tilted: _Tilted) -> tuple[Any, Any, Any]:
    """The terms (n, G) of the sum, each class's factor in them (n, C, G), and z (C, G)."""
    angles, waves, weights = _grid(_points(reported, tilted), reported.shape[1])
    classes, size = waves.shape
    rows = tilted.rates.reshape(-1, classes)
    real, imaginary = (
        (rows @ part).reshape(-1, classes, size) for part in (waves.real, waves.imag)
    )
    powers = counts[:, None].astype(float)
    log_size = (powers @ np.log(real**2 + imaginary**2 + 1e-300))[:, 0] / 2
    phase = (powers @ np.arctan2(imaginary, real))[:, 0] - reported @ angles
    return weights * np.exp(log_size + 1j * phase), real + 1j * imaginary, waves


@lru_cache(maxsize=32)
def _grid(points: int, classes: int) -> tuple[Floats, Any, Floats]:
    """Angles, z and weights. The last z is 1, and of two conjugate points only one is kept."""
    half = points // 2
    steps = np.indices((points,) * (classes - 1) + (1,)).reshape(classes, -1)
    steps[:-1] -= half
    steps = steps[:, steps.shape[1] // 2 :]
    weights = np.where(steps.any(0), 2, 1) / points ** (classes - 1)
    angles = 2 * np.pi / points * steps
    return angles, np.exp(1j * angles), weights
