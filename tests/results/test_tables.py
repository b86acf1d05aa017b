import json

import numpy as np
import pandas as pd
import pytest
from scipy.stats import binom

import aggbayes as ab
from aggbayes.fitting.compat import arviz, groups_of
from aggbayes.results.inspection import expected_table
from tests import networks


def draws(fit, name):
    values = groups_of(fit.idata)["posterior"][name].values
    return values.reshape(-1, *values.shape[2:])


def test_every_method_gives_the_same_columns_and_leaves_unknowns_empty(field_fit, mle_fit):
    for fit in (field_fit, mle_fit):
        assert list(fit.curves()) == ["day_type", "class", "hour", "estimate", "lower", "upper"]
        assert list(fit.counts()) == [
            "transformer",
            "class",
            "reported",
            "estimate",
            "lower",
            "upper",
            "p_differs",
        ]
        assert list(fit.count_probabilities()) == ["transformer", "class", "count", "probability"]
        totals = fit.counts().groupby("transformer")[["reported", "estimate"]].sum()
        assert totals["reported"].equals(totals["estimate"])
        json.dumps(fit.summary(), allow_nan=False)
    assert field_fit.curves().dtypes.equals(mle_fit.curves().dtypes)
    assert field_fit.counts().dtypes.equals(mle_fit.counts().dtypes)
    assert mle_fit.count_probabilities().empty
    assert "posterior" not in groups_of(mle_fit.idata)
    for table in (mle_fit.curves(), mle_fit.counts(), mle_fit.class_statistics(), mle_fit.split()):
        assert table[["lower", "upper"]].isna().all(axis=None)
        assert table["estimate"].notna().all()


def test_count_columns_follow_from_the_probabilities(field_fit):
    laws = field_fit.count_probabilities().groupby(["transformer", "class"])
    for row in field_fit.counts(0.8).to_dict("records"):
        law = laws.get_group((row["transformer"], row["class"])).set_index("count")["probability"]
        assert law.sum() == pytest.approx(1)
        assert row["p_differs"] == pytest.approx(1 - law.get(row["reported"], 0))
        assert law.loc[: row["lower"] - 1].sum() < 0.1 <= law.loc[: row["lower"]].sum()
        assert law.loc[: row["upper"] - 1].sum() < 0.9 <= law.loc[: row["upper"]].sum()


def test_count_draws_follow_the_probabilities(field_fit):
    table = field_fit.count_probabilities().query("`class` == 'a'")
    means = (table["count"] * table["probability"]).groupby(table["transformer"], sort=False).sum()
    assert draws(field_fit, "true_counts")[..., 0].mean(0) == pytest.approx(means, abs=0.4)


def test_simultaneous_bands_hold_whole_curves(field_fit):
    curves = draws(field_fit, "class_curves")

    def share_inside(table):
        lower, upper = (table[b].to_numpy().reshape(curves.shape[1:]) for b in ("lower", "upper"))
        return ((lower <= curves) & (curves <= upper)).all(-1).mean(0)

    assert share_inside(field_fit.curves(simultaneous=True)) == pytest.approx(0.9, abs=0.01)
    assert share_inside(field_fit.curves()).max() < 0.8


@pytest.mark.parametrize("level", [0, 1, 90, "0.9", float("nan")])
def test_a_bad_level_is_refused(field_fit, level):
    with pytest.raises(ab.InputError, match="between 0 and 1"):
        field_fit.curves(level)


def test_a_fit_cannot_be_changed_through_what_it_returns(truth):
    fit = ab.fit(truth.network, draws=10)
    before = fit.curves()
    table = fit.curves()
    table.loc[:, "estimate"] = 0.0
    fit.summary()["findings"].clear()
    groups_of(fit.idata)["posterior"]["class_curves"].values[:] = 0
    assert fit.curves().equals(before)
    assert fit.summary()["findings"]
    assert len(arviz().summary(fit.idata, var_names=["class_mix"])) == 2


def test_class_statistics_describe_the_curves(field_fit):
    curve = field_fit.curves().query("day_type == 'weekday' and `class` == 'a'")
    table = field_fit.class_statistics().query("day_type == 'weekday' and `class` == 'a'")
    peak, energy = curve["estimate"].max(), curve["estimate"].sum()
    assert table["estimate"].tolist() == pytest.approx([peak, 19, energy, energy / 24 / peak])
    assert (table["lower"] <= table["estimate"]).all()
    assert (table["upper"] >= table["estimate"]).all()


def test_a_peak_at_midnight_has_an_interval_across_it():
    curves = np.array([0.5 + networks.bump(np.arange(24), 23.5, 4)])
    truth = networks.simulate(0, 6, days=1, curves=curves, mix=(1.0,), consumers=(5, 9))
    row = ab.fit(truth.network).class_statistics().set_index("statistic").loc["peak_hour"]
    assert row["lower"] >= 20
    assert row["upper"] <= 4


def test_a_split_adds_up_to_the_metered_load(truth, field_fit):
    split = field_fit.split(transformers=["T3", "T1"])
    totals = split.groupby(["transformer", "day_type", "hour"])["estimate"].sum()
    residuals = field_fit.residuals().set_index(["transformer", "day_type", "hour"]).sort_index()
    assert totals.to_numpy() == pytest.approx(residuals.loc[totals.index, "observed"])
    assert residuals.loc[("T1", "sunday"), "observed"].to_numpy() == pytest.approx(
        truth.loads[0, 6::7].mean(0)
    )
    assert (split["lower"] >= 0).all()


def test_the_expected_table_is_close_to_enumeration():
    matrix, reported = np.array([[0.9, 0.1], [0.25, 0.75]]), np.array([40, 20])
    # Given the shares, those reported as each class are independently of the other class.
    shares = np.array([0.55, 0.45])[:, None] * matrix
    shares /= shares.sum(0)
    hidden, stray = np.meshgrid(np.arange(41), np.arange(21), indexing="ij")
    chance = binom.pmf(hidden, 40, shares[1, 0]) * binom.pmf(stray, 20, shares[0, 1])
    first = 40 - hidden + stray
    for evidence in (np.ones_like(chance), np.exp(-((first - 30) ** 2) / 4)):
        weight = chance * evidence / (chance * evidence).sum()
        mean = (weight * first).sum()
        table = expected_table(np.array([[mean, 60 - mean]]), reported[None], matrix)[0]
        assert [table[1, 0], table[0, 1]] == pytest.approx(
            [(weight * hidden).sum(), (weight * stray).sum()], abs=0.25
        )


def test_the_inspection_list_finds_planted_errors():
    truth = networks.simulate(0, 30, size_cv=0.15, consumers=(55, 65), wrong=0.05)
    worst = truth.true_counts[:, 1].argmax()
    truth.reported[worst] += [20, -20]
    fit = ab.fit(truth.network, truth.misreport)
    table = fit.inspection()
    assert "as 'a' were 'b'" in fit.summary()["findings"][0]["message"]
    assert fit.counts()["estimate"][2 * worst] == pytest.approx(truth.true_counts[worst, 0], abs=4)
    assert table.loc[0, ["transformer", "reported_as", "likely_class"]].tolist() == [
        f"T{worst + 1}",
        "a",
        "b",
    ]
    assert pd.Index(table["expected_misreported"]).is_monotonic_decreasing
