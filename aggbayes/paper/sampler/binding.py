"""Between a PyMC model's values and the NumPy sampler's points."""

from collections.abc import Callable
from typing import Any, NamedTuple, NoReturn

import numpy as np
import pymc as pm
from pytensor.graph.traversal import ancestors
from scipy.special import softmax

from aggbayes.common.arrays import Bools, Floats
from aggbayes.common.errors import InputError
from aggbayes.paper.model.graph import LIKELIHOODS, SPREAD, Source, changed_data, source_of, terms
from aggbayes.paper.model.inputs import PaperInputs
from aggbayes.paper.model.likelihood import Variances
from aggbayes.paper.model.objective import Objective, Point, State
from aggbayes.paper.model.persistent import DAILY, VARIABLES
from aggbayes.paper.sampler.hierarchy import Added

Values = dict[str, Any]  # by the names of a model's value variables


class _Transform(NamedTuple):
    """One of PyMC's, in NumPy."""

    suffix: str
    forward: Callable[[Any], Any]
    backward: Callable[[Any], Any]


_PLAIN = _Transform("", np.asarray, np.asarray)
_LOG = _Transform("_log__", np.log, np.exp)
_SIMPLEX = _Transform(
    "_simplex__",
    lambda rows: np.log(rows[:, :-1]) - np.log(rows).mean(1, keepdims=True),
    lambda free: softmax(np.column_stack([free, -free.sum(1)]), 1),
)


def parameter_names(inputs: PaperInputs) -> list[str]:
    """The model's variables that make up a `Point`."""
    return ["true_counts", "coefficients", "noise_variance", SPREAD[inputs.likelihood.form]]


def other_names(inputs: PaperInputs) -> list[str]:
    """The rest of its variables, which an `Objective` holds."""
    persistent = list(VARIABLES) if inputs.persistence else []
    return persistent + ["misreport"] * bool(inputs.rates) + ["class_mix"] * inputs.pooled


def named_values(point: Point, names: list[str], rotation: Floats, active: Bools) -> dict[str, Any]:
    """A point's values by their `parameter_names`, and not transformed."""
    packed = (point.coefficients @ rotation.T)[active]
    values = point.counts, packed, point.variances.noise, point.variances.spread
    return dict(zip(names, values, strict=True))


def required_source(model: Any) -> Source:
    source = source_of(model) if isinstance(model, pm.Model) else None
    if source is None:
        raise InputError(
            "These steps need a model from build_model(..., model='paper'), built in this Python "
            "session, whose true counts are free variables. Other models need no special steps: "
            "call pm.sample() without them."
        )
    if "true_counts" not in model.named_vars:
        _refuse("it was built inside a named pm.Model", "Call build_model outside that one")
    return source


def is_as_built(model: pm.Model, source: Source) -> bool:
    """Whether the model's own terms are untouched. A user may have added others."""
    return source.model() is model and not changed_data(model, source.inputs)


def has_known_curves(model: pm.Model) -> bool:
    """As it has after `pm.do` or `pm.observe` on the curves or their coefficients."""
    random = set(model.free_RVs)
    return not random & set(ancestors([model["class_curves"]], blockers=model.basic_RVs))


