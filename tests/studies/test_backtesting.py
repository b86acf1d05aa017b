import numpy as np
import pandas as pd
import pytest

import aggbayes as ab
from aggbayes.studies.backtest_tables import verdict
from aggbayes.studies.backtesting import regression, score
from aggbayes.studies.meters import read_meters, sum_network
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


def test_a_backtest_scores_all_three_and_resumes_only_on_the_same_meters(tmp_path):
    options = {"transformers": 12, "cores": 1, "out": tmp_path}
    first = ab.backtest(meter_table(), replicates=2, **options)
    table = first.summary().set_index("model")
    assert table.index.tolist() == ["field", "paper", "regression"]
    assert (table.error < 0.3).all()
    assert table.coverage.isna().tolist() == [False, True, False]
    assert (tmp_path / "backtest.txt").read_text(encoding="utf-8").strip() == str(first)
    again = ab.backtest(meter_table(), replicates=2, **options)
    assert again.resumed == 6
    pd.testing.assert_frame_equal(again.scores, first.scores, check_exact=True)
    assert ab.backtest(meter_table(seed=1), replicates=1, **options).resumed == 0


@pytest.mark.parametrize(
    ("coverage", "error", "replicates", "expected"),
    [
        ((0.9, 0.9), 0.1, 20, ["bands hold", "50% below plain regression"]),
        ((0.6, 0.6), 0.3, 20, ["are too narrow", "50% above plain regression"]),
        ((1.0, 0.76), 0.2, 20, ["Do not rely on them for 'b'", "cannot be told apart from plain"]),
        ((0.9, 0.9), 0.1, 3, ["No verdict"]),
    ],
)
def test_the_verdict_follows_the_scores(coverage, error, replicates, expected):
    rows = [
        {"replicate": k, "model": model, "class": name, "error": miss, "coverage": covered}
        for k in range(replicates)
        for model, miss in (("field", error + 0.01 * (-1) ** k), ("regression", 0.2))
        for name, covered in zip("ab", coverage, strict=True)
    ]
    words = verdict(pd.DataFrame(rows).assign(width=1, count_error=1, converged=True), 0.9)
    assert [phrase for phrase in expected if phrase not in words] == []


@pytest.mark.parametrize(
    "bad", [{"transformers": 2}, {"method": "mle"}, {"level": 90}, {"classes": ["home", "mill"]}]
)
def test_bad_options_are_refused(bad):
    with pytest.raises(ab.InputError):
        ab.backtest(meter_table(), **bad)
