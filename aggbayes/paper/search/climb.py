"""The paper's search: from the reported counts, alternate curves and counts until nothing moves."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from aggbayes.common.arrays import Floats, Ints
from aggbayes.paper.model.counts import Cells, Shortlist
from aggbayes.paper.model.inputs import PaperInputs
from aggbayes.paper.model.likelihood import ScaledLikelihood, Variances
from aggbayes.paper.model.objective import Objective, Point
from aggbayes.paper.model.regression import count_features
from aggbayes.paper.search.refit import Peak, refit, variance_units

MAX_ROUNDS = 500
_EXACT_WORK = 2_000_000  # operations in one batch of exactly scored cells
_LEAST_CELLS = 12


class Climb(NamedTuple):
    peak: Peak
    path: list[float]  # the value after each round


def starting_variances(inputs: PaperInputs) -> Variances:
    """The paper's: noise from smoothing-spline residuals, and equal class variances by moments.

    The user's own take their place.
    """
    data, counts = inputs.likelihood.statistics, inputs.tables.start
    total = data.daily_variance if data.daily_variance > 0 else inputs.residual_variance
    noise = data.rough_variance if data.rough_variance > 0 else total / 2
    exposure = (counts.sum(1)[data.transformer] * data.days) @ data.eigenvalues.sum(1)
    level = max(total - noise, total / 100) * data.readings.sum() / exposure
    noise = max(np.nan_to_num(inputs.start.noise_variance, nan=noise), inputs.least_noise)
    return Variances(np.nan_to_num(inputs.start.class_variances, nan=float(level)), np.array(noise))


def scaled_objective(inputs: PaperInputs, objective: Objective) -> Objective:
    """The same with Σ_c = σ²_c I."""
    scaled = ScaledLikelihood(objective.likelihood.statistics)
    prior = replace(objective.curve_prior, mean=inputs.priors.curve_mean @ scaled.rotation)
    return replace(objective, likelihood=scaled, curve_prior=prior)


def paper_search(inputs: PaperInputs, objective: Objective) -> Climb:
    counts, variances = inputs.start.true_counts, starting_variances(inputs)
    if (form := objective.likelihood.form) != "scaled":
        # The scaled model is nested in the others, and quick.
        nested = scaled_objective(inputs, objective)
        spread, noise = variances = refit(nested, counts[None], variances)[0].point.variances
        factor = nested.likelihood.factor(
            np.maximum(spread, variance_units(nested, counts, variances) / 20)
        )
        variances = Variances(factor if form == "full" else np.square(factor).sum(2), noise)
    return climb(objective, first_counts(inputs, objective, counts, variances), variances)


def first_counts(
    inputs: PaperInputs, objective: Objective, counts: Ints, variances: Variances
) -> Ints:
    """If the user gave starting curves, the search begins with step 2."""
    curves, rotation = inputs.start.class_curves, objective.likelihood.rotation
    if not np.isfinite(curves[inputs.active]).any():
        return counts
    fitted = objective.conditional(counts, variances).mean @ rotation.T
    coefficients = np.where(np.isnan(curves), fitted, curves) @ rotation
    return best_counts(objective, Point(counts, coefficients, variances))


def climb(objective: Objective, counts: Ints, variances: Variances) -> Climb:
    """Alternate from any start. Neither half of a round can lower the value."""
    path = []
    for _ in range(MAX_ROUNDS):
        peak = refit(objective, counts[None], variances)[0]
        path.append(float(peak.value))
        counts, variances = best_counts(objective, peak.point), peak.point.variances
        if (counts == peak.point.counts).all():
            return Climb(peak, path)
    return Climb(peak._replace(converged=False), path)


def best_counts(objective: Objective, point: Point) -> Ints:
    """Step 2 of the paper: each transformer's best counts for these curves and variances.

    Every cell is scored exactly if that is cheap. Otherwise all are ranked with the covariance
    held where it is, and the leaders and the present counts' neighbours are scored exactly.
    """
    batch = max(1, _EXACT_WORK // objective.likelihood.cost)
    while True:
        cells = leaders(objective, point, max(batch, _LEAST_CELLS))
        tried = np.concatenate([point.counts[None], cells.counts.swapaxes(0, 1)])
        parts = np.split(tried, range(batch, len(tried), batch))
        scores = np.vstack([objective.by_transformer(point._replace(counts=p)) for p in parts])
        scores[0] += 1e-9  # a tie is no reason to move
        point = point._replace(counts=tried[scores.argmax(0), np.arange(len(point.counts))])
        if not objective.tables.widen(point.counts):
            return point.counts


def leaders(objective: Objective, point: Point, size: int) -> Shortlist:
    """Up to `size` cells of each table that are worth scoring exactly at `point`."""
    if objective.tables.largest <= size:
        return objective.tables.everything
    return shortlist_around(objective, point, size, closeness=1.0)


def shortlist_around(
    objective: Objective, point: Point, size: int, *, closeness: float, depth: float | None = None
) -> Shortlist:
    """Cells that score well at `point`, or lie near its counts, at `closeness` nats a square.

    With a `depth`, also those that the reports alone favour, and none that falls further.
    """
    regression = objective.likelihood.regression(point.counts, point.variances)
    weights = regression.in_counts(point.coefficients[None])[:, 0]

    def rank(i: int, cells: Cells) -> Floats:
        mass = cells.log_likelihood + objective.count_prior(cells.counts)
        score = mass + count_features(cells.counts) @ weights[i]
        distance = np.square(cells.counts - point.counts[i]).sum(1)
        ranks = np.maximum(score - score.max(), -closeness * distance)
        if depth is None:
            return ranks
        ranks = np.maximum(ranks, mass - mass.max())
        return np.where(ranks >= -depth, ranks, -np.inf)

    return objective.tables.shortlist(size, rank)