class Binding:
    """The variables that the sampler moves, and how the model's density differs from its own.

    The model may be a copy in which `pm.do` or `pm.observe` has set a variance. The sampler then
    reads that variance from the model, and any move that would change it is rejected.
    """

    def __init__(self, model: pm.Model, **compile_kwargs: Any) -> None:
        source = required_source(model)
        inputs, self._whole = source.inputs, not is_as_built(model, source)
        self._active, self._rotation = inputs.active, inputs.likelihood.rotation
        self._names, self._others = parameter_names(inputs), other_names(inputs)
        every = self._names + self._others
        plain = {"true_counts", "coefficients", "consumer_factor", DAILY}
        self._transforms = {name: _LOG for name in every if name not in plain}
        self._transforms["misreport"] = _SIMPLEX
        self._moved = {
            name: model.rvs_to_values[model[name]]
            for name in every
            if name in model.named_vars and model[name] in model.free_RVs
        }
        self.variables = list(self._moved.values())
        self._held = [name for name in every if name not in self._moved]
        self._check_variables(model)

        def compiled(outputs: Any, **options: Any) -> Any:
            inputs = model.value_vars
            return model.compile_fn(outputs, inputs=inputs, on_unused_input="ignore", **options)

        if self._held:
            held = model.replace_rvs_by_values([model[name] for name in self._held])
            if set(self.variables) & set(ancestors(held)):
                _refuse("one of its variances is a function of its other parameters")
            self._read_held = compiled(held, mode="FAST_COMPILE")
        own = [term for term in terms(model) if term.name in source.terms]
        added = [term for term in terms(model) if term.name not in source.terms]
        self._logp = None
        if added or self._whole:
            # An added variable's Jacobian counts: its bounds may depend on what the sampler moves.
            logp = model.logp(added) if added else 0
            if self._whole:
                logp += model.logp(own, jacobian=False)
            self._logp = compiled(logp, **compile_kwargs)
        if self._whole:
            observed = [t for t in own if t.name in ("load", "reported_counts", *LIKELIHOODS)]
            if len(observed) < 2:
                _refuse("its loads or reported counts are no longer observed")
            self._log_likelihood = compiled(model.logp(observed), mode="FAST_COMPILE")

    def _check_variables(self, model: pm.Model) -> None:
        if "coefficients" in self._held or not set(self._held) <= set(model.named_vars):
            _refuse("its curves are no longer splines with free coefficients")
        for name, variable in self._moved.items():
            if variable.name != name + self._transform(name).suffix:
                _refuse(f"the transform of {name} has been changed", "Leave it as it was built")

    def check_likelihood(self, model: pm.Model, start: State) -> None:
        """Proposals use the likelihood as it was built. Under another they would all fail."""
        if not self._whole:
            return
        values = model.initial_point(0) | self.values(start)
        objective, point = self.state(start.objective, values)
        if not np.isclose(self._log_likelihood(values), objective.log_likelihood(point), rtol=1e-6):
            _refuse("its loads, or the way that they depend on the curves, have been replaced")

    @property
    def extended(self) -> bool:
        return self._logp is not None

    def added(self, values: Values) -> Added | None:
        """The model's log density less the sampler's, with a user's variables at `values`."""
        if (logp := self._logp) is None:
            return None
        held = self._held_values(values)

        def difference(state: State) -> float:
            if held and any(np.any(self._named(state)[name] != v) for name, v in held.items()):
                return -np.inf
            height, (objective, point) = logp(values | self.values(state)), state
            if self._whole:
                height = height - objective.value(point) - objective.others_prior()
            return float(height)

        return difference

    def state(self, objective: Objective, values: Values) -> State:
        named = self._held_values(values)
        for name, variable in self._moved.items():
            named[name] = self._transform(name).backward(values[variable.name])
        counts, packed, noise, spread = (named[name] for name in self._names)
        coefficients = np.zeros(self._active.shape)
        coefficients[self._active] = packed
        if self._others:
            objective = objective.given({name: named[name] for name in self._others})
        return State(
            objective, Point(counts, coefficients @ self._rotation, Variances(spread, noise))
        )

    def values(self, state: State) -> Values:
        return {
            self._moved[name].name: np.asarray(self._transform(name).forward(value))
            for name, value in self.initvals(state).items()
        }

    def initvals(self, state: State) -> dict[str, Any]:
        """The moved variables by their own names, and not transformed."""
        return {name: value for name, value in self._named(state).items() if name in self._moved}

    def _named(self, state: State) -> dict[str, Any]:
        named = named_values(state.point, self._names, self._rotation, self._active)
        return named | dict(state.objective.others)

    def _transform(self, name: str) -> _Transform:
        return self._transforms.get(name, _PLAIN)

    def _held_values(self, values: Values) -> dict[str, Any]:
        return dict(zip(self._held, self._read_held(values), strict=True)) if self._held else {}


def _refuse(
    cause: str,
    remedy: str = (
        "For other data, call build_model again. For other assumptions, add terms to the model "
        "as it was built, or fix its counts, curves or variances at numbers with pm.do"
    ),
) -> NoReturn:
    raise InputError(f"The true counts of this model cannot be sampled, because {cause}. {remedy}.")
