import itertools

import numpy as np
import pytest
from scipy import special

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


def moments(counts, chance):
    return chance @ counts, np.cov(counts.T, aweights=chance, ddof=0)


def approximate(reported, sizes=None):
    verified = np.zeros(len(reported), bool)
    groups = class_mix.report_groups(reported, MATRIX, verified)
    chance = class_mix.memberships(
        groups, MIX, class_mix.unbiased_counts(reported, MATRIX, verified)
    )
    return groups.total(chance), class_mix.count_covariance(groups, chance, MIX, sizes)


@pytest.mark.parametrize("report", [[3, 2, 2], [0, 5, 1]])
def test_the_exact_table_equals_enumeration(report):
    law, found = enumerated(report), class_mix.exact_table(np.array(report), MATRIX, MIX)
    assert dict(zip(map(tuple, found[0]), found[1], strict=True)) == pytest.approx(
        {counts: chance for counts, chance in law.items() if chance}, abs=1e-6
    )


@pytest.mark.parametrize("report", [[3, 2, 2], [0, 5, 1], [30, 20, 25], [90, 9, 4], [200, 150, 90]])
def test_approximate_moments_are_close_to_exact_ones(report):
    mean, covariance = moments(*class_mix.exact_table(np.array(report), MATRIX, MIX))
    found, found_covariance = approximate(np.array([report]))
    sd = np.sqrt(covariance.diagonal())
    assert (abs(found[0] - mean) < 0.25 * sd + 0.03).all()
    assert np.sqrt(found_covariance[0].diagonal()) == pytest.approx(sd, rel=0.2)


def test_a_hundred_million_consumers_invert_the_matrix():
    true = np.array([6e7, 1e7, 3e7])
    assert approximate((true @ MATRIX).astype(int)[None])[0][0] == pytest.approx(true, rel=1e-4)


def test_totals_of_equal_sizes_covary_as_the_counts_do():
    reported = np.array([[30, 20, 25]])
    counts, both = approximate(reported)[1][0], approximate(reported, np.full((3, 3), 2.0))[1][0]
    assert both == pytest.approx(np.kron([[1, 2], [2, 4]], counts))


def test_the_mix_is_recovered_through_heavy_misreporting():
    rng, matrix = np.random.default_rng(1), rates(2, 0.25)
    true = rng.multinomial(rng.integers(1, 120, 2000), rng.dirichlet([4, 1], 2000))
    verified = np.arange(2000) < 500
    reported = np.where(verified[:, None], true, rng.multinomial(true, matrix).sum(1))
    assert class_mix.learn_mix(reported, matrix, verified) == pytest.approx([4, 1], rel=0.15)
