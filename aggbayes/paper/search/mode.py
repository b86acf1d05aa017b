"""The joint mode of the PyMC model, by its own log density and gradient.

The NumPy search chooses the peak, which takes thousands of evaluations. This climbs that peak in
the PyMC model, without Jacobian terms and with variances free to reach zero. That takes so
few evaluations that PyTensor runs the graph in Python: compiling would take far longer.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import pytensor
from pymc.model.transform.conditioning import remove_value_transforms
from pymc.pytensorf import compile as compile_graph
from pytensor.compile import SharedVariable
from pytensor.graph.replace import clone_replace
from pytensor.graph.traversal import graph_inputs
from scipy.optimize import minimize

from aggbayes.common.arrays import Floats, Ints
from aggbayes.common.errors import InputError
from aggbayes.fitting.sampling import quiet
from aggbayes.paper.model.graph import SPREAD, Structure, graph, model_coords, model_data, structure
from aggbayes.paper.model.inputs import PaperInputs
from aggbayes.paper.model.likelihood import Variances
from aggbayes.paper.model.objective import Objective, Point, State
from aggbayes.paper.model.persistent import DAILY
from aggbayes.paper.sampler.binding import named_values, parameter_names
from aggbayes.paper.search.added import ADDED, AddedTerms
from aggbayes.paper.search.climb import MAX_ROUNDS, best_counts, leaders
from aggbayes.paper.search.persistent import standard_errors
from aggbayes.paper.search.refit import MAX_QUASI_NEWTON_STEPS, Peak, variance_units

Density = Callable[[dict[str, Any]], tuple[float, dict[str, Floats]]]

_COMPILED: dict[Structure, Density] = {}
_TINY = 1e-100  # stands for a variance of zero, where a gamma prior's gradient is 0 / 0
_CELLS_WITH_ADDED = 40  # how many of each table's best cells are scored with a user's terms
_RULED_OUT = 1e3  # the loss where those terms rule a point out, so that a line search retreats


class Mode(NamedTuple):
    peak: Peak
    others: dict[str, Floats]  # what a `Point` lacks: the objective's others, and `ADDED`


def find_mode(
    inputs: PaperInputs, objective: Objective, start: Peak, added: AddedTerms | None = None
) -> Mode:
    """Alternate from `start` between the continuous variables and the counts, until none moves."""
    others = dict(objective.others)
    mode = Mode(start, others)
    if added:
        others[ADDED] = added.start(
            mode_values(inputs, start.point, others), inputs.problem.spec.seed
        )
        mode = _with_counts(mode, _best_counts(inputs, objective, mode, added))
        if not np.isfinite(added(mode_values(inputs, mode.peak.point, others))[0]):
            return mode._replace(peak=start._replace(value=-np.inf))
    for _ in range(MAX_ROUNDS):
        mode = _polish(inputs, objective, mode, added)
        counts = _best_counts(inputs, objective, mode, added)
        if (counts == mode.peak.point.counts).all():
            return mode
        mode = _with_counts(mode, counts)
    return mode._replace(peak=mode.peak._replace(converged=False))


def given(objective: Objective, mode: Mode) -> Objective:
    """The objective with its other variables at the mode's values."""
    return objective.given({name: mode.others[name] for name in objective.others})


def refuse_ruled_out(mode: Mode) -> None:
    if mode.peak.value == -np.inf:
        raise InputError(
            "The terms that extend adds rule out the point where the search for the mode begins. "
            "Replace any hard limit with a steep penalty, or use method 'sample'."
        )


def mode_values(
    inputs: PaperInputs, point: Point, others: dict[str, Floats], zero: float = _TINY
) -> dict[str, Any]:
    """Every variable by name, with `zero` in place of a variance of zero."""
    names, spread = parameter_names(inputs), point.variances.spread
    values = named_values(point, names, inputs.likelihood.rotation, inputs.active)
    return values | others | {names[-1]: np.where(spread == 0, zero, spread)}


def _with_counts(mode: Mode, counts: Ints) -> Mode:
    return mode._replace(peak=mode.peak._replace(point=mode.peak.point._replace(counts=counts)))


