"""Exact draws of the curves and covariate responses, given the class levels."""

import numpy as np

from aggbayes.common.arrays import Floats
from aggbayes.field.design import Design
from aggbayes.field.regression import CurveRegression

_SPELL = 5  # days over which weather that the covariates miss is taken to persist


def draw_curves(design: Design, levels: Floats, rng: np.random.Generator) -> Floats:
    """(B, G, C, T) for levels (B, C), not yet smoothed or cut off at zero."""
    return _draw(design.shapes.regressions, levels, rng)


def smoothed(design: Design, curves: Floats) -> Floats:
    return np.stack([curves[:, :, c] @ s for c, s in enumerate(design.resolution.smoothers)], 2)


def draw_responses(design: Design, size: int, rng: np.random.Generator) -> Floats:
    """(B, K, C, T), with the error that comes from having seen only so many days.

    That error is common to all transformers, so comparing them cannot show it. It is drawn by a
    wild bootstrap of the unexplained day effects, in spells of a few days.
    """
    assert design.covariates is not None
    smoother = design.resolution.response_smoother
    responses = _draw(design.responses, np.zeros((size, len(design.counts.mix))), rng)
    departure = np.nan_to_num(design.covariates.departure)
    inverse = np.linalg.pinv(np.einsum("dkt,dlt->tkl", departure, departure))
    unexplained = unexplained_effects(design, responses.mean(0) @ smoother)
    influence = np.einsum("tkl,dlt,dct->dkct", inverse, departure, unexplained, optimize=True)
    n_days = len(departure)
    length = int(np.clip(n_days // 8, 1, _SPELL))
    spells = np.add.reduceat(influence, np.arange(0, n_days, length))
    spent = len(design.day_types) + len(design.covariates.names)
    inflation = np.sqrt(n_days / max(n_days - spent, 1))
    signs = inflation * rng.standard_normal((size, len(spells)))
    return (responses + np.tensordot(signs, spells, 1)) @ smoother


def unexplained_effects(design: Design, response: Floats) -> Floats:
    """Day effects (D, C, T) less what the covariates explain through `response` (K, C, T)."""
    assert design.covariates is not None
    departure = np.nan_to_num(design.covariates.departure)
    return design.days.effects - np.einsum("dkt,kct->dct", departure, response)


def _draw(
    regressions: tuple[CurveRegression, ...], levels: Floats, rng: np.random.Generator
) -> Floats:
    shape = len(levels), len(regressions[0].posterior[0])
    return np.stack([part.curves(levels, rng.standard_normal(shape)) for part in regressions], 1)
