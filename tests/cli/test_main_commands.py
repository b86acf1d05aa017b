import inspect
import json
import re
import subprocess
import sys
import warnings

import numpy as np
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
    assert (status, "Chance of overload" in printed) == (0, True)
    pd.testing.assert_frame_equal(
        pd.read_csv("next/predictions.csv"), fit.predict("counts.csv", add=True)
    )
    assert "after the changes in counts.csv" in (tmp_path / "next/report.html").read_text("utf-8")
    assert run("predict out/fit.nc --out next")[0] == 0
    assert {file.name for file in (tmp_path / "next").iterdir()} == {"peaks.csv", "report.html"}
    assert run("report out/fit.nc --out page.html")[0] == 0
    page = (tmp_path / "page.html").read_text("utf-8")
    assert page == (tmp_path / "out/report.html").read_text("utf-8")
    held_out = pd.read_csv("out/leave_one_out.csv")
    assert f"bands covered {held_out['coverage'].mean():.0%}" in page
    assert "Halving or doubling" in page


def test_ratings_suspect_readings_and_warnings_reach_every_command(run, tmp_path):
    loads = pd.read_csv("loads.csv")
    loads.loc[5, "load"] = -9999
    loads.to_csv("loads.csv", index=False)
    risk = "--ratings 150 --power-factor 0.9 --days 30"
    status, printed = run(f"fit loads.csv counts.csv --misreport unknown --out unknown {risk}")
    assert (status, "overload in 30 days" in printed, "no Saturdays" in printed) == (0, True, True)
    assert pd.read_csv("unknown/set_aside.csv")["value"].tolist() == [-9999]
    with pytest.warns(ab.FitWarning, match="under a week"):
        peaks = ab.load("unknown/fit.nc").peaks(ratings=150, power_factor=0.9, days=30)
    written = pd.read_csv("unknown/peaks.csv", parse_dates=["recorded_at"])
    pd.testing.assert_frame_equal(written.astype(peaks.dtypes).fillna(np.nan), peaks.fillna(np.nan))
    page = (tmp_path / "unknown/report.html").read_text("utf-8")
    assert page.split("<h2>")[1].startswith("Transformers at risk")
    assert all(s in page for s in ("were given as unknown", "reads -9999", "no Saturdays"))

    (tmp_path / "plan.csv").write_text("transformer,residential,charger\nnew,20,5\n")
    (tmp_path / "own.csv").write_text(
        "class,hour,value\n" + "".join(f"charger,{hour},100\n" for hour in range(24))
    )
    for line in (
        "report unknown/fit.nc --out p.html",
        "predict unknown/fit.nc plan.csv --curves own.csv --out next",
    ):
        status, printed = run(f"{line} {risk}")
        assert (status, "Warning: Suspect loads" in printed) == (0, True)
        assert printed.count("Warning: With under a week") == 1
    assert "Warning: Suspect loads" in run("export unknown/fit.nc --to csv --out flow")[1]
    assert (tmp_path / "p.html").read_text("utf-8") == page
    assert pd.read_csv("next/peaks.csv").iloc[-1][["day", "p_exceeds"]].tolist() == ["highest", 1]
    # A folder may be named after a choice, and loses the peaks of an earlier fit.
    assert run("fit loads.csv counts.csv --misreport unknown --out unknown")[0] == 0
    assert not (tmp_path / "unknown/peaks.csv").exists()


def test_dates_weather_and_groups_reach_every_command(run, tmp_path):
    case = ab.simulate(weather=True, transformers=8, days=21)
    case.write(tmp_path)
    history = case.weather()
    history[history["timestamp"] >= "2013"].to_csv("history.csv", index=False)
    feeders = pd.DataFrame({"transformer": case.transformers, "group": [*"AAAAABBB"]})
    feeders.to_csv("feeders.csv", index=False)
    asked = {"start": "2026-02-10", "end": "2026-02-16", "weather": "history.csv"}
    flags = "".join(f"--{name} {value} " for name, value in asked.items()) + "--groups feeders.csv"
    status, printed = run(
        f"fit loads.csv counts.csv --temperature temperature.csv {flags} --out out"
    )
    assert (status, printed.count("highest loads from 2026-02-10 to 2026-02-16, with")) == (0, 2)
    assert run(f"predict out/fit.nc {flags} --out next")[0] == 0
    assert run(f"report out/fit.nc {flags} --out page.html")[0] == 0

    fit = ab.load("out/fit.nc")
    with warnings.catch_warnings(action="ignore", category=ab.FitWarning):
        alone, summed = fit.peaks(**asked), fit.peaks(groups=feeders, **asked)
    for file, wanted in {
        "out/peaks": alone,
        "out/group_peaks": summed,
        "next/peaks": summed,
    }.items():
        columns = ["transformer", "day", "estimate", "one_in_ten"]
        pd.testing.assert_frame_equal(pd.read_csv(f"{file}.csv")[columns], wanted[columns])
    assert set(pd.read_csv("out/contributions.csv")["group"]) == {"A", "B"}
    page = (tmp_path / "page.html").read_text("utf-8")
    assert page == (tmp_path / "out/report.html").read_text("utf-8")
    assert all(s in page for s in ("One year in ten", "Groups of transformers", 'id="shares"'))


