"""NUTS on the field model's level parameters. The curves given those are drawn exactly."""

import warnings

import numpy as np
import pymc as pm
import xarray as xr

from aggbayes.common.arrays import Floats
from aggbayes.field.design import Design
from aggbayes.field.graph import LEVEL_VARIABLES, level_graph
from aggbayes.field.laplace import importance_draws
from aggbayes.field.level_density import unpack
from aggbayes.fitting.compat import as_idata, groups_of
from aggbayes.fitting.sampling import quiet, sample

_DRAWS, _TUNE = 400, 150  # the mass matrix is given, so only the step size is tuned


def sample_levels(design: Design, rng: np.random.Generator) -> tuple[Floats, dict[str, xr.Dataset]]:
    """Parameter vectors (chain, draw, d), and the ArviZ groups other than the posterior."""
    spec, model = design.problem.spec, level_graph(design)
    rough = importance_draws(design.levels.model.log_posterior, design.levels.mode, 1000, 1600, rng)
    starts = [
        {
            name: part if model.named_vars_to_dims.get(name) else part[0]
            for name, part in zip(LEVEL_VARIABLES, unpack(vector), strict=True)
        }
        for vector in rough[: spec.chains]
    ]
    with model, quiet():
        step = pm.NUTS(
            [model[name] for name in LEVEL_VARIABLES],
            scaling=np.cov(rough.T) + 0.01 * design.levels.mode.covariance,
            is_cov=True,
            target_accept=0.9,
        )
    groups = sample(model, spec, draws=_DRAWS, tune=_TUNE, step=step, initvals=starts)
    posterior = groups.pop("posterior")
    with model, quiet(), warnings.catch_warnings():
        # The one potential is the reports' likelihood, which predictive draws rightly leave out.
        warnings.filterwarnings("ignore", "The effect of Potentials")
        idata = as_idata({"posterior": posterior})
        if "prior" in spec.extras:
            groups |= groups_of(pm.sample_prior_predictive(random_seed=rng))
            groups["prior"] = groups["prior"].rename(fitted_levels="class_levels")
        if "posterior_predictive" in spec.extras:
            drawn = pm.sample_posterior_predictive(idata, random_seed=rng, progressbar=False)
            groups["posterior_predictive"] = groups_of(drawn)["posterior_predictive"]
        if "log_likelihood" in spec.extras:
            scored = pm.stats.compute_log_likelihood(idata, progressbar=False)
            groups["log_likelihood"] = groups_of(scored)["log_likelihood"]
    groups.pop("constant_data", None)
    parts = [np.atleast_3d(posterior[name].values) for name in LEVEL_VARIABLES]
    return np.concatenate(parts, axis=-1), {
        name: group.drop_attrs() for name, group in groups.items()
    }
