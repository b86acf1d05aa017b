from dataclasses import replace

import numpy as np
import pytest
from scipy.signal import lfilter

import aggbayes as ab
from aggbayes.numerics.extremes import standard_highest, tail_of
from aggbayes.results.fit import record_of
from tests import networks


def highest(fit, counts=None, **options):
    return fit.peaks(counts, **options).query("day == 'highest'")


def test_the_statistics_match_their_definitions(truth, field_fit):
    peaks = np.random.default_rng(0).gamma(2, size=(1, 14))
    peaks[0, [3, 9]] = np.nan
    ranked, away = np.sort(peaks[~np.isnan(peaks)]), peaks[0] - np.nanmean(peaks)
    lagged = np.nanmean(away[1:] * away[:-1]) / np.nanmean(away**2)
    spread = 2 / 3 * (ranked[9:].mean() - ranked[6:9].mean()) + np.nanmean(abs(np.diff(away))) / 3
    wanted = ranked[9:].mean(), spread, lagged, 12
    assert np.ravel(tail_of(peaks, np.zeros(14, int))) == pytest.approx(wanted)
    saved = record_of(field_fit).variation["peak_high"].values
    assert saved == pytest.approx(tail_of(truth.loads.max(2), np.zeros(14, int)).high, rel=1e-6)


def test_weather_that_persists_is_allowed_for():
    rng = np.random.default_rng(1)
    peaks = lfilter([1], [1, -0.85], rng.standard_normal((600, 200)))[:, -56:]
    tail, actual = tail_of(peaks[:, :28], np.zeros(28, int)), peaks[:, 28:].max(1)

    def coverage(persistence):
        ends = np.array([standard_highest(28, p, 28, 100)[[5, 94]] for p in persistence]).T
        lower, upper = tail.high + tail.spread * ends
        return np.mean((lower < actual) & (actual < upper))

    assert 0.83 < coverage(tail.persistence) < 0.97
    assert coverage(0 * actual) < 0.7


def test_the_season_may_drift_only_where_loads_persist(field_fit):
    record, widths = record_of(field_fit), []
    for persistence in (0.0, 0.8):
        steady = record.variation.assign(
            peak_spread=0 * record.variation["peak_spread"],
            peak_persistence=persistence + 0 * record.variation["peak_persistence"],
        )
        table = highest(ab.Fit(replace(record, variation=steady)), days=90)
        widths.append((table["upper"] / table["lower"]).mean())
    assert widths[0] == 1
    assert 1.2 < widths[1] < 1.5


def test_the_highest_load_is_covered_for_new_days_and_new_transformers():
    truth = networks.simulate(2, 160, days=56, slots=12, weather=0.02)
    known = replace(truth, loads=truth.loads[:80, :28], reported=truth.reported[:80])
    fit, actual = ab.fit(known.network, truth.misreport), truth.loads[:, 28:].max((1, 2))
    metered, new = highest(fit, days=28), highest(fit, truth.frame(truth.reported[80:]), days=28)
    assert 0.83 < networks.coverage(metered, actual[:80]) < 0.99
    assert 0.83 < networks.coverage(new, actual[80:]) < 0.99
    assert np.median(metered["estimate"] / actual[:80]) == pytest.approx(1, abs=0.02)
    assert np.median(new["estimate"] / actual[80:]) == pytest.approx(1, abs=0.04)


def test_more_days_add_one_row_and_raise_the_risk(field_fit):
    plain, table = field_fit.peaks(), field_fit.peaks(days=30)
    assert table.query("day != 'highest'").reset_index(drop=True).equals(plain)
    month = table.query("day == 'highest' and day_type == 'all'").set_index("transformer")
    assert highest(field_fit, days=30, ratings=month["upper"])[
        "p_exceeds"
    ].to_numpy() == pytest.approx(0.05, abs=0.002)
    assert (highest(field_fit, days=365, ratings=month["upper"])["p_exceeds"] > 0.07).all()
    unchanged = highest(
        field_fit, {"T1": {"a": 0, "idle": 1}}, add=True, days=30, curves={"idle": 0}
    )
    assert unchanged["upper"].item() == pytest.approx(month["upper"]["T1"])


def test_demand_per_consumer_falls_towards_the_class_curves_peak(field_fit):
    table = field_fit.diversity(days=30, consumers=[1, 10, 1000])
    assert list(table) == ["class", "consumers", "estimate", "lower", "upper"]
    each, peak = (
        table["estimate"].to_numpy().reshape(2, 3),
        field_fit.curves().groupby("class")["estimate"].max(),
    )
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
    ],
)
def test_bad_requests_are_refused(field_fit, options, message):
    with pytest.raises(ab.InputError, match=message):
        field_fit.peaks(**options)
