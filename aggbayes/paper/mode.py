"""The joint mode of the PyMC model, by its own log density and gradient.

The NumPy search chooses the peak, which takes thousands of evaluations. This climbs that peak in
the PyMC model, without Jacobian terms and with variances free to reach zero. That takes so
few evaluations that PyTensor runs the graph in Python: compiling would take far longer.
"""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np
import pytensor
from pymc.model.transform.conditioning import remove_value_transforms
from pymc.pytensorf import compile as compile_graph
from pytensor.compile import SharedVariable
from pytensor.graph.replace import clone_replace
from pytensor.graph.traversal import graph_inputs
from scipy.optimize import minimize

from aggbayes.common.arrays import Floats
from aggbayes.fitting.sampling import quiet
from aggbayes.paper.climb import MAX_ROUNDS, best_counts
from aggbayes.paper.graph import SPREAD, graph, model_coords, model_data, structure
from aggbayes.paper.inputs import PaperInputs
from aggbayes.paper.likelihood import Variances
from aggbayes.paper.objective import Objective, Point
from aggbayes.paper.refit import MAX_QUASI_NEWTON_STEPS, Peak, variance_units

Density = Callable[[dict[str, Any]], tuple[float, dict[str, Floats]]]

_COMPILED: dict[tuple[str, bool, bool, bool], Density] = {}
_TINY = 1e-100  # stands for a variance of zero, where a gamma prior's gradient is 0 / 0


def find_mode(inputs: PaperInputs, objective: Objective, start: Peak) -> tuple[Peak, Objective]:
    """The mode reached from `start`, and the objective with the pooled prior's weights there."""
    point = start.point
    for _ in range(MAX_ROUNDS):
        peak, objective = _polish(inputs, objective, point)
        point = peak.point._replace(counts=best_counts(objective, peak.point))
        if (point.counts == peak.point.counts).all():
            return peak, objective
    return peak._replace(converged=False), objective


def compiled_density(inputs: PaperInputs) -> Density:
    """From the values of all variables and data, the log density and its gradient by name."""
    key = structure(inputs)
    if key in _COMPILED:
        return _COMPILED[key]
    with quiet(), pytensor.config.change_flags(cxx="", mode="FAST_COMPILE"):
        model = remove_value_transforms(graph(inputs))
        logp, free = model.logp(jacobian=False), model.continuous_value_vars
        outputs = [logp, *pytensor.grad(logp, free)]
        shared = [v for v in graph_inputs(outputs) if isinstance(v, SharedVariable)]
        explicit = {variable: variable.type(name=variable.name) for variable in shared}
        arguments = [*model.value_vars, *explicit.values()]
        function = compile_graph(
            arguments,
            clone_replace(outputs, explicit),
            mode="FAST_COMPILE",
            on_unused_input="ignore",
        )

        def density(values: dict[str, Any]) -> tuple[float, dict[str, Floats]]:
            value, *slopes = function(*(np.asarray(values[v.name], v.dtype) for v in arguments))
            return float(value), {v.name: slope for v, slope in zip(free, slopes, strict=True)}

        _COMPILED[key] = density
    return _COMPILED[key]


def _polish(inputs: PaperInputs, objective: Objective, start: Point) -> tuple[Peak, Objective]:
    """L-BFGS-B over the continuous variables, each scaled to about its standard error."""
    density, likelihood, counts = compiled_density(inputs), inputs.likelihood, start.counts
    spread_name, (spread, noise) = SPREAD[likelihood.form], start.variances
    fixed = model_data(inputs) | {dim: len(labels) for dim, labels in model_coords(inputs).items()}
    centre = (start.coefficients @ likelihood.rotation.T)[inputs.active]
    axes = objective.conditional(counts, start.variances).axes()
    axes = (axes @ likelihood.rotation.T)[:, inputs.active]

    units = variance_units(objective, counts, start.variances) * np.ones(spread.shape).T
    days = likelihood.statistics.days.sum()
    full = likelihood.form == "full"
    # By variable: its start, its scale and its least value.
    parts: dict[str, tuple[Any, Any, float]] = {
        spread_name: (
            spread,
            (units.T ** (0.5 if full else 1)) / days**0.5,
            -np.inf if full else 0,
        ),
        "noise_variance": (
            noise,
            noise / likelihood.statistics.readings.sum() ** 0.5,
            inputs.least_noise,
        ),
    }
    if (weights := objective.count_weights) is not None:
        parts["class_mix"] = weights, weights / len(counts) ** 0.5, 1e-6
    origin, scale, least = (
        np.concatenate(
            [np.broadcast_to(part[k], np.shape(part[0])).ravel() for part in parts.values()]
        )
        for k in range(3)
    )
    cuts = np.cumsum([np.size(part[0]) for part in parts.values()])

    def values_at(x: Floats, zero: float) -> dict[str, Any]:
        flat = np.maximum(x[: cuts[-1]] * scale, np.where(least == 0, zero, least))
        pieces = zip(parts.items(), np.split(flat, cuts[:-1]), strict=True)
        values = {name: piece.reshape(np.shape(part[0])) for (name, part), piece in pieces}
        return values | {"coefficients": centre + x[cuts[-1] :] @ axes, "true_counts": counts}

    def loss(x: Floats, base: float = 0) -> tuple[float, Floats]:
        value, slopes = density(fixed | values_at(x, _TINY))
        slope = np.concatenate([slopes[name].ravel() for name in parts]) * scale
        return base - value, -np.append(slope, axes @ slopes["coefficients"])

    x = np.append(origin / scale, np.zeros(len(axes)))
    base = -loss(x)[0]
    result = minimize(
        loss,
        x,
        args=(base,),
        jac=True,
        method="L-BFGS-B",
        bounds=[(low, None) for low in least / scale] + [(None, None)] * len(axes),
        options={"maxiter": MAX_QUASI_NEWTON_STEPS, "ftol": 1e-9, "gtol": 1e-4, "maxcor": 30},
    )
    values, coefficients = values_at(result.x, 0), np.zeros(inputs.active.shape)
    coefficients[inputs.active] = values["coefficients"]
    variances = Variances(values[spread_name], values["noise_variance"])
    point = Point(counts, coefficients @ likelihood.rotation, variances)
    peak = Peak(point, base - result.fun, result.status != 1 and bool(np.isfinite(result.fun)))
    return peak, replace(objective, count_weights=values.get("class_mix"))
