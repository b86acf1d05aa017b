"""What a fit says of itself: its influential transformers, provenance and total of errors."""

from dataclasses import fields, replace

import numpy as np
import pandas as pd
import pytest

import aggbayes as ab
from aggbayes.data.network import Block, network_from_arrays
from aggbayes.data.subset import subset
from aggbayes.fitting.options import make_spec
from aggbayes.fitting.problem import make_problem
from aggbayes.fitting.provenance import provenance
from aggbayes.fitting.spec import Spec
from aggbayes.report.provenance import provenance as listed
from aggbayes.results.fit import record_of
from aggbayes.results.misreported import misreported_total


def codes(fit):
    return {finding["code"]: finding for finding in fit.summary()["findings"]}


@pytest.fixture(scope="module")
def lopsided():
    """The first transformer has most of the shops, and they draw far less than the others."""
    rng = np.random.default_rng(1)
    counts = np.column_stack([rng.integers(40, 90, 14), np.r_[60, rng.integers(2, 12, 13)]])
    levels = (counts @ [1, 4.0] - 150 * (np.arange(14) == 0)) * rng.normal(1, 0.1, 14)
    loads = levels[:, None, None] * rng.normal(1, 0.05, (14, 5, 12))
    return network_from_arrays(loads, counts, classes=("homes", "shops"))


def test_influence_is_about_what_a_refit_shows(lopsided):
    fit, without = ab.fit(lopsided), ab.fit(subset(lopsided, np.arange(14) > 0))
    before, after = (f.idata.posterior["class_levels"].values[..., 1] for f in (fit, without))
    first = fit.influence().iloc[0]
    assert (first["transformer"], first["class"]) == ("T1", "shops")
    assert first["shift"] == pytest.approx((after.mean() - before.mean()) / before.std(), rel=0.4)
    finding = codes(fit)["influential_transformer"]
    assert finding["transformer"] == "T1" and "'shops'" in finding["message"]
    assert "higher" in finding["message"]


def test_an_ordinary_network_rests_on_no_transformer(field_fit, mle_fit):
    assert "influential_transformer" not in codes(field_fit)
    for fit in (field_fit, mle_fit):
        assert list(fit.influence()) == ["transformer", "class", "shift"]
        assert (fit.influence()["shift"] >= 0).all()


def test_the_total_of_misreported_consumers_widens_with_doubt_about_the_rates(field_fit):
    total = field_fit.summary()["misreported"]
    assert total["estimate"] == pytest.approx(field_fit.inspection()["expected_misreported"].sum())
    width = total["upper"] - total["lower"]
    assert width == pytest.approx(2 * 1.645 * total["estimate"] ** 0.5, rel=0.2)
    record = record_of(field_fit)
    vague = misreported_total(record, 25 * record.estimates["misreport"].values)
    assert vague["upper"] - vague["lower"] > 2 * width


def test_a_fit_records_every_option_its_priors_and_the_versions(field_fit):
    summary = field_fit.summary()
    assert set(summary["options"]) == {part.name for part in fields(Spec)}
    assert summary["priors"]["size_cv"] == 0.9
    assert summary["versions"]["numpy"] == np.__version__
    text = dict(listed(summary))
    assert "periodic false" in text["Options"] and "size_cv 0.9" in text["Priors"]
    assert summary["fingerprint"]["loads"] in text["Fingerprints of the inputs"]


def test_fingerprints_follow_the_data_and_not_their_pieces(lopsided, tmp_path):
    def recorded(network=lopsided, **options):
        return provenance(make_problem(network, make_spec(**options)))

    def with_pieces(*pieces):
        return recorded(replace(lopsided, loads=replace(lopsided.loads, pieces=pieces)))[
            "fingerprint"
        ]

    whole, first = lopsided.loads.whole(), recorded()["fingerprint"]
    parts = [Block(whole.transformer[k::2], whole.day[k::2], whole.values[k::2]) for k in (1, 0)]
    assert with_pieces(*parts) == first
    nudged = whole.values + 1e-9 * np.eye(*whole.values.shape, 11)
    for values in (nudged, whole.values[:, ::-1], whole.values[::-1]):
        changed = with_pieces(replace(whole, values=values))
        assert changed["loads"] != first["loads"] and changed["records"] == first["records"]
    recounted = recorded(replace(lopsided, reported_counts=lopsided.reported_counts + 1))
    assert recounted["fingerprint"]["records"] != first["records"]
    path, digests = tmp_path / "rates.csv", set()
    for wrong in (0.1, 0.2):
        rates = [[1 - wrong, wrong], [0.1, 0.9]]
        pd.DataFrame(rates, lopsided.classes, lopsided.classes).to_csv(path)
        found = recorded(misreport=path, extend=codes)
        digests |= {
            found["fingerprint"]["misreport"],
            recorded(misreport=rates)["fingerprint"]["misreport"],
        }
    assert len(digests) == 4
    assert found["options"]["misreport"]["file"] == "rates.csv"
    assert found["options"]["extend"] == {"function": "codes"}
