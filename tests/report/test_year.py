"""The page's pictures and sentences on a year, on transformers at risk and on scenarios."""

import html
import re

import numpy as np
import pandas as pd
import pytest

import aggbayes as ab
from aggbayes.data.network import network_from_arrays
from aggbayes.report import charts, listings, pictures, year_pictures
from aggbayes.report.outlook import Outlook, fit_outlook
from aggbayes.report.page import Report
from aggbayes.results import peaks, readable, views
from aggbayes.results.fit import record_of
from aggbayes.results.question import Question
from aggbayes.results.request import Request

HOURS = np.arange(0, 24, 4)
SEASONS = {"winter": [12, 1, 2], "summer": [6, 7, 8], "between": [3, 4, 5, 9, 10, 11]}


@pytest.fixture(scope="module")
def sunny():
    """Homes peak at 2 kW on January evenings, and panels export 3 kW at noon in July."""
    days, rng = np.arange("2025", "2026", dtype="M8[D]"), np.random.default_rng(0)
    winter = np.cos(2 * np.pi * (np.arange(365) - 15) / 365)[:, None]
    curves = (
        (1.5 + winter / 2) * [0.3, 0.3, 0.6, 0.5, 0.7, 1],
        (winter - 2) * [0, 0, 0.4, 1, 0.4, 0],
    )
    counts = np.c_[rng.integers(200, 400, 10), [500, *rng.integers(0, 60, 9)]]
    loads = np.tensordot(counts, curves, 1) + rng.normal(0, 3, (10, 365, 6))
    data = network_from_arrays(loads, counts, classes=("home", "solar"), days=days, unit="kW")
    return ab.fit(data, allow_negative=["solar"], seasons=SEASONS, draws=50), loads


def values_of(chart, style):
    """The heights of one series' points, read off the chart's own vertical axis."""
    ticks = [(t.y - 4, float(t.text.replace("k", "e3"))) for t in chart.texts if t.anchor == "end"]
    path = next(mark.path for mark in chart.marks if mark.style == style)
    heights = np.array(re.findall(r"[\d.]+", path.replace("h0", "")), float)[1::2]
    return np.interp(heights, *np.array(sorted(ticks)).T)


def test_a_headline_leads_with_the_month_in_which_a_class_peaks(sunny):
    record = record_of(sunny[0])
    lines = readable.headlines(record, sunny[0].class_statistics(), views.class_days(record))
    for name, words, wanted in (
        (
            "home",
            r"peaks at (\S+) kW in January, around 20:00 .* July, at (\S+) kW.*winter",
            [2, 1],
        ),
        (
            "solar",
            r"exports up to (\S+) kW in July, around 12:00 .* January, at (\S+) kW.*summer",
            [3, 1],
        ),
    ):
        figures = re.search(words, lines[name]).groups()
        assert np.array(figures, float) == pytest.approx(wanted, abs=0.1)


def test_a_class_that_exports_has_statistics_and_shades_of_its_export(sunny):
    table = sunny[0].class_statistics().set_index(["class", "day_type", "statistic"]).sort_index()
    solar = table.loc["solar", "summer weekday"]["estimate"]
    assert solar[["peak", "peak_hour", "load_factor"]].tolist() == pytest.approx(
        [-2.9, 12, 0.3], 0.1
    )
    record = record_of(sunny[0])
    home, panels = year_pictures.by_month(record, views.class_days(record))
    assert panels.title == "solar, export"
    for chart, month, hour in ((home, 0, 20), (panels, 6, 12)):
        darkest = np.array(re.findall(r"M([\d.]+) ([\d.]+)H", chart.marks[-1].path), float)
        cells = (darkest - [charts.LEFT, charts.TOP]) / [256 / 24, 154 / 12]
        assert set(cells[:, 0].round()) == {hour}
        assert month in cells[:, 1].round()
        assert (month + 6) % 12 not in cells[:, 1].round()


def test_each_season_has_a_panel_and_a_class_has_one_scale(sunny):
    drawn = pictures.by_day_type(table := sunny[0].curves(), "class", "Load")
    assert [chart.title for chart in drawn[:3]] == [f"home, {season}" for season in SEASONS]
    assert drawn[0].texts == drawn[1].texts != drawn[3].texts
    assert pictures.season_columns(table) == 3
    assert len(ab.plots.curves(sunny[0]).axes) == 6


def test_a_transformer_at_risk_shows_its_readings_rating_and_peak(sunny):
    fit, loads = sunny
    ranked = pd.DataFrame({"transformer": record_of(fit).names("transformer")[:2], "rating": 500.0})
    exporter, plain = year_pictures.at_risk(record_of(fit), ranked, 0.9, "kW")
    assert exporter.title.endswith("as an export")
    assert plain.title == ranked["transformer"][1]
    for chart, daily in zip((exporter, plain), abs(loads).max(2), strict=False):
        assert values_of(chart, "dots small s6") == pytest.approx(daily, abs=0.01 * daily.max())
        assert values_of(chart, "dots large s4") == pytest.approx([daily.max()], 0.01)
        assert values_of(chart, "s1") == pytest.approx([500, 500], 0.01)
        assert values_of(chart, "s0").mean() == pytest.approx(daily.mean(), 0.05)


