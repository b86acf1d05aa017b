"""Consumers who keep a size and a shape, and rates that are variables of the posterior."""

import runpy
from pathlib import Path

import numpy as np
import pandas as pd
import pymc as pm
import pytensor
import pytest
from scipy.stats import multivariate_normal

import aggbayes as ab
from aggbayes.data.network import network_from_arrays
from aggbayes.fitting.compat import groups_of
from aggbayes.numerics.bases import bspline_basis
from aggbayes.paper.model.graph import graph
from aggbayes.paper.model.objective import State, make_objective
from aggbayes.paper.model.persistent import DAILY
from aggbayes.paper.sampler import hierarchy
from aggbayes.paper.sampler.binding import Binding
from aggbayes.paper.search.persistent import local_search
from benchmarks import paper_enumeration as tiny
from tests.paper.networks import inputs, network, options, rates

pytestmark = [
    pytest.mark.filterwarnings("ignore::aggbayes.common.errors.FitWarning"),
    pytest.mark.usefixtures("uncompiled"),
]

SILENT = {"progressbar": False, "random_seed": 0}
ONE_CHAIN = SILENT | {"chains": 1, "compute_convergence_checks": False}
BY_CLASS = {"basis": None, "knots": {"a": [12], "b": [6, 18]}, "consumer_basis": 4}
CURVES = np.array([[1.0], [2.0]]) + np.array([[0.5], [-0.8]]) * np.linspace(-1, 1, 12) ** 2


@pytest.fixture(scope="module", autouse=True)
def short_pilot():
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(hierarchy, "_PILOT", (10, 40))
        yield


def habitual(seed, transformers):
    """Loads (I, 6, 12) and true counts, of consumers who keep their own size and slope."""
    rng = np.random.default_rng(seed)
    true = rng.multinomial(30, rng.dirichlet([2, 2], transformers))
    own = [
        np.repeat(CURVES, row, 0)
        * rng.gamma(4, 1 / 4, (30, 1))
        * (1 + rng.normal(0, 0.3, (30, 1)) * np.linspace(-1, 1, 12))
        for row in true
    ]
    days = rng.normal(0, 1.5, (transformers, 6, 5)) @ bspline_basis(np.arange(0, 24, 2), size=5).T
    return rng.normal(np.sum(own, 1)[:, None] + days, 0.5), true


@pytest.fixture(scope="module")
def fitted():
    loads, true = habitual(0, 12)
    reported = np.random.default_rng(0).multinomial(true, rates(2)).sum(1)
    data = network_from_arrays(loads, reported, classes=("a", "b"))
    quick = {"method": "sample", "chains": 1, "cores": 1, "tune": 10, "draws": 150}
    extras = ["log_likelihood", "posterior_predictive"]
    return loads, data, ab.fit(data, **options(data, persistent=True, extras=extras, **quick))


def some_states(prepared, counts, number):
    rng, objective = np.random.default_rng(0), make_objective(prepared)
    objective, (peak, _) = local_search(prepared, objective.searchable())
    state = State(make_objective(prepared).given(objective.others), peak.point)
    for n in range(number):
        names = [name for name in state.named() if name != "misreport"]
        logs = state.logs(names)
        moved = state.at_logs(names, logs + rng.normal(0, 0.3, len(logs)))
        if prepared.rates:
            moved = moved.changed({"misreport": rng.dirichlet([5, 5], 2)})
        point = moved.point._replace(counts=counts[n % len(counts)])
        curves = moved.objective.conditional(point.counts, point.variances).draw(rng)
        yield State(moved.objective, point._replace(coefficients=curves))


