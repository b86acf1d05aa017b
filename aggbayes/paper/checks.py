"""Findings about a fit of the paper model."""

import numpy as np
from scipy.special import fdtrc

from aggbayes.common.arrays import Ints, ratio
from aggbayes.common.errors import listed
from aggbayes.common.findings import Finding
from aggbayes.fitting.problem import Problem
from aggbayes.paper.model.inputs import PaperInputs
from aggbayes.paper.model.likelihood import DailyLikelihood
from aggbayes.paper.model.objective import Objective, Point, make_objective
from aggbayes.paper.model.regression import CurvePrior
from aggbayes.paper.search.climb import scaled_objective, starting_variances
from aggbayes.paper.search.refit import refit

_FALSE_ALARM = 1e-6
_LEAST_RATIO = 1.5  # on a large network, smaller excesses are significant but harmless
_FREEING_PASSES = 30
_ALIKE = 0.6  # of the reports' spread in class mix


def check(inputs: PaperInputs, objective: Objective, point: Point) -> list[Finding]:
    findings = _unused_inputs(inputs.problem)
    if not inputs.persistence:
        findings += _persistent_departures(persistence(objective, point))
    if inputs.tables.approximate.any():
        names = np.array(inputs.problem.network.transformers)[inputs.tables.approximate]
        message = (
            f"The tables of true counts for {listed(names)} are too large to build exactly, so "
            "the probability of their reports is approximate, and so is the log likelihood."
        )
        findings.append(Finding("approximate_count_tables", "info", message))
    if point.variances.noise < 2 * inputs.least_noise:
        message = (
            "The noise variance is estimated as zero, so the log likelihood means little. Either "
            "the loads have no noise, or the basis has as many splines as a day has readings; "
            "if so, use a smaller basis."
        )
        findings.append(Finding("no_noise", "warning", message))
    return findings


def check_before_fitting(inputs: PaperInputs) -> list[Finding]:
    """Whether the days are independent, judged from the reported counts and the scaled form."""
    if inputs.persistence:
        return []
    objective = scaled_objective(inputs, make_objective(inputs).searchable())
    peak = refit(objective, inputs.tables.start[None], starting_variances(inputs))[0]
    return _persistent_departures(persistence(objective, peak.point))


def _persistent_departures(excess: float | None) -> list[Finding]:
    if excess is None:
        return []
    message = (
        "Transformers depart from the class curves in the same way every day. The variance of "
        f"their mean departures is {excess:,.1f} times what their day-to-day variation explains. "
        "The paper model assumes that departures are new every day, so its counts and bands are "
        "not to be trusted here. Set persistent=True, with method 'map' or 'sample', or use the "
        "field model (model 'field')."
    )
    return [Finding("persistent_departures", "error", message)]


def _unused_inputs(problem: Problem) -> list[Finding]:
    findings = []
    if problem.spec.day_types == "week":
        message = (
            "The paper model pools all days into one curve for each class, so day_types 'week' has "
            "no effect. Use the field model to keep weekdays, Saturdays and Sundays apart."
        )
        findings.append(Finding("days_pooled", "warning", message))
    if problem.network.bills is not None:
        message = "The paper model makes no use of the bills. The field model does."
        findings.append(Finding("bills_ignored", "info", message))
    return findings


def separation_findings(reported: Ints, drawn: Ints) -> list[Finding]:
    """Whether drawn counts (n, I, C) tell the classes apart much less well than the reports."""
    whitened = drawn @ np.linalg.pinv(np.linalg.qr(reported, mode="r"))
    share = (np.linalg.svd(whitened, compute_uv=False)[:, -1] < _ALIKE).mean()
    if share < 0.2:
        return []
    message = (
        f"In {share:.0%} of the draws the transformers' class mixes are much more alike than "
        "reported. A wide normal prior on the curves does this when the loads barely separate the "
        "classes, and the curves are then too far apart. Set the prior curve_sd to about how much "
        "the classes' loads can differ, or leave out curve_sd and curve_mean for the default prior."
    )
    return [Finding("classes_not_separated", "warning", message)]


def persistence(objective: Objective, point: Point) -> float | None:
    """The variance between mean curves over that within them, if too high to be chance.

    An F test in the whitened consumers' basis. Counts are freed to take any real values first,
    so that wrong counts, or a search that stopped on a low peak, do not raise the alarm.
    """
    likelihood, (counts, coefficients, variances) = objective.likelihood, point
    assert isinstance(likelihood, DailyLikelihood)
    classes, regression = counts.shape[1], likelihood.regression(counts, variances)
    values, vectors = np.linalg.eigh(regression.dense_gram())
    seen = values > 1e-9 * values[:, -1:]
    inverse = (vectors * ratio(seen * 1.0, values)[:, None]) @ vectors.mT
    own = (inverse @ regression.cross[..., None])[..., 0]
    ranks = seen.sum(1)
    used = np.minimum(ranks, likelihood.statistics.mean.shape[1])
    within_freedom = likelihood.inside_readings.sum() - used.sum()
    active = objective.curve_prior.active
    unknowns = classes * ranks.max() if active is None else active.sum()
    between_freedom = ranks.sum() - unknowns - max((ranks > 0).sum() - classes, 0) * (classes - 1)
    if likelihood.statistics.days.sum() <= len(counts) or min(within_freedom, between_freedom) < 1:
        return None
    within = likelihood.inside(counts, own, variances)[1].sum() / within_freedom
    within = max(within, 1e-9)  # days that are exact copies
    flat = CurvePrior(0 * coefficients, np.zeros((classes, 1)), active)
    free = counts.astype(float)
    for _ in range(_FREEING_PASSES):
        gap = own - free @ coefficients
        between = np.einsum("iq,iqr,ir->", gap, regression.dense_gram(), gap) / between_freedom
        excess = float(between / within)
        if excess < _LEAST_RATIO or fdtrc(between_freedom, within_freedom, excess) > _FALSE_ALARM:
            return None
        free = regression.free_counts(free, coefficients)[0]
        coefficients = regression.solve(free, flat).mean
    return excess
