"""The global search for the mode of a model to which a user has added terms."""

import numpy as np
from scipy.optimize import minimize

from aggbayes.common.arrays import Floats, Ints
from aggbayes.paper.model.inputs import PaperInputs
from aggbayes.paper.model.objective import Objective, Point
from aggbayes.paper.search.added import ADDED, AddedTerms
from aggbayes.paper.search.mode import Mode, find_mode, mode_values
from aggbayes.paper.search.refit import Peak

_PEAKS_SCREENED, _PEAKS_CLIMBED = 300, 4


def highest_mode(
    inputs: PaperInputs, objective: Objective, modes: list[Mode], proposed: Ints, added: AddedTerms
) -> Mode:
    """The best of `modes` and of those reached from the most promising `proposed` (n, I, C).

    The global search ranked its proposals without the added terms, so they are ranked again.
    """
    best = max(modes, key=lambda mode: mode.peak.value)
    screened = [_screened(inputs, objective, best, c, added) for c in proposed[:_PEAKS_SCREENED]]
    for peak in sorted(screened, key=lambda peak: -peak.value)[:_PEAKS_CLIMBED]:
        mode = find_mode(inputs, objective, peak, added)
        best = mode if mode.peak.value > best.peak.value + 1e-6 else best
    return best


def _screened(
    inputs: PaperInputs, objective: Objective, mode: Mode, counts: Ints, added: AddedTerms
) -> Peak:
    """The best curves for these counts, with the variances held at the mode's.

    Apart from the added terms the density is then normal, so this needs no graph but theirs.
    """
    variances = mode.peak.point.variances
    curves = objective.conditional(counts, variances)
    axes, centre = curves.axes(), Point(counts, curves.mean, variances)
    packed = (axes @ inputs.likelihood.rotation.T)[:, inputs.active]
    values = mode_values(inputs, centre, mode.others)

    def loss(x: Floats) -> tuple[float, Floats]:
        normal, own = np.split(x, [len(axes)])
        moved = {"coefficients": values["coefficients"] + normal @ packed, ADDED: own}
        value, slopes = added(values | moved)
        if not np.isfinite(value):
            return np.inf, 0 * x
        slope = np.append(normal - packed @ slopes["coefficients"], -slopes[ADDED])
        return float(normal @ normal) / 2 - value, slope

    start = np.append(np.zeros(len(axes)), values[ADDED])
    result = minimize(loss, start, jac=True, method="L-BFGS-B", options={"ftol": 1e-3})
    best = centre._replace(coefficients=curves.mean + np.tensordot(result.x[: len(axes)], axes, 1))
    return Peak(best, float(objective.value(centre) - result.fun), True)
