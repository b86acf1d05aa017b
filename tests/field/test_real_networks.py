"""The field model where places differ, sizes are wild, and not all load is a consumer's."""

import warnings
from dataclasses import replace

import numpy as np
import pytest

import aggbayes as ab
from aggbayes.field.counts import law as counts
from benchmarks.count_tables import distances
from tests import networks
from tests.field.test_fits import codes, error, fitted, width


@pytest.mark.parametrize("seed", range(20))
def test_any_network_gives_sensible_curves_or_names_the_cause(seed):
    rng = np.random.default_rng(seed)
    truth = networks.places(
        seed,
        rng.choice([3, 8, 20, 60]),
        np.sort(10 ** rng.uniform(0, 8, 2)),
        spread=rng.choice([0, 0.05, 0.3, 0.7]),
        wrong=rng.choice([0, 0.1]),
        base=rng.choice([0, 0.05]),
        n_classes=rng.integers(1, 5),
        slots=6,
    )
    unit = 10 ** rng.uniform(-6, 6)
    truth = replace(truth, loads=unit * truth.loads, population=unit * truth.population)
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("error", RuntimeWarning)
            fit = ab.fit(
                truth.network,
                rng.choice([None, "unknown"]) if seed % 2 else truth.misreport,
                draws=50,
            )
    except ab.InputError as refusal:
        assert "cannot be separated" in str(refusal) or "cannot separate" in str(refusal)
        return
    curves, per_consumer = fit.curves(), truth.loads.max((1, 2)) / truth.reported.sum(1)
    assert (curves["lower"] >= 0).all()
    assert (curves["upper"] < 30 * per_consumer.max()).all()
    assert fit.summary()["transformers_used"] > len(truth.loads) / 2
    totals = fit.counts().groupby("transformer", sort=False)["estimate"].sum()
    assert totals.tolist() == truth.reported.sum(1).tolist()
    assert np.isfinite(fit.predict(truth.frame(truth.reported[:3]))["upper"]).all()


@pytest.mark.parametrize("spread", [0.03, 0.6])
def test_variation_between_places_is_learnt_and_reaches_predictions(spread):
    rows = []
    for seed in range(3):
        truth = networks.places(seed, 300, (1000, 1e8), spread=spread, wrong=0.05, slots=6)
        fit = fitted(
            replace(truth, loads=truth.loads[:150], reported=truth.reported[:150]), draws=100
        )
        predicted, summary = fit.predict(truth.frame(truth.reported[150:])), fit.summary()
        held = networks.coverage(predicted, truth.loads[150:].mean(1).ravel())
        rows.append([summary["place_spread"], held, summary["band_check"]["coverage"]])
    found, held, checked = np.mean(rows, 0)
    assert found == pytest.approx(spread, rel=0.3)
    assert 0.83 < held < 0.96
    assert checked == pytest.approx(held, abs=0.07)


def test_bands_that_do_not_hold_are_reported(monkeypatch):
    truth = networks.places(0, 100, (1000, 10_000), spread=0.3)
    assert "bands_too_narrow" not in codes(fitted(truth))
    monkeypatch.setattr("aggbayes.field.simulator.level_draws", lambda mean, *_: mean)
    assert "bands_too_narrow" in codes(fitted(truth))


def test_a_base_load_is_found_and_appears_in_every_table():
    truth = networks.places(0, 150, (30, 150), base=0.15, slots=24)
    lights = truth.loads[0, 0] - networks.places(0, 150, (30, 150), slots=24).loads[0, 0]
    fit, without = fitted(truth), fitted(truth, base_load=False)
    base = fit.base_load()
    assert base["estimate"].to_numpy() == pytest.approx(lights, abs=0.2 * lights.max())
    assert error(fit, truth) < 0.6 * error(without, truth)
    split = fit.split(transformers="T1").query("`class` == '(base load)'")
    assert split["estimate"].mean() == pytest.approx(base["estimate"].mean(), rel=0.3)
    small, large = (fit.predict({"a": n}, counts_are="true")["estimate"] for n in (50, 100))
    assert (2 * small - large).mean() == pytest.approx(base["estimate"].mean(), rel=0.1)
    assert (without.base_load()["estimate"] == 0).all()


def test_a_base_load_that_is_not_there_costs_little(truth, field_fit):
    assert field_fit.base_load()["estimate"].mean() < 0.015 * truth.loads.mean()
    assert width(field_fit) < 1.2 * width(fitted(truth, base_load=False))


def test_unknown_rates_reach_the_bands_and_the_counts():
    truth = networks.simulate(0, 100, days=2, slots=12, wrong=0.1, size_cv=0.3)
    unknown, ignored = ab.fit(truth.network, "unknown"), ab.fit(truth.network)
    assert networks.coverage(unknown.curves(), truth.curves) > 0.85
    assert networks.coverage(ignored.curves(), truth.curves) < 0.7
    assert networks.coverage(unknown.counts(), truth.true_counts.ravel()) > 0.8
    assert any("'unknown'" in finding["message"] for finding in ignored.summary()["findings"])
    with pytest.raises(ab.InputError, match="paper model needs"):
        ab.fit(truth.network, "unknown", model="paper")


def test_approximate_counts_agree_with_exact_tables(truth, field_fit, monkeypatch):
    assert distances(3, 60)[0].max() < 0.08
    monkeypatch.setattr(counts, "MAX_TABLES", 0)
    fit = fitted(truth)
    assert "count_tables_sampled" in codes(fit) - codes(field_fit)
    for column in ("estimate", "lower", "upper"):
        assert abs(fit.counts()[column] - field_fit.counts()[column]).mean() < 0.4


def test_many_classes_on_few_transformers_get_enough_effective_draws():
    report = fitted(networks.simulate(0, 14, slots=6, mix=[1.0] * 8)).summary()["approximation"]
    assert report["importance_draws"] < 300
    assert report["effective_draws"] > 500
