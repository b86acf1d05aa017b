"""Groups of transformers: the algebra against dense forms, and what a fit makes of them."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import integrate, stats
from scipy.special import softmax

import aggbayes as ab
from aggbayes.field.groups import Membership, fit_group_shapes, level_effects, log_copula
from aggbayes.field.levels.fit import named
from aggbayes.field.shapes.regression import gaussian_curves
from aggbayes.fitting.compat import groups_of
from benchmarks.groups import GROUPS, MEMBERS, METERED, fitted, scores
from tests import networks
from tests.field.test_graph import design_of

EXAMPLE = Membership(np.array([3, 0, 3, 1, 0, 3, 4]), 6)  # groups 2 and 5 have no metered member
IN_GROUP = np.eye(6)[EXAMPLE.group]


def test_the_copula_and_the_effects_equal_a_dense_normal():
    rng = np.random.default_rng(0)
    score, loading = rng.normal(size=(1, 7)), rng.uniform(0, 0.95, (1, 7))
    factors = loading.T * IN_GROUP
    covariance = factors @ factors.T + np.diag(1 - loading[0] ** 2)
    joint = stats.multivariate_normal(cov=covariance).logpdf(score)
    alone = stats.norm.logpdf(score).sum()
    assert log_copula(np, EXAMPLE, score, loading)[0] == pytest.approx(joint - alone)
    gain = np.linalg.solve(covariance, factors).T
    mean, precision = level_effects(np, EXAMPLE, score, loading)
    assert mean[0] == pytest.approx(gain @ score[0])
    assert 1 / precision[0] == pytest.approx(1 - (gain @ factors).diagonal())


@pytest.mark.parametrize("negative", [(), ("b",)])
def test_scores_are_the_integral_of_the_density_and_outliers_have_no_loading(negative):
    levels = design_of(networks.places(0, 7, (20, 500), spread=0.2), allow_negative=negative).levels
    model = replace(levels.model, level=levels.model.level * [1, 1, 1, 1, 1, 1, 100])
    q = model.quantities(np, named(model, levels.particles.points[:1]))._replace(group_share=0.9)
    moments = model.moments(np, q)
    score, loading = model.group_scores(np, q, moments)
    start = moments.mean - 12 * np.sqrt(moments.variance + 3 * moments.place_variance)
    grid = np.linspace(start[0].clip(-np.inf if negative else 1e-6), model.level, 4001)
    density = np.exp(model.log_parts(np, grid, moments)[:-1]).sum(0) / 0.99
    below = integrate.trapezoid(density, grid, axis=0)
    assert score[0, :6] == pytest.approx(stats.norm.ppf(below[:6]), abs=1e-3)
    outlier = softmax(np.broadcast_arrays(*model.log_parts(np, model.level, moments)), axis=0)[-1]
    assert outlier[0, 6] > 0.999
    assert loading[0, 6] < 1e-3 < loading[0, :6].min()


def test_the_curves_covariance_equals_a_dense_sandwich():
    rng, slots, share = np.random.default_rng(0), 3, 0.6
    inverse_sd, counts = rng.uniform(0.5, 2, (9, slots)), rng.uniform(1, 9, (9, 2))
    values, correlation = rng.normal(size=(9, slots)), np.corrcoef(rng.normal(size=(slots, 5)))
    groups = fit_group_shapes(EXAMPLE, values[:7], np.ones((7, slots)), counts[:7])
    groups = replace(groups, share=share)
    model = gaussian_curves(values, 0 * values, inverse_sd, counts, correlation, groups)
    between = np.eye(9)  # the last two rows stand for the priors, which are in no group
    between[:7, :7] = share * IN_GROUP @ IN_GROUP.T + (1 - share) * np.eye(7)
    solve = np.linalg.pinv(np.kron(counts, np.eye(slots)) * inverse_sd.reshape(-1, 1))
    spread = model.spread.reshape(2 * slots, -1)
    expected = solve @ np.kron(between, correlation) @ solve.T
    assert spread @ spread.T == pytest.approx(expected, abs=1e-7)


@pytest.mark.parametrize("share", [0, 0.3, 0.7])
def test_the_shape_share_is_recovered_although_the_curves_absorb_much_of_it(share):
    rng, members = np.random.default_rng(0), Membership(np.arange(12) % 3, 3)
    counts = rng.dirichlet([1, 1], 12) + np.eye(3, 2)[members.group]
    shared, own = rng.normal(size=(3, 4000))[members.group], rng.normal(size=(12, 4000))
    noise = np.sqrt(share) * shared + np.sqrt(1 - share) * own
    residual = noise - counts @ np.linalg.lstsq(counts, noise)[0]
    found = fit_group_shapes(members, residual, np.ones(residual.shape), counts)
    assert found.share == pytest.approx(share, abs=0.03)


@pytest.mark.parametrize("group", [np.arange(8), np.zeros(8, int)])
def test_no_shape_is_shared_without_both_neighbours_and_a_second_group(group):
    residual = np.random.default_rng(0).normal(size=(8, 5))
    found = fit_group_shapes(Membership(group, 8), residual, np.ones((8, 5)), np.ones((8, 1)))
    assert found.share == 0


@pytest.fixture(scope="module")
def network():
    return networks.in_groups(0, GROUPS, MEMBERS)


@pytest.fixture(scope="module")
def grouped(network):
    return fitted(*network)


@pytest.fixture(scope="module")
def plain(network):
    return fitted(network[0], None)


def test_unmetered_transformers_borrow_and_the_curves_bands_widen(network, grouped, plain):
    truth = network[0]
    assert min(grouped.summary()["groups"][name] for name in ("group_share", "shape_share")) > 0.5
    with_groups = scores(truth, grouped)
    assert with_groups["unmetered error"] < 0.7 * scores(truth, plain)["unmetered error"]
    assert with_groups["unmetered covered"] > 0.75
    # Every group has all mixes of classes, so it is the average consumer that is less well known.
    # Six neighbours with a correlation of 0.86 give a design effect of 5.3, whose root is 2.3.
    mix = truth.reported.sum(0)
    wide, narrow = (
        (groups_of(fit.idata)["posterior"]["class_levels"].values @ mix).std()
        for fit in (grouped, plain)
    )
    assert 1.8 < wide / narrow < 2.8


def test_groups_that_are_only_labels_change_little():
    truth, names = networks.in_groups(0, GROUPS, MEMBERS, shared=0)
    labelled, plain = fitted(truth, names), fitted(truth, None)
    assert max(labelled.summary()["groups"][name] for name in ("group_share", "shape_share")) < 0.2
    new = truth.frame(truth.reported)[METERED:]
    for column in ("estimate", "lower", "upper"):
        assert np.allclose(labelled.predict(new)[column], plain.predict(new)[column], rtol=0.06)


def test_a_saved_fit_finds_the_group_by_name_and_warns_of_a_stranger(grouped, tmp_path):
    grouped.save(tmp_path / "fit.nc")
    fit, counts = ab.load(tmp_path / "fit.nc"), {"a": 3000, "b": 2000}
    asked = {"T49": counts, "t1": counts, "T50": counts}  # the first two are in one group
    assert fit.predict(asked).equals(grouped.predict(asked))
    first, neighbour, other = fit.predict(asked)["estimate"].to_numpy().reshape(3, -1)
    assert first == pytest.approx(neighbour)
    assert first != pytest.approx(other, rel=0.02)
    with pytest.warns(ab.FitWarning, match="do not list 'stranger'"):
        stranger = fit.predict({"stranger": counts})
    known = fit.predict({"T49": counts})
    assert stranger.eval("upper / lower").mean() > 1.1 * known.eval("upper / lower").mean()


@pytest.mark.filterwarnings("ignore:With under a week")
def test_profiles_and_peaks_of_a_saved_fit_borrow_from_the_neighbours(
    network, grouped, plain, tmp_path
):
    grouped.save(tmp_path / "fit.nc")
    truth = network[0]
    new, loads = truth.frame(truth.reported)[METERED:], truth.loads[METERED:]

    def errors(fit):
        profile = fit.profile(new)["estimate"]
        peaks = fit.peaks(new, days=loads.shape[1]).query("day == 'highest'")["estimate"]
        misses = profile / loads.ravel(), peaks / loads.max((1, 2))
        return np.array([abs(miss - 1).mean() for miss in misses])

    assert (errors(ab.load(tmp_path / "fit.nc")) < 0.7 * errors(plain)).all()


def test_a_metered_transformer_without_a_group_stands_alone_with_a_warning():
    truth, names = networks.in_groups(0, 2, 4)
    del names["T3"]
    summary = ab.fit(truth.network, groups=names).summary()
    (finding,) = (f for f in summary["findings"] if f["code"] == "no_group")
    assert (finding["severity"], "'T3'" in finding["message"]) == ("warning", True)
    assert summary["groups"]["metered_groups"] == 3


def test_members_of_one_group_share_its_effect_in_a_sum(network):
    # None of these has a metered neighbour, so the two sums differ only in sharing a group.
    truth, names = network
    together, apart = ([f"{kind}{k}" for k in range(20)] for kind in ("together", "apart"))
    fit = fitted(truth, names | dict.fromkeys(together, "new") | {name: name for name in apart})

    def band(members):
        counts = {name: {"a": 3000, "b": 2000} for name in members}
        row = fit.peaks(counts, groups={"sum": members}).iloc[-1]
        return row["estimate"], row["upper"] - row["lower"]

    (total, wide), (same, narrow) = band(together), band(apart)
    assert total == pytest.approx(same, rel=0.05)
    assert wide > 1.5 * narrow


def test_groups_from_which_nothing_can_be_learnt_are_named():
    truth, names = networks.in_groups(0, 1, 8)
    for groups, how in (names, "all in one"), ({name: name for name in names}, "each in a"):
        findings = ab.fit(truth.network, groups=groups).summary()["findings"]
        assert [how in f["message"] for f in findings if f["code"] == "uninformative_groups"] == [1]
