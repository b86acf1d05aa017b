import numpy as np
import pandas as pd
import pytest

from aggbayes import InputError
from aggbayes.studies.backtest.meters import read_meters
from aggbayes.studies.backtest.summing import sum_network
from tests.studies.samples import meter_table


def codes(meters):
    return {finding.code for finding in meters.findings}


def test_the_truth_is_each_class_mean_by_day_type():
    table = meter_table()
    network = sum_network(read_meters(table), np.eye(2), np.random.default_rng(0))
    kind = (table.timestamp.dt.day_of_week - 4).clip(lower=0).rename("kind")
    expected = table.groupby([kind, "class", table.timestamp.dt.hour]).load.mean()
    assert network.day_types == ("weekday", "saturday", "sunday")
    assert np.allclose(network.class_curves.ravel(), expected)


def test_a_clean_sample_has_no_findings():
    assert read_meters(meter_table()).findings == ()


def test_a_transformer_is_a_sum_of_whole_meters_in_its_true_counts():
    meters = read_meters(meter_table())
    network = sum_network(meters, np.array([[0.8, 0.2], [0.2, 0.8]]), np.random.default_rng(0))
    copies = np.linalg.lstsq(meters.loads.reshape(40, -1).T, network.loads.reshape(30, -1).T)[0]
    assert np.allclose(copies, copies.round(), atol=1e-6)
    assert np.allclose(copies.reshape(2, 20, 30).sum(1).T, network.true_counts)
    assert (network.reported_counts != network.true_counts).any()


def test_labels_may_come_apart_from_loads_in_another_layout(tmp_path):
    table = meter_table()
    wide = table.pivot(index="timestamp", columns="consumer", values="load")
    wide[table.consumer.unique()].to_csv(tmp_path / "wide.csv")
    labels = table[["consumer", "class"]].drop_duplicates()
    labels.assign(consumer=labels.consumer.str.upper()).to_csv(tmp_path / "labels.csv", index=False)
    meters = read_meters(tmp_path / "wide.csv", labels=tmp_path / "labels.csv")
    assert np.allclose(meters.loads, read_meters(table).loads)


def test_gaps_are_filled_from_the_same_meter_and_day_type():
    table = meter_table()
    noon = table[(table.consumer == "home0") & (table.timestamp.dt.hour == 12)]
    meters = read_meters(table.drop(noon.index[0]))
    assert meters.loads[0, 0, 6] == pytest.approx(noon.load.iloc[1:5].mean())
    assert "gaps_filled" in codes(meters)


def test_whatever_is_left_out_is_reported():
    table = meter_table({"home": 22, "shop": 6, "farm": 4})
    table.loc[table.consumer == "home0", "class"] = None
    table = table[(table.consumer != "home1") | (table.timestamp.dt.day < 3)]
    table = table[(table.consumer == "home2") | (table.timestamp.dt.day != 4)]
    meters = read_meters(table)
    assert meters.classes == ("home", "shop")
    assert meters.class_sizes.tolist() == [20, 6]
    assert len(meters.days) == 6
    messages = {finding.code: finding.message for finding in meters.findings}
    assert "home0" in messages["meters_without_class"]
    assert "home1" in messages["meters_incomplete"]
    assert "2024-01-04" in messages["days_left_out"]
    assert "farm" in messages["class_left_out"]
    assert "shop" in messages["small_class"]


def test_the_fullest_days_and_the_named_classes_are_used():
    table = meter_table({"home": 6, "shop": 6, "farm": 6}, days=10)
    table = table[(table["class"] != "farm") | table.timestamp.dt.day.between(5, 8)]
    meters = read_meters(table, days=4, classes=["Farm", "home"])
    assert meters.classes == ("farm", "home")
    assert pd.DatetimeIndex(meters.days).day.tolist() == [5, 6, 7, 8]


def test_fine_meters_are_averaged_to_the_coarse_ones():
    fine, coarse = meter_table({"home": 5}, slots=48), meter_table({"shop": 5}, slots=24)
    meters = read_meters(pd.concat([fine, coarse]))
    assert np.allclose(meters.loads[:5].ravel(), fine.load.to_numpy().reshape(-1, 2).mean(1))
    assert np.allclose(meters.loads[5:].ravel(), coarse.load)
    assert "meters_averaged" in codes(meters)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda t: t.drop(columns="class"), "No 'class' column"),
        (lambda t: t[t["class"] == "home"], "needs 2 to"),
        (lambda t: t.assign(**{"class": t["class"].where(t.index > 0, "shop")}), "labelled both"),
    ],
)
def test_unusable_samples_are_refused(change, message):
    with pytest.raises(InputError, match=message):
        read_meters(change(meter_table()))


def test_bills_come_from_other_days_where_there_are_enough():
    table = meter_table({"home": 5, "shop": 5}, days=14)
    later = table.timestamp >= "2024-01-08"
    table = table[~later | (table.consumer != "home0")]
    meters = read_meters(table, days=7, bills=True)
    expected = table[table.timestamp >= "2024-01-08"].groupby("consumer", sort=False).load.mean()
    assert np.allclose(meters.billed_load, [np.nan, *expected], equal_nan=True)
    meters = read_meters(meter_table(days=10), days=7, bills=True)
    assert np.allclose(meters.billed_load, meters.loads.mean((1, 2)))
    assert "bills_from_fitted_days" in codes(meters)


def test_the_columns_of_consumers_and_classes_can_be_named():
    table = meter_table().rename(columns={"consumer": "mpan", "class": "use"}).assign(tariff="flat")
    meters = read_meters(table, consumer_column="mpan", class_column="use")
    assert meters.classes == ("home", "shop")
    with pytest.raises(InputError, match="bills=True"):
        read_meters(meter_table(), bill_column="load")
