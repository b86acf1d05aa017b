import pandas as pd
import pytest
from typer.testing import CliRunner

from aggbayes import InputError
from aggbayes.cli import app
from aggbayes.studies.simulated.synthetic import FILES
from tests.studies.samples import meter_table


def run(words, *paths):
    result = CliRunner().invoke(app, [*words.split(), *map(str, paths)], catch_exceptions=False)
    assert result.exit_code == 0, result.output
    return result.output


def test_simulate_writes_a_network(tmp_path):
    output = run(
        "simulate --case 4 --transformers 3 --days 2 --noise-variance 0 "
        "--class-variances residential=0,commercial=0 --out",
        tmp_path,
    )
    loads = pd.read_csv(tmp_path / "loads.csv")
    assert len(loads) == 3 * 2 * 96
    assert loads.load[0] == pytest.approx(66 * 0.3 + 9 * 0.9)
    assert "stand-ins" in output


@pytest.mark.parametrize("command", ["simulate", "demo"])
def test_a_users_own_files_are_never_replaced(command, tmp_path):
    (tmp_path / "counts.csv").write_text("transformer,class,count\nA,home,3\n")
    with pytest.raises(InputError, match=r"would overwrite .*counts\.csv"):
        run(f"{command} --out", tmp_path)
    assert [file.name for file in tmp_path.iterdir()] == ["counts.csv"]
    assert "A,home,3" in (tmp_path / "counts.csv").read_text()


def test_simulate_replaces_and_tidies_its_own_files_until_one_is_edited(tmp_path):
    assert "--bill-column bill" in run(
        "simulate --bills --conditions unknown-rates --out", tmp_path
    )
    assert not (tmp_path / "misreport.csv").exists()
    (tmp_path / "ratings.csv").write_text("mine")
    run("simulate --seed 1 --out", tmp_path)
    assert {file.name for file in tmp_path.glob("*.csv")} == {*FILES, "ratings.csv"}
    (tmp_path / "loads.csv").write_text("mine")
    with pytest.raises(InputError, match=r"loads\.csv"):
        run("simulate --out", tmp_path)
    assert (tmp_path / "loads.csv").read_text() == "mine"


def test_a_simulation_without_checksums_is_known_by_its_contents(tmp_path):
    for seed in (0, 1):
        run(f"simulate --seed {seed} --out", tmp_path)
        (tmp_path / ".simulated.json").unlink()
    (tmp_path / "loads.csv").write_text("transformer,timestamp,load\nT1,2024-01-01 00:00:00,3\n")
    with pytest.raises(InputError, match="would overwrite"):
        run("simulate --out", tmp_path)


def test_study_prints_its_tables_and_says_when_it_resumes(tmp_path):
    words = "study --cases 2 --sizes 5x1 --replicates 3 --cores 1 --out"
    assert "true 65, reported 66" in run(words, tmp_path)
    assert "3 fits were taken from an earlier run" in run(words, tmp_path)


def test_backtest_reads_a_continental_file(tmp_path):
    meters = tmp_path / "meters.csv"
    meter_table().to_csv(meters, sep=";", decimal=",", index=False)
    output = run("backtest --replicates 1 --transformers 8 --cores 1 --out", tmp_path, meters)
    assert "20 home, 20 shop" in output
    assert len(pd.read_csv(tmp_path / "summary.csv")) == 4


@pytest.mark.parametrize("words", ["study --cases one", "simulate --class-variances 3"])
def test_bad_lists_are_refused(words, tmp_path):
    with pytest.raises(InputError):
        run(f"{words} --out", tmp_path)
