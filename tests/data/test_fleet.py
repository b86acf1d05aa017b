"""Reading a fleet: unmetered transformers, feeders' meters, and bills by month."""

import numpy as np
import pandas as pd
import pytest

import aggbayes as ab

TIMES = pd.date_range("2025-01-06", periods=96, freq="30min", name="timestamp")
GROUPS = {"north": ["T1", "T2", "T3"], "south": ["T4", "T5"]}
COUNTS = {f"T{k}": {"home": 10 * k} for k in range(1, 6)}
EVERY = pd.DataFrame(np.random.default_rng(0).uniform(5, 9, (96, 5)), TIMES, list(COUNTS))
NORTH, SOUTH = (EVERY[members].sum(axis=1) for members in GROUPS.values())


def readings(data, name):
    block = data.loads.whole()
    rows = np.flatnonzero(block.transformer == data.transformers.index(name))
    return block.values[rows[block.day[rows].argsort()]].ravel()


def messages(data):
    return {finding.code: finding.message for finding in data.findings}


def test_transformers_without_loads_are_unmetered_unless_told_otherwise():
    data = ab.read(EVERY[["T2", "T4"]], COUNTS)
    assert data.fleet == ["T2", "T4", "T1", "T3", "T5"]
    assert data.unmetered.records.values.ravel().tolist() == [10, 30, 50]
    assert "3 of the 5 transformers" in messages(data)["unmetered"]
    assert ab.read(EVERY[["T2", "T4"]], COUNTS, unmatched="drop").fleet == ["T2", "T4"]
    with pytest.raises(ab.InputError, match="counts but no loads: 'T1', 'T3'"):
        ab.read(EVERY[["T2", "T4"]], COUNTS, unmatched="error")


def test_a_misspelt_name_does_not_pass_for_an_unmetered_transformer():
    loads = EVERY.rename(columns={"T1": "T10"})
    with pytest.raises(ab.InputError, match="loads but no counts: 'T10'"):
        ab.read(loads, COUNTS)
    kept = ab.read(loads, COUNTS, unmatched="unmetered")
    assert (kept.fleet[-1], "'T10'" in messages(kept)["unmatched"]) == ("T1", True)
    counts = {"T10": {"home": 9}} | {name: COUNTS[name] for name in list(COUNTS)[1:]}
    for slip in ("T1O", "T-10", "T010"):
        with pytest.raises(ab.InputError, match=f"two spellings of one: 'T10' and '{slip}'"):
            ab.read(loads, counts | {slip: {"home": 1}})
        assert ab.read(loads, counts | {slip: {"home": 1}}, unmatched="unmetered").fleet[-1] == slip
    names = ["Station Road", "Staton Road", "Bridge A", "Bridge B", "T1-12", "T11-2"]
    data = ab.read(loads, counts | {name: {"home": 1} for name in names})
    assert "letter: 'Station Road' and 'Staton Road'. They" in messages(data)["similar_names"]


def test_a_feeders_row_is_its_unmetered_transformers_less_the_losses_that_others_show():
    loads = EVERY[["T1", "T4", "T5"]].assign(north=NORTH / 0.96, south=SOUTH / 0.96)
    data = ab.read(loads, COUNTS, groups=GROUPS)
    assert data.transformers == ("T1", "T4", "T5", "north")
    assert data.reported_counts.ravel().tolist() == [10, 40, 50, 50]
    assert data.feeders.losses == pytest.approx(0.04, abs=1e-5)
    assert readings(data, "north") == pytest.approx(EVERY["T2"] + EVERY["T3"], rel=1e-4)
    alone = ab.read(loads[["north"]], COUNTS, groups=GROUPS)
    assert "2.0%, a usual figure" in messages(alone)["feeder_meters"]
    wrong = ab.read(loads.assign(south=2 * SOUTH), COUNTS, groups=GROUPS)
    assert "add up to 50%" in messages(wrong)["feeder_balance"]


def test_a_coarser_or_missing_reading_below_a_feeder_makes_its_rest_so_too():
    hourly = EVERY["T1"].resample("h").mean().drop(TIMES[10])
    series = {"north": NORTH, "T1": hourly}
    loads = pd.concat(series, names=["transformer"]).reset_index(name="load")
    rest = readings(ab.read(loads, COUNTS, groups=GROUPS, losses=0), "north")
    wanted = (NORTH.resample("h").mean() - hourly).reindex(TIMES)
    assert rest == pytest.approx(wanted.to_numpy(), rel=1e-5, nan_ok=True)


def test_a_feeder_and_a_transformer_of_one_name_are_told_apart_or_refused():
    groups = {"T1": ["T2", "T3"], "T2": ["T1", "T4", "T5"]}
    assert ab.read(EVERY, COUNTS, groups=groups).feeders is None
    with pytest.raises(ab.InputError, match="a transformer's or a group's"):
        ab.read(EVERY[["T1", "T2"]], COUNTS, groups=groups)
    with pytest.raises(ab.InputError, match="nothing to apply to"):
        ab.read(EVERY, COUNTS, losses=0.02)
    with pytest.raises(ab.InputError, match="always read less"):
        ab.read(EVERY[["T1"]].assign(north=NORTH / 1000), COUNTS, groups=GROUPS)


@pytest.mark.parametrize("form", ["columns", "months", "dates"])
def test_bills_by_period_give_each_months_rate(form):
    months = pd.period_range("2025-01", "2025-12", freq="M")
    rate = np.array([np.arange(1.0, 13), np.full(12, 6.0)])  # kW
    energy = pd.DataFrame(24 * rate * months.days_in_month.to_numpy(), columns=months)
    people = pd.DataFrame({"consumer": ["a", "b"], "transformer": ["T1", "T2"], "class": "home"})
    if form == "columns":
        table, column = people.join(energy.set_axis(months.strftime("%b"), axis=1)), None
    else:
        table, column = people.join(energy).melt(list(people), None, "month", "kwh"), "kwh"
        period = pd.PeriodIndex(table.pop("month"), freq="M")
        dates = {"start_date": period.start_time.date, "end_date": period.end_time.date}
        table = table.assign(**(dates if form == "dates" else {"month": period.astype(str)}))
    data = ab.read(EVERY[["T1", "T2"]], table, bill_column=column or list(months.strftime("%b")))
    assert data.bills.by_month[:, 0] == pytest.approx(rate, rel=0.012)
