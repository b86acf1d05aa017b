"""NUTS on the field model, and the user's own terms under either method."""

from functools import partial
from unittest import mock

import numpy as np
import pymc as pm
import pytensor
import pytensor.tensor as pt
import pytest
from scipy import stats
from scipy.special import softmax

import aggbayes as ab
from aggbayes.field.levels import nuts
from aggbayes.fitting.compat import arviz, groups_of
from aggbayes.results.fit import record_of
from tests import networks

TRUTH = networks.simulate(1, 12, days=7, slots=6, consumers=(20, 40))
SHORT = {"method": "sample", "chains": 2, "cores": 1, "draws": 300}
EXTRAS = ["prior", "posterior_predictive", "log_likelihood"]
fitted = partial(ab.fit, TRUTH.network, TRUTH.misreport)


@pytest.fixture(scope="module")
def many():
    """Draws without the user's terms, enough of them to weigh by those terms."""
    return record_of(fitted(draws=10_000))


def assert_weighted(draws, many, log_weight, tolerance=0.25):
    """The draws' quantiles are those of `many`, by importance sampling, in standard deviations."""
    weight, shares = softmax(log_weight), [0.1, 0.5, 0.9]
    assert 1 / (weight**2).sum() > 400
    slow = np.quantile(many, shares, weights=weight, method="inverted_cdf", axis=0)
    assert (abs(np.quantile(draws, shares, axis=0) - slow) / draws.std(0)).max() < tolerance


def survey_of(many):
    """A survey of a class's mean, whose error is unknown, and its log likelihood at each draw."""
    means = many.drawn("class_curves")[:, :, 0].mean(2) @ np.array([5, 1, 1]) / 7
    found, scale = means.mean() + means.std(), 0.3 * means.std()

    def survey(model):
        model.add_coord("area", ["north", "south"])
        error = pm.LogNormal("survey_error", np.log(scale), 0.5)
        bias = pm.Normal("survey_bias", 0, scale, dims="area")
        mean = pm.Deterministic("surveyed", ab.curve(model, "a").mean())
        pm.Normal("survey", mean + bias[0], error, observed=found)

    rng = np.random.default_rng(0)
    error, bias = scale * rng.lognormal(0, 0.5, len(means)), rng.normal(0, scale, len(means))
    values = {"surveyed": means, "survey_error": error, "class_levels": many.drawn("class_levels")}
    return survey, values, stats.norm(means + bias, error).logpdf(found)


def test_sampling_agrees_with_the_default_fit_and_feeds_arviz_with_or_without_terms(many, tmp_path):
    # One run of NUTS on the levels serves both fits, as it does not depend on the user's terms.
    runs, sample_levels = [], nuts.sample_levels

    def once(design):
        runs[:] = runs or [sample_levels(design)]
        return dict(runs[0])

    survey, values, log_weight = survey_of(many)
    with mock.patch.object(nuts, "sample_levels", once):
        fit = fitted(extras=EXTRAS, **SHORT)
        extended = fitted(extend=survey, extras=EXTRAS[1:], **SHORT)
    quick, summary = fitted().curves(), fit.summary()
    assert summary["converged"]
    assert summary["r_hat_max"] < 1.03
    width = (quick["upper"] - quick["lower"]).to_numpy()
    for column in ("estimate", "lower", "upper"):
        assert np.mean(abs(fit.curves()[column] - quick[column]) / width) < 0.08

    fit.save(tmp_path / "fit.nc")
    idata = ab.load(tmp_path / "fit.nc").idata
    groups = groups_of(idata)
    assert set(groups) >= {"posterior", "sample_stats", "observed_data", *EXTRAS}
    predicted, observed = (
        groups[g]["average_load"] for g in ("posterior_predictive", "observed_data")
    )
    assert predicted.mean().item() == pytest.approx(observed.mean().item(), rel=0.05)
    assert len(arviz().summary(idata, var_names=["class_levels"])) == 2
    assert 0 < arviz().loo(idata).se < 20

    assert extended.summary()["r_hat_max"] < 1.03
    for name, draws in values.items():
        assert_weighted(record_of(extended).drawn(name), draws, log_weight, 0.3)
    for group in EXTRAS[1:]:
        assert {"survey", "average_load"} <= set(groups_of(extended.idata)[group])


