import numpy as np
import pytest

import aggbayes as ab
from aggbayes.fitting.compat import arviz, groups_of
from tests import networks


def test_sampling_agrees_with_the_default_fit_and_feeds_arviz(tmp_path):
    truth = networks.simulate(1, 12, slots=12, consumers=(20, 40))
    extras = ["prior", "posterior_predictive", "log_likelihood"]
    fit = ab.fit(truth.network, truth.misreport, method="sample", chains=2, cores=1, extras=extras)
    quick, summary = ab.fit(truth.network, truth.misreport).curves(), fit.summary()
    assert summary["converged"]
    assert summary["r_hat_max"] < 1.03
    width = (quick["upper"] - quick["lower"]).to_numpy()
    for column in ("estimate", "lower", "upper"):
        assert np.mean(abs(fit.curves()[column] - quick[column]) / width) < 0.08

    fit.save(tmp_path / "fit.nc")
    idata = ab.load(tmp_path / "fit.nc").idata
    groups = groups_of(idata)
    assert set(groups) >= {"posterior", "sample_stats", "observed_data", *extras}
    predicted, observed = (
        groups[g]["average_load"] for g in ("posterior_predictive", "observed_data")
    )
    assert predicted.mean().item() == pytest.approx(observed.mean().item(), rel=0.05)
    assert len(arviz().summary(idata, var_names=["class_levels"])) == 2
    assert 0 < arviz().loo(idata).se < 20
