"""One list for metered and unmetered transformers."""

import numpy as np
import pandas as pd
import pytest

import aggbayes as ab
from tests import fleets
from tests.fleets import METERED, NEXT, YEAR
from tests.years import highest

pytestmark = [
    pytest.mark.filterwarnings("ignore::aggbayes.FitWarning"),
    pytest.mark.usefixtures("few_draws"),
]
BANDS = ["estimate", "lower", "upper"]
WEEK = {"start": "2026-01-05", "end": "2026-01-11"}


def unmetered_errors(fleet, fit):
    table = highest(fit, **YEAR).query("not metered")
    true = fleet.loads.max()[table.index]
    return table["estimate"] / true - 1, true.between(table["lower"], table["upper"]).mean()


def test_every_table_covers_the_whole_fleet_and_is_saved(tmp_path):
    fleet, fit = fleets.usual()
    fit.save(tmp_path / "fit.nc")
    again, names = ab.load(tmp_path / "fit.nc"), list(fleet.loads)
    for table in ("counts", "count_probabilities", "inspection", "consumers", "peaks"):
        assert set(getattr(fit, table)()["transformer"]) == set(names)
        pd.testing.assert_frame_equal(getattr(again, table)(), getattr(fit, table)())
    table = highest(again, **WEEK)
    assert table["metered"].tolist() == [k < METERED for k in range(len(names))]
    assert table["recorded"].notna().tolist() == table["metered"].tolist()
    whole = fit.contributions()["group_peak"].iloc[0]
    assert whole == pytest.approx(fleet.loads.sum(axis=1).max(), rel=0.1)


def test_unmetered_peaks_hold_and_the_fits_own_check_says_how_well():
    fleet, fit = fleets.usual()
    errors, coverage = unmetered_errors(fleet, fit)
    check = fit.summary()["peak_check"]
    assert (abs(errors.median()) < 0.05, coverage > 0.8) == (True, True)
    assert check["error"] == pytest.approx(abs(errors).mean(), abs=0.05)
    assert check["peaks"]["recorded"] == pytest.approx(
        highest(fit, **WEEK)["recorded"][check["peaks"]["transformer"]].tolist()
    )


def test_the_meters_peaks_correct_noise_that_does_not_grow_as_the_root(monkeypatch):
    fleet = fleets.simulate(1)
    # A transformer's homes all have the same rare spikes, whatever its size.
    rng, first = np.random.default_rng(0), ~fleet.where.duplicated()
    fleet.homes.loc[:, first] += 40 * (rng.random((len(fleet.homes), first.sum())) < 0.002)
    corrected = abs(unmetered_errors(fleet, fleet.fit(keep_suspect=True))[0]).mean()
    monkeypatch.setattr("aggbayes.field.peak_check.FEWEST_METERS", 100)
    assert corrected < 0.8 * abs(unmetered_errors(fleet, fleet.fit(keep_suspect=True))[0]).mean()


def test_monthly_bills_give_the_season_and_size_of_a_peak():
    fleet, fit = fleets.usual()
    annual, months = fleet.fit(bills="annual"), fleet.loads.groupby(fleets.TIMES.month).mean()
    cools = (months.loc[7] > 1.4 * months.loc[1]).iloc[METERED:].loc[lambda found: found].index
    summer = ["May", "June", "July", "August", "September"]
    assert len(cools) > 3
    assert highest(fit, **NEXT).loc[cools, "peak_month"].isin(summer).all()
    assert not highest(annual, **NEXT).loc[cools, "peak_month"].isin(summer).any()
    monthly, yearly = (abs(unmetered_errors(fleet, own)[0]).mean() for own in (fit, annual))
    assert monthly < 0.9 * yearly
    july = fit.profile(start="2025-07-01", end="2025-07-31").groupby("transformer")["estimate"]
    assert july.mean()[cools].to_numpy() == pytest.approx(months.loc[7, cools], rel=0.06)


def test_a_name_that_the_fit_has_keeps_its_meter_or_its_bills():
    fleet, fit = fleets.usual()
    standing = highest(fit, **WEEK)
    same = highest(fit, fleet.counts, **WEEK).loc[standing.index]
    pd.testing.assert_frame_equal(same, standing)
    more = {name: {"home": own["home"] + 1} for name, own in fleet.counts.items()}
    changed = highest(fit, more, **WEEK).loc[standing.index]
    added = highest(fit, {name: {"home": 1} for name in more}, add=True, **WEEK)
    pd.testing.assert_frame_equal(changed, added.loc[standing.index])
    assert (changed["estimate"] > standing["estimate"]).all()
    assert changed["metered"].equals(standing["metered"])
    feeders = [highest(fit, own, groups=fleet.groups, **WEEK)[BANDS] for own in (None, more)]
    assert (feeders[1] > feeders[0]).all(axis=None)
    alone = highest(fit, meters=False, **WEEK)
    assert not alone["metered"].any()
    assert alone[BANDS][METERED:].equals(standing[BANDS][METERED:])
    assert (alone["estimate"] != standing["estimate"])[:METERED].all()


