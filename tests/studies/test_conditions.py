"""Each condition does what it says, in simulated networks and in those summed from meters."""

import numpy as np
import pandas as pd
import pytest

import aggbayes as ab
from aggbayes.studies.backtest.meters import read_meters
from aggbayes.studies.backtest.summing import sum_network
from aggbayes.studies.simulated.conditions import Conditions, read_conditions
from tests.studies.samples import meter_table

RATES = np.array([[0.9, 0.1], [0.2, 0.8]])


@pytest.fixture(scope="module", params=["simulated", "summed"])
def make(request):
    # Classes take turns in the file, so that nothing can rely on their being in order.
    table = meter_table(days=8).sort_values("consumer", key=lambda c: c.str[4:], kind="stable")
    meters = read_meters(table, bills=True)
    curves = sum_network(meters, RATES, np.random.default_rng(0)).curves()

    def network(conditions=None):
        if request.param == "simulated":
            options = {"curves": curves, "misreport": RATES, "days": 8, "bills": True}
            return ab.simulate(transformers=200, conditions=conditions, **options)
        rng = np.random.default_rng(0)
        return sum_network(
            meters, RATES, rng, transformers=200, conditions=read_conditions(conditions)
        )

    return network


def over_expected(network):
    day_type = [0, 0, 0, 0, 0, 1, 2, 0]
    return network.loads.mean((1, 2)) / (
        network.true_counts @ network.class_curves[day_type].mean((0, 2))
    )


def over_billed(network):
    return network.loads.mean((1, 2)) / network.network.bills.load.sum(1)


def test_names_and_strengths_are_read_in_every_form():
    forms = "unmetered, places=0.3", ["places=0.3", "unmetered"], {"unmetered": True, "places": 0.3}
    assert {read_conditions(form) for form in forms} == {Conditions(unmetered=0.07, places=0.3)}


def test_bills_belong_to_the_consumers_who_drew_the_load(make):
    network = make()
    assert np.allclose(over_billed(network), 1, atol=0.08)
    bill = network.consumers().groupby(["true", "reported"]).bill.mean()
    assert bill["shop", "home"] == pytest.approx(bill["shop", "shop"], rel=0.08)
    assert bill["shop", "home"] == pytest.approx(2 * bill["home", "home"], rel=0.2)


def test_unmetered_load_is_highest_at_night_whatever_the_size(make):
    ideal, network = make(), make(["unmetered=0.1"])
    assert np.allclose(network.loads - ideal.loads, network.unmetered[:, None])
    assert network.unmetered.mean() == pytest.approx(0.1 * ideal.loads.mean(), rel=0.12)
    assert (network.unmetered[:, 0] > network.unmetered[:, 6]).all()
    assert abs(np.corrcoef(network.unmetered[:, 0], network.true_counts.sum(1))[0, 1]) < 0.2


def test_a_campaign_meters_each_transformer_for_one_run_of_days(make):
    metered = ~np.isnan(make(["campaign"]).loads).all(2)
    assert (metered.sum(0) == 50).all()
    assert {tuple(np.flatnonzero(row)) for row in metered} == {(0, 1), (2, 3), (4, 5), (6, 7)}


def test_districts_are_mostly_estates(make):
    network = make(["districts"])
    share = network.true_counts[:, 0] / network.true_counts.sum(1)
    assert np.mean(share > 0.78) == pytest.approx(0.75, abs=0.09)
    assert over_expected(network).mean() == pytest.approx(1, abs=0.02)


@pytest.mark.parametrize("condition", ["neighbourhoods=0.3", "places"])
def test_places_differ_more_but_the_truth_and_the_bills_hold(make, condition):
    network = make([condition])
    assert over_expected(network).std() > 2 * over_expected(make()).std()
    assert over_expected(network).mean() == pytest.approx(1, abs=0.06)
    assert np.allclose(over_billed(network), 1, atol=0.08)


def test_the_spread_of_places_is_as_asked(make):
    factors = make({"places": 0.7}).loads.mean((1, 2)) / make().loads.mean((1, 2))
    assert np.log(factors).std() == pytest.approx(0.7, rel=0.15)


def test_wrong_connections_change_only_the_records(make):
    ideal, network = make(), make(["connectivity"])
    people = network.consumers()
    assert np.array_equal(network.loads, ideal.loads)
    assert np.array_equal(network.true_counts, ideal.true_counts)
    assert (people.transformer != people.true_transformer).mean() == pytest.approx(0.08, abs=0.01)
    assert np.array_equal(pd.crosstab(people.transformer, people.reported), network.reported_counts)


def test_poor_bills_are_missing_or_stale(make):
    good, network = make().consumers().bill, make(["poor-bills"])
    poor = network.consumers().bill
    assert poor.isna().mean() == pytest.approx(0.1, abs=0.015)
    assert network.network.bills.consumers.sum() == poor.notna().sum()
    assert 0.6 < good.corr(poor) < 0.93


def test_dirty_readings_are_marked_and_left_for_the_reader(make):
    ideal, network = make(), make(["dirty"])
    assert np.array_equal(network.faulty, network.loads != ideal.loads)
    assert np.mean(network.faulty.mean((1, 2)) > 0.2) == pytest.approx(0.2, abs=0.08)
    assert (network.loads == 0).any()
    assert np.isin(network.loads, [-9999, 65535]).any()
    assert network.network.transformers == network.transformers
