import numpy as np
import pytest
from scipy import stats

from aggbayes.field.approximation import Mode, find_mode, particles


def test_a_gaussian_gives_its_mean_and_covariance():
    law = stats.multivariate_normal([1, -2], [[2, 0.9], [0.9, 0.5]])
    mode = find_mode(law.logpdf, [np.zeros(2)])
    assert mode.point == pytest.approx(law.mean, abs=0.1)
    assert mode.covariance == pytest.approx(law.cov, abs=1e-3)


def test_the_higher_of_two_peaks_wins():
    def density(x):
        return np.logaddexp(-((x[:, 0] + 4) ** 2), 1 - (x[:, 0] - 4) ** 2)

    assert find_mode(density, [np.array([-3.0]), np.array([3.0])]).point == pytest.approx(
        4, abs=0.1
    )


@pytest.mark.parametrize("dimensions", [3, 20])
def test_particles_follow_a_skewed_density_where_importance_sampling_fails(dimensions):
    law = stats.loggamma(0.8)

    def density(x):
        return law.logpdf(x).sum(1)

    found = particles(
        density,
        find_mode(density, [np.zeros(dimensions)]),
        1000,
        np.random.default_rng(0),
        10 * dimensions,
    )
    levels = [0.05, 0.5, 0.95]
    assert np.quantile(found.points, levels) == pytest.approx(law.ppf(levels), abs=0.25)
    assert found.effective > 300
    assert (found.first_effective < 100) == (dimensions == 20)


def test_effective_draws_predict_the_error_of_a_mean():
    law, start = stats.norm(2, 1), Mode(np.zeros(4), np.eye(4))
    runs = [
        particles(lambda x: law.logpdf(x).sum(1), start, 200, np.random.default_rng(k), 8)
        for k in range(30)
    ]
    squares = np.mean([(run.points.mean(0) - 2) ** 2 * run.effective for run in runs])
    assert 0.5 < squares < 2.5


def test_a_density_that_cannot_be_reached_has_no_effective_draws():
    with np.errstate(all="ignore"):
        found = particles(
            lambda x: 1e20 * x[:, 0], Mode(np.zeros(2), np.eye(2)), 50, np.random.default_rng(0), 4
        )
    assert found.effective < 25


def test_curvatures_far_apart_on_a_large_constant():
    sd, rotation = np.logspace(-3, 0, 8), stats.special_ortho_group.rvs(8, random_state=0)

    def density(x):
        return -1e6 - (((np.sinh(x) @ rotation) / sd) ** 2).sum(1) / 2

    mode = find_mode(density, [np.full(8, 0.2)])
    assert abs(mode.point @ rotation / sd).max() < 0.3
