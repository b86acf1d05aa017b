"""The kW of panels in the counts, and tables of sunshine."""

import numpy as np
import pandas as pd
import pytest

import aggbayes as ab
from aggbayes.data.customers.counts import read_counts
from aggbayes.data.options import ReadOptions
from aggbayes.data.side.weather import read_sunshine

PEOPLE = pd.DataFrame(
    {
        "consumer": list("abcd"),
        "transformer": ["T1", "T1", "T2", "T2"],
        "class": "home",
        "pv": [3, None, 0, 4.5],
        "bill": [1000, 2000, 3000, 4000],
    }
)
DAYS = np.arange("2024-06-01", "2024-06-03", dtype="M8[D]")


def counts(table, **options):
    return read_counts(table, ReadOptions(**{"solar_column": "pv", **options}))


def test_every_form_of_counts_gives_the_same_kw():
    monthly = pd.concat([PEOPLE.assign(month=month) for month in ("2024-01", "2024-02")])
    table = pd.DataFrame({"transformer": ["T1", "T2"], "class": "home", "count": 2, "pv": [3, 4.5]})
    wide = {"T1": {"home": 2, "pv": 3}, "T2": {"home": 2, "pv": 4.5}}
    for found in (*map(counts, (PEOPLE, table, wide)), counts(monthly, bill_column="bill")):
        assert (found.classes, found.solar.tolist()) == (("home",), [3, 4.5])
    watts = table.rename(columns={"pv": "pv (Wp)"}).assign(**{"pv (Wp)": [3000, 4500]})
    assert counts(watts, solar_column="pv (Wp)").solar.tolist() == [3, 4.5]


def test_the_bills_of_consumers_with_panels_are_missing():
    found = counts(PEOPLE, bill_column="bill")
    assert found.bills.consumers.tolist() == [[1], [1]]
    assert found.bills.load.ravel() * 8760 == pytest.approx([2000, 3000])
    assert "bills_with_panels" in [finding.code for finding in found.findings]


def test_kw_that_cannot_be_right_are_refused():
    joined = pd.DataFrame({"transformer": np.repeat(list("ABC"), 2), "class": ["home", "shop"] * 3})
    for table, options, message in (
        (PEOPLE.assign(pv=[3, -1, 0, 4]), {}, "row 1"),
        (PEOPLE.assign(pv=[3, "yes", 0, 4]), {}, "row 1"),
        (PEOPLE.assign(pv=3), {"bill_column": "bill"}, "Every row"),
        (PEOPLE.rename(columns={"pv": "pv (kWh)"}), {"solar_column": "pv (kWh)"}, "is energy"),
        (joined.assign(count=5, pv=np.repeat([4, 9, 12], 2)), {}, "looks like its total"),
        (PEOPLE.drop(columns="pv"), {}, "no column 'pv'"),
    ):
        with pytest.raises(ab.InputError, match=message):
            counts(table, **options)


def test_sunshine_is_the_output_of_one_kw_over_each_slot():
    stamps = pd.date_range("2024-06-01", periods=2 * 96, freq="15min")
    output = np.tile(np.sin(np.pi * (np.arange(96) - 24) / 48).clip(0), 2)
    weather = pd.DataFrame({"timestamp": stamps, "temperature": 9 + output, "wind": 3})
    for table in (weather.assign(sunshine=0.85 * output), weather.assign(ghi=1000 * output)):
        found = read_sunshine(table, DAYS, np.arange(24.0))
        assert found == pytest.approx(0.85 * output.reshape(2, 24, 4).mean(2))
    assert np.isnan(read_sunshine(weather, DAYS, np.arange(24.0), optional=True)).all()
    for table, message in (
        (weather.assign(ghi=3.6e6 * output), "no sunshine does"),
        (weather.assign(rain=output), "sunshine.column"),
        (pd.DataFrame({"date": DAYS, "ghi": [200, 300]}), "needs times of day"),
    ):
        with pytest.raises(ab.InputError, match=message):
            read_sunshine(table, DAYS, np.arange(24.0))
