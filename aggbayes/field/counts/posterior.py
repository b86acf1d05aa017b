"""Step 14. The true counts, and each listed consumer's class, given the records and the loads."""

from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
from scipy.special import softmax

from aggbayes.common.arrays import Floats, ratio
from aggbayes.common.parallel import map_tasks
from aggbayes.field.counts.bills import group_of
from aggbayes.field.counts.clusters import Cluster
from aggbayes.field.counts.evidence import Evidence, load_evidence
from aggbayes.field.design import Design
from aggbayes.numerics.count_law import Table
from aggbayes.numerics.marginals import Marginals, from_grid, from_moments, joined

_ENTRIES = 1_000_000  # in the network, within 32 to 256 for each count
_BATCH = 4_000  # counts in one task


@dataclass(frozen=True, eq=False, kw_only=True)
class CountPosterior:
    marginals: Marginals
    covariance: Floats  # (I, C, C) apart from the errors that are common to the network
    surplus: Floats  # (I, C) what bills add to the exposures
    consumer_chance: Floats | None  # (n, C) of each true class, for a list of consumers
    approximated: int  # transformers with uncertain counts and no exact table


def count_posterior(design: Design, clusters: dict[int, Cluster]) -> CountPosterior:
    """With prior covariance V and evidence (linear, Q), the covariance is V' = (1 + VQ)⁻¹ V.

    The mean moves by V' linear. An exact table is weighed cell by cell instead.
    """
    law, slope, evidence = design.law, design.levels.bill_slope, load_evidence(design)
    n, n_classes = law.mean.shape
    mapping = law.to_exposure(slope)
    inner = np.eye(mapping.shape[1]) + law.covariance @ (mapping.T @ evidence.quadratic @ mapping)
    covariance = np.linalg.solve(inner, law.covariance)
    change = (covariance @ (evidence.linear @ mapping)[..., None])[..., 0]
    score = evidence.linear - (evidence.quadratic @ (change @ mapping.T)[..., None])[..., 0]
    mean, covariance = law.mean + change[:, :n_classes], covariance[:, :n_classes, :n_classes]
    uncertain = law.uncertain
    # An error in the rates or the mix moves the counts as it moves the curves, the other way.
    shifts = (law.mean * uncertain[:, None]) @ design.record_errors.on_counts
    parts, exact = [], np.zeros(n, bool)
    for i, cluster in clusters.items():
        mean[i], covariance[i] = cluster
    for table in law.tables:
        for i in set(table.transformers.tolist()) - set(clusters):
            parts.append(_weighed(table, i, law.mean[i], evidence))
            exact[i] = True
    totals = design.problem.network.reported_counts.sum(1)
    mean = mean.clip(0)
    mean *= ratio(totals, mean.sum(1))[:, None]
    cells = np.flatnonzero(~exact.repeat(n_classes))
    variance = np.diagonal(covariance, axis1=1, axis2=2).clip(0) + (shifts**2).sum(0)
    columns = cells, mean.ravel()[cells], variance.ravel()[cells], totals[cells // n_classes]
    batches = ([c[k : k + _BATCH] for c in columns] for k in range(0, len(cells), _BATCH))
    task = partial(_approximated, int(np.clip(_ENTRIES // mean.size, 32, 256)))
    parts += map_tasks(task, batches, **design.problem.workers)
    marginals = joined(parts)
    expected = marginals.expected(marginals.count).reshape(n, n_classes)
    return CountPosterior(
        marginals=marginals,
        covariance=covariance,
        surplus=0 * mean if law.surplus is None else slope * (law.surplus + change[:, n_classes:]),
        consumer_chance=_consumer_chance(design, expected, score),
        approximated=int((uncertain & ~exact).sum()),
    )


def _approximated(size: int, columns: list[Any]) -> Marginals:
    cells, mean, variance, totals = columns
    return from_moments(cells, mean, variance, totals, size)


def _weighed(table: Table, i: int, mean: Floats, evidence: Evidence) -> Marginals:
    away = table.counts - mean
    log_likelihood = away @ evidence.linear[i] - (away @ evidence.quadratic[i] * away).sum(1) / 2
    chance = softmax(np.log(table.chance) + log_likelihood)
    first, size = table.counts.min(0), np.ptp(table.counts, axis=0).max() + 1
    grid = np.array([np.bincount(column, chance, size) for column in (table.counts - first).T])
    return from_grid(i * len(mean) + np.arange(len(mean)), first[:, None] + np.arange(size), grid)


def _consumer_chance(design: Design, counts: Floats, score: Floats) -> Floats | None:
    """Each consumer's probabilities, scaled by class until they add up to the expected counts.

    `score` (I, C) is the slope of the load's log likelihood in the exposures. It moves a consumer
    with a large bill further, since its class changes the load more.
    """
    law, listed = design.law, design.problem.network.consumers
    if listed is None:
        return None
    groups, chance = law.groups, law.chance
    if law.group_surplus is not None:
        sizes = 1 + design.levels.bill_slope * law.group_surplus
        chance = chance * np.exp((score[groups.transformer] * sizes).clip(-3, 3))
    factor, ones = np.ones(counts.shape), np.ones(counts.shape[1])
    for _ in range(200):
        scaled = chance * factor.take(groups.transformer, axis=0)
        scaled /= (scaled @ ones)[:, None]
        total = groups.total(scaled)
        if np.quantile(abs(total - counts) / np.sqrt(counts + 1), 0.999) < 2e-3:
            break
        # A Newton step for each class's log odds, halved because the other classes move too.
        step = ratio(counts - total, groups.total(scaled * (1 - scaled)) + 1e-3)
        factor *= np.exp(step.clip(-2, 2) / 2)
    return scaled if law.group_surplus is not None else scaled[group_of(groups, listed)]
