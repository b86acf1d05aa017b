"""The default prior for sampling: one density in NumPy and PyMC, which favours no counts."""

import numpy as np
import pymc as pm
import pytest
from scipy.stats import multivariate_normal

import aggbayes as ab
from aggbayes.data.network import network_from_arrays
from aggbayes.paper.model.likelihood import Variances
from aggbayes.paper.model.objective import Point, State, make_objective
from aggbayes.paper.sampler.binding import Binding
from tests.paper.networks import inputs, network, options

pytestmark = pytest.mark.filterwarnings("ignore::aggbayes.common.errors.FitWarning")

BY_CLASS = {"basis": None, "knots": {"a": [12], "b": [6, 18]}}
QUICK = {"method": "sample", "chains": 2, "cores": 1, "tune": 10, "draws": 40}


@pytest.mark.parametrize("chosen", [{}, BY_CLASS])
def test_the_pymc_model_and_the_sampler_have_one_density(chosen):
    rng, (data, true) = np.random.default_rng(0), network(gaps=bool(chosen))
    prepared = inputs(data, method="sample", **chosen)
    model = ab.build_model(data, **options(data, **chosen))
    objective, binding = make_objective(prepared), Binding(model)
    logp, prior = (
        model.compile_fn(
            term, inputs=model.value_vars, mode="FAST_COMPILE", on_unused_input="ignore"
        )
        for term in (
            model.logp(jacobian=False),
            model.logp([model["coefficients"], model["neutral_prior"]]),
        )
    )
    gaps, active = [], prepared.active.ravel()
    for counts in (true, data.reported_counts, true[:, ::-1]):
        variances = Variances(rng.uniform(0.02, 0.1, 2), np.array(0.5))
        point = Point(counts, objective.conditional(counts, variances).draw(rng), variances)
        values = binding.values(State(objective, point))
        gaps.append(logp(values) - objective.value(point))
        gram = counts.T @ np.diag(prepared.neutral.weights) @ counts
        precision = np.kron(gram, prepared.neutral.metric)[np.ix_(active, active)]
        law = multivariate_normal(cov=np.linalg.inv(precision))
        assert prior(values) == pytest.approx(law.logpdf(values["coefficients"]))
    assert np.ptp(gaps) < 1e-6
    alike = point._replace(counts=true.sum(1, keepdims=True) * [1, 0])
    assert logp(binding.values(State(objective, alike))) == objective.value(alike) == -np.inf


def test_counts_that_explain_the_loads_equally_well_are_equally_likely():
    data, true = network()

    def log_mass(counts, priors):
        """Of the loads, with the curves integrated out and the covariances held."""
        objective = make_objective(inputs(data, method="sample", priors=priors))
        regression = objective.regression(true, Variances(np.full(2, 0.05), np.array(0.5)))
        curves = regression.solve(counts, objective.curve_prior)
        fit = regression.value(counts, curves.mean) + objective.curve_prior.log_density(curves.mean)
        return fit + curves.log_volume() + objective.coupling(counts)

    alike = true @ [[0.75, 0.25], [0.25, 0.75]]
    assert log_mass(alike, "default") == pytest.approx(log_mass(true, "default"), abs=1e-4)
    wide = {"curve_sd": 100}
    assert log_mass(alike, wide) - log_mass(true, wide) == pytest.approx(5 * np.log(2), abs=0.01)


def test_only_a_wide_normal_prior_pulls_the_counts_together():
    data, errors = ab.simulate(4, days=1, seed=1), {}
    for name, priors in (("neutral", None), ("normal", {"curve_sd": 15})):
        fit = ab.fit(data.network, data.misreport, model="paper", priors=priors, **QUICK)
        codes = [finding["code"] for finding in fit.summary()["findings"]]
        assert fit.summary()["curve_prior"] == name
        assert ("classes_not_separated" in codes) == (name == "normal")
        errors[name] = np.square(fit.curves()["estimate"] - data.class_curves.ravel()).mean() ** 0.5
    assert errors["neutral"] < errors["normal"] / 3


def test_prior_draws_have_the_stated_precision():
    data, _ = network()
    model, neutral = ab.build_model(data, **options(data)), inputs(data, method="sample").neutral
    counts, packed = pm.draw(
        [model["true_counts"], model["coefficients"]], 200, random_seed=0, mode="FAST_COMPILE"
    )
    squares = -2 * neutral.by_transformer(counts, packed.reshape(200, 2, 5)).sum(1)
    assert squares.mean() == pytest.approx(10, rel=0.1)  # χ² on two curves of five splines


def test_a_class_that_may_be_absent_and_hours_without_readings_are_sampled():
    reported = np.array([[40, 0], [50, 1], [60, 0], [45, 0]])
    loads = np.random.default_rng(0).normal(reported.sum(1)[:, None, None], 1, (4, 2, 24))
    loads[..., 16:] = np.nan
    data = network_from_arrays(loads, reported, classes=("a", "b"))
    fit = ab.fit(data, **options(data, **QUICK, basis=9))
    assert fit.idata.posterior["true_counts"].values[..., 1].sum(-1).min() >= 1
    curve = fit.curves().query("`class` == 'a'").set_index("hour")
    assert curve["estimate"][8] == pytest.approx(1, abs=0.1)
    assert curve["upper"][23] - curve["lower"][23] > 2
