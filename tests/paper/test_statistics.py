import numpy as np
import pytest
from scipy.interpolate import make_smoothing_spline
from scipy.optimize import brentq

from aggbayes.numerics.bases import bspline_basis
from aggbayes.paper.model.statistics import group_days, load_statistics, merge_groups
from tests.paper.networks import network


@pytest.mark.parametrize("gaps", [False, True])
def test_pieces_merge_to_the_statistics_of_the_whole(gaps):
    loads = network(days=9, gaps=gaps)[0].loads
    block, basis = loads.whole(), bspline_basis(loads.hours, size=6)
    shuffled = np.random.default_rng(0).permutation(len(block.day))
    whole, *pieces = (
        group_days(block.transformer[rows], block.values[rows], loads.hours, basis)
        for rows in (slice(None), *np.array_split(shuffled, 7))
    )
    for merged, expected in zip(merge_groups(pieces, basis), whole, strict=True):
        np.testing.assert_allclose(merged, expected, atol=1e-9)


def test_the_starting_noise_is_from_a_smoothing_spline_with_ten_degrees_of_freedom():
    loads = network()[0].loads
    block, hours, basis = loads.whole(), loads.hours, bspline_basis(loads.hours)

    def smoother(log_weight):
        return make_smoothing_spline(hours, np.eye(24), lam=np.exp(log_weight))(hours)

    hat = smoother(brentq(lambda x: np.trace(smoother(x)) - 10, -5, 8))
    expected = np.square(block.values - block.values @ hat.T).sum() / (15 * (24 - 10))
    groups = group_days(block.transformer, block.values, hours, basis)
    assert load_statistics(groups, 5, basis, basis).rough_variance == pytest.approx(expected)
