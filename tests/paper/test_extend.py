import numpy as np
import pymc as pm
import pytest

import aggbayes as ab
from aggbayes.common.errors import InputError
from aggbayes.paper.model.objective import make_objective
from aggbayes.paper.sampler import steps
from aggbayes.paper.sampler.binding import Binding
from benchmarks.paper_exact import Enumeration
from tests.paper.networks import inputs, network, options

pytestmark = [
    pytest.mark.filterwarnings("ignore::aggbayes.common.errors.FitWarning"),
    pytest.mark.usefixtures("uncompiled"),
]

QUICK = {"method": "sample", "chains": 1, "cores": 1, "tune": 0, "draws": 10}


def test_added_terms_reweight_the_posterior(monkeypatch):
    def audit(model):
        count = model["true_counts"][0, 0]
        pm.Potential("audit", -0.6 * count)
        pm.Uniform("unobserved", 0, pm.math.exp(count))  # changes nothing, given its Jacobian

    data = ab.simulate(3, days=5, transformers=3)
    priors = ab.fit(data.network, data.misreport, model="paper", **QUICK).summary()["priors"]
    exact = Enumeration(data, priors, points=512)
    counts, plain = exact.first[0], exact.marginals()[0][0]
    expected = np.average(counts, weights=plain * np.exp(-0.6 * counts))
    model = ab.build_model(data.network, data.misreport, model="paper", extend=audit)
    monkeypatch.setattr(pm, "NUTS", lambda *_, **__: None)  # slow to compile, and not needed
    (step, _), values, drawn = ab.steps(model), model.initial_point(), []
    step.rng = np.random.default_rng(0)
    for _ in range(700):
        values, _ = step.step(values)
        drawn.append(values["true_counts"][0, 0])
    assert counts @ plain - expected > 0.5
    assert np.mean(drawn[50:]) == pytest.approx(expected, abs=0.2)


def test_an_extended_model_gives_a_whole_fit(tmp_path, short_nuts):
    data, true = network()
    visited = true[0, 0] + 1

    def extend(model):
        model.add_coord("visit", ["spring", "autumn"])
        bias = pm.Normal("bias", 0, 0.01, dims="visit")
        pm.Normal("survey", model["noise_variance"] + bias, 0.01, observed=[0.6, 0.6])
        pm.Potential("count", pm.math.switch(model["true_counts"][0, 0] >= visited, 0, -np.inf))
        pm.Deterministic("total", model["true_counts"].sum(0), dims="class")

    chosen = QUICK | {"tune": 60, "draws": 40, "extras": ["prior"], "extend": extend}
    ab.fit(data, **options(data, **chosen)).save(tmp_path / "fit.nc")
    fit = ab.load(tmp_path / "fit.nc")
    assert fit.summary()["extended"]
    assert fit.summary()["noise_variance"] == pytest.approx(0.6, abs=0.03)  # 0.49 without
    assert fit.counts()["lower"][0] >= visited
    assert fit.idata.posterior["bias"].values.std(1).min() > 0.003
    assert fit.idata.prior["total"].dims == fit.idata.posterior["total"].dims
    assert np.isfinite(fit.predict({"a": 3, "b": 4})["upper"]).all()
    ab.write_report(fit, tmp_path / "report.html")


def test_replaced_data_count_as_an_added_term():
    data, _ = network()
    model = ab.build_model(data, **options(data))
    assert not Binding(model).extended
    rate = model["variance_rate"].get_value()
    model["variance_rate"].set_value(rate + np.array([0, 0, 3]))
    binding, values = Binding(model), model.initial_point()
    added = binding.added(values)
    state = binding.state(make_objective(inputs(data, method="sample")), values)
    noisier = state.changed({"noise_variance": state.point.variances.noise + 1})
    assert added(noisier) - added(state) == pytest.approx(-3)


@pytest.mark.parametrize(
    ("extend", "message"),
    [
        (lambda model: model.copy(), "returned a new model"),
        (lambda model: pm.Flat("anything"), "needs proper priors"),
    ],
)
def test_extensions_that_would_lose_the_run_are_refused_first(extend, message):
    data, _ = network()
    with pytest.raises(InputError, match=message):
        ab.fit(data, **options(data, **QUICK, extend=extend, extras=["prior"]))


def test_terms_that_rule_everything_out_are_refused(monkeypatch):
    def impossible(model):
        pm.Potential("limit", pm.math.switch(model["noise_variance"] < 0, 0, -np.inf))

    data, _ = network()
    monkeypatch.setattr(steps, "_SEARCH_SWEEPS", 5)
    with pytest.raises(InputError, match="no chain can start"):
        ab.starts(ab.build_model(data, **options(data, extend=impossible)))
