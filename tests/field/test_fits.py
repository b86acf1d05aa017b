"""The field model on networks whose truth is known."""

from dataclasses import replace
from unittest import mock

import numpy as np
import pandas as pd
import pytest

import aggbayes as ab
from aggbayes.common import parallel
from aggbayes.data.network import Block
from aggbayes.field.levels import fit as levels
from tests import networks


def fitted(truth, **options):
    return ab.fit(truth.network, truth.misreport, **options)


def codes(fit):
    return {finding["code"] for finding in fit.summary()["findings"]}


def flagged(fit):
    return [f["transformer"] for f in fit.summary()["findings"] if f["code"] == "unexplained_load"]


def width(fit, **where):
    table = fit.curves()
    for column, value in where.items():
        table = table[table[column.strip("_")] == value]
    return (table["upper"] - table["lower"]).mean()


def error(fit, truth):
    return (
        np.sqrt(((fit.curves()["estimate"] - truth.curves) ** 2).mean()) / abs(truth.curves).mean()
    )


def test_bands_cover_and_counts_beat_the_reports():
    scores = []
    for seed in range(16):
        truth = networks.simulate(seed, 20, slots=12)
        fit = fitted(truth, draws=100)
        counts, true = fit.counts(), truth.true_counts.ravel()
        misses = [abs(counts[column] - true).mean() for column in ("estimate", "reported")]
        scores.append(
            [
                networks.coverage(fit.curves(), truth.curves),
                networks.coverage(counts, true),
                *misses,
            ]
        )
    curves, counts, estimated, reported = np.mean(scores, 0)
    assert 0.8 < curves < 0.98
    assert counts > 0.85
    assert estimated < 0.8 * reported


def test_bands_cover_data_from_the_papers_model():
    cases = [ab.simulate(1 + seed % 4, seed=seed) for seed in range(8)]
    held = [networks.coverage(fitted(c, draws=100).curves(), c.class_curves.ravel()) for c in cases]
    assert np.mean(held) > 0.85


def test_a_seed_fixes_the_result_and_the_unit_only_scales_it(truth, field_fit):
    assert fitted(truth).curves().equals(field_fit.curves())
    assert not fitted(truth, seed=1).curves().equals(field_fit.curves())
    watts = fitted(replace(truth, loads=1000 * truth.loads))
    assert watts.curves()["upper"].to_numpy() == pytest.approx(
        1000 * field_fit.curves()["upper"], rel=0.02
    )


def test_pieces_give_the_same_fit_as_one_block(truth, field_fit):
    data = truth.network
    block = data.loads.whole()
    pieces = tuple(
        Block(block.transformer[k::3], block.day[k::3], block.values[k::3]) for k in range(3)
    )
    fit = ab.fit(replace(data, loads=replace(data.loads, pieces=pieces)), truth.misreport)
    assert fit.curves()["estimate"].to_numpy() == pytest.approx(
        field_fit.curves()["estimate"], rel=0.01
    )


@pytest.mark.parametrize("fault", ["tripled", "in watts", "dead", "reversed", "clock"])
def test_a_transformer_that_cannot_be_explained_is_named_and_does_not_drag(truth, field_fit, fault):
    loads = truth.loads.copy()
    loads[3] = {
        "tripled": 3 * loads[3],
        "in watts": 1000 * loads[3],
        "dead": 0 * loads[3],
        "reversed": -loads[3],
        "clock": np.roll(loads[3], 12, axis=1),
    }[fault]
    fit = fitted(replace(truth, loads=loads))
    assert flagged(field_fit) == []
    assert flagged(fit) == ["T4"]
    assert abs(fit.curves()["estimate"] / field_fit.curves()["estimate"] - 1).mean() < 0.04


def test_a_network_that_the_counts_cannot_explain_is_not_trusted(truth):
    with pytest.warns(ab.FitWarning, match="allow_negative"):
        fitted(replace(truth, loads=-truth.loads), find_changes=False)
    with pytest.raises(ab.InputError, match="Every load is zero"):
        fitted(replace(truth, loads=0 * truth.loads))


def test_a_transformer_without_consumers_is_named(truth):
    reported = truth.reported * (np.arange(24) > 0)[:, None]
    fit = fitted(replace(truth, reported=reported))
    assert flagged(fit) == ["T1"]
    assert error(fit, truth) < 0.15


