"""Between a PyMC model's values and the NumPy sampler's points."""

from typing import Any, NoReturn

import numpy as np
import pymc as pm
from pytensor.graph.traversal import ancestors

from aggbayes.common.arrays import Bools, Floats
from aggbayes.common.errors import InputError
from aggbayes.paper.model.graph import LIKELIHOODS, SPREAD, Source, changed_data, source_of, terms
from aggbayes.paper.model.inputs import PaperInputs
from aggbayes.paper.model.likelihood import Variances
from aggbayes.paper.model.objective import Objective, Point
from aggbayes.paper.sampler.sweep import Added

Values = dict[str, Any]  # by the names of a model's value variables


def parameter_names(inputs: PaperInputs) -> list[str]:
    """The model's variables that make up a `Point`."""
    return ["true_counts", "coefficients", "noise_variance", SPREAD[inputs.likelihood.form]]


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
        self._names = parameter_names(inputs)
        self._in_logs = self._names[2 : 3 if inputs.likelihood.form == "full" else 4]
        self._moved = {
            name: model.rvs_to_values[model[name]]
            for name in self._names
            if name in model.named_vars and model[name] in model.free_RVs
        }
        self.variables = list(self._moved.values())
        self._held = [name for name in self._names if name not in self._moved]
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
            if variable.name != name + "_log__" * (name in self._in_logs):
                _refuse(f"the transform of {name} has been changed", "Leave it as it was built")

    def check_likelihood(self, model: pm.Model, objective: Objective, point: Point) -> None:
        """Proposals use the likelihood as it was built. Under another they would all fail."""
        if not self._whole:
            return
        values = model.initial_point(0) | self.values(point)
        expected = objective.log_likelihood(self.point(values))
        if not np.isclose(self._log_likelihood(values), expected, rtol=1e-6):
            _refuse("its loads, or the way that they depend on the curves, have been replaced")

    @property
    def extended(self) -> bool:
        return self._logp is not None

    def added(self, objective: Objective, values: Values) -> Added | None:
        """The model's log density less the `objective`'s, with other variables at `values`."""
        if (logp := self._logp) is None:
            return None
        held = self._held_values(values)

        def difference(point: Point) -> float:
            if held and any(np.any(self._named(point)[name] != v) for name, v in held.items()):
                return -np.inf
            height = logp(values | self.values(point))
            return float(height - objective.value(point) if self._whole else height)

        return difference

    def point(self, values: Values) -> Point:
        named = self._held_values(values)
        for name, variable in self._moved.items():
            value = values[variable.name]
            named[name] = np.exp(value) if name in self._in_logs else value
        counts, packed, noise, spread = (named[name] for name in self._names)
        coefficients = np.zeros(self._active.shape)
        coefficients[self._active] = packed
        return Point(counts, coefficients @ self._rotation, Variances(spread, noise))

    def values(self, point: Point) -> Values:
        return {
            self._moved[name].name: np.asarray(np.log(value) if name in self._in_logs else value)
            for name, value in self.initvals(point).items()
        }

    def initvals(self, point: Point) -> dict[str, Any]:
        """The moved variables by their own names, and not transformed."""
        return {name: value for name, value in self._named(point).items() if name in self._moved}

    def _named(self, point: Point) -> dict[str, Any]:
        return named_values(point, self._names, self._rotation, self._active)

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
