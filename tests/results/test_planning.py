"""Ratings, scenarios, profiles, and work that is shared or spread."""

import warnings
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import aggbayes as ab
from aggbayes.data.calendar import fitted_day_types
from aggbayes.data.side.curves import read_curves
from aggbayes.results import scenario
from aggbayes.results.fit import record_of
from tests import networks
from tests.cluster import local_cluster

pytestmark = pytest.mark.filterwarnings("error::aggbayes.FitWarning")
NEW = {"new": {"a": 50, "b": 20}}
BANDS = ["estimate", "lower", "upper"]


def in_unit(fit, unit):
    record = record_of(fit)
    return ab.Fit(replace(record, summary={**record.summary, "unit": unit}))


@pytest.fixture(scope="module")
def weather():
    days = networks.MONDAY + np.arange(21)
    degrees = np.random.default_rng(0).uniform(0, 10, 21)
    response = -0.05 * (degrees - 5)[:, None, None] * np.ones((2, 12))
    truth = networks.simulate(1, 20, 21, slots=12, response=response, weather=0.01, bills=True)
    series = pd.DataFrame({"date": days, "temperature": degrees})
    options = {"holidays": ["2025-02-12"], "seasons": {"cold": [1, 2, 3], "mild": [4]}}
    with warnings.catch_warnings(action="ignore"):
        return truth, series, ab.fit(truth.network, truth.misreport, temperature=series, **options)


@pytest.mark.parametrize(
    ("header", "unit", "factor", "rating", "warning"),
    [
        ("rating", "kW", None, 200, None),
        ("rating", None, 0.9, 180, None),
        ("rating_kva", "MW", 0.9, 0.18, "times their peak loads"),
        ("rating_kva", "kVA", None, 200, None),
        ("rating_kw", "kVA", 0.8, 250, None),
        ("rating_kva", "kW", None, 200, "understates"),
        ("kVA", None, None, 200, "understates"),
        ("rating_kw", "kW", 0.9, 200, "not used"),
    ],
)
def test_ratings_are_converted_or_doubted(field_fit, header, unit, factor, rating, warning):
    ratings = pd.DataFrame({"transformer": ["new"], header: [200]})
    with pytest.warns(ab.FitWarning, match=warning) if warning else warnings.catch_warnings():
        table = in_unit(field_fit, unit).peaks(NEW, ratings=ratings, power_factor=factor)
    assert table["rating"].to_numpy() == pytest.approx(rating)


def test_a_temperature_outside_the_range_is_doubted_at_the_callers_line(weather):
    weather[2].predict(NEW, temperature=5)
    with pytest.warns(ab.FitWarning, match="reaches 35, which is outside the range") as caught:
        weather[2].peaks(NEW, temperature=35)
    assert [w.filename for w in caught] == [__file__]


def test_cold_days_raise_a_metered_transformers_highest_load(weather):
    cold, mild = (
        weather[2].peaks(days=30, temperature=t).query("day == 'highest'") for t in (1, 9)
    )
    assert (cold["estimate"] > 1.1 * mild["estimate"]).all()


def test_bills_in_another_unit_and_doubtful_counts_are_reported(weather):
    counts = pd.DataFrame({"transformer": "new", "class": ["a", "b"], "count": 30})
    bills = 30 * 8760 * np.array([0.45, 0.9])
    weather[2].predict(counts.assign(bill=bills))
    with pytest.warns(ab.FitWarning, match="too small"):
        weather[2].predict(counts.assign(bill=bills / 12))
    with pytest.warns(ab.FitWarning, match="Divide the bills by 1000"):
        weather[2].peaks(counts.assign(bill=bills * 1000))
    with pytest.warns(ab.FitWarning, match="error code"):
        weather[2].predict(counts.assign(bill=[bills[0], -9999]))


