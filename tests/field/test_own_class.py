"""Classes from a user's dated series, and the slopes of the year's model."""

import warnings

import numpy as np
import pandas as pd
import pytest

import aggbayes as ab
from aggbayes.data.network import network_from_arrays
from aggbayes.data.side.curves import OwnClass
from aggbayes.field import design
from aggbayes.field.saved import MeteredDays
from aggbayes.fitting.period import Period
from aggbayes.results.cases import series as summed
from aggbayes.results.fit import record_of
from aggbayes.results.models import simulator
from aggbayes.results.own_classes import OwnLoad
from tests import years

pytestmark = pytest.mark.filterwarnings("error::aggbayes.FitWarning")


def heating(year, consumers=1, noise=0.0, seed=0):
    """Heat pumps that draw 0.2 kW for each degree below 15, and a random factor on that."""
    air = years.temperature(year).set_index("timestamp")["temperature"]
    factors = np.random.default_rng(seed).normal(0, noise, (len(air), consumers))
    loads = 0.2 * (15 - air.to_numpy()[:, None]).clip(0) * np.exp(factors - noise**2 / 2)
    return pd.DataFrame(loads, air.index).add_prefix("home ")


def peak(fit, year, series, count):
    table = fit.peaks({"pump": count}, curves={"pump": series}, **years.dates(year))
    return table[["estimate", "lower", "upper"]].to_numpy()[0]


def test_a_dated_series_follows_the_weather(year, year_fit):
    curves = {"pump": heating(year)}
    for degrees, load in ((0, 30), (8, 14), (24, 0)):
        with_pumps, without = (
            year_fit.predict({"commercial": 1, **more}, temperature=degrees, **given)["estimate"]
            for more, given in (({"pump": 10}, {"curves": curves}), ({}, {}))
        )
        assert (with_pumps - without).mean() == pytest.approx(load, abs=2)


def test_a_series_from_elsewhere_brings_its_own_weather(year, year_fit):
    other = year.following(365, seed=1)
    table = heating(other).assign(temperature=years.temperature(other)["temperature"].to_numpy())
    real = 40 * heating(year).max().item()
    assert peak(year_fit, year, table, 40)[0] == pytest.approx(real, rel=0.1)
    with pytest.warns(ab.FitWarning, match="known on only 0 of the 365 days"):
        peak(year_fit, year, heating(other), 40)


@pytest.mark.parametrize("count", [1, 60])
def test_several_consumers_give_their_diversity(count, year, year_fit):
    real = np.mean([heating(year, count, 0.5, k).sum(axis=1).max() for k in range(1, 9)])
    estimate, lower, upper = peak(year_fit, year, heating(year, 6, 0.5), count)
    assert lower < real < upper and estimate == pytest.approx(real, rel=0.15)


def test_as_many_consumers_as_were_read_keep_their_real_sum(year, year_fit):
    series = heating(year, 8, 0.8) * np.geomspace(0.2, 5, 8)
    assert peak(year_fit, year, series, 8)[0] == pytest.approx(series.sum(axis=1).max(), rel=0.2)


def test_one_consumer_s_spikes_do_not_all_coincide(year, year_fit):
    times = heating(year).index
    charging = 7.0 * (np.random.default_rng(0).random((len(times), 51)) < 0.1)
    found = peak(year_fit, year, pd.Series(charging[:, 0], times), 50)[0]
    assert charging[:, 1:].sum(1).max() < found < 50 * 7 / 2  # one series errs on the high side


def test_what_a_class_cannot_follow_is_said(year, year_fit, field_fit):
    with pytest.warns(ab.FitWarning, match="same all year"):
        year_fit.predict({"pump": 1}, curves={"pump": 2})
    with pytest.warns(ab.FitWarning) as said:
        field_fit.predict({"pump": 1}, curves={"pump": heating(year)[:600]})
    assert "no temperatures" in str(said[0].message) and "'July'" in str(said[1].message)


@pytest.mark.parametrize(("degrees", "sign"), [(0, -1), (26, 1)])
def test_a_response_is_the_slope_of_the_predictions(degrees, sign, year_fit):
    table = year_fit.responses(temperature=degrees).query("`class` == 'commercial'")
    below, above = (
        year_fit.predict({"commercial": 100}, counts_are="true", temperature=degrees + step)
        .query("day_type == 'weekday'")["estimate"]
        .to_numpy()
        for step in (-0.01, 0.01)
    )
    assert sign * table["estimate"].mean() > 0
    # A held temperature also picks the time of year, which is the same for both here.
    assert table["estimate"].to_numpy() == pytest.approx((above - below) / 2, abs=0.02)


def test_two_transformers_chargers_do_not_pick_the_same_days(year_fit):
    days = 7.0 * (np.random.default_rng(0).random((200, years.SLOTS)) < 0.3)
    kind, source = OwnClass("ev", (days,) * 3), simulator(record_of(year_fit), 200)
    first, second = (
        summed([OwnLoad(source, kind, 9, name)], Period(kind="single")).whole().ravel()
        for name in "ab"
    )
    assert abs(np.corrcoef(first, second)[0, 1]) < 0.2


def test_a_wind_covariate_does_not_raise_a_wind_farm_s_export():
    rng, days = np.random.default_rng(0), np.arange("2024-01-01", "2024-05-01", dtype="M8[D]")
    wind = np.exp(
        1.7 + 0.5 * rng.normal(size=(len(days), 1)) + 0.2 * rng.normal(size=(len(days), 4))
    )
    output = ((wind * rng.lognormal(0, 0.2, wind.shape) - 3) / 7).clip(0, 1) ** 2
    loads = 20 + rng.normal(size=(4, *wind.shape)) - np.multiply.outer([0, 30, 60, 100], output)
    data = network_from_arrays(loads, np.ones((4, 1), int), classes=("all",), days=days)
    times = (days[:, None] + np.arange(0, 24, 6).astype("m8[h]")).ravel()
    with warnings.catch_warnings(action="ignore", category=ab.FitWarning):
        covariates = pd.DataFrame({"timestamp": times, "wind": wind.ravel()})
        fits = [
            ab.fit(data, allow_negative="all", covariates=given) for given in (covariates, None)
        ]
    row, without = (fit.peaks(days=90).iloc[-1] for fit in fits)
    assert row["direction"] == "export"
    assert -loads.min() < row["estimate"] < 1.02 * without["estimate"]


def test_the_weather_links_transformers_that_share_no_days(year, monkeypatch):
    loads = years.coarse(year.loads)
    read = np.arange(loads.shape[1]) // 73 == np.arange(len(loads))[:, None] % 5

    def error():
        fit = years.fit(year, np.where(read[..., None], loads, np.nan))
        mean = MeteredDays.read(record_of(fit).variation).load[:, 0]
        return abs(mean - loads[:, record_of(fit).days.day_type == 0].mean(1)).mean()

    linked, start = error(), design.starting_effects
    monkeypatch.setattr(design, "starting_effects", lambda *given: 0 * start(*given))
    assert linked < 0.8 * error()
