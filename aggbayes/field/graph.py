"""The field model as a PyMC model. `field.level_density` holds the same density in NumPy."""

from functools import partial
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pytensor.gradient import disconnected_grad

from aggbayes.common.arrays import Floats
from aggbayes.field.design import Design
from aggbayes.field.level_density import (
    MODEL_ERROR,
    NEIGHBOURHOOD,
    SIZE_CV_DOF,
    SIZE_CV_SCALE,
    LevelModel,
)
from aggbayes.field.regression import CurveRegression
from aggbayes.numerics.class_mix import MIX_PRIOR_SD

# The free variables of `level_graph`, in the order of `level_density.Parameters`
LEVEL_VARIABLES = ("level", "log_size_cv", "class_cv", "log_neighbourhood", "log_class_mix")


def build_model(design: Design) -> pm.Model:
    """Levels, and the curves given them.

    Given the levels, the curves' posterior is Gaussian in closed form. The graph holds it as a
    linear map of the standard normals `shape`, which is exact and leaves NUTS nothing to tune.
    """
    model = level_graph(design)
    n_classes, n_slots = design.resolution.smoothers.shape[:2]
    model.add_coords(
        {
            "day_type": design.day_types,
            "hour": design.problem.network.loads.hours,
            "working_hour": design.hours,
        }
    )
    with model:
        error = MODEL_ERROR * model["consumer_sd"] * pm.Normal("level_error", dims="class")
        levels = pm.Deterministic("class_levels", model["fitted_levels"] + error, dims="class")
        normals = pm.Normal("shape", dims=("day_type", "class", "working_hour"))
        free = _gaussian(design.shapes.regressions, levels, normals, n_slots)
        smooth = pt.stack(
            [free[:, c] @ design.resolution.smoothers[c] for c in range(n_classes)], 1
        )
        curves = pt.where(design.levels.model.signed[:, None], smooth, pt.maximum(smooth, 0))
        pm.Deterministic(
            "class_curves", curves[..., design.slot_bin], dims=("day_type", "class", "hour")
        )
        if design.covariates is not None:
            model.add_coord("covariate", design.covariates.names)
            normals = pm.Normal("response_shape", dims=("covariate", "class", "working_hour"))
            free = _gaussian(design.responses, pt.zeros(n_classes), normals, n_slots)
            response = (free @ design.resolution.response_smoother)[..., design.slot_bin]
            pm.Deterministic("response", response, dims=("covariate", "class", "hour"))
    return model


def _gaussian(regressions: tuple[CurveRegression, ...], levels: Any, normals: Any, n: int) -> Any:
    blocks = []
    for k, regression in enumerate(regressions):
        base, slope, spread = map(pt.as_tensor, regression.posterior)
        blocks.append((base + slope @ levels + spread @ normals[k].ravel()).reshape((-1, n)))
    return pt.stack(blocks)


def level_graph(design: Design) -> pm.Model:
    """Class levels, consumers' spread and the class mix, given average loads and reports."""
    data, network = design.levels.model, design.problem.network
    coords = {
        "class": network.classes,
        "transformer": network.transformers,
        "candidate": np.arange(data.counts.shape[1]),
    }
    cells = ("transformer", "candidate")
    with pm.Model(coords=coords) as model:
        counts = pm.Data("candidate_counts", data.counts.astype(float), dims=(*cells, "class"))
        log_h = pm.Data("candidate_log_h", data.log_weight, dims=cells)
        level = pm.Normal("level", 0, data.level_sd, dims="class")
        centre = np.log(data.priors.size_cv)
        log_cv = pm.StudentT("log_size_cv", nu=SIZE_CV_DOF, mu=centre, sigma=SIZE_CV_SCALE)
        class_cv = pm.Normal("class_cv", dims="class")
        log_neighbourhood = pm.Normal("log_neighbourhood", *NEIGHBOURHOOD)
        log_mix = pm.Normal("log_class_mix", 0, MIX_PRIOR_SD, dims="class")

        mix = pm.Deterministic("class_mix", pt.exp(log_mix), dims="class")
        levels = pt.where(data.signed, level, pt.exp(level * ~data.signed))
        pm.Deterministic("fitted_levels", design.levels.unit * levels, dims="class")
        magnitude = pt.sqrt(levels**2 + data.swing**2)
        own = magnitude * pt.exp(log_cv + data.priors.class_cv_sd * class_cv)
        pm.Deterministic("consumer_sd", design.levels.unit * own, dims="class")
        shared = magnitude * pt.exp(log_cv - log_neighbourhood / 2)

        joint = log_h + _log_mix_term(data, mix)
        log_reported = _log_sum(joint)
        pm.Potential("reported_counts", log_reported, dims="transformer")
        rows = counts.reshape((-1, len(network.classes)))
        variance = (rows @ own**2 + (rows @ shared) ** 2).reshape(log_h.shape)
        pm.CustomDist(
            "average_load",
            joint - log_reported[:, None],
            (rows @ levels).reshape(log_h.shape),
            variance + data.noise[:, None],
            logp=partial(_level_logp, data),
            random=partial(_level_draws, data.skewed),
            signature="(s),(s),(s)->()",
            observed=data.level,
            dims="transformer",
        )
    return model


def _log_mix_term(data: LevelModel, mix: Any) -> Any:
    totals = data.counts[:, 0].sum(1)
    term = (pt.gammaln(mix.sum()) - pt.gammaln(mix.sum() + totals))[:, None]
    for c in range(data.counts.shape[-1]):
        values, position = np.unique(data.counts[..., c].ravel(), return_inverse=True)
        rising = pt.gammaln(mix[c] + values) - pt.gammaln(mix[c])
        term = term + rising[position].reshape(data.log_weight.shape)
    return term


def _level_logp(data: LevelModel, value: Any, log_chance: Any, mean: Any, variance: Any) -> Any:
    level = value[..., None]
    if data.skewed:
        positive, mean = pt.maximum(level, 1e-300), mean + 1e-12
        rate = mean / variance
        shape = mean * rate
        density = shape * pt.log(rate * positive) - rate * positive - pt.gammaln(shape)
        density = density + pt.where(level > 0, -pt.log(positive), -1e4)
    else:
        density = -0.5 * (pt.log(2 * np.pi * variance) + (level - mean) ** 2 / variance)
    rate = data.priors.outlier_rate
    explained = np.log1p(-rate) + _log_sum(log_chance + density)
    outlier = np.log(rate) + data.log_outlier
    return (outlier + pt.softplus(explained - outlier)) * data.used


def _log_sum(values: Any) -> Any:
    """`pt.logsumexp` is only stabilised by a rewrite, which its gradient can miss."""
    top = disconnected_grad(values.max(-1, keepdims=True))
    return top[..., 0] + pt.log(pt.exp(values - top).sum(-1))


def _level_draws(
    skewed: bool,
    log_chance: Floats,
    mean: Floats,
    variance: Floats,
    rng: np.random.Generator,
    size: tuple[int, ...] | None = None,
) -> Floats:
    """Levels of transformers that are not outliers."""
    pick = (log_chance + rng.gumbel(size=log_chance.shape)).argmax(-1)[..., None]
    mean, variance = (np.take_along_axis(part, pick, -1)[..., 0] for part in (mean, variance))
    if skewed:
        return rng.gamma(mean**2 / variance, variance / (mean + 1e-12), size)
    return rng.normal(mean, np.sqrt(variance), size)
