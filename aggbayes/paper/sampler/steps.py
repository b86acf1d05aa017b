"""The paper model's sampler as PyMC step methods, which plain `pm.sample` finds by itself."""

import warnings
from numbers import Real
from typing import Any, ClassVar

import numpy as np
import pymc as pm
from pymc.initial_point import make_initial_point_fn
from pymc.step_methods import STEP_METHODS
from pymc.step_methods.compound import BlockedStep, Competence, StepMethodState

from aggbayes.common.errors import InputError, listed
from aggbayes.paper.model.graph import SOURCES, TRUE_COUNTS, Source, default_coefficients, terms
from aggbayes.paper.model.objective import State
from aggbayes.paper.model.saddlepoint import single_moves
from aggbayes.paper.sampler.binding import (
    Binding,
    Values,
    has_known_curves,
    is_as_built,
    other_names,
    parameter_names,
    required_source,
)
from aggbayes.paper.sampler.hierarchy import Added, Hierarchy, moves_others
from aggbayes.paper.sampler.peaks import Peaks, find_peaks
from aggbayes.paper.sampler.sweep import STATISTICS, Sampler

_SEARCH_SWEEPS = 1000  # for a start that a user's terms allow


def steps(model: pm.Model) -> list[Any]:
    """Step methods for a paper model from `build_model`, to pass as `pm.sample(step=...)`.

    Plain `pm.sample()` chooses the same kinds of step by itself. These differ only in giving NUTS
    shorter trajectories where you have added terms, which saves time. Add those terms first,
    inside `with model:`. The field model needs no special steps.
    """
    source = required_source(model)
    swept = [model[name] for name in _swept(model, source)]
    step = PaperSteps([model.rvs_to_values[variable] for variable in swept], model=model)
    others = [variable for variable in model.continuous_value_vars if variable not in step.vars]
    # The jumps make the long moves, so long trajectories would only cost time.
    depths = {"early_max_treedepth": 4, "max_treedepth": 6} if len(swept) == 1 else {}
    return [step, pm.NUTS(others, model=model, **depths)] if others else [step]


def starts(model: pm.Model, chains: int = 4) -> list[dict[str, Any]]:
    """Points for `pm.sample(initvals=...)` on different peaks, so that R-hat can see a missed one.

    They are the highest peak, the one where the paper's search stops, and then those farthest
    from the ones taken. A point that your own terms rule out is moved to where they do not.
    """
    source = required_source(model)
    if has_known_curves(model):  # then there is only one peak
        return [{} for _ in range(chains)]
    peaks, binding = _peaks(source), Binding(model, mode="FAST_COMPILE")
    states = [State(peaks.objective, point) for point in peaks.spread_out(chains)]
    if binding.extended:
        values = make_initial_point_fn(model=model, overrides=binding.initvals(states[0]))(0)
        states = [binding.state(peaks.objective, values | binding.values(one)) for one in states]
        states = _allowed(peaks, states, binding.added(values))
    return [binding.initvals(state) for state in states]


def _allowed(peaks: Peaks, states: list[State], added: Added | None) -> list[State]:
    """Where the `added` terms rule a state out, the next draw without them that they allow."""
    if added is None or all(np.isfinite(added(state)) for state in states):
        return states
    sampler, allowed, rng = _sampler(peaks), [], np.random.default_rng(0)
    for state in states:
        for _ in range(_SEARCH_SWEEPS):
            if np.isfinite(added(state)):
                allowed.append(state)
                break
            moved = sampler.sweep(state, rng)[0]
            # Variances that the model holds fixed would rule out every draw.
            state = moved if np.isfinite(added(moved)) else moved.changed(state.named())
        if not allowed:
            raise InputError(
                f"The added terms rule out all of {_SEARCH_SWEEPS:,} draws from the model without "
                "them, so no chain can start. Check those terms, or replace a hard limit with a "
                "steep penalty."
            )
    return [allowed[n % len(allowed)] for n in range(len(states))]


def _sampler(peaks: Peaks) -> Hierarchy:
    sampler = Sampler(peaks.objective, peaks.top, peaks.counts)
    return Hierarchy(sampler, State(peaks.objective, peaks.top))


def _peaks(source: Source) -> Peaks:
    """Find them, and give the model any H table that the search has widened."""
    peaks, index = find_peaks(source.inputs), source.inputs.tables.index
    source.data["table_keys"].set_value(index.keys)
    source.data["table_log_likelihood"].set_value(index.log_likelihood)
    return peaks


def _swept(model: pm.Model, source: Source) -> list[str]:
    """The variables that need no other step. NUTS takes the other continuous ones.

    The sweep's proposals know nothing of a user's changes, so after any, NUTS helps with all.
    """
    if not is_as_built(model, source) or len(terms(model)) > len(source.terms):
        return ["true_counts"]
    inputs = source.inputs
    swept = parameter_names(inputs)[: 4 if inputs.likelihood.form == "scaled" else 2]
    return swept + other_names(inputs) * moves_others(inputs)


def register() -> None:
    """Let `pm.sample` choose `PaperSteps`."""
    if PaperSteps not in STEP_METHODS:
        STEP_METHODS.append(PaperSteps)


