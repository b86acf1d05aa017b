"""Each move by itself must leave the exact posterior unchanged."""

import itertools
from dataclasses import replace

import numpy as np
import pytest
from scipy.special import logsumexp

from aggbayes.paper.model.likelihood import Variances
from aggbayes.paper.model.objective import Point, make_objective
from aggbayes.paper.sampler.catalogue import CatalogueJump
from aggbayes.paper.sampler.jumps import PivotJump, RidgeJump, Surrogate, choose
from aggbayes.paper.sampler.sweep import carry_variances
from aggbayes.paper.search.climb import paper_search
from tests.paper.networks import inputs, network


def at_the_top(data, **chosen):
    prepared = inputs(data, method="sample", **chosen)
    objective = make_objective(prepared)
    return objective, paper_search(prepared, objective).peak.point


@pytest.mark.parametrize("kind", ["ridge", "pivot", "catalogue"])
def test_a_jump_keeps_the_surrogate_posterior(kind):
    rng = np.random.default_rng(0)
    objective, top = at_the_top(network(2, transformers=3, consumers=20, days=1)[0])
    surrogate = Surrogate(objective, top)
    cells = (np.flatnonzero(np.isfinite(mass)) for mass in surrogate.cells.log_mass)
    positions = np.array(list(itertools.product(*cells)))
    counts = surrogate.cells.pick(positions)
    masses = surrogate.weigh(counts, positions).log_mass + surrogate.coupling(counts)
    jump = {
        "ridge": lambda: RidgeJump(surrogate, top.counts[None], rng),
        "pivot": lambda: PivotJump(surrogate, rng),
        "catalogue": lambda: CatalogueJump(surrogate, top.counts[None]),
    }[kind]()
    # From exact draws, one step must not drift. A wrong Jacobian drifts in the determinant.
    drifts = []
    for _ in range(1200):
        before = counts[choose(masses - logsumexp(masses), rng)]
        if proposal := jump(surrogate.place(before), rng.choice([1, 8]), rng):
            both = np.stack([before, proposal.counts])
            figures = np.column_stack(
                [both[..., 0], np.linalg.slogdet(both.mT @ both + np.eye(2))[1]]
            )
            log_ratio = proposal.log_ratio + np.diff(surrogate.coupling(both)).item()
            drifts.append(np.exp(min(log_ratio, 0)) * (figures[1] - figures[0]))
    assert (np.abs(drifts)[:, :3].sum(1) > 0.5).mean() > 0.1
    assert (np.abs(np.sum(drifts, 0)) < 3.5 * np.linalg.norm(drifts, axis=0)).all()


@pytest.mark.parametrize("covariance", ["scaled", "diagonal", "full"])
def test_carrying_variances_is_reversible_with_the_stated_jacobian(covariance):
    objective, top = at_the_top(network()[0], covariance=covariance)
    spread = np.random.default_rng(0).uniform(0.1, 0.3, top.variances.spread.shape)
    other = top.counts + np.array([[1, -1], [2, -2], [0, 0], [1, -1], [1, -1]])

    def carried(spread, start=top.counts, end=other):
        point = top._replace(counts=start, variances=Variances(spread, top.variances.noise))
        variances, log_jacobian = carry_variances(objective.likelihood, point, end, top.counts)
        return variances.spread, log_jacobian

    there, log_jacobian = carried(spread)
    np.testing.assert_allclose(carried(there, other, top.counts)[0], spread)
    nudges = 1e-7 * np.eye(spread.size).reshape(-1, *spread.shape)
    slopes = [(carried(spread + nudge)[0] - there).ravel() / 1e-7 for nudge in nudges]
    assert np.linalg.slogdet(slopes)[1] == pytest.approx(log_jacobian, abs=1e-4)


@pytest.mark.parametrize("chosen", [{}, {"basis": None, "knots": {"a": [12], "b": [6, 18]}}])
def test_the_curves_conditional_is_the_densitys_own(chosen):
    objective, top = at_the_top(network(gaps=bool(chosen))[0], **chosen)
    objective = replace(objective, count_weights=np.array([2.0, 3.0]))
    law = objective.conditional(top.counts, top.variances)
    axes = law.axes()
    normal = np.random.default_rng(0).normal(size=len(axes))
    moved = law.mean + np.tensordot(normal, axes, 1)
    heights = [objective.value(Point(top.counts, c, top.variances)) for c in (law.mean, moved)]
    assert heights[0] - heights[1] == pytest.approx(
        np.square(normal[axes.any((1, 2))]).sum() / 2, 1e-5
    )
