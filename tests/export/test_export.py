"""Exports are run through the real power-flow programs."""

from dataclasses import replace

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
    pd.DataFrame({"transformer": NAMES, "a": [10, 20, 30, 20, 50], "b": 4}).to_csv(
        "new.csv", index=False
    )

    def run(to, *flags, unit="kW", dates=DATES):
        record = record_of(field_fit)
        ab.Fit(replace(record, summary={**record.summary, "unit": unit})).save("fit.nc")
        when = [word for key, day in dates.items() for word in (f"--{key}", day)]
        words = ["export", "fit.nc", "new.csv", "--to", to, "--out", "out", *when, *flags]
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


def test_opendss_draws_our_loads(export):
    import opendssdirect as dss

    assert "Warning" not in export("opendss", "--power-factor", "0.8", unit="kVA")
    listed = pd.read_csv("out/names.csv", dtype=str)["name"].tolist()
    assert listed[:2] == ["Sao_Joao_1_2_2", "Sao_Joao_1_2"]
    dss.Commands("Clear\nNew Circuit.town basekv=0.4 mvasc3=500 mvasc1=500")
    for name in listed:
        dss.Command(f"New Line.{name} bus1=sourcebus bus2={name} length=0.01 units=km")
    dss.Commands("Redirect out/loads.dss\nSet mode=yearly stepsize=1h number=1 tolerance=1e-8")
    for wanted in export.loads:
        dss.Solution.Solve()
        assert dss.Solution.Converged()
        for name, kva in zip(listed, wanted, strict=True):
            dss.Loads.Name(name)
            assert dss.CktElement.TotalPowers() == pytest.approx([0.8 * kva, 0.6 * kva], rel=1e-4)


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
        ("excel", (), "kW", "csv, opendss or pandapower"),
    ):
        with pytest.raises(ab.InputError, match=message):
            export(to, *flags, unit=unit)
    assert list(tmp_path.glob("out/*")) == []
    printed = export("pandapower", unit=None)
    assert "taken as kW" in printed and "power factor of 1" in printed
    with pytest.raises(ab.InputError, match="which is an input"):
        export("pandapower", "--curves", "out/steps.csv")


@settings(max_examples=50, derandomize=True, deadline=None)
@given(st.lists(st.text("aA_2 .é=\n変", min_size=1, max_size=3), unique=True))
def test_names_stay_valid_and_distinct(given_names):
    for valid in (names.for_opendss, names.for_header):
        found = names.distinct(given_names, valid)
        assert len({name.lower() for name in found}) == len(given_names)
        assert [valid(name) for name in found] == found
