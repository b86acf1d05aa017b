"""The mode of a model with a user's own terms."""

import itertools

import numpy as np
import pymc as pm
import pytest

import aggbayes as ab
from aggbayes.common.errors import FitWarning, InputError
from aggbayes.fitting.compat import groups_of
from aggbayes.paper.model.likelihood import Variances
from aggbayes.paper.model.objective import Point, make_objective
from tests.paper.networks import inputs, network, options


def fit(data, **others):
    return ab.fit(data, **options(data, **others))


def mode_of(found):
    return groups_of(found.idata)["posterior"].isel(chain=0, draw=0)


@pytest.mark.parametrize("chosen", [{}, {"covariance": "diagonal", "count_prior": "pooled"}])
def test_idata_holds_the_mode_and_there_are_still_no_bands(chosen, tmp_path):
    fit(network()[0], **chosen).save(tmp_path / "fit.nc")
    found = ab.load(tmp_path / "fit.nc")
    mode, curves = mode_of(found), found.curves()
    np.testing.assert_allclose(mode["class_curves"].values.ravel(), curves["estimate"])
    np.testing.assert_array_equal(mode["true_counts"].values.ravel(), found.counts()["estimate"])
    assert mode["noise_variance"] == found.summary()["noise_variance"]
    assert ("class_mix" in mode) == ("spline_variances" in mode) == bool(chosen)
    assert curves["lower"].isna().all()


def test_the_mode_with_added_variables_is_where_the_models_gradient_vanishes():
    data, _ = network()
    level = fit(data).curves().query("`class` == 'b'")["estimate"].mean()

    def extend(model):
        gain = pm.LogNormal("gain", 0, 0.02)
        mean = pm.Deterministic("mean", ab.curve(model, "b").mean())
        pm.Normal("survey", gain * mean, 0.005, observed=level + 0.05)
        pm.Normal("meters", model["noise_variance"], 0.02, observed=0.6)

    found = fit(data, extend=extend)
    mode, model = mode_of(found), ab.build_model(data, **options(data, method="map", extend=extend))
    point = {name: mode[name].values for name in ("true_counts", "coefficients")}
    point |= {
        f"{n}_log__": np.log(mode[n].values) for n in ("noise_variance", "class_variances", "gain")
    }
    both = [model.logp(jacobian=False), model.dlogp(jacobian=False)]
    height, slope = model.compile_fn(both, inputs=model.value_vars, mode="FAST_COMPILE")(point)
    assert height == pytest.approx(found.summary()["log_density"], abs=1e-6)
    assert np.abs(slope).max() < 0.05
    assert mode["gain"] * mode["mean"] == pytest.approx(level + 0.05, abs=0.005)
    assert found.summary()["extended"]


def test_an_audit_of_one_transformer_moves_its_count():
    data, _ = network()
    audited = fit(data).counts()["estimate"][0] + 2

    def audit(model):
        pm.Potential("audit", pm.math.switch(model["true_counts"][0, 0] >= audited, 0, -np.inf))

    assert fit(data, extend=audit).counts()["estimate"][0] == audited


def test_the_global_search_finds_the_peak_that_a_survey_favours():
    data, _ = network(transformers=3, days=30)
    plain = fit(data, search="global")
    surveyed = plain.curves().query("`class` == 'a'")["estimate"].mean() + 0.04

    def survey(model):
        pm.Normal("survey", ab.curve(model, "a").mean(), 0.002, observed=surveyed)

    found = fit(data, search="global", extend=survey)
    prepared, mode = inputs(data), mode_of(found)
    objective, moves = make_objective(prepared), itertools.product(range(-3, 4), repeat=3)
    variances = Variances(mode["class_variances"].values, mode["noise_variance"].values)
    mean = prepared.curve_basis.mean(0) @ prepared.likelihood.rotation

    def height(counts):
        """The best curves have a closed form, as the survey is linear and normal."""
        curves = objective.conditional(counts, variances)
        variance = np.square(curves.axes()[:, 0] @ mean).sum() + 0.002**2
        miss = np.square(curves.mean[0] @ mean - surveyed) / variance
        return objective.value(Point(counts, curves.mean, variances)) - miss / 2

    tried = (data.reported_counts + np.outer(move, [1, -1]) for move in moves)
    best = max((counts for counts in tried if counts.min() >= 0), key=height)
    np.testing.assert_array_equal(mode["true_counts"], best)
    assert (best.ravel() != plain.counts()["estimate"]).any()


def test_replaced_priors_move_the_mode():
    data, _ = network()
    tight, wide = ({"curve_mean": 1, "curve_sd": sd} for sd in (0.05, 5))

    def tighten(model):
        pm.set_data({"curve_sd": np.full(10, 0.05)})

    replaced = fit(data, priors=wide, extend=tighten, misreport=None).curves()["estimate"]
    given, loose = (fit(data, priors=p, misreport=None).curves()["estimate"] for p in (tight, wide))
    np.testing.assert_allclose(replaced, given, atol=1e-3)
    assert abs(loose - given).max() > 0.05


@pytest.mark.parametrize(
    ("extend", "message"),
    [
        (lambda model: pm.Poisson("extra", 3), "discrete variable 'extra'"),
        (lambda model: pm.Uniform("u", model["noise_variance"], 2, observed=0.01), "rule out"),
    ],
)
def test_terms_without_a_mode_to_find_are_refused(extend, message):
    with pytest.raises(InputError, match=message):
        fit(network()[0], extend=extend)


def test_a_search_stopped_by_a_hard_limit_says_so():
    def limited(model):
        pm.Uniform("limit", model["noise_variance"], 9, observed=0.7)
        pm.Normal("meters", model["noise_variance"], 0.01, observed=1)

    with pytest.warns(FitWarning, match="hard limit"):
        fit(network()[0], extend=limited)
