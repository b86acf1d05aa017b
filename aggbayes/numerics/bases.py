"""B-spline bases over the day."""

from collections.abc import Sequence

import numpy as np
from scipy.interpolate import BSpline

from aggbayes.common.arrays import Floats
from aggbayes.common.errors import InputError
from aggbayes.common.limits import MAX_BASIS

DEFAULT_SIZE = 9  # the paper's


def bspline_basis(
    hours: Floats, *, size: int | None = None, knots: Sequence[float] | None = None
) -> Floats:
    """Clamped cubic B-splines on [0, 24] at `hours`: (T, K), each row summing to 1.

    Give `size` for equally spaced knots, or the interior `knots` in hours (K is then their
    number plus 4). A knot given up to four times allows a sharper turn there, or a step.
    """
    if knots is None:
        size = DEFAULT_SIZE if size is None else size
        if not 4 <= size <= MAX_BASIS:
            raise InputError(f"A basis needs from 4 to {MAX_BASIS} cubic B-splines, not {size}.")
        interior: Floats = np.linspace(0, 24, size - 2)[1:-1]
    else:
        interior = _checked_knots(knots, size)
    padded = np.concatenate([np.zeros(4), interior, np.full(4, 24.0)])
    return BSpline.design_matrix(np.asarray(hours, dtype=float), padded, 3).toarray()


def _checked_knots(knots: Sequence[float], size: int | None) -> Floats:
    interior = np.sort(np.asarray(knots, dtype=float))
    if not np.all((interior > 0) & (interior < 24)):
        raise InputError("Knots are hours strictly between 0 and 24; leave the two ends out.")
    if np.any(interior[4:] == interior[:-4]):
        raise InputError("A knot may be given at most four times; remove the other repeats.")
    if len(interior) + 4 > MAX_BASIS:
        raise InputError(f"Give at most {MAX_BASIS - 4} knots, not {len(interior)}.")
    if size is not None and size != len(interior) + 4:
        raise InputError(
            f"{len(interior)} knots make {len(interior) + 4} B-splines, not {size}. "
            "Give either the size of the basis or its knots."
        )
    return interior
