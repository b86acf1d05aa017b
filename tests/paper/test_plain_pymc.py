"""The model from `build_model`, used as any other PyMC model would be."""

import runpy
from pathlib import Path

import numpy as np
import pymc as pm
import pytest
from scipy.optimize import minimize
from scipy.special import softmax

import aggbayes as ab
from aggbayes.fitting.compat import arviz, groups_of
from aggbayes.numerics.bases import bspline_basis
from aggbayes.paper.model import inputs as paper_inputs
from aggbayes.paper.sampler import guard
from aggbayes.paper.sampler.steps import PaperSteps
from benchmarks.paper_exact import Enumeration
from tests.paper.networks import dense_log_density, network, options, rates

pytestmark = [
    pytest.mark.filterwarnings("ignore::aggbayes.common.errors.FitWarning"),
    pytest.mark.filterwarnings("ignore:`find_MAP` will"),
    pytest.mark.usefixtures("uncompiled"),
]

SILENT = {"progressbar": False, "random_seed": 0}
ONE_CHAIN = SILENT | {"chains": 1, "compute_convergence_checks": False}
QUICK_FIT = {"method": "sample", "chains": 1, "tune": 10, "draws": 20}


@pytest.fixture(scope="module")
def sampled():
    data, _ = network(gaps=True)
    model = ab.build_model(data, **options(data, verified=["T2"]))
    return data, model, pm.sample(100, tune=20, model=model, **ONE_CHAIN)


def counts_of(idata):
    drawn = idata.posterior["true_counts"].values[..., 0]
    return drawn.reshape(-1, drawn.shape[-1])


def test_plain_sampling_matches_enumeration():
    data = ab.simulate(4, days=5, transformers=3)
    fit = ab.fit(data.network, data.misreport, model="paper", **QUICK_FIT)
    with ab.build_model(data.network, data.misreport, model="paper"):
        idata = pm.sample(1500, tune=20, var_names=["true_counts"], **ONE_CHAIN)
    exact = Enumeration(data, fit.summary()["priors"], points=512)
    assert exact.distance(counts_of(idata))[0] < 0.05


def test_added_terms_keep_the_counts_step_and_bring_in_nuts():
    data, true = network()
    with ab.build_model(data, **options(data)) as model:
        gain = pm.Normal("gain", 1, 0.01)
        pm.Normal("audit", gain * model["true_counts"][0, 0], 0.2, observed=true[0, 0] + 1)
        idata = pm.sample(
            15, tune=15, nuts={"max_treedepth": 2, "early_max_treedepth": 2}, **ONE_CHAIN
        )
    assert {"jumps", "diverging"} <= set(idata.sample_stats)
    assert np.median(counts_of(idata)[:, 0]) == true[0, 0] + 1


def test_chains_start_on_different_peaks_unless_they_are_given_a_start(monkeypatch):
    data, _ = network()
    model = ab.build_model(data, **options(data))

    def stay(self, state, *_):
        return state, {"jumps": 0, "counts_changed": 0}

    (step,) = ab.steps(model)
    monkeypatch.setattr(type(step._sampler), "sweep", stay)
    step.rng, default = np.random.default_rng(0), model.initial_point()
    first = {step.step(default)[0]["true_counts"].tobytes() for _ in range(12)}
    assert first == {start["true_counts"].tobytes() for start in ab.starts(model)}
    assert len(first) > 2
    given = default | {"coefficients": np.ones(10)}
    np.testing.assert_allclose(step.step(given)[0]["coefficients"], 1)


def test_the_log_likelihood_is_the_dense_one_day_by_day(sampled):
    data, model, idata = sampled
    pm.compute_log_likelihood(idata, model=model, progressbar=False)
    one, basis = idata.posterior.isel(chain=0, draw=7), bspline_basis(data.loads.hours, size=5)
    expected = dense_log_density(
        data,
        one["true_counts"].values,
        one["class_curves"].values,
        one["class_variances"].values[:, None, None] * (basis @ basis.T),
        one["noise_variance"].item(),
    )
    pointwise = idata.log_likelihood.isel(chain=0, draw=7)
    np.testing.assert_allclose(pointwise["load"], expected, 1e-8)
    np.testing.assert_allclose(pointwise["reported_counts"], one["report_likelihood"].values)
    assert one["load_likelihood"].values.sum() == pytest.approx(expected.sum())
    assert arviz().loo(idata, var_name="load", pointwise=True).pareto_k.size == 14


