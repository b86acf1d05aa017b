"""A question's temperatures are put on the fit's scale, and given the fit's detail."""

import numpy as np
import pandas as pd
import pytest

import aggbayes as ab
from aggbayes.common.errors import FitWarning

TIMES = pd.date_range("2020-01-01", "2025-12-31 21:00", freq="3h")
_DAY = (TIMES - TIMES[0]).days.to_numpy()
_SPELLS = np.random.default_rng(0).normal(0, 2.5, _DAY[-1] + 1)[_DAY]
AIR = pd.Series(
    14 - 9 * np.cos(_DAY * 2 * np.pi / 365.25) + _SPELLS, TIMES, name="temperature"
) + 6 * np.cos((TIMES.hour.to_numpy() - 15) * np.pi / 12)
DAILY = AIR.resample("D").mean()
SUMMER = {"start": "2026-07-01", "end": "2026-07-31"}
pytestmark = pytest.mark.filterwarnings("ignore::aggbayes.common.errors.FitWarning")


def fahrenheit(air, name="temperature"):
    return (air * 1.8 + 32).rename(name)


def fit_to(temperature):
    air, rng = AIR["2025-06-20":"2025-08-10"], np.random.default_rng(1)
    counts = pd.DataFrame(rng.integers(10, 60, (6, 2)), list("ABCDEF"), ["home", "shop"])
    each = np.c_[1 + 0.1 * (air - 20).clip(0), np.full(len(air), 2)]
    loads = each @ counts.T.to_numpy() * rng.normal(1, 0.02, (len(air), 6))
    data = ab.read(pd.DataFrame(loads, air.index, counts.index), counts)
    return ab.fit(data, temperature=temperature)


@pytest.fixture(scope="module")
def fit():
    return fit_to(AIR)


def highest(fit, **question):
    return fit.peaks(**(SUMMER | question))["estimate"].to_numpy()


@pytest.mark.parametrize("header", ["temperature", "temperature (°F)"])
def test_a_history_in_fahrenheit_is_converted_though_the_fit_stated_no_scale(fit, header):
    with pytest.warns(FitWarning, match="in °F and the fit's in °C"):
        found = highest(fit, weather=fahrenheit(AIR, header))
    np.testing.assert_allclose(found, highest(fit, weather=AIR), rtol=1e-4)


def test_a_history_in_celsius_is_converted_for_a_fit_in_fahrenheit():
    fit = fit_to(fahrenheit(AIR))
    wanted = highest(fit, weather=fahrenheit(AIR))
    np.testing.assert_allclose(highest(fit, weather=AIR), wanted, rtol=1e-4)
    week = {"start": "2024-07-01", "end": "2024-07-07"}
    with pytest.raises(ab.InputError, match="scale in the column's header"):
        highest(fit, **week, temperature=AIR)
    found = highest(fit, **week, temperature=AIR.rename("temperature (°C)"))
    np.testing.assert_allclose(found, highest(fit, **week, temperature=fahrenheit(AIR)), rtol=1e-4)


def test_a_heat_wave_is_not_taken_for_another_scale(fit):
    week = {"start": "2024-07-01", "end": "2024-07-07"}
    hot, usual = (highest(fit, **week, temperature=AIR["2024"] + more) for more in (15, 0))
    assert (hot > 1.1 * usual).all()


def test_fahrenheit_that_cannot_be_compared_is_refused(fit):
    with pytest.raises(ab.InputError, match="--temperature-unit"):
        highest(
            fit,
            start="2024-01-10",
            end="2024-01-20",
            temperature=fahrenheit(AIR, "temp (°F)")["2024-01"],
        )


def test_daily_means_get_the_fitted_swing(fit):
    with pytest.warns(FitWarning, match="daily means"):
        found = highest(fit, weather=DAILY)
    np.testing.assert_allclose(found, highest(fit, weather=AIR), rtol=0.01)


def test_hours_are_averaged_for_a_fit_to_daily_means():
    fit = fit_to(DAILY)
    np.testing.assert_allclose(highest(fit, weather=AIR), highest(fit, weather=DAILY), rtol=1e-4)
