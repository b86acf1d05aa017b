"""The ArviZ groups beside the posterior: the observed data, any extras, and the mode.

An observation is one day of one transformer, the unit that the paper model takes as independent.
"""

import warnings
from typing import Any

import numpy as np
import pymc as pm
import xarray as xr

from aggbayes.common.arrays import Floats
from aggbayes.common.errors import InputError
from aggbayes.data.network import Block
from aggbayes.fitting.compat import groups_of
from aggbayes.fitting.sampling import quiet, uncompiled
from aggbayes.paper.model.graph import model_coords
from aggbayes.paper.model.inputs import PaperInputs
from aggbayes.paper.model.likelihood import Variances, make_likelihood
from aggbayes.paper.model.objective import Point
from aggbayes.paper.model.statistics import group_days, load_statistics
from aggbayes.paper.search.added import AddedTerms
from aggbayes.paper.search.mode import Mode, mode_values

MAX_PREDICTED_VALUES = 25_000_000  # the draws are thinned to fit
MAX_POINTWISE_VALUES = 100_000_000
PRIOR_DRAWS = 500


def refuse_large_extras(inputs: PaperInputs, draws: int) -> None:
    """Before sampling, so that no run is lost."""
    days, extras = int(inputs.days_observed.sum()), set(inputs.problem.spec.extras) - {"prior"}
    too_many = "log_likelihood" in extras and days * draws > MAX_POINTWISE_VALUES
    if extras and (too_many or not inputs.keeps_days):
        raise InputError(
            f"{days:,} transformer-days are too many for the extras {sorted(extras)}. Leave "
            "them out, or use fewer days or draws."
        )


def other_groups(inputs: PaperInputs, posterior: xr.Dataset, draws: Point) -> dict[str, xr.Dataset]:
    network, spec = inputs.problem.network, inputs.problem.spec
    observed = xr.Dataset(
        {
            "reported_counts": (("transformer", "class"), network.reported_counts),
            "mean_load": (("transformer", "hour"), inputs.mean_load[:, 0]),
        },
        {dim: posterior[dim] for dim in ("transformer", "class", "hour")},
    )
    groups = {"observed_data": observed}
    if not inputs.keeps_days:
        return groups
    block, labels = inputs.days
    days = {"transformer_day": labels}
    load = xr.DataArray(block.values.astype(float), days | {"hour": network.loads.hours})
    groups["observed_data"] = observed.assign(load=load)
    chains = posterior.sizes["chain"]
    if "log_likelihood" in spec.extras:
        values = _pointwise(inputs, block, draws).reshape(chains, -1, len(block.day))
        coords = {"chain": posterior["chain"], "draw": posterior["draw"]} | days
        groups["log_likelihood"] = xr.Dataset({"load": (tuple(coords), values)}, coords)
    if "posterior_predictive" in spec.extras:
        groups["posterior_predictive"] = _predictive(inputs, block, posterior, draws, load)
    return groups


def mode_group(inputs: PaperInputs, mode: Mode, added: AddedTerms | None) -> xr.Dataset:
    """The mode as one chain of one draw, with the variables that a sampled posterior has."""
    point, likelihood, coords = mode.peak.point, inputs.likelihood, model_coords(inputs)
    values, spread = mode_values(inputs, point, mode.others, 0), point.variances.spread
    curves = point.coefficients @ likelihood.rotation.T @ inputs.curve_basis.T
    variables = {
        "class_curves": (("day_type", "class", "hour"), curves[None]),
        "true_counts": (("transformer", "class"), point.counts),
        "coefficients": ("coefficient", values["coefficients"]),
        "noise_variance": ((), values["noise_variance"]),
        "class_variances": ("class", likelihood.class_variances(spread)),
    }
    if likelihood.form == "diagonal":
        variables["spline_variances"] = ("class", "spline"), spread
    elif likelihood.form == "full":
        variables["class_covariances"] = ("class", "spline", "other_spline"), spread @ spread.mT
    if inputs.pooled:
        variables["class_mix"] = "class", values["class_mix"]
    found = xr.Dataset(variables, {"day_type": ["all"]})
    found = found.assign_coords({dim: coords[dim] for dim in found.dims if dim in coords})
    if added:
        found = found.assign(added.variables(mode_values(inputs, point, mode.others)).data_vars)
    return found.expand_dims(chain=[0], draw=[0])


