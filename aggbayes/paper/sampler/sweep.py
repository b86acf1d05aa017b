"""One sweep of the paper model's Markov chain, in NumPy on sufficient statistics.

Every move is reversible for the exact posterior. So if a user has added terms to the model, one
more Metropolis test on those terms after each move keeps the chain exact for the larger model.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from aggbayes.common.arrays import Ints
from aggbayes.paper.model.likelihood import Likelihood, ScaledLikelihood, Variances
from aggbayes.paper.model.objective import Objective, Point, stacked, unstacked
from aggbayes.paper.model.regression import Conditional
from aggbayes.paper.model.saddlepoint import single_moves
from aggbayes.paper.sampler.catalogue import MAX_FREE_COUNTS, CatalogueJump
from aggbayes.paper.sampler.chain import Chain
from aggbayes.paper.sampler.jumps import Jump, PivotJump, Placed, RidgeJump, Surrogate, choose

STATISTICS = ("jumps", "counts_changed")
# Jumps are proposed without regard to a user's terms, so with those more fail and more are tried.
_ROUNDS_WITH_ADDED = 5

Added = Callable[[Point], float]  # the log density of a user's own terms
Proposal = Callable[[Placed, int, np.random.Generator], Jump | None]


class _Collapsed(NamedTuple):
    curves: Conditional
    log_mass: float  # of counts and variances, with the curves integrated out
    placed: Placed | None


class Sampler:
    """Proposals are fixed when this is built, so no chain adapts and a seed fixes the draws."""

    def __init__(self, objective: Objective, top: Point, peaks: Ints) -> None:
        rng = np.random.default_rng(0)
        self._reference = top.counts
        self._moves = single_moves(top.counts.shape[1])
        self._surrogate: Surrogate | None = None
        self._schedule: list[list[Proposal]] = []  # a sweep tries one proposal from each list
        # A short run shows where the posterior's mass is, which the highest peak does not.
        pilot = [top]
        self._fit_proposals(objective, top, peaks, pilot, rng)
        for _ in range(40 + 25 * top.counts.shape[1] ** 2):
            pilot.append(self.sweep(objective, pilot[-1], rng)[0])
        self._fit_proposals(objective, top, peaks, pilot[30:], rng)

    def _fit_proposals(
        self,
        objective: Objective,
        top: Point,
        peaks: Ints,
        pilot: list[Point],
        rng: np.random.Generator,
    ) -> None:
        """Fit the proposals to the top peak, and to a pilot run's draws."""
        if isinstance(objective.likelihood, ScaledLikelihood):
            typical = np.mean([stacked(point.variances) for point in pilot], 0)
            top = top._replace(variances=unstacked(typical))
            rows = objective.likelihood.rows(pilot[-1].counts, pilot[-1].coefficients)
            information = rows.score(typical)[1] + np.diag(objective.rate**2 / objective.shape)
            self._variance_steps = np.linalg.inv(np.linalg.cholesky(information))
            self._candidates = int(np.clip(100_000 // len(rows.readings), 4, 16 * len(typical)))
        else:
            top = top._replace(variances=pilot[-1].variances)
        if objective.tables.largest == 1:
            return
        self._surrogate = surrogate = Surrogate(objective, top)
        ridge, pivot = RidgeJump(surrogate, peaks, rng), PivotJump(surrogate, rng)
        if ridge.usable and len(pilot) > 1:
            ridge.learn(np.array([ridge.place(point.coefficients) for point in pilot]), 0.5)
        self._schedule = [[ridge], [pivot]]
        if top.counts[:, 1:].size <= MAX_FREE_COUNTS:
            catalogue = CatalogueJump(surrogate, np.concatenate([top.counts[None], peaks]))
            if np.mean([point.counts in catalogue for point in pilot]) > 0.8:
                self._schedule = [[ridge, pivot]]
            self._schedule.append([catalogue])

    def sweep(
        self,
        objective: Objective,
        point: Point,
        rng: np.random.Generator,
        added: Added | None = None,
    ) -> tuple[Point, dict[str, int]]:
        """Jump between peaks, then update the curves, the counts one by one, and the variances."""
        chain, statistics = Chain(point, added, rng), dict.fromkeys(STATISTICS, 0)
        now = self._collapse(objective, point.counts, point.variances)
        for proposals in self._schedule * (_ROUNDS_WITH_ADDED if added else 1):
            jump = proposals[rng.integers(len(proposals))]
            if landed := self._jump(objective, chain, now, jump, rng):
                now = landed
                statistics["jumps"] += 1
        chain.offer(chain.now._replace(coefficients=now.curves.draw(rng)))
        if self._surrogate:
            chain.offer(self._new_counts(objective, chain.now, self._surrogate, rng))
        if isinstance(objective.likelihood, ScaledLikelihood):
            self._move_variances(objective, objective.likelihood, chain, rng)
        statistics["counts_changed"] = int((chain.now.counts != point.counts).any(1).sum())
        return chain.now, statistics

    def _collapse(self, objective: Objective, counts: Ints, variances: Variances) -> _Collapsed:
        curves = objective.conditional(counts, variances)
        if not self._surrogate:
            return _Collapsed(curves, 0, None)
        log_mass = objective.value(Point(counts, curves.mean, variances)) + curves.log_volume()
        return _Collapsed(curves, float(log_mass), self._surrogate.place(counts))

    def _jump(
        self,
        objective: Objective,
        chain: Chain[Point],
        now: _Collapsed,
        jump: Proposal,
        rng: np.random.Generator,
    ) -> _Collapsed | None:
        if now.placed is None or self._surrogate is None:
            return None
        # With one try the surrogate's error cancels, and a chain can leave a very poor peak.
        proposal = jump(now.placed, 1 if rng.random() < 0.15 else self._surrogate.tries, rng)
        if proposal is None or (proposal.counts == chain.now.counts).all():
            return None
        variances, log_jacobian = chain.now.variances, 0.0
        if rng.random() < 0.8:
            carried = carry_variances(
                objective.likelihood, chain.now, proposal.counts, self._reference
            )
            if carried is None:
                return None
            variances, log_jacobian = carried
        then = self._collapse(objective, proposal.counts, variances)
        assert then.placed is not None
        correction = (then.log_mass - then.placed.log_mass) - (now.log_mass - now.placed.log_mass)
        accepted = proposal.log_ratio + correction + log_jacobian > -rng.exponential()
        if accepted and chain.offer(Point(proposal.counts, then.curves.draw(rng), variances)):
            return then
        return None

    def _new_counts(
        self, objective: Objective, point: Point, surrogate: Surrogate, rng: np.random.Generator
    ) -> Point:
        """A Metropolis step for each transformer by itself, given the curves and variances.

        One more test, on the term that couples the transformers, then keeps all the steps or none.
        """
        scores, rows = surrogate.scores(point.coefficients[None])[:, 0], surrogate.rows
        old, new = surrogate.positions(point.counts), choose(scores, rng)
        log_ratio = np.where(old < 0, -np.inf, scores[rows, old] - scores[rows, new])
        counts = surrogate.cells.pick(new)
        # Moving one consumer at a time reaches the cells that the shortlist left out.
        stepped = point.counts + self._moves[rng.integers(len(self._moves), size=len(rows))]
        steps = rng.random(len(rows)) < 0.25
        counts[steps], log_ratio[steps] = stepped[steps], 0
        counts = np.where(counts.min(1, keepdims=True) < 0, point.counts, counts)
        before, after = objective.by_transformer(
            point._replace(counts=np.stack([point.counts, counts]))
        )
        accepted = after - before + log_ratio > -rng.exponential(size=len(rows))
        counts = np.where(accepted[:, None], counts, point.counts)
        if objective.neutral and (counts != point.counts).any():
            before, after = objective.neutral.log_normaliser(np.stack([point.counts, counts]))
            if after - before < -rng.exponential():
                return point
        return point._replace(counts=counts)

    def _move_variances(
        self,
        objective: Objective,
        likelihood: ScaledLikelihood,
        chain: Chain[Point],
        rng: np.random.Generator,
    ) -> None:
        """Draw a centre near the present variances and candidates near it, and pick one by density.

        Two such moves take steps shaped like the posterior. A third works in logarithms at a random
        scale, which copes with long tails and with a start far from the peak.
        """
        rows = likelihood.rows(chain.now.counts, chain.now.coefficients)
        for in_logs in (False, True, False):
            now = stacked(chain.now.variances)
            noise = rng.standard_normal((self._candidates, len(now)))
            noise[1:] += noise[0]
            noise[0] = 0
            if in_logs:
                scales = np.append(10 ** rng.uniform(-1.5, 0.3, len(now) - 1), 0)
                scales[-1] = 10 ** rng.uniform(-3, 0) * (rng.random() < 0.3)
                tried = now * np.exp(noise * scales)
            else:
                tried = now + noise @ self._variance_steps * np.exp(rng.normal(0.2, 0.3))
                tried = tried[tried.min(1) > 0]
            weights = rows.log_density(tried) + objective.gamma_prior(tried)
            if in_logs:
                weights += noise @ scales
            chain.offer(chain.now._replace(variances=unstacked(tried[choose(weights, rng)])))


def carry_variances(
    likelihood: Likelihood, point: Point, counts: Ints, reference: Ints
) -> tuple[Variances, float] | None:
    """Rescale the class variances so that each transformer keeps about its own variance.

    Returns them with the log Jacobian. Swapping the two sets of counts gives the inverse map.
    """
    both, identity = np.stack([point.counts, counts]), np.eye(counts.shape[1])
    before, after = np.linalg.solve(both.mT @ both + identity, both.mT @ reference + identity)
    spread, noise = point.variances
    levels = likelihood.class_variances(spread)
    log_dets = np.linalg.slogdet(np.stack([before, after]))[1]
    if log_dets.min() < -20 or levels.min() <= 0:
        return None
    ratios = after @ np.linalg.solve(before, levels) / levels
    if ratios.min() <= 0:
        return None
    power = 0.5 if likelihood.form == "full" else 1
    log_jacobian = log_dets[1] - log_dets[0] + (power * spread[0].size - 1) * np.log(ratios).sum()
    return Variances((spread.T * ratios**power).T, noise), float(log_jacobian)