def test_terms_with_free_variables_agree_with_importance_sampling(many):
    survey, values, log_weight = survey_of(many)
    record = record_of(fitted(extend=survey))
    for name, draws in values.items():
        assert_weighted(record.drawn(name), draws, log_weight)
    assert record.draws["posterior"]["survey_bias"]["area"].values.tolist() == ["north", "south"]
    assert record.summary["r_hat_max"] < 1.03


def test_a_constraint_without_a_gradient_agrees_with_rejection(many):
    curves = many.drawn("class_curves")[:, 0, 0]
    limit = np.quantile(curves[:, 1] - curves[:, 2], 0.8)

    def constraint(model):
        curve = ab.curve(model, "a", "weekday")
        pm.Potential("falls", pt.switch(curve[1] - curve[2] > limit, 0, -np.inf))

    drawn = record_of(fitted(extend=constraint)).drawn("class_curves")[:, 0, 0]
    assert (drawn[:, 1] - drawn[:, 2]).min() > limit
    assert_weighted(drawn, curves, np.where(curves[:, 1] - curves[:, 2] > limit, 0, -np.inf))


def test_a_precise_term_reaches_a_whole_fit(tmp_path):
    truth = networks.simulate(1, 10, days=2, slots=4, bills=True)
    plain = ab.fit(truth.network, truth.misreport)
    surveyed = 1.05 * plain.curves()["estimate"][0]

    def survey(model):
        bias = pm.Normal("survey_bias", 0, 0.001)
        pm.Normal("survey", ab.curve(model, "a")[0] + bias, 0.01 * surveyed, observed=surveyed)

    ab.fit(truth.network, truth.misreport, extend=survey).save(tmp_path / "fit.nc")
    fit = ab.load(tmp_path / "fit.nc")
    assert fit.summary()["extended"]
    assert fit.curves()["estimate"][0] == pytest.approx(surveyed, rel=0.015)
    assert {"survey_bias", "true_counts"} <= set(groups_of(fit.idata)["posterior"])
    new = [f.predict({"a": 1000}, counts_are="true")["estimate"][0] for f in (fit, plain)]
    assert new[0] > 1.03 * new[1]
    assert len(fit.consumers()) == truth.reported.sum()
    ab.write_report(fit, tmp_path / "report.html")


@pytest.mark.parametrize(
    ("term", "reason"),
    [
        (lambda model: pm.Bernoulli("switch", 0.5), "discrete"),
        (lambda model: pm.Flat("anything"), "cannot be drawn"),
        (lambda model: pm.Normal("many", shape=31), "more than 30"),
        (lambda model: pm.Potential("never", pt.log(-model["base_sd"])), "rule out every draw"),
    ],
)
def test_map_refuses_terms_that_need_nuts(term, reason):
    refusal = pytest.raises(ab.InputError, match=f"{reason}.*Use method 'sample'")
    with pytensor.config.change_flags(mode="FAST_COMPILE"), refusal:
        fitted(extend=term)


@pytest.mark.filterwarnings("ignore::aggbayes.FitWarning")
def test_sample_takes_those_terms_by_nuts_on_the_whole_model():
    def term(model):
        shift = pm.Flat("shift")
        pm.Normal("survey", ab.curve(model, "a").mean() + shift, 0.1, observed=100)

    # The gradient is too slow uncompiled, and too slow to compile, for more than a few steps.
    with (
        pytensor.config.change_flags(mode="FAST_COMPILE"),
        mock.patch.object(pm, "NUTS", partial(pm.NUTS, max_treedepth=1, early_max_treedepth=1)),
    ):
        fit = fitted(extend=term, **SHORT | {"draws": 10, "tune": 10, "chains": 1})
    assert record_of(fit).drawn("shift").shape == (10,)
    assert np.isfinite(fit.curves()["upper"]).all()
