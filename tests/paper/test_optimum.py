import subprocess
import sys
from dataclasses import replace

import numpy as np
import pytest
from scipy.optimize import minimize

import aggbayes as ab
from aggbayes import paper
from aggbayes.common.errors import FitWarning, InputError
from aggbayes.data.customers.records import Bills
from aggbayes.data.network import network_from_arrays
from aggbayes.numerics.bases import bspline_basis
from aggbayes.paper.model.likelihood import Variances
from aggbayes.paper.model.objective import make_objective
from aggbayes.paper.search import climb, mode
from benchmarks.paper_search import highest_peak
from tests.paper.networks import dense_log_density, inputs, network, options


def fit(data, **others):
    return ab.fit(data, **options(data, **{"method": "mle", **others}))


def counts_of(result):
    return result.counts()["estimate"].to_numpy(int).reshape(result.summary()["transformers"], -1)


def codes(result):
    return [finding["code"] for finding in result.summary()["findings"]]


def test_dense_algebra_cannot_improve_on_the_estimate():
    data, _ = network(days=2, slots=12, gaps=True)
    result, basis = fit(data, misreport=None), bspline_basis(data.loads.hours, size=5)
    summary, curves = result.summary(), result.curves()["estimate"].to_numpy().reshape(2, -1)

    def loss(x):
        covariances = x[:2, None, None] * (basis @ basis.T)
        moved = curves + x[3:].reshape(2, 5) @ basis.T
        return -dense_log_density(data, data.reported_counts, moved, covariances, x[2]).sum()

    start = np.r_[list(summary["class_variances"].values()), summary["noise_variance"], [0] * 10]
    assert -loss(start) == pytest.approx(summary["log_likelihood"], rel=1e-9)
    bounds = [(0, None), (0, None), (0.01, None)] + [(None, None)] * 10
    assert minimize(loss, start, bounds=bounds, options={"maxiter": 5}).fun > loss(start) - 1e-4


@pytest.mark.parametrize("seed", range(6))
def test_the_likelihood_never_falls_and_richer_covariances_fit_better(seed):
    data, _ = network(seed, classes=2 + seed % 2, gaps=seed > 3, days=1 + seed)
    firsts = []
    for covariance in ("scaled", "diagonal", "full"):
        summary = fit(data, covariance=covariance).summary()
        assert summary["converged"]
        assert (np.diff(summary["search_path"]) >= 0).all()
        firsts.append(summary["search_path"][0])
    assert (np.diff(firsts) > -1e-4).all()


@pytest.mark.parametrize(("case", "days"), [(1, 1), (2, 5), (3, 100), (4, 30)])
def test_the_global_search_reaches_enumerations_peak(case, days):
    data = ab.simulate(case, days=days, seed=3)
    usual, best = (
        ab.fit(data.network, data.misreport, model="paper", method="mle", search=search).summary()
        for search in ("paper", "global")
    )
    assert best["log_likelihood"] > highest_peak(data.network, data.misreport, best, 3, 200) - 0.01
    assert best["global_gain"] == pytest.approx(best["log_likelihood"] - usual["log_likelihood"])


def test_the_global_search_recovers_three_classes_from_sharp_data():
    data, true = network(classes=3, transformers=20, days=300, size=9)
    np.testing.assert_array_equal(counts_of(fit(data, basis=9, search="global")), true)


def test_a_badly_misreported_transformer_is_followed_past_the_pruning():
    data, true = network(classes=3, transformers=30, days=50, consumers=150, size=9)
    reported, i = true.copy(), true[:, 0].argmax()
    reported[i] += [-45, 45, 0]
    verified = [name for n, name in enumerate(data.transformers) if n != i]
    found = counts_of(fit(replace(data, reported_counts=reported), basis=9, verified=verified))
    np.testing.assert_array_equal(np.delete(found, i, 0), np.delete(true, i, 0))
    assert np.abs(found[i] - true[i]).max() <= 3


def test_many_classes_fall_back_on_approximate_tables():
    data, _ = network(classes=9, transformers=11, consumers=200, size=9)
    result = fit(data, basis=9)
    assert "approximate_count_tables" in codes(result)
    np.testing.assert_array_equal(counts_of(result).sum(1), data.reported_counts.sum(1))
    with pytest.raises(InputError, match="too large for the paper model's sampler"):
        fit(data, basis=9, method="sample")


def test_a_change_of_unit_changes_nothing_else():
    kilowatts, watts = (fit(network(unit=unit)[0], search="global") for unit in (1, 1000))
    np.testing.assert_array_equal(counts_of(watts), counts_of(kilowatts))
    np.testing.assert_allclose(
        watts.curves()["estimate"], 1000 * kilowatts.curves()["estimate"], 1e-6
    )


