"""NUTS on the field model: on the levels alone, or on everything if the user has added terms."""

import warnings

import numpy as np
import pymc as pm
import xarray as xr

from aggbayes.field.design import Design
from aggbayes.field.graph import build_model, level_graph
from aggbayes.field.levels import named
from aggbayes.fitting.compat import as_idata, groups_of
from aggbayes.fitting.sampling import quiet, sample, uncompiled
from aggbayes.fitting.waiting import explain_wait

_DRAWS, _TUNE = 500, 150  # the mass matrix is given, so only the step size is tuned
_EXTENDED_TUNE = 1000  # the user's terms may move anything, so the mass matrix is tuned too


def sample_groups(design: Design, rng: np.random.Generator) -> dict[str, xr.Dataset]:
    """The ArviZ groups. The chains start from the default fit's particles."""
    spec, levels = design.problem.spec, design.levels.model
    explain_wait(spec, "Compiling the model, which is slowest the first time on a machine")
    model = level_graph(design) if spec.extend is None else build_model(design)
    points = design.levels.particles.points
    starts = [
        {
            name: values[0] if levels.priors[name].by_class else values[0, 0]
            for name, values in named(levels, point[None]).items()
        }
        for point in points[: spec.chains]
    ]
    with model, quiet():
        if spec.extend is None:
            variables, tune = [model[name] for name in levels.priors], _TUNE
            step = pm.NUTS(variables, scaling=np.cov(points.T), is_cov=True, target_accept=0.97)
        else:
            step, tune = pm.NUTS(target_accept=0.95), _EXTENDED_TUNE
    groups = sample(model, spec, draws=_DRAWS, tune=tune, step=step, initvals=starts)
    with model, quiet(), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "The effect of Potentials")
        idata = as_idata({"posterior": groups["posterior"]})
        if "prior" in spec.extras:
            groups |= groups_of(pm.sample_prior_predictive(random_seed=rng, **uncompiled()))
            groups["prior"] = groups["prior"].assign(class_levels=groups["prior"]["fitted_levels"])
        if "posterior_predictive" in spec.extras:
            drawn = pm.sample_posterior_predictive(
                idata, random_seed=rng, progressbar=False, **uncompiled()
            )
            groups["posterior_predictive"] = groups_of(drawn)["posterior_predictive"]
        if "log_likelihood" in spec.extras:
            scored = pm.stats.compute_log_likelihood(idata, progressbar=False, **uncompiled())
            groups["log_likelihood"] = groups_of(scored)["log_likelihood"]
    groups.pop("constant_data", None)
    return {name: group.drop_attrs() for name, group in groups.items()}
