"""A quick, robust regression that sets scales, weights and starting values."""

from dataclasses import dataclass

import numpy as np

from aggbayes.common.arrays import Bools, Floats, Ints, ratio
from aggbayes.field.grid import detail
from aggbayes.field.regression import slot_regression
from aggbayes.numerics.slots import held

_ODD_SHAPE = 25.0  # times the median transformer's squared departure in shape


@dataclass(frozen=True, eq=False)
class Pilot:
    """P runs over day types, then slots."""

    values: Floats  # (I, P) mean loads, with fitted ones where nothing was read
    seen: Bools  # (I, P)
    curves: Floats  # (C, P)
    scale: Floats  # (C, P) the curves' magnitude, kept away from zero
    profile: Floats  # (P,) the magnitude of the average consumer's load, likewise
    trust: Floats  # (I,) from 0, for a gross outlier, to 1
    size: Floats  # (I,) a transformer's magnitude over the fitted one
    odd_shape: Bools  # (I,)


def fit_pilot(mean: Floats, slot: Ints, counts: Floats, signed: Bools) -> Pilot:
    """`mean` and its `covering_slot` are (I, G, T); `counts` are the expected true ones."""
    n, consumers = len(mean), counts.sum(1)
    readings, seen = held(mean, slot).reshape(n, -1), (slot >= 0).reshape(n, -1)
    usable = (consumers > 0) & seen.any(1)
    trust, values = usable.astype(float), readings
    scale = np.tile(_profile(values, seen, consumers, trust), (len(signed), 1))
    for _ in range(12):
        profile = _profile(values, seen, consumers, trust)
        variance = counts @ scale**2 + 1e-100
        weight = trust[:, None] * seen / variance
        vague = (10 * np.maximum(scale, profile)) ** -2.0
        curves, leverage = slot_regression(values, weight, counts, profile[None], vague)
        scale = np.hypot(np.where(signed[:, None], curves, curves.clip(0)), 0.15 * profile)
        fitted = counts @ curves
        values = readings + detail(fitted.reshape(mean.shape), slot).reshape(n, -1)
        misfit = _relative((values - fitted) ** 2 / variance, leverage, seen, usable)
        trust = usable / np.maximum(misfit / 9, 1) ** 2
    size = ratio((abs(values) * seen).sum(1), (abs(fitted) * seen).sum(1), 1.0)
    resized = (values - size[:, None] * fitted) ** 2 / variance / np.maximum(size, 1)[:, None] ** 2
    # Below a tenth of a consumer's load per consumer, no departure is worth setting aside.
    odd_shape = (_relative(resized, leverage, seen, usable) > _ODD_SHAPE) & (
        ratio((resized * seen).sum(1), seen.sum(1)) > 0.01 * consumers
    )
    values = np.where(seen, values, size[:, None] * fitted)
    return Pilot(values, seen, curves, scale, profile, trust, size, odd_shape & usable)


def _profile(values: Floats, seen: Bools, consumers: Floats, trust: Floats) -> Floats:
    profile = ratio(trust @ abs(values), (trust * consumers) @ seen, np.nan)
    average = float(np.nanmean(profile)) or 1.0
    return np.maximum(np.nan_to_num(profile, nan=average), 0.1 * average)


def _relative(squares: Floats, leverage: Floats, seen: Bools, usable: Bools) -> Floats:
    """Each transformer's mean studentised square, over the median transformer's."""
    mean = ratio((seen * squares / np.maximum(1 - leverage, 0.05)).sum(1), seen.sum(1))
    return mean / max(float(np.median(mean[usable])), 1e-6)