def test_additions_add_up_and_removals_lower_an_unmetered_peak():
    fleet, fit = fleets.usual()
    name = fleet.where.value_counts().drop(fleet.loads.columns[:METERED]).idxmax()
    rows = pd.DataFrame({"transformer": name, "class": "home", "count": [3, 3, 2]})
    together = highest(fit, {name: {"home": 8}}, add=True, **WEEK)
    pd.testing.assert_frame_equal(highest(fit, rows, add=True, **WEEK), together)
    size, now = fleet.counts[name]["home"], fit.profile(**WEEK).query("transformer == @name")
    fewer = fit.profile({name: {"home": -10}}, add=True, **WEEK)
    assert fewer["estimate"].sum() / now["estimate"].sum() == pytest.approx(1 - 10 / size, rel=0.03)


def test_a_groups_chargers_are_the_sum_of_its_members():
    fleet, fit = fleets.usual()
    options = {"groups": fleet.groups, **WEEK}
    chargers = {"T00": {"flat": 3}, "T06": {"flat": 4}, "T30": {"flat": 5}}  # all on F0
    more = (
        highest(fit, chargers, add=True, curves={"flat": 2}, **options)
        - highest(fit, **options)[BANDS]
    )
    assert more["estimate"].tolist() == pytest.approx([24, 0, 0, 0, 0, 0], abs=1e-3)


def test_each_transformer_has_its_own_rating_in_every_batch(monkeypatch):
    monkeypatch.setattr("aggbayes.results.peaks._AT_ONCE", 7)
    monkeypatch.setattr("aggbayes.results.scenario._BATCH", 11)
    fit = fleets.usual()[1]
    plain = highest(fit, **WEEK)
    ratings = plain["upper"].where(np.arange(len(plain)) % 3 > 0, plain["lower"])
    table = highest(fit, ratings=ratings.iloc[::-1], **WEEK)
    assert table["rating"].to_numpy() == pytest.approx(ratings)
    assert table["p_exceeds"].to_numpy() == pytest.approx(
        np.resize([0.95, 0.05, 0.05], 60), abs=0.01
    )
    assert table["loading"].to_numpy() == pytest.approx(plain["estimate"] / ratings, rel=1e-5)
    assert table["headroom"].to_numpy() == pytest.approx(ratings - plain["one_in_ten"], abs=1e-3)


def test_a_numbered_feeder_does_not_take_a_transformers_rating():
    fleet, fit = fleets.usual()
    groups = {name: f"T0{k % 2}" for k, name in enumerate(fleet.loads)}
    with pytest.warns(ab.FitWarning, match="have the names of transformers"):
        table = highest(fit, groups=groups, ratings=fleet.loads.max(), **WEEK)
    assert table["rating"].isna().all()
    own = highest(fit, groups=groups, ratings={"T00": 700, "T01": 800}, **WEEK)
    assert own["rating"].tolist() == [700, 800]


def test_draws_are_those_of_the_tables_and_right_jointly():
    fleet, fit = fleets.usual()
    ratings = highest(fit, **WEEK)["estimate"]
    table, draws = (
        highest(fit, ratings=ratings, **WEEK),
        fit.draws("peaks", ratings=ratings, **WEEK),
    )
    assert draws["load"].median("draw").values == pytest.approx(table["estimate"], rel=1e-5)
    assert (draws["spare"] < 0).mean("draw").values == pytest.approx(table["p_exceeds"])
    assert np.median(np.corrcoef(draws["load"].values[:, METERED:].T)) < 0.3
    # The sum of the members' draws is as uncertain as their group is.
    each = fit.draws("profile", **WEEK)["load"].sum("transformer")
    whole = fit.draws("profile", groups=dict.fromkeys(fleet.loads, "all"), **WEEK)["load"]
    assert each.mean().item() == pytest.approx(whole.mean().item(), rel=0.01)
    assert each.std("draw").mean().item() == pytest.approx(
        whole.std("draw").mean().item(), rel=0.25
    )
    twins = fit.draws("predict", {"x": {"home": 9}, "y": {"home": 9}}, day="single")["load"]
    assert twins.dims == ("draw", "transformer", "day_type", "hour")
    assert np.corrcoef(twins.values[:, :, 0, 4].T)[0, 1] < 0.5
    shares = fit.draws("contributions")["share"].mean("draw").values.ravel()
    assert shares == pytest.approx(fit.contributions()["share"], abs=1e-5)