def test_consumers_are_removed_and_moved(truth, field_fit):
    def load(a, b):
        return field_fit.predict({"T2": {"a": a, "b": b}}, add=True)[BANDS].to_numpy()

    (a, b), now = truth.reported[1], load(0, 0)[:, 0]
    assert abs(load(-a, -b)[:, 0]).max() < 0.03 * now.mean()
    assert load(-5, 0)[:, 0] + load(0, -b)[:, 0] + load(5 - a, 0)[:, 0] == pytest.approx(
        2 * now, rel=0.03
    )
    assert load(-5, 5)[:, 0] == pytest.approx(load(-5, 0)[:, 0] + load(0, 5)[:, 0] - now)
    # Nobody knows which half leaves.
    assert np.ptp(load(-a // 2, -b // 2), axis=1).mean() > np.ptp(load(0, 0), axis=1).mean() * 0.7
    with pytest.raises(ab.InputError, match=f"remove {a + 1} consumers of class 'a' from 'T2'"):
        load(-a - 1, 0)


def test_a_class_from_the_users_curve_adds_its_load(field_fit):
    warnings.filterwarnings("ignore", ".*the same all year")
    curves, counts = {"ev": [2] * 6 + [0] * 18}, {"new": NEW["new"] | {"ev": 100}}
    for day in ("mean", "single"):
        more = (
            field_fit.predict(counts, day=day, curves=curves)[BANDS]
            - field_fit.predict(NEW, day=day)[BANDS]
        )
        assert pytest.approx(np.tile(curves["ev"], (3, 3)) * 100, abs=1e-9) == more.to_numpy().T
    row = field_fit.peaks({"T1": {"ev": 500}}, add=True, curves=curves, days=30).iloc[-1]
    assert row["peak_hour"] < 6 and 1000 < row["lower"] < row["upper"] < 1100
    with pytest.raises(ab.InputError, match="its own curve for 'A'"):
        field_fit.predict(NEW, curves={"A": [1]})


def test_curves_are_read_in_any_form_and_keep_their_energy(tmp_path):
    (tmp_path / "ev.csv").write_text("time,ev\n03:00,4\n18:00,8\n")
    long = pd.DataFrame({"class": "ev", "hour": [18, 3], "load": [8, 4]})
    forms = tmp_path / "ev.csv", long, {"ev": {3: 4, 18: 8}}, {"ev": [8, 4, 4, 4, 4, 4, 8, 8]}
    for form in (*forms, long.assign(day_type="all"), {"hour": [3, 18], "ev": [4, 8]}):
        assert read_curves(form, ["all"], np.arange(4) * 6.0)["ev"].mean.tolist() == [[6, 4, 4, 8]]
    for form, message in (
        ({"ev": [1, np.nan]}, "no gaps"),
        ({"ev": "high"}, "no gaps"),
        (long.assign(hour=[1, 24]), "under 24"),
        (long.assign(day_type="weekday"), "lacks 'sunday'"),
    ):
        with pytest.raises(ab.InputError, match=message):
            read_curves(form, ["weekday", "sunday"], np.arange(4) * 6.0)


def test_a_profile_is_each_dates_single_day(weather):
    fit = weather[2]
    dates = {"start": "2025-02-11", "end": "2025-02-15", "holidays": ["2025-02-14"]}
    table = fit.profile(NEW, temperature=4, **dates)
    assert list(table) == ["transformer", "timestamp", *BANDS]
    assert (
        table["timestamp"].tolist() == pd.date_range("2025-02-11", periods=60, freq="2h").tolist()
    )
    days = fit.predict(NEW, day="single", temperature=4)[BANDS].to_numpy().reshape(3, 12, 3)
    slow = days[[0, 2, 0, 2, 1]].reshape(-1, 3)
    assert table["estimate"].to_numpy() == pytest.approx(slow[:, 0], rel=0.005)
    assert (table[BANDS] / slow).mean().to_numpy() == pytest.approx(1, abs=0.02)


def test_a_fitted_date_keeps_its_weather_and_a_gap_takes_the_usual(weather):
    _, series, fit = weather
    assert fit.profile(NEW)[BANDS].to_numpy() == pytest.approx(
        fit.profile(NEW, temperature=series)[BANDS].to_numpy(), rel=1e-4
    )
    dates = {"start": "2025-02-26", "end": "2025-02-27"}
    one_day = pd.DataFrame({"date": ["2025-02-26"], "temperature": [1.0]})
    with pytest.warns(ab.FitWarning, match="On 1 of the 2 days"):
        table = fit.profile(NEW, temperature=one_day, **dates)
    slow = [fit.profile(NEW, temperature=1, **dates)[:12], fit.profile(NEW, **dates)[12:]]
    pd.testing.assert_frame_equal(table, pd.concat(slow))


def test_a_temperature_series_sharpens_a_profile_that_still_covers():
    degrees = np.random.default_rng(0).uniform(0, 10, 28)
    degrees[:2] = 0, 10
    response = -0.05 * (degrees - 5)[:, None, None] * np.ones((2, 12))
    truth = networks.simulate(1, 20, 28, slots=12, response=response, weather=0.01)
    series = pd.DataFrame({"date": truth.days, "temperature": degrees})
    past = replace(truth, loads=truth.loads[:, :21])
    with warnings.catch_warnings(action="ignore"):
        fit = ab.fit(past.network, truth.misreport, temperature=series)
        week, actual = {"start": "2025-02-24", "end": "2025-03-02"}, truth.loads[:, 21:].ravel()
        plain, known = fit.profile(**week), fit.profile(temperature=series, **week)
    assert 0.85 < networks.coverage(known, actual) < 0.97
    errors = [abs(table["estimate"] - actual).mean() for table in (plain, known)]
    assert errors[1] < 0.6 * errors[0]


def test_dates_that_the_fit_cannot_speak_for(weather):
    with pytest.warns(ab.FitWarning, match="no loads in 'March'"):
        weather[2].profile(NEW, start="2025-03-01", end="2025-03-01")
    for day, message in {
        "2025-04-01": "season 'mild'",
        "2025-07-01": "no season",
        "2025-01-01": "in that order",
        "soon": "not a date",
    }.items():
        with pytest.raises(ab.InputError, match=message):
            weather[2].profile(NEW, start="2025-02-10", end=day)
    week, none = networks.MONDAY + np.arange(4, 7), np.array([], "M8[D]")
    kinds, swaps = fitted_day_types(week, ["weekday", "sunday"], none, None)
    assert (kinds.tolist(), swaps) == ([0, 1, 1], {"saturday": "sunday"})
    with pytest.raises(ab.InputError, match="without their months"):
        fitted_day_types(week, ["cold weekday"], none, None)


def test_a_fit_of_the_first_format_works_and_says_what_it_lacks():
    fit = ab.load(Path(__file__).parent / "saved/v1_field.nc")
    with pytest.warns(ab.FitWarning, match="without its holidays"):
        assert fit.profile()[BANDS].notna().all(axis=None)
    with pytest.warns(ab.FitWarning, match="without its transformers' own days"):
        assert fit.peaks(days=30)[BANDS].notna().all(axis=None)


def test_processes_and_dask_give_the_same_tables(weather, monkeypatch):
    monkeypatch.setattr(scenario, "_BATCH", 3)
    fit, changes = weather[2], {f"T{k}": {"a": -1, "b": k % 2} for k in range(12, 5, -1)}
    asked = {"add": True, "days": 30, "ratings": 120, "temperature": 2}
    assert fit.peaks(changes, **asked, cores=2).equals(fit.peaks(changes, **asked))
    with local_cluster(1) as client:
        assert fit.peaks(changes, **asked, scheduler=client).equals(fit.peaks(changes, **asked))
        assert fit.profile(NEW, scheduler=client).equals(fit.profile(NEW))


def test_equal_reports_share_their_work_but_keep_their_ratings(field_fit):
    counts = {"x": {"a": 9, "b": 2}, "y": {"a": 5, "b": 1}, "z": {"a": 9, "b": 2}}
    ratings = {"x": 15, "y": 15, "z": 20}
    alone = [field_fit.peaks({k: row}, days=9, ratings=ratings) for k, row in counts.items()]
    assert field_fit.peaks(counts, days=9, ratings=ratings).equals(
        pd.concat(alone, ignore_index=True)
    )