@pytest.mark.parametrize("source", ["pm.sample", "ab.fit"])
def test_predictions_use_the_posterior_and_leave_the_model_usable(sampled, source):
    data, model, idata = sampled
    if source == "ab.fit":
        idata = ab.fit(data, **options(data, verified=["T2"], **QUICK_FIT | {"draws": 100})).idata
    drawn = groups_of(pm.sample_posterior_predictive(idata, model=model, **SILENT))
    loads, reports = (drawn["posterior_predictive"][name] for name in ("load", "reported_counts"))
    assert loads.dims == ("chain", "draw", "transformer_day", "hour")
    scores = (drawn["observed_data"]["load"] - loads.mean("draw")) / loads.std("draw")
    assert np.nanstd(scores) == pytest.approx(0.95, abs=0.15)
    assert (reports.sum("class").values == data.reported_counts.sum(1)).all()
    assert (reports.sel(transformer="T2").values == data.reported_counts[1]).all()
    assert (reports.std("draw").drop_sel(transformer="T2") > 0.5).all()
    assert np.isfinite(model.compile_logp()(model.initial_point()))


def test_setting_the_counts_keeps_the_posteriors_curves(sampled):
    data, model, idata = sampled
    counts = data.reported_counts[:, ::-1]
    with pm.do(model, {"true_counts": counts}):
        drawn = pm.sample_posterior_predictive(idata, var_names=["load"], **SILENT)
    expected = counts @ idata.posterior["class_curves"].values.mean((0, 1))
    loads = drawn.posterior_predictive["load"].values.mean((0, 1))
    np.testing.assert_allclose(loads, expected[data.loads.whole().transformer], atol=0.8)


@pytest.mark.parametrize("covariance", ["scaled", "full"])
def test_draws_at_fixed_parameters_have_the_papers_moments(covariance):
    (data, true), rng = network(transformers=3, days=1), np.random.default_rng(0)
    basis, curves = bspline_basis(data.loads.hours, size=5), rng.uniform(1, 2, (2, 24))
    factor = rng.normal(0, 0.2, (2, 5, 5)) if covariance == "full" else [np.eye(5) / 4] * 2
    spread = (
        {"consumer_factor": factor} if covariance == "full" else {"class_variances": [1 / 16] * 2}
    )
    fixed = {"true_counts": true, "class_curves": curves, "noise_variance": 0.5} | spread
    model = pm.do(ab.build_model(data, **options(data, covariance=covariance)), fixed)
    names = ["load", "reported_counts"]
    drawn = pm.sample_prior_predictive(1500, model=model, var_names=names, random_seed=0)
    loads, reports = (drawn.prior_predictive[name].values[0] for name in names)
    summed = np.tensordot(true[0], factor @ np.swapaxes(factor, 1, 2), 1)
    root = np.linalg.cholesky(basis @ summed @ basis.T + 0.5 * np.eye(24))
    white = np.linalg.solve(root, (loads[:, 0] - true[0] @ curves).T)
    np.testing.assert_allclose(white @ white.T / 1500, np.eye(24), atol=0.13)
    np.testing.assert_allclose(reports.mean(0), true @ rates(2), atol=0.12)


def test_the_graph_shows_the_model_and_not_its_workings(sampled):
    source = pm.model_to_graphviz(sampled[1]).source
    assert all(edge in source for edge in ("class_curves -> load", "true_counts -> reported_c"))
    assert "table_" not in source


def test_with_known_curves_the_counts_follow_their_exact_conditional():
    data, _ = network(transformers=3, days=1, consumers=12)
    basis, level = bspline_basis(data.loads.hours, size=5), data.loads.whole().values.mean(0) / 13
    curves, variances = np.array([level + 0.4, level - 0.4]), np.array([2.0, 3.0])
    fixed = {"class_curves": curves, "noise_variance": 0.5, "class_variances": variances}
    model = ab.build_model(data, **options(data, priors={"curve_sd": 1}))
    model = pm.do(model, fixed | {"coefficients": np.zeros(10)})
    drawn = counts_of(pm.sample(1000, tune=20, model=model, var_names=["true_counts"], **ONE_CHAIN))
    table = ab.h_table(data.reported_counts[0], rates(2))
    cells, covariances = table.iloc[:, :2].to_numpy(), variances[:, None, None] * (basis @ basis.T)
    loads = [dense_log_density(data, [cell] * 3, curves, covariances, 0.5)[0] for cell in cells]
    exact = softmax(table["log_likelihood"] + loads)
    assert exact.max() < 0.7
    assert np.abs((drawn[:, :1] == cells[:, 0]).mean(0) - exact).sum() / 2 < 0.07


