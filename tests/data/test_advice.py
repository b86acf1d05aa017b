"""Every question has an answer that works: seeded files are refused, and the advice is followed."""

import re
import shlex
import sys

import numpy as np
import pandas as pd
import pytest
import typer
from typer.testing import CliRunner

from aggbayes import InputError
from aggbayes.cli import app
from aggbayes.data.options import ReadOptions, SavedOptions, flag
from tests.data.exports import network, saved

PLAIN = network(["Elm", "Oak"], "2025-01-13", 2, 60)
TIMES = PLAIN["timestamp"][:48]
AIR = (5 + 4 * np.cos((TIMES.dt.hour - 15) * np.pi / 12)).round(1)
WEATHER = pd.DataFrame({"time": TIMES, "temp": AIR})
LATER = pd.Timedelta(minutes=7)


def twice(column):
    return lambda table: pd.concat([table, table[[column]] + 1.5], axis=1)


# Each trouble makes a question. They are by file, and by the part of it that they touch.
TROUBLES = {
    ("loads", "values"): [
        lambda t: t.rename(columns={"load": "load (kW x 10)"}),
        lambda t: t.rename(columns={"load": "kW in"}).assign(**{"kW out": t["load"] / 3}),
        lambda t: t.assign(load=t["load"].astype(object).mask(t.index % 5 == 2, "Offline")),
        twice("load"),
    ],
    ("loads", "times"): [
        lambda t: t.rename(columns={"timestamp": "taken"}).assign(sent=t["timestamp"] + LATER),
    ],
    ("loads", "rows"): [
        lambda t: pd.concat([t.assign(kind="a"), t[::-1].assign(kind="b")]).assign(
            transformer=np.tile(t["transformer"], 2)
        ),
    ],
    ("weather", "values"): [
        twice("temp"),
        lambda t: t.rename(columns={"temp": "TMAX"}).assign(TMIN=t["temp"] - 4),
        lambda t: t.assign(temp_roof=t["temp"] + 1),
    ],
    ("weather", "times"): [
        lambda t: t.rename(columns={"time": "seen"}).assign(filed=t["time"] + LATER),
        lambda t: t.assign(time=t["time"].dt.strftime("%Y-%m-%d %H:%M")),
    ],
}


def check(*arguments):
    """The refusal of a command, or None."""
    result = CliRunner().invoke(app, ["check", *map(str, arguments)])
    if result.exit_code and not isinstance(result.exception, InputError):
        raise AssertionError(result.output) from result.exception
    return result.exception and str(result.exception)


def first_advice(message):
    """The first flag that a message names, with its value or else the first candidate."""
    name, *value = shlex.split(re.search(r"option \((--[^()]+)\)", message)[1])
    return [name, *(value or re.search(r"could be '([^']+)'", message).groups())]


@pytest.mark.parametrize("seed", range(24))
def test_following_the_advice_ends_in_a_file_that_is_read(tmp_path, seed):
    rng, tables = np.random.default_rng(seed), {"loads": PLAIN, "weather": WEATHER}
    for (name, part), troubles in TROUBLES.items():
        if part == "values" or rng.random() < 0.5:
            tables[name] = troubles[rng.integers(len(troubles))](tables[name])
    loads, weather = (saved(tmp_path, table, f"{name}.csv") for name, table in tables.items())
    arguments, asked = [loads, "--temperature", weather], []
    while message := check(*arguments):
        assert message not in asked
        asked.append(message)
        arguments += first_advice(message)
    assert len(asked) >= 2


@pytest.mark.parametrize("name", ["loads", "weather"])
def test_the_headers_row_can_be_given_for_any_file(tmp_path, name):
    paths = {"loads": saved(tmp_path, PLAIN), "weather": saved(tmp_path, WEATHER, "weather.csv")}
    above = "day;site\n" + "".join(f"2025-01-01;{k}\n" for k in range(150))
    rows = paths[name].read_text().splitlines()[:21]
    paths[name].write_text(above + "\n".join(f"{row.replace(',', ';')};x" for row in rows))
    arguments = paths["loads"], "--temperature", paths["weather"]
    assert f"--header-row {name}.csv=ROW" in check(*arguments)
    assert check(*arguments, "--header-row", f"{name}.csv=152") is None


def test_a_question_about_the_counts_can_be_answered_for_them_alone(tmp_path):
    counts = saved(tmp_path, "site,area,home,shop\nA,Elm,30,2\nB,Oak,9,8\n", "counts.csv")
    assert check(saved(tmp_path, PLAIN), counts, "--transformer-column", "area") is None


def test_counts_in_a_question_take_the_options_that_their_refusals_name():
    flags = {param.name for param in typer.main.get_command(app).commands["predict"].params}
    assert {"class_column", "count_column", "consumer_column", "header_row"} <= flags
    asked = SavedOptions(class_column="kind", anew={"class_column"})
    assert asked.for_side_tables() == {"class_column": "kind"}
    assert ReadOptions(class_column="kind").for_side_tables() == {}


def test_a_flag_given_twice_is_combined_or_refused(tmp_path):
    path, tidy = saved(tmp_path, PLAIN.assign(more=1.5)), tmp_path / "tidy.csv"
    assert check(path, "--load-column", "load", "--load-column", "4", "--tidy", tidy) is None
    np.testing.assert_allclose(pd.read_csv(tidy)["load"], PLAIN["load"] + 1.5)
    assert "--unit is given 2 times" in check(path, "--unit", "kW", "--unit", "MW")
    assert "given twice" in check(path, "--sheet", "a", "--sheet", "b")


def test_on_windows_hints_have_double_quotes_and_globs_stay_whole(monkeypatch):
    seen = {}
    monkeypatch.setattr("typer.core.TyperGroup.main", lambda self, *a, **given: seen.update(given))
    app([])
    assert seen["windows_expand_args"] is False
    monkeypatch.setattr(sys, "platform", "win32")
    assert flag("where", "state!=no data").endswith('(--where "state!=no data")')


def test_check_takes_a_feeders_meter_and_the_ratings_of_unmetered_transformers(tmp_path):
    counts = saved(tmp_path, "transformer,home,shop\nElm,30,2\nYew,9,8\nAsh,20,1\n", "counts.csv")
    assets = "transformer,feeder,kva\nElm,South,100\nYew,Oak,50\nAsh,Oak,50\n"
    loads, assets = saved(tmp_path, PLAIN), saved(tmp_path, assets, "assets.csv")
    assert "--groups" in check(loads, counts)
    assert check(loads, counts, "--groups", assets, "--ratings", assets) is None
