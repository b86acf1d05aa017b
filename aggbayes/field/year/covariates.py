"""Each transformer's straight-line slope on temperature and other covariates.

The slopes give `Fit.responses`, and a start for the day effects. Predictions follow the bends and
the memory of `field.year` instead.
"""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from aggbayes.common.arrays import Floats, Ints, ratio
from aggbayes.common.errors import InputError, listed
from aggbayes.data.loads.summaries import map_rows, sum_by
from aggbayes.data.network import Block, Loads


@dataclass(frozen=True, eq=False)
class Covariates:
    names: tuple[str, ...]  # (K,)
    rows: Ints  # (n,) the transformers in the sample
    departure: (
        Floats  # (D, K, T) from its mean on that type of day; NaN where any covariate is unknown
    )
    spread: Floats  # (K,) root mean square departure
    slopes: Floats  # (n, K, T) each transformer's own response
    precision: Floats  # (n, K, T) of those slopes, times the variance of one reading


def fit_covariates(
    series: Mapping[str, Floats], loads: Loads, sample: Block, day_type: Ints
) -> Covariates | None:
    """`series` are (D, T) on the days of the loads, of which `sample` has some transformers."""
    if not series:
        return None
    values = np.stack(list(series.values()), axis=1)
    known = np.isfinite(values.sum(1, keepdims=True))
    total, days = sum_by(day_type, np.where(known, values, 0))[1], sum_by(day_type, known)[1]
    overall = total.sum((0, 2))[:, None] / max(int(days.sum()), 1)
    reference = np.where(days > 0, ratio(total, days), overall)
    departure = np.where(known, values - reference[day_type], np.nan)
    spread = np.sqrt(np.nansum(departure**2, axis=(0, 2)) / max(int(known.sum()), 1))
    _refuse_useless(tuple(series), np.nan_to_num(departure), spread, overall[:, 0])

    k, n_types = len(series), len(reference)
    rows, position = np.unique(sample.transformer, return_inverse=True)
    loads = replace(loads, pieces=(replace(sample, transformer=position),), scheduler=None)
    sums = np.zeros((len(rows) * n_types, k + 1, k + 2, len(loads.hours)))
    scaled = departure / spread[:, None]
    for keys, part in map_rows(loads, partial(_products, scaled, day_type)):
        sums[keys] += part
    # Products about each transformer's own means, added over day types: (n, T, K, K + 1)
    centred = sums[:, 1:, 1:] - ratio(sums[:, 1:, :1] * sums[:, :1, 1:], sums[:, :1, :1])
    centred = centred.reshape(-1, n_types, *centred.shape[1:]).sum(1).transpose(0, 3, 1, 2)
    inverse = np.linalg.inv(centred[..., :k] + 1e-6 * np.eye(k))
    slopes = (inverse @ centred[..., k:])[..., 0] / spread
    precision = 1 / np.diagonal(inverse, axis1=2, axis2=3)
    precision = np.where(precision > 1e-3, precision, 0) * spread**2
    return Covariates(
        tuple(series),
        rows,
        departure,
        spread,
        slopes.swapaxes(1, 2),
        precision.swapaxes(1, 2),
    )


def _refuse_useless(
    names: tuple[str, ...], departure: Floats, spread: Floats, mean: Floats
) -> None:
    flat = spread <= 1e-9 * abs(mean)
    if flat.any():
        raise InputError(
            f"{listed(np.array(names)[flat])} does not vary between days of the same type on "
            "which every covariate is known, so its effect cannot be estimated. Give more days, "
            "check that its dates match the loads', or leave it out."
        )
    columns = (departure / spread[:, None]).swapaxes(0, 1).reshape(len(names), -1)
    if np.linalg.cond(columns @ columns.T) > 1e8:
        raise InputError(
            f"One of the covariates {listed(names)} follows from the others, so their effects "
            "cannot be told apart. Leave one out."
        )


def _products(departure: Floats, day_type: Ints, block: Block) -> tuple[Ints, Floats]:
    """Sums of (1, covariates) × (1, covariates, load) by transformer and day type."""
    load = block.values[:, None]
    columns = np.concatenate([np.ones_like(load), departure[block.day], load], axis=1)
    columns = np.where(np.isnan(columns).any(1, keepdims=True), 0, columns)
    key = block.transformer * (int(day_type.max()) + 1) + day_type[block.day]
    parts = [sum_by(key, columns[:, [row]] * columns) for row in range(columns.shape[1] - 1)]
    return parts[0][0], np.stack([sums for _, sums in parts], axis=1)