def test_load_is_drawn_against_each_days_temperature(year, year_fit):
    record = record_of(year_fit)
    days = views.class_days(record)
    assert days.temperature == pytest.approx(year.air.mean(1), abs=1.5)
    homes = year_pictures.by_temperature(record, days)[0]
    weekday = pd.DatetimeIndex(year.days).day_of_week < 5
    true = year.class_loads[weekday, 0].mean(1)
    assert np.corrcoef(days.loads[weekday, 0].mean(1), true)[0, 1] > 0.95
    assert values_of(homes, "dots small s0").mean() == pytest.approx(true.mean(), 0.15)


def test_a_scenario_shows_the_same_question_and_day_without_the_change(year_fit):
    record, name = record_of(year_fit), record_of(year_fit).names("transformer")[2]
    dates = {"start": "2027-01-01", "end": "2027-01-31"}
    now = year_fit.peaks(**dates).set_index("transformer").loc[name]
    night = {"charger": {0: 8.0, 4: 0}}
    change = {"counts": {name: {"charger": 50}}, "add": True, "curves": night}
    question = Question(record, Request(**change, **dates, ratings=now["estimate"]))
    outlook = Outlook(question=question, peaks=peaks.peaks(question).table, warnings=[])
    row = outlook.ranked.iloc[0]
    assert row["estimate_before"] == pytest.approx(now["estimate"])
    assert (row["p_exceeds_before"], row["p_exceeds"]) == pytest.approx((0.5, 1), abs=0.02)
    ((before, after),) = outlook.peak_days
    assert after["estimate"] - before["estimate"] == pytest.approx([400, 0, 0, 0, 0, 0], abs=0.01)
    (chart,) = year_pictures.peak_days(record, outlook.ranked, outlook.peak_days, "kW")
    assert list(chart.legend) == ["before", "after", "rating"]


def test_groups_shares_are_listed_with_the_largest_group_first():
    table = pd.DataFrame(
        {"group": [*"aabb"], "class": [*"xyxy"], "share": [0.3, 0.7, 0.6, 0.4], "period": "all"}
    ).assign(group_peak=[5, 5, 9, 9], lower=np.nan, upper=np.nan)
    columns = listings.group_shares(pd.concat([table, table.assign(period="2025-01")]), "kW")
    assert [[column.cell(row)[0] for column in columns] for row in (0, 1)] == [
        ["b", "9.00", "60%", "40%"],
        ["a", "5.00", "30%", "70%"],
    ]


def test_the_page_says_how_places_differ_and_whether_the_loads_tell(tmp_path):
    """With thousands of consumers each, a transformer's place outweighs any error in its counts."""
    rng = np.random.default_rng(0)
    counts, place = rng.integers(2000, 9000, (12, 2)), np.geomspace(0.5, 2, 12)[:, None, None]
    loads = place * (counts @ [1 + HOURS / 24, 2 - HOURS / 24])[:, None]
    loads = loads * rng.normal(1, 0.05, (12, 1, 6)) * rng.normal(1, 0.02, (12, 7, 6))
    fit = ab.fit(ab.read(loads, counts), "unknown", draws=50)
    ab.write_report(fit, tmp_path / "report.html")
    page = html.unescape((tmp_path / "report.html").read_text(encoding="utf-8"))
    assert re.search(r"extremes are T0?1, at 0\.\d+ times, and T12, at [12]\.\d+ times", page)
    assert "The loads add almost nothing" in page
    assert f"smallest transformer fitted has {counts.sum(1).min():,} consumers" in page
    table = fit.inspection()
    assert (table["expected_net_change"] <= table["expected_misreported"]).all()
    assert table.sort_values("rank_per_consumer")["misreported_share"].is_monotonic_decreasing


def test_a_recorded_peak_above_its_rating_is_named(field_fit, tmp_path):
    outlook = fit_outlook(field_fit, Request(days=7))
    top = outlook.peaks.loc[outlook.peaks["recorded"].idxmax()]
    rated = fit_outlook(field_fit, Request(days=7, ratings=0.999 * top["recorded"]))
    Report(field_fit, rated).write(tmp_path / "report.html")
    page = (tmp_path / "report.html").read_text(encoding="utf-8")
    assert f"already recorded a load above the rating at {top['transformer']}." in page
    assert "One year in ten" not in page
    assert "The loads add almost nothing" not in page


def test_a_winters_reading_above_a_summers_interval_is_explained(sunny):
    outlook = fit_outlook(sunny[0], Request(start="2026-06-01", end="2026-07-31"))
    said = outlook.sentences(outlook.ranked, "transformer")[-1]
    assert re.search("above the interval.* 4 more. That was at another time of year", said)


def test_an_axis_has_one_suffix():
    ticks = charts.linear_axis(np.array([19_000.0]), "").ticks
    assert list(ticks.values()) == ["0", "5k", "10k", "15k", "20k"]