def test_a_simulated_table_gives_nearly_the_same_fit():
    exact, simulated = (fit(network()[0], h_runs=runs).summary() for runs in (None, 200_000))
    assert 0 < abs(exact["log_likelihood"] - simulated["log_likelihood"]) < 0.1


def test_mle_does_not_import_pymc():
    script = (
        "import sys, aggbayes as ab; data = ab.simulate();"
        "ab.fit(data.network, data.misreport, model='paper', method='mle', search='global');"
        "sys.exit('pymc' in sys.modules or 'pytensor' in sys.modules)"
    )
    subprocess.run([sys.executable, "-c", script], check=True)


@pytest.mark.parametrize("search", ["paper", "global"])
def test_map_with_flat_priors_is_the_mle_and_compiles_once(search, monkeypatch):
    fit(network(1, transformers=4, days=1)[0], method="map")
    monkeypatch.setattr(mode, "compile_graph", None)
    data, _ = network(classes=3, gaps=True, transformers=7)
    mle, found = fit(data, search=search), fit(data, search=search, method="map")
    np.testing.assert_array_equal(counts_of(found), counts_of(mle))
    assert found.summary()["log_density"] == pytest.approx(
        mle.summary()["log_likelihood"], abs=1e-3
    )


@pytest.mark.parametrize(
    "chosen",
    [{}, {"covariance": "diagonal", "priors": {"curve_sd": 0.1, "class_variance_shape": 2}}],
)
def test_the_pymc_density_leads_to_the_same_mode_from_a_poor_start(chosen):
    prepared = inputs(network()[0], verified=["T1", "T2", "T3", "T4", "T5"], **chosen)
    objective = make_objective(prepared)
    peak = climb.paper_search(prepared, objective).peak
    spread, noise = peak.point.variances
    poor = peak.point._replace(
        coefficients=peak.point.coefficients * 0.9, variances=Variances(spread + 0.1, 2 * noise)
    )
    found, _ = mode.find_mode(prepared, objective, peak._replace(point=poor))
    assert objective.value(found.point) == pytest.approx(peak.value, abs=1e-3)


def test_a_search_cut_short_says_so(monkeypatch):
    monkeypatch.setattr(climb, "MAX_ROUNDS", 1)
    with pytest.warns(FitWarning, match="before it converged"):
        assert not fit(network()[0]).summary()["converged"]


def test_what_the_model_cannot_use_is_reported():
    data, _ = network()
    counts = data.reported_counts
    billed = replace(data, bills=Bills(load=1.0 * counts, consumers=counts, columns=(), days=365))
    unused = {"days_pooled", "bills_ignored"}
    assert unused <= set(codes(fit(billed, day_types="week")))
    assert not unused & {*codes(fit(data)), *codes(fit(data, day_types="pooled"))}


def test_huge_counts_are_refused_unless_they_are_known():
    data, true = network(consumers=10**8)
    with pytest.raises(InputError, match="too many for the paper model"):
        fit(data)
    known = replace(data, reported_counts=true)
    np.testing.assert_array_equal(counts_of(fit(known, misreport=None)), true)


def test_the_wait_for_pymc_is_explained(monkeypatch, capsys):
    monkeypatch.setattr(paper, "maximise", lambda problem: None)
    monkeypatch.delitem(sys.modules, "pymc")
    for method, told in (("mle", False), ("map", True)):
        paper.estimate(inputs(network()[0], method=method, progress=True).problem)
        assert ("Loading PyMC" in capsys.readouterr().err) == told


def test_hours_without_readings_are_refused():
    loads = np.random.default_rng(0).normal(30, 1, (3, 2, 24))
    loads[..., 16:] = np.nan
    data = network_from_arrays(loads, np.array([[9, 1], [5, 5], [2, 8]]), classes=("a", "b"))
    with pytest.raises(InputError, match="do not determine the curve"):
        fit(data, basis=12)


@pytest.mark.parametrize("case", [1, 2, 3, 4])
def test_only_persistent_consumers_raise_the_alarm(case):
    for days, matrix in ((1, True), (5, True), (100, True), (100, False)):
        data = ab.simulate(case, days=days, seed=days)
        result = ab.fit(
            data.network, data.misreport if matrix else None, model="paper", method="mle"
        )
        assert "persistent_departures" not in codes(result)
    data = ab.simulate(case, days=20, transformers=10, persistent=True)
    with pytest.warns(FitWarning, match="field model"):
        ab.fit(data.network, data.misreport, model="paper", method="mle")
