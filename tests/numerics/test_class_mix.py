import itertools

import numpy as np
import pytest
from scipy import special, stats

from aggbayes.numerics import class_mix
from tests.networks import rates

MATRIX = np.array([[0.8, 0.15, 0.05], [0.0, 0.9, 0.1], [0.2, 0.1, 0.7]])
MIX = np.array([2.0, 0.7, 1.2])


def enumerated(reported):
    """P(true | reported), by trying every class for every consumer."""
    labels, law = np.repeat(range(3), reported), {}
    for classes in itertools.product(range(3), repeat=len(labels)):
        counts = np.bincount(classes, minlength=3)
        chance = MATRIX[classes, labels].prod() * special.poch(MIX, counts).prod()
        law[tuple(counts)] = law.get(tuple(counts), 0) + chance
    return {counts: chance / sum(law.values()) for counts, chance in law.items()}


def test_mix_term_is_the_dirichlet_multinomial():
    counts = np.array([[3, 0, 4], [10, 2, 1]])
    arrangements = special.gammaln(counts.sum(1) + 1) - special.gammaln(counts + 1).sum(1)
    expected = stats.dirichlet_multinomial.logpmf(counts, MIX, counts.sum(1))
    assert class_mix.log_mix_term(counts, MIX) + arrangements == pytest.approx(expected)
    assert class_mix.log_mix_term(counts, np.stack([MIX + 1, MIX]))[
        1
    ] + arrangements == pytest.approx(expected)


@pytest.mark.parametrize("sampled", [False, True])
def test_moments_equal_enumeration(sampled, monkeypatch):
    if sampled:
        monkeypatch.setattr(class_mix, "MAX_TABLE", 0)
    reported = np.array([[3, 2, 2], [0, 5, 1]])
    found = class_mix.candidates(reported, MATRIX, MIX, np.random.default_rng(0))
    assert found.sampled.tolist() == [sampled] * 2
    for report, mean, covariance in zip(reported, *found.moments(MIX), strict=True):
        law = enumerated(report)
        counts, chance = np.array(list(law)), np.array(list(law.values()))
        tolerance = 0.15 if sampled else 1e-4
        assert mean == pytest.approx(chance @ counts, abs=tolerance)
        assert covariance == pytest.approx(np.cov(counts.T, aweights=chance, ddof=0), abs=tolerance)


def test_thinning_keeps_small_tables_whole_and_large_sums_unbiased():
    rng = np.random.default_rng(0)
    found = class_mix.candidates(np.array([[1, 1, 0], [30, 20, 25]]), MATRIX, MIX, rng)
    other = MIX * [1.5, 1, 0.7]
    exact = np.add.reduceat(
        np.exp(found.log_weight + class_mix.log_mix_term(found.counts, other)), found.starts
    )
    sums = []
    for _ in range(200):
        counts, log_weight = found.thinned(MIX, 16, rng)
        sums.append(np.exp(log_weight + class_mix.log_mix_term(counts, other)).sum(1))
    assert np.array(sums)[:, 0] / exact[0] == pytest.approx(1)
    assert np.mean(sums, 0)[1] / exact[1] == pytest.approx(1, abs=0.03)


def test_the_mix_is_recovered_through_heavy_misreporting():
    rng, matrix = np.random.default_rng(1), rates(2, 0.25)
    true = rng.multinomial(60, rng.dirichlet([4, 1], 600))
    reported = rng.multinomial(true, matrix).sum(1)
    verified = np.arange(600) == 0
    law = class_mix.learn_mix(reported, matrix, verified, rng)
    assert law.mix == pytest.approx([4, 1], rel=0.25)
    assert law.mean[0].tolist() == reported[0].tolist()
