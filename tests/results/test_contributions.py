import warnings
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import aggbayes as ab
from aggbayes.data.network import network_from_arrays
from tests import networks

SHARES = ["share", "lower", "upper"]
LOADS = ["own_peak", "own_peak_lower", "own_peak_upper", "group_peak"]
DAYS, COLD_DAY = 35, 9  # from 3 February, so the cold day is a Wednesday in February


def by_class(table, column="share", period="all"):
    return table[table["period"] == period].set_index("class")[column]


def hourly(days, temperatures):
    times = pd.date_range(days[0], periods=24 * len(days), freq="h")
    return pd.DataFrame({"timestamp": times, "temperature": np.repeat(temperatures, 24)})


@pytest.fixture(scope="module")
def heated():
    """Class a heats and class b does not. Both peak in the evening, and one day is much colder."""
    air = np.random.default_rng(0).uniform(0, 12, DAYS)
    air[COLD_DAY] = -6
    evening = 0.5 + networks.bump(np.arange(24), 18, 2)
    curves = np.array([evening, 2 * evening])
    response = np.multiply.outer(0.07 * (12 - air), curves * [[1], [0]])
    truth = networks.simulate(
        0, 30, DAYS, curves=curves, response=response, weather=0, wrong=0, size_cv=0.2
    )
    return truth, ab.fit(truth.network, temperature=hourly(truth.days, air))


def true_share(truth, day):
    loads = truth.true_counts.sum(0) * truth.population[day, :, 18]
    return loads[0] / loads.sum()


def test_the_shares_sum_to_one_with_the_base_load_s_row(field_fit):
    table = field_fit.contributions()
    assert list(table) == ["group", "period", "class", *SHARES, *LOADS]
    assert list(by_class(table).index) == ["a", "b", "(base load)"]
    assert set(table["group"]) == {"all"}
    np.testing.assert_allclose(table.groupby("period")["share"].sum(), 1, rtol=1e-6)
    assert ((table["lower"] < table["share"]) & (table["share"] < table["upper"])).all()
    assert (table["own_peak"] >= 0.98 * table["share"] * table["group_peak"])[:2].all()
    narrow = field_fit.contributions(level=0.5)
    assert (narrow["upper"] - narrow["lower"] < table["upper"] - table["lower"]).all()


def test_the_base_load_s_share_is_found():
    truth = networks.simulate(0, 40, 7, consumers=(10, 200), wrong=0, size_cv=0.2)
    data = replace(truth, loads=truth.loads + 30).network
    share = by_class(ab.fit(data).contributions())["(base load)"]
    assert share == pytest.approx(40 * 30 / (truth.loads + 30).sum(0).max(), abs=0.04)
    assert list(by_class(ab.fit(data, base_load=False).contributions()).index) == ["a", "b"]


def test_each_month_has_its_own_peak_as_it_was_read(heated):
    truth, fit = heated
    table, total = fit.contributions(), truth.loads.sum(0)
    peaks = table.groupby("period", sort=False)["group_peak"].first()
    assert list(peaks.index) == ["all", "2025-02", "2025-03"]
    np.testing.assert_allclose(peaks, [total.max(), total[:26].max(), total[26:].max()], rtol=0.01)
    pd.testing.assert_series_equal(by_class(table), by_class(table, period="2025-02"))
    march = fit.contributions(start="2025-03-01")
    pd.testing.assert_series_equal(by_class(march), by_class(table, period="2025-03"))


def test_a_class_has_its_own_peak_in_another_month_than_the_systems(heated):
    days = np.arange("2025-03-31", "2025-04-02", dtype="M8[D]")
    add = {"T1": {"pump": 1}}
    april = pd.date_range("2025-03-01", "2025-04-30 23:00", freq="h")
    pump = pd.DataFrame({"timestamp": april, "pump": 1.0, "temperature": april.day % 15})
    pump["pump"] += pump["temperature"]  # it cools, where class a heats
    weather = {"start": days[0], "end": days[1], "temperature": hourly(days, [0, 12])}
    with warnings.catch_warnings(action="ignore", category=ab.FitWarning):
        table = heated[1].contributions(add, add=True, curves=pump, **weather)
    peaks = table.pivot(index="period", columns="class", values="own_peak")
    assert table.groupby("period")["group_peak"].first().iloc[:2].idxmax() == "2025-03"
    assert (
        peaks.loc["all", "pump"] == peaks.loc["2025-04", "pump"] > 2 * peaks.loc["2025-03", "pump"]
    )


def test_the_shares_are_those_of_the_peak_day_and_not_of_a_mean_one(heated):
    truth, fit = heated
    usual = np.mean([true_share(truth, day) for day in range(DAYS)])
    assert true_share(truth, COLD_DAY) > usual + 0.09
    assert by_class(fit.contributions())["a"] == pytest.approx(
        true_share(truth, COLD_DAY), abs=0.03
    )


def test_the_shares_follow_the_weather_of_other_dates(heated):
    days = np.arange("2025-03-10", "2025-03-15", dtype="M8[D]")
    dates = {"start": days[0], "end": days[-1]}
    mild, snap = (
        heated[1].contributions(**dates, temperature=hourly(days, [10, 10, coldest, 10, 10]))
        for coldest in (10, -5)
    )
    assert by_class(snap)["a"] > by_class(mild)["a"] + 0.08
    assert by_class(snap, "own_peak")["b"] == pytest.approx(by_class(mild, "own_peak")["b"], 0.1)


