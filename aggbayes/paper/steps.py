"""The paper model's step methods and starting points, for `pm.sample`."""

from dataclasses import replace
from typing import Any, ClassVar, NamedTuple
from weakref import WeakKeyDictionary

import numpy as np
import pymc as pm
from pymc.initial_point import make_initial_point_fn
from pymc.step_methods.compound import BlockedStep, StepMethodState

from aggbayes.common.arrays import Ints
from aggbayes.common.errors import InputError
from aggbayes.paper.binding import Binding, Values
from aggbayes.paper.climb import paper_search
from aggbayes.paper.graph import BUILT_FROM, terms
from aggbayes.paper.inputs import PaperInputs
from aggbayes.paper.likelihood import Variances
from aggbayes.paper.objective import Objective, Point, make_objective
from aggbayes.paper.refit import refit, variance_units
from aggbayes.paper.sampler import STATISTICS, Added, Sampler
from aggbayes.paper.search import global_search

_SEARCH_SWEEPS = 1000  # for a start that a user's terms allow


class _Terrain(NamedTuple):
    """What the searches found out about one model."""

    inputs: PaperInputs
    objective: Objective
    top: Point
    paper_counts: Ints
    peaks: Ints  # (n, I, C) distinct counts: the top's, the paper's, then others, the better first


_SURVEYED: WeakKeyDictionary[pm.Model, _Terrain] = WeakKeyDictionary()


def steps(model: pm.Model) -> list[Any]:
    """Step methods for a paper model from `build_model`, to pass as `pm.sample(step=...)`.

    PyMC's own steps cannot cross between this posterior's peaks; these can. Add any variables or
    potentials of your own first, inside `with model:`. The steps then sample the larger model
    exactly, and PyMC chooses steps for any discrete variables you added. The field model needs
    none of this: plain `pm.sample()` works there.
    """
    terrain, binding = _terrain(model), Binding(model)
    step = PeakStep(binding.variables, model=model, terrain=terrain, binding=binding)
    if binding.extended:
        # The jumps make the long moves, so long trajectories would only cost time.
        depths = {"early_max_treedepth": 4, "max_treedepth": 6}
        return [step, pm.NUTS(model.continuous_value_vars, model=model, **depths)]
    smooth = binding.names[2:] * (terrain.inputs.likelihood.form != "scaled")
    smooth += ["class_mix"] * terrain.inputs.pooled
    return [step, pm.NUTS([model[name] for name in smooth], model=model)] if smooth else [step]


def starts(model: pm.Model, chains: int = 4) -> list[dict[str, Any]]:
    """Points for `pm.sample(initvals=...)` on different peaks, so that R-hat can see a missed one.

    They are the highest peak, the paper's, and then those farthest from the ones taken. One that
    your own terms rule out is moved to where they do not.
    """
    terrain, binding = _terrain(model), Binding(model)
    inputs, objective, top, paper_counts, peaks = terrain
    chosen = [top.counts] + [counts for counts in peaks[1:2] if (counts == paper_counts).all()]
    while len(chosen) < chains:
        distance = np.min([np.abs(peaks - counts).sum((1, 2)) for counts in chosen], 0)
        chosen.append(peaks[distance.argmax()])
    found = refit(_searchable(objective), np.array(chosen[:chains]), top.variances, 1e-2)
    points = [_interior(objective, peak.point) for peak in found]
    mix = {"class_mix": objective.count_weights} if inputs.pooled else {}
    if binding.extended:
        first = binding.initvals(points[0]) | mix
        values = make_initial_point_fn(model=model, overrides=first)(0)
        points = _possible(terrain, points, binding.added(objective, values))
    return [binding.initvals(point) | mix for point in points]


def _possible(terrain: _Terrain, points: list[Point], added: Added | None) -> list[Point]:
    """Where the `added` terms rule a point out, the next draw without them that they allow."""
    if added is None or all(np.isfinite(added(point)) for point in points):
        return points
    sampler = Sampler(terrain.objective, terrain.top, terrain.peaks)
    allowed, rng = [], np.random.default_rng(0)
    for point in points:
        for _ in range(_SEARCH_SWEEPS):
            if np.isfinite(added(point)):
                allowed.append(point)
                break
            point = sampler.sweep(terrain.objective, point, rng)[0]
        if not allowed:
            raise InputError(
                f"The added terms rule out all of {_SEARCH_SWEEPS:,} draws from the model without "
                "them, so no chain can start. Check those terms, or replace a hard limit with a "
                "steep penalty."
            )
    return [allowed[n % len(allowed)] for n in range(len(points))]


