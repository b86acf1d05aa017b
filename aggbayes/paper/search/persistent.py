"""The paper's search for the persistent model, whose step 1 has more variances to fit."""

import numpy as np
from scipy.optimize import minimize

from aggbayes.common.arrays import Floats, Ints
from aggbayes.paper.model.inputs import PaperInputs
from aggbayes.paper.model.likelihood import Variances
from aggbayes.paper.model.objective import Objective, Point, State
from aggbayes.paper.model.persistent import DAILY
from aggbayes.paper.search.climb import (
    MAX_ROUNDS,
    Climb,
    climb,
    first_counts,
    paper_search,
    starting_variances,
)

_DIFFERENCE = 1e-5  # in a logarithm, for the slopes
_REACH = 25  # how far a logarithm may fall from where it starts
_MOST_STEPS = 200


def local_search(inputs: PaperInputs, objective: Objective) -> tuple[Objective, Climb]:
    """The paper's search, and the objective at the values that it gives the other variables."""
    if not objective.persistence:
        return objective, paper_search(inputs, objective)
    counts, (spread, noise) = inputs.start.true_counts, starting_variances(inputs)
    variances = Variances(np.maximum(spread, noise / 100 / counts.sum(1).mean()), noise)
    objective = objective.given({DAILY: np.log(counts.clip(1) @ variances.spread)})
    objective, (_, _, variances) = _fit_variances(inputs, objective, counts, variances)
    return settle(inputs, objective, first_counts(inputs, objective, counts, variances), variances)


def settle(
    inputs: PaperInputs, objective: Objective, counts: Ints, variances: Variances
) -> tuple[Objective, Climb]:
    """Alternate between the variances, and the counts with their curves, until no count moves."""
    path = []
    for _ in range(MAX_ROUNDS):
        objective, (_, _, variances) = _fit_variances(inputs, objective, counts, variances)
        peak = climb(objective, counts, variances).peak
        path.append(peak.value + objective.others_prior())
        if (peak.point.counts == counts).all():
            return objective, Climb(peak, path)
        counts = peak.point.counts
    return objective, Climb(peak._replace(converged=False), path)


def standard_errors(inputs: PaperInputs) -> dict[str, Floats]:
    """Rough ones, of the logarithm of each variance, by name. `DAILY` is last."""
    readings, (classes, splines) = inputs.likelihood.statistics.readings, inputs.active.shape
    by_class = np.full(classes, len(readings) ** -0.5)
    return {
        "noise_variance": (readings.sum() / 2) ** -0.5,
        "class_variances": by_class,
        "size_sd": by_class,
        "shape_sd": 2 * by_class / splines**0.5,
        "shape_hours": by_class[0],
        "daily_spread": by_class[0],
        DAILY: (inputs.likelihood.inside_readings / 2 + 4) ** -0.5,
    }


def _fit_variances(
    inputs: PaperInputs, objective: Objective, counts: Ints, variances: Variances
) -> State:
    """L-BFGS-B over the logarithms of all the variances, with the curves solved for."""
    start = State(objective, Point(counts, np.zeros(inputs.active.shape), variances))
    errors = standard_errors(inputs)
    origin, scale = start.logs(errors), np.hstack(list(errors.values()))
    shared = len(origin) - len(counts)
    # A daily variance enters only its own transformer's term, so all can be tried at once.
    nudges = _DIFFERENCE * np.eye(shared + 1).repeat([1] * shared + [len(counts)], 1)

    def fitted(x: Floats) -> State:
        given, point = start.at_logs(errors, origin + scale * x)
        return State(
            given, point._replace(coefficients=given.conditional(counts, point.variances).mean)
        )

    def terms(state: State) -> Floats:
        """Each transformer's, and last the priors that they share."""
        given, point = state
        priors = given.variance_prior(point.variances) + given.curve_prior.log_density(
            point.coefficients
        )
        return np.append(given.by_transformer(point), priors + given.others_prior())

    def loss(x: Floats) -> tuple[float, Floats]:
        state = fitted(x)
        here = terms(state)
        gains = (
            np.array([terms(state.at_logs(errors, origin + scale * x + n)) for n in nudges]) - here
        )
        slope = np.append(gains[:-1].sum(1), gains[-1, :-1]) / _DIFFERENCE
        return -float(here.sum()), -slope * scale

    lowest = np.append(
        min(np.log(objective.least_noise) - origin[0], 0), np.full(len(origin) - 1, -_REACH)
    )
    # With upper bounds too, L-BFGS-B would begin with a step to the far corner of the box.
    bounds = [(low, None) for low in lowest / scale]
    options = {"maxiter": _MOST_STEPS, "ftol": 1e-12, "gtol": 0.02, "maxcor": 30}
    return fitted(
        minimize(loss, 0 * origin, jac=True, method="L-BFGS-B", bounds=bounds, options=options).x
    )
