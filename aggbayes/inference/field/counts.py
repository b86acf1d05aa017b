"""The true counts given the reports, the levels, and the leading components of shape."""

from dataclasses import dataclass

import numpy as np
from scipy.special import softmax

from aggbayes.common.arrays import Floats, Ints
from aggbayes.common.progress import track
from aggbayes.inference.estimates import CountProbabilities
from aggbayes.inference.field.clusters import Cluster
from aggbayes.model.field.design import Design
from aggbayes.numerics.class_mix import log_mix_term
from aggbayes.numerics.levels import unpack

_WORK = {"map": 3_000_000, "sample": 40_000_000}  # candidates times draws
_COMPONENTS = 8
_DOF_A_COMPONENT = 4
_LEAST_NOISE = 0.3  # share of a component's variance that is never put down to wrong counts
_DOF_SPENT = 3  # on estimating each component; the evidence is tempered by that share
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
    stride = -(-size // max(8, _WORK[design.problem.spec.method] // len(found.counts)))
    parameters = unpack(vectors[::stride])
    row = np.arange(size) // stride
    by_class = curves[::stride].swapaxes(1, 2).reshape(*parameters.level.shape, -1)
    linear, quadratic = _shape_evidence(design, by_class, levels[::stride])
    shape = design.counts.mean.shape
    draws = np.empty((size, *shape), np.min_scalar_type(-int(found.counts.max()) - 2**8))
    estimate, entries = np.empty(shape, int), []
    for i in (
        track(range(len(linear)), "Weighing counts") if len(linear) > 999 else range(len(linear))
    ):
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


def _shape_evidence(design: Design, curves: Floats, levels: Floats) -> tuple[Floats, Floats]:
    """A Gaussian log likelihood for counts about the expected ones, under draws of the curves.

    Its linear (I, B, C) and quadratic (I, C, C) terms use only as many principal components of
    the residuals as there are transformers to estimate. More would make the counts overconfident.
    """
    shapes, fitted, counts = design.shapes, design.levels, design.counts.mean
    n, n_classes = counts.shape
    weight = shapes.inverse_sd * np.sqrt(fitted.slot_weight)
    _, sizes, directions = np.linalg.svd(shapes.residual * weight, full_matrices=False)
    k = min(_COMPONENTS, int(shapes.dof // _DOF_A_COMPONENT), int((sizes > 1e-6).sum()))
    if k < 1:
        return np.zeros((n, len(curves), n_classes)), np.zeros((n, n_classes, n_classes))
    whiten = directions[:k].T * np.sqrt(shapes.dof) / sizes[:k]

    def components(values: Floats) -> Floats:
        return (values * weight) @ whiten

    loading = components(np.hstack([part.loading[:n] for part in shapes.regressions]))
    data = components(np.hstack([part.values[:n] for part in shapes.regressions]))

    def effect(curves: Floats, levels: Floats) -> Floats:
        """What one consumer of each class adds to the components (I, C, k)."""
        return (
            np.stack([components(curve) for curve in curves], 1)
            - levels[:, None] * loading[:, None]
        )

    typical = effect(
        np.hstack([part.mean(fitted.by_class) for part in shapes.regressions]), fitted.by_class
    )
    from_counts = (typical.swapaxes(1, 2) @ fitted.count_covariance @ typical).mean(0)
    values, vectors = np.linalg.eigh(np.eye(k) - from_counts)
    weighted = typical @ (vectors / np.maximum(values, _LEAST_NOISE)) @ vectors.T
    weighted *= shapes.dof / (shapes.dof + _DOF_SPENT * k)
    residuals = np.stack(
        [
            data - (counts[:, None] @ effect(*draw))[:, 0]
            for draw in zip(curves, levels, strict=True)
        ],
        1,
    )
    return residuals @ weighted.swapaxes(1, 2), weighted @ typical.swapaxes(1, 2)
