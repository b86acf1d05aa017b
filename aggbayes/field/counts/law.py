"""Step 1. What the records say about each transformer's true counts, before any load is seen."""

from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
from scipy.special import gammaln, softmax

from aggbayes.common.arrays import Bools, Floats, Ints
from aggbayes.common.parallel import map_tasks
from aggbayes.numerics.class_mix import (
    DEPTH,
    exact_table,
)
from aggbayes.numerics.count_law import CountLaw, Table, count_law
from aggbayes.numerics.htable import table_size
from aggbayes.numerics.marginals import from_moments

MAX_TABLE = 8_000  # cells of one exact table
MAX_TABLES = 1_000  # different reports in a network that get one: each takes a millisecond or two
_BATCH = 200  # tables in one task
MIX_ROUNDS = 5
_MIX_SAMPLE = 300  # transformers
_RESCALINGS = np.geomspace(0.5, 2, 15)


def refined_mix(reported: Ints, misreport: Floats, verified: Bools, mix: Floats) -> Floats:
    """The mix rescaled to the total of greatest likelihood, by expectation-maximisation.

    Where districts are of distinct kinds, the variance of the shares overstates how often a
    class is absent. The mean shares stay, since they keep the expected counts unbiased.
    """
    step = len(reported) // _MIX_SAMPLE + 1
    reported, verified = reported[::step], verified[::step]
    totals, cells = reported.sum(1), np.arange(reported.size)
    for _ in range(MIX_ROUNDS):
        law = count_law(reported, misreport, verified, mix)
        variance = np.diagonal(law.covariance, axis1=1, axis2=2).ravel()
        found = from_moments(cells, law.mean.ravel(), variance, totals.repeat(len(mix)), 32)
        tried = np.outer(_RESCALINGS, mix)
        own, whole = tried[:, found.cell % len(mix)], tried.sum(1, keepdims=True)
        score = (gammaln(own + found.count) - gammaln(own)) @ found.probability
        score += (gammaln(whole) - gammaln(whole + totals)).sum(1) - (np.log(tried) ** 2).sum(1) / 8
        mix = np.exp(softmax(score) @ np.log(tried))
    return mix


def with_exact_tables(
    law: CountLaw, reported: Ints, misreport: Floats, mix: Floats, **workers: Any
) -> CountLaw:
    """Replace the approximate moments by those of exact H tables, where they are affordable.

    `workers` are options of `map_tasks`.
    """
    uncertain = np.flatnonzero(law.uncertain)
    reports, owner = np.unique(reported[uncertain], axis=0, return_inverse=True)
    if not 0 < len(reports) <= MAX_TABLES:
        return law
    small = [
        k
        for k, report in enumerate(reports)
        if report.sum() <= MAX_TABLE and table_size(report, misreport, depth=DEPTH) <= MAX_TABLE
    ]
    batches = [reports[small[k : k + _BATCH]] for k in range(0, len(small), _BATCH)]
    found = map_tasks(partial(_tables, misreport, mix), batches, **workers)
    tables = tuple(
        Table(uncertain[owner.ravel() == k], *table)
        for k, table in zip(small, (table for batch in found for table in batch), strict=True)
    )
    mean, covariance = law.mean.copy(), law.covariance.copy()
    for table in tables:
        away = table.counts - table.chance @ table.counts
        mean[table.transformers] = table.chance @ table.counts
        covariance[table.transformers] = (away.T * table.chance) @ away
    return replace(law, mean=mean, covariance=covariance, tables=tables)


def _tables(misreport: Floats, mix: Floats, reports: Ints) -> list[tuple[Ints, Floats]]:
    return [exact_table(report, misreport, mix) for report in reports]
