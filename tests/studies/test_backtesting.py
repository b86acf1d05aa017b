import numpy as np
import pandas as pd
import pytest

import aggbayes as ab
from aggbayes.studies.backtest.backtesting import score
from aggbayes.studies.backtest.choice import metered_part
from aggbayes.studies.backtest.meters import read_meters
from aggbayes.studies.backtest.rivals import regression
from aggbayes.studies.backtest.summing import sum_network
from aggbayes.studies.backtest.tables import verdict
from aggbayes.studies.scoring import Answer
from tests.studies.samples import meter_table


@pytest.fixture(scope="module")
def meters():
    return read_meters(meter_table())


def test_regression_is_calibrated_when_the_records_are_right(meters):
    rng = np.random.default_rng(0)
    networks = [sum_network(meters, np.eye(2), rng) for _ in range(100)]
    coverage = [score(regression(network, 0.8), network)["coverage"] for network in networks]
    assert np.mean(coverage) == pytest.approx(0.8, abs=0.05)


@pytest.mark.parametrize("pooled", [False, True])
def test_scores_of_a_known_miss(meters, pooled):
    network = sum_network(meters, np.eye(2), np.random.default_rng(0))
    mean = meters.loads.reshape(2, 20, 7, 12).mean((1, 2))
    level = mean.mean(1, keepdims=True)
    curves = (mean[None] if pooled else network.class_curves) + level * [[0.1], [0.3]]
    day_types = ("all",) if pooled else network.day_types
    band = curves - 0.2 * level, curves + 0.2 * level
    counts = network.true_counts + np.array([2, -2])
    scores = score(Answer(day_types, curves, *band, counts, {"converged": True}), network)
    assert scores["error"] == pytest.approx([0.1, 0.3])
    assert scores["coverage"] == pytest.approx([1, 0])
    assert scores["width"] == pytest.approx([0.4, 0.4])
    assert scores["count_error"] == [2, 2]


def test_a_backtest_scores_every_method_and_resumes_only_on_the_same_meters(tmp_path):
    options = {"transformers": 12, "cores": 1, "out": tmp_path}
    first = ab.backtest(meter_table(), replicates=2, **options)
    table = first.summary().set_index("model")
    assert table.index.tolist() == ["field", "paper", "regression", "calibrated"]
    assert (table.error < 0.3).all()
    assert table.coverage.isna().tolist() == [False, True, False, False]
    ratio = table.error["field"] / table.error["calibrated"]
    assert table.error_ratio["field"] == pytest.approx(ratio)
    assert f"over calibrated regression: error {ratio:.2f}" in str(first)
    by_class = first.summary(by_class=True).set_index(["model", "class"])
    assert np.allclose(
        by_class.width_ratio["field"], by_class.width["field"] / by_class.width["calibrated"]
    )
    assert (tmp_path / "backtest.txt").read_text(encoding="utf-8").strip() == str(first)
    again = ab.backtest(meter_table(), replicates=2, **options)
    assert again.resumed == 8
    pd.testing.assert_frame_equal(again.scores, first.scores, check_exact=True)
    assert ab.backtest(meter_table(seed=1), replicates=1, **options).resumed == 0


def test_bills_and_conditions_reach_the_fits_and_are_kept_apart(tmp_path):
    table = meter_table(days=14)
    options = {"days": 7, "replicates": 1, "paper_method": "none", "cores": 1, "out": tmp_path}
    ideal = ab.backtest(table, **options)
    hard = ab.backtest(table, conditions="campaign=0.5,places=0.5,poor-bills", **options)
    assert hard.resumed == 0
    assert hard.summary().model.tolist() == ["field", "regression", "calibrated"]
    assert (hard.summary().width[1:] > 2 * ideal.summary().width[1:]).all()
    assert "Conditions: campaign=0.5, places=0.5, poor-bills=0.1." in hard.description
    assert "bills_from_other_days" in [finding.code for finding in hard.findings]


@pytest.mark.parametrize(
    ("coverage", "error", "replicates", "expected"),
    [
        ((0.9, 0.9), 0.1, 20, ["bands hold", "50% below plain regression", "20% below calibrated"]),
        ((0.6, 0.6), 0.3, 20, ["are too narrow", "50% above plain regression"]),
        ((1.0, 0.76), 0.2, 20, ["Do not rely on them for 'b'", "cannot be told apart from plain"]),
        ((0.9, 0.9), 0.1, 3, ["No verdict"]),
    ],
)
def test_the_verdict_follows_the_scores(coverage, error, replicates, expected):
    rows = [
        {"replicate": k, "model": model, "class": name, "error": miss, "coverage": covered}
        for k in range(replicates)
        for model, miss in (
            ("field", error + 0.01 * (-1) ** k),
            ("regression", 0.2),
            ("calibrated", 0.125),
        )
        for name, covered in zip("ab", coverage, strict=True)
    ]
    words = verdict(pd.DataFrame(rows).assign(width=1, count_error=1, converged=True), 0.9)
    assert [phrase for phrase in expected if phrase not in words] == []


@pytest.mark.parametrize(
    "bad",
    [
        {"transformers": 2},
        {"method": "mle"},
        {"level": 90},
        {"consumers": 10**8},
        {"consumers": 50_000, "transformers": 2000},
        {"classes": ["home", "mill"]},
    ],
)
def test_bad_options_are_refused(bad):
    with pytest.raises(ab.InputError):
        ab.backtest(meter_table(), **bad)


@pytest.mark.parametrize("way", ["chosen", "largest", "field"])
def test_the_metered_part_keeps_each_transformer_with_its_own_records(way):
    billed = read_meters(meter_table(), bills=True)
    whole = sum_network(billed, np.eye(2), np.random.default_rng(0), transformers=40)
    part, expected = metered_part(whole, 8, way, 0)
    rows = pd.Index(whole.transformers).get_indexer(part.transformers)
    assert np.array_equal(part.loads, whole.loads[rows])
    assert np.array_equal(part.roster.reported_counts(), whole.reported_counts[rows])
    assert np.allclose(part.network.bills.load, whole.network.bills.load[rows])
    assert (expected.sum() > metered_part(whole, 8, "chosen", 0)[1].sum()) == (way != "chosen")
    sizes = whole.reported_counts.sum(1)
    assert (sizes[rows].min() >= np.delete(sizes, rows).max()) == (way == "largest")


def test_a_backtest_compares_the_choice_of_meters_with_a_random_one():
    options = {"transformers": 6, "paper_method": "none", "cores": 1}
    result = ab.backtest(meter_table(days=3), candidates=150, replicates=5, **options)
    table = result.summary().set_index("model")
    assert table.index.tolist() == ["field", "regression", "calibrated", "chosen", "largest"]
    assert table.error["chosen"] < table.error["field"]
    expected = result.scores.groupby("model")["expected_error"].mean()
    assert expected["chosen"] < expected["largest"] < expected["field"]
    assert f"{table.error['chosen']:.1%} where {expected['chosen']:.1%} was" in result.verdict()
    with pytest.raises(ab.InputError, match="candidates is 6"):
        ab.backtest(meter_table(), candidates=6, **options)
