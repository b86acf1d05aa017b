from dataclasses import replace

import numpy as np
import pytest

import aggbayes as ab
from tests import networks
from tests.field.test_fits import error, fitted, width


@pytest.fixture(scope="module")
def billed():
    return networks.simulate(0, 100, days=3, slots=12, size_cv=1.0, bills=True)


@pytest.fixture(scope="module")
def fit(billed):
    return fitted(billed)


def listing(truth):
    people = truth.customers
    named = people.assign(
        consumer=[f"C{j}" for j in people.index],
        transformer=[f"T{i + 1}" for i in people["at"]],
        bill=8760 * people["bill"],
    )
    named["class"] = np.array(truth.classes)[people["reported"]]
    return named[["consumer", "transformer", "class", "bill"]]


def test_bills_sharpen_the_curves_as_a_list_or_as_totals(billed, fit):
    plain = fitted(replace(billed, customers=None))
    totals = ab.fit(replace(billed.network, consumers=None), billed.misreport)
    for sharper in (fit, totals):
        assert width(sharper) < 0.8 * width(plain)
        assert error(sharper, billed) < error(plain, billed) + 0.005


def test_curves_per_unit_of_energy_add_up_to_the_seasons_factor(fit, field_fit):
    # The bills come from a season with 0.8 of the load.
    yearly = 8760 * fit.curves(per="energy").groupby("class")["estimate"].mean()
    assert yearly.to_numpy() == pytest.approx(1.25, rel=0.06)
    with pytest.raises(ab.InputError, match="bill_column"):
        field_fit.curves(per="energy")


def test_bills_halve_the_error_of_a_prediction_and_counts_alone_still_hold(billed, fit):
    new = networks.simulate(1, 80, days=3, slots=12, size_cv=1.0, bills=True, weather=0)
    new.loads *= billed.population.mean() / new.population.mean()
    table, misses = listing(new), []
    for counts in (table, table.drop(columns="bill")):
        predicted = fit.predict(counts)
        misses.append(abs(predicted["estimate"] - new.loads.mean(1).ravel()).mean())
        assert 0.8 < networks.coverage(predicted, new.loads.mean(1).ravel()) < 0.97
    assert misses[0] < 0.55 * misses[1]


def test_useless_missing_zero_and_negative_bills_do_no_harm(billed):
    rng, people = np.random.default_rng(0), billed.customers.copy()
    people["bill"] = rng.permutation(people["bill"]) * rng.choice(
        [1, 0, -0.3, np.nan], len(people), p=[0.8, 0.05, 0.05, 0.1]
    )
    people.loc[people["at"] < 5, "bill"] = np.nan
    fit, plain = fitted(replace(billed, customers=people)), fitted(replace(billed, customers=None))
    assert abs(fit.summary()["bills"]["slope"]) < 0.3
    assert error(fit, billed) < error(plain, billed) + 0.01
    assert fit.balance()["billed"].isna().tolist() == [True] * 5 + [False] * 95


@pytest.mark.parametrize("with_bills", [True, False])
def test_consumers_probabilities_are_calibrated_and_add_up_to_the_counts(billed, fit, with_bills):
    if not with_bills:
        fit = ab.fit(replace(billed.network, bills=None), billed.misreport)
    table, people = fit.consumers(), billed.customers
    chance, wrong = table["p_misreported"], people["true"] != people["reported"]
    assert list(table) == ["consumer", "transformer", "reported", "likely_class", "p_misreported"]
    for part in (chance < 0.05, chance.between(0.05, 0.3), chance > 0.3):
        assert chance[part].mean() == pytest.approx(wrong[part].mean(), rel=0.2, abs=0.01)
    in_a = chance.where(table["reported"] == "b", 1 - chance).groupby(people["at"]).sum()
    laws = fit.count_probabilities().query("`class` == 'a'")
    means = (laws["count"] * laws["probability"]).groupby(laws["transformer"], sort=False).sum()
    assert in_a.to_numpy() == pytest.approx(means.to_numpy(), abs=0.05)
    ranked = fit.inspection().set_index("transformer")["expected_misreported"]
    assert ranked["T1"] == pytest.approx(chance[people["at"] == 0].sum(), abs=1e-3)


def test_a_fit_without_a_list_or_bills_says_what_it_needs(field_fit):
    with pytest.raises(ab.InputError, match="list of consumers"):
        field_fit.consumers()
    with pytest.raises(ab.InputError, match="bill_column"):
        field_fit.balance()


def test_unbilled_energy_is_named_and_heads_the_inspection_list(billed, fit, tmp_path):
    loads = billed.loads.copy()
    loads[7] *= 1.3
    fitted(replace(billed, loads=loads)).save(tmp_path / "fit.nc")
    theft = ab.load(tmp_path / "fit.nc")
    for result, expected in ((fit, []), (theft, ["T8"])):
        findings = result.summary()["findings"]
        assert [f["transformer"] for f in findings if f["code"] == "unbilled_load"] == expected
    balance = theft.balance().set_index("transformer")
    assert balance.loc["T8", "metered"] == pytest.approx(8760 * loads[7].mean())
    assert balance.loc["T8", "billed"] == pytest.approx(
        listing(billed).query("transformer == 'T8'")["bill"].sum()
    )
    assert balance.loc["T8", "lower"] > balance["upper"].median()
    assert theft.inspection()["transformer"][0] == "T8"
    assert theft.consumers()["consumer"].tolist() == listing(billed)["consumer"].tolist()


def test_without_rates_the_inspection_list_ranks_by_unusual_load(truth):
    loads = truth.loads.copy()
    loads[3] *= 3
    loads[9] *= 1.4
    table = ab.fit(replace(truth, loads=loads).network).inspection()
    assert table["transformer"][:2].tolist() == ["T4", "T10"]
    assert table["unexplained"][0]
    assert table["expected_misreported"].isna().all()


def test_held_out_transformers_are_predicted_from_their_bills():
    small = networks.simulate(0, 16, days=2, slots=6, size_cv=1.0, bills=True)
    errors = [
        ab.leave_one_out(t.network, t.misreport, folds=2, draws=25)["error"].mean()
        for t in (small, replace(small, customers=None))
    ]
    assert errors[0] < 0.7 * errors[1]


def test_a_mistyped_bill_is_set_aside_and_named(billed, fit):
    people = billed.customers.copy()
    people.loc[0, "bill"] = 1e6
    spoilt = fitted(replace(billed, customers=people))
    findings = spoilt.summary()["findings"]
    assert [f["transformer"] for f in findings if f["code"] == "overbilled"] == ["T1"]
    assert spoilt.curves()["estimate"].to_numpy() == pytest.approx(
        fit.curves()["estimate"], rel=0.05
    )
    assert spoilt.balance()["billed"][0] > 8760e6
