"""Exports are run through the real power-flow programs."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from typer.testing import CliRunner

import aggbayes as ab
from aggbayes.cli import app
from aggbayes.export import formats, names
from aggbayes.results import profile
from aggbayes.results.fit import record_of

NAMES = ["São João 1.2", "Sao_Joao_1_2", "=1+1", "step", "007"]
DATES = {"start": "2025-02-07", "end": "2025-02-08"}


@pytest.fixture
def export(field_fit, tmp_path, monkeypatch):
    """Runs the command in small pieces, and gives what it printed and the loads to expect."""
    monkeypatch.setattr(profile, "_ROWS_A_PIECE", 100)
    monkeypatch.setattr(formats, "_CELLS_AT_ONCE", 100)
    monkeypatch.chdir(tmp_path)
    pd.DataFrame({"transformer": NAMES, "a": [30, 40, 50, 40, 70], "b": 4}).to_csv(
        "new.csv", index=False
    )

    def run(to, *flags, unit="kW", dates=DATES, fit=None):
        record, counts = record_of(fit or field_fit), [] if fit else ["new.csv"]
        ab.Fit(replace(record, summary={**record.summary, "unit": unit})).save("fit.nc")
        when = [word for key, day in dates.items() for word in (f"--{key}", day)]
        words = ["export", "fit.nc", *counts, "--to", to, "--out", "out", *when, *flags]
        return CliRunner().invoke(app, words, catch_exceptions=False).output

    run.table = field_fit.profile("new.csv", **DATES)
    run.loads = run.table["estimate"].to_numpy().reshape(len(NAMES), -1).T
    return run


def test_csv_holds_the_profile_and_its_standard_deviations(export):
    export("csv")
    table = pd.read_csv("out/profiles.csv", parse_dates=["timestamp"])
    assert table["transformer"].unique().tolist() == [*NAMES[:2], "'=1+1", *NAMES[3:]]
    assert (table["timestamp"] == export.table["timestamp"]).all()
    assert table["estimate"].to_numpy() == pytest.approx(export.table["estimate"], rel=1e-6)
    assert ((table["upper"] - table["lower"]) / table["std_dev"]).between(2.8, 3.6).all()
    export("csv", dates={})
    assert pd.read_csv("out/profiles.csv").groupby(["day_type", "hour"]).size().eq(5).sum() == 72


def test_a_group_is_written_as_the_sum_of_its_members(export, field_fit):
    metered = record_of(field_fit).names("transformer")
    groups = dict.fromkeys(metered, "old town") | dict.fromkeys(NAMES[:2], "new")
    groups |= dict.fromkeys(NAMES[2:], "old town")
    pd.Series(groups, name="group").rename_axis("transformer").to_csv("groups.csv")
    assert "for 2 groups" in export("opendss", "--groups", "groups.csv", "--kv", "11")
    old = field_fit.profile(**DATES).groupby("timestamp")["estimate"].sum().to_numpy()
    wanted = {"old_town": old + export.loads[:, 2:].sum(1), "new": export.loads[:, :2].sum(1)}
    for name, kw in zip(circuit(11)[1], drawn_in_opendss(11)[0].T, strict=True):
        assert kw == pytest.approx(wanted.pop(name), rel=0.01)
    assert not wanted
    with pytest.raises(ab.InputError, match="which is an input"):
        export("opendss", "--groups", "out/names.csv")


def test_an_export_follows_the_weather_given(export, year, year_fit):
    def exported(*flags):
        export("csv", *flags, fit=year_fit, dates={"start": "2027-01-11", "end": "2027-01-12"})
        return pd.read_csv("out/profiles.csv")["estimate"].mean()

    history = year.weather().query("timestamp >= '2020'")
    history.to_csv("usual.csv", index=False)
    history.assign(temperature=history["temperature"] - 5).to_csv("cold.csv", index=False)
    assert exported("--weather", "cold.csv") > 1.05 * exported("--weather", "usual.csv")
    assert exported("--temperature", "0") > 1.1 * exported("--temperature", "12")
    with pytest.raises(ab.InputError, match="need dates"):
        export("csv", "--weather", "usual.csv", fit=year_fit, dates={})


def circuit(kv=0.4):
    """OpenDSS with a short line to each exported load, and the loads' names."""
    import opendssdirect as dss

    listed = pd.read_csv("out/names.csv", dtype=str)["name"].tolist()
    dss.Commands(f"Clear\nNew Circuit.town basekv={kv} mvasc3=1e5 mvasc1=1e5\nSet tolerance=1e-8")
    for name in listed:
        dss.Command(f"New Line.{name} bus1=sourcebus bus2={name} length=0.01 units=km")
        dss.Command(f"New Monitor.{name} element=Line.{name} terminal=2 mode=65 ppolar=no")
    dss.Command("Redirect out/loads.dss")
    return dss, listed


def drawn_in_opendss(kv=0.4):
    """The kW and kvar (2, steps, loads) of one solution, run as the manual says."""
    dss, listed = circuit(kv)
    dss.Commands("Redirect out/yearly.dss\nSolve")
    assert dss.Solution.Converged()
    series = []
    for name in listed:
        dss.Monitors.Name(name)
        series.append([dss.Monitors.Channel(1), dss.Monitors.Channel(2)])
    return -np.array(series).transpose(1, 2, 0)


def test_opendss_draws_our_loads(export):
    assert "Warning" not in export("opendss", "--power-factor", "0.8", unit="kVA")
    assert circuit()[1][:2] == ["Sao_Joao_1_2_2", "Sao_Joao_1_2"]
    kw, kvar = drawn_in_opendss()
    assert kw == pytest.approx(0.8 * export.loads, rel=1e-4)
    assert kvar == pytest.approx(0.6 * export.loads, rel=1e-4)


