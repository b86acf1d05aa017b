"""The global search: propose whole sets of counts, refit the best, and repeat from any new top."""

from typing import NamedTuple

import numpy as np

from aggbayes.common.arrays import Ints
from aggbayes.paper.model.objective import Objective, Point
from aggbayes.paper.search.climb import climb, shortlist_around
from aggbayes.paper.search.lattice import Lattice
from aggbayes.paper.search.refit import Peak, refit

MAX_PASSES = 20
_SCREENING_TOLERANCE = 1e-3  # nats
_MISJUDGED = 6  # nats by which holding the covariances fixed may underrate a proposal


class SearchResult(NamedTuple):
    top: Peak
    others: Ints  # (n, I, C) the distinct sets of counts that were proposed, the better first


def global_search(objective: Objective, peak: Peak, seed: int) -> SearchResult:
    """The highest peak that can be found from `peak`, and never a lower one."""
    proposed, tried = peak.point.counts[None], {peak.point.counts.tobytes()}
    if objective.tables.largest == 1:
        return SearchResult(peak, proposed)
    rng = np.random.default_rng(seed)
    cheap = objective.likelihood.form == "scaled"
    refits = int(np.clip(50_000 // objective.likelihood.cost, 8, 160)) if cheap else 6
    for _ in range(MAX_PASSES):
        proposed, promising = _proposals(objective, peak.point, rng)
        fresh = [counts for counts in proposed[:promising] if counts.tobytes() not in tried][
            :refits
        ]
        if not fresh:
            return SearchResult(peak, proposed)
        tried.update(counts.tobytes() for counts in fresh)
        refitted = refit(objective, np.array(fresh), peak.point.variances, _SCREENING_TOLERANCE)
        best = max(refitted, key=lambda other: other.value)
        if best.value <= peak.value + 1e-6:
            return SearchResult(peak, proposed)
        peak = climb(objective, best.point.counts, best.point.variances).peak
        tried.add(peak.point.counts.tobytes())
    return SearchResult(peak, proposed)


def _proposals(objective: Objective, point: Point, rng: np.random.Generator) -> tuple[Ints, int]:
    """Distinct sets of counts, best first, and how many of them might beat `point`."""
    transformers, classes = point.counts.shape
    size = int(np.clip(2_000_000 // transformers, 32, 400))
    cells = objective.with_prior(shortlist_around(objective, point, size, closeness=0.25, depth=10))
    regression = objective.likelihood.regression(point.counts, point.variances)
    lattice = Lattice(regression, cells, objective.curve_prior, point.counts, point.coefficients)
    # Each further class adds many dimensions to the ridge.
    effort = 1 if classes == 2 else 8
    unknowns = regression.gram.shape[1] * (classes * regression.gram.shape[2]) ** 2
    most = max(4, min(4_000_000 // cells.log_mass.size, 4_000_000 // unknowns))
    found = np.concatenate(
        [
            point.counts[None],
            lattice.beam(6000 * effort**2, min(256 * effort, most)),
            lattice.restarts(min(min(4 * transformers, 64) * effort, most), rng),
            lattice.neighbours(min(16, most)),
        ]
    )
    found = np.array(list({counts.tobytes(): counts for counts in found}.values()))
    coefficients = regression.solve(found, objective.curve_prior).mean
    values = regression.value(found, coefficients) + objective.count_mass(found).sum(1)
    values += objective.curve_prior.log_density(coefficients)
    return found[np.argsort(-values)], int((values > values[0] - _MISJUDGED).sum())
