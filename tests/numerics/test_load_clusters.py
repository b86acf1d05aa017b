"""The search alone, on mean days and reported counts. test_clustering.py goes through fits."""

import numpy as np
import pytest

import aggbayes as ab
from aggbayes.numerics import load_clusters
from aggbayes.numerics.load_clusters import partition
from tests import networks
from tests.kinds import THREE, TWO, later, matched, of_kinds


def search(truth, k=None):
    loads = truth.loads.mean(1)
    weight = np.full(loads.shape[1], 1 / loads.shape[1])
    return partition(loads, truth.reported.astype(float), weight, k, np.random.default_rng(0))


def agreement(found, kinds):
    return (matched(found.labels, kinds)[found.labels] == kinds).mean()


@pytest.mark.parametrize(
    ("curves", "differ_in"),
    [
        ([TWO, 2 * TWO], "level"),
        ([TWO, later(TWO, 2)], "shape"),
        ([TWO, 2 * TWO, later(TWO, 3)], "level and shape"),
    ],
)
def test_kinds_are_recovered_and_numbered_by_size(curves, differ_in):
    truth, kinds = of_kinds(0, [18, 12, 9][: len(curves)], curves)
    found = search(truth)
    assert (found.k, found.differ_in) == (len(curves), differ_in)
    assert (found.labels == kinds).mean() > 0.95
    np.testing.assert_allclose(found.probability.sum(1), 1)
    np.testing.assert_array_equal(found.probability.argmax(1), found.labels)


def test_doubled_transformers_differ_in_level_alone():
    network = ab.simulate(weather=True, transformers=30, days=14)
    loads, counts = network.loads.mean(1), network.network.reported_counts.astype(float)
    twice = np.vstack([loads, 2 * loads]), np.vstack([counts, counts])
    assert (
        partition(*twice, np.full(24, 1 / 24), None, np.random.default_rng(0)).differ_in == "level"
    )


def test_one_kind_gives_one_cluster_nine_times_in_ten():
    alike = [of_kinds(seed, [(10, 30)[seed % 2]], [THREE])[0] for seed in range(6)]
    varied = [networks.places(seed, 40, (20, 5000), spread=0.3, base=0.1) for seed in range(4)]
    assert sum(search(truth).k == 1 for truth in alike + varied) >= 9


def test_four_and_six_transformers_of_three_classes_are_told_apart():
    cases = [of_kinds(seed, [6, 4], [THREE, 2 * THREE], wrong=0) for seed in range(10)]
    assert sum(agreement(search(truth), kinds) == 1 for truth, kinds in cases) >= 8


def test_two_wild_transformers_are_no_cluster():
    truth, _ = of_kinds(0, [30], [TWO])
    truth.loads[3] *= 10
    truth.loads[7] = later(truth.loads[7], 8)
    assert search(truth).k == 1


def test_the_unit_and_the_order_of_classes_do_not_matter():
    truth, _ = of_kinds(1, [12, 8], [TWO, 2 * TWO])
    before = search(truth)
    truth.loads, truth.reported = 1000 * truth.loads, truth.reported[:, ::-1]
    np.testing.assert_allclose(search(truth).probability, before.probability, atol=1e-6)


def test_a_given_number_is_kept_even_against_the_evidence():
    found = search(of_kinds(0, [24], [TWO])[0], 4)
    assert (found.k, found.likeliest_k) == (4, 1)
    assert np.bincount(found.labels).min() >= 3


def test_transformers_outside_the_sample_are_assigned(monkeypatch):
    monkeypatch.setattr(load_clusters, "_SAMPLE", 30)
    truth, kinds = of_kinds(0, [60, 30], [TWO, later(TWO, 3)])
    assert agreement(search(truth), kinds) > 0.97
