import numpy as np
import pandas as pd
import pytest

import aggbayes as ab
from aggbayes.studies.paper.scenarios import Scenario
from aggbayes.studies.paper.tables import bias_and_spread
from aggbayes.studies.simulated.cases import PUBLISHED_COUNTS

SMALL = {"cases": [3], "sizes": ["5x5"], "estimators": ["paper", "global"], "cores": 1}


@pytest.fixture(scope="module")
def small():
    return ab.study(**SMALL, replicates=12)


def test_published_rows_are_complete():
    assert [sum(row.values()) for row in PUBLISHED_COUNTS.values()] == [200] * 8


def test_the_summary_scores_ordinary_fits(small):
    errors = []
    for number in range(12):
        simulation = Scenario(3, 5, 5, 0).data_set(number)
        fit = ab.fit(simulation.network, simulation.misreport, model="paper", method="mle")
        both = fit.curves().merge(simulation.curves()).query("`class` == 'commercial'")
        errors.append(((both.estimate - both.value) ** 2).mean() ** 0.5 / both.value.mean())
    row = small.summary().set_index(["estimator", "class"]).loc["paper", "commercial"]
    assert row["error"] == pytest.approx(np.mean(errors))
    assert row["error_se"] == pytest.approx(pd.Series(errors).sem())
    assert np.isnan(row["coverage"])


def test_counts_stand_beside_the_published_ones(small):
    table = small.counts().query("estimator == 'paper' and transformer == 'T2'")
    assert table.frequency.sum() == 12
    assert table.published.sum() == 200
    assert table.estimate[table.frequency.idxmax()] == 31
    assert "published" in str(small)
    assert "stand-ins" in str(small)


def test_the_global_search_sees_the_same_data_and_is_never_lower(small):
    paper, best = small.results
    gain = best.log_likelihood - paper.log_likelihood
    assert gain.min() > -1e-4
    assert 0.1 < gain.max() < paper.log_likelihood.std() / 3


def test_a_run_is_extended_without_repeating_fits(small, tmp_path):
    ab.study(**SMALL | {"estimators": "paper"}, replicates=2, out=tmp_path)
    longer = ab.study(**SMALL, replicates=12, out=tmp_path)
    assert longer.resumed == 2
    pd.testing.assert_frame_equal(longer.summary(), small.summary(), check_exact=True)
    assert {path.stem for path in (tmp_path / "figures").iterdir()} == set(longer.figures())


def test_counts_are_fixed_across_data_sets_of_a_large_network():
    first, second = (Scenario(1, 50, 1, 0).data_set(number) for number in (0, 1))
    assert np.array_equal(first.reported_counts, second.reported_counts)
    assert not np.array_equal(first.loads, second.loads)


def test_bias_is_told_apart_from_spread():
    rng = np.random.default_rng(0)
    runs = np.array([bias_and_spread(rng.normal(0.5, 1, (10, 40))) for _ in range(300)])
    bias, error, spread = runs.mean(0)
    assert (bias, spread) == pytest.approx((0.5, 1), abs=0.02)
    assert error == pytest.approx(runs[:, 0].std(), rel=0.25)


@pytest.mark.parametrize(
    "bad",
    [
        {"cases": [0]},
        {"cases": []},
        {"sizes": "5"},
        {"sizes": "1x5"},
        {"estimators": "best"},
        {"replicates": 0},
        {"draws": 100},
    ],
)
def test_bad_options_are_refused(bad):
    with pytest.raises(ab.InputError):
        ab.study(**bad)
