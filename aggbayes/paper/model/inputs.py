"""A problem, reduced to the arrays that every method of the paper model works from."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np

from aggbayes.common.arrays import Bools, Floats, Ints
from aggbayes.common.errors import InputError, listed
from aggbayes.data.loads.summaries import mean_curves
from aggbayes.data.names import match_names
from aggbayes.data.network import Block, Network
from aggbayes.fitting.problem import Problem
from aggbayes.numerics.bases import DEFAULT_SIZE, bspline_basis
from aggbayes.paper.model.counts import MAX_UNCERTAIN_CONSUMERS, CountTables
from aggbayes.paper.model.likelihood import (
    DailyLikelihood,
    MatrixLikelihood,
    ScaledLikelihood,
    Variances,
)
from aggbayes.paper.model.neutral import NeutralPrior, make_neutral_prior
from aggbayes.paper.model.persistent import Persistence, hours_apart
from aggbayes.paper.model.priors import Priors, make_persistent_priors, make_priors
from aggbayes.paper.model.rates import Rates, make_rates
from aggbayes.paper.model.regression import Conditional, CurvePrior
from aggbayes.paper.model.statistics import DayGroups, group_days, load_statistics, merge_groups
from aggbayes.paper.search.start import Start, make_start

MAX_KEPT_READINGS = 5_000_000  # past this, models and fits hold only summaries of the loads
# Bands hold only what the splines can follow, and real curves turn faster than the paper's nine. So
# the persistent model takes two splines for three readings, up to what it can sample quickly.
_MOST_PERSISTENT_SPLINES = 24


@dataclass(frozen=True, eq=False)
class PaperInputs:
    problem: Problem
    curve_basis: Floats  # Φ (T, Q): the classes' distinct bases, side by side
    active: Bools  # (C, Q) the splines of each class
    consumer_basis: Floats  # Ψ (T, K)
    likelihood: DailyLikelihood
    tables: CountTables
    start: Start
    priors: Priors
    neutral: NeutralPrior | None  # the prior on the curves, if `priors.neutral`
    mean_load: Floats  # (I, 1, T)
    days_observed: Ints  # (I, 1)
    plain_coefficients: Floats  # (C, Q) by plain regression on the reported counts
    residual_variance: float  # of a reading about that regression
    least_noise: float  # the floor that keeps the likelihood of noiseless data finite
    persistence: Persistence | None
    rates: Rates | None  # None where they are known

    @property
    def pooled(self) -> bool:
        """With unknown rates it is the default. A flat prior on the counts would take class mixes
        that are alike as evidence of misreporting.
        """
        chosen = self.problem.spec.count_prior
        return self.rates is not None if chosen is None else chosen == "pooled"

    @property
    def keeps_days(self) -> bool:
        """Whether the readings are few enough to hold day by day."""
        days = int(self.days_observed.sum())
        if self.persistence:  # every transformer then has a row for every day
            days = len(self.days_observed) * len(self.problem.network.loads.days)
        return bool(days * len(self.curve_basis) <= MAX_KEPT_READINGS)

    @cached_property
    def days(self) -> tuple[Block, list[str]]:
        """Every transformer-day, and their labels."""
        network = self.problem.network
        block = network.loads.whole()
        pairs = zip(block.transformer, network.loads.days[block.day], strict=True)
        return block, [f"{network.transformers[i]} {day}" for i, day in pairs]


def prepare(problem: Problem) -> PaperInputs:
    """Read the loads once."""
    spec, loads, reported = problem.spec, problem.network.loads, problem.network.reported_counts
    known = problem.verified | problem.counts_taken_as_true
    _refuse_large_counts(problem.network, known)
    if spec.persistent and spec.covariance != "scaled":
        raise InputError(
            f"The persistent model gives each transformer a daily variance of its own, so it has "
            f"no {spec.covariance} covariance. Leave out covariance or persistent."
        )
    curve_basis, active, consumer_basis = _bases(problem)
    parts = loads.map(partial(_group_block, hours=loads.hours, basis=consumer_basis))
    groups = merge_groups(parts, consumer_basis)
    statistics = load_statistics(groups, len(reported), curve_basis, consumer_basis)
    mean_load, days_observed = mean_curves(loads)
    peaks = np.nan_to_num(np.abs(mean_load[:, 0])).max(1)
    if not peaks.any():
        raise InputError("Every transformer's mean load is zero. Check the column of loads.")

    scaled = ScaledLikelihood(statistics)
    classes = len(active)
    flat = CurvePrior(
        np.zeros(active.shape), np.zeros((classes, 1)), None if active.all() else active
    )
    plain = scaled.regression(reported, Variances(np.zeros(classes), np.ones(()))).solve(
        reported, flat
    )
    least_noise = 1e-12 * float(np.square(peaks).mean())
    mean_square = scaled.rows(reported, plain.mean).squares.sum() / statistics.readings.sum()
    variance = max(float(mean_square), least_noise)
    priors = make_priors(problem, curve_basis, active, mean_load[:, 0], variance)
    if priors.flat:
        _refuse_unseen_hours(problem, plain, curve_basis * active[:, None])
    neutral = None
    if priors.neutral:
        consumers = reported.sum(1)
        neutral = make_neutral_prior(curve_basis, active, consumers, statistics.readings, peaks)
    rates = None if problem.audit is None else make_rates(problem.audit, reported, known)
    tempering = rates.tempering() if rates else None
    tables = CountTables(reported, problem.misreport, known, spec.h_runs, spec.seed, tempering)
    coefficients, persistence = plain.mean @ scaled.rotation.T, None
    if spec.persistent:
        pilot = coefficients @ curve_basis.T
        lasting = make_persistent_priors(problem, curve_basis, active, mean_load[:, 0], pilot)
        persistence = Persistence(lasting, hours_apart(curve_basis, loads.hours), scaled)
    return PaperInputs(
        problem,
        curve_basis,
        active,
        consumer_basis,
        scaled if spec.covariance == "scaled" else MatrixLikelihood(statistics, spec.covariance),
        tables,
        make_start(problem, curve_basis, active, tables),
        priors,
        neutral,
        mean_load,
        days_observed,
        coefficients,
        variance,
        least_noise,
        persistence,
        rates,
    )


def _refuse_large_counts(network: Network, known: Bools) -> None:
    large = ~known & (network.reported_counts.sum(1) > MAX_UNCERTAIN_CONSUMERS)
    if large.any():
        raise InputError(
            f"There are over {MAX_UNCERTAIN_CONSUMERS:,} consumers on "
            f"{listed(np.array(network.transformers)[large])}, too many for the paper model's "
            "tables of true counts. Use the field model, or list those transformers as verified."
        )


def _group_block(block: Block, hours: Floats, basis: Floats) -> DayGroups:
    return group_days(block.transformer, block.values, hours, basis)


def _bases(problem: Problem) -> tuple[Floats, Bools, Floats]:
    spec, classes, hours = problem.spec, problem.network.classes, problem.network.loads.hours
    common = None if spec.knots is None or isinstance(spec.knots, Mapping) else tuple(spec.knots)
    knots = [common] * len(classes)
    if isinstance(spec.knots, Mapping):
        named = match_names(list(spec.knots), classes, "class")
        for position, own in zip(named, spec.knots.values(), strict=True):
            knots[position] = tuple(own)
    splines, size = partial(bspline_basis, hours, periodic=spec.periodic), spec.basis
    if spec.persistent and size is None and spec.knots is None:
        size = int(np.clip(2 * len(hours) // 3, DEFAULT_SIZE, _MOST_PERSISTENT_SPLINES))
    bases = {own: splines(size=size, knots=own) for own in dict.fromkeys(knots)}
    active = np.hstack(
        [
            np.outer([own == key for own in knots], np.ones(b.shape[1], bool))
            for key, b in bases.items()
        ]
    )
    curve_basis = np.hstack(list(bases.values()))
    if spec.consumer_basis is None and spec.consumer_knots is None and len(bases) == 1:
        return curve_basis, active, curve_basis
    return curve_basis, active, splines(size=spec.consumer_basis, knots=spec.consumer_knots)


def _refuse_unseen_hours(problem: Problem, plain: Conditional, bases: Floats) -> None:
    """Without a prior, a part of a curve that no reading bears on would be made up."""
    if len(plain.precision) > 1:
        return
    values, vectors = np.linalg.eigh(plain.precision[0])
    loose = vectors[:, values < 1e-12 * values[-1]]
    reach = np.abs(bases @ loose.reshape(len(bases), bases.shape[2], loose.shape[1])).sum(2)
    if reach.max() > 1e-2:
        c, slot = np.unravel_index(reach.argmax(), reach.shape)
        raise InputError(
            f"The readings do not determine the curve of {problem.network.classes[c]!r} around "
            f"hour {problem.network.loads.hours[slot]:g}: too few transformers have readings "
            "there. Use a smaller basis or fewer knots there, or give priors."
        )
