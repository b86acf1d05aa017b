"""Effective draws a second: the paper model's own steps, beside NUTS with the counts summed out.

python -m benchmarks.paper_nuts

Both sample one posterior, under the wide normal prior on the curves: the neutral one ties the
transformers' counts together, so that they cannot be summed out. Times are CPU seconds of tuning
and drawing, after compiling, and include the search and pilot run that our steps need.
"""

import time
import warnings

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from scipy.special import softmax

import aggbayes as ab
from aggbayes.fitting.diagnostics import convergence
from aggbayes.fitting.sampling import quiet
from aggbayes.numerics.bases import bspline_basis
from benchmarks.paper_exact import Enumeration

CHAINS, TUNE, DRAWS = 4, 300, 300  # for NUTS; ours has its defaults


def summed_out(exact):
    """In the eigenbasis and about the prior's mean, which suits NUTS as well as anything."""
    first, second = exact.first[..., None], exact.second[..., None]
    with pm.Model() as model:
        curves = pm.Normal("curves", 0, exact.curve_precision[:, None] ** -0.5, shape=(2, 9))
        variances = pm.Exponential("variances", scale=exact.scale)
        variance = (first * variances[0] + second * variances[1]) * exact.singular**2 + variances[2]
        residuals = exact.mean - (first * curves[0] + second * curves[1]) * exact.singular
        squares = (exact.scatter[:, None] + exact.days * residuals**2) / variance
        cells = exact.reports - (exact.days * pt.log(variance) + squares).sum(2) / 2
        rest = exact.rest_size * pt.log(variances[2]) + exact.rest / variances[2]
        pm.Potential("loads", pt.logsumexp(pm.Deterministic("cells", cells), 1).sum() - rest / 2)
    return model


def figures(curves, seconds, distance):
    r_hat, ess = convergence(curves.reshape(*curves.shape[:2], -1))
    return (
        f"R-hat {r_hat.max():.3f}, {ess.min():.0f} effective draws in {seconds:.1f} s "
        f"({ess.min() / seconds:.1f} a second), count distance {distance:.3f}"
    )


def main():
    warnings.simplefilter("ignore", ab.FitWarning)
    options = {"model": "paper", "method": "sample", "cores": 1, "priors": {"curve_mean": {}}}
    data = ab.simulate()
    ab.fit(data.network, data.misreport, **options, draws=10, tune=0)
    for case, days in ((3, 5), (4, 5), (4, 30)):
        data, started = ab.simulate(case, days=days), time.process_time()
        fit = ab.fit(data.network, data.misreport, **options)
        seconds, posterior = time.process_time() - started, fit.idata.posterior
        exact = Enumeration(data, fit.summary()["priors"])
        marginals, _ = exact.marginals()
        drawn = (posterior["true_counts"].values[..., :1] == exact.first).mean((0, 1))
        distance = np.abs(drawn - marginals).sum(1).max() / 2
        print(f"case {case}, {days} days")
        print("  ours:", figures(posterior["class_curves"].values, seconds, distance), flush=True)

        ticks = []
        with summed_out(exact), quiet():
            posterior = pm.sample(
                DRAWS,
                tune=TUNE,
                chains=CHAINS,
                cores=1,
                random_seed=0,
                progressbar=False,
                compute_convergence_checks=False,
                callback=lambda ticks=ticks, **_: ticks.append(time.process_time()),
            ).posterior
        curves = posterior["curves"].values @ np.linalg.svd(bspline_basis(data.hours))[2]
        drawn = softmax(posterior["cells"].values, -1).mean((0, 1))
        distance = np.abs(drawn - marginals).sum(1).max() / 2
        curves = curves @ bspline_basis(data.hours).T
        print("  NUTS:", figures(curves, ticks[-1] - ticks[0], distance), flush=True)


if __name__ == "__main__":
    main()
