import multiprocessing
import signal

import numpy as np
import pymc as pm
import pytest

import aggbayes as ab
from aggbayes.common.errors import FitWarning, InputError
from aggbayes.fitting import processes
from aggbayes.fitting.compat import arviz
from aggbayes.numerics.bases import bspline_basis
from aggbayes.paper.sampler.steps import PeakStep
from benchmarks.paper_exact import Enumeration
from tests.paper.networks import dense_log_density, network, options

pytestmark = [
    pytest.mark.filterwarnings("ignore::aggbayes.common.errors.FitWarning"),
    pytest.mark.usefixtures("uncompiled"),
]

QUICK = {"method": "sample", "chains": 2, "cores": 1, "tune": 20, "draws": 30}
BY_HAND = {"progressbar": False, "compute_convergence_checks": False, "random_seed": 0}


@pytest.fixture(scope="module")
def with_extras():
    data, _ = network(gaps=True)
    extras = ["prior", "posterior_predictive", "log_likelihood"]
    return data, ab.fit(data, **options(data, **QUICK | {"draws": 100}, extras=extras))


@pytest.mark.parametrize(("case", "days"), [(4, 30), (3, 100)])
def test_counts_match_enumeration_where_nuts_does_not(case, days):
    data = ab.simulate(case, days=days)
    settings = QUICK | {"draws": 900, "tune": 50}
    fit = ab.fit(data.network, data.misreport, model="paper", **settings)
    drawn = fit.idata.posterior["true_counts"].values[..., 0].reshape(-1, 5)
    assert (
        Enumeration(data, fit.summary()["priors"], reach=5, points=1024).distance(drawn)[0] < 0.05
    )
    assert fit.summary()["r_hat_max"] <= 1.01
    np.testing.assert_allclose(
        fit.count_probabilities().groupby(["transformer", "class"])["probability"].sum(), 1
    )


def test_chains_from_different_peaks_find_the_truth_of_three_classes():
    data, true = network(classes=3, transformers=20, days=300, size=9)
    first = ab.starts(ab.build_model(data, **options(data, basis=9)), 3)
    assert len({start["true_counts"].tobytes() for start in first}) == 3
    fit = ab.fit(data, **options(data, basis=9, **QUICK | {"chains": 3, "tune": 120}))
    assert ((fit.idata.posterior["true_counts"].values == true).mean((1, 2, 3)) > 0.9).all()


def test_arviz_accepts_the_groups(with_extras):
    _, fit = with_extras
    assert "noise_variance" in arviz().summary(fit.idata, var_names=["noise_variance"]).index
    assert arviz().loo(fit.idata, pointwise=True).pareto_k.size == 14
    assert fit.idata.prior["class_curves"].dims == ("chain", "draw", "day_type", "class", "hour")
    assert arviz().plot_trace(fit.idata, var_names=["class_variances"]) is not None


def test_the_pointwise_log_likelihood_is_the_dense_one(with_extras):
    data, fit = with_extras
    one, basis = fit.idata.posterior.isel(chain=1, draw=7), bspline_basis(data.loads.hours, size=5)
    expected = dense_log_density(
        data,
        one["true_counts"].values,
        one["class_curves"].values[0],
        one["class_variances"].values[:, None, None] * (basis @ basis.T),
        one["noise_variance"].item(),
    )
    np.testing.assert_allclose(fit.idata.log_likelihood["load"][1, 7], expected, 1e-8)


def test_predicted_loads_scatter_like_the_observed_ones(with_extras):
    _, fit = with_extras
    drawn, seen = fit.idata.posterior_predictive["load"], fit.idata.observed_data["load"].values
    mean, deviation = drawn.values.mean((0, 1)), drawn.values.std((0, 1))
    np.testing.assert_array_equal(np.isnan(mean), np.isnan(seen))
    assert np.nanstd((seen - mean) / deviation) == pytest.approx(0.95, abs=0.15)


def test_every_group_survives_saving(with_extras, tmp_path):
    _, fit = with_extras
    fit.save(tmp_path / "fit.nc")
    loaded = ab.load(tmp_path / "fit.nc").idata
    np.testing.assert_array_equal(loaded.log_likelihood["load"], fit.idata.log_likelihood["load"])


def test_a_seed_fixes_the_draws_and_verified_counts_stay():
    data, _ = network()
    first, again, other = (
        ab.fit(data, **options(data, **QUICK, verified=["T2"], seed=seed)).idata.posterior
        for seed in (1, 1, 2)
    )
    np.testing.assert_array_equal(first["class_curves"], again["class_curves"])
    assert (first["class_curves"].values != other["class_curves"].values).all()
    assert (first["true_counts"].values[:, :, 1] == data.reported_counts[1]).all()


def test_spawned_chains_draw_what_chains_in_this_process_do(monkeypatch):
    monkeypatch.setattr(processes, "default_context", lambda: multiprocessing.get_context("spawn"))
    context = processes.ChainContext()
    data, _ = network()
    model = ab.build_model(data, **options(data))
    settings = BY_HAND | {
        "draws": 10,
        "tune": 5,
        "chains": 2,
        "model": model,
        "step": ab.steps(model),
    }
    here, spawned = pm.sample(cores=1, **settings), pm.sample(cores=2, mp_ctx=context, **settings)
    np.testing.assert_allclose(here.posterior["coefficients"], spawned.posterior["coefficients"])


def test_pooled_counts_and_a_full_covariance_are_sampled_with_nuts(short_nuts):
    data, _ = network(transformers=8)
    chosen = QUICK | {"covariance": "full", "count_prior": "pooled", "chains": 1, "tune": 40}
    posterior = ab.fit(data, **options(data, **chosen)).idata.posterior
    assert posterior["class_covariances"].shape == (1, 30, 2, 5, 5)
    assert posterior["class_mix"].values.std(1).min() > 0
    assert posterior["noise_variance"].values.mean() == pytest.approx(0.49, rel=0.2)


def test_steps_refuse_what_they_would_get_wrong():
    data, _ = network()
    with pytest.raises(InputError, match="flat priors"):
        ab.steps(ab.build_model(data, **options(data, priors="flat")))
    model = ab.build_model(data, **options(data))
    with pytest.raises(InputError, match="no special steps"):
        ab.steps(pm.do(model, {"true_counts": data.reported_counts}))
    (step,), point = ab.steps(model), model.initial_point()
    with model:
        pm.Normal("late")
    with pytest.raises(InputError, match="after its steps were made"):
        step.step(point)


def test_ctrl_c_stops_all_chains_and_returns_nothing(monkeypatch, ctrl_c):
    data, calls, step = network()[0], [], PeakStep.step

    def interrupted(self, point):
        calls.append(1)
        if len(calls) == 30:
            ctrl_c()
        return step(self, point)

    monkeypatch.setattr(PeakStep, "step", interrupted)
    with pytest.raises(KeyboardInterrupt):
        ab.fit(data, **options(data, **QUICK))
    assert len(calls) == 30
    assert signal.getsignal(signal.SIGINT) is signal.default_int_handler


def test_short_chains_are_warned_about():
    data, _ = network()
    with pytest.warns(FitWarning, match="Run again"):
        fit = ab.fit(data, **options(data, **QUICK | {"draws": 10}, misreport=None))
    assert not fit.summary()["converged"]
