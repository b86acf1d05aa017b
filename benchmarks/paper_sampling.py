"""Checks of the paper model's sampler. The results are in docs/measurements.md.

python -m benchmarks.paper_sampling STUDY, where STUDY is one of the functions that `main` lists.
"""

import argparse
import itertools
import time
import warnings
from dataclasses import replace

import numpy as np
import pandas as pd
import pymc as pm
from scipy.stats import chisquare

import aggbayes as ab
from aggbayes.fitting.diagnostics import convergence
from aggbayes.numerics.bases import bspline_basis
from aggbayes.studies.paper.scenarios import Scenario
from aggbayes.studies.paper.tables import bias_and_spread
from aggbayes.studies.scoring import fitted, standard_error
from aggbayes.studies.simulated.cases import misreported, paper_design, transformer_names
from aggbayes.studies.simulated.simulation import draw
from benchmarks.paper_exact import Enumeration

THREE_CLASSES = np.array([[0.96, 0.02, 0.02], [0, 0.98, 0.02], [0.05, 0.05, 0.9]])  # the paper's
SHORT = {"chains": 1, "tune": 20, "draws": 198}  # for studies of many data sets
QUIET = {"random_seed": 0, "progressbar": False, "chains": 2, "cores": 1}


def sample(data, **options):
    return ab.fit(data.network, data.misreport, model="paper", method="sample", cores=1, **options)


def health(fit, started):
    summary = fit.summary()
    return {
        "r_hat": summary["r_hat_max"],
        "least_ess": summary["ess_bulk_min"],
        "cpu_s": time.process_time() - started,
    }


def grid(_):
    """Default settings against enumeration."""
    for days, case in itertools.product((1, 5, 30, 100), (1, 2, 3, 4)):
        data, started = ab.simulate(case, days=days, seed=0), time.process_time()
        fit = sample(data)
        row, counts = health(fit, started), fit.idata.posterior["true_counts"].values
        exact = Enumeration(data, fit.summary()["priors"])
        distance, omitted = exact.distance(counts[..., 0].reshape(-1, 5))
        yield {"case": case, "days": days, "distance": distance, "omitted": omitted} | row


def plain(_):
    """`pm.sample()` with its defaults, against enumeration."""
    for case in (1, 2, 3, 4):
        data, started = ab.simulate(case, days=5, seed=0), time.process_time()
        model = ab.build_model(data.network, data.misreport, model="paper")
        counts = pm.sample(model=model, **QUIET).posterior["true_counts"].values
        row = {"pymc": pm.__version__, "case": case, "cpu_s": time.process_time() - started}
        priors = sample(data, chains=1, tune=0, draws=10).summary()["priors"]
        exact = Enumeration(data, priors, points=1024)
        yield row | {"distance": exact.distance(counts[..., 0].reshape(-1, 5))[0]}


def speed(_):
    """The CPU time of `fit` with its default number of draws."""
    data, started = ab.simulate(4, days=5, seed=0), time.process_time()
    yield health(sample(data), started)


def survey(_):
    """`pm.sample()` with a survey added, against a long run without it, weighted by the survey."""
    data = ab.simulate(4, days=5, seed=0)
    surveyed, long = data.class_curves[0, 1].mean(), sample(data, draws=2500).idata.posterior
    levels = long["class_curves"].values[:, :, 0, 1].mean(-1).ravel()
    weights = np.exp(-0.5 * np.square((levels - surveyed) / 0.05))
    with ab.build_model(data.network, data.misreport, model="paper") as model:
        pm.Normal("survey", ab.curve(model, "commercial").mean(), 0.05, observed=surveyed)
        drawn = pm.sample(tune=200, **QUIET).posterior
    first, second = (
        one["true_counts"].values[..., 0].reshape(-1, 5, 1) == np.arange(76)
        for one in (long, drawn)
    )
    reference = np.average(first, 0, weights)
    yield {
        "survey_moves_counts_by": np.abs(first.mean(0) - reference).sum(1).max() / 2,
        "distance": np.abs(second.mean(0) - reference).sum(1).max() / 2,
    }