@pytest.fixture(scope="module")
def half_hourly():
    """A fit in which transformer T6 exports far more at noon than it ever draws."""
    hours, rng = np.arange(48) / 2, np.random.default_rng(0)
    curves = np.array([1 + hours / 24, -6 * np.exp(-((hours - 12) ** 2) / 8)])
    counts = np.array([[30, 0], [20, 1], [40, 2], [25, 3], [35, 1], [10, 12]])
    loads = (counts @ curves)[:, None] + rng.normal(0, 0.5, (6, 7, 48))
    return ab.fit(ab.read(loads, counts), allow_negative=["class 2"])


@pytest.mark.parametrize(
    "stated, given, kw",
    [("kW", None, 1), ("MW", None, 1e3), ("W", "w", 1e-3), ("kWh", None, 2), (None, "MWh", 2e3)],
)
def test_half_hours_reach_a_power_flow_in_its_unit(half_hourly, export, stated, given, kw):
    flags = ("--unit", given) if given else ()
    wanted = kw * half_hourly.profile(**DATES)["estimate"].to_numpy().reshape(6, 96).T
    export("pandapower", *flags, unit=stated, fit=half_hourly)
    assert pd.read_csv("out/p_mw.csv", index_col="step").values == pytest.approx(wanted / 1e3, 1e-5)
    kv = 33 if kw > 100 else 0.4
    assert "--kv" not in export("opendss", *flags, "--kv", str(kv), unit=stated, fit=half_hourly)
    assert drawn_in_opendss(kv)[0] == pytest.approx(wanted, rel=1e-3, abs=1e-3 * kw)


def test_a_snapshot_has_the_largest_flow_with_its_sign(half_hourly, export):
    export("opendss", fit=half_hourly)
    wanted = half_hourly.profile(**DATES).groupby("transformer")["estimate"]
    dss, _ = circuit()
    dss.Command("Solve")
    for name, kw in {"T1": wanted.max()["T1"], "T6": wanted.min()["T6"]}.items():
        dss.Loads.Name(name)
        assert dss.CktElement.TotalPowers()[0] == pytest.approx(kw, rel=1e-4)
    assert kw < -50


def test_an_export_clears_another_format_but_not_files_of_your_own(export, tmp_path):
    (out := tmp_path / "out").mkdir()
    (out / "p_mw.csv").write_text("mine")
    for to in ("opendss", "csv", "opendss"):
        printed = export(to, dates={})
        assert {file.name for file in out.iterdir()} == {"p_mw.csv", *formats.FILES[to]}
    assert "Removed profiles.csv" in printed
    with pytest.raises(ab.InputError, match="which is an input"):
        export("csv", "--curves", "out/steps.csv")


@pytest.mark.filterwarnings("ignore")
def test_pandapower_draws_our_loads(export):
    pp = pytest.importorskip("pandapower")
    from pandapower.control import ConstControl
    from pandapower.timeseries import DFData, OutputWriter, run_timeseries

    export("pandapower", "--power-factor", "0.8")
    p, q, sd = (
        pd.read_csv(f"out/{n}.csv", index_col="step") for n in ("p_mw", "q_mvar", "std_dev_mw")
    )
    assert list(p) == [*NAMES[:2], "_=1+1", "step_2", "007"]
    assert 0.02 < (sd / p).min(axis=None) < (sd / p).max(axis=None) < 1
    net = pp.create_empty_network()
    pp.create_ext_grid(net, source := pp.create_bus(net, 20))
    for name in p:
        pp.create_transformer(net, source, bus := pp.create_bus(net, 0.4), "0.4 MVA 20/0.4 kV")
        pp.create_load(net, bus, 0, name=name)
    writer = OutputWriter(net, output_path=None, log_variables=[])
    for variable, table in {"p_mw": p, "q_mvar": q}.items():
        ConstControl(net, "load", variable, net.load.index, list(table), DFData(table))
        writer.log_variable("res_load", variable)
    run_timeseries(net, range(0, 48, 4), verbose=False, numba=False)
    assert writer.output["res_load.p_mw"].to_numpy() == pytest.approx(
        export.loads[::4] / 1000, rel=1e-5
    )
    assert writer.output["res_load.q_mvar"].to_numpy() == pytest.approx(
        0.75 * export.loads[::4] / 1000, rel=1e-5
    )


def test_units_are_never_guessed_silently_and_a_refusal_writes_nothing(export, tmp_path):
    for to, flags, unit, message in (
        ("opendss", (), "A", "power flow needs"),
        ("opendss", ("--unit", "MW"), "kW", "in kW, not MW"),
        ("opendss", ("--unit", "kW"), "kWh", "in kWh, not kW"),
        ("pandapower", ("--unit", "kW"), "kvar", "in kvar, not kW"),
        ("excel", (), "kW", "csv, opendss or pandapower"),
    ):
        with pytest.raises(ab.InputError, match=message):
            export(to, *flags, unit=unit)
    assert list(tmp_path.glob("out/*")) == []
    printed = export("pandapower", unit=None)
    assert "taken as kW" in printed and "power factor of 1" in printed
    assert "--kv" in export("opendss", unit="MW", dates={})
    with pytest.raises(ab.InputError, match="which is an input"):
        export("pandapower", "--curves", "out/steps.csv")


@settings(max_examples=50, derandomize=True, deadline=None)
@given(st.lists(st.text("aA_2 .é=\n変", min_size=1, max_size=3), unique=True))
def test_names_stay_valid_and_distinct(given_names):
    for valid in (names.for_opendss, names.for_header):
        found = names.distinct(given_names, valid)
        assert len({name.lower() for name in found}) == len(given_names)
        assert [valid(name) for name in found] == found
