"""What a planner takes for granted about peaks, and the answers over dates and weather."""

import warnings
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import aggbayes as ab
from tests import networks, years
from tests.years import highest

pytestmark = pytest.mark.filterwarnings("ignore::aggbayes.FitWarning")
RISKS = ["estimate", "lower", "upper", "p_exceeds", "hours_over", "one_in_ten"]
WINTER = {"start": "2026-01-05", "end": "2026-02-15"}
NIGHT = {"charger": {0: 1.5, 6: 0, 22: 1.5}}


def never_below(table, other):
    return bool((table[RISKS] >= other.loc[table.index, RISKS] * (1 - 1e-6)).all(axis=None))


def test_the_highest_load_is_covered_for_new_days_and_new_transformers():
    truth = networks.simulate(2, 160, days=56, slots=12, weather=0.02)
    known = replace(truth, loads=truth.loads[:80, :28], reported=truth.reported[:80])
    fit, actual = ab.fit(known.network, truth.misreport), truth.loads[:, 28:].max((1, 2))
    metered, new = (
        highest(fit, days=28),
        highest(fit, truth.frame(truth.reported[80:]), days=28, meters=False),
    )
    assert 0.83 < networks.coverage(metered, actual[:80]) < 0.99
    assert 0.83 < networks.coverage(new, actual[80:]) < 0.99
    assert np.median(metered["estimate"] / actual[:80]) == pytest.approx(1, abs=0.02)
    assert np.median(new["estimate"] / actual[80:]) == pytest.approx(1, abs=0.04)


@pytest.mark.parametrize("period", [WINTER, {"days": 40}], ids=["dates", "days"])
def test_added_load_never_lowers_a_peak_or_a_risk(year_fit, period):
    rng, before = np.random.default_rng(0), highest(year_fit, **period)
    options = {"ratings": before["estimate"], "counts_are": "true", **period}
    before = highest(year_fit, ratings=before["estimate"], **period)
    sessions = 7.0 * (rng.random((30, years.SLOTS)) < 0.1)
    for kind, curves in (
        ("charger", NIGHT),
        ("charger", {"charger": sessions}),
        ("commercial", None),
    ):
        counts = {name: {kind: int(rng.integers(1, 20))} for name in before.index}
        after = highest(year_fit, counts, add=True, curves=curves, **options)
        assert never_below(after, before)
        assert after["estimate"].sum() > before["estimate"].sum()
        if curves:
            more = {name: {kind: row[kind] + 1} for name, row in counts.items()}
            assert never_below(highest(year_fit, more, add=True, curves=curves, **options), after)


