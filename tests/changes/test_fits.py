"""A fit of loads that changed predicts the network as it is now, and says what it did."""

import pickle
import sys

import numpy as np
import pandas as pd
import pytest

import aggbayes as ab
from aggbayes import cli
from aggbayes.data.notes import Notes
from aggbayes.data.side.changes import read_changes
from aggbayes.data.subset import subset
from aggbayes.field.changes.stage import as_it_is_now
from aggbayes.fitting.options import make_spec
from aggbayes.fitting.problem import make_problem
from tests.changes.loads import date, network, scaled, steady, table

CLEAN = steady(8, 365 + 120)[..., ::4]
NEXT = {"start": date(365), "end": date(484)}


def changed():
    """T1 is halved, T2 borrows load, T3 is reversed, and T4 has just grown."""
    cube = CLEAN.copy()
    cube[0, 275:] /= 2
    cube[1, 20:23] *= 1.7
    cube[2, 200:] *= -1
    cube[3, 355:] *= 1.6
    return cube


@pytest.fixture(scope="module")
def fit():
    return ab.fit(network(changed()[:, :365]))


@pytest.fixture(scope="module")
def ahead(fit):
    return fit.peaks(**NEXT).set_index("transformer")


def test_the_changes_are_listed_with_findings(fit):
    changes = fit.changes()
    assert changes[["transformer", "kind", "action"]].to_numpy().tolist() == [
        ["T1", "step", "earlier days rescaled"],
        ["T2", "episode", "days left out"],
        ["T3", "reversed", "sign mended"],
        ["T4", "step", "earlier days rescaled"],
    ]
    assert changes["start"].tolist() == [pd.Timestamp(date(day)) for day in (275, 20, 200, 355)]
    assert changes["factor"].tolist() == pytest.approx([0.5, 1.7, -1, 1.6], rel=0.05)
    named = {(f["code"], f["transformer"]) for f in fit.summary()["findings"]}
    assert {("scale_change", "T1"), ("transfer", "T2"), ("reversed_sign", "T3")} <= named


def test_later_peaks_are_those_of_the_network_as_it_is_now(ahead):
    truth = abs(changed()[:, 365:]).max((1, 2))
    # The later months had other weather, which the unchanged transformers show.
    error = ahead["estimate"] / truth
    np.testing.assert_allclose(error[:4], error[4:].mean(), rtol=0.08)
    assert set(ahead["direction"]) == {"import"}


def test_the_band_is_wider_after_a_recent_step(ahead):
    width = (ahead["upper"] - ahead["lower"]) / ahead["estimate"]
    assert width["T4"] > 1.5 * width["T1"] > 1.2 * width["T5"]


def test_recorded_peaks_stay_as_they_were_read(ahead):
    np.testing.assert_allclose(ahead["recorded"], abs(changed()[:, :365]).max((1, 2)))
    assert "before a step" in ahead["note"]["T1"] and "in an episode" in ahead["note"]["T2"]


def test_fitted_dates_keep_their_level_alone_and_in_a_sum(fit):
    days = {"start": date(260), "end": date(289)}
    profile = fit.profile(**days).query("transformer == 'T1'")["estimate"].to_numpy()
    ratio = profile.reshape(2, -1).sum(1) / changed()[0, 260:290].reshape(2, -1).sum(1)
    np.testing.assert_allclose(ratio, 1, atol=0.12)
    groups = {"all": [f"T{k + 1}" for k in range(8)]}
    each = fit.profile(**days).groupby("timestamp")["estimate"].sum()
    np.testing.assert_allclose(fit.profile(groups=groups, **days)["estimate"], each, rtol=1e-3)


def test_a_saved_fit_and_its_workers_keep_the_changes(fit, ahead, tmp_path):
    fit.save(tmp_path / "fit.nc")
    again = ab.load(tmp_path / "fit.nc")
    pd.testing.assert_frame_equal(again.changes(), fit.changes())
    part = ab.results.fit.record_of(again).take(np.array([3, 5]))
    assert [c.factor for c in part.changes.of(0)] == [fit.changes()["factor"][3]]
    assert part.changes.of(1) == []


def test_the_report_lists_and_draws_the_changes(fit, tmp_path):
    ab.write_report(fit, tmp_path / "report.html")
    page = (tmp_path / "report.html").read_text(encoding="utf-8")
    assert all(text in page for text in ("earlier days rescaled", "episode, left out", date(275)))