def test_a_variance_that_is_fixed_stays_fixed_while_the_counts_move():
    data, _ = network(days=1)
    model = ab.build_model(data, **options(data))
    spreads = []
    for variance in (0.001, 3.0):
        copy = pm.do(model, {"class_variances": [variance] * 2, "noise_variance": 0.5})
        # Without NUTS on the coefficients, which is slow to compile and not needed.
        step = PaperSteps(copy.value_vars, model=copy)
        idata = pm.sample(40, tune=5, model=copy, step=step, **ONE_CHAIN)
        assert counts_of(idata).std(0).max() > 0.3
        totals = (idata.posterior["true_counts"] * idata.posterior["class_curves"]).sum("class")
        spreads.append(totals.std("draw").values.mean())
    assert spreads[1] > 5 * spreads[0]


def test_what_would_freeze_the_counts_is_refused():
    data, true = network()
    model = ab.build_model(data, **options(data))
    with model.copy() as free:
        own = pm.Normal("own", shape=10)
    refused = {
        "have been replaced": pm.observe(model, {"load": data.loads.whole().values + 1.0}),
        "no longer observed": pm.do(model, {"reported_counts": true}),
        "no longer splines": pm.do(free, {"coefficients": 2 * own}),
        "function of its other": pm.do(model, {"noise_variance": model["class_variances"][0]}),
        "transform": pm.model.transform.conditioning.remove_value_transforms(model),
        "H tables hold only": pm.observe(model, {"reported_counts": true}),
        "flat priors": ab.build_model(data, **options(data, method="map")),
    }
    for message, changed in refused.items():
        with pytest.raises(ValueError, match=message):
            PaperSteps(changed.discrete_value_vars, model=changed)


@pytest.mark.parametrize(
    ("tool", "message"),
    [
        (lambda model: pm.find_MAP(), "pm.find_MAP cannot move the true counts"),
        (lambda model: pm.find_MAP(model=model.copy()), "pm.find_MAP cannot move"),
        (lambda model: pm.sample_smc(10, chains=1), "pm.sample_smc cannot move"),
        (lambda model: pm.Metropolis(), "Metropolis step cannot move"),
        (lambda model: pm.DEMetropolisZ(model.free_RVs), "DEMetropolisZ step cannot move"),
        (lambda model: pm.sample(nuts_sampler="nutpie"), "discrete variables|differentiable"),
        (lambda model: pm.fit(1), "Discrete variables are not supported"),
    ],
)
def test_tools_that_cannot_move_the_counts_end_in_an_error(sampled, tool, message):
    with sampled[1] as model, pytest.raises(ValueError, match=message):
        tool(model)


def test_a_pymc_that_defeats_the_guard_still_ends_in_an_error(sampled, monkeypatch):
    monkeypatch.setattr(guard, "_stepped", lambda frame: set())
    with sampled[1], pytest.raises(ValueError, match="step or optimiser in use cannot move"):
        pm.sample(20, tune=0, step=pm.Metropolis(), **ONE_CHAIN)
    monkeypatch.setattr(guard, "_is_pymcs", lambda frame: False)
    with sampled[1], pytest.raises(ab.InputError, match="cannot tell which tool"):
        pm.find_MAP()


@pytest.mark.parametrize("held_by", [pm.do, pm.observe, "records"])
def test_find_map_runs_once_the_counts_are_known(held_by):
    data, true = network(transformers=3, days=1)
    if held_by == "records":
        model = ab.build_model(data, **options(data, misreport=None))
    else:
        model = held_by(ab.build_model(data, **options(data)), {"true_counts": true})
    found = pm.find_MAP(model=model, progressbar=False)
    assert found["noise_variance"] == pytest.approx(0.49, rel=0.4)


