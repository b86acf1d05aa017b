"""The steps of the field model in order, up to the constants that its draws need."""

from collections.abc import Mapping
from dataclasses import dataclass, fields, replace
from numbers import Real

import numpy as np

from aggbayes.common.arrays import Bools, Floats, Ints, ratio
from aggbayes.common.errors import InputError, listed
from aggbayes.data.loads.summaries import days_by_type, mean_curves, means_and_sample
from aggbayes.data.names import match_names
from aggbayes.data.network import Loads
from aggbayes.data.side.weather import read_series
from aggbayes.field.counts.bills import BillModel, fit_bills, overbilled, with_bills, without
from aggbayes.field.counts.law import refined_mix, with_exact_tables
from aggbayes.field.counts.record_errors import RecordErrors, record_errors
from aggbayes.field.grid import working_loads
from aggbayes.field.groups import membership
from aggbayes.field.levels.base_load import base_evidence
from aggbayes.field.levels.density import PriorSettings
from aggbayes.field.levels.fit import Levels, fit_levels, level_model
from aggbayes.field.shapes.fit import Shapes, fit_shapes
from aggbayes.field.shapes.pilot import MeanDays, fit_pilot, mean_days
from aggbayes.field.shapes.regression import GaussianCurves
from aggbayes.field.shapes.resolution import Resolution, choose_resolution
from aggbayes.field.solar.findings import note_signs_of_panels
from aggbayes.field.year.covariates import Covariates, checked_covariates, starting_effects
from aggbayes.field.year.days import Days, fit_days
from aggbayes.field.year.fit import FittedYear, fit_year
from aggbayes.field.year.predictors import make_predictors
from aggbayes.fitting.panels import SUNSHINE
from aggbayes.fitting.period import day_numbers, with_lead
from aggbayes.fitting.problem import Problem
from aggbayes.fitting.spec import Spec
from aggbayes.fitting.timeline import FittedDays
from aggbayes.numerics.class_mix import learn_mix
from aggbayes.numerics.count_law import CountLaw, count_law
from aggbayes.numerics.slots import covering_slot, held

SAMPLE = 300, 3_000_000  # transformers kept for the day effects, or more within so many readings


@dataclass(frozen=True, eq=False, kw_only=True)
class Design:
    problem: Problem
    day_types: tuple[str, ...]  # (G,)
    day_type: Ints  # (D,)
    hours: Floats  # (T,) of the working grid
    slot_bin: Ints  # the working slot of each of the loads' own
    mean_load: Floats  # as observed, on the loads' own grid
    days_observed: Ints  # (I, G)
    mix: Floats  # (C,)
    overbilled: Bools  # (I,) transformers whose bills were set aside
    record_errors: RecordErrors
    scale: Floats  # (C,) the magnitude of each class's load, by the pilot
    days: Days
    year: FittedYear
    mean_days: MeanDays
    levels: Levels
    shapes: Shapes
    resolution: Resolution
    blocks: tuple[GaussianCurves, ...]  # (G,) the shapes' own, smoothed
    covariates: Covariates | None

    @property
    def law(self) -> CountLaw:
        return self.levels.model.law

    @property
    def outlier_probability(self) -> Floats:
        return np.maximum(self.levels.outlier_probability, self.shapes.odd)

    @property
    def weight(self) -> Floats:
        """(I,) each transformer's weight in the curves."""
        return self.levels.model.used * (1 - self.outlier_probability)

    @property
    def billed_level(self) -> Floats | None:
        """(I,) the bills as a mean load, with their class's mean for missing ones; NaN for none."""
        bills, model = self.problem.network.bills, self.levels.model.bills
        if bills is None or model is None or self.law.unbilled is None:
            return None
        total = bills.load.sum(1) + self.law.unbilled @ model.mean * ~self.overbilled
        return np.where(bills.consumers.any(1), total, np.nan)


