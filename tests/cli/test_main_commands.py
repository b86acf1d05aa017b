import inspect
import json
import subprocess
import sys

import pandas as pd
import pytest

import aggbayes as ab
from aggbayes import cli
from aggbayes.fitting.options import OPTIONS


@pytest.fixture
def run(monkeypatch, capsys, tmp_path):
    monkeypatch.chdir(tmp_path)

    def call(line):
        monkeypatch.setattr(sys, "argv", ["aggbayes", *line.split()])
        with pytest.raises(SystemExit) as stop:
            cli.main()
        return stop.value.code, "".join(capsys.readouterr())

    ab.simulate(3, transformers=8, days=2, persistent=True).write(tmp_path)
    return call


def test_fit_predict_and_report(run, tmp_path):
    status, printed = run(
        "fit loads.csv counts.csv --misreport misreport.csv --out out "
        "--level 0.8 --seed 3 --split --checks"
    )
    assert (status, "80% intervals" in printed) == (0, True)
    fit = ab.fit(ab.read("loads.csv", "counts.csv"), "misreport.csv", seed=3)
    pd.testing.assert_frame_equal(pd.read_csv("out/curves.csv"), fit.curves(0.8))
    assert json.loads((tmp_path / "out/summary.json").read_text())["converged"] is True
    for name in ("counts", "inspection", "split", "residuals", "leave_one_out", "sensitivity"):
        assert len(pd.read_csv(f"out/{name}.csv"))

    status, printed = run("predict out/fit.nc counts.csv --out next --ratings 150 --add")
    assert (status, "Chance a day exceeds it" in printed) == (0, True)
    pd.testing.assert_frame_equal(
        pd.read_csv("next/predictions.csv"), fit.predict("counts.csv", add=True)
    )
    assert run("predict out/fit.nc --out next")[0] == 0
    assert [file.name for file in (tmp_path / "next").iterdir()] == ["peaks.csv"]
    assert run("report out/fit.nc --out page.html")[0] == 0
    assert (tmp_path / "page.html").read_bytes() == (tmp_path / "out/report.html").read_bytes()


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("fit absent.csv counts.csv --out out", "absent.csv"),
        ("fit loads.csv counts.csv --out .", "overwrite counts.csv"),
        ("fit loads.csv counts.csv --out counts.csv", "Cannot write"),
        ("fit loads.csv counts.csv --out out --method mle", "paper model"),
        ("fit loads.csv counts.csv --out out --knots 6;12", "--knots 6,12"),
        ("fit loads.csv counts.csv --out out --seasons winter", "winter=12,1,2"),
        ("fit loads.csv counts.csv --out out --level 90", "between 0 and 1"),
        ("predict counts.csv counts.csv --out out", "not a saved fit"),
        ("report absent.nc --out page.html", "no file"),
    ],
)
def test_bad_input_exits_with_2_and_writes_nothing(run, tmp_path, line, message):
    before = {file: file.read_bytes() for file in tmp_path.iterdir()}
    status, printed = run(line)
    assert status == 2
    assert message in printed
    assert {file: file.read_bytes() for file in tmp_path.iterdir()} == before


def test_demo_shows_the_truth_and_leaves_inputs_that_fit(run, tmp_path):
    status, printed = run("demo --out demo")
    assert (status, "True peak" in printed) == (0, True)
    assert run(printed.split("  aggbayes ")[1].splitlines()[0])[0] == 0
    assert (tmp_path / "results/curves.csv").read_text() == (
        tmp_path / "demo/curves.csv"
    ).read_text()


def test_every_option_is_a_flag():
    assert set(OPTIONS) - set(inspect.signature(cli.fit).parameters) == {
        "progress",
        "extend",
        "start",
    }


@pytest.mark.parametrize(
    ("line", "unwanted"),
    [
        ("--help", "numpy"),
        ("fit loads.csv counts.csv --out out", "pytensor"),
        ("fit loads.csv counts.csv --out out --model paper --method mle", "pytensor"),
    ],
)
def test_quick_commands_leave_heavy_libraries_alone(run, line, unwanted):
    command = [sys.executable, "-X", "importtime", "-m", "aggbayes", *line.split()]
    imports = subprocess.run(command, capture_output=True, text=True, check=True).stderr
    assert " typer" in imports
    assert f" {unwanted}" not in imports