def _check_nuts_options(options: dict[str, Any], *, used: bool) -> None:
    """Where NUTS takes no part, nothing else would look at them."""
    accept = options.get("target_accept", 0.8)
    if not (isinstance(accept, Real) and 0 < float(accept) < 1):
        raise InputError(f"target_accept is {accept!r}. Give a probability between 0 and 1.")
    if options and not used:
        warnings.warn(
            f"This model is sampled without NUTS, so {listed(options)} will have no effect. For "
            "better draws, take more of them.",
            stacklevel=2,
        )


class PaperSteps(BlockedStep):
    """Claims the paper model's variables, and then makes the step that suits the model."""

    # pm.sample rejects options that no step takes, and users pass target_accept out of habit.
    # Under this name it is taken, with a warning unless NUTS is among the steps too.
    name = "nuts"

    def __new__(
        cls,
        vars: list[Any],
        *,
        model: pm.Model,
        compile_kwargs: Any = None,
        initial_point: Any = None,
        **options: Any,
    ) -> Any:
        swept = _swept(model, required_source(model))
        _check_nuts_options(options, used=any(v.name not in swept for v in model.free_RVs))
        kind = CountStep if has_known_curves(model) else PeakStep
        return kind(vars, model=model, compile_kwargs=compile_kwargs or {})

    @staticmethod
    def competence(var: Any, has_grad: bool) -> Competence:
        # PyMC's Metropolis would break each transformer's total, and so never move the counts.
        if getattr(var.owner.op, "name", None) == TRUE_COUNTS:
            return Competence.IDEAL
        for source in list(SOURCES.values()):
            if (model := source.model()) is not None and model.named_vars.get(var.name) is var:
                swept = var.name in _swept(model, source)
                return Competence.IDEAL if swept else Competence.INCOMPATIBLE
        return Competence.INCOMPATIBLE


class _Step(BlockedStep):
    _state_class = StepMethodState
    stats_dtypes_shapes: ClassVar[dict[str, Any]] = {name: (np.int64, []) for name in STATISTICS}

    def __init__(self, vars: list[Any], model: pm.Model) -> None:
        self.vars, self.tune, self.rng = vars, True, np.random.default_rng()
        self._model, self._terms = model, len(terms(model))

    def _refuse_later_terms(self) -> None:
        if len(terms(self._model)) != self._terms:
            raise InputError("The model was extended after its steps were made. Make them again.")


class PeakStep(_Step):
    """One sweep of the NumPy sampler over the model's own variables."""

    name = "peaks"

    def __init__(self, vars: list[Any], *, model: pm.Model, compile_kwargs: Any) -> None:
        super().__init__(vars, model)
        source = required_source(model)
        self._binding = Binding(model, **compile_kwargs)
        self._peaks = peaks = _peaks(source)
        self._binding.check_likelihood(model, State(peaks.objective, peaks.top))
        self._default_start = {
            "true_counts": source.inputs.tables.start,
            "coefficients": default_coefficients(source.inputs),
        }
        self._sampler = _sampler(peaks)

    def step(self, values: Values) -> tuple[Values, list[dict[str, int]]]:
        self._refuse_later_terms()
        objective, binding = self._peaks.objective, self._binding
        added = binding.added(values)
        if all(np.array_equal(values[name], value) for name, value in self._default_start.items()):
            values = self._on_a_peak(values, added)
        state, statistics = self._sampler.sweep(binding.state(objective, values), self.rng, added)
        return values | binding.values(state), [statistics]

    def _on_a_peak(self, values: Values, added: Added | None) -> Values:
        """A chain with no start of its own takes one of `starts` at random.

        PyMC would start them all at the reported counts, where R-hat could not see a missed peak.
        """
        objective, points = self._peaks.objective, self._peaks.spread_out(4)
        start = State(objective, points[self.rng.integers(len(points))])
        moved = values | self._binding.values(start)
        allowed = added is None or np.isfinite(added(self._binding.state(objective, moved)))
        return moved if allowed else values


class CountStep(_Step):
    """For known curves, which leave no ridge: try one consumer of each transformer in a new class.

    Each try is a Metropolis step on the model's own density.
    """

    name = "counts"

    def __init__(self, vars: list[Any], *, model: pm.Model, compile_kwargs: Any) -> None:
        super().__init__(vars, model)
        self._logp = model.compile_logp(**compile_kwargs)
        self._moves = single_moves(len(model.coords["class"]))

    def step(self, values: Values) -> tuple[Values, list[dict[str, int]]]:
        self._refuse_later_terms()
        counts, height, changed = values["true_counts"], self._logp(values), 0
        for i in range(len(counts) if len(self._moves) else 0):
            tried = counts.copy()
            tried[i] += self.rng.choice(self._moves)
            if tried[i].min() >= 0:
                new = self._logp(values | {"true_counts": tried})
                if new - height > -self.rng.exponential():
                    counts, height, changed = tried, new, changed + 1
        return values | {"true_counts": counts}, [{"jumps": 0, "counts_changed": changed}]
