"""Step 9. How finely each curve is drawn: slot by slot, or in B-splines where that errs less."""

from dataclasses import dataclass
from functools import partial

import numpy as np

from aggbayes.common.arrays import Floats
from aggbayes.data.names import match_names
from aggbayes.field.shapes.fit import Shapes
from aggbayes.fitting.problem import Problem
from aggbayes.numerics.bases import bspline_basis

SIZES = (9, 12, 16, 24, 32, 48, 64, 96, 144)
# Mallows' Cp would use 2. Less leans towards detail, because the bands do not show lost detail.
_NOISE_CREDIT = 1.5


@dataclass(frozen=True, eq=False)
class Resolution:
    sizes: tuple[int, ...]  # by class; the number of slots where nothing is smoothed
    smoothers: Floats  # (K, T, T) projections, with the base load's last


def choose_resolution(problem: Problem, hours: Floats, shapes: Shapes) -> Resolution:
    """Follow `basis` or `knots` where they are given, and estimate the best size elsewhere."""
    spec, classes, n_slots = problem.spec, problem.network.classes, len(hours)
    splines = partial(bspline_basis, hours, periodic=spec.periodic)
    if spec.basis is not None or isinstance(spec.knots, tuple):
        knots = spec.knots if isinstance(spec.knots, tuple) else None
        bases = [splines(size=spec.basis, knots=knots)] * len(shapes.curves)
    else:
        candidates = [splines(size=size) for size in SIZES if size <= 0.7 * n_slots]
        if not (spec.periodic and candidates):  # slot by slot, nothing would make the ends join
            candidates.append(np.eye(n_slots))
        bases = _least_risk(candidates, shapes)
    if isinstance(spec.knots, dict):
        for c, own in zip(
            match_names(spec.knots, classes, "class"), spec.knots.values(), strict=True
        ):
            bases[c] = splines(knots=own)
    return Resolution(
        tuple(min(basis.shape[1], n_slots) for basis in bases[: len(classes)]),
        np.array([_projection(basis) for basis in bases]),
    )


def _least_risk(bases: list[Floats], shapes: Shapes) -> list[Floats]:
    """For each class, the basis of least |curve - smoothed|² - 1.5 × the noise removed.

    The last of `bases` is the finest. It wins a tie, and is kept if the noise cannot be estimated.
    """
    bases, n_slots, n_classes = bases[::-1], len(bases[0]), len(shapes.curves)
    if shapes.dof < 0.5:
        return [bases[0]] * n_classes
    losses = [np.eye(n_slots) - _projection(basis) for basis in bases]
    seen = shapes.scatter
    residuals = seen.residual * np.sqrt(seen.weight / seen.variance.mean(1, keepdims=True))
    risk = np.zeros((len(bases), n_classes))
    for block, residual in zip(
        shapes.blocks, np.hsplit(residuals, len(shapes.blocks)), strict=True
    ):
        curves, noise = block.mean(shapes.terms.level), (block.spread**2).sum((1, 2))
        scatter = residual.T @ residual
        for k, loss in enumerate(losses):
            removed = (curves @ loss) ** 2
            rough = np.outer(noise, (loss @ scatter * loss).sum(1) / (np.trace(scatter) + 1e-300))
            risk[k] += (removed - _NOISE_CREDIT * rough).sum(1)
    return [bases[k] for k in risk.argmin(0)]


def _projection(basis: Floats) -> Floats:
    return basis @ np.linalg.pinv(basis, rcond=1e-8)