def make_design(problem: Problem, rng: np.random.Generator) -> Design:
    network, spec = problem.network, problem.spec
    settings, signed, members = _settings(spec), _signed(problem), membership(problem)
    names, day_type = problem.day_types(pooled=spec.pools_days)
    loads, slot_bin = working_loads(network.loads, len(signed))
    mean, read, sample = means_and_sample(loads, day_type, sampled(loads))
    if not np.nan_to_num(mean).any():
        raise InputError("Every load is zero. Check that the right column was read as the load.")
    n, n_slots = len(mean), len(loads.hours)
    slot = covering_slot(mean, loads.hours, loads.interval)
    slot_weight = np.repeat(np.bincount(day_type) / len(day_type) / n_slots, n_slots)

    records = network.reported_counts, problem.misreport, problem.verified
    mix = refined_mix(*records, learn_mix(*records))
    bad_bills = overbilled(network.bills, mean)
    law, bills, bill_root = _records(problem, mix, bad_bills)
    exposure = law.exposure(1)
    pilot = fit_pilot(mean, slot, exposure, signed)
    rough = mean_days(mean, slot, exposure, pilot, slot_weight)

    every_day = with_lead(loads.days)
    series = read_series(
        spec.temperature, spec.covariates, replace(loads, days=every_day), problem.notes
    )
    fitted_days = np.isin(every_day, loads.days)
    if problem.sunshine is not None:
        series[SUNSHINE] = np.full((len(every_day), n_slots), np.nan)
        series[SUNSHINE][fitted_days] = problem.sunshine[:, slot_bin.searchsorted(range(n_slots))]
    note_signs_of_panels(problem, sample, loads.hours, signed)
    covariates = checked_covariates({k: v[fitted_days] for k, v in series.items()}, day_type)
    fitted = FittedDays(
        day=day_numbers(loads.days), day_type=day_type, dated=loads.has_calendar, seed=spec.seed
    )
    predictors = make_predictors(fitted, series, n_slots)
    effects = starting_effects(predictors, sample, mean, exposure, pilot.scale.mean(1))
    days = fit_days(
        loads, sample, day_type, mean, read, exposure, pilot, rough, effects, predictors.design
    )
    means = mean_days(days.mean, slot, exposure, pilot, slot_weight)
    year = fit_year(predictors, days, means, slot, pilot.scale.mean(1), len(slot_bin))
    noise = ratio(days.daily, held(days.readings, slot)).reshape(n, -1)

    base = base_evidence(means, pilot, law, n_slots) if spec.base_load else None
    model = level_model(
        means,
        pilot,
        _level_noise(noise, slot_weight, days.root),
        law,
        bills,
        signed,
        base,
        settings,
        members,
    )
    levels = fit_levels(model, means, pilot, rng, spec.chains)
    shapes = fit_shapes(means, noise, levels, pilot, n_slots)
    resolution = choose_resolution(problem, loads.hours, shapes)
    return Design(
        problem=problem,
        day_types=names,
        day_type=day_type,
        hours=loads.hours,
        slot_bin=slot_bin,
        mean_load=mean if loads is network.loads else mean_curves(network.loads, day_type)[0],
        days_observed=days_by_type(read, day_type),
        mix=mix,
        overbilled=bad_bills,
        record_errors=record_errors(problem, mix, bill_root, levels.size_cv, rng),
        scale=pilot.scale.mean(1),
        days=days,
        year=year,
        mean_days=means,
        levels=levels,
        shapes=shapes,
        resolution=resolution,
        blocks=tuple(block.smoothed(resolution.smoothers) for block in shapes.blocks),
        covariates=covariates,
    )


def _records(
    problem: Problem, mix: Floats, bad_bills: Bools
) -> tuple[CountLaw, BillModel | None, Floats | None]:
    """The law of the counts, and the results of `fit_bills` if there are bills."""
    network, misreport = problem.network, problem.misreport
    law = count_law(network.reported_counts, misreport, problem.verified, mix)
    if network.bills is not None:
        bills, listed = without(network.bills, network.consumers, bad_bills)
        model, root = fit_bills(law, bills, listed, mix)
        return with_bills(law, bills, listed, model, mix), model, root
    if problem.audit is None:  # a table is exact only under rates that are
        law = with_exact_tables(law, network.reported_counts, misreport, mix, **problem.workers)
    return law, None, None


def _level_noise(noise: Floats, slot_weight: Floats, root: Floats) -> Floats:
    """A level's variance (I,), from the slots' (I, P) and a root of their correlation."""
    parts = (np.sqrt(noise) * slot_weight).reshape(-1, len(root)) @ root
    return (parts**2).reshape(len(noise), -1).sum(1)


def sampled(loads: Loads) -> Bools:
    """(I,) the transformers whose every reading is kept in memory."""
    n = len(loads.transformers)
    size = max(SAMPLE[0], SAMPLE[1] // (len(loads.days) * len(loads.hours)))
    return np.random.default_rng(0).permutation(n) < size


def _signed(problem: Problem) -> Bools:
    classes = problem.network.classes
    return np.isin(range(len(classes)), match_names(problem.spec.allow_negative, classes, "class"))


def _settings(spec: Spec) -> PriorSettings:
    if spec.priors == "flat" or spec.count_prior == "flat":
        raise InputError(
            "The field model learns the class mix and needs proper priors, so it has no flat "
            "ones. Leave that option out, or choose model 'paper'."
        )
    given = dict(spec.priors) if isinstance(spec.priors, Mapping) else {}
    known = [field.name for field in fields(PriorSettings)]
    for name, value in given.items():
        if name not in known:
            raise InputError(f"Unknown prior {name!r} for the field model. Use {listed(known)}.")
        limit = 0.5 if name == "outlier_rate" else 100
        if not isinstance(value, Real) or not 0 < float(value) < limit:
            raise InputError(f"The prior {name} is {value!r}. Give a number from 0 to {limit}.")
    return PriorSettings(**given)