def test_a_step_chosen_for_another_variable_leaves_the_counts_moving(sampled):
    with sampled[1] as model:
        step = pm.Metropolis([model["noise_variance"]])
        with pytest.warns(UserWarning, match="without NUTS, so 'target_accept' will have no"):
            idata = pm.sample(30, tune=5, step=step, target_accept=0.9, **ONE_CHAIN)
        with pytest.raises(ab.InputError, match="target_accept is 7"):
            pm.sample(30, tune=5, target_accept=7, **ONE_CHAIN)
    assert counts_of(idata).std(0).max() > 0.3


def test_too_many_readings_enter_as_a_potential_with_a_warning(monkeypatch):
    data, _ = network()
    monkeypatch.setattr(paper_inputs, "MAX_KEPT_READINGS", 10)
    with pytest.warns(UserWarning, match="not as an observed variable"):
        model = ab.build_model(data, **options(data))
    assert counts_of(pm.sample(30, tune=5, model=model, **ONE_CHAIN)).std(0).max() > 0


@pytest.mark.parametrize("classes", [2, 3])
def test_the_model_written_out_has_the_same_density(classes):
    rng, (data, _) = np.random.default_rng(0), network(transformers=3, classes=classes, consumers=9)
    reported, loads = data.reported_counts, data.loads.whole().values.reshape(3, 3, 24)
    write = runpy.run_path(Path(__file__).parents[2] / "models/paper_model.py")["paper_model"]
    priors = {"curve_sd": 1.5, "class_variance_mean": 0.2, "noise_variance_mean": 3}
    written = write(loads, data.loads.hours, reported, rates(classes), K=5, **priors).compile_logp()
    built = ab.build_model(data, **options(data, priors=priors | {"curve_mean": 0})).compile_logp()
    tables = [ab.h_table(row, rates(classes)).to_numpy()[:, :classes] for row in reported]
    for _ in range(50):
        rows = [rng.integers(len(table)) for table in tables]
        gamma, logs = rng.normal(1, 1, (classes, 5)), rng.normal(-1, 1, classes + 1)
        theirs = {"gamma": gamma, "sigma2_gamma_log__": logs[1:], "sigma2_log__": logs[0]}
        ours = {
            "true_counts": np.array([t[row] for t, row in zip(tables, rows, strict=True)], int),
            "coefficients": gamma.ravel(),
            "class_variances_log__": logs[1:],
            "noise_variance_log__": logs[0],
        }
        theirs |= {f"row_{i}": row for i, row in enumerate(rows)}
        assert built(ours) == pytest.approx(written(theirs), rel=1e-9)


def test_the_papers_alternation_on_the_pymc_density_alone_reaches_the_mle():
    data, _ = network(3, transformers=4, days=4, consumers=20)
    model = ab.build_model(data, **options(data, method="map"))
    logp = model.logp(jacobian=False)
    smooth = model.compile_fn([logp, model.dlogp(jacobian=False)], inputs=model.value_vars)
    height = model.compile_fn(logp)

    def at(x, counts):
        logs = {"noise_variance_log__": x[10], "class_variances_log__": x[11:]}
        return {"true_counts": counts, "coefficients": x[:10]} | logs

    def best_counts(x, counts, i):
        tried = np.repeat(counts[None], counts[i].sum() + 1, 0)
        tried[:, i] = [[m, counts[i].sum() - m] for m in range(len(tried))]
        return max(tried, key=lambda other: height(at(x, other)))[i]

    counts, x, rounds = data.reported_counts, np.r_[np.ones(10), 0, -2, -2], 0
    while True:
        x = minimize(
            lambda x, counts: [-part for part in smooth(at(x, counts))], x, (counts,), jac=True
        ).x
        before, counts = counts, np.array([best_counts(x, counts, i) for i in range(4)])
        rounds += 1
        if (counts == before).all():
            break
    mle = ab.fit(data, **options(data, method="mle"))
    assert rounds > 1
    np.testing.assert_array_equal(counts.ravel(), mle.counts()["estimate"])
    assert height(at(x, counts)) == pytest.approx(mle.summary()["log_likelihood"], abs=1e-3)
    curves = x[:10].reshape(2, 5) @ bspline_basis(data.loads.hours, size=5).T
    np.testing.assert_allclose(curves.ravel(), mle.curves()["estimate"], atol=1e-3)
