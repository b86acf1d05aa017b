"""Metropolis moves of a few variables at a time, each reversible for the exact posterior."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import Any

import numpy as np

from aggbayes.common.arrays import Floats, Ints
from aggbayes.numerics.class_mix import learn_mix
from aggbayes.paper.model.objective import Point, State
from aggbayes.paper.model.persistent import DAILY
from aggbayes.paper.model.rates import Rates
from aggbayes.paper.sampler.chain import Chain
from aggbayes.paper.sampler.sweep import carry_variances
from aggbayes.paper.sampler.walk import Walk

_LONGEST = 20  # step in a logarithm; a Student law's tail would overflow
_FIRST_VARIANCE = 0.1  # of a logarithm or a score, until a pilot run has measured it
_FIRST_COUNT_VARIANCE = 9.0


class Block(ABC):
    """Takes `steps` steps of its `walk` in each sweep."""

    def __init__(self, walk: Walk, steps: int) -> None:
        self.walk, self.steps = walk, steps

    @abstractmethod
    def position(self, state: State, rng: np.random.Generator) -> Floats:
        """(n, d) the coordinates in which it walks."""

    @abstractmethod
    def update(self, chain: Chain[State]) -> None: ...

    def learn(self, pilot: list[State], rng: np.random.Generator) -> None:
        self.walk = self.walk.fitted(np.array([self.position(state, rng) for state in pilot]))


def draw_curves(chain: Chain[State]) -> None:
    """An exact draw, given the other variables."""
    objective, point = chain.now
    curves = objective.conditional(point.counts, point.variances)
    chain.offer(State(objective, point._replace(coefficients=curves.draw(chain.rng))))


class CurveBlock(Block):
    """`draw_curves`, for between the blocks that the curves hold back."""

    def __init__(self) -> None:
        """It needs no walk."""

    def position(self, state: State, rng: Any = None) -> Floats:
        return state.point.coefficients

    def update(self, chain: Chain[State]) -> None:
        draw_curves(chain)

    def learn(self, pilot: list[State], rng: np.random.Generator) -> None:
        """An exact draw has nothing to learn."""


class ContinuousBlock(Block):
    """Variables that move together, in logarithms. Each transformer's `DAILY` moves by itself.

    `terms` is all of the log density that depends on them.
    """

    def __init__(
        self, start: State, names: tuple[str, ...], terms: Callable[[State], Any], steps: int
    ) -> None:
        self._names, self._terms, self._daily = names, terms, names == (DAILY,)
        super().__init__(Walk(self.position(start), _FIRST_VARIANCE), steps)

    def position(self, state: State, rng: Any = None) -> Floats:
        logs = state.logs(self._names)
        return logs[:, None] if self._daily else logs[None]

    def moved(self, state: State, position: Floats) -> State:
        return state.at_logs(self._names, position.ravel())

    def height(self, state: State, position: Floats) -> Floats:
        return self._terms(state) + (0 if self._daily else position.sum(1))

    def update(self, chain: Chain[State]) -> None:
        position = self.position(chain.now)
        height = self.height(chain.now, position)
        for _ in range(self.steps):
            tried, log_ratio = self.walk(position, chain.rng)
            if np.abs(tried - position).max() > _LONGEST:
                continue
            state = self.moved(chain.now, tried)
            new = self.height(state, tried)
            kept = new - height + log_ratio > -chain.rng.exponential(size=len(tried))
            if not kept.any():
                continue
            if not kept.all():
                tried = np.where(kept[:, None], tried, position)
                state = self.moved(chain.now, tried)
            if chain.offer(state):
                position, height = tried, np.where(kept, new, height)


class RateBlock(ContinuousBlock):
    """The rates given the counts, in the scores where their prior is standard normal."""

    def __init__(self, start: State, rates: Rates, steps: int) -> None:
        self._rates = rates
        super().__init__(start, (), lambda s: s.objective.report_mass(s.point.counts).sum(), steps)

    def position(self, state: State, rng: Any = None) -> Floats:
        return self._rates.scores(state.objective.others["misreport"])[None]

    def moved(self, state: State, position: Floats) -> State:
        return state.changed({"misreport": self._rates.at(position[0])})

    def height(self, state: State, position: Floats) -> Floats:
        return self._terms(state) - np.square(position).sum(1) / 2


class CountBlock(Block):
    """Each transformer's counts by themselves. A random fraction makes them continuous.

    The neutral prior's determinant ties the transformers together. Each bears its own share of
    that, and one more test on what is left keeps all the steps or none.
    """

    def __init__(self, start: State, steps: int) -> None:
        counts, neutral = start.point.counts, start.objective.neutral
        super().__init__(Walk(counts[:, :-1].astype(float), _FIRST_COUNT_VARIANCE), steps)
        self._slope = neutral.slope(counts) if neutral else np.zeros((counts.shape[1],) * 2)

    def position(self, state: State, rng: np.random.Generator) -> Floats:
        free = state.point.counts[:, :-1]
        return free + rng.uniform(-0.5, 0.5, free.shape)

    def _shares(self, counts: Ints) -> Floats:
        return ((counts[:, None] @ self._slope)[:, 0] * counts).sum(1)

    def update(self, chain: Chain[State]) -> None:
        rng, (objective, point) = chain.rng, chain.now

        def heights(counts: Ints) -> Floats:
            return objective.by_transformer(point._replace(counts=counts)) + self._shares(counts)

        def rest(counts: Ints) -> Any:
            return objective.coupling(counts) - self._shares(counts).sum()

        height, left = heights(point.counts), rest(point.counts)
        for _ in range(self.steps):
            counts = chain.now.point.counts
            tried, log_ratio = self.walk(self.position(chain.now, rng), rng)
            free = np.rint(tried).astype(np.int64)
            cells = np.column_stack([free, counts.sum(1) - free.sum(1)])
            cells = np.where(cells.min(1, keepdims=True) < 0, counts, cells)
            new = heights(cells)
            kept = new - height + log_ratio > -rng.exponential(size=len(cells))
            cells = np.where(kept[:, None], cells, counts)
            then, state = rest(cells), State(objective, point._replace(counts=cells))
            if then - left > -rng.exponential() and chain.offer(state):
                height, left = np.where(kept, new, height), then


class RateRidge(Block):
    """Moves the rates, and with them the counts, the class mix and the curves.

    Counts and reports fix the rates closely, while reports alone hardly do. So each transformer's
    counts move as far as their mean does, rounded at random, and the curves are integrated out.
    """

    def __init__(self, start: State, rates: Rates, steps: int) -> None:
        self._rates, self._reference = rates, start.point.counts
        super().__init__(Walk(0 * self.position(start), 0.7, 0.2), steps)

    def position(self, state: State, rng: Any = None) -> Floats:
        return self._rates.scores(state.objective.others["misreport"])[None]

    def learn(self, pilot: list[State], rng: np.random.Generator) -> None:
        """The prior is a better guide than a short run along the ridge."""

    def _expected(self, misreport: Floats) -> tuple[Floats, Floats]:
        """About the mean counts (I, C) given the reports, and Dirichlet weights (C,) for them."""
        reported, verified = self._rates.reported, self._rates.verified
        mix, counts = learn_mix(reported, misreport, verified), reported.astype(float)
        for _ in range(8):
            odds = counts + mix
            counts = odds * ((reported / (odds @ misreport)) @ misreport.T)
        return np.where(verified[:, None], reported, counts), mix

    def update(self, chain: Chain[State]) -> None:
        rng, position = chain.rng, self.position(chain.now)
        height = self._collapsed(chain.now, position)[0]
        before = self._expected(chain.now.objective.others["misreport"])
        for _ in range(self.steps):
            tried, log_ratio = self.walk(position, rng)
            misreport = self._rates.at(tried[0])
            after = self._expected(misreport)
            carried = self._carried(chain.now.changed({"misreport": misreport}), before, after, rng)
            if carried is None:
                continue
            (objective, point), log_jacobian = carried
            new, curves = self._collapsed(carried[0], tried)
            accepted = new - height + log_ratio[0] + log_jacobian > -rng.exponential()
            if accepted and chain.offer(
                State(objective, point._replace(coefficients=curves.draw(rng)))
            ):
                position, height, before = tried, new, after

    def _carried(
        self,
        state: State,
        before: tuple[Floats, Floats],
        after: tuple[Floats, Floats],
        rng: np.random.Generator,
    ) -> tuple[State, float] | None:
        """With the log Jacobian. Swapping `before` and `after` gives the inverse map."""
        objective, point = state
        offset = rng.random((len(point.counts), 1))
        old, new = (
            np.floor(mean.cumsum(1) + offset).astype(np.int64) for mean, _ in (before, after)
        )
        steps = new - old
        steps[:, -1] = 0
        counts, variances, log_jacobian = (
            point.counts + np.diff(steps, prepend=0),
            point.variances,
            0.0,
        )
        if counts.min() < 0:
            return None
        if not objective.persistence:  # then the days fix each transformer's Σ_c M_ci σ²_c closely
            carried = carry_variances(objective.likelihood, point, counts, self._reference)
            if carried is None:
                return None
            variances, log_jacobian = carried
        if objective.count_weights is not None:
            factors = after[1] / before[1]
            objective = objective.given({"class_mix": objective.count_weights * factors})
            log_jacobian += np.log(factors).sum()
        return State(objective, Point(counts, point.coefficients, variances)), log_jacobian

    def _collapsed(self, state: State, position: Floats) -> tuple[float, Any]:
        """The log density with the curves integrated out, and their law."""
        objective, (counts, _, variances) = state
        curves = objective.conditional(counts, variances)
        height = objective.value(Point(counts, curves.mean, variances)) + curves.log_volume()
        # The rates' prior is taken in their scores.
        prior = objective.others_prior() - self._rates.log_prior(objective.others["misreport"])
        return float(height + prior - np.square(position).sum() / 2), curves
