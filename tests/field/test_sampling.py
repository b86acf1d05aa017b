import numpy as np
import pymc as pm
import pytest

import aggbayes as ab
from aggbayes.fitting.compat import arviz, groups_of
from tests import networks


def test_sampling_agrees_with_the_default_fit_and_feeds_arviz(tmp_path):
    truth = networks.simulate(1, 12, slots=12, consumers=(20, 40))
    extras = ["prior", "posterior_predictive", "log_likelihood"]
    fit = ab.fit(
        truth.network, truth.misreport, method="sample", chains=2, cores=1, draws=300, extras=extras
    )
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


def test_a_users_own_term_reaches_a_whole_fit(tmp_path):
    truth = networks.simulate(1, 10, days=2, slots=4, bills=True)
    plain = ab.fit(truth.network, truth.misreport)
    surveyed = 1.05 * plain.curves()["estimate"][0]

    def survey(model):
        bias = pm.Normal("survey_bias", 0, 0.001)
        pm.Normal(
            "survey", model["class_curves"][0, 0, 0] + bias, 0.01 * surveyed, observed=surveyed
        )

    options = {"method": "sample", "chains": 2, "cores": 1, "draws": 150, "tune": 200}
    ab.fit(truth.network, truth.misreport, extend=survey, **options).save(tmp_path / "fit.nc")
    fit = ab.load(tmp_path / "fit.nc")
    assert fit.summary()["extended"]
    assert fit.curves()["estimate"][0] == pytest.approx(surveyed, rel=0.015)
    assert {"survey_bias", "true_counts"} <= set(groups_of(fit.idata)["posterior"])
    new = [f.predict({"a": 1000}, counts_are="true")["estimate"][0] for f in (fit, plain)]
    assert new[0] > 1.03 * new[1]
    assert len(fit.consumers()) == truth.reported.sum()
    ab.write_report(fit, tmp_path / "report.html")
