"""Step 4. A quick, robust regression that sets scales, starting values and fills for gaps."""

from dataclasses import dataclass

import numpy as np

from aggbayes.common.arrays import Bools, Floats, Ints, ratio
from aggbayes.field.grid import detail
from aggbayes.field.shapes.regression import slot_regression
from aggbayes.field.shapes.variances import with_place
from aggbayes.numerics.slots import held

_MOST_TRANSFORMERS = 500
_ORDINARY = 9.0  # times the median transformer's mean square miss


@dataclass(frozen=True, eq=False, kw_only=True)
class Pilot:
    """P runs over day types, then slots."""

    curves: Floats  # (C, P)
    scale: Floats  # (C, P) the curves' magnitude, kept away from zero
    profile: Floats  # (P,) the magnitude of the average consumer's load, likewise
    spread: float  # the median transformer's relative miss in level


@dataclass(frozen=True, eq=False, kw_only=True)
class MeanDays:
    """Every transformer's mean days on one grid, end to end."""

    values: Floats  # (I, P) with the pilot's, resized, where nothing was read
    seen: Bools  # (I, P)
    slot_weight: Floats  # (P,) a level is a curve times this
    size: Floats  # (I,) a transformer's magnitude over the pilot's
    weight: Floats  # (I,) 1 for an ordinary transformer, and towards 0 for a gross outlier


def rough_variance(exposure: Floats, scale: Floats) -> Floats:
    """(I, P) up to a factor, before any variance has been estimated."""
    sources, default = with_place(abs(exposure), scale)
    return sources @ default + 1e-100


def fit_pilot(mean: Floats, slot: Ints, exposure: Floats, signed: Bools) -> Pilot:
    """Reweighted least squares in each slot, of mean loads (I, G, T) on exposures (I, C)."""
    usable = np.flatnonzero(exposure.any(1) & (slot >= 0).any((1, 2)))
    rows = usable[:: len(usable) // _MOST_TRANSFORMERS + 1]
    mean, slot, exposure = mean[rows], slot[rows], exposure[rows]
    values, seen = held(mean, slot).reshape(len(rows), -1), (slot >= 0).reshape(len(rows), -1)
    profile = _profile(values, seen, abs(exposure).sum(1))
    curves = scale = np.tile(profile, (len(signed), 1))
    for _ in range(8):
        variance, fitted = rough_variance(exposure, scale), exposure @ curves
        weight = _ordinary(values - fitted, variance, seen)[:, None] * seen / variance
        filled = values + detail(fitted.reshape(mean.shape), slot).reshape(values.shape)
        vague = (10 * np.maximum(scale, profile)) ** -2.0
        curves = slot_regression(filled, weight, exposure, profile[None], vague)[0]
        scale = np.hypot(np.where(signed[:, None], curves, curves.clip(0)), 0.15 * profile)
    miss = ratio(
        ((values - exposure @ curves) * seen).sum(1), (abs(exposure) @ scale * seen).sum(1)
    )
    return Pilot(curves=curves, scale=scale, profile=profile, spread=float(np.median(abs(miss))))


def mean_days(
    mean: Floats, slot: Ints, exposure: Floats, pilot: Pilot, slot_weight: Floats
) -> MeanDays:
    """A coarse reading takes the pilot's detail within its interval, and a gap takes its curve."""
    seen, fitted = (slot >= 0).reshape(len(mean), -1), exposure @ pilot.curves
    values = (held(mean, slot) + detail(fitted.reshape(mean.shape), slot)).reshape(seen.shape)
    size = ratio((abs(values) * seen).sum(1), (abs(fitted) * seen).sum(1), 1.0)
    weight = _ordinary(values - fitted, rough_variance(exposure, pilot.scale), seen)
    return MeanDays(
        values=np.where(seen, values, size[:, None] * fitted),
        seen=seen,
        slot_weight=slot_weight,
        size=size,
        weight=weight * (exposure.any(1) & seen.any(1)),
    )


def _profile(values: Floats, seen: Bools, consumers: Floats) -> Floats:
    """The load per consumer (P,), averaged over transformers with the extreme ones cut back."""
    each = abs(values) / consumers[:, None]
    level = each.sum(1) / seen.sum(1)
    limit = 10 * np.median(level[level > 0]) if level.any() else 1.0
    profile = ratio(np.minimum(ratio(np.array(limit), level), 1) @ each, seen.sum(0), np.nan)
    average = float(np.nanmean(profile)) or 1.0
    return np.maximum(np.nan_to_num(profile, nan=average), 0.1 * average)


def _ordinary(residual: Floats, variance: Floats, seen: Bools) -> Floats:
    """Weights (I,) that fall with the square of a mean square miss far above the median one."""
    misfit = ratio((seen * residual**2 / variance).sum(1), seen.sum(1))
    return np.maximum(misfit / (_ORDINARY * max(float(np.median(misfit)), 0.1)), 1) ** -2.0