def three_classes(transformers, days, seed=0):
    """Case 3's curves and a third that peaks at noon, with the paper's three-class matrix."""
    rng = np.random.default_rng(seed)
    design = paper_design(3, 5, rng)
    third = bspline_basis(design.hours) @ [0.4, 0.3, 0.3, 0.9, 1.6, 1.1, 0.5, 0.6, 0.4]
    true = rng.multinomial(75, rng.dirichlet([3, 3, 2], transformers))
    design = replace(
        design,
        classes=("monophasic", "biphasic", "commercial"),
        transformers=transformer_names(transformers),
        class_curves=np.insert(design.class_curves, 1, third, 1),
        class_variances=np.insert(design.class_variances, 1, 0.05),
        misreport=THREE_CLASSES,
        true_counts=true,
        reported_counts=misreported(true, THREE_CLASSES, rng),
    )
    return draw(design, days, rng)


def peaks(_):
    """Chains from different peaks: how far apart they start, and how far apart they end."""
    networks = {f"case {c}, 50 x 30": ab.simulate(c, transformers=50, days=30) for c in (3, 4)}
    networks |= {f"3 classes, {i} x {d}": three_classes(i, d) for i, d in ((5, 30), (50, 30))}
    for name, data in networks.items():
        model = ab.build_model(data.network, data.misreport, model="paper")
        first = [start["true_counts"] for start in ab.starts(model, 4)]
        apart = [np.abs(a - b).sum() // 2 for a, b in itertools.combinations(first, 2)]
        started = time.process_time()
        fit = sample(data)
        row, counts = health(fit, started), fit.idata.posterior["true_counts"].values
        mass = np.stack([(counts == k).mean(1) for k in range(counts.max() + 1)], -1)
        distance = np.abs(mass - mass.mean(0)).sum(-1).max() / 2
        yield {
            "network": name,
            "starts_apart": f"{min(apart)}-{max(apart)}",
            "distance": distance,
        } | row


def from_the_prior(seed):
    """A network of the paper's size, whose truth is drawn from the priors it is fitted with."""
    rng = np.random.default_rng(seed)
    design = paper_design(3, 5, rng)
    basis, centre = bspline_basis(design.hours), design.class_curves[0]
    priors = {
        "curve_mean": dict(zip(design.classes, centre.tolist(), strict=True)),
        "curve_sd": 0.5,
        "class_variance_mean": 0.2,
        "noise_variance_mean": 3.5,
        "noise_variance_shape": 4,
    }
    first = rng.integers(0, 76, 5)
    true = np.column_stack([first, 75 - first])
    design = replace(
        design,
        class_curves=(centre + rng.normal(0, 0.5, (2, 9)) @ basis.T)[None],
        class_variances=rng.exponential(0.2, 2),
        noise_variance=rng.gamma(4, 3.5 / 4),
        true_counts=true,
        reported_counts=misreported(true, design.misreport, rng),
    )
    return draw(design, (1, 5, 30, 100)[seed % 4], rng), design, priors


def calibration(replicates):
    """Simulation-based calibration: the truth's rank among 99 thinned draws."""
    rng, ranks, covered = np.random.default_rng(0), [], []
    for seed in range(replicates or 200):
        data, design, priors = from_the_prior(seed)
        fit = sample(data, priors=priors, seed=seed, **SHORT)
        posterior, bands = (
            fit.idata.posterior.isel(chain=0, draw=slice(1, None, 2)),
            fit.curves(0.9),
        )
        truth = data.class_curves.ravel()
        covered.append(((bands["lower"] <= truth) & (truth <= bands["upper"])).mean())
        curves = posterior["class_curves"].values[:, 0] - data.class_curves[0]
        counts = posterior["true_counts"].values[..., 0] - data.true_counts[:, 0]
        variances = posterior["class_variances"].values - design.class_variances
        errors = {
            "first curve at 6:00": curves[:, 0, 24],
            "second curve at 18:00": curves[:, 1, 72],
            "first curve's mean": curves[:, 0].mean(1),
            "second curve's mean": curves[:, 1].mean(1),
            "first transformer's count": counts[:, 0],
            "network's count": counts.sum(1),
            "first class variance": variances[:, 0],
            "second class variance": variances[:, 1],
            "noise variance": posterior["noise_variance"].values - design.noise_variance,
        }
        ranks.append(
            {k: (e < 0).sum() + rng.integers((e == 0).sum() + 1) for k, e in errors.items()}
        )
    for name, values in pd.DataFrame(ranks).items():
        tenths = np.bincount(values // 10, minlength=10)
        yield {"rank_of": name, "tenths": tenths.tolist(), "p_uniform": chisquare(tenths).pvalue}
    yield {"coverage_90": np.mean(covered), "se": np.std(covered) / len(covered) ** 0.5}


def until_converged(data, seed):
    """Four short chains, run again four times as long while they fail the convergence check."""
    for draws in (150, 600, 2400):
        answer = fitted(data, 0.9, model="paper", method="sample", seed=seed, tune=20, draws=draws)
        if answer.summary["converged"]:
            break
    return answer


def errors(replicates):
    """The posterior mean beside the paper's estimate, on the data sets of `aggbayes study`."""
    for days, case in itertools.product((1, 5, 30, 100), (1, 2, 3, 4)):
        scenario = Scenario(case, 5, days, seed=0)
        sets = [scenario.data_set(number) for number in range(replicates or 20)]
        truth, answers = sets[0].class_curves, [until_converged(d, n) for n, d in enumerate(sets)]
        misses = np.array([answer.curves for answer in answers]) - truth
        mle = np.array([fitted(d, 0.9, model="paper", method="mle").curves for d in sets]) - truth
        ours, theirs = (np.sqrt(np.square(miss).mean((1, 2, 3))) for miss in (misses, mle))
        covered = np.array([answer.coverage(truth)[0].mean(1) for answer in answers])
        row = {
            "case": case,
            "days": days,
            "mle_error": theirs.mean(),
            "posterior_error": ours.mean(),
            "difference_se": standard_error(ours - theirs),
            "coverage": covered.mean(),
            "coverage_se": standard_error(covered.mean(1)),
            "lengthened": sum(answer.summary["draws"] > 150 for answer in answers),
            "not_converged": sum(not answer.summary["converged"] for answer in answers),
        }
        for c, name in enumerate(sets[0].classes):
            bias, error, _ = bias_and_spread(misses[:, 0, c] / truth[0, c].mean())
            row |= {f"{name}_bias": bias, f"{name}_bias_se": error}
            row[f"{name}_coverage"] = covered[:, c].mean()
        yield row


def scale(_):
    """Two chains of 400 draws, on ever larger networks of five days."""
    networks = [ab.simulate(3, transformers=i) for i in (200, 1000)] + [three_classes(200, 5)]
    for data in networks:
        started = time.process_time()
        fit = sample(data, chains=2, tune=100, draws=400)
        row, curves = health(fit, started), fit.idata.posterior["class_curves"].values
        size = {"transformers": len(data.transformers), "classes": len(data.classes)}
        yield size | row | {"curve_ess": convergence(curves.reshape(2, 400, -1))[1].min()}


def main():
    every = grid, plain, survey, speed, peaks, calibration, errors, scale
    studies = {study.__name__: study for study in every}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("study", choices=studies, nargs="+")
    parser.add_argument("--replicates", type=int, help="data sets, for calibration and errors")
    arguments = parser.parse_args()
    warnings.simplefilter("ignore", ab.FitWarning)  # short chains are warned about
    sample(ab.simulate(), **SHORT)  # so that no timing includes imports
    for name in arguments.study:
        for row in studies[name](arguments.replicates):
            cells = (f"{k} {v:.4g}" if isinstance(v, float) else f"{k} {v}" for k, v in row.items())
            print(name, *cells, sep=" | ", flush=True)


if __name__ == "__main__":
    main()