def later(cube):
    return table(cube[:, 365:].repeat(4, 2), 365).iloc[::4]


def test_later_loads_are_set_against_their_forecasts(fit, ahead):
    cube = changed()
    cube[5, 365:] *= 1.5
    cube[6, 430:] *= 0.6
    cube[7, 400:] = np.nan
    with pytest.warns(ab.FitWarning) as raised:
        checked = fit.verify(later(cube), ratings=float(ahead["upper"]["T6"]))
    assert any("'T8' had readings on under 80%" in str(warning.message) for warning in raised)
    np.testing.assert_allclose(checked["observed"], np.nanmax(abs(cube[:, 365:]), (1, 2)))
    np.testing.assert_allclose(checked["estimate"], ahead["estimate"])
    assert checked.query("changed")["transformer"].tolist() == ["T6", "T7"]
    assert date(430) in checked["note"][6] and checked["load_ratio"][5] > 1.3
    judged = checked[:7]
    inside = judged["observed"].between(judged["lower"], judged["upper"])
    assert checked.attrs["coverage"] == inside.mean() and not inside[5]
    assert checked.attrs["overloads_seen"] == (judged["observed"] > judged["rating"]).sum() > 0
    assert checked.attrs["overloads_expected"] == judged["p_exceeds"].sum()


@pytest.mark.parametrize(
    "loads, options, message",
    [
        (table(steady(2, 3)).iloc[::4], {}, "Give loads that came after"),
        (table(steady(2, 3), 365), {}, "--interval 240"),
        (later(CLEAN).rename(columns=lambda name: name.replace("T", "X")), {}, "none of the"),
        (later(CLEAN), {"unit": "MW"}, "are in MW"),
        (CLEAN[:, :5], {}, "Without dates"),
    ],
    ids=["earlier", "finer", "other names", "other unit", "undated"],
)
def test_loads_that_cannot_verify_a_fit_are_refused(fit, loads, options, message):
    with pytest.raises(ab.InputError, match=message):
        fit.verify(loads, **options)


