import numpy as np
import pytest
from scipy.stats import dirichlet_multinomial

from aggbayes.numerics.htable import count_table
from aggbayes.paper.model.counts import CountTables, pooled_log_prior
from aggbayes.paper.model.saddlepoint import approximate_log_likelihood
from tests.numerics.test_htable import THREE
from tests.paper.networks import rates


def test_lookup_finds_each_transformers_own_table():
    reported = np.array([[5, 29, 7], [4, 30, 7], [9, 9, 9]])
    tables = CountTables(reported, THREE, np.array([False, False, True]), None, 0)
    expected = count_table(reported[1], THREE)
    found = tables.lookup(np.repeat(expected.counts[:, None], 3, 1))
    np.testing.assert_array_equal(found[:, 1], expected.log_likelihood)
    assert tables.lookup(reported)[2] == 0
    assert tables.lookup(reported + np.array([1, -1, 0]))[2] == -np.inf


def test_a_pruned_table_widens_near_its_edge():
    reported = np.array([[150, 100, 50]])
    tables = CountTables(reported, rates(3), np.array([False]), None, 0)
    assert not tables.widen(reported)
    edge = tables.tables[0].counts[:1]
    beyond = edge + np.array([-3, 3, 0])
    assert tables.lookup(beyond) == -np.inf
    assert tables.widen(edge)
    assert np.isfinite(tables.lookup(beyond))


@pytest.mark.parametrize(
    ("reported", "matrix", "error"),
    [([60, 50, 40, 30], rates(4), 0.25), ([48, 26, 3], THREE, 0.5), ([30, 0, 9], THREE, 0.5)],
)
def test_the_saddlepoint_is_close_to_the_exact_table(reported, matrix, error):
    table = count_table(reported, matrix, depth=8)
    found = approximate_log_likelihood(np.array(reported), matrix, table.counts)
    assert np.abs(found - table.log_likelihood).max() < error


def test_the_saddlepoint_knows_impossible_counts():
    # Nobody of the second class reports the first.
    assert approximate_log_likelihood(np.array([5, 5, 0]), THREE, np.array([[2, 8, 0]])) == -np.inf


def test_the_pooled_prior_is_dirichlet_multinomial():
    counts, weights = np.array([3, 0, 8]), np.array([0.5, 2, 7])
    assert pooled_log_prior(counts, weights) == pytest.approx(
        dirichlet_multinomial.logpmf(counts, weights, 11)
    )
