"""Fitting the paper model: maximum likelihood, the posterior's mode, and sampling."""

from aggbayes.inference.estimates import Estimates
from aggbayes.inference.paper.optimum import maximise
from aggbayes.model.problem import Problem


def estimate(problem: Problem) -> Estimates:
    """Fit by `problem.spec.method`. Only `map` and `sample` import PyMC."""
    if problem.spec.method == "sample":
        from aggbayes.inference.paper.posterior import sample_posterior

        return sample_posterior(problem)
    return maximise(problem)
