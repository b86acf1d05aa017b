"""Ill-fitting transformers that a cluster of misreported consumers would explain.

Errors in records come in clusters, such as a street of shops on a domestic tariff, which the
network's rates make all but impossible. Those are the transformers an inspector wants most.
The evidence has to come from the load's shape: a wrong level is as likely one giant consumer.
"""

from dataclasses import dataclass

import numpy as np
from scipy.special import expit, logsumexp, softmax

from aggbayes.common.arrays import Floats, Ints, ratio
from aggbayes.field.design import Design
from aggbayes.numerics.class_mix import candidates, log_mix_term

_LOCAL_RATE = 0.5  # of misreporting within a cluster
# Misfit is the mean square standardised residual in shape: about 1 for an ordinary transformer.
_SUSPECT = 10.0
_EXPLAINED = 5.0  # times by which a cluster must cut it
_LEVEL_LIMIT = 3.0  # standard deviations by which the level may still be off
_DOF, _SLOTS = 4, 12  # of a Student t for the misfit, and the independent slots in a mean day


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
    expected, n = design.counts.mean, len(usual.sizes)
    loading = np.hstack([part.loading[:n] for part in shapes.regressions])
    variance = expected @ shapes.variance + levels.noise[:, None]

    def misfit(counts: Floats | Ints, who: int | slice) -> Floats:
        residual = design.pilot.values[who] - counts @ shapes.curves
        residual -= (residual @ levels.slot_weight)[:, None] * loading[who]
        return (residual**2 / variance[who]).mean(1)

    def weighed(counts: Ints, log_weight: Floats, i: int) -> Floats:
        prior = log_weight + log_mix_term(counts, design.counts.mix)
        evidence = -(_DOF + _SLOTS) / 2 * np.log1p(_SLOTS * misfit(counts, i) / _DOF)
        return prior - logsumexp(prior) + evidence

    clusters = {}
    before = misfit(expected, slice(None))
    suspect = (before > _SUSPECT) & (usual.sizes > 1)
    for i in np.flatnonzero(suspect).tolist():
        found = candidates(problem.network.reported_counts[[i]], local, design.counts.mix, rng)
        joint = weighed(found.counts, found.log_weight, i)
        best = found.counts[[joint.argmax()]]
        level_misfit = (levels.observed[i] - best @ levels.by_class) ** 2
        level_misfit /= best @ levels.class_variance + levels.noise[i]
        if misfit(best, i) < before[i] / _EXPLAINED and level_misfit < _LEVEL_LIMIT**2:
            cells = usual.of(i)
            without = logsumexp(weighed(usual.counts[cells], usual.log_weight[cells], i))
            odds = logsumexp(joint) - without + np.log(levels.model.priors.outlier_rate)
            clusters[i] = Cluster(expit(odds), found.counts, softmax(joint))
    return clusters
