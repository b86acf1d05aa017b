"""Fitting the paper model: maximum likelihood, the posterior's mode, and sampling."""

from aggbayes.fitting.estimates import Estimates
from aggbayes.fitting.problem import Problem
from aggbayes.paper.optimum import maximise


def estimate(problem: Problem) -> Estimates:
    """Fit by `problem.spec.method`. Only `map` and `sample` import PyMC."""
    if problem.spec.method == "sample":
        from aggbayes.paper.posterior import sample_posterior

        return sample_posterior(problem)
    return maximise(problem)
