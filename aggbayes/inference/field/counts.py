"""The true counts given the reports, the levels, and the leading components of shape."""

from dataclasses import dataclass

import numpy as np
from scipy.special import softmax

from aggbayes.common.arrays import Floats, Ints
from aggbayes.common.progress import track
from aggbayes.inference.estimates import CountProbabilities
from aggbayes.model.field.design import Design
from aggbayes.numerics.class_mix import log_mix_term
from aggbayes.numerics.levels import unpack

_COMPONENTS = 8
_DOF_A_COMPONENT = 4
_LEAST_NOISE = 0.3  # share of a component's variance that is never put down to wrong counts
_NEGLIGIBLE = 1e-6


@dataclass(frozen=True, eq=False)
class CountPosterior:
    estimate: Ints  # (I, C)
    draws: Ints  # (B, I, C)
    probabilities: CountProbabilities


def count_posterior(
    design: Design, vectors: Floats, shifts: Floats | None, work: int, rng: np.random.Generator
) -> CountPosterior:
    """Weigh every candidate under as many of the parameter draws (B, d) as `work` allows."""
    found, model, size = design.candidates, design.level_model, len(vectors)
    stride = -(-size // max(8, work // len(found.counts)))
    parameters = unpack(vectors[::stride])
    row = np.arange(size) // stride
    linear, quadratic = _shape_evidence(design)
    draws = np.empty((size, *linear.shape), np.min_scalar_type(-int(found.counts.max()) - 2**8))
    estimate, entries = np.empty(linear.shape, int), []
    for i in (
        track(range(len(linear)), "Weighing counts") if len(linear) > 999 else range(len(linear))
    ):
        cells = slice(found.starts[i], found.starts[i] + found.sizes[i])
        counts = found.counts[cells]
        away = counts - design.expected_counts[i]
        log_chance = (
            found.log_weight[cells]
            + log_mix_term(counts, np.exp(parameters.log_mix))
            + model.log_evidence(parameters, counts, i)[0]
            + (away @ linear[i] - ((away @ quadratic[i]) * away).sum(1) / 2)
        )
        chance = softmax(log_chance, axis=1)
        if shifts is not None:
            shift = shifts[np.arange(0, size, stride) % len(shifts), i]
            chance = softmax(log_chance + _tilt(chance.mean(0), away, shift), axis=1)
        picks = np.searchsorted(chance.cumsum(), row + rng.random(size)) - row * len(counts)
        draws[:, i] = counts[picks.clip(0, len(counts) - 1)]
        marginals = [np.bincount(column, chance.mean(0)) for column in counts.T]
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


def _shape_evidence(design: Design) -> tuple[Floats, Floats]:
    """A Gaussian log likelihood for counts about the expected ones: (I, C) and (I, C, C).

    It uses only as many principal components of the residuals as there are transformers to
    estimate their covariance. More would make the counts overconfident.
    """
    shapes, levels = design.shapes, design.levels
    n, n_classes = design.expected_counts.shape
    k = min(_COMPONENTS, int(shapes.dof // _DOF_A_COMPONENT), shapes.residual.shape[1] - 1)
    weight = shapes.inverse_sd * np.sqrt(levels.slot_weight)
    scores, sizes, directions = np.linalg.svd(shapes.residual * weight, full_matrices=False)
    k = min(k, int((sizes > 1e-6).sum()))
    if k < 1:
        return np.zeros((n, n_classes)), np.zeros((n, n_classes, n_classes))
    whiten = directions[:k].T * np.sqrt(shapes.dof) / sizes[:k]
    loading = np.hstack([part.loading[:n] for part in shapes.regressions])
    curves = np.hstack([part.mean(levels.by_class) for part in shapes.regressions])
    effect = np.stack(
        [
            ((curve - level * loading) * weight) @ whiten
            for curve, level in zip(curves, levels.by_class, strict=True)
        ],
        axis=1,
    )
    from_counts = (effect.swapaxes(1, 2) @ levels.count_covariance @ effect).mean(0)
    values, vectors = np.linalg.eigh(np.eye(k) - from_counts)
    weighted = effect @ (vectors / np.maximum(values, _LEAST_NOISE)) @ vectors.T
    score = scores[:, :k, None] * np.sqrt(shapes.dof)
    return (weighted @ score)[..., 0], weighted @ effect.swapaxes(1, 2)
