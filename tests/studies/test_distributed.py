"""The same seed gives the same numbers here, on local cores and on Dask."""

import pandas as pd
import pytest

import aggbayes as ab
from aggbayes.studies import replicates
from tests.cluster import killing_midway, local_cluster
from tests.studies.samples import meter_table

STUDY = {"cases": [1, 4], "sizes": "5x5", "replicates": 10, "seed": 3}


@pytest.fixture(scope="module")
def client():
    with local_cluster() as client:
        yield client


@pytest.fixture(scope="module")
def here():
    return ab.study(**STUDY, cores=1).summary()


def test_a_study_on_local_cores(here):
    pd.testing.assert_frame_equal(ab.study(**STUDY, cores=2).summary(), here, check_exact=True)


def test_a_study_on_dask_with_a_worker_killed_midway(here, client, monkeypatch):
    monkeypatch.setattr(replicates, "track", lambda results, *_: killing_midway(client, results))
    before = set(client.nthreads())
    there = ab.study(**STUDY, scheduler=client.scheduler.address).summary()
    assert len(before - set(client.nthreads())) == 1
    pd.testing.assert_frame_equal(there, here, check_exact=True)


def test_a_backtest_on_dask(client):
    here, there = (
        ab.backtest(meter_table(), transformers=8, replicates=1, **where).scores
        for where in ({"cores": 1}, {"scheduler": client})
    )
    pd.testing.assert_frame_equal(there, here, check_exact=True)
