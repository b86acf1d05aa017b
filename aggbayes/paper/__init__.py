"""Fitting the paper model: maximum likelihood, the posterior's mode, and sampling."""

import sys

from aggbayes.fitting.estimates import Estimates
from aggbayes.fitting.problem import Problem
from aggbayes.fitting.waiting import explain_wait
from aggbayes.paper.optimum import maximise


def estimate(problem: Problem) -> Estimates:
    """Fit by `problem.spec.method`. Only `map` and `sample` import PyMC."""
    if problem.spec.method != "mle" and "pymc" not in sys.modules:
        explain_wait(problem.spec, "Loading PyMC and building the model, which takes some seconds")
    if problem.spec.method == "sample":
        from aggbayes.paper.posterior import sample_posterior

        return sample_posterior(problem)
    return maximise(problem)
