from dataclasses import replace

import numpy as np
import pytest

import aggbayes as ab
from tests import networks


def test_a_score_equals_a_fit_made_by_hand_without_that_transformer():
    truth = networks.simulate(0, 6, slots=12)
    scores = ab.leave_one_out(truth.network, truth.misreport, draws=50).iloc[-1]
    rest = replace(truth, loads=truth.loads[:-1], reported=truth.reported[:-1])
    table = ab.fit(rest.network, truth.misreport, draws=50).predict(
        truth.frame(truth.reported[-1:])
    )
    observed, consumers = truth.loads[-1].mean(0), truth.reported[-1].sum()
    assert scores["error"] == pytest.approx(
        np.sqrt(((table["estimate"] - observed) ** 2).mean()) / consumers
    )
    assert scores["coverage"] == pytest.approx(networks.coverage(table, observed))


def test_scores_prefer_the_basis_that_fits_and_compare_models():
    curves = networks.class_curves(2, 24)
    curves[0, :7] += 2
    truth = networks.simulate(0, 16, days=7, curves=curves, size_cv=0.3, wrong=0)
    free, stiff = (ab.leave_one_out(truth.network, folds=3, basis=k, draws=50) for k in (None, 5))
    assert free["interval_score"].mean() < 0.5 * stiff["interval_score"].mean()
    paper = ab.leave_one_out(truth.network, folds=3, model="paper", method="mle")
    assert paper["error"].mean() > free["error"].mean()
    assert paper["coverage"].isna().all()


def test_the_only_transformer_with_a_class_is_noted_not_dropped():
    truth = networks.simulate(0, 5, slots=6, wrong=0)
    truth.reported[1:, 1] = 0
    scores = ab.leave_one_out(truth.network, draws=10)
    assert scores["error"].isna().tolist() == [True, False, False, False, False]
    assert "'b'" in scores["note"][0]


def test_sensitivity_equals_fits_at_the_other_rates(truth, field_fit):
    table = (
        ab.sensitivity(truth.network, truth.misreport)
        .set_index(["rates", "day_type", "class"])
        .sort_index()
    )
    doubled = ab.fit(truth.network, networks.rates(2, 0.2)).curves()
    shift = (doubled["estimate"] - field_fit.curves()["estimate"])[:24]
    assert table.loc[("doubled", "weekday", "a"), "largest_shift"] == pytest.approx(
        shift[shift.abs().idxmax()], rel=0.05
    )
    assert (
        table.loc["doubled", "relative_shift"].mean() > table.loc["halved", "relative_shift"].mean()
    )
    with pytest.raises(ab.InputError, match="no misreporting rates"):
        ab.sensitivity(truth.network)