def test_staggered_days_are_compared_fairly():
    truth = networks.simulate(0, 40, days=5, weather=0.4, size_cv=0.2, wrong=0)
    full = fitted(truth)
    # Transformers rich in one class are read early in the week, and the others late.
    early = truth.true_counts[:, 0] > 2 * truth.true_counts[:, 1]
    truth.loads[early, 3:] = truth.loads[~early, :2] = np.nan
    truth.loads[::4] = networks.simulate(0, 40, days=5, weather=0.4, size_cv=0.2, wrong=0).loads[
        ::4
    ]
    assert error(fitted(truth), truth) < error(full, truth) + 0.025


def test_bands_widen_where_evidence_is_thin(truth, field_fit):
    loads = truth.loads.copy()
    loads[1:, 5::7] = np.nan
    fit = fitted(replace(truth, loads=loads))
    assert width(fit, day_type="saturday") > 2 * width(field_fit, day_type="saturday")
    assert "few_readings" in codes(fit)
    rare = fitted(networks.simulate(0, 24, mix=(3, 0.06), wrong=0.01))
    assert width(rare, class_="b") > 3 * width(field_fit, class_="b")


def test_a_single_day_one_class_and_as_few_transformers_as_classes():
    single = networks.simulate(0, days=1)
    assert "single_day" in codes(fit := fitted(single))
    assert error(fit, single) < 0.15
    alone = networks.simulate(0, mix=(1.0,))
    assert error(fitted(alone), alone) < 0.08
    pair = networks.simulate(1, 2, mix=(0.5, 0.5), wrong=0)
    assert "few_transformers" in codes(fit := fitted(pair))
    assert networks.coverage(fit.curves(), pair.curves) > 0.8


def test_a_tariff_step_is_followed_unless_a_basis_is_imposed():
    curves = networks.class_curves(2, 48)
    curves[1] = np.where(np.arange(48) < 14, 3.0, 0.4)
    truth = networks.simulate(0, 30, curves=curves)

    def step(**options):
        return -np.diff(fitted(truth, **options).curves()["estimate"][48:])[13]

    assert step() == pytest.approx(2.6, rel=0.15)
    assert step(basis=9) < 0.5
    assert fitted(truth, knots={"A": [6, 12, 18]}).summary()["basis"] == {"a": 7, "b": 48}


def test_solar_goes_below_zero_only_when_allowed():
    curves = networks.class_curves(2, 24)
    curves[1] = curves[0] - 1.5 * networks.bump(np.arange(24), 12, 2.5)
    truth = networks.simulate(0, 30, curves=curves, wrong=0.02)
    held, free = fitted(truth), fitted(truth, allow_negative="b")
    assert held.curves()["lower"].min() == 0
    assert "curve_held_at_zero" in codes(held) - codes(free)
    assert free.curves()["estimate"].min() == pytest.approx(truth.curves.min(), rel=0.2)


def test_coarse_and_fine_meters_mix():
    truth = networks.simulate(0, 24, slots=48, size_cv=0.3)
    stamps = (truth.days[:, None] + np.arange(48) * np.timedelta64(30, "m")).ravel()
    parts = [pd.Series(load.ravel(), stamps) for load in truth.loads]
    parts[::2] = [part.resample("2h").mean() for part in parts[::2]]
    loads = pd.concat(parts, keys=truth.network.transformers, names=["transformer", "timestamp"])
    data = ab.read(loads.rename("load").reset_index(), truth.frame(truth.reported))
    assert error(ab.fit(data, truth.misreport), truth) < error(fitted(truth), truth) + 0.02


def test_minute_readings_come_back_on_their_own_grid():
    truth = networks.simulate(0, 10, days=2, slots=720)
    fit = fitted(truth, draws=25)
    assert "slots_averaged" in codes(fit)
    assert error(fit, truth) < 0.2
    assert len(fit.predict({"a": 5, "b": 5})) == 720


def test_day_types_follow_holidays_and_seasons():
    truth = networks.simulate(0, 12, days=35, slots=6)
    truth.loads[:, [2, 6, 13, 20, 27, 34]] *= 2
    plain, holiday = fitted(truth), fitted(truth, holidays=["2025-02-05"])
    weekday = [
        fit.curves().query("day_type == 'weekday'")["estimate"].mean() for fit in (plain, holiday)
    ]
    assert weekday[0] / weekday[1] == pytest.approx(26 / 25, abs=0.015)
    seasons = {"winter": [2], "spring": [3]}
    assert fitted(truth, day_types="pooled").summary()["day_types"] == ["all"]
    assert fitted(truth, seasons=seasons).summary()["day_types"][::3] == [
        "winter weekday",
        "spring weekday",
    ]
    with pytest.raises(ab.InputError, match=r"no season: '3'"):
        fitted(truth, seasons={"winter": [2]})


