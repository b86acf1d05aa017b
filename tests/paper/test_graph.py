import numpy as np
import pymc as pm
import pytest

import aggbayes as ab
from aggbayes.common.errors import InputError
from aggbayes.numerics.bases import bspline_basis
from aggbayes.numerics.htable import count_table
from aggbayes.paper.model.graph import graph
from aggbayes.paper.model.likelihood import Variances
from tests.paper.networks import dense_log_density, inputs, network, options, rates

BASES = {
    "shared": {},
    "consumers' own": {"consumer_basis": 4},
    "by class": {"basis": None, "knots": {"a": [12], "b": [5, 9, 18]}, "consumer_knots": [7]},
}


@pytest.mark.parametrize("gaps", [False, True])
@pytest.mark.parametrize("bases", BASES)
@pytest.mark.parametrize("covariance", ["scaled", "diagonal", "full"])
def test_every_form_of_the_likelihood_equals_the_dense_gaussian(covariance, bases, gaps):
    rng, (data, counts) = np.random.default_rng(1), network(gaps=gaps)
    chosen = {"covariance": covariance, "method": "map", **BASES[bases]}
    prepared, hours = inputs(data, **chosen), data.loads.hours
    knots = chosen.get("knots", {"a": [12], "b": [12]}).values()
    own = [bspline_basis(hours, knots=k) for k in knots]
    packed = [rng.uniform(0.5, 1.5, basis.shape[1]) for basis in own]
    curves = np.array([basis @ gamma for basis, gamma in zip(own, packed, strict=True)])
    psi = bspline_basis(hours, knots={"shared": [12], "consumers' own": [], "by class": [7]}[bases])
    size = psi.shape[1]
    spread = rng.uniform(
        0.05, 0.3, {"scaled": 2, "diagonal": (2, size), "full": (2, size, size)}[covariance]
    )
    sigma = [s @ s.T if covariance == "full" else s * np.eye(size) for s in spread]
    expected = dense_log_density(data, counts, curves, psi @ np.array(sigma) @ psi.T, 0.6).sum()

    coefficients = np.zeros(prepared.active.shape)
    coefficients[prepared.active] = np.concatenate(packed)
    fast = prepared.likelihood.log_density(
        counts, coefficients @ prepared.likelihood.rotation, Variances(spread, np.array(0.6))
    )
    assert fast.sum() == pytest.approx(expected, rel=1e-10)

    if not gaps or bases == "consumers' own":
        return  # the graph takes these like the other cases, and is slow to build
    for reported, true in zip(data.reported_counts, counts, strict=True):
        table = count_table(reported, rates(2))
        expected += table.log_likelihood[(table.counts == true).all(1)].item()
    model = ab.build_model(data, **options(data, **chosen))
    point = {
        "true_counts": counts,
        "coefficients": np.concatenate(packed),
        "noise_variance_log__": np.log(0.6),
        model.value_vars[-1].name: spread if covariance == "full" else np.log(spread),
    }
    for form in (model, graph(prepared)):  # day by day, and from sufficient statistics
        logp = form.compile_fn(form.logp(jacobian=False), mode="FAST_COMPILE")
        assert logp(point) == pytest.approx(expected, rel=1e-10)
        assert logp(point | {"true_counts": counts + 1}) == -np.inf


def test_the_model_has_named_dims_and_starts_where_its_density_is_finite():
    data, _ = network(classes=3, consumers=300)
    model = ab.build_model(data, **options(data, count_prior="pooled"))
    assert tuple(model.named_vars_to_dims["class_curves"]) == ("class", "hour")
    assert tuple(model.named_vars_to_dims["true_counts"]) == ("transformer", "class")
    assert model.coords["class"] == data.classes
    assert np.isfinite(model.compile_fn(model.logp(), mode="FAST_COMPILE")(model.initial_point()))
    drawn = pm.draw(model["true_counts"], random_seed=0, mode="FAST_COMPILE")
    np.testing.assert_array_equal(drawn.sum(1), data.reported_counts.sum(1))


def test_default_priors_follow_the_unit():
    kilowatts, watts = (inputs(network(unit=u)[0], priors="default").priors for u in (1, 1000))
    neutral = [inputs(network(unit=u)[0], method="sample").neutral.weights for u in (1, 1000)]
    np.testing.assert_allclose(neutral[0], neutral[1] * 1000**2)
    for name, power in (("curve", 1), ("class_variance", 2), ("noise_variance", 2)):
        for key in {f"{name}_mean", f"{name}_sd"} & set(vars(watts)):
            np.testing.assert_allclose(vars(watts)[key], vars(kilowatts)[key] * 1000**power)


def test_priors_take_numbers_lists_and_tables_by_class():
    given = {"curve_mean": {"B": [2.0] * 24, "a": [1, 2, 3, 4, 5]}, "curve_sd": {"a": 0.1}}
    data, _ = network()
    priors, default = (inputs(data, priors=p).priors for p in (given, "default"))
    np.testing.assert_allclose(priors.curve_mean, [[1, 2, 3, 4, 5], [2] * 5])
    assert priors.curve_sd.tolist() == [0.1, default.curve_sd[1]]


@pytest.mark.parametrize(
    ("priors", "message"),
    [
        ({"curve_width": 1}, "no prior 'curve_width'"),
        ({"curve_sd": -1}, "positive number"),
        ({"curve_sd": True}, "positive number"),
        ({"curve_sd": {"z": 1}}, "Unknown class"),
        ({"curve_mean": [1, 2]}, "list of 24 loads"),
        ({"noise_variance_mean": {"a": 1}}, "positive number"),
        ({"noise_variance_mean": float("nan")}, "positive number"),
        ({"class_variance_shape": 0.5}, "no mode"),
    ],
)
def test_bad_priors_are_refused(priors, message):
    with pytest.raises(InputError, match=message):
        inputs(network()[0], priors=priors)
