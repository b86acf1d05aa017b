"""A problem reduced to the constants of the field model. Needs no PyMC."""

from collections.abc import Mapping
from dataclasses import dataclass, fields
from numbers import Real

import numpy as np

from aggbayes.common.arrays import Floats, Ints, ratio
from aggbayes.common.errors import InputError, listed
from aggbayes.data.names import match_names
from aggbayes.data.summaries import mean_curves
from aggbayes.field.covariates import Covariates, fit_covariates
from aggbayes.field.days import Days, fit_days
from aggbayes.field.grid import working_loads
from aggbayes.field.level_density import LevelPriors
from aggbayes.field.levels import Levels, fit_levels
from aggbayes.field.pilot import Pilot, fit_pilot
from aggbayes.field.regression import CurveRegression
from aggbayes.field.resolution import Resolution, choose_resolution
from aggbayes.field.shapes import Rows, Shapes, fit_responses, fit_shapes
from aggbayes.fitting.problem import Problem
from aggbayes.fitting.spec import Spec
from aggbayes.numerics.class_mix import CountsLaw, learn_mix
from aggbayes.numerics.slots import covering_slot, held

_SHAPE_SD = 1.0  # of a class's shape about the network's, relative to the class's level


@dataclass(frozen=True, eq=False, kw_only=True)
class Design:
    problem: Problem
    day_types: tuple[str, ...]  # (G,)
    day_type: Ints  # (D,)
    hours: Floats  # (T,) of the working grid
    slot_bin: Ints  # the working slot of each of the loads' own
    mean_load: Floats  # as observed, on the loads' own grid
    days_observed: Ints  # (I, G)
    days: Days
    pilot: Pilot
    counts: CountsLaw
    levels: Levels
    shapes: Shapes
    resolution: Resolution
    covariates: Covariates | None
    responses: tuple[CurveRegression, ...]  # (K,)


def make_design(problem: Problem, rng: np.random.Generator) -> Design:
    network, spec = problem.network, problem.spec
    priors, shape_sd = _priors(spec)
    signed = np.zeros(len(network.classes), bool)
    signed[match_names(spec.allow_negative, network.classes, "class")] = True
    names, day_type = problem.day_types(pooled=spec.day_types == "pooled")
    mean_load, days_observed = mean_curves(network.loads, day_type)
    if not np.nan_to_num(mean_load).any():
        raise InputError("Every load is zero. Check that the right column was read as the load.")
    loads, slot_bin = working_loads(network.loads, len(signed))
    mean = mean_load if loads is network.loads else mean_curves(loads, day_type)[0]
    n, n_slots = len(mean), len(loads.hours)

    counts_law = learn_mix(network.reported_counts, problem.misreport, problem.verified, rng)
    counts = counts_law.mean
    slot = covering_slot(mean, loads.hours, loads.interval)
    pilot = fit_pilot(mean, slot, counts, signed)

    covariates = fit_covariates(spec, loads, day_type)
    effects = np.zeros((len(day_type), len(signed), n_slots))
    if covariates is not None:
        # Starting from the response lets it compare transformers that share no days.
        rough = _responses(covariates, pilot, counts, np.zeros((n, n_slots)), pilot.trust)[1]
        rough = rough.reshape(len(signed), -1, n_slots)
        effects = np.einsum("dkt,ckt->dct", np.nan_to_num(covariates.departure), rough)
    days = fit_days(loads, day_type, mean, counts, pilot, effects)
    pilot = fit_pilot(days.mean, slot, counts, signed)
    daily = np.tensordot(counts, days.variance, 1)
    noise = ratio(daily, held(days.readings, slot))

    slot_weight = np.repeat(np.bincount(day_type) / len(day_type) / n_slots, n_slots)
    few_days = ((np.sqrt(noise) * slot_weight.reshape(-1, n_slots)) @ days.root) ** 2
    levels = fit_levels(pilot, slot_weight, few_days.sum((1, 2)), counts_law, signed, priors, rng)
    rows = Rows(
        values=pilot.values,
        weight=levels.trust[:, None] * pilot.seen,
        noise=noise.reshape(n, -1),
        counts=counts,
        n_slots=n_slots,
    )
    shapes = fit_shapes(rows, levels, pilot.curves, pilot.profile, signed, shape_sd)
    responses: tuple[CurveRegression, ...] = ()
    if covariates is not None:
        responses = _responses(covariates, pilot, counts, daily.mean(1), levels.trust)[0]
    return Design(
        problem=problem,
        day_types=names,
        day_type=day_type,
        hours=loads.hours,
        slot_bin=slot_bin,
        mean_load=mean_load,
        days_observed=days_observed,
        days=days,
        pilot=pilot,
        counts=counts_law,
        levels=levels,
        shapes=shapes,
        resolution=choose_resolution(problem, loads.hours, shapes, levels.by_class),
        covariates=covariates,
        responses=responses,
    )


def _responses(
    covariates: Covariates, pilot: Pilot, counts: Floats, daily: Floats, trust: Floats
) -> tuple[tuple[CurveRegression, ...], Floats]:
    n, _, n_slots = covariates.slopes.shape
    rows = Rows(
        values=covariates.slopes.reshape(n, -1),
        weight=trust[:, None] * (covariates.precision > 0).reshape(n, -1),
        noise=ratio(daily[:, None], covariates.precision).reshape(n, -1),
        counts=counts,
        n_slots=n_slots,
    )
    load = pilot.scale.reshape(counts.shape[1], -1, n_slots).mean(1, keepdims=True)
    return fit_responses(rows, (load / covariates.spread[:, None]).reshape(len(load), -1))


def _priors(spec: Spec) -> tuple[LevelPriors, float]:
    if spec.priors == "flat" or spec.count_prior == "flat":
        raise InputError(
            "The field model learns the class mix and needs proper priors, so it has no flat "
            "ones. Leave that option out, or choose model 'paper'."
        )
    given = dict(spec.priors) if isinstance(spec.priors, Mapping) else {}
    known = [*(field.name for field in fields(LevelPriors)), "shape_sd"]
    for name, value in given.items():
        if name not in known:
            raise InputError(f"Unknown prior {name!r} for the field model. Use {listed(known)}.")
        limit = 0.5 if name == "outlier_rate" else 100
        if not isinstance(value, Real) or not 0 < float(value) < limit:
            raise InputError(f"The prior {name} is {value!r}. Give a number from 0 to {limit}.")
    shape_sd = given.pop("shape_sd", _SHAPE_SD)
    return LevelPriors(**given), shape_sd
