import numpy as np
import pytest

from aggbayes.numerics.htable import count_table
from aggbayes.numerics.reports import expected_tables, report_log_likelihood


@pytest.mark.parametrize("seed", range(12))
def test_the_transform_gives_the_h_tables_values_far_into_the_tails(seed):
    rng, classes = np.random.default_rng(seed), 2 + seed % 3
    rates = 0.8 * np.eye(classes) + 0.2 * rng.dirichlet(np.ones(classes), classes)
    reported = rng.multinomial([400, 60, 12][seed % 3], rng.dirichlet(np.full(classes, 0.5)))
    table = count_table(reported, rates)
    rows = rng.choice(len(table.counts), 30)
    found = report_log_likelihood(np.tile(reported, (30, 1)), table.counts[rows], rates)
    np.testing.assert_allclose(found, table.log_likelihood[rows], atol=1e-6)


def test_expected_tables_have_both_margins_and_give_the_gradient():
    rates = np.array([[0.8, 0.15, 0.05], [0.1, 0.9, 1e-30], [0.2, 0.1, 0.7]])
    reported, counts = np.array([[20, 9, 0], [0, 0, 0]]), np.array([[15, 8, 6], [0, 0, 0]])
    tables = expected_tables(reported, counts, rates)
    np.testing.assert_allclose([tables.sum(2), tables.sum(1)], [counts, reported], atol=1e-7)
    nudged = rates + 1e-7 * np.outer([1, 0, 0], [0, 1, 0])
    after, before = (report_log_likelihood(reported, counts, f) for f in (nudged, rates))
    np.testing.assert_allclose((after - before) / 1e-7, tables[:, 0, 1] / 0.15, atol=1e-3)
