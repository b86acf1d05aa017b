"""Fitting the paper model: maximum likelihood, the posterior's mode, and sampling."""

import sys
import warnings
from typing import Any

from aggbayes.common.errors import FitWarning
from aggbayes.fitting.estimates import Estimates
from aggbayes.fitting.problem import Problem
from aggbayes.fitting.waiting import explain_wait
from aggbayes.paper.checks import check_before_fitting
from aggbayes.paper.model.inputs import MAX_KEPT_READINGS, prepare
from aggbayes.paper.search.optimum import maximise


def estimate(problem: Problem) -> Estimates:
    """Fit by `problem.spec.method`. Only `map` and `sample` import PyMC."""
    if problem.spec.method != "mle" and "pymc" not in sys.modules:
        explain_wait(problem.spec, "Loading PyMC and building the model, which takes some seconds")
    if problem.spec.method == "sample":
        from aggbayes.paper.sampler.posterior import sample_posterior

        return sample_posterior(problem)
    return maximise(problem)


def build_model(problem: Problem) -> Any:
    """The PyMC model as `problem.spec.method` would use it: priors are flat unless sampling."""
    from aggbayes.fitting.sampling import extend
    from aggbayes.paper.model import graph, ops
    from aggbayes.paper.sampler import steps

    steps.register()
    ops.quieten()
    inputs = prepare(problem)
    for finding in check_before_fitting(inputs):
        warnings.warn(finding.message, FitWarning, stacklevel=3)
    if not inputs.keeps_days:
        warnings.warn(
            f"The loads have over {MAX_KEPT_READINGS:,} readings, so they enter this model as the "
            "potential load_likelihood, and not as an observed variable. Sampling works as usual. "
            "For predictive draws or LOO, use fewer days or transformers.",
            stacklevel=3,
        )
    model = graph.graph(inputs, by_day=inputs.keeps_days)
    extend(model, problem.spec)
    return model