def test_responses_to_temperature_and_a_covariate_are_recovered():
    rng = np.random.default_rng(0)
    temperature, wind = rng.normal(8, 4, 42), rng.normal(5, 2, 42)
    slopes = np.array([[-0.02, -0.06], [0.03, 0.0]])
    response = (np.c_[temperature - 8, wind - 5] @ slopes)[..., None]
    truth = networks.simulate(0, 30, days=42, slots=12, response=response, weather=0.02)
    known = pd.DataFrame({"date": truth.days, "temperature": temperature, "wind": wind})
    fit = fitted(
        truth, temperature=known[["date", "temperature"]], covariates=known[["date", "wind"]]
    )
    table = fit.responses()
    assert table["estimate"].to_numpy().reshape(2, 2, -1).mean(2) == pytest.approx(
        slopes, abs=0.008
    )
    assert networks.coverage(table, slopes.repeat(12)) > 0.7
    cold, mild = (
        fit.predict({"b": 100}, counts_are="true", temperature=t)["estimate"].mean()
        for t in (0, 10)
    )
    assert cold - mild == pytest.approx(60, rel=0.15)
    with pytest.raises(ab.InputError, match="does not vary"):
        fitted(truth, temperature=known[["date"]].assign(temperature=5.0))


def test_a_small_audit_widens_bands_and_counts_and_a_huge_one_does_not():
    truth = networks.simulate(0, 60, slots=12, wrong=0.2)
    small, huge = (ab.fit(truth.network, audit=(n * truth.misreport).round()) for n in (30, 10**6))
    assert width(huge) == pytest.approx(width(fitted(truth)), rel=0.1)
    assert width(small) > 1.4 * width(huge)
    spans = [(fit.counts()["upper"] - fit.counts()["lower"]).mean() for fit in (small, huge)]
    assert spans[0] > 1.3 * spans[1]


def test_verified_counts_stay_as_reported(truth):
    fit = fitted(truth, verified=["t2"])
    counts = fit.counts().set_index("transformer")
    assert (counts.loc["T2", "estimate"] == counts.loc["T2", "reported"]).all()
    assert (counts.loc["T2", "p_differs"] == 0).all()
    assert (counts.loc["T3", "p_differs"] > 0.3).all()
    assert fit.inspection().iloc[-1][["transformer", "expected_misreported"]].tolist() == ["T2", 0]


def test_eight_classes_of_large_transformers():
    truth = networks.simulate(0, 40, days=2, slots=12, mix=[1.0] * 8, consumers=(290, 310))
    fit = fitted(truth, draws=50)
    counts = fit.counts()
    assert "count_tables_sampled" in codes(fit)
    assert (
        counts["estimate"].to_numpy().reshape(40, 8).sum(1).tolist()
        == truth.reported.sum(1).tolist()
    )
    assert networks.coverage(counts, truth.true_counts.ravel()) > 0.85
    assert error(fit, truth) < 0.15


def test_a_search_that_stops_short_says_so(truth, monkeypatch):
    search = levels.particles
    monkeypatch.setattr(levels, "particles", lambda *given: replace(search(*given), effective=0))
    with pytest.warns(ab.FitWarning, match="did not converge"):
        assert fitted(truth).summary()["converged"] is False


def test_priors_can_be_set_and_are_checked(truth, field_fit):
    def contrast(fit):
        return np.ptp(list(fit.summary()["class_levels"].values()))

    assert contrast(fitted(truth, priors={"level_sd": 0.02})) < 0.5 * contrast(field_fit)
    for priors in ({"level": 1}, {"level_sd": -1}, "flat"):
        with pytest.raises(ab.InputError, match="prior"):
            fitted(truth, priors=priors)


@pytest.mark.parametrize(("module", "exact"), [("counts.law", True), ("counts.posterior", False)])
def test_counts_are_the_same_on_local_processes(truth, monkeypatch, module, exact):
    monkeypatch.setattr(f"aggbayes.field.{module}._BATCH", 10)
    monkeypatch.setattr("aggbayes.fitting.problem._WORTH_PROCESSES", 10)
    pools = mock.Mock(wraps=parallel._on_cores)
    monkeypatch.setattr(parallel, "_on_cores", pools)
    rates = truth.misreport if exact else "unknown"
    here, there = (ab.fit(truth.network, rates, cores=n).count_probabilities() for n in (None, 2))
    assert pools.call_args_list[0].args[0].func.__module__ == f"aggbayes.field.{module}"
    pd.testing.assert_frame_equal(here, there)