def _best_counts(
    inputs: PaperInputs, objective: Objective, mode: Mode, added: AddedTerms | None
) -> Ints:
    """Step 2 of the paper. Added terms may tie transformers together, so each moves in turn."""
    point = mode.peak.point
    objective = given(objective, mode)
    if not (added and added.uses_counts):
        return best_counts(objective, point)
    cells = leaders(objective, point, _CELLS_WITH_ADDED).counts.swapaxes(0, 1)
    cells = np.concatenate([point.counts[None], cells])
    scores = objective.by_transformer(point._replace(counts=cells))
    scores[0] += 1e-9  # a tie is no reason to move
    counts = point.counts.copy()
    values = mode_values(inputs, point, mode.others) | {"true_counts": counts}
    for i in range(len(counts)):
        for k, cell in enumerate(cells[:, i]):
            counts[i] = cell
            scores[k, i] += np.nan_to_num(added(values)[0], nan=-np.inf, neginf=-np.inf)
        counts[i] = cells[scores[:, i].argmax(), i]
    objective.tables.widen(counts)
    return counts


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


def _polish(
    inputs: PaperInputs, objective: Objective, mode: Mode, added: AddedTerms | None
) -> Mode:
    """L-BFGS-B over the continuous variables, each scaled to about its standard error."""
    start, objective = mode.peak.point, given(objective, mode)
    density, likelihood, counts = compiled_density(inputs), inputs.likelihood, start.counts
    spread_name, (spread, noise) = SPREAD[likelihood.form], start.variances
    fixed = model_data(inputs) | {dim: len(labels) for dim, labels in model_coords(inputs).items()}
    fixed |= added.changed_data if added else {}
    centre = (start.coefficients @ likelihood.rotation.T)[inputs.active]
    axes = objective.conditional(counts, start.variances).axes()
    axes = (axes @ likelihood.rotation.T)[:, inputs.active]

    units = variance_units(objective, counts, start.variances) * np.ones(spread.shape).T
    days = likelihood.statistics.days.sum()
    full = likelihood.form == "full"
    # By variable: its start, its scale and its least value.
    parts: dict[str, tuple[Any, Any, Any]] = {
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
    if (weights := mode.others.get("class_mix")) is not None:
        parts["class_mix"] = weights, weights / len(counts) ** 0.5, 1e-6
    if objective.persistence:
        named = State(objective, start).named()
        for name, error in standard_errors(inputs).items():
            value = named[name]
            if name != "noise_variance":
                parts[name] = (
                    (value, error, -np.inf)
                    if name == DAILY
                    else (value, value * error, value / 1e3)
                )
    if added:
        parts[ADDED] = mode.others[ADDED], 1, -np.inf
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

    ruled_out: list[Floats] = []  # the points tried that the added terms rule out

    def loss(x: Floats, base: float = 0) -> tuple[float, Floats]:
        values = values_at(x, _TINY)
        value, slopes = density(fixed | values)
        if added:
            more, pulls = added(values)
            if not np.isfinite(more):
                ruled_out.append(x)
                return _RULED_OUT, 0 * x
            value, slopes = value + more, {key: slopes.get(key, 0) + pulls[key] for key in pulls}
        slope = np.concatenate([slopes[name].ravel() for name in parts]) * scale
        return base - value, -np.append(slope, axes @ slopes["coefficients"])

    x = np.append(origin / scale, np.zeros(len(axes)))
    base, lowest = -loss(x)[0], np.append(least / scale, np.full(len(axes), -np.inf))
    result = minimize(
        loss,
        x,
        args=(base,),
        jac=True,
        method="L-BFGS-B",
        bounds=[(low, None) for low in lowest],
        options={"maxiter": MAX_QUASI_NEWTON_STEPS, "ftol": 1e-9, "gtol": 1e-4, "maxcor": 30},
    )
    values, coefficients = values_at(result.x, 0), np.zeros(inputs.active.shape)
    coefficients[inputs.active] = values["coefficients"]
    variances = Variances(values[spread_name], values["noise_variance"])
    point = Point(counts, coefficients @ likelihood.rotation, variances)
    # Against a hard limit the search stops short, with a slope left in a variable that is free.
    blocked = bool(ruled_out) and np.abs(result.jac[result.x > lowest]).max() > 0.1
    converged = result.status != 1 and bool(np.isfinite(result.fun)) and not blocked
    return Mode(
        Peak(point, base - result.fun, converged), {key: values[key] for key in mode.others}
    )
