"""NUTS on the field model, and the extra ArviZ groups that PyMC makes from its draws."""

import warnings
from typing import Any

import numpy as np
import pymc as pm
import xarray as xr

from aggbayes.field.design import Design
from aggbayes.field.levels.fit import named
from aggbayes.field.levels.graph import build_model, level_graph
from aggbayes.fitting.compat import as_idata, groups_of
from aggbayes.fitting.sampling import quiet, sample, uncompiled
from aggbayes.fitting.waiting import explain_wait

_DRAWS, _TUNE = 500, 150  # the mass matrix is given, so only the step size is tuned
_WHOLE_TUNE = 1000  # the user's terms may move anything, so the mass matrix is tuned too
_ONLY_LEVELS = (
    "The field model's log likelihood covers only each transformer's average load, and not the "
    "shape of its mean days. So az.loo and az.compare cannot tell apart fits that differ in their "
    "splines, their day types or their priors on shapes. Use aggbayes.leave_one_out for those."
)


def sample_levels(design: Design) -> dict[str, xr.Dataset]:
    """`posterior` and `sample_stats` for the level model's parameters, without the user's terms."""
    explain_wait(design.problem.spec, "Compiling the model, which is slowest the first time")
    scaling = np.cov(design.levels.particles.points.T)
    with level_graph(design) as model, quiet():
        variables = [model[name] for name in design.levels.model.priors]
        step = pm.NUTS(variables, scaling=scaling, is_cov=True, target_accept=0.97)
    return _sample(design, model, step, _TUNE)


def sample_whole(design: Design) -> dict[str, xr.Dataset]:
    """The same for every variable of the extended model. It takes any terms, but is slow."""
    explain_wait(design.problem.spec, "These terms need NUTS on the whole model, which is slow")
    with build_model(design) as model, quiet():
        step = pm.NUTS(target_accept=0.95)
    return _sample(design, model, step, _WHOLE_TUNE)


def _sample(design: Design, model: pm.Model, step: Any, tune: int) -> dict[str, xr.Dataset]:
    """Each chain starts from a particle of another run."""
    spec, levels = design.problem.spec, design.levels.model
    starts = [
        {
            name: values[0] if levels.priors[name].by_class else values[0, 0]
            for name, values in named(levels, point[None]).items()
        }
        for point in design.levels.particles.points[: spec.chains]
    ]
    return sample(model, spec, draws=_DRAWS, tune=tune, step=step, initvals=starts)


def extras(
    design: Design, posterior: xr.Dataset, rng: np.random.Generator
) -> dict[str, xr.Dataset]:
    """The groups that the option `extras` asks for, from draws of every free variable."""
    spec = design.problem.spec
    groups: dict[str, xr.Dataset] = {}
    model = level_graph(design) if spec.extend is None else build_model(design)
    with model, quiet(), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "The effect of Potentials")
        idata = as_idata({"posterior": posterior[[rv.name for rv in model.free_RVs]]})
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
    groups = {name: group.drop_attrs() for name, group in groups.items()}
    if "log_likelihood" in groups:
        warnings.warn(_ONLY_LEVELS, stacklevel=2)
        groups["log_likelihood"].attrs["note"] = _ONLY_LEVELS
    return groups
