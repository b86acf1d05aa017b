"""Ill-fitting transformers that a cluster of misreported consumers would explain.

Errors in records come in clusters, such as a street of shops on a domestic tariff, which the
network's rates make all but impossible. Those are the transformers an inspector wants most.
"""

from dataclasses import dataclass

import numpy as np
from scipy.special import expit, logsumexp, softmax

from aggbayes.common.arrays import Floats, Ints, ratio
from aggbayes.model.field.design import Design
from aggbayes.numerics.class_mix import candidates, log_mix_term

_LOCAL_RATE = 0.5  # of misreporting within a cluster
# Misfit is the mean square standardised residual: about 1 for an ordinary transformer.
_SUSPECT, _EXPLAINED = 5.0, 3.0
_DOF = 4  # of a Student t for the misfit, and the independent slots that a mean day is worth


@dataclass(frozen=True, eq=False)
class Cluster:
    probability: float
    counts: Ints  # (S, C) the true counts, if there is a cluster
    chance: Floats  # (S,)


def find_clusters(design: Design, rng: np.random.Generator) -> dict[int, Cluster]:
    """Possible clusters, by the transformer's position."""
    problem, shapes, levels, usual = (
        design.problem,
        design.shapes,
        design.levels,
        design.counts.candidates,
    )
    identity, wrong = np.eye(len(design.counts.mix)), 1 - problem.misreport.diagonal()[:, None]
    local = identity + ratio(_LOCAL_RATE * (problem.misreport - identity), wrong)
    variance = levels.class_variance[:, None] * shapes.loading**2 + shapes.variance

    def misfit(counts: Floats | Ints, who: int | slice) -> Floats:
        squares = (design.pilot.values[who] - counts @ shapes.curves) ** 2
        return (squares / (counts @ variance + levels.noise[who, None])).mean(1)

    def weighed(counts: Ints, log_weight: Floats, i: int) -> Floats:
        prior = log_weight + log_mix_term(counts, design.counts.mix)
        return prior - logsumexp(prior) - _DOF * np.log1p(misfit(counts, i))

    outlier = design.levels.outlier_probability
    suspect = (outlier > 0.1) | (misfit(design.counts.mean, slice(None)) > _SUSPECT)
    clusters = {}
    for i in np.flatnonzero(suspect & (usual.sizes > 1)).tolist():
        found = candidates(problem.network.reported_counts[[i]], local, design.counts.mix, rng)
        if misfit(found.counts, i).min() < _EXPLAINED:
            cells = usual.of(i)
            without = logsumexp(weighed(usual.counts[cells], usual.log_weight[cells], i))
            joint = weighed(found.counts, found.log_weight, i)
            odds = logsumexp(joint) - without + np.log(design.levels.model.priors.outlier_rate)
            clusters[i] = Cluster(max(outlier[i], expit(odds)), found.counts, softmax(joint))
    return clusters