def test_consumers_who_leave_take_their_share_of_the_peak_with_them(year, year_fit):
    counts = pd.DataFrame(year.network.reported_counts, columns=year.network.classes)
    before = highest(year_fit, **WINTER)
    leaving = -(3 * counts // 4).set_index(before.index)
    after = highest(year_fit, leaving.reset_index(), add=True, **WINTER)
    left = 1 + leaving.sum(axis=1).to_numpy() / counts.sum(axis=1).to_numpy()
    # Fewer consumers have less diversity, so their peak is a little more than their share.
    assert 1 < np.median(after["estimate"] / before["estimate"] / left) < 1.25
    assert (after["upper"] < before["lower"]).all()


def test_a_place_that_draws_more_also_swings_more(year_fit):
    counts = {"new": {"residential": 12}}
    mean = year_fit.peaks(counts).query("day == 'mean'").iloc[0]
    frost = year_fit.peaks(counts, temperature=-3).query("day == 'mean'").iloc[0]
    assert frost["estimate"] > 1.4 * mean["estimate"]
    assert frost["upper"] / frost["lower"] > 0.95 * mean["upper"] / mean["lower"]


def test_transformers_whose_days_were_not_saved_get_similar_peaks(year, year_fit, monkeypatch):
    monkeypatch.setattr("aggbayes.field.year.remainders.KEPT", (8, 0))
    own, borrowed = highest(year_fit, **WINTER), highest(years.fit(year), **WINTER)
    gap = (borrowed["estimate"] / own["estimate"] - 1).abs()
    assert 0.003 < gap.mean() < 0.03


def test_a_change_of_nothing_changes_nothing(year_fit):
    table = highest(year_fit, {"T3": {"idle": 1}}, add=True, curves={"idle": 0}, **WINTER)
    pd.testing.assert_frame_equal(table, highest(year_fit, **WINTER).loc[["T3"]])


@pytest.mark.parametrize("counts", [None, {"new": {"residential": 40, "commercial": 5}}])
def test_more_days_never_lower_a_peak_or_a_risk(year_fit, counts):
    ratings = highest(year_fit, counts, days=20)["estimate"]
    for start in {}, {"start": "2026-01-05"}:
        tables = [
            highest(year_fit, counts, days=days, ratings=ratings, **start)
            for days in (1, 2, 9, 10, 70, 400)
        ]
        assert all(map(never_below, tables[1:], tables))
        assert (tables[-1]["estimate"] > 1.05 * tables[0]["estimate"]).all()


def test_the_highest_load_is_at_least_any_single_days(year_fit):
    table, daily = (year_fit.peaks(days=n).set_index("transformer") for n in (2, None))
    assert table.query("day != 'highest'").loc[:, daily.columns].equals(daily)
    bands = ["estimate", "lower", "upper"]
    days = table.query("day == 'single'").groupby("transformer", sort=False)[bands].max()
    assert (table.query("day == 'highest'")[bands] >= days).all(axis=None)
    winter = highest(year_fit, **WINTER)
    for date in "2026-01-05", "2026-01-21", "2026-02-15":
        assert (winter[bands] >= highest(year_fit, start=date, end=date)[bands]).all(axis=None)
    readings = year_fit.profile(**WINTER).groupby("transformer", sort=False)[bands].max()
    assert (winter[bands] >= readings).all(axis=None)


def test_a_change_of_unit_changes_no_probability(year, year_fit):
    in_mw = years.fit(year, years.coarse(year.loads) / 1000, unit="MW")
    for counts in None, {"new": {"residential": 40, "commercial": 5}}:
        ratings = highest(year_fit, counts, **WINTER)["estimate"] * 1.03
        kw = highest(year_fit, counts, ratings=ratings, **WINTER)
        mw = highest(in_mw, counts, ratings=ratings / 1000, **WINTER)
        assert kw["p_exceeds"].between(0.1, 0.5).all()
        assert mw["p_exceeds"].to_numpy() == pytest.approx(kw["p_exceeds"].to_numpy(), abs=0.005)
        assert 1000 * mw["upper"].to_numpy() == pytest.approx(kw["upper"].to_numpy(), rel=0.002)


def test_the_risk_and_the_hours_over_agree_with_the_bands(year_fit):
    plain = highest(year_fit, **WINTER)
    for column, risk in ("upper", 0.05), ("one_in_ten", 0.1), ("estimate", 0.5):
        table = highest(year_fit, ratings=plain[column], **WINTER)
        assert table["p_exceeds"].to_numpy() == pytest.approx(risk, abs=0.002)
        assert (table["hours_over"] >= 4 * table["p_exceeds"]).all()
    # With a rating at a reading's upper limit, one reading in twenty is over it, so at least that.
    day = {"start": "2026-01-07", "end": "2026-01-07"}
    upper = year_fit.profile(**day).groupby("transformer")["upper"].max()
    assert 0.04 * 4 < highest(year_fit, ratings=upper, **day)["hours_over"].mean() < 0.05 * 24
    assert highest(year_fit, ratings=plain["lower"] / 100, **day)["hours_over"].eq(24).all()


def test_next_years_peaks_are_covered_in_known_and_unknown_weather(year, year_fit):
    history, covered = year.weather(), {"known": [], "history": []}
    over_history = highest(year_fit, weather=history)
    assert over_history.equals(highest(year_fit, weather=history, **years.dates(year.following())))
    for seed in range(4):
        later = year.following(seed=seed)
        actual = years.coarse(later.loads).max((1, 2))
        known = highest(year_fit, temperature=years.temperature(later), **years.dates(later))
        covered["known"].append(networks.coverage(known, actual))
        covered["history"].append(networks.coverage(over_history, actual))
        assert np.median(known["estimate"] / actual) == pytest.approx(1, abs=0.06)
    assert min(np.mean(shares) for shares in covered.values()) > 0.83


def test_one_harsh_year_in_five_sets_the_one_in_ten_year_peak(year, year_fit):
    times = pd.date_range("2011", "2016", freq="4h", inclusive="left")
    mild = pd.DataFrame({"timestamp": times, "temperature": 10.0})
    mixed = mild.assign(temperature=np.where(times.year == 2013, -4.0, 10.0))
    with pytest.warns(ab.FitWarning, match="only 5 of the 10 or more years"):
        table = highest(year_fit, weather=mixed, **WINTER)
    usual, harsh = (highest(year_fit, temperature=t, **WINTER)["estimate"] for t in (10, -4))
    assert (harsh / usual).median() > 1.25
    assert (table["one_in_ten"] / harsh).median() == pytest.approx(1, abs=0.02)
    assert (table["estimate"] / usual).median() == pytest.approx(1, abs=0.05)


def test_weather_beyond_the_data_gets_a_warning(year, year_fit):
    frost = years.temperature(year.following()).assign(temperature=-35.0)
    with pytest.warns(ab.FitWarning, match="reaches -35, which is outside the range fitted"):
        year_fit.peaks(temperature=frost, **WINTER)
    with warnings.catch_warnings(action="error"):
        year_fit.peaks(temperature=years.temperature(year), **years.dates(year))


def test_likely_slips_get_a_warning(year_fit):
    with pytest.warns(ab.FitWarning, match="up to 36 years from the loads fitted"):
        year_fit.peaks(start="2062-01-01", days=3)
    with pytest.warns(ab.FitWarning, match="'T1' 4 consumers in place of .* use the add option"):
        year_fit.peaks({"T1": {"residential": 4}})


def test_the_recorded_peak_is_shown_and_a_contradiction_is_noted(year, year_fit):
    loads = years.coarse(year.loads).reshape(len(year.loads), -1)
    ratings = {"T1": 0.99 * loads[0].max(), "T2": 1.01 * loads[1].max()}
    table = highest(year_fit, ratings=ratings, **years.dates(year))
    assert table["recorded"].to_numpy() == pytest.approx(loads.max(1))
    times = years.temperature(year)["timestamp"]
    assert table["recorded_at"].tolist() == times[loads.argmax(1)].tolist()
    assert (table["peak_month"] == table["recorded_at"].dt.month_name()).mean() > 0.5
    assert "above the rating" in table["note"]["T1"]
    assert table["p_exceeds"]["T1"] > 0.2
    assert "rating" not in str(table["note"]["T2"])
    spring = highest(year_fit, start="2026-05-04", end="2026-05-10")
    above = spring["note"].str.contains("above the interval").eq(True)
    assert above.any()
    assert above.equals(spring["recorded"] > spring["upper"])
    new = highest(year_fit, {"new": {"residential": 9}}, **WINTER)
    assert new[["recorded", "recorded_at", "note"]].isna().all(axis=None)


def test_sample_days_give_chargers_their_diversity(year_fit):
    sessions = 7.0 * np.eye(years.SLOTS)[[0, 1, 5, 5]]  # a charger runs in one slot a day
    table = pd.DataFrame(
        {"consumer": "x", "day": day, "hour": 4 * slot, "charger": sessions[day, slot]}
        for day, slot in np.ndindex(sessions.shape)
    )
    counts, day = {f"n{n}": {"charger": n} for n in (1, 10, 5000)}, "2026-01-07"
    peaks = {
        name: highest(year_fit, counts, curves=curves, start=day, days=30)["estimate"].to_numpy()
        for name, curves in {
            "days": {"charger": sessions},
            "table": table,
            "mean": {"charger": sessions.mean(0)},
        }.items()
    }
    rng, sizes = np.random.default_rng(0), np.array([1, 10, 5000])
    slow = [rng.multinomial(n, [0.25, 0.25, 0.5], (400, 30)).max((1, 2)) for n in sizes]
    base = peaks["mean"] - 3.5 * sizes
    assert peaks["days"] == pytest.approx(peaks["table"])
    assert peaks["days"] - base == pytest.approx(7 * np.median(slow, 1), rel=0.02)


def test_demand_per_consumer_falls_towards_the_class_curves_peak(field_fit):
    table = field_fit.diversity(days=30, consumers=[1, 10, 1000])
    assert list(table) == ["class", "consumers", "estimate", "lower", "upper"]
    each = table["estimate"].to_numpy().reshape(2, 3)
    peak = field_fit.curves().groupby("class")["estimate"].max()
    assert (np.diff(each) < 0).all()
    assert (each[:, 0] > 1.4 * peak).all()
    assert (each[:, 2] / peak).between(1, 1.25).all()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"days": 0}, "whole number of days"),
        ({"days": 2.5}, "whole number of days"),
        ({"ratings": 9, "power_factor": 95}, "up to 1"),
        ({"power_factor": 0.9}, "no ratings"),
        ({"start": "01/06/2026", "days": 3}, "could be either of two"),
        ({"start": "2026-02-30", "days": 3}, "start is '2026-02-30', which is not a date"),
        ({"days": 3, **WINTER}, "Leave one out"),
        ({"start": "2026-01-01", "end": "2046-01-01"}, "at most 3,660"),
        ({"weather": pd.DataFrame({"date": ["2001-01-01"], "temperature": 3})}, "no response"),
    ],
)
def test_bad_requests_are_refused(field_fit, options, message):
    with pytest.raises(ab.InputError, match=message):
        field_fit.peaks(**options)
