"""The field model as a PyMC model, built from the same functions that the default fit calls."""

from functools import partial
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from aggbayes.common.arrays import Floats
from aggbayes.field.design import Design
from aggbayes.field.levels.density import PLACE_KINDS, Moments, level_draws
from aggbayes.field.shapes.curves import Named, coords, level_variables, normal_shapes, reported
from aggbayes.fitting.sampling import extend


def level_graph(design: Design) -> pm.Model:
    """The level model's parameters, given the transformers' average loads."""
    levels = design.levels.model
    with pm.Model(coords=coords(design)) as model:
        parameters: dict[str, Any] = {}
        for name, prior in levels.priors.items():
            centre, scale, by_class = prior
            if name == "level":
                restated = levels.level_prior(*levels.level_scale(pt, parameters))
                centre, scale = restated.centre[0], restated.scale[0]
            drawn = pm.Normal(name, centre, scale, dims="class" if by_class else None)
            parameters[name] = pt.atleast_1d(drawn)[None]
        _record(model, level_variables(pt, design, parameters))
        quantities = levels.quantities(pt, parameters)
        pm.Potential("base_load_evidence", levels.log_other(pt, quantities)[0])
        moments = levels.moments(pt, quantities)
        if levels.members is not None:
            pm.Potential("groups", levels.log_groups(pt, quantities, moments)[0])
        pm.CustomDist(
            "average_load",
            *(part[0] for part in moments),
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
        for name, shape in normal_shapes(design).items():
            pm.Normal(name, shape=shape)
        _record(model, reported_graph(design, model))
    add_user_terms(design, model)
    return model


def add_user_terms(design: Design, model: pm.Model) -> None:
    """Run `extend`, with the weights by which `aggbayes.curve` averages over the day types."""
    days = np.bincount(design.day_type, minlength=len(design.day_types))
    with model:
        pm.Data("day_type_share", days / days.sum(), dims="day_type")
    extend(model, design.problem.spec)


def reported_graph(design: Design, model: pm.Model) -> Named:
    """`reported`, as a function of the model's parameters and standard normals."""
    names = [*design.levels.model.priors, *normal_shapes(design)]
    return reported(pt, design, {name: pt.atleast_1d(model[name])[None] for name in names})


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