def dense_log_density(prepared, state):
    """Of all of each transformer's readings at once, from the formulas in the docs."""
    named, (counts, coefficients, _) = state.named(), state.point
    phi, psi, g = (
        prepared.curve_basis,
        prepared.consumer_basis,
        prepared.persistence.priors.departure_scale,
    )
    near, block = np.exp(-prepared.persistence.apart / named["shape_hours"]), prepared.days[0]
    for i, row in enumerate(counts):
        daily = np.exp(named[DAILY][i])
        factor = daily / (row @ named["class_variances"])
        lasting = sum(
            m * np.outer(scale, scale) * (size**2 + factor * shape**2 * near)
            for m, scale, size, shape in zip(
                row, g, named["size_sd"], named["shape_sd"], strict=True
            )
        )
        loads = block.values[block.transformer == i]
        days, seen = len(loads), ~np.isnan(loads).ravel()
        each = daily * psi @ psi.T + named["noise_variance"] * np.eye(len(psi))
        covariance = np.kron(np.ones((days, days)), phi @ lasting @ phi.T) + np.kron(
            np.eye(days), each
        )
        mean = np.tile(row @ coefficients @ prepared.likelihood.rotation.T @ phi.T, days)
        yield multivariate_normal(mean[seen], covariance[np.ix_(seen, seen)]).logpdf(
            loads.ravel()[seen]
        )


@pytest.mark.parametrize("chosen", [{}, BY_CLASS | {"misreport": "unknown"}])
def test_the_sampler_and_both_graphs_have_the_dense_density(chosen):
    data, true = network(gaps=bool(chosen), transformers=4)
    prepared = inputs(data, method="sample", persistent=True, **chosen)
    states = list(some_states(prepared, [true, data.reported_counts], 3))
    for objective, point in states:
        expected = list(dense_log_density(prepared, State(objective, point)))
        np.testing.assert_allclose(objective.likelihood.log_density(*point), expected, 1e-7)
    for model in (graph(prepared, by_day=True), graph(prepared)):
        logp, binding = model.compile_logp(jacobian=False), Binding(model)
        gaps = [
            logp(binding.values(s)) - s.objective.value(s.point) - s.objective.others_prior()
            for s in states
        ]
        assert np.ptp(gaps) < 1e-5


@pytest.mark.parametrize("classes", [2, 3])
def test_the_model_written_out_has_the_same_density(classes):
    data, true = network(transformers=4, classes=classes, consumers=9)
    write = runpy.run_path(Path(__file__).parents[2] / "models/persistent_model.py")[
        "persistent_model"
    ]
    priors = {"curve_sd": 1.5, "class_variance_mean": 0.2, "noise_variance_mean": 3}
    loads = data.loads.whole().values.reshape(4, 3, 24)
    page = write(loads, data.loads.hours, data.reported_counts, rates(classes), K=5, **priors)
    chosen = {"method": "sample", "persistent": True, "priors": priors | {"curve_mean": 0}}
    built = ab.build_model(data, **options(data, **chosen))
    written, logp, binding = page.compile_logp(), built.compile_logp(), Binding(built)
    unit, prepared = np.eye(5)[:, None].repeat(classes, 1), inputs(data, **chosen)
    axes = np.array([page["alpha"].eval({page["z"]: z})[0] for z in unit])
    gaps = []
    for state in some_states(prepared, [true, data.reported_counts], 4):
        ours = binding.values(state)
        curves = ours["coefficients"].reshape(classes, 5) @ prepared.curve_basis.T
        theirs = {name: ours[name] for name in (DAILY, "daily_spread_log__", "shape_hours_log__")}
        theirs |= {
            "z": curves @ np.linalg.pinv(axes),
            "free": ours["true_counts"][:, :-1],
            "sigma2_log__": ours["noise_variance_log__"],
            "sigma2_gamma_log__": ours["class_variances_log__"],
            "log_size_sd": ours["size_sd_log__"],
            "log_shape_sd": ours["shape_sd_log__"],
        }
        gaps.append(logp(ours) - written(theirs))
    assert np.ptp(gaps) < 1e-6


