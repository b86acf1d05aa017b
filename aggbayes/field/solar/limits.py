"""The two limits that set a highest export: the consumers' standing load and the panels' best.

Simulated days add one day's remainder to another's sunshine. Left alone, they would now and then
take the consumers' load to nothing at the very hour at which the sunshine read too high.
"""

from functools import partial
from typing import Any

import numpy as np

from aggbayes.common.arrays import Bools, Floats, ratio
from aggbayes.data.loads.summaries import map_rows
from aggbayes.data.network import Block, Loads
from aggbayes.field.solar.saved import Limits
from aggbayes.field.solar.slopes import Sample

_QUIET_NIGHTS = 0.05  # the share of nights on which the load falls below the standing load
_SIZE_EVIDENCE = 0.05  # a ridge, which keeps transformers of one size from showing a slope
_BRIGHTEST, _SHUFFLES = 0.05, 8  # the share of the readings that may hold an export's peak
_LOWEST_CEILING = 0.85  # of the highest output, so that a few odd meters cannot flatten a summer


def _standing_loads(net: Loads, to_kw: float, effective: Floats, output: Floats) -> Floats:
    """(2, I) the load of a quiet night, or -1 if none was read, and the mean gross load, in kW."""
    n, dark = len(effective), output <= 0.01 * output.max()
    nights, sums = np.full((n, len(net.days)), np.nan, np.float32), np.zeros((3, n))
    for rows, days, night, totals in map_rows(net, partial(_days, output, dark)):
        nights[rows, days] = to_kw * night
        sums += [np.bincount(rows, total, n) for total in totals]
    quiet = (_QUIET_NIGHTS * (~np.isnan(nights)).sum(1)).astype(int)
    standing = np.nan_to_num(np.sort(nights)[np.arange(n), quiet], nan=-1)
    return np.array([standing, ratio(to_kw * sums[1] + effective * sums[2], sums[0])])


def fit_limits(
    net: Loads, to_kw: float, sample: Sample, consumers: Floats, effective: Floats, output: Floats
) -> Limits:
    """`output` (D, T) is that of one kW, in kW."""
    standing, level = _standing_loads(net, to_kw, effective, output)
    share, rows = ratio(standing, level, -1), sample.rows
    used = (standing[rows] > 0) & (effective[rows] > 0)
    ceiling = _ceiling(sample.net[used], standing[rows][used], effective[rows][used], output)
    return Limits(
        standing=share,
        usual_standing=_by_size(share, consumers),
        ceiling=ceiling / to_kw,
        top=float(output.max()) / to_kw,
    )


def _ceiling(net: Floats, standing: Floats, effective: Floats, output: Floats) -> float:
    """The highest at which the brightest readings, shuffled, export no more than they did."""
    bright = output >= np.quantile(output, 1 - _BRIGHTEST)
    sun, net = output[bright], net[:, bright]
    gross = np.maximum(net + np.outer(effective, sun), standing[:, None])
    orders = [np.random.default_rng(k).permutation(len(sun)) for k in range(_SHUFFLES)]
    read = ~np.isnan(net).all(1)
    real, top = np.nanmin(net[read], 1).sum(), float(output.max())
    for ceiling in top * np.linspace(1, _LOWEST_CEILING, 16):
        generated = np.outer(effective[read], np.minimum(sun, ceiling))
        lowest = [np.nanmin(gross[read] - generated[:, order], 1).sum() for order in orders]
        if np.mean(lowest) >= real:
            break
    return float(ceiling)


def _by_size(share: Floats, consumers: Floats) -> Floats:
    """(2,) a and b in share = a - b / √consumers, since a few consumers may all be out at once."""
    if 2 * (used := share > 0).sum() < len(share):
        return np.array([-1.0, 0.0])
    x, y = consumers[used].clip(1) ** -0.5, share[used]
    slope = max(-float((x - x.mean()) @ y / (len(x) * x.var() + _SIZE_EVIDENCE)), 0)
    return np.array([np.median(y + slope * x), slope])


def _days(output: Floats, dark: Bools, block: Block) -> tuple[Any, ...]:
    """For each row: its lowest by night, and its sums of readings, of loads and of output."""
    seen = ~np.isnan(block.values)
    night = np.fmin.reduce(np.where(dark[block.day], block.values, np.nan), 1)
    totals = seen.sum(1), np.nansum(block.values, 1), (seen * output[block.day]).sum(1)
    return block.transformer, block.day, night, totals
