"""Outlying transformers that a cluster of misreported consumers would explain.

Errors in records come in clusters, such as a street of shops on a domestic tariff, which the
network's rates make all but impossible. Those are the transformers an inspector wants most.
"""

from dataclasses import dataclass

import numpy as np
from scipy.special import softmax

from aggbayes.common.arrays import Floats, Ints, ratio
from aggbayes.model.field.design import Design
from aggbayes.numerics.class_mix import candidates, log_mix_term

_LOCAL_RATE = 0.5  # of misreporting within a cluster
_EXPLAINED = 3.0  # mean square standardised residual; an ordinary transformer has about 1
_INDEPENDENT_SLOTS = 4  # roughly what a mean day is worth, given how its slots move together


@dataclass(frozen=True, eq=False)
class Cluster:
    counts: Ints  # (S, C)
    chance: Floats  # (S,)


def find_clusters(design: Design, rng: np.random.Generator) -> dict[int, Cluster]:
    """By position, the true counts of each probable outlier that other counts would explain."""
    problem, shapes, levels = design.problem, design.shapes, design.levels
    identity, wrong = np.eye(len(design.mix)), 1 - problem.misreport.diagonal()[:, None]
    local = identity + ratio(_LOCAL_RATE * (problem.misreport - identity), wrong)
    curves = np.hstack([part.mean(levels.by_class) for part in shapes.regressions])
    variance = levels.class_variance[:, None] * shapes.loading**2 + shapes.variance
    suspect = (design.outlier_probability > 0.1) & ~problem.verified & (design.candidates.sizes > 1)
    clusters = {}
    for i in np.flatnonzero(suspect):
        found = candidates(problem.network.reported_counts[[i]], local, design.mix, rng)
        counts, seen = found.counts, design.pilot.seen[i]
        squares = (design.pilot.values[i, seen] - counts @ curves[:, seen]) ** 2
        misfit = (squares / (counts @ variance[:, seen] + levels.noise[i])).mean(1)
        if misfit.min() < _EXPLAINED:
            prior = found.log_weight + log_mix_term(counts, design.mix)
            clusters[int(i)] = Cluster(counts, softmax(prior - _INDEPENDENT_SLOTS * misfit / 2))
    return clusters