def test_earlier_results_are_cleared_but_a_users_namesakes_stay(run, tmp_path):
    fit, predict = "fit loads.csv counts.csv --out out", "predict out/fit.nc --out out"
    optional = ["split", "residuals", "leave_one_out", "predictions", "single_day"]
    paths = [tmp_path / "out" / f"{name}.csv" for name in optional]
    assert run(f"{fit} --split --checks")[0] == run(f"{predict} counts.csv")[0] == 0
    assert all(path.exists() for path in paths)
    assert run(fit)[0] == run(predict)[0] == 0
    assert not any(path.exists() for path in paths)
    for path in paths:
        path.write_text("my own,figures\n")
    assert run(fit)[0] == run(predict)[0] == 0
    assert all(path.exists() for path in paths)


def test_check_calls_a_serious_finding_a_problem(run, tmp_path):
    ab.simulate(3, transformers=8, days=8).write(tmp_path)
    loads = pd.read_csv("loads.csv")
    loads.loc[loads["timestamp"] >= loads["timestamp"].unique()[4 * 96], "load"] *= 1000
    loads.to_csv("loads.csv", index=False)
    assert "\nProblem " in run("check loads.csv counts.csv")[1]


def test_a_fit_without_bands_says_why_it_needs_care(run):
    for _ in range(2):
        status, printed = run("fit loads.csv counts.csv --model paper --method mle --out paper")
        assert status == 0
    assert "gives no bands" in printed.partition("Usable, with care.")[2]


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
        ("fit loads.csv counts.csv --out out --days 0", "from 1 to"),
        ("fit loads.csv counts.csv --out out --start 2026-02-01 --end 2026-01-01", "that order"),
        ("fit loads.csv counts.csv --out out --end 2026-01-01 --days 5", "Leave one out"),
        ("fit loads.csv counts.csv --out out --weather loads.csv", "Add --temperature"),
        ("fit loads.csv counts.csv --out out --groups absent.csv", "absent.csv"),
        ("fit loads.csv counts.csv --out out --ratings absent.csv", "absent.csv"),
        ("fit loads.csv counts.csv --out out --power-factor 0.9", "Give ratings"),
        ("fit loads.csv true_counts.csv --out . --ratings counts.csv", "overwrite counts.csv"),
        ("report absent.nc --out counts.csv --ratings counts.csv", "overwrite counts.csv"),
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
    assert (status, "True peak" in printed, "hit or miss together" in printed) == (0, True, True)
    inside = re.search(r"inside its interval at (\d+) of 30 .* at (\d+) of 60", printed)
    assert int(inside[1]) >= 21 and int(inside[2]) >= 42
    assert run(printed.split("  aggbayes ")[1].splitlines()[0])[0] == 0
    for name in (
        "curves",
        "peaks",
        "group_peaks",
        "consumers",
        "balance",
        "base_load",
        "curves_per_energy",
    ):
        again, first = (tmp_path / out / f"{name}.csv" for out in ("results", "demo"))
        assert len(pd.read_csv(again)) == len(pd.read_csv(first)) > 0
    assert (tmp_path / "results/curves.csv").read_text() == (
        tmp_path / "demo/curves.csv"
    ).read_text()


def test_every_option_is_a_flag():
    """The flag --start is a date, and not the paper model's option of that name."""
    flags = set(inspect.signature(cli.fit).parameters) - {"start"}
    assert set(OPTIONS) - flags == {"progress", "extend", "start"}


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
