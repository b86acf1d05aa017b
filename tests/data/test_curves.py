"""A user's own classes, in the forms that they are written in."""

from datetime import time

import numpy as np
import pandas as pd
import pytest

import aggbayes as ab
from aggbayes.data.notes import Notes
from aggbayes.data.side.curve_days import Listed
from aggbayes.data.side.curves import read_curves

HOURS = np.arange(24.0)
EVENING = 7.0 * ((HOURS >= 18) & (HOURS < 21))
STAMPS = pd.date_range("2024-01-01", periods=10 * 24, freq="h")


def read(source, notes=None):
    return read_curves(source, ["all"], HOURS, None, notes)["ev"]


@pytest.mark.parametrize(("header", "factor"), [("energy (kWh)", 0.25), ("load (Wh)", 250)])
def test_energy_in_quarter_hours_becomes_power(header, factor):
    table = pd.DataFrame({"class": "ev", "hour": np.arange(96) / 4})
    found = read(table.assign(**{header: factor * EVENING.repeat(4)}))
    assert found.mean[0] * found.unit.kilo == pytest.approx(EVENING)
    assert not found.unit.is_energy


def test_a_unit_is_no_part_of_a_class_s_name():
    assert str(read(pd.DataFrame({"hour": HOURS, "ev (W)": EVENING})).unit) == "W"


@pytest.mark.parametrize(
    "index", [[18, 21, 0], ["18:00", "21:00", "00:00"], [time(18), time(21), time(0)]]
)
def test_a_series_keeps_its_hours(index):
    series = pd.Series([7, 0, 0], index, name="ev")
    for form in (series, {"ev": series}):
        assert read(form).mean[0] == pytest.approx(EVENING)


@pytest.mark.parametrize("days", [1, 30, 200])
def test_an_array_the_wrong_way_round_is_refused(days):
    array = np.tile(EVENING, (days, 1))
    assert read({"ev": array}).days[0] == pytest.approx(array)
    with pytest.raises(ab.InputError, match="transpose"):
        read({"ev": array.T})


@pytest.mark.parametrize("day", [[1, 2], ["2024-01-01", "2024-01-02"]])
def test_days_that_list_only_the_charging_hours_are_idle_in_between(day):
    table = pd.DataFrame({"day": np.repeat(day, 3), "hour": [18, 19, 20, 21, 22, 23], "ev": 7})
    notes = Notes()
    assert read(table, notes).days[0] == pytest.approx(np.array([EVENING, np.roll(EVENING, 3)]))
    assert "list only some hours" in notes.warnings()[0]


def test_days_written_as_steps_hold_each_value():
    table = pd.DataFrame({"day": [1, 1, 2, 2], "hour": [18, 21, 19, 22], "ev": [7, 0, 7, 0]})
    notes = Notes()
    assert read(table, notes).days[0] == pytest.approx(np.array([EVENING, np.roll(EVENING, 1)]))
    assert not notes.warnings()


@pytest.mark.parametrize(
    ("last", "message"),
    [(",", None), ("22,", "row 4"), (",3", "row 4"), ("25,3", "row 4"), ("18,3", "row 4")],
)
def test_an_empty_row_is_passed_over_and_a_faulty_one_is_named(last, message, tmp_path):
    (path := tmp_path / "ev.csv").write_text(f"hour,ev\n18,7\n21,0\n{last}\n0,0\n")
    if message is None:
        assert read(path).mean[0] == pytest.approx(EVENING)
    else:
        with pytest.raises(ab.InputError, match=f"ev.csv, {message}"):
            read(path)


def test_a_dated_series_is_the_same_in_every_layout(tmp_path):
    wide = pd.DataFrame(np.random.default_rng(0).random((len(STAMPS), 2)), STAMPS, ["a", "b"])
    long = wide.rename_axis(index="timestamp", columns="consumer").stack().rename("ev")
    long = long.reset_index()
    long.to_csv(tmp_path / "ev.csv", index=False)
    stamps = long["timestamp"].dt
    forms = (
        tmp_path / "ev.csv",
        {"ev": wide},
        long.rename(columns={"ev": "load"}).assign(**{"class": "ev"}),
        long.drop(columns="timestamp").assign(date=stamps.date, hour=stamps.hour),
    )
    for found in map(read, forms):
        order = np.lexsort((found.dated.day, found.dated.consumer))
        assert found.days[0][order].ravel() == pytest.approx(wide.to_numpy().T.ravel())
        assert found.dated.day.min() == np.datetime64("2024-01-01").astype(int)
    with pytest.raises(ab.InputError, match="columns named consumer"):
        read(long.drop(columns="consumer"))


def test_a_dated_series_bridges_short_gaps_and_reports_lost_days():
    series, notes = pd.Series(np.tile(EVENING, 10), STAMPS), Notes()
    series.iloc[[19, *range(30, 45)]] = np.nan
    assert read({"ev": series}, notes).days[0] == pytest.approx(np.tile(EVENING, (9, 1)))
    assert "too few readings on 1 day" in notes.warnings()[0]


@pytest.mark.parametrize("seed", range(5))
def test_slots_hold_the_means_of_the_minutes(seed):
    rng = np.random.default_rng(seed)
    minutes, loads = np.sort(rng.choice(1440, 9, replace=False)), rng.random(9)
    each = loads[minutes.searchsorted(np.arange(1440), "right") - 1]
    found = Listed.of("ev", np.zeros(9, int), minutes / 60, loads).on_grid(np.arange(48) / 2)
    assert found[0] == pytest.approx(each.reshape(48, -1).mean(1))
