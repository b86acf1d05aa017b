"""Every entry point gives the same numbers for the same request."""

import re

import pandas as pd
import pytest
from typer.testing import CliRunner

import aggbayes as ab
from aggbayes.cli import app
from tests import fleets

pytestmark = pytest.mark.filterwarnings("ignore::aggbayes.FitWarning")
RATED = "--ratings ratings.csv --power-factor 0.9"


def run(line):
    return CliRunner().invoke(app, line.split(), catch_exceptions=False).output


def headline(path):
    return re.search(r"Of \d+ transformers, expect [^<]*", path.read_text("utf-8"))[0]


def test_every_entry_point_gives_the_same_list(tmp_path, monkeypatch, few_draws):
    monkeypatch.chdir(tmp_path)
    fleet = fleets.simulate(3, transformers=18)
    fleet.loads.iloc[:, :8].join(fleet.feeders["F1"]).to_csv("loads.csv")
    fleet.customers("annual").to_csv("people.csv", index=False)
    pd.Series(fleet.groups, name="feeder").rename_axis("transformer").to_csv("feeders.csv")
    given = (fleet.loads.max() / 0.9).round().rename("kVA").rename_axis("transformer")
    given.to_csv("ratings.csv")
    run(
        f"fit loads.csv people.csv --bill-column kwh --unit kW --groups feeders.csv {RATED} --out a"
    )
    printed = run(f"predict a/fit.nc {RATED} --out b")
    run(f"report a/fit.nc {RATED} --out c.html")
    run(f"plan a/fit.nc {RATED} --years 2 --out d")
    fit, options = ab.load("a/fit.nc"), {"ratings": "ratings.csv", "power_factor": 0.9}
    ab.write_report(fit, "e.html", **options)

    listed = pd.read_csv("a/at_risk.csv")
    pd.testing.assert_frame_equal(pd.read_csv("b/at_risk.csv"), listed)
    assert listed["p_exceeds"].is_monotonic_decreasing
    listed = listed.set_index("transformer").loc[given.index]
    assert listed["rating_given"].tolist() == given.tolist()
    assert (set(listed["rating_unit"]), listed["metered"].sum()) == ({"kVA"}, 8)
    columns = ["estimate", "upper", "p_exceeds", "loading", "headroom", "hours_over"]
    for table in (
        fit.peaks(**fleets.NEXT, **options),
        pd.read_csv("d/plan.csv").query("year == 2026"),
    ):
        assert table[columns].to_numpy() == pytest.approx(listed[columns].to_numpy(), rel=1e-6)
    pages = "a/report.html", "b/report.html", "c.html", "d/report.html", "e.html"
    (sentence,) = {headline(tmp_path / page) for page in pages}
    assert f"about {listed['p_exceeds'].sum():.1f} to pass".replace(".0", "") in sentence
    assert sentence in " ".join(printed.split())
    assert "treated as if they had none" in (tmp_path / "c.html").read_text("utf-8")

    run(f"predict a/fit.nc {RATED} --temperature 15 --out hot")
    heat = pd.read_csv("hot/at_risk.csv").set_index("transformer").loc[given.index, "hot_spot"]
    assert heat.to_numpy() == pytest.approx(fit.ageing(temperature=15, **options)["hot_spot"])
    assert "give no thermal constants" in (tmp_path / "hot/report.html").read_text("utf-8")
    run("export a/fit.nc --to csv --start 2026-01-05 --end 2026-01-06 --out flow")
    profile = fit.profile(start="2026-01-05", end="2026-01-06")
    assert pd.read_csv("flow/profiles.csv")["upper"].values == pytest.approx(
        profile["upper"].values
    )

    monkeypatch.setattr("aggbayes.export.formats._MOST_ROWS", 10_000)
    with pytest.raises(ab.InputError, match=r"has 39,420 loads.*--groups"):
        run("export a/fit.nc --to csv --start 2026-01-01 --end 2026-12-31 --out huge")
    assert not (tmp_path / "huge").exists()


def test_next_year_is_twelve_months_also_with_a_leap_day():
    from aggbayes.results.periods import days_in_year_after

    last = [pd.Timestamp(day).value // 86400 // 10**9 for day in ("2026-12-31", "2027-03-01")]
    assert list(map(days_in_year_after, last)) == [365, 366]