def test_draws_that_cannot_be_given_are_refused(mle_fit):
    fit = fleets.usual()[1]
    with pytest.raises(ab.InputError, match=r"would take 2.\d GiB"):
        fit.draws("profile", start="2026-01-01", end="2050-12-31")
    with pytest.raises(ab.InputError, match="Use one of 'predict'"):
        fit.draws("curves")
    with pytest.raises(ab.InputError, match=r"those of profile.*ratings"):
        fit.draws("profile", ratings=3)
    with pytest.raises(ab.InputError, match="no draws"):
        mle_fit.draws("peaks")


def test_a_feeders_transformers_add_up_to_its_readings_less_losses():
    fleet, fit = fleets.on_feeders()
    days = {"start": "2025-03-03", "end": "2025-03-09"}
    read = fleet.feeders.loc["2025-03-03":"2025-03-09"]
    table = fit.profile(**days).pivot(index="timestamp", columns="transformer", values="estimate")
    sums = table.T.groupby(fleet.groups).sum().T
    assert sums.iloc[:, 1:].to_numpy() == pytest.approx(read.iloc[:, 1:].to_numpy(), rel=1e-3)
    heads = fit.profile(groups=fleet.groups, **days).query("transformer == 'F1'")
    for column in BANDS:
        assert heads[column].to_numpy() == pytest.approx(read["F1"] / 0.97, rel=1e-3)
    members = [name for name, group in fleet.groups.items() if group == "F1"]
    draws = fit.draws("profile", **days)["load"].sel(transformer=members).sum("transformer")
    assert draws.values == pytest.approx(np.tile(read["F1"], (len(draws), 1)), rel=1e-3)
    recorded = highest(fit, groups=fleet.groups, **WEEK)["recorded"]
    assert recorded.to_numpy() == pytest.approx(fleet.feeders.max() / 0.97, rel=1e-5)
    assert set(fit.inspection()["transformer"]) == set(fleet.loads)


def test_transformers_far_smaller_than_any_meter_get_a_finding_and_honest_peaks(monkeypatch):
    fleet = fleets.usual()[0]
    fit = fleet.fit(fleet.feeders, groups=fleet.groups, losses=0)
    assert "smaller_than_meters" in {finding["code"] for finding in fit.summary()["findings"]}
    errors, coverage = unmetered_errors(fleet, fit)
    assert (abs(errors.median()) < 0.08, coverage > 0.85) == (True, True)
    for name in ("noise.CONSUMER_CV", "borrowing._MOST_SKEW"):
        with monkeypatch.context() as patch:
            patch.setattr(f"aggbayes.field.year.{name}", 0)
            assert unmetered_errors(fleet, fit)[0].median() < errors.median() - 0.01


def test_a_feeders_noise_goes_to_the_transformers_with_the_large_consumers(monkeypatch):
    fleet = fleets.simulate(2, spread=1.2)

    def error():
        return abs(unmetered_errors(fleet, fleet.fit(fleet.feeders, groups=fleet.groups))[0])

    lumpy = error().mean()
    monkeypatch.setattr("aggbayes.numerics.count_law.LUMPY", 1)
    assert lumpy < 0.9 * error().mean()


def test_the_fleet_gives_the_same_peaks_in_other_processes():
    fit = fleets.on_feeders()[1]
    pd.testing.assert_frame_equal(fit.peaks(cores=2, **WEEK), fit.peaks(cores=1, **WEEK))


def test_loads_alone_get_no_advice_about_class_curves():
    loads = fleets.usual()[0].loads.iloc[:180]
    loads.iloc[:, ::2] = np.roll(loads.iloc[:, ::2], 3, 0)
    codes = {finding["code"] for finding in ab.fit(ab.read(loads)).summary()["findings"]}
    assert "clusters_of_transformers" not in codes


def test_loads_alone_give_the_meters_peaks_and_nothing_about_consumers(tmp_path):
    fleet, fit = fleets.usual()
    alone = ab.fit(ab.read(fleet.loads.iloc[:, :METERED], unit="kW"), find_changes=False)
    table = highest(alone, **NEXT)
    assert np.median(
        table["estimate"] / highest(fit, **NEXT)["estimate"][:METERED]
    ) == pytest.approx(1, abs=0.03)
    for question in (alone.curves, alone.counts, alone.inspection, alone.contributions):
        with pytest.raises(ab.InputError, match="without counts"):
            question()
    with pytest.raises(ab.InputError, match="without counts"):
        alone.predict({"load": 5})
    more = highest(alone, {"T00": {"flat": 2}}, add=True, curves={"flat": 3}, **NEXT)
    assert more["estimate"].item() == pytest.approx(table["estimate"]["T00"] + 6, abs=1e-3)
    ab.write_report(alone, tmp_path / "report.html")
    page = (tmp_path / "report.html").read_text("utf-8")
    assert ("Peak loads" in page, "average consumer" in page) == (True, False)
