import numpy as np
import pandas as pd
import pytest

import aggbayes as ab
from aggbayes.numerics.bases import bspline_basis
from aggbayes.studies.simulated.demo import demo_network

HOURS = np.arange(24.0)


def own_curves(**values):
    tables = [pd.DataFrame({"class": k, "hour": HOURS, "value": v}) for k, v in values.items()]
    return pd.concat(tables, ignore_index=True)


def residuals(simulation):
    return simulation.loads - (simulation.true_counts @ simulation.class_curves[0])[:, None]


@pytest.mark.parametrize(
    ("case", "true", "reported"), [(1, 171, 181), (2, 334, 333), (3, 171, 181)]
)
def test_cases_have_the_papers_totals(case, true, reported):
    simulation = ab.simulate(case, seed=case)
    assert simulation.true_counts.sum(0).tolist() == [true, 375 - true]
    assert simulation.reported_counts.sum(0).tolist() == [reported, 375 - reported]


@pytest.mark.parametrize(("case", "variances"), [(1, [0.03, 0.06]), (4, [0.013872, 0.5046])])
def test_days_follow_the_papers_normal_law(case, variances):
    simulation = ab.simulate(case, days=600)
    basis = bspline_basis(simulation.hours, size=9)
    for days, counts in zip(residuals(simulation), simulation.true_counts, strict=True):
        covariance = counts @ variances * basis @ basis.T + 3.5 * np.eye(96)
        values, vectors = np.linalg.eigh(covariance)
        white = days @ vectors / np.sqrt(values)
        assert (white[:, -9:] ** 2).mean() == pytest.approx(1, abs=0.07)
        assert (white[:, :-9] ** 2).mean() == pytest.approx(1, abs=0.03)
        assert np.abs(white.mean(0)).max() < 4.5 / np.sqrt(600)


def test_only_persistent_consumers_fail_to_average_out():
    fresh, kept = (
        residuals(ab.simulate(1, transformers=60, days=60, persistent=p)) for p in (False, True)
    )
    assert fresh.mean(1).var() == pytest.approx(fresh.var() / 60, rel=0.2)
    assert kept.mean(1).var() > 0.5 * kept.var()
    assert abs(kept.mean()) < 3 * kept.mean((1, 2)).std() / np.sqrt(60)


def test_the_seed_decides_everything():
    first, again, other = (ab.simulate(2, transformers=9, seed=seed) for seed in (1, 1, 2))
    assert np.array_equal(first.loads, again.loads)
    assert not np.array_equal(first.loads, other.loads)


def test_a_seed_gives_the_data_of_the_first_release():
    simulation = ab.simulate(2, transformers=7, days=40, persistent=True, seed=5)
    assert simulation.reported_counts[-1].tolist() == [69, 6]
    assert simulation.loads[-1, -1, -1] == pytest.approx(159.24109953129056, rel=1e-9)


def test_bills_state_each_consumers_size_and_change_nothing_else():
    simulation = ab.simulate(3, transformers=40, days=30, bills=True)
    assert np.array_equal(
        simulation.loads, ab.simulate(3, transformers=40, days=30, persistent=True).loads
    )
    people, network = simulation.consumers(), simulation.network
    for column, counts in ("true", simulation.true_counts), ("reported", network.reported_counts):
        tally = pd.crosstab(people.transformer, people[column])[list(simulation.classes)]
        assert np.array_equal(tally, counts)
    assert np.array_equal(network.bills.consumers, network.reported_counts)
    billed = people.groupby("transformer").bill.sum() / 8760
    assert np.allclose(network.bills.load.sum(1), billed)
    miss = simulation.loads.mean((1, 2)) - billed
    assert miss.std() < 0.4 * residuals(simulation).mean((1, 2)).std()
    # A shop on record as a home has a shop's bill, and its place in the list does not betray it.
    bill = people.groupby(["true", "reported"]).bill.mean()
    assert bill["commercial", "residential"] > 2.5 * bill["residential", "residential"]
    place = people.groupby("transformer").cumcount()
    assert abs(np.corrcoef(place, people.true == "commercial")[0, 1]) < 0.06


def test_written_files_read_back_as_the_network(tmp_path):
    simulation = ab.simulate(3, transformers=11, days=2)
    simulation.write(tmp_path)
    network = ab.read(tmp_path / "loads.csv", tmp_path / "counts.csv")
    assert network.transformers == simulation.network.transformers
    assert np.array_equal(network.reported_counts, simulation.reported_counts)
    assert np.allclose(network.loads.whole().values, simulation.loads.reshape(-1, 96), atol=1e-3)
    again = ab.simulate(
        curves=tmp_path / "true_curves.csv",
        counts=tmp_path / "true_counts.csv",
        misreport=tmp_path / "misreport.csv",
    )
    assert np.allclose(again.class_curves, simulation.class_curves)
    assert np.array_equal(again.true_counts, simulation.true_counts)
    assert again.misreport.equals(simulation.misreport)


