"""The field model's fast paths against slow ones, and its graph against its NumPy density."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import stats

import aggbayes as ab
from aggbayes.data.loads.summaries import mean_curves
from aggbayes.field import design as designs
from aggbayes.field.levels.density import PLACE_KINDS, level_draws
from aggbayes.field.levels.fit import log_posterior, named
from aggbayes.field.levels.graph import build_model
from aggbayes.field.shapes.curves import normal_shapes, reported
from aggbayes.fitting.options import make_spec
from aggbayes.fitting.problem import make_problem
from tests import networks


def design_of(truth, **options):
    problem = make_problem(truth.network, make_spec(misreport=truth.misreport, **options))
    return designs.make_design(problem, np.random.default_rng(0))


@pytest.mark.parametrize("negative", [(), ("b",)])
def test_level_density_equals_its_equations_one_transformer_at_a_time(negative):
    levels = design_of(networks.simulate(2, 6, wrong=0.3), allow_negative=negative).levels
    model = levels.model
    drawn = model.quantities(np, named(model, levels.particles.points[:1]))
    q, slow = type(drawn)(*(values[0] for values in drawn)), []
    for i, counts in enumerate(model.law.mean):
        mean = counts @ q.level + q.base[0]
        own = counts @ q.consumer_sd**2 + q.level @ model.law.covariance[i] @ q.level
        place = (counts @ q.shared_sd) ** 2 + counts**2 @ q.place_sd**2
        density = 0.01 * np.exp(model.log_outlier[i])
        for share, factor in PLACE_KINDS:
            variance = own + q.base_sd[0] ** 2 + model.noise[i] + factor * place
            skewed = stats.invgauss(variance / mean**2, scale=mean**3 / variance)
            law = stats.norm(mean, variance**0.5) if negative else skewed
            density += 0.99 * share * law.pdf(model.level[i])
        slow.append(np.log(density))
    assert model.log_likelihood(np, model.level, model.moments(np, drawn))[0] == pytest.approx(slow)


def test_level_draws_follow_the_density():
    rng = np.random.default_rng(0)
    draws = level_draws(np.array(3.0), np.array(4.0), True, rng.normal(size=4000), rng.random(4000))
    assert stats.kstest(draws, stats.invgauss(4 / 9, scale=27 / 4).cdf).pvalue > 0.01


@pytest.mark.parametrize(
    ("options", "bills"),
    [({"groups": {f"T{k + 1}": k % 3 for k in range(14)}}, True), ({"allow_negative": "b"}, False)],
)
def test_graph_has_the_same_density_and_curves_as_numpy(options, bills):
    truth = networks.simulate(1, 14, days=7, slots=12, bills=bills)
    design, rng = design_of(truth, **options), np.random.default_rng(0)
    model, levels = build_model(design), design.levels.model
    logp = model.compile_fn(model.logp(), mode="FAST_COMPILE")
    names = ["class_curves", "class_levels", "base_load"]
    outputs = model.replace_rvs_by_values([model[name] for name in names])
    curves = model.compile_fn(
        outputs, inputs=model.value_vars, on_unused_input="ignore", mode="FAST_COMPILE"
    )
    gaps = []
    for vector in design.levels.particles.points[:3, None]:
        normals = {name: rng.normal(size=(1, *s)) for name, s in normal_shapes(design).items()}
        given = named(levels, vector) | normals
        point = {
            name: v.reshape(model[name].type.ndim * (-1,)) if v.ndim == 2 else v[0]
            for name, v in given.items()
        }
        squares = sum((values**2).sum() for values in normals.values())
        gaps.append(logp(point) - log_posterior(levels, vector)[0] + squares / 2)
        for name, drawn in zip(names, curves(point), strict=True):
            assert drawn == pytest.approx(reported(np, design, given)[name][1][0])
    assert np.ptp(gaps) < 1e-5


def test_build_model_names_its_dims(truth):
    model = ab.build_model(truth.network, misreport=truth.misreport)
    assert tuple(model.named_vars_to_dims["class_curves"]) == ("day_type", "class", "hour")
    assert model.coords["transformer"] == truth.network.transformers


def test_day_effects_equal_a_dense_two_way_regression():
    truth = networks.simulate(3, 12, days=5, slots=4, weather=0.3)
    rng = np.random.default_rng(0)
    truth.loads[rng.random((12, 5)) < 0.3] = np.nan
    design = design_of(replace(truth, misreport=np.eye(2), reported=truth.true_counts))
    raw = mean_curves(truth.network.loads)[0][:, 0]
    counts = design.days.exposure

    i, d = np.nonzero(~np.isnan(truth.loads[..., 0]))
    root = (counts @ design.scale**2 + (counts @ design.scale) ** 2 / 100)[i, None] ** -0.5
    by_day = (np.eye(5)[d][:, :, None] * counts[i, None]).reshape(len(i), -1)
    solved = np.linalg.lstsq(np.hstack([np.eye(12)[i], by_day]) * root, truth.loads[i, d] * root)[0]
    means = solved[:12] + counts @ solved[12:].reshape(5, 2, -1).mean(0)
    assert design.days.mean[:, 0] == pytest.approx(means, rel=0.01)
    assert abs(raw / means - 1).max() > 0.1


def test_day_effects_from_a_sample_correct_every_transformer(monkeypatch):
    truth = networks.simulate(3, 80, days=5, slots=4, weather=0.3)
    whole = truth.loads.mean(1)
    truth.loads[np.arange(80), np.arange(80) % 5] = np.nan
    monkeypatch.setattr(designs, "SAMPLE", (30, 0))
    corrected, raw = design_of(truth).days.mean[:, 0], np.nanmean(truth.loads, 1)
    assert abs(corrected / whole - 1).mean() < 0.4 * abs(raw / whole - 1).mean()
