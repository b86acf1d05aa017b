"""Draws of the lasting departures of the persistent model, for predictions."""

import numpy as np

from aggbayes.common.arrays import Floats
from aggbayes.paper.model.persistent import given_mean_day
from aggbayes.paper.saved import Lasting


def new_departures(lasting: Lasting, sizes: Floats, shapes: Floats, normals: Floats) -> Floats:
    """Coefficients (B, C, Q) by class, from standard `normals` (B, C, Q + 1).

    `sizes` and `shapes`, (C,) or (B, C), are the standard deviations of each class's summed
    departures, relative to the scale g.
    """
    by_shape = (normals[..., 1:].swapaxes(0, 1) @ lasting.shape.mT).swapaxes(0, 1)
    return (sizes * normals[..., 0])[..., None] * lasting.size + shapes[..., None] * by_shape


def metered_departures(
    lasting: Lasting, position: int, counts: Floats, totals: Floats, rng: np.random.Generator
) -> Floats:
    """The same for one metered transformer, given its days.

    `counts` (C,) are its mean true counts, and `totals` (B, Q) the coefficients of each draw's
    counts times its curves. The draws come in opposite pairs, so that their mean has no error.
    """
    draws, (classes, splines) = len(totals), lasting.size.shape
    normals = rng.standard_normal((-(-draws // 2), classes + 1, splines + 1))
    normals = np.concatenate([normals, -normals])[:draws]
    sizes = lasting.size_sd * np.sqrt(counts)
    shapes = lasting.shape_sd * np.sqrt(counts * lasting.factor[position])
    prior = new_departures(lasting, sizes, shapes, normals[:, 1:])
    roots = np.dstack([sizes[:, None] * lasting.size, shapes[:, None, None] * lasting.shape])
    covariances, gap = roots @ roots.mT, lasting.own[position] - totals - prior.sum(1)
    pull = given_mean_day(covariances.sum(0), lasting.root[position], gap, normals[:, 0, 1:])
    return prior + (pull @ covariances).swapaxes(0, 1)
