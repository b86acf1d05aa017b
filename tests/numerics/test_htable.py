import itertools
from collections import defaultdict

import numpy as np
import pytest
from scipy.special import logsumexp

from aggbayes.common.errors import InputError
from aggbayes.numerics.htable import count_table, table_size

TWO = np.array([[0.98, 0.02], [0.05, 0.95]])
THREE = np.array([[0.96, 0.02, 0.02], [0, 0.98, 0.02], [0.05, 0.05, 0.9]])


def by_cell(table, name="log_likelihood"):
    return dict(zip(map(tuple, table.counts.tolist()), getattr(table, name), strict=True))


def random_matrix(rng, classes):
    matrix = rng.random((classes, classes)) * (rng.random((classes, classes)) < 0.7)
    matrix += np.eye(classes) * rng.choice([0.3, 3, 30])
    return matrix / matrix.sum(1, keepdims=True)


@pytest.mark.parametrize("seed", range(12))
def test_equals_enumeration_of_every_consumer(seed):
    rng = np.random.default_rng(seed)
    classes = 2 + seed % 3
    matrix, reported = random_matrix(rng, classes), rng.multinomial(4, np.ones(classes) / classes)
    expected = defaultdict(float)
    for true in itertools.combinations_with_replacement(range(classes), 4):
        for said in itertools.product(range(classes), repeat=4):
            if (np.bincount(said, minlength=classes) == reported).all():
                expected[tuple(np.bincount(true, minlength=classes))] += matrix[true, said].prod()
    table = count_table(reported, matrix)
    assert by_cell(table) == pytest.approx({m: np.log(p) for m, p in expected.items() if p})
    assert logsumexp(table.log_h) == pytest.approx(0, abs=1e-12)


@pytest.mark.parametrize("runs", [None, 400_000])
def test_the_papers_table(runs):
    printed = [0, 2, 7, 27, 75, 166, 256, 255, 143, 51, 14, 3, 0]
    log_h = by_cell(count_table([32, 43], TWO, runs=runs), "log_h")
    found = np.exp([log_h[m, 75 - m] for m in range(25, 38)])
    np.testing.assert_allclose(found, np.array(printed) / 1000, atol=0.003 if runs else 0.002)


@pytest.mark.parametrize(
    ("reported", "estimate"),
    [((5, 29, 7), (5, 29, 7)), ((4, 43, 3), (4, 43, 3)), ((48, 26, 3), (49, 25, 3))],
)
def test_the_papers_estimates_are_near_the_top(reported, estimate):
    table = count_table(reported, THREE)
    assert by_cell(table)[estimate] > table.log_likelihood.max() - 0.25


def test_tails_survive_far_below_the_smallest_float():
    found = by_cell(count_table([1000, 0], TWO))
    assert found[0, 1000] == pytest.approx(1000 * np.log(0.05), rel=1e-12)


@pytest.mark.parametrize("seed", range(40))
def test_a_pruned_table_is_the_top_of_the_whole_one(seed):
    rng = np.random.default_rng(seed)
    classes = 2 + seed % 3
    matrix, depth = random_matrix(rng, classes), rng.choice([4, 15, 60, 900])
    reported = rng.multinomial([1500, 90, 30][classes - 2], rng.dirichlet(np.ones(classes) / 2))
    whole = by_cell(count_table(reported, matrix))
    top = max(whole.values())
    expected = {cell: value for cell, value in whole.items() if value > top - depth}
    assert by_cell(count_table(reported, matrix, depth=depth)) == pytest.approx(expected)


def test_size_is_known_beforehand():
    cells = len(count_table([60, 25, 15], THREE, depth=12).counts)
    assert cells / 2 < table_size([60, 25, 15], THREE, depth=12) < cells * 2


def test_simulation_follows_its_seed():
    first, again, other = (count_table([32, 43], TWO, runs=500, seed=s) for s in (1, 1, 2))
    assert by_cell(first) == by_cell(again) != by_cell(other)


def test_without_misreporting_there_is_one_cell_however_many_classes():
    assert by_cell(count_table([900] * 20, np.eye(20))) == pytest.approx({(900,) * 20: 0}, abs=1e-8)


@pytest.mark.parametrize("depth", [None, 10])
def test_a_huge_table_is_refused(depth):
    matrix = 0.92 * np.eye(8) + 0.01
    assert table_size([300] * 8, matrix, depth=depth) == np.inf
    with pytest.raises(InputError, match="too large"):
        count_table([300] * 8, matrix, depth=depth)


def test_an_impossible_report_is_refused():
    with pytest.raises(InputError, match="impossible"):
        count_table([3, 1], [[1, 0], [1, 0]])
