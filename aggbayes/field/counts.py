"""The true counts given the reports, the levels, and the leading components of shape."""

from dataclasses import dataclass

import numpy as np
from scipy.special import softmax

from aggbayes.common.arrays import Floats, Ints
from aggbayes.common.progress import track
from aggbayes.field.clusters import Cluster
from aggbayes.field.design import Design
from aggbayes.field.level_density import unpack
from aggbayes.field.shape_evidence import shape_evidence
from aggbayes.fitting.estimates import CountProbabilities
from aggbayes.numerics.class_mix import log_mix_term

_WORK = {"map": 3_000_000, "sample": 40_000_000}  # candidates times draws
_NEGLIGIBLE = 1e-6


@dataclass(frozen=True, eq=False)
class CountPosterior:
    estimate: Ints  # (I, C)
    draws: Ints  # (B, I, C)
    probabilities: CountProbabilities


def count_posterior(
    design: Design,
    vectors: Floats,
    levels: Floats,
    curves: Floats,
    shifts: Floats | None,
    clusters: dict[int, Cluster],
    rng: np.random.Generator,
) -> CountPosterior:
    """Weigh every candidate under as many draws of parameters and curves as is affordable."""
    found, model, size = design.counts.candidates, design.levels.model, len(vectors)
    work = len(found.counts) + design.shapes.residual.size // 4
    stride = -(-size // max(8, _WORK[design.problem.spec.method] // work))
    parameters = unpack(vectors[::stride])
    row = np.arange(size) // stride
    by_class = curves[::stride].swapaxes(1, 2).reshape(*parameters.level.shape, -1)
    linear, quadratic = shape_evidence(design, by_class, levels[::stride])
    shape = design.counts.mean.shape
    draws = np.empty((size, *shape), np.min_scalar_type(-int(found.counts.max()) - 2**8))
    estimate, entries = np.empty(shape, int), []
    for i in track(range(len(linear)), "Weighing counts"):
        cells = found.of(i)
        counts = found.counts[cells]
        away = counts - design.counts.mean[i]
        log_chance = (
            found.log_weight[cells]
            + log_mix_term(counts, np.exp(parameters.log_mix))
            + model.log_evidence(parameters, counts, i)[0]
            + (linear[i] @ away.T - ((away @ quadratic[i]) * away).sum(1) / 2)
        )
        chance = softmax(log_chance, axis=1)
        if shifts is not None:
            shift = shifts[np.arange(0, size, stride) % len(shifts), i]
            chance = softmax(log_chance + _tilt(chance.mean(0), away, shift), axis=1)
        if i in clusters:
            share = clusters[i].probability
            counts = np.vstack([counts, clusters[i].counts])
            clustered = np.tile(share * clusters[i].chance, (len(chance), 1))
            chance = np.hstack([(1 - share) * chance, clustered])
        picks = np.searchsorted(chance.cumsum(), row + rng.random(size)) - row * len(counts)
        draws[:, i] = counts[picks.clip(0, len(counts) - 1)]
        mean = chance.mean(0)
        marginals = [np.bincount(column, mean).astype(float) for column in counts.T]
        estimate[i] = least_absolute_error(marginals, int(counts[0].sum()))
        for c, marginal in enumerate(marginals):
            kept = np.flatnonzero(marginal > _NEGLIGIBLE)
            entries.append(
                (i + 0 * kept, c + 0 * kept, kept, marginal[kept] / marginal[kept].sum())
            )
    columns = map(np.concatenate, zip(*entries, strict=True))
    return CountPosterior(estimate, draws, CountProbabilities(*columns))


def least_absolute_error(marginals: list[Floats], total: int) -> Ints:
    """Counts that sum to `total`: each next consumer goes where it is most probably needed."""
    needed = np.concatenate([marginal[:0:-1].cumsum() for marginal in marginals])
    owner = np.repeat(np.arange(len(marginals)), [len(marginal) - 1 for marginal in marginals])
    return np.bincount(owner[np.argsort(-needed)[:total]], minlength=len(marginals))


def _tilt(chance: Floats, away: Floats, shift: Floats) -> Floats:
    """Log weights (n, S) that move the counts' mean by about each `shift` (n, C)."""
    centred = away - chance @ away
    covariance = (centred.T * chance) @ centred + 0.1 * np.eye(away.shape[1])
    return np.linalg.solve(covariance, shift.T).T.clip(-2, 2) @ centred.T
