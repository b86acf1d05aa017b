"""The covariates of a fit: whether they can be used, and a start for the day effects from them."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from aggbayes.common.arrays import Bools, Floats, Ints, ratio
from aggbayes.common.errors import InputError, listed
from aggbayes.data.loads.summaries import sum_by
from aggbayes.data.network import Block
from aggbayes.field.year.predictors import Predictors
from aggbayes.field.year.shrinkage import DAYS_PER_OBSERVATION, grams


@dataclass(frozen=True, eq=False)
class Covariates:
    names: tuple[str, ...]
    known: Bools  # (D, T) where all of them are


def checked_covariates(series: Mapping[str, Floats], day_type: Ints) -> Covariates | None:
    """`series` are (D, T) on the days of the loads. Any whose effect cannot show is refused."""
    if not series:
        return None
    names, values = tuple(series), np.stack(list(series.values()), axis=1)
    known = np.isfinite(values.sum(1, keepdims=True))
    total, days = sum_by(day_type, np.where(known, values, 0))[1], sum_by(day_type, known)[1]
    departure = np.where(known, values - ratio(total, days)[day_type], 0)
    readings = max(int(known.sum()), 1)
    spread = np.sqrt((departure**2).sum((0, 2)) / readings)
    if (flat := spread <= 1e-9 * abs(total.sum((0, 2))) / readings).any():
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
    return Covariates(names, known[:, 0])


def starting_effects(
    predictors: Predictors, sample: Block, mean: Floats, exposure: Floats, scale: Floats
) -> Floats:
    """Day effects (D, C, T) from the weather alone, which link transformers that share no days.

    They are the year's own lines, fitted to each transformer's departures from its `mean`
    (I, G, T). `scale` (C,) is each class's mean load.
    """
    day_type, lines = predictors.fitted.day_type, len(predictors.signal)
    rows, position = np.unique(sample.transformer, return_inverse=True)
    read = np.zeros((len(rows), len(day_type)), bool)
    read[position, sample.day] = True
    if not lines or read.all():
        return np.zeros((len(day_type), len(scale), mean.shape[2]))
    design, level = predictors.design[:, -lines:], abs(exposure[rows]) @ scale
    departure: Floats = np.zeros((*read.shape, mean.shape[2]))
    departure[position, sample.day] = sample.values - mean[sample.transformer, day_type[sample.day]]
    departure = ratio(np.nan_to_num(departure), level[:, None, None])
    noise = DAYS_PER_OBSERVATION * (departure**2).mean(2).sum(1) / read.sum(1) + 0.05**2
    shares = ratio(exposure[rows] * scale, level[:, None])
    weighted, size = shares / noise[:, None], len(scale) * lines
    pairs = weighted[:, :, None] * shares[:, None]
    gram = np.tensordot(pairs, grams(design, day_type, read), (0, 0)).transpose(2, 0, 3, 1, 4)
    cross = np.einsum("cdt,dkt->tck", np.tensordot(weighted, departure, (0, 0)), design)
    prior = np.diag(np.tile(1 / predictors.prior_variance[-lines:], len(scale)))
    found = np.linalg.solve(gram.reshape(-1, size, size) + prior, cross.reshape(-1, size, 1))
    return np.einsum("dkt,tck,c->dct", design, found.reshape(cross.shape), scale)
