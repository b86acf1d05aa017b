from dataclasses import replace
from itertools import count

import numpy as np
import pytest
from scipy import stats

import aggbayes as ab
from aggbayes.field.levels import fit as levels
from aggbayes.field.levels.approximation import Mode, find_mode, particles, temper
from aggbayes.fitting.compat import arviz
from aggbayes.results.fit import record_of
from tests import networks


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
    shares = [0.05, 0.5, 0.95]
    assert np.quantile(found.points, shares) == pytest.approx(law.ppf(shares), abs=0.25)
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


def test_tempering_is_right_in_coordinates_that_the_proposal_does_not_adapt_to():
    def bridge(x):  # the sum of the two coordinates is observed to be 3, with variance 1
        return np.array([-(x[:, 0] ** 2) / 2, -((x.sum(1) - 3) ** 2) / 2])

    rng = np.random.default_rng(0)
    found = temper(bridge, rng.normal(size=(3000, 2)), Mode(np.zeros(1), np.eye(1)), rng, 30)
    assert found.points.mean(0) == pytest.approx([1, 1], abs=0.06)
    assert np.cov(found.points.T) == pytest.approx(np.eye(2) - 1 / 3, abs=0.06)


def with_first_run_moved(monkeypatch, by, **options):
    """A fit in which one run of sequential Monte Carlo ends `by` standard deviations astray."""
    calls = count()

    def moved(*given):
        run = particles(*given)
        return replace(run, points=run.points + by * run.points.std(0) * (next(calls) == 0))

    monkeypatch.setattr(levels, "particles", moved)
    return ab.fit(networks.simulate(0, 12, days=2, slots=4).network, **options)


@pytest.mark.parametrize(("draws", "chains"), [(100, 2), (600, 4), (100, 6)])
def test_each_chain_is_made_from_its_own_run_alone(monkeypatch, draws, chains):
    usual, moved = (
        record_of(with_first_run_moved(monkeypatch, by, draws=draws, chains=chains)).draws[
            "posterior"
        ]
        for by in (0, 0.2)
    )
    same = (usual["consumer_sd"] == moved["consumer_sd"]).all(["draw", "class"])
    assert same.values.tolist() == [False] + [True] * (chains - 1)


def test_runs_that_disagree_show_in_r_hat_and_the_findings(monkeypatch):
    def severities(fit):
        return [f["severity"] for f in fit.summary()["findings"] if f["code"] == "chains_disagree"]

    sound, doubtful = (with_first_run_moved(monkeypatch, by) for by in (0, 1))
    assert (severities(sound), severities(doubtful)) == ([], ["warning"])
    assert sound.summary()["r_hat_max"] < 1.02 < doubtful.summary()["r_hat_max"]
    assert arviz().rhat(doubtful.idata, var_names="consumer_sd")["consumer_sd"].max() > 1.05
    with pytest.warns(ab.FitWarning, match="runs disagree"):
        assert not with_first_run_moved(monkeypatch, 3).summary()["converged"]
