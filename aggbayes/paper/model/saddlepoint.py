"""log P(reported | true) at chosen cells, for more classes than an exact table can hold."""

import numpy as np

from aggbayes.common.arrays import Floats, Ints

_STEPS = 40


def single_moves(classes: int) -> Ints:
    """Every way to move one consumer to another class: (C (C - 1), C)."""
    unit = np.eye(classes, dtype=np.int64)
    return (unit[:, None] - unit)[unit == 0]


def approximate_log_likelihood(reported: Ints, misreport: Floats, counts: Ints) -> Floats:
    """The saddlepoint approximation at `counts` (S, C); -inf where the report cannot arise."""
    seen = np.argsort(reported)[(reported == 0).sum() :]
    report, rates = reported[seen].astype(float), misreport[:, seen]
    silent = rates.sum(1) == 0  # classes that would have to report something nobody reported
    rates = np.where(silent[:, None], 1, rates)
    tilt, free = np.zeros((len(counts), len(seen))), len(seen) - 1
    for _ in range(_STEPS):
        tilted = rates * np.exp(tilt)[:, None]
        totals = tilted.sum(2, keepdims=True)
        expected = counts[..., None] * tilted / totals
        excess = expected.sum(1) - report
        covariance = expected.sum(1)[..., None] * np.eye(free + 1) - expected.mT @ (tilted / totals)
        covariance = covariance[:, :free, :free]
        step = np.linalg.solve(covariance + 1e-9 * np.eye(free), excess[:, :free, None])[..., 0]
        if np.abs(excess).max() < 1e-7:
            break
        tilt[:, :free] -= step / np.abs(step).max(1, keepdims=True, initial=1)
    # A direction with hardly any variance is certain, not infinitely dense.
    width = np.maximum(2 * np.pi * np.linalg.eigvalsh(covariance), 1)
    value = (counts * np.log(totals[..., 0])).sum(1) - tilt @ report - np.log(width).sum(1) / 2
    return np.where((np.abs(excess).max(1) > 0.01) | counts[:, silent].any(1), -np.inf, value)
