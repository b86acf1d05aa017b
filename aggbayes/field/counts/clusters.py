"""Step 13. Ill-fitting transformers that a cluster of misreported consumers would explain.

Errors in records come in clusters, such as a street of shops on a domestic tariff, which the
network's rates make all but impossible. Those are the transformers an inspector wants most.
The evidence has to come from the load's shape: a wrong level is as likely one giant consumer.
"""

from typing import NamedTuple

import numpy as np

from aggbayes.common.arrays import Floats
from aggbayes.field.counts.evidence import shape_effects
from aggbayes.field.design import Design

SUSPECT = 10.0  # the misfit, about 1 for an ordinary transformer, past which a cluster is tried
_EXPLAINED = 5.0  # times by which a cluster must cut it
_LEVEL_LIMIT = 3.0  # standard deviations by which the level may still be off
_CLUSTER_SHARE = 0.3  # the standard deviation of a cluster's share of a reported class
_SLOTS = 6  # that are independent in a mean day


class Cluster(NamedTuple):
    counts: Floats  # (C,) the expected true counts
    covariance: Floats  # (C, C)


def find_clusters(design: Design) -> dict[int, Cluster]:
    """By the transformer's position: a regression of its residuals on changes of class."""
    law, levels, scatter, clusters = design.law, design.levels, design.shapes.scatter, {}
    by_class, identity = levels.usual.level, np.eye(law.mean.shape[1])
    moves = (identity[:, None] - identity)[..., None]  # one consumer, by true and reported class
    for i in np.flatnonzero((design.shapes.misfit > SUSPECT) & law.uncertain).tolist():
        reported, seen = design.problem.network.reported_counts[i], design.mean_days.seen[i]
        sizes = (_CLUSTER_SHARE * reported * (design.problem.misreport > 0)) ** 2
        prior = np.tensordot(sizes, moves * moves.swapaxes(2, 3), 2)
        scaling = seen / np.sqrt(scatter.variance[i] * seen.sum())
        effect, residual = shape_effects(design, i) * scaling, scatter.residual[i] * scaling
        covariance = np.linalg.solve(identity + _SLOTS * prior @ effect @ effect.T, prior)
        counts = (law.mean[i] + _SLOTS * covariance @ effect @ residual).clip(0)
        change = counts * reported.sum() / counts.sum() - law.mean[i]
        left = ((residual - change @ effect) ** 2).sum()
        miss = levels.observed[i] - levels.expected[i] - change @ by_class
        variance = levels.variance[i] + change.clip(0) @ levels.usual.consumer_sd**2
        if left < design.shapes.misfit[i] / _EXPLAINED and miss**2 < _LEVEL_LIMIT**2 * variance:
            clusters[i] = Cluster(law.mean[i] + change, covariance * max(left, 1))
    return clusters
