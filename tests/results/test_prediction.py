from dataclasses import replace

import numpy as np
import pytest

import aggbayes as ab
from tests import networks

NEW = {"new": {"a": 50, "b": 20}}


def width(table):
    return (table["upper"] - table["lower"]).mean()


def test_held_out_mean_days_single_days_and_peaks_are_covered():
    truth = networks.simulate(4, 200, days=12, slots=12, weather=0.1)
    known = replace(truth, loads=truth.loads[:100, :5], reported=truth.reported[:100])
    fit, new = ab.fit(known.network, truth.misreport), truth.frame(truth.reported[100:])
    loads, peaks = truth.loads[100:, :5], fit.peaks(new, meters=False).query("day == 'single'")
    mean, single = fit.predict(new), fit.predict(new, day="single")
    assert 0.83 < networks.coverage(mean, loads.mean(1).ravel()) < 0.96
    assert 0.83 < np.mean([networks.coverage(single, loads[:, d].ravel()) for d in range(5)]) < 0.96
    assert 0.83 < np.mean([networks.coverage(peaks, loads[:, d].max(1)) for d in range(5)]) < 0.96
    metered = fit.peaks().query("day == 'single'")
    later = [networks.coverage(metered, truth.loads[:100, d].max(1)) for d in range(7, 12)]
    assert 0.83 < np.mean(later) < 0.97
    assert width(metered) < width(peaks)


def test_true_counts_give_the_sum_of_the_curves(field_fit, mle_fit):
    for fit, counts in (
        (field_fit, {"b": 20, "a": 50}),
        (mle_fit, {"commercial": 20, "residential": 50}),
    ):
        curves = fit.curves()
        total = (
            (curves["estimate"] * curves["class"].map(counts))
            .groupby([curves["day_type"], curves["hour"]], sort=False)
            .sum()
        )
        total += fit.base_load()["estimate"].to_numpy()
        table = fit.predict(counts, counts_are="true")
        assert list(table) == ["transformer", "day_type", "hour", "estimate", "lower", "upper"]
        assert table["estimate"].to_numpy() == pytest.approx(total.to_numpy(), rel=0.02)


def test_reported_counts_allow_for_misreporting(field_fit):
    reported, true = (
        field_fit.predict({"a": 60, "b": 6}, counts_are=k) for k in ("reported", "true")
    )
    # A tenth of the a's pass as the larger b's, so most of these six are not b's at all.
    assert reported["estimate"].mean() < 0.99 * true["estimate"].mean()
    reported, true = (
        field_fit.predict({"a": 40, "b": 25}, counts_are=k) for k in ("reported", "true")
    )
    assert width(reported) > width(true)


def test_a_prediction_does_not_depend_on_its_neighbours(field_fit):
    together = field_fit.predict({"other": {"a": 5, "b": 9}, **NEW}).query("transformer == 'new'")
    assert together.reset_index(drop=True).equals(field_fit.predict(NEW))


def test_added_consumers_sit_on_top_of_the_metered_load(truth, field_fit):
    added = field_fit.predict({"t2": {"b": 10}}, add=True, counts_are="true")
    alone = 10 * field_fit.curves().query("`class` == 'b'")["estimate"].to_numpy()
    sunday = (added["estimate"] - alone)[added["day_type"] == "sunday"]
    assert sunday.to_numpy() == pytest.approx(truth.loads[1, 6::7].mean(0), rel=0.01)


def test_overload_risk_matches_the_interval(field_fit):
    row = field_fit.peaks(NEW).iloc[1]
    assert np.isnan(row["p_exceeds"])
    assert field_fit.peaks(NEW, ratings=row["upper"])["p_exceeds"][1] == pytest.approx(
        0.05, abs=0.002
    )
    with pytest.warns(ab.FitWarning, match="times their peak loads"):
        table = field_fit.peaks(ratings={"T1": 1e-3, "T2": 1e6})
    table = table.groupby("transformer")["p_exceeds"].mean()
    assert table[["T1", "T2"]].tolist() == [1, 0]
    assert np.isnan(table["T3"])


def test_a_point_estimate_gives_no_bands_or_risks(mle_fit):
    table = mle_fit.peaks(ratings=100)
    assert table[["lower", "upper", "p_exceeds"]].isna().all(axis=None)
    assert (table["estimate"][1::2].to_numpy() > table["estimate"][::2].to_numpy()).all()


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"counts": {"c": 3}}, "Unknown class 'c'"),
        ({"counts": {"a": -3}}, "negative"),
        ({"counts": NEW, "add": True}, "Unknown transformer 'new'"),
        ({"counts": NEW, "day": "peak"}, "'mean'"),
        ({"counts": NEW, "counts_are": "exact"}, "'reported' or 'true'"),
        ({"counts": NEW, "temperature": 3}, "no response to 'temperature'"),
    ],
)
def test_bad_requests_are_refused(field_fit, arguments, message):
    with pytest.raises(ab.InputError, match=message):
        field_fit.predict(**arguments)
