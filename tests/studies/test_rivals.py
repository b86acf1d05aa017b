import itertools
from dataclasses import replace

import numpy as np
import pytest
from scipy import optimize, special, stats

import aggbayes as ab
from aggbayes.studies.backtest.rivals import calibrated, expected_counts, mean_days, regression

RATES = np.array([[0.95, 0.05], [0.3, 0.7]])


def test_expected_counts_match_enumeration_under_the_likeliest_mix():
    rng, size = np.random.default_rng(0), 12
    true = rng.multinomial(size, rng.dirichlet([2, 1], 400))
    reported = rng.multinomial(true, RATES).sum(1)
    counts = np.arange(size + 1)
    chance = np.zeros((size + 1, size + 1))  # of the first class's report, given its true count
    for m, right, strays in itertools.product(counts, repeat=3):
        if right <= m and strays <= size - m:
            ways = special.comb(m, right) * special.comb(size - m, strays)
            own = 0.95**right * 0.05 ** (m - right)
            chance[right + strays, m] += ways * own * 0.3**strays * 0.7 ** (size - m - strays)

    def joint(logs):
        return chance[reported[:, 0]] * stats.betabinom.pmf(counts, size, *np.exp(logs))

    best = joint(optimize.minimize(lambda logs: -np.log(joint(logs).sum(1)).sum(), [0, 0]).x)
    exact = best @ counts / best.sum(1)
    assert np.abs(expected_counts(reported, RATES, rng)[:, 0] - exact).mean() < 0.1


def network(conditions=None):
    curves = ab.simulate(3).curves()
    options = {"transformers": 300, "days": 4, "persistent": True}
    return ab.simulate(curves=curves, misreport=RATES, conditions=conditions, **options)


def error(answer, truth):
    return np.abs(answer.curves - truth.class_curves).mean()


def test_calibration_removes_the_bias_of_misreporting():
    truth = network()
    assert error(calibrated(truth, 0.9, 0), truth) < 0.3 * error(regression(truth, 0.9), truth)


def test_the_rival_has_an_intercept_for_unmetered_load():
    truth = network(["unmetered=0.5"])
    unaware = calibrated(replace(truth, unmetered=None), 0.9, 0)
    assert error(calibrated(truth, 0.9, 0), truth) < 0.4 * error(unaware, truth)


def test_the_rival_cannot_use_rates_that_are_unknown():
    truth = network(["unknown-rates"])
    assert np.allclose(calibrated(truth, 0.9, 0).curves, regression(truth, 0.9).curves)


def test_mean_days_skip_faults_and_allow_for_the_days_metered():
    ideal = network()
    means = ideal.loads.mean(1)
    assert np.allclose(mean_days(ideal)[1][0], means)
    assert mean_days(network(["dirty"]))[1][0].mean() == pytest.approx(means.mean(), rel=0.01)
    campaign = network(["campaign"])
    weather = np.array([0.5, 0.8, 1.2, 1.5])[:, None]
    found = mean_days(replace(campaign, loads=campaign.loads * weather))[1][0]
    assert np.allclose(found.mean(1), means.mean(1), rtol=0.2)
