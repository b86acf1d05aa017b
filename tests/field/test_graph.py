"""The field model's fast paths against slow ones, and its graph against its NumPy density."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import stats

import aggbayes as ab
from aggbayes.data.summaries import mean_curves
from aggbayes.field.curves import smoothed
from aggbayes.field.days import fit_days
from aggbayes.field.design import make_design
from aggbayes.field.graph import LEVEL_VARIABLES, build_model
from aggbayes.field.level_density import unpack
from aggbayes.fitting.options import make_spec
from aggbayes.fitting.problem import make_problem
from tests import networks


def design_of(truth, **options):
    problem = make_problem(truth.network, make_spec(misreport=truth.misreport, **options))
    return make_design(problem, np.random.default_rng(0))


@pytest.mark.parametrize("negative", [(), ("b",)])
def test_level_density_equals_a_sum_over_every_true_count(negative):
    truth = networks.simulate(2, 6, consumers=(8, 14), wrong=0.3)
    model = design_of(truth, allow_negative=negative).levels.model
    vectors = np.random.default_rng(0).normal(0, 0.4, (3, 8))

    def slow(vector):
        p, total = unpack(vector), 0
        levels, (own, shared) = model.class_levels(p), model.class_sd(p)
        for i, report in enumerate(truth.reported):
            n, chance = report.sum(), 0
            for first in range(n + 1):
                counts, stay = np.array([first, n - first]), np.arange(first + 1)
                reported = stats.binom.pmf(stay, first, 0.7) @ stats.binom.pmf(
                    report[0] - stay, n - first, 0.3
                )
                mean = counts @ levels
                variance = counts @ own**2 + (counts @ shared) ** 2 + model.noise[i]
                law = (
                    stats.norm(mean, variance**0.5)
                    if negative
                    else stats.gamma(mean**2 / variance, scale=variance / mean)
                )
                level = 0.99 * law.pdf(model.level[i]) + 0.01 * np.exp(model.log_outlier[i])
                chance += stats.betabinom.pmf(first, n, *np.exp(p.log_mix)) * reported * level
            total += np.log(chance)
        return total

    fast, expected = model.log_likelihood(vectors).sum(1), [slow(vector) for vector in vectors]
    assert np.diff(fast) == pytest.approx(np.diff(expected), abs=1e-5)


@pytest.mark.parametrize("negative", [(), ("b",)])
def test_graph_has_the_same_density_and_curves_as_numpy(negative):
    truth = networks.simulate(1, 10, days=7, slots=12)
    design, rng = design_of(truth, allow_negative=negative), np.random.default_rng(0)
    model = build_model(design)
    logp = model.compile_fn(model.logp(), mode="FAST_COMPILE")
    outputs = model.replace_rvs_by_values([model["class_curves"], model["class_levels"]])
    curves = model.compile_fn(
        outputs, inputs=model.value_vars, on_unused_input="ignore", mode="FAST_COMPILE"
    )
    gaps = []
    for _ in range(3):
        vector = design.levels.mode.point + rng.normal(0, 0.2, 8)
        point = dict(zip(LEVEL_VARIABLES, unpack(vector), strict=True))
        point |= {name: point[name][0] for name in ("log_size_cv", "log_neighbourhood")}
        point |= {"shape": rng.normal(size=(3, 2, 12)), "level_error": rng.normal(size=2)}
        normals = -((point["shape"] ** 2).sum() + (point["level_error"] ** 2).sum()) / 2
        gaps.append(logp(point) - design.levels.model.log_posterior(vector[None])[0] - normals)
        drawn, levels = curves(point)
        blocks = zip(design.shapes.regressions, point["shape"], strict=True)
        free = np.stack([part.curves(levels[None], z.reshape(1, -1)) for part, z in blocks], 1)
        floor = np.where(design.levels.model.signed, -np.inf, 0)[:, None]
        assert drawn == pytest.approx(np.maximum(smoothed(design, free)[0], floor))
    assert np.ptp(gaps) < 1e-7


def test_build_model_names_its_dims(truth):
    model = ab.build_model(truth.network, misreport=truth.misreport)
    assert tuple(model.named_vars_to_dims["class_curves"]) == ("day_type", "class", "hour")
    assert model.coords["transformer"] == truth.network.transformers


def test_day_effects_equal_a_dense_two_way_regression():
    truth = networks.simulate(3, 12, days=5, slots=4, weather=0.3)
    rng = np.random.default_rng(0)
    truth.loads[rng.random((12, 5)) < 0.3] = np.nan
    data, counts, day_type = truth.network, truth.true_counts.astype(float), np.zeros(5, int)
    raw = mean_curves(data.loads)[0]
    pilot = replace(design_of(truth).pilot, size=np.ones(12), trust=np.ones(12))
    days = fit_days(data.loads, day_type, raw, counts, pilot, np.zeros((5, 2, 4)))

    i, d = np.nonzero(~np.isnan(truth.loads[..., 0]))
    root = (counts @ (pilot.scale**2).mean(1))[i, None] ** -0.5
    by_day = (np.eye(5)[d][:, :, None] * counts[i, None]).reshape(len(i), -1)
    solved = np.linalg.lstsq(np.hstack([np.eye(12)[i], by_day]) * root, truth.loads[i, d] * root)[0]
    effects = solved[12:].reshape(5, 2, -1)
    means = solved[:12] + counts @ effects.mean(0)
    assert days.effects == pytest.approx(effects - effects.mean(0), abs=0.02)
    assert days.mean[:, 0] == pytest.approx(means, rel=0.005)
    assert abs(raw[:, 0] / means - 1).max() > 0.1
