"""One sweep over all the variables, with those that persistence and unknown rates add."""

from collections.abc import Callable

import numpy as np

from aggbayes.common.arrays import Floats
from aggbayes.paper.model.inputs import PaperInputs
from aggbayes.paper.model.objective import Objective, State
from aggbayes.paper.model.persistent import DAILY
from aggbayes.paper.sampler.blocks import (
    Block,
    ContinuousBlock,
    CountBlock,
    CurveBlock,
    RateBlock,
    RateRidge,
    draw_curves,
)
from aggbayes.paper.sampler.chain import Chain
from aggbayes.paper.sampler.sweep import STATISTICS, Sampler

_PILOT = (25, 75, 400)  # sweeps; the walks are fitted again after each stage
# Where a third of the transformers change their counts in a sweep, the ridge has no separate peaks.
# The persistent model then jumps only now and then, because its jumps are dear.
_SMOOTH, _FEWEST_JUMPS = 1 / 3, 0.05

Added = Callable[[State], float]  # the log density of a user's own terms


def moves_others(model: Objective | PaperInputs) -> bool:
    """Whether `Hierarchy` has any moves of its own. Without them, NUTS takes `class_mix`."""
    return bool(model.persistence or model.rates)


def _own(state: State) -> Floats:
    """Each transformer's terms in the variances."""
    objective, point = state
    return objective.likelihood.log_density(*point) + objective.daily_prior(point)


def _priors(state: State) -> Floats:
    return state.objective.others_prior() + state.objective.variance_prior(state.point.variances)


def _variances(state: State) -> Floats:
    return _priors(state) + _own(state).sum()


def _spread(state: State) -> Floats:
    return np.asarray(
        state.objective.daily_prior(state.point).sum() + state.objective.others_prior()
    )


def _mix(state: State) -> Floats:
    return np.asarray(
        np.sum(state.objective.count_prior(state.point.counts)) + state.objective.others_prior()
    )


def _blocks(start: State) -> list[Block]:
    """The numbers of steps make the variables mix about equally well."""
    objective, blocks = start.objective, list[Block]()
    if not moves_others(objective):
        return blocks
    if uncertain := objective.tables.largest > 1:
        blocks.append(CountBlock(start, 1 if objective.persistence else 3))
    if objective.persistence:
        # These are the slowest to mix, because they follow the counts and the curves.
        shapes = "shape_sd", "shape_hours", "class_variances"
        blocks += [
            ContinuousBlock(start, ("size_sd",), _variances, 2),
            ContinuousBlock(start, shapes, _variances, 3),
            CurveBlock(),
            *[CountBlock(start, 1)] * uncertain,
            ContinuousBlock(start, shapes, _variances, 2),
            ContinuousBlock(start, ("noise_variance",), _variances, 1),
            ContinuousBlock(start, (DAILY,), _own, 1),
            ContinuousBlock(start, ("daily_spread",), _spread, 2),
        ]
    if objective.count_weights is not None:
        blocks.append(ContinuousBlock(start, ("class_mix",), _mix, 2))
    if objective.rates:
        blocks.append(RateBlock(start, objective.rates, 2))
        if uncertain:
            blocks.append(RateRidge(start, objective.rates, 3))
    return blocks


class Hierarchy:
    """A `Sampler`'s sweep, and then the moves of each block.

    The walks are fixed when this is built, so no chain adapts and a seed fixes the draws.
    """

    def __init__(self, sampler: Sampler, start: State) -> None:
        self._sampler, self._blocks, self._jumping = sampler, _blocks(start), 1.0
        rng, pilot = np.random.default_rng(0), [start]
        for sweeps in _PILOT if self._blocks else ():
            pilot = pilot[-1:]
            for _ in range(sweeps):
                pilot.append(self.sweep(pilot[-1], rng)[0])
            for block in self._blocks:
                block.learn(pilot, rng)
            if start.objective.persistence:
                changed = np.diff([state.point.counts for state in pilot], axis=0).any(2).mean()
                self._jumping = max(1 - changed / _SMOOTH, _FEWEST_JUMPS)

    def sweep(
        self, state: State, rng: np.random.Generator, added: Added | None = None
    ) -> tuple[State, dict[str, int]]:
        (objective, point), statistics = state, dict.fromkeys(STATISTICS, 0)
        if self._jumping == 1 or rng.random() < self._jumping:
            at_point = None if added is None else lambda point: added(State(objective, point))
            point, statistics = self._sampler.sweep(objective, point, rng, at_point)
            if not self._blocks:
                return State(objective, point), statistics
            chain = Chain(State(objective, point), added, rng)
        else:
            chain = Chain(state, added, rng)
            draw_curves(chain)
        for block in self._blocks:
            block.update(chain)
        changed = (chain.now.point.counts != state.point.counts).any(1).sum()
        return chain.now, statistics | {"counts_changed": int(changed)}
