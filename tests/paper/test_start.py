import numpy as np
import pandas as pd
import pytest

import aggbayes as ab
from aggbayes.common.errors import InputError
from aggbayes.paper.search.climb import starting_variances
from tests.paper.networks import inputs, network, options


@pytest.fixture(scope="module")
def searches():
    data = ab.simulate(3, days=100)

    def fit(**others):
        return ab.fit(data.network, data.misreport, model="paper", method="mle", **others)

    return fit, fit(), fit(search="global")


@pytest.mark.parametrize("form", ["fit", "wide", "rows", "nested", "curves"])
def test_a_start_on_the_highest_peak_stays_there(searches, form):
    fit, usual, best = searches
    wide = best.counts().pivot(index="transformer", columns="class", values="estimate")
    start = {
        "fit": {"true_counts": best.counts()},
        "wide": {"true_counts": wide.iloc[::-1].reset_index()},
        "rows": {"true_counts": wide[["residential", "commercial"]].to_numpy()},
        "nested": {"true_counts": wide.to_dict("index")},
        "curves": {"class_curves": best.curves()},
    }[form]
    height = best.summary()["log_likelihood"]
    assert usual.summary()["log_likelihood"] < height - 1
    assert fit(start=start).summary()["log_likelihood"] == pytest.approx(height, abs=1e-3)


@pytest.mark.parametrize("variance", [0, 1e-6, 1e6])
def test_poor_starting_variances_lead_to_the_same_estimates(searches, variance):
    fit, usual, _ = searches
    found = fit(start={"class_variances": variance, "noise_variance": variance + 1e-3})
    pd.testing.assert_frame_equal(found.curves(), usual.curves(), atol=1e-3)


def test_values_left_out_keep_the_papers_start():
    data, _ = network()
    usual = starting_variances(inputs(data))
    own = inputs(data, start={"class_variances": {"B": 7}, "noise_variance": 2})
    assert starting_variances(own).spread.tolist() == [usual.spread[0], 7]
    assert starting_variances(own).noise == 2
    np.testing.assert_array_equal(own.start.true_counts, data.reported_counts)


def test_a_pruned_table_is_widened_to_hold_the_start():
    data, _ = network(classes=3, consumers=150)
    far = data.reported_counts.copy()
    far[0] = np.eye(3, dtype=int)[far[0].argmin()] * far[0].sum()
    assert np.isinf(inputs(data).tables.lookup(far)[0])
    assert np.isfinite(inputs(data, start={"true_counts": {"T1": far[0]}}).tables.lookup(far)).all()


@pytest.mark.parametrize(
    ("start", "message"),
    [
        ({"counts": 1}, "no value 'counts'"),
        ({"true_counts": 3}, "each of the 5 transformers"),
        ({"true_counts": {"T9": [1, 2]}}, "Unknown transformer"),
        ({"true_counts": {"T1": [1, 2]}}, "adding up to"),
        ({"true_counts": {"T1": {"a": 30}}}, "for each of 'a'"),
        ({"true_counts": {"T1": "ab"}}, "whole number"),
        ({"class_curves": {"a": [1, 2]}}, "list of 24 loads"),
        ({"class_variances": -1}, "positive number or zero"),
        ({"noise_variance": 0}, "positive number"),
    ],
)
def test_bad_starts_are_refused(start, message):
    with pytest.raises(InputError, match=message):
        inputs(network()[0], start=start)


def test_a_verified_transformer_cannot_start_elsewhere():
    data, _ = network()
    start = {"true_counts": data.reported_counts[:, ::-1]}
    with pytest.raises(InputError, match="'T2' could not have given"):
        ab.fit(data, **options(data, method="mle", start=start, verified=["T2"]))
