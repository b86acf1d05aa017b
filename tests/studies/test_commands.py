import pandas as pd
import pytest
from typer.testing import CliRunner

from aggbayes import InputError
from aggbayes.cli import app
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


def test_study_prints_its_tables_and_says_when_it_resumes(tmp_path):
    words = "study --cases 2 --sizes 5x1 --replicates 3 --cores 1 --out"
    assert "true 65, reported 66" in run(words, tmp_path)
    assert "3 fits were taken from an earlier run" in run(words, tmp_path)


def test_backtest_reads_a_continental_file(tmp_path):
    meters = tmp_path / "meters.csv"
    meter_table().to_csv(meters, sep=";", decimal=",", index=False)
    output = run("backtest --replicates 1 --transformers 8 --cores 1 --out", tmp_path, meters)
    assert "20 home, 20 shop" in output
    assert len(pd.read_csv(tmp_path / "summary.csv")) == 3


@pytest.mark.parametrize("words", ["study --cases one", "simulate --class-variances 3"])
def test_bad_lists_are_refused(words, tmp_path):
    with pytest.raises(InputError):
        run(f"{words} --out", tmp_path)
