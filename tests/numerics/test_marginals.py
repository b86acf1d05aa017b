import numpy as np
import pytest
from scipy import stats

from aggbayes.numerics.marginals import from_grid, from_moments


def one(mean, variance, top, size=256):
    return from_moments(
        np.array([0]), np.array([mean]), np.array([variance]), np.array([top]), size
    )


@pytest.mark.parametrize(
    "law",
    [
        stats.binom(60, 0.3),
        stats.binom(20, 0.998),
        stats.poisson(0.05),
        stats.nbinom(1, 0.3),
        stats.binom(1, 0.4),
    ],
)
def test_moments_give_back_familiar_laws(law):
    found = one(law.mean(), law.var(), int(min(law.support()[1], 200)))
    assert abs(found.probability - law.pmf(found.count)).sum() / 2 < 0.02
    assert found.expected(found.count)[0] == pytest.approx(law.mean(), abs=0.005)


def test_any_moments_give_a_law_with_that_mean():
    rng = np.random.default_rng(0)
    top = (10 ** rng.uniform(0, 8, 2000)).astype(int)
    mean = top * rng.beta(0.3, 0.3, 2000)
    variance = mean * (1 - mean / top) * 10 ** rng.uniform(-3, 0, 2000)
    found = from_moments(np.arange(2000), mean, variance, top, 32)
    assert found.expected(np.ones(len(found.count))) == pytest.approx(1)
    assert (abs(found.expected(found.count) - mean) < 0.02 * np.sqrt(variance) + 0.01).all()
    assert (found.count <= top[found.cell]).all()


def test_a_wide_law_shares_an_entry_among_the_counts_it_stands_for():
    found = one(1e6, 1e6, 10**8, 64)
    assert len(found.count) <= 64
    assert found.chance_of(np.array([10**6]))[0] == pytest.approx(
        stats.norm(0, 1e3).pdf(0), rel=0.02
    )


def test_estimates_have_the_least_expected_error_among_those_with_the_right_total():
    rng = np.random.default_rng(0)
    every = [(a, b, 9 - a - b) for a in range(10) for b in range(10 - a)]
    for _ in range(20):
        cells, chance = rng.multinomial(9, [0.5, 0.3, 0.2], 12), rng.dirichlet(np.ones(12))
        grid = np.array([np.bincount(column, chance, 10) for column in cells.T])
        best = from_grid(np.arange(3), np.tile(np.arange(10), (3, 1)), grid).estimate(
            np.array([9])
        )[0]
        assert best.sum() == 9
        assert chance @ abs(cells - best).sum(1) == pytest.approx(
            min(chance @ abs(cells - m).sum(1) for m in every)
        )