def prior_draws(model: pm.Model, seed: int) -> xr.Dataset:
    """Of the variables that the posterior has. Potentials play no part in them."""
    names = [v.name for v in model.unobserved_RVs if v.name != "consumer_factor"]
    try:
        with quiet(), warnings.catch_warnings():
            warnings.filterwarnings("ignore", "The effect of Potentials")
            drawn = pm.sample_prior_predictive(
                PRIOR_DRAWS, model=model, var_names=names, random_seed=seed, **uncompiled()
            )
    except NotImplementedError as error:
        raise InputError(
            f"The extra 'prior' needs proper priors that can be drawn from ({error}). Give every "
            "variable one, or leave that extra out."
        ) from error
    return groups_of(drawn)["prior"].drop_attrs()


def _each(draws: Point, positions: Any) -> list[Point]:
    counts, coefficients, (spread, noise) = draws
    return [Point(counts[n], coefficients[n], Variances(spread[n], noise[n])) for n in positions]


def _pointwise(inputs: PaperInputs, block: Block, draws: Point) -> Floats:
    """log p(a day's readings | counts, curves, variances): each day as a transformer of its own."""
    days, hours = np.arange(len(block.day)), inputs.problem.network.loads.hours
    groups = group_days(days, block.values, hours, inputs.consumer_basis)
    statistics = load_statistics(groups, len(days), inputs.curve_basis, inputs.consumer_basis)
    likelihood = make_likelihood(statistics, inputs.likelihood.form)
    turn = inputs.likelihood.rotation.T @ likelihood.rotation
    return np.array(
        [
            likelihood.log_density(counts[block.transformer], coefficients @ turn, variances)
            for counts, coefficients, variances in _each(draws, range(len(draws.counts)))
        ]
    )


def _predictive(
    inputs: PaperInputs, block: Block, posterior: xr.Dataset, draws: Point, load: xr.DataArray
) -> xr.Dataset:
    """New loads for the same transformer-days, and new reports, from evenly thinned draws."""
    problem, likelihood = inputs.problem, inputs.likelihood
    rng = np.random.default_rng([problem.spec.seed, 1])
    chains, length = posterior.sizes["chain"], posterior.sizes["draw"]
    kept = np.arange(0, length, -(-chains * length * load.size // MAX_PREDICTED_VALUES))
    points = _each(draws, (length * np.arange(chains)[:, None] + kept).ravel())
    loads, reports = np.empty((len(points), *load.shape), np.float32), []
    for n, (counts, coefficients, (spread, noise)) in enumerate(points):
        mix, factor = counts[block.transformer], likelihood.factor(spread)
        mean = mix @ coefficients @ likelihood.rotation.T @ inputs.curve_basis.T
        normal = rng.standard_normal((*mix.T.shape, factor.shape[1])) * np.sqrt(mix.T)[..., None]
        departure = (normal @ factor.mT).sum(0) @ inputs.consumer_basis.T
        loads[n] = mean + departure + rng.normal(0, np.sqrt(noise), load.shape)
        said = rng.multinomial(counts, problem.misreport / problem.misreport.sum(1, keepdims=True))
        reports.append(np.where(problem.verified[:, None], counts, said.sum(1)))
    loads[:, np.isnan(block.values)] = np.nan
    shape, sample_dims = (chains, len(kept)), ("chain", "draw")
    variables = {
        "load": (sample_dims + load.dims, loads.reshape(shape + load.shape)),
        "reported_counts": (
            (*sample_dims, "transformer", "class"),
            np.reshape(reports, shape + reports[0].shape),
        ),
    }
    coords = {dim: posterior[dim] for dim in ("chain", "transformer", "class")}
    return xr.Dataset(variables, coords | dict(load.coords) | {"draw": kept})
