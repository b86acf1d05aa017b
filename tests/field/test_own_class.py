"""Classes from a user's dated series, and the slopes of the year's model."""

import numpy as np
import pandas as pd
import pytest

import aggbayes as ab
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