def test_written_bills_read_back_as_the_networks(tmp_path):
    simulation = ab.simulate(3, days=4, conditions=["poor-bills", "connectivity", "campaign"])
    simulation.write(tmp_path)
    read = ab.read(tmp_path / "loads.csv", tmp_path / "customers.csv", bill_column="bill")
    built, order = simulation.network, [read.classes.index(name) for name in simulation.classes]
    assert np.array_equal(read.reported_counts[:, order], built.reported_counts)
    assert np.array_equal(read.bills.consumers[:, order], built.bills.consumers)
    assert np.allclose(read.bills.load[:, order], built.bills.load)
    assert np.array_equal(read.consumers.names, built.consumers.names)
    assert np.allclose(
        read.consumers.billed_load, built.consumers.billed_load, atol=1e-4, equal_nan=True
    )
    truth = pd.read_csv(tmp_path / "true_customers.csv")
    tally = pd.crosstab(truth.transformer, truth["class"])[list(simulation.classes)]
    assert np.array_equal(tally, simulation.true_counts)


def test_own_curves_and_counts_are_matched_by_name():
    simulation = ab.simulate(
        curves=own_curves(home=1.0, solar=-HOURS, pump=5.0).sample(frac=1, random_state=0),
        counts=pd.DataFrame({"transformer": ["007", "b"], "Solar": [2, 0], "home": [3, 4]}),
        class_variances={"home": 0, "solar": 0},
        noise_variance=0,
        days=1,
    )
    assert simulation.transformers == ("007", "b")
    assert np.allclose(simulation.loads[:, 0], [3 - 2 * HOURS, np.full(24, 4)])
    assert np.array_equal(simulation.reported_counts, simulation.true_counts)


def test_reports_follow_the_rows_of_the_matrix():
    simulation = ab.simulate(
        curves=own_curves(a=1, b=2), misreport=[[1, 0], [0.3, 0.7]], transformers=300, days=1
    )
    share = simulation.reported_counts[:, 1].sum() / simulation.true_counts[:, 1].sum()
    assert share == pytest.approx(0.7, abs=0.02)


def test_curves_by_day_type_follow_the_calendar():
    levels = {"sunday": 3.0, "weekday": 1.0, "saturday": 2.0}
    curves = pd.concat(own_curves(a=v).assign(day_type=name) for name, v in levels.items())
    curves = curves.rename(columns={"value": "estimate"})
    simulation = ab.simulate(curves=curves, days=8, class_variances={"a": 0}, noise_variance=0)
    assert np.allclose(simulation.loads[0, :, 0] / simulation.true_counts[0], [1] * 5 + [2, 3, 1])


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"case": 5}, "no case 5"),
        ({"days": 0}, "days is 0"),
        ({"seed": -1}, "seed is -1"),
        ({"transformers": 10**6, "days": 3000}, "the limit"),
        ({"noise_variance": -1}, "zero or more"),
        ({"class_variances": {"farm": 1}}, "farm"),
        ({"conditions": ["theft"]}, "no condition 'theft'"),
        ({"conditions": "places=wide"}, "from 0 to 2"),
        ({"conditions": {"connectivity": 8}}, "from 0 to 1"),
        ({"curves": own_curves(a=1), "counts": {"T": {"a": 3}}, "conditions": "districts"}, "own"),
        ({"curves": own_curves(a=1), "counts": {"T": {"a": 10**8}}}, "Ask for fewer"),
        ({"misreport": np.eye(2)}, "Give curves"),
        ({"case": 1, "curves": own_curves(a=1)}, "Keep one"),
        ({"weather": True, "case": 2, "noise_variance": 0}, "Leave out .*case.*noise_variance"),
        ({"weather": "weather.csv"}, "makes its own weather"),
        ({"curves": "absent.csv"}, "absent.csv"),
        ({"curves": own_curves(a=1).drop(columns="hour")}, "Give class, hour and value"),
        ({"curves": own_curves(a=1, b=2)[1:]}, "one set of hours"),
        ({"curves": own_curves(a=1)[1:]}, "divide the day"),
        ({"curves": own_curves(a=np.nan)}, "empty or unreadable"),
    ],
)
def test_bad_options_are_refused(options, message):
    with pytest.raises(ab.InputError, match=message):
        ab.simulate(**options)


def test_the_demo_matches_its_stated_truth():
    demo = demo_network(0)
    assert demo.day_types == ("weekday", "saturday", "sunday")
    metered = ~np.isnan(demo.loads).all((1, 2))
    assert metered.mean() == 1 / 3 and not np.isnan(demo.loads[metered]).any()
    dark = (demo.irradiance == 0).all(0)  # when the panels hide nothing
    loads, unmetered = demo.loads[metered][..., dark], demo.unmetered[metered][:, dark]
    assert loads.min() > 0
    assert (demo.true_counts != demo.reported_counts).any(1).mean() > 0.5
    shares = np.sort(demo.unmetered[metered].mean(1) / demo.loads[metered].mean((1, 2)))
    assert 0 < shares[0] < shares[-2] < 0.2 < 0.3 < shares[-1]
    weekday = pd.DatetimeIndex(demo.days).day_of_week
    for truth, days in zip(
        demo.class_curves, (weekday < 5, weekday == 5, weekday == 6), strict=True
    ):
        total = (loads[:, days].mean(1) - unmetered).sum(0)
        assert np.allclose(total, demo.true_counts[metered].sum(0) @ truth[:, dark], rtol=0.06)
