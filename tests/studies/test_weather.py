import numpy as np
import pandas as pd
import pytest

import aggbayes as ab
from aggbayes.studies.simulated import climate
from aggbayes.studies.simulated.demo import demo_network


@pytest.fixture(scope="module")
def year():
    return ab.simulate(weather=True, transformers=60, bills=True, seed=3)


def correlation(first, second):
    return np.corrcoef(np.ravel(first), np.ravel(second))[0, 1]


def expected(simulation):
    return np.einsum("ic,dct->idt", simulation.true_counts, simulation.class_loads)


def test_the_lag_is_the_obvious_recursion():
    series = np.random.default_rng(0).normal(size=(3, 24))
    slow = pd.Series(series.ravel()).ewm(alpha=1 - np.exp(-1 / 12), adjust=False).mean()
    assert np.allclose(climate.smoothed(series, 0.5).ravel(), slow)


def test_weather_has_a_year_a_day_and_spells_and_the_history_shares_its_climate(year):
    history = year.weather().set_index("timestamp").temperature
    by_month, by_hour = (history.groupby(getattr(history.index, n)) for n in ("month", "hour"))
    assert (by_month.mean().idxmin(), by_month.mean().idxmax()) == (1, 7)
    assert by_hour.mean().idxmax() == 15
    departure = (history - by_month.transform("mean")).resample("D").mean()
    assert departure.autocorr(2) > 0.5 > 0.15 > departure.autocorr(15)
    hourly = year.following(3650).air
    assert hourly.mean() == pytest.approx(history.mean(), abs=0.7)
    assert hourly.std() == pytest.approx(history.std(), rel=0.05)


def test_classes_heat_and_cool_with_a_lag(year):
    later = year.following(1500)
    weekday = pd.DatetimeIndex(later.days).day_of_week < 5
    air, before = later.air.mean(1)[weekday], np.roll(later.air.mean(1), 1)[weekday]
    for load in later.class_loads[weekday].mean(2).T:
        mild = load[(air > 15) & (air < 18)].mean()
        assert min(load[air < 3].mean(), load[air > 23].mean()) > 1.05 * mild
        cold = air < 9
        terms = np.column_stack([np.ones(cold.sum()), air[cold], before[cold]])
        _, today, yesterday = np.linalg.lstsq(terms, load[cold])[0]
        assert today < 0 and yesterday < 0.2 * today


def test_the_truth_is_the_mean_and_places_and_days_depart_from_it(year):
    ratio = year.loads / expected(year)
    assert np.allclose(year.loads.sum(0).mean(0), expected(year).sum(0).mean(0), rtol=0.05)
    daily, cold = ratio.mean(2), year.air.mean(1) < 8
    assert daily.mean(0)[cold].mean() == pytest.approx(daily.mean(0)[~cold].mean(), abs=0.03)
    # A place that responds strongly to the cold does so again next winter.
    later = year.following()
    again, cold_again = (later.loads / expected(later)).mean(2), later.air.mean(1) < 8
    response = daily[:, cold].mean(1) / daily[:, ~cold].mean(1)
    assert correlation(response, again[:, cold_again].mean(1) / again[:, ~cold_again].mean(1)) > 0.5
    noise = ratio - ratio.mean(1, keepdims=True)
    assert correlation(noise[..., 1:], noise[..., :-1]) > correlation(noise[:, 1:], noise[:, :-1])
    assert correlation(noise[:, 1:], noise[:, :-1]) > 0.2


def test_bills_add_up_to_a_years_load(year):
    billed = year.network.bills.load.sum(1)
    assert np.allclose(billed, year.loads.mean((1, 2)), rtol=0.15)
    assert billed.sum() == pytest.approx(year.loads.mean((1, 2)).sum(), rel=0.05)


def test_the_following_days_keep_the_network_and_lose_its_faults():
    first = ab.simulate(weather=True, days=60, conditions="places=0.5,unmetered=1,dirty,campaign")
    sound = ab.simulate(weather=True, days=60, conditions="places=0.5,unmetered=1")
    later = first.following(30)
    assert later.days[0] == first.days[-1] + 1
    assert np.array_equal(later.loads, sound.following(30).loads)
    assert not np.array_equal(later.air, first.following(30, seed=1).air)
    ratio = later.loads.mean((1, 2)) / sound.loads[:, -14:].mean((1, 2))
    assert np.abs(np.log(ratio)).max() < 0.3


def test_given_counts_may_lack_a_class():
    counts = {"A": {"residential": 30}, "B": {"commercial": 1}}
    simulation = ab.simulate(weather=True, counts=counts, misreport=np.eye(2), days=3, bills=True)
    assert simulation.reported_counts.tolist() == [[30, 0], [0, 1]]
    assert simulation.loads.min() > 0


def test_the_demo_has_a_few_transformers_at_risk_and_a_feeder_for_each():
    demo = demo_network()
    highest = np.array([demo.following(seed=seed).loads.max((1, 2)) for seed in range(6)])
    assert 0.075 <= (highest > 0.95 * demo.ratings).any(0).mean() <= 0.25
    tables = demo.tables()
    names = [*demo.transformers, *tables["planned.csv"].transformer]
    assert tables["planned_groups.csv"].transformer.tolist() == names
    assert tables["groups.csv"].transformer.tolist() == names[:-2]
    assert np.allclose(tables["temperature.csv"].temperature, demo.air.ravel(), atol=0.051)
