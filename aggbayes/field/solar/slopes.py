"""How far each transformer's load falls on days that are brighter than expected."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import NamedTuple

import numpy as np

from aggbayes.common.arrays import Bools, Floats, Ints, ratio
from aggbayes.data.loads.summaries import map_rows, sum_by
from aggbayes.data.network import Block, Loads

SPELL_HOURS = 6.0  # for which a load's noise lasts, so that its readings count as one
_PLACEBOS, _PLACEBO_DAYS = 24, 14  # how many, and the fewest days that give different ones
_RIDGE_DAYS = 3.0  # which keep the predictors from explaining all the sunshine of a few weeks


class Sample(NamedTuple):
    """Every reading of some transformers."""

    rows: Ints  # (n,) their positions
    net: Floats  # (n, D, T) in kW, with NaN for gaps


@dataclass(frozen=True, eq=False, kw_only=True)
class Slopes:
    """(I,) each, in kW. A slope is the kW of panels that would lower the load as much."""

    slope: Floats
    variance: Floats  # of the slope, from having read only so many days; infinite without any
    level: Floats  # the consumers' mean load by day, with that much generation added back

    def take(self, rows: Ints) -> "Slopes":
        return Slopes(**{name: values[rows] for name, values in vars(self).items()})


def surprise_in(output: Floats, known: Bools, design: Floats, day_type: Ints) -> Floats:
    """(D, T) what the type of day and the predictors (D, K, T) leave of the output where `known`.

    Bright days are warm and come in summer, and both change the consumers' own load.
    """
    kinds = np.eye(day_type.max() + 1)[day_type]
    columns = np.concatenate([np.repeat(kinds[..., None], output.shape[1], 2), design], 1)
    columns = (columns * known[:, None]).transpose(2, 0, 1)
    ridge = np.diag(np.r_[[1e-9] * kinds.shape[1], [_RIDGE_DAYS] * design.shape[1]])
    given = (output * known).T[..., None]
    gram = columns.swapaxes(1, 2) @ columns + ridge
    return (given - columns @ np.linalg.solve(gram, columns.swapaxes(1, 2) @ given))[..., 0].T


def fit_slopes(loads: Loads, to_kw: float, output: Floats, surprise: Floats) -> Slopes:
    """slope = -cov(surprise, load) / cov(surprise, output), within each time of day.

    The surprise is an instrument, so any days that a transformer was read on will do.
    """
    sums = np.zeros((len(loads.transformers), 4, 4, len(loads.hours)))
    for rows, part in map_rows(loads, partial(_products, to_kw, output, surprise)):
        sums[rows] += part
    n, totals = sums[:, 0, 0], sums[:, 0, 1:]
    centred = sums[:, 1:, 1:] - ratio(totals[:, :, None] * totals[:, None], n[:, None, None])
    (zz, zs, zy), (_, ss, sy), (_, _, yy) = centred.transpose(1, 2, 0, 3)
    strength = np.where(zs.sum(1) > 1e-6, zs.sum(1), 0)
    slope = -ratio(zy.sum(1), strength)
    k, light = slope[:, None], totals[:, 1]
    noise = ratio((yy + 2 * k * sy + k**2 * ss).clip(0), n - 2) + 1e-12
    together = np.maximum(SPELL_HOURS / np.maximum(loads.interval, 24 / len(loads.hours)), 1)
    variance = together * ratio((zz * noise).sum(1), strength**2 * (n.max(1) > 2), np.inf)
    level = ratio((light * ratio(totals[:, 2] + k.clip(0) * light, n)).sum(1), light.sum(1))
    return Slopes(slope=slope, variance=variance, level=abs(level))


def with_placebos(
    slopes: Slopes,
    sample: Sample,
    output: Floats,
    surprise: Callable[[Floats], Floats],
    rng: np.random.Generator,
) -> Slopes:
    """With the variances scaled to those of slopes on made-up sunshine, in a sample.

    A reading's variance includes the season and the weather, which the surprise is free of, and
    days that move all loads alike, which cannot pass for one transformer's panels. Each placebo
    is the real surprise with a random sign for each day, so its slopes have only the true noise.
    """
    some, real, seen = slopes.take(sample.rows), surprise(output), ~np.isnan(sample.net)
    used = np.isfinite(some.variance)
    if len(output) < _PLACEBO_DAYS or not used.any():
        return slopes

    def centred(values: Floats) -> Floats:
        values = np.where(seen, values, 0)
        return seen * (values - ratio(values.sum(1), seen.sum(1))[:, None])

    signs = rng.choice([-1, 1], (_PLACEBOS, len(output), 1))
    placebos = np.array([surprise(real * sign) for sign in signs])
    placebos *= np.sqrt((real**2).sum() / (placebos**2).sum((1, 2), keepdims=True))
    gross = centred(sample.net + some.slope[:, None, None] * output)[used]
    strength = np.tensordot(centred(output)[used], real, 2)
    found = np.tensordot(gross, placebos, ((1, 2), (1, 2))) / strength[:, None]
    sd, level = np.sqrt(some.variance[used])[:, None], some.level[used, None]
    scores, common, free = found / sd, level / sd, used.sum()
    if free > 1:
        scores, free = scores - common @ np.linalg.lstsq(common, scores, rcond=None)[0], free - 1
    factor = np.median((scores**2).mean(1)) * used.sum() / free
    return replace(slopes, variance=slopes.variance * max(factor, 1e-3))


def _products(to_kw: float, output: Floats, surprise: Floats, block: Block) -> tuple[Ints, Floats]:
    """Transformers, and their sums (n, 4, 4, T) of products of 1, surprise, output and load."""
    seen = ~np.isnan(block.values)
    load = to_kw * np.where(seen, block.values, 0).astype(float)
    columns = np.stack([seen, seen * surprise[block.day], seen * output[block.day], load], 1)
    parts = [sum_by(block.transformer, columns[:, [row]] * columns) for row in range(4)]
    return parts[0][0], np.stack([sums for _, sums in parts], 1)