class PeakStep(BlockedStep):
    """One sweep of `Sampler` over the counts, the coefficients and the variances."""

    name = "peaks"
    stats_dtypes_shapes: ClassVar[dict[str, Any]] = {name: (np.int64, []) for name in STATISTICS}
    _state_class = StepMethodState

    def __init__(
        self,
        vars: list[Any],
        *,
        model: pm.Model,
        terrain: _Terrain,
        binding: Binding,
        blocked: bool = True,
    ) -> None:
        self.vars, self.tune, self.rng = vars, True, np.random.default_rng()
        self._objective, self._binding = terrain.objective, binding
        self._sampler = Sampler(terrain.objective, terrain.top, terrain.peaks)
        self._model, self._terms = model, len(terms(model))

    def __getnewargs_ex__(self) -> tuple[tuple[Any, ...], dict[str, Any]]:
        # PyMC would also pickle the arguments, and with them all the loads.
        return (self.vars,), {"model": self._model}

    def step(self, values: Values) -> tuple[Values, list[dict[str, int]]]:
        if len(terms(self._model)) != self._terms:
            raise InputError("The model was extended after its steps were made. Make them again.")
        objective, binding = self._objective, self._binding
        if objective.count_weights is not None:
            objective = replace(objective, count_weights=np.exp(values["class_mix_log__"]))
        point, statistics = self._sampler.sweep(
            objective, binding.point(values), self.rng, binding.added(objective, values)
        )
        return values | binding.values(point), [statistics]


def _terrain(model: pm.Model) -> _Terrain:
    if not isinstance(model, pm.Model) or model not in BUILT_FROM:
        raise InputError(
            "These steps need the very model that build_model(..., model='paper') returned, not a "
            "copy such as pm.do and pm.observe make. Extend that one inside `with model:`. The "
            "field model needs no special steps."
        )
    if model in _SURVEYED:
        return _SURVEYED[model]
    inputs, _ = BUILT_FROM[model]
    if inputs.priors.flat:
        raise InputError(
            "With flat priors the paper model has no proper posterior to sample. Leave priors "
            "out for wide defaults, or set your own."
        )
    objective = make_objective(inputs)
    _refuse_approximate(inputs)
    cells, searchable = len(inputs.tables.index.keys), _searchable(objective)
    first = paper_search(inputs, searchable).peak
    top, others = global_search(searchable, first, 0)
    peaks = np.concatenate([[top.point.counts, first.point.counts], others, [inputs.tables.start]])
    if objective.neutral:
        peaks = peaks[np.isfinite(objective.neutral.log_normaliser(peaks))]
        if not len(peaks):
            raise InputError(
                "The transformers that have readings cannot separate the classes. Add "
                "transformers with other class mixes, or set the priors curve_mean and curve_sd."
            )
        if (peaks[0] != top.point.counts).any():
            top = refit(searchable, peaks[:1], top.point.variances)[0]
    _refuse_approximate(inputs)
    if len(inputs.tables.index.keys) != cells:  # the search widened a table
        model["table_keys"].set_value(inputs.tables.index.keys)
        model["table_log_likelihood"].set_value(inputs.tables.index.log_likelihood)
    peaks = np.array(list({counts.tobytes(): counts for counts in peaks}.values()))
    inside = _interior(objective, top.point)
    _SURVEYED[model] = _Terrain(inputs, objective, inside, first.point.counts, peaks)
    return _SURVEYED[model]


def _refuse_approximate(inputs: PaperInputs) -> None:
    if inputs.tables.approximate.any():
        raise InputError(
            f"With {len(inputs.active)} classes and this many consumers, the tables of true counts "
            "are too large for the paper model's sampler. Use method 'map', or the field model."
        )


def _searchable(objective: Objective) -> Objective:
    """Without the priors whose highest points are not where the posterior's mass is.

    Those are the neutral prior, and a gamma prior with a shape below 1.
    """
    return replace(objective, shape=np.maximum(objective.shape, 1), neutral=None)


def _interior(objective: Objective, point: Point) -> Point:
    """The point with no variance at zero, where a chain in logarithms cannot start."""
    spread, noise = point.variances
    units = variance_units(objective, point.counts, point.variances)
    least = np.minimum(1e-3 * units, objective.shape[:-1] / objective.rate[:-1])
    if objective.likelihood.form == "full":
        spread = np.linalg.cholesky(
            spread @ spread.mT + least[:, None, None] * np.eye(spread.shape[1])
        )
    else:
        spread = np.maximum(spread.T, least).T
    return point._replace(variances=Variances(spread, noise))