@pytest.mark.parametrize(("persistent", "audited"), [(True, False), (False, True)])
def test_plain_sampling_matches_enumeration(persistent, audited):
    (loads, reported), kind = tiny.tiny_case(), {"persistent": persistent, "audited": audited}
    data = network_from_arrays(loads, reported, classes=("a", "b"))
    names = ["true_counts"] + ["misreport"] * audited
    with ab.build_model(data, **tiny.tiny_options(**kind)):
        posterior = pm.sample(
            1000 if audited else 2000, tune=20, var_names=names, **ONE_CHAIN
        ).posterior
    exact, mean_rates = tiny.enumerate_posterior(loads, reported, **kind)
    assert exact.max(1).min() < 0.7
    assert tiny.distance(posterior["true_counts"].values[0, :, :, 0], exact) < 0.05 + 0.02 * audited
    if audited:
        drawn = posterior["misreport"].values[0, :, :, 0].mean(0)
        np.testing.assert_allclose(drawn, mean_rates, atol=0.015)


def test_bands_hold_where_independent_days_fail_and_both_ways_in_say_so(fitted, monkeypatch):
    _, data, fit = fitted
    bands = fit.curves(0.95)
    assert ((bands["lower"] < CURVES.ravel()) & (CURVES.ravel() < bands["upper"])).mean() > 0.8
    assert "persistent_departures" not in {f["code"] for f in fit.summary()["findings"]}
    with pytest.warns(ab.FitWarning, match="same way every day.*persistent=True"):
        ab.build_model(data, **options(data))
    monkeypatch.setattr(hierarchy.Sampler, "_jump", lambda *_: None)  # as on real substations
    paper = ab.fit(data, **options(data, method="sample", chains=2, cores=1, tune=5, draws=20))
    assert paper.curves(0.95).eval("upper - lower").mean() < bands.eval("upper - lower").mean() / 2
    advice = {f["code"]: f["message"] for f in paper.summary()["findings"]}["few_effective_draws"]
    assert "no jumps" in advice and "persistent=True" in advice and "times the" not in advice


def test_predictions_allow_for_what_consumers_keep(fitted, tmp_path):
    loads, _, fit = fitted
    new, counts = habitual(1, 60)
    plan = pd.DataFrame(counts, columns=["a", "b"]).rename_axis("transformer").reset_index()
    predicted, truth = fit.predict(plan, counts_are="true"), new.mean(1).ravel()
    assert 0.8 < ((predicted["lower"] < truth) & (truth < predicted["upper"])).mean() < 0.99
    # A metered transformer's classes add up to its own mean day, and not to the class curves.
    parts = fit.split()["estimate"].to_numpy().reshape(12, 2, 12)
    assert (
        np.abs(parts.sum(1) - loads.mean(1)).mean()
        < 0.25
        < fit.residuals()["residual"].abs().mean() / 5
    )
    np.testing.assert_allclose(
        fit.peaks(days=6).query("day == 'highest'")["estimate"].sum(),
        loads.max((1, 2)).sum(),
        rtol=0.02,
    )
    fit.save(tmp_path / "fit.nc")
    pd.testing.assert_frame_equal(ab.load(tmp_path / "fit.nc").split(), fit.split())


def test_extras_share_a_departure_among_a_transformers_days(fitted):
    groups = groups_of(fitted[2].idata)
    drawn = groups["posterior_predictive"]["load"].values[0].reshape(-1, 12, 6, 12)
    assert drawn.mean(2).std(0).mean() > 3 * drawn.std(2).mean()
    # Given its transformer's own departure, a day has only the daily variation about it.
    basis = bspline_basis(np.arange(0, 24, 2), size=5)
    expected = -multivariate_normal(cov=2.25 * basis @ basis.T + 0.25 * np.eye(12)).entropy() / 12
    assert groups["log_likelihood"]["load"].values.mean() / 12 == pytest.approx(expected, abs=0.1)


