"""Medians, spreads and running means along the last axis, all of which pass over NaN."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from aggbayes.common.arrays import Floats


def quantile(values: Floats, share: float) -> Floats:
    """NaN where there is no value. `np.nanquantile` is far slower."""
    if not values.size:
        return np.full(values.shape[:-1], np.nan)
    ordered = np.sort(values.reshape(-1, values.shape[-1]))
    rank = share * np.maximum(ordered.shape[1] - 1 - np.isnan(ordered).sum(1), 0)
    rows, below = np.arange(len(rank)), rank.astype(int)
    low, high = ordered[rows, below], ordered[rows, below + (rank > below)]
    return (low + (high - low) * (rank - below).astype(low.dtype)).reshape(values.shape[:-1])


def median(values: Floats) -> Floats:
    return quantile(values, 0.5)


def spread(values: Floats) -> Floats:
    """The standard deviation of a normal with the same 80th percentile of magnitudes."""
    return quantile(abs(values), 0.8) / 1.2816


def core_spread(values: Floats) -> Floats:
    """As `spread`, by the median magnitude, for values of which up to half may be odd."""
    return median(abs(values)) / 0.6745


def mean(values: Floats) -> Floats:
    known, ones = ~np.isnan(values), np.ones(values.shape[-1], values.dtype)
    count = known.astype(values.dtype) @ ones
    return np.where(known, values, 0) @ ones / np.where(count, count, np.nan)


def running_median(values: Floats, reach: int) -> Floats:
    """Of `reach` values on each side. It follows a step, and passes over anything briefer."""
    return median(sliding_window_view(_padded(values, reach, reach, np.nan), 2 * reach + 1, -1))


def window_sums(values: Floats, width: int) -> Floats:
    """(..., N + width + 1): entry k is the sum of the `width` values before position k."""
    total = _padded(np.where(np.isnan(values), 0, values), width + 1, width, 0).cumsum(-1)
    return total[..., width:] - total[..., :-width]


def window_means(values: Floats, width: int, least: float = 0.5) -> Floats:
    """As `window_sums`, and NaN unless the share `least` of the values is known."""
    count = window_sums((~np.isnan(values)).astype(values.dtype), width)
    return window_sums(values, width) / np.where(count >= max(least * width, 1), count, np.nan)


def rises(values: Floats, width: int, least: float = 0.5, skip: int = 0) -> Floats:
    """The mean of `width` values from `skip` after each position, less that of those before it."""
    means = window_means(values, width, least)
    return means[..., width + skip :] - means[..., : -width - skip]


def _padded(values: Floats, before: int, after: int, filling: float) -> Floats:
    padded = np.full((*values.shape[:-1], before + values.shape[-1] + after), filling, values.dtype)
    padded[..., before : before + values.shape[-1]] = values
    return padded
