import numpy as np
import pytest
from scipy import stats

from aggbayes.field.laplace import find_mode, importance_draws


def test_a_gaussian_gives_its_mean_and_covariance():
    law = stats.multivariate_normal([1, -2], [[2, 0.9], [0.9, 0.5]])
    mode = find_mode(law.logpdf, [np.zeros(2)])
    assert mode.converged
    assert mode.point == pytest.approx(law.mean, abs=0.03)
    assert mode.covariance == pytest.approx(law.cov, abs=1e-3)


def test_the_higher_of_two_peaks_wins():
    def density(x):
        return np.logaddexp(-((x[:, 0] + 4) ** 2), 1 - (x[:, 0] - 4) ** 2)

    assert find_mode(density, [np.array([-3.0]), np.array([3.0])]).point == pytest.approx(
        4, abs=0.02
    )


def test_a_density_without_a_peak_does_not_converge():
    assert not find_mode(lambda x: x[:, 0], [np.zeros(1)]).converged


def test_importance_draws_follow_a_skewed_density():
    law = stats.loggamma(1.5)

    def density(x):
        return law.logpdf(x).sum(1)

    mode = find_mode(density, [np.zeros(3)])
    draws = importance_draws(density, mode, 2000, 8000, np.random.default_rng(0))
    assert np.quantile(draws, [0.05, 0.5, 0.95]) == pytest.approx(
        law.ppf([0.05, 0.5, 0.95]), abs=0.1
    )


def test_curvatures_far_apart_on_a_large_constant():
    sd, rotation = np.logspace(-3, 0, 8), stats.special_ortho_group.rvs(8, random_state=0)

    def density(x):
        return -1e6 - (((np.sinh(x) @ rotation) / sd) ** 2).sum(1) / 2

    mode = find_mode(density, [np.full(8, 0.2)])
    assert mode.converged
    assert abs(mode.point @ rotation / sd).max() < 0.3