def test_the_command_verifies_only_the_days_after_the_fit(fit, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    fit.save("fit.nc")
    table(CLEAN[:2, 360:380].repeat(4, 2), 360).iloc[::4].to_csv("later.csv", index=False)
    monkeypatch.setattr(
        sys, "argv", ["aggbayes", "verify", "fit.nc", "later.csv", "--ratings", "99", "--out", "o"]
    )
    with pytest.raises(SystemExit) as stop:
        cli.main()
    shown = " ".join(capsys.readouterr().out.split())
    assert stop.value.code == 0 and "5 days up to 2024-12-30" in shown and "Overloads:" in shown
    assert pd.read_csv("o/verify.csv")["days"].tolist() == [15, 15]


def present(data, **options):
    return as_it_is_now(make_problem(data, make_spec(**options)))


def mended(stage):
    loads = stage.problem.network.loads
    block = (
        pickle.loads(pickle.dumps(loads.pieces[0]))() if len(loads.pieces) == 1 else loads.whole()
    )
    cube = np.full((len(loads.transformers), len(loads.days), len(loads.hours)), np.nan)
    cube[block.transformer, block.day] = block.values
    return cube


def known(*rows):
    return pd.DataFrame(rows, columns=["transformer", "kind", "start", "end", "factor"])


def test_known_changes_are_applied_without_a_search():
    cube = scaled(scaled(steady(5, 40), 0, 1.1, 20), 4, 2, 5, 8)
    given = known(
        ("T1", "step", date(20), None, None),
        ("T2", "step", date(60), None, 0.5),
        ("T3", "episode", date(3), date(4), None),
        ("t4", "reversed", None, None, None),
    )
    stage = present(network(cube), known_changes=given, find_changes=False)
    factor, expected = mended(stage) / cube, np.ones(cube.shape)
    expected[0, :20], expected[1], expected[2, 3:5], expected[3] = 1.1, 0.5, np.nan, -1
    np.testing.assert_allclose(factor, expected, rtol=0.03)
    assert present(network(cube), find_changes=False).changes == []


def test_the_list_of_changes_can_be_given_back(fit):
    data = network(changed()[:, :365])
    stage = present(data, known_changes=fit.changes())
    assert {change.source for change in stage.changes} == {"given"}
    np.testing.assert_allclose(mended(stage), mended(present(data)))


def test_days_that_the_user_calls_real_are_kept():
    cube = scaled(scaled(steady(5, 40), 0, 2, 5, 7), 0, 2, 25, 27)
    stage = present(network(cube), known_changes=known(("T1", "none", date(20), None, None)))
    assert {(c.start - 19723, c.action) for c in stage.changes} == {
        (5, "days left out"),
        (25, "kept"),
    }
    np.testing.assert_array_equal(mended(stage)[0, 7:], cube[0, 7:])


@pytest.mark.parametrize(
    "row, message",
    [
        (("T9", "step", date(5), None, 2), "Unknown metered transformer 'T9'"),
        (("T1", "jump", date(5), None, 2), "one of the kinds"),
        (("T1", "step", None, None, 2), "first day"),
        (("T1", "step", "soon", None, 2), "Write each date"),
        (("T1", "step", date(5), date(9), 2), "A step lasts"),
        (("T1", "step", date(5), None, -2), "above 0"),
        (("T1", "step", date(50), None, None), "give its size"),
        (("T1", "episode", date(5), None, None), "last day"),
        (("T1", "episode", date(5), date(2), None), "not before the start"),
        (("T1", "episode", date(-9), date(-2), None), "changes none of the loads"),
    ],
)
def test_a_faulty_table_of_changes_is_refused(row, message):
    with pytest.raises(ab.InputError, match=message):
        read_changes(known(row), network(steady(2, 20)).loads, Notes())


def test_a_refit_of_some_transformers_passes_over_the_changes_of_the_others():
    given = known(("T1", "reversed", None, None, None), ("T3", "step", date(5), None, 2))
    some = subset(network(steady(3, 20)), np.arange(3) > 0)
    given = [c for c in present(some, known_changes=given).changes if c.source == "given"]
    assert [(change.transformer, change.kind) for change in given] == [(1, "step")]


def test_episodes_must_leave_a_transformer_some_days():
    with pytest.raises(ab.InputError, match="leave it no day"):
        present(
            network(steady(2, 20)), known_changes=known(("T1", "episode", date(0), date(30), None))
        )


def test_a_move_in_the_records_explains_the_step_on_both_transformers():
    cube = scaled(scaled(steady(6, 60, noise=0.1), 0, 0.9, 30), 1, 1.1, 30)
    rows = [(f"C{k}", f"T{k // 10 + 1}", "home", "2020-01-01", None) for k in range(1, 60)]
    rows += [("C0", "T1", "home", "2020-01-01", date(29)), ("C0", "T2", "home", date(30), None)]
    columns = ["consumer", "transformer", "class", "valid_from", "valid_to"]
    changes = present(ab.read(table(cube), pd.DataFrame(rows, columns=columns))).changes
    assert [(c.transformer, c.source, c.start - 19723) for c in changes] == [
        (0, "records", 30),
        (1, "records", 30),
    ]
    assert [change.factor for change in changes] == pytest.approx([0.9, 1.1], rel=0.04)


def on_a_feeder(cube, meter):
    """T1 and T2 have meters, and T3 and T4 are seen only through the feeder of T1, T3 and T4."""
    loads = table(np.array([meter, cube[1], cube[[0, 2, 3]].sum(0)])).rename(columns={"T3": "F"})
    counts = {f"T{k}": {"home": 50} for k in range(1, 5)}
    return ab.read(loads, counts, groups={"F": ["T1", "T3", "T4"], "G": ["T2"]}, losses=0)


@pytest.mark.parametrize("first", [0, 10])
def test_a_reversed_meter_does_not_spoil_the_rest_of_its_feeder(first):
    cube = steady(4, 21)
    stage = present(on_a_feeder(cube, scaled(cube.copy(), 0, -1, first)[0]))
    assert [change.kind for change in stage.changes] == ["reversed"]
    np.testing.assert_allclose(mended(stage)[2, 11:], cube[2:, 11:].sum(0), rtol=1e-5)


def test_a_feeders_transformers_add_up_to_its_readings_before_a_step():
    cube = steady(4, 40)
    cube[2:, 25:] /= 2
    fit = ab.fit(on_a_feeder(cube, cube[0]))
    profile = fit.profile(start=date(5), end=date(6)).query("transformer in ['T3', 'T4']")
    assert fit.changes()["transformer"].tolist() == ["F"]
    total = profile.groupby("timestamp")["estimate"].sum()
    np.testing.assert_allclose(total, cube[2:, 5:7].sum(0).ravel(), rtol=0.01)
