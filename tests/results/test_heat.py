"""Hot spots and ageing, and ratings that differ by season."""

import numpy as np
import pandas as pd
import pytest

import aggbayes as ab
from aggbayes.numerics.heat import Thermal
from tests import fleets, years
from tests.years import highest

pytestmark = [
    pytest.mark.filterwarnings("ignore::aggbayes.FitWarning"),
    pytest.mark.usefixtures("few_draws"),
]
SPRING = {"start": "2026-03-01", "end": "2026-06-30"}
HEAT = ["hot_spot", "lower", "upper", "p_too_hot", "ageing"]
FEW = {"T00": {"home": 0}, "T30": {"home": 0}, "T31": {"home": 0}}


def by_the_minute(thermal, load, air, minutes):
    """The standard's differential equations, in small steps from the steady state."""
    oil = winding = None
    for k, outside in zip(np.moveaxis(load, -1, 0), air, strict=True):
        losses = (1 + thermal.loss_ratio * k**2) / (1 + thermal.loss_ratio)
        top = outside + thermal.oil_rise * losses**thermal.oil_exponent
        rise = thermal.gradient * abs(k) ** thermal.winding_exponent
        oil, winding = (top, rise) if oil is None else (oil, winding)
        for _ in range(minutes // 2):
            oil = oil + 2 * (top - oil) / thermal.oil_time_constant
            winding = winding + 2 * (rise - winding) / thermal.winding_time_constant
        yield oil + winding


def test_the_steady_state_is_the_closed_form_and_the_lags_follow_the_equations():
    usual, day = Thermal(), np.ones(24)
    assert usual.hot_spots(day, 20 * day, 60) == pytest.approx(98)
    steady = 5 + 55 * ((1 + 5 * 1.3**2) / 6) ** 0.8 + 23 * 1.3**1.6
    assert usual.hot_spots(-1.3 * day, 5 * day, 60, 12) == pytest.approx(steady)
    assert usual.ageing(np.array([92.0, 98, 110])) == pytest.approx([0.5, 1, 4])
    assert Thermal(upgraded=1).ageing(np.array([98.0, 110])) == pytest.approx([0.282, 1], abs=1e-3)
    rng, own = np.random.default_rng(0), Thermal(oil_time_constant=240, winding_time_constant=20)
    load, air = rng.uniform(0, 1.6, 96), rng.uniform(0, 30, 96)
    wanted = list(by_the_minute(own, load, air, 30))
    assert own.hot_spots(load, air, 30) == pytest.approx(wanted, abs=1)
    assert own.hot_spots(load, air, 30, 48) == pytest.approx(wanted[48:], abs=1)


@pytest.mark.parametrize("days", [(8, 8), (48, 48)])
def test_a_sample_of_days_gives_what_all_the_draws_do(days, monkeypatch):
    monkeypatch.setattr("aggbayes.results.ageing._DAYS", days)
    fleet, fit = fleets.usual()
    times = pd.date_range("2026-03-01", "2026-06-30 20:00", freq="4h")
    air = pd.Series(np.linspace(0, 25, len(times)), times)
    ratings, options = 0.7 * fleet.loads.max()[list(FEW)], {"add": True, **SPRING}
    table = fit.ageing(FEW, ratings=ratings, temperature=air, **options)
    loads = fit.draws("profile", FEW, **options)["load"].values / ratings.to_numpy()[:, None]
    hot = np.array(list(by_the_minute(Thermal(), loads, air, 240)))
    assert table["hot_spot"].to_numpy() == pytest.approx(np.median(hot.max(0), 0), abs=1)
    assert table["p_too_hot"].to_numpy() == pytest.approx((hot.max(0) > 120).mean(0), abs=0.04)
    ageing = np.median(Thermal().ageing(hot).mean(0), 0)
    assert table["ageing"].to_numpy() == pytest.approx(ageing, rel=0.05)


def test_more_load_or_warmer_air_never_cools_and_no_unit_changes_the_answer():
    fleet, fit = fleets.usual()
    options = {"ratings": 0.8 * fleet.loads.max(), "add": True, **SPRING}
    now = fit.ageing(FEW, temperature=15, **options)[HEAT]
    warmer = fit.ageing(FEW, temperature=21, **options)[HEAT]
    assert (warmer["hot_spot"] - now["hot_spot"]).to_numpy() == pytest.approx(6, abs=1e-3)
    assert (warmer["ageing"] / now["ageing"]).to_numpy() == pytest.approx(2, rel=1e-3)
    more = fit.ageing({name: {"home": 2} for name in FEW}, temperature=15, **options)[HEAT]
    assert (more >= now).all(axis=None)
    with pytest.warns(ab.FitWarning, match="taken as °F"):
        fahrenheit = fit.ageing(FEW, temperature=69.8, **options)[HEAT]
    assert fahrenheit.to_numpy() == pytest.approx(warmer.to_numpy(), rel=1e-4)
    options["ratings"] = (options["ratings"] / 1000).rename("MW")
    assert fit.ageing(FEW, temperature=15, **options)[HEAT].values == pytest.approx(
        now.values, rel=1e-4
    )


def test_each_draw_has_its_own_air(year, year_fit):
    idle = {"ratings": 1e6, "start": "2026-07-01", "end": "2026-07-31"}
    table, no_load = year_fit.ageing(weather=year.weather(), **idle), 55 * (1 / 6) ** 0.8
    july = (
        year.weather().set_index("timestamp")["temperature"].loc[lambda air: air.index.month == 7]
    )
    hottest = july.groupby(july.index.year).max()
    assert table["hot_spot"][0] - no_load == pytest.approx(hottest.median(), abs=3)
    assert table["upper"][0] - table["lower"][0] > hottest.std()
    held = year_fit.ageing(temperature=10, **idle)
    assert held["upper"].to_numpy() == pytest.approx(10 + no_load, abs=0.01)


def test_the_ratings_may_hold_thermal_constants_and_the_paper(mle_fit):
    names = mle_fit.peaks()["transformer"].unique()[:3]
    ratings = pd.DataFrame({"transformer": names, "rating": 1e6, "Oil rise (K)": [65, None, 55]})
    ratings["paper"] = ["ordinary", "", "thermally upgraded"]
    table = mle_fit.ageing(ratings=ratings, temperature=20).iloc[:3]
    hot = 20 + np.array([65, 55, 55]) * (1 / 6) ** 0.8
    assert table["hot_spot"].to_numpy() == pytest.approx(hot, abs=0.01)
    ageing = [*Thermal().ageing(hot[:2]), Thermal(upgraded=1).ageing(hot[2])]
    assert table["ageing"].to_numpy() == pytest.approx(ageing, rel=0.01)
    for wrong, message in (
        ({"ratings": ratings.assign(paper="pink"), "temperature": 9}, "ordinary or upgraded"),
        ({"ratings": ratings.assign(gradient=230), "temperature": 9}, "from 2 to 60"),
        ({"ratings": ratings}, "needs the air's"),
        ({"temperature": 9}, "--ratings"),
        ({"ratings": 9, "temperature": 9, "hot_spot_limit": 1}, "from 40 to 250"),
    ):
        with pytest.raises(ab.InputError, match=message):
            mle_fit.ageing(**wrong)


def test_each_season_has_its_own_rating(year, year_fit):
    halves = (
        {"start": "2026-05-01", "end": "2026-10-31"},
        {"start": "2026-11-01", "end": "2027-04-30"},
    )
    summer, winter = (highest(year_fit, **half)["estimate"] for half in halves)
    whole = {"start": "2026-05-01", "end": "2027-04-30"}
    ratings = pd.DataFrame({"summer_kw": summer, "winter_kw": 3 * winter}).reset_index()
    table, alone = (
        highest(year_fit, ratings=ratings, **whole),
        highest(year_fit, ratings=summer, **halves[0]),
    )
    for column in ("rating", "p_exceeds", "hours_over", "loading", "headroom"):
        assert table[column].to_numpy() == pytest.approx(alone[column], rel=1e-4, abs=1e-4)
    assert table["estimate"].equals(highest(year_fit, **whole)["estimate"])
    south = years.fit(year, temperature=years.temperature(year).eval("temperature = -temperature"))
    assert highest(south, ratings=ratings, **halves[0])["rating"].to_numpy() == pytest.approx(
        3 * winter
    )
