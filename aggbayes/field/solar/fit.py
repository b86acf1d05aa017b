"""The stage that takes generation out of a network, so that the rest of the fit sees gross loads.

    gross_id(t) = net_id(t) + effective_i output_d(t)

The sunshine then stays in the fit as a covariate, since the consumers' own load follows it too.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from aggbayes.common.arrays import Bools, Floats, Ints
from aggbayes.data.loads.summaries import means_and_sample
from aggbayes.data.network import Block, Loads
from aggbayes.data.notes import Notes
from aggbayes.data.side.weather import read_series, read_sunshine
from aggbayes.data.units import Unit
from aggbayes.field.design import sampled
from aggbayes.field.grid import working_loads
from aggbayes.field.solar import findings
from aggbayes.field.solar.capacity import Evidence, fit_capacity
from aggbayes.field.solar.limits import fit_limits
from aggbayes.field.solar.output import compare, fit_gain, learnt_output, usual_days
from aggbayes.field.solar.saved import Gain, Limits, Parameters
from aggbayes.field.solar.slopes import Sample, fit_slopes, surprise_in, with_placebos
from aggbayes.field.year.predictors import make_predictors
from aggbayes.fitting.panels import QUANTILES, SUNSHINE, Panels
from aggbayes.fitting.period import day_numbers, with_lead
from aggbayes.fitting.problem import Problem
from aggbayes.fitting.timeline import FittedDays

# Unregistered panels inflate the output for each kW on record. This is its first correction.
_REGISTERED_SHARE = 0.9


@dataclass(frozen=True, eq=False)
class Solar:
    """Without panels on record or sunshine, there is no output to estimate, and only `panels`."""

    panels: Panels
    gain: Gain | None = None  # on the loads' own slots, and in their unit
    parameters: Parameters | None = None
    limits: Limits | None = None

    def saved(self) -> dict[str, Any]:
        parts = filter(None, (self.panels, self.gain, self.parameters, self.limits))
        return {name: array for part in parts for name, array in part.saved().items()}


def separate_solar(problem: Problem) -> tuple[Problem, Solar | None]:
    """The problem with gross loads and its `sunshine`, and what was taken out of it."""
    network, given = problem.network, problem.spec.sunshine is not None
    if network.solar is None and not given:
        return problem, None
    registered = np.zeros(len(network.transformers)) if network.solar is None else network.solar
    if not (given or registered.any()):
        findings.note_nothing_to_learn_from(problem)
        return problem, Solar(_none(len(registered)))
    loads, slot_bin = working_loads(network.loads, len(network.classes))
    days, to_kw = day_numbers(loads.days), _to_kw(network.loads, problem.notes)
    sample, counts = _sample(loads, to_kw, registered), network.reported_counts.astype(float)
    compared = compare(sample.net, counts[sample.rows], registered[sample.rows], loads.hours)
    if given:
        sunshine = read_sunshine(
            problem.spec.sunshine, loads.days, loads.hours, loads.side_options, problem.notes
        )
        findings.check_sunshine(sunshine, loads, problem.notes)
    else:
        sunshine = _REGISTERED_SHARE * findings.checked_output(
            *learnt_output(compared, days, loads.hours), problem.notes
        )
    known = np.isfinite(sunshine)
    filled = np.where(known, sunshine, usual_days(np.nan_to_num(sunshine), 1.0 * known, days))
    surprise, seasons = _surprise(problem, loads, known)

    gain = Gain(by_hour=np.ones(len(loads.hours)), by_season=np.zeros(2))
    if given and registered.any():
        gain = fit_gain(compared, filled, surprise(filled), days, loads.hours, seasons)
    output = gain.output(filled, days)
    slopes = fit_slopes(loads, to_kw, output, surprise(output))
    evidence = Evidence(slopes, registered, counts.sum(1))
    findings.check_yield(evidence, problem)
    rng = np.random.default_rng([problem.spec.seed, 1])
    slopes = with_placebos(slopes, sample, output, surprise, rng)
    capacity = fit_capacity(replace(evidence, slopes=slopes), rng)

    yields = float(np.median(capacity.parameters.yields))
    panels = Panels(
        registered=registered,
        unregistered=np.quantile(capacity.unregistered, QUANTILES, axis=1).T.astype(np.float32),
        p_unregistered=capacity.p_unregistered,
        effective=capacity.effective,
        learnt=not given,
        has_output=True,
    )
    findings.note_panels(panels, network.transformers, problem.notes)
    gain = replace(gain, by_hour=gain.by_hour[slot_bin] * (yields if given else 1) / to_kw)
    limits = fit_limits(loads, to_kw, sample, counts.sum(1), panels.effective, yields * output)
    output = output[:, slot_bin] * yields / to_kw
    gross = replace(network, loads=with_generation(network.loads, panels.effective, output))
    sunshine = (sunshine * (1 if given else yields))[:, slot_bin]
    solar = Solar(panels, gain, capacity.parameters, limits)
    return replace(problem, network=gross, sunshine=sunshine), solar


def _none(n: int) -> Panels:
    zeros, quantiles = np.zeros(n), np.zeros((n, len(QUANTILES)), np.float32)
    return Panels(
        registered=zeros,
        unregistered=quantiles,
        p_unregistered=zeros,
        effective=zeros,
        learnt=True,
        has_output=False,
    )


def _to_kw(loads: Loads, notes: Notes) -> float:
    unit = Unit.of(loads.unit)
    if not unit.known:
        message = "The loads' unit is not known, so beside the panels' kW it was taken to be kW."
        notes.add("solar_unit", "info", message)
    return float(unit.kilo * unit.to_power(loads.interval[0]))


def _sample(loads: Loads, to_kw: float, registered: Floats) -> Sample:
    """It favours the transformers with panels, if they are few."""
    kept = sampled(loads)
    kept[np.flatnonzero(registered)[: max(kept.sum() // 3 - (registered[kept] > 0).sum(), 0)]] = (
        True
    )
    sample = means_and_sample(loads, np.zeros(len(loads.days), int), kept)[2]
    rows, position = np.unique(sample.transformer, return_inverse=True)
    net = np.full((len(rows), len(loads.days), len(loads.hours)), np.nan)
    net[position, sample.day] = to_kw * sample.values
    return Sample(rows, net)


def _surprise(
    problem: Problem, loads: Loads, known: Bools
) -> tuple[Callable[[Floats], Floats], bool]:
    """`surprise_in` for the year's other predictors, and whether those have a time of year."""
    spec, day_type = problem.spec, problem.day_types(pooled=problem.spec.pools_days)[1]
    every_day = replace(loads, days=with_lead(loads.days))
    series = read_series(spec.temperature, spec.covariates, every_day, Notes())
    findings.refuse_second_sunshine(SUNSHINE in map(str.lower, series))
    fitted = FittedDays(
        day=day_numbers(loads.days), day_type=day_type, dated=loads.has_calendar, seed=spec.seed
    )
    predictors = make_predictors(fitted, series, len(loads.hours))
    found = partial(surprise_in, known=known, design=predictors.design, day_type=day_type)
    return found, predictors.harmonics > 0


def with_generation(loads: Loads, kw: Floats, output: Floats) -> Loads:
    """The loads with `kw` (I,) times `output` (D, T) added, as each piece is read."""
    width = np.diff(loads.hours, append=loads.hours[0] + 24).min()
    slots, kind = np.unique(np.rint(loads.interval / width).clip(1), return_inverse=True)
    # A coarse reading stands at the first of the slots that it covers.
    means = np.array([np.mean([np.roll(output, -k, 1) for k in range(int(n))], 0) for n in slots])
    return replace(loads, pieces=tuple(partial(_added, p, kw, kind, means) for p in loads.pieces))


def _added(piece: Callable[[], Block], kw: Floats, kind: Ints, means: Floats) -> Block:
    block = piece()
    generated = kw[block.transformer, None] * means[kind[block.transformer], block.day]
    return replace(block, values=block.values + generated)