def test_the_priors_that_were_used_can_be_given_back(fitted):
    _, data, fit = fitted
    used = inputs(data, method="sample", persistent=True).persistence.priors
    again = inputs(data, method="sample", persistent=True, priors=fit.summary()["priors"])
    for name in ("departure_scale", "size_sd", "daily_spread"):
        np.testing.assert_allclose(getattr(again.persistence.priors, name), getattr(used, name))


def test_the_mode_is_one_of_the_pymc_density_and_a_restless_transformer_keeps_its_counts():
    loads, true = habitual(2, 10)
    # One large consumer makes a transformer vary more, both in shape and from day to day.
    wave = np.linspace(-1, 1, 12) ** 3
    loads += (
        np.random.default_rng(0).normal(0, np.r_[8, np.ones(9)][:, None, None], (10, 6, 1)) * wave
    )
    loads[0] += 25 * wave
    data = network_from_arrays(loads, true, classes=("a", "b"))
    fit = ab.fit(data, **options(data, method="map", persistent=True))
    assert abs(fit.counts()["estimate"][0] - true[0, 0]) <= 1
    model = pm.model.transform.conditioning.remove_value_transforms(
        ab.build_model(data, **options(data, method="map", persistent=True))
    )
    mode = {v.name: fit.idata.posterior[v.name].values[0, 0] for v in model.value_vars}
    logp = model.compile_logp()
    assert logp(mode) == pytest.approx(fit.summary()["log_density"])
    for name in ("size_sd", "shape_sd", "shape_hours", "daily_spread", DAILY):
        assert all(logp(mode | {name: mode[name] * step}) < logp(mode) for step in (0.97, 1.03))


def test_the_gradient_in_the_rates_and_the_departures_is_the_densitys():
    data, true = network(transformers=3, gaps=True)
    prepared = inputs(data, method="sample", persistent=True, misreport="unknown")
    model, rng = graph(prepared), np.random.default_rng(0)
    values = Binding(model).values(next(some_states(prepared, [true], 1)))
    free, logp = model.continuous_value_vars, model.logp()
    both = model.compile_fn([logp, *pytensor.grad(logp, free)], inputs=model.value_vars)
    for variable, slope in zip(free, both(values)[1:], strict=True):
        step = 1e-5 * rng.normal(size=slope.shape)
        up, down = (
            both(values | {variable.name: values[variable.name] + s})[0] for s in (step, -step)
        )
        assert (up - down) / 2 == pytest.approx((slope * step).sum(), rel=1e-3, abs=1e-9)


def test_prior_draws_of_the_loads_have_the_lasting_covariance():
    data, true = network(transformers=3, days=2, slots=6, size=4)
    priors = {"departure_scale": 1.0}
    model = ab.build_model(data, **options(data, basis=4, persistent=True, priors=priors))
    fixed = {"size_sd": [0.5] * 2, "shape_sd": [1e-6] * 2, DAILY: np.full(3, -20.0)}
    model = pm.do(
        model, fixed | {"true_counts": true, "coefficients": np.zeros(8), "noise_variance": 1.0}
    )
    drawn = pm.sample_prior_predictive(600, model=model, var_names=["load"], random_seed=0)
    loads = drawn.prior_predictive["load"].values[0, :, 0].reshape(600, -1)
    np.testing.assert_allclose(np.cov(loads.T), true[0].sum() / 4 + np.eye(12), rtol=0.2)


@pytest.mark.parametrize(
    ("chosen", "message"),
    [
        ({"persistent": True, "covariance": "full"}, "Leave out covariance or persistent"),
        ({"persistent": True, "priors": "flat"}, "needs priors"),
        ({"persistent": True, "method": "mle"}, "as it was published"),
        ({"persistent": True, "priors": {"shape_hours": 0}}, "positive number"),
        ({"priors": {"size_sd": 1}}, "needs persistent=True"),
        ({"misreport": "unknown"}, "unless it samples them"),
    ],
)
def test_what_does_not_apply_is_refused(chosen, message):
    with pytest.raises(ab.InputError, match=message):
        inputs(network()[0], **chosen)
