"""The paper model's sampler as PyMC step methods, which plain `pm.sample` finds by itself."""

from dataclasses import replace
from typing import Any, ClassVar

import numpy as np
import pymc as pm
from pymc.initial_point import make_initial_point_fn
from pymc.step_methods import STEP_METHODS
from pymc.step_methods.compound import BlockedStep, Competence, StepMethodState

from aggbayes.common.errors import InputError
from aggbayes.paper.model.graph import SOURCES, TRUE_COUNTS, Source, default_coefficients, terms
from aggbayes.paper.model.objective import Point
from aggbayes.paper.model.saddlepoint import single_moves
from aggbayes.paper.sampler.binding import (
    Binding,
    Values,
    has_known_curves,
    is_as_built,
    parameter_names,
    required_source,
)
from aggbayes.paper.sampler.peaks import Peaks, find_peaks
from aggbayes.paper.sampler.sweep import STATISTICS, Added, Sampler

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
    points, free = peaks.spread_out(chains), {variable.name for variable in model.free_RVs}
    pooled = source.inputs.pooled and "class_mix" in free
    mix = {"class_mix": peaks.objective.count_weights} if pooled else {}
    if binding.extended:
        values = make_initial_point_fn(model=model, overrides=binding.initvals(points[0]) | mix)(0)
        points = [binding.point(values | binding.values(point)) for point in points]
        points = _allowed(peaks, points, binding.added(peaks.objective, values))
    return [binding.initvals(point) | mix for point in points]


def _allowed(peaks: Peaks, points: list[Point], added: Added | None) -> list[Point]:
    """Where the `added` terms rule a point out, the next draw without them that they allow."""
    if added is None or all(np.isfinite(added(point)) for point in points):
        return points
    sampler = Sampler(peaks.objective, peaks.top, peaks.counts)
    allowed, rng = [], np.random.default_rng(0)
    for point in points:
        for _ in range(_SEARCH_SWEEPS):
            if np.isfinite(added(point)):
                allowed.append(point)
                break
            moved = sampler.sweep(peaks.objective, point, rng)[0]
            # Variances that the model holds fixed would rule out every draw.
            point = (
                moved if np.isfinite(added(moved)) else moved._replace(variances=point.variances)
            )
        if not allowed:
            raise InputError(
                f"The added terms rule out all of {_SEARCH_SWEEPS:,} draws from the model without "
                "them, so no chain can start. Check those terms, or replace a hard limit with a "
                "steep penalty."
            )
    return [allowed[n % len(allowed)] for n in range(len(points))]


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
    return parameter_names(source.inputs)[: 4 if source.inputs.likelihood.form == "scaled" else 2]


def register() -> None:
    """Let `pm.sample` choose `PaperSteps`."""
    if PaperSteps not in STEP_METHODS:
        STEP_METHODS.append(PaperSteps)


class PaperSteps(BlockedStep):
    """Claims the paper model's variables, and then makes the step that suits the model."""

    # pm.sample rejects options that no step takes, and users pass target_accept out of habit.
    # Under this name it is taken, and ignored unless NUTS is among the steps too.
    name = "nuts"

    def __new__(
        cls, vars: list[Any], *, model: pm.Model, compile_kwargs: Any = None, **_: Any
    ) -> Any:
        required_source(model)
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
    """One sweep of `Sampler` over the counts, the coefficients and the variances."""

    name = "peaks"

    def __init__(self, vars: list[Any], *, model: pm.Model, compile_kwargs: Any) -> None:
        super().__init__(vars, model)
        source = required_source(model)
        self._binding = Binding(model, **compile_kwargs)
        self._peaks = peaks = _peaks(source)
        self._binding.check_likelihood(model, peaks.objective, peaks.top)
        self._default_start = {
            "true_counts": source.inputs.tables.start,
            "coefficients": default_coefficients(source.inputs),
        }
        self._sampler = Sampler(peaks.objective, peaks.top, peaks.counts)

    def step(self, values: Values) -> tuple[Values, list[dict[str, int]]]:
        self._refuse_later_terms()
        objective, binding = self._peaks.objective, self._binding
        if objective.count_weights is not None and "class_mix_log__" in values:
            objective = replace(objective, count_weights=np.exp(values["class_mix_log__"]))
        added = binding.added(objective, values)
        if all(np.array_equal(values[name], value) for name, value in self._default_start.items()):
            values = self._on_a_peak(values, added)
        point, statistics = self._sampler.sweep(objective, binding.point(values), self.rng, added)
        return values | binding.values(point), [statistics]

    def _on_a_peak(self, values: Values, added: Added | None) -> Values:
        """A chain with no start of its own takes one of `starts` at random.

        PyMC would start them all at the reported counts, where R-hat could not see a missed peak.
        """
        points = self._peaks.spread_out(4)
        moved = values | self._binding.values(points[self.rng.integers(len(points))])
        return moved if added is None or np.isfinite(added(self._binding.point(moved))) else values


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