@pytest.mark.filterwarnings("ignore::aggbayes.FitWarning")
def test_a_history_of_weather_is_for_the_next_year(heated):
    years = np.arange("2020", "2023", dtype="M8[D]")
    table = heated[1].contributions(weather=hourly(years, 5 + np.cos(np.arange(len(years)))))
    assert list(table["period"].unique()[[1, -1]]) == ["2025-03", "2026-03"]


def test_each_group_has_its_own_peak_and_mix(heated):
    truth, fit = heated
    mix = truth.true_counts[:, 0] / truth.true_counts.sum(1)
    homes, names = mix > np.median(mix), np.array(truth.network.transformers)
    table = fit.contributions(groups={"homes": list(names[homes]), "shops": list(names[~homes])})
    for name, members in (("homes", homes), ("shops", ~homes)):
        rows, part = table[table["group"] == name], truth.true_counts[members]
        share = true_share(replace(truth, true_counts=part), COLD_DAY)
        assert by_class(rows)["a"] == pytest.approx(share, abs=0.03)
        assert rows["group_peak"].iloc[0] == pytest.approx(truth.loads[members].sum(0).max(), 0.01)


def test_an_unmetered_group_has_only_the_classes_in_its_counts(field_fit):
    table = field_fit.contributions({"new": {"a": 200, "b": 0}}, counts_are="true")
    assert by_class(table)["a"] > 0.97 and by_class(table, "own_peak")["b"] < 1


@pytest.mark.parametrize("changed", ["T1", "T24"])
def test_a_class_of_the_user_s_has_a_row_in_every_group(truth, field_fit, changed):
    names = truth.network.transformers
    groups = {name: "early" if k < 12 else "late" for k, name in enumerate(names)}
    days = np.array([np.full(24, 1.0), np.full(24, 3.0)])
    table = field_fit.contributions(
        {changed: {"charger": 100}, "T2": {"charger": 0, "a": 1}},
        add=True,
        curves={"charger": days},
        groups=groups,
    )
    rows = table.query("period == 'all' and `class` == 'charger'").set_index("group")
    drawn = rows["share"] * rows["group_peak"]
    assert drawn.pop(groups[changed]) == pytest.approx(200, rel=0.1) and drawn.item() == 0


def test_a_unit_changes_no_share(truth, field_fit):
    watts = ab.fit(replace(truth, loads=1000 * truth.loads).network, truth.misreport)
    table, other = field_fit.contributions(), watts.contributions()
    np.testing.assert_allclose(other[SHARES], table[SHARES], atol=1e-3)
    np.testing.assert_allclose(other[LOADS] / 1000, table[LOADS], rtol=0.01)


def test_an_exporting_class_has_a_negative_share_of_an_import():
    hours = np.arange(24)
    curves = np.array([1 + 2 * networks.bump(hours, 15, 2), -1.5 * networks.bump(hours, 13, 3)])
    truth = networks.simulate(0, 24, 7, curves=curves, wrong=0, size_cv=0.2, weather=0)
    table = ab.fit(truth.network, allow_negative=["b"]).contributions()
    loads = truth.true_counts.sum(0) * curves[:, truth.loads.sum(0).max(0).argmax()]
    np.testing.assert_allclose(by_class(table)[:2], loads / loads.sum(), atol=0.05)
    assert by_class(table, "own_peak")["b"] == pytest.approx(
        1.5 * truth.true_counts[:, 1].sum(), 0.1
    )


def test_days_without_dates_have_no_months(truth):
    data = network_from_arrays(truth.loads[:, :3], truth.reported, classes=truth.classes)
    assert set(ab.fit(data).contributions()["period"]) == {"all"}


def test_a_fit_without_bands_gives_shares_without_intervals(mle_fit):
    table = mle_fit.contributions()
    assert by_class(table).sum() == pytest.approx(1) and table["lower"].isna().all()


def test_one_transformer_s_noise_leaves_the_split_of_its_peak_uncertain():
    """Where consumers differ only from day to day, the mean days leave nothing in doubt."""
    rng = np.random.default_rng(0)
    counts = rng.multinomial(40, rng.dirichlet([2, 2], 40))
    by_class = rng.normal(counts[..., None], 0.4 * counts[..., None] ** 0.5, (40, 2, 28 * 12))
    total = by_class.sum(1)
    days = networks.MONDAY + np.arange(28)
    data = network_from_arrays(total.reshape(40, 28, 12), counts, classes=("a", "b"), days=days)
    fit = ab.fit(data, day_types="pooled", base_load=False)
    table = fit.contributions(groups={name: name for name in data.transformers})
    rows = table.query("period == 'all' and `class` == 'a'")
    share = by_class[np.arange(40), 0, total.argmax(1)] / total.max(1)
    assert ((rows["lower"] <= share) & (share <= rows["upper"])).mean() > 0.8


def test_the_base_load_has_no_share_of_the_daily_noise(year_fit):
    peaks = year_fit.contributions().query("`class` == '(base load)'")["own_peak"]
    assert peaks.iloc[0] == pytest.approx(peaks.iloc[1:-1].min(), rel=0.02)
