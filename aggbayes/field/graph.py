"""The field model as a PyMC model, built from the same functions that the default fit calls."""

from functools import partial
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from aggbayes.common.arrays import Floats
from aggbayes.field.curves import Named, coords, level_variables, normal_shapes, reported
from aggbayes.field.design import Design
from aggbayes.field.level_density import PLACE_KINDS, LevelModel, Moments, level_draws
from aggbayes.fitting.sampling import extend


def level_graph(design: Design) -> pm.Model:
    """The level model's parameters, given the transformers' average loads."""
    levels = design.levels.model
    with pm.Model(coords=coords(design)) as model:
        for name, prior in levels.priors.items():
            law = pm.Normal if prior.dof is None else partial(pm.StudentT, nu=prior.dof)
            law(name, mu=prior.centre, sigma=prior.scale, dims="class" if prior.by_class else None)
        parameters = _parameters(model, levels)
        _record(model, level_variables(pt, design, parameters))
        quantities = levels.quantities(pt, parameters)
        pm.Potential("base_load_evidence", levels.log_other(pt, quantities)[0])
        pm.CustomDist(
            "average_load",
            *(part[0] for part in levels.moments(pt, quantities)),
            logp=lambda value, *parts: levels.log_likelihood(pt, value, Moments(*parts)),
            random=partial(_level_draws, levels.skewed),
            observed=levels.level,
            dims="transformer",
        )
    return model


def build_model(design: Design) -> pm.Model:
    """Levels, the curves given them, and the user's own terms.

    Given the levels, the curves' posterior is Gaussian in closed form. The graph holds it as a
    linear map of standard normals, which is exact and leaves NUTS little to tune.
    """
    with level_graph(design) as model:
        normals = {
            name: pm.Normal(name, shape=shape)[None]
            for name, shape in normal_shapes(design).items()
        }
        _record(model, reported(pt, design, _parameters(model, design.levels.model) | normals))
    extend(model, design.problem.spec)
    return model


def _parameters(model: pm.Model, levels: LevelModel) -> dict[str, Any]:
    """The free variables as a single draw (1, k)."""
    return {name: pt.atleast_1d(model[name])[None] for name in levels.priors}


def _record(model: pm.Model, named: Named) -> None:
    for name, (dims, values) in named.items():
        if name not in model.named_vars:
            pm.Deterministic(name, values[0], dims=dims or None)


def _level_draws(
    skewed: bool,
    mean: Floats,
    variance: Floats,
    place_variance: Floats,
    rng: np.random.Generator,
    size: tuple[int, ...] | None = None,
) -> Floats:
    """Levels of transformers that are not outliers."""
    shares, factors = np.transpose(PLACE_KINDS)
    variance = variance + place_variance * rng.choice(factors, size or mean.shape, p=shares)
    return level_draws(
        mean, variance, skewed, rng.normal(size=variance.shape), rng.random(variance.shape)
    )
