"""The ArviZ groups beside the posterior: the observed data, any extras, and the mode.

An observation is one day of one transformer, the unit that the paper model takes as independent.
In the persistent model the days are independent given a draw of the lasting departures.
"""

import warnings
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
import pymc as pm
import xarray as xr

from aggbayes.common.arrays import Floats, Ints
from aggbayes.common.errors import InputError
from aggbayes.data.network import Block
from aggbayes.fitting.compat import groups_of
from aggbayes.fitting.sampling import quiet, uncompiled
from aggbayes.paper.model.graph import model_coords
from aggbayes.paper.model.inputs import PaperInputs
from aggbayes.paper.model.likelihood import Variances, make_likelihood
from aggbayes.paper.model.objective import Point, make_objective
from aggbayes.paper.model.persistent import DAILY, PersistentLikelihood, as_one_class
from aggbayes.paper.model.statistics import group_days, load_statistics
from aggbayes.paper.sampler.binding import other_names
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
        values = _pointwise(inputs, block, posterior, draws).reshape(chains, -1, len(block.day))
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
    for name in other_names(inputs):
        dims = "transformer" if name == DAILY else ("class",) * np.ndim(values[name])
        variables[name] = dims, values[name]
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


class _Days(NamedTuple):
    """The law of each transformer's days in one draw, and that of its report."""

    totals: Floats  # (I, Q) the coefficients of their mean
    mix: Any  # (I, C) with `variances`, it gives their covariance as counts do
    variances: Variances
    counts: Ints
    misreport: Floats


def _each(
    inputs: PaperInputs, posterior: xr.Dataset, draws: Point, positions: Ints, *, seen: bool
) -> Iterator[_Days]:
    """Any lasting departures are those of the consumers who were `seen`, or else of new ones."""
    objective, (counts, coefficients, (spread, noise)) = make_objective(inputs), draws
    others = {
        n: posterior[n].values.reshape(len(counts), *v.shape) for n, v in objective.others.items()
    }
    rng = np.random.default_rng([inputs.problem.spec.seed, 2])
    for n in positions:
        point = Point(counts[n], coefficients[n], Variances(spread[n], noise[n]))
        given = objective.given({name: values[n] for name, values in others.items()})
        reports = counts[n], given.others.get("misreport", inputs.problem.misreport)
        if isinstance(likelihood := given.likelihood, PersistentLikelihood):
            totals = likelihood.draw_totals(*point, rng, seen=seen)
            yield _Days(totals, *as_one_class(likelihood.daily_variance, noise[n]), *reports)
        else:
            yield _Days(counts[n] @ coefficients[n], counts[n], point.variances, *reports)


def _pointwise(inputs: PaperInputs, block: Block, posterior: xr.Dataset, draws: Point) -> Floats:
    """log p(a day's readings | its mean and covariance): each day as a transformer of its own."""
    days, hours = np.arange(len(block.day)), inputs.problem.network.loads.hours
    groups = group_days(days, block.values, hours, inputs.consumer_basis)
    statistics = load_statistics(groups, len(days), inputs.curve_basis, inputs.consumer_basis)
    likelihood = make_likelihood(statistics, inputs.likelihood.form)
    turn, rows = inputs.likelihood.rotation.T @ likelihood.rotation, block.transformer
    laws = _each(inputs, posterior, draws, np.arange(len(draws.counts)), seen=True)
    return np.array(
        [
            likelihood.at_totals(law.mix[rows], (law.totals @ turn)[rows], law.variances)
            for law in laws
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
    positions = (length * np.arange(chains)[:, None] + kept).ravel()
    loads, reports = np.empty((len(positions), *load.shape), np.float32), []
    laws = _each(inputs, posterior, draws, positions, seen=False)
    for n, (totals, mix, (spread, noise), counts, misreport) in enumerate(laws):
        mix, factor = mix[block.transformer], likelihood.factor(spread)
        mean = totals[block.transformer] @ likelihood.rotation.T @ inputs.curve_basis.T
        normal = rng.standard_normal((*mix.T.shape, factor.shape[1])) * np.sqrt(mix.T)[..., None]
        departure = (normal @ factor.mT).sum(0) @ inputs.consumer_basis.T
        loads[n] = mean + departure + rng.normal(0, np.sqrt(noise), load.shape)
        said = rng.multinomial(counts, misreport / misreport.sum(1, keepdims=True))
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
