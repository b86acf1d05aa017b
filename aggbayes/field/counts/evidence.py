"""Step 12. What a transformer's load says about its counts.

The evidence is Gaussian in the change δ of its exposures: log likelihood = linear·δ - δ'Qδ / 2.
Residuals are those that a fit without the transformer would leave.
"""

from typing import NamedTuple

import numpy as np

from aggbayes.common.arrays import Floats
from aggbayes.field.design import Design

COMPONENTS = 8  # of shape at most. A likelihood on every slot would be overconfident.
_DOF_A_COMPONENT = 4
_DOF_SPENT = 3  # on estimating each component; the evidence is tempered by that share
_LEAST_NOISE = 0.3  # share of a residual's variance that is never put down to wrong counts


class Evidence(NamedTuple):
    linear: Floats  # (I, C)
    quadratic: Floats  # (I, C, C)


def load_evidence(design: Design) -> Evidence:
    covariance = design.law.exposure_covariance(design.levels.bill_slope)
    parts = _from_level(design, covariance), _from_shape(design, covariance)
    effect, residual, precision = (
        np.concatenate(part, axis=-1) for part in zip(*parts, strict=True)
    )
    weighted = effect * (design.weight[:, None] * precision)[:, None]
    return Evidence((weighted @ residual[..., None])[..., 0], weighted @ effect.swapaxes(1, 2))


def shape_effects(design: Design, rows: slice | int) -> Floats:
    """(..., C, P) what one more consumer of each class adds to the residuals of some rows."""
    levels = design.levels.usual.level
    loading = design.shapes.loading[rows][..., None, :]
    return design.shapes.curves[: len(levels)] - levels[:, None] * loading


def _from_level(design: Design, covariance: Floats) -> tuple[Floats, Floats, Floats]:
    """The effect of a consumer (I, C, 1), the residual and its noise's precision (I, 1)."""
    levels, by_class = design.levels, design.levels.usual.level
    total = levels.variance / (1 - levels.leverage)
    noise = np.maximum(total - covariance @ by_class @ by_class, _LEAST_NOISE * total)
    residual = (levels.observed - levels.expected) / (1 - levels.leverage)
    return np.tile(by_class, (len(total), 1))[..., None], residual[:, None], 1 / noise[:, None]


def _from_shape(design: Design, covariance: Floats) -> tuple[Floats, Floats, Floats]:
    """Likewise for as many principal components of shape as there are transformers to estimate."""
    shapes, scatter = design.shapes, design.shapes.scatter
    by_slot = np.sqrt(design.mean_days.slot_weight)
    standardised = scatter.standardised * by_slot
    squares, directions = (
        part[..., ::-1] for part in np.linalg.eigh(standardised.T @ standardised)
    )
    k = min(COMPONENTS, int(shapes.dof // _DOF_A_COMPONENT), int((squares > 1e-9).sum()))
    whiten = directions[:, :k] * np.sqrt(shapes.dof / squares[:k])
    scaling = np.sqrt(scatter.weight / scatter.variance) * by_slot
    levels, loading = design.levels.usual.level, (shapes.loading * scaling) @ whiten
    by_class = zip(shapes.curves, levels, strict=False)
    effect = np.stack([scaling @ (c[:, None] * whiten) - a * loading for c, a in by_class], axis=1)
    from_counts = (effect.swapaxes(1, 2) @ covariance @ effect).mean(0)
    noise, rotation = np.linalg.eigh(np.eye(k) - from_counts)
    free = (scatter.dof.sum(1) / (scatter.weight.sum(1) + 1e-9)).clip(0.1)[:, None]
    precision = shapes.dof / (shapes.dof + _DOF_SPENT * k + 1e-9)
    precision /= np.maximum(noise, _LEAST_NOISE) + 1 / free - 1
    return effect @ rotation, standardised @ whiten @ rotation / free, precision
