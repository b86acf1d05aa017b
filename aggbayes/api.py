"""The public functions that tie reading, modelling and results together."""

import warnings
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from aggbayes.common.errors import FitWarning, InputError
from aggbayes.data.network import Network
from aggbayes.model.options import make_spec
from aggbayes.model.problem import Problem, make_problem
from aggbayes.results.fit import Fit
from aggbayes.results.record import make_record


def fit(data: Network, misreport: Any = None, **options: Any) -> Fit:
    result = _solve(make_problem(data, make_spec(misreport=misreport, **options)))
    for finding in result.record.summary["findings"]:
        if finding["severity"] == "error":
            warnings.warn(finding["message"], FitWarning, stacklevel=2)
    return result


def _solve(problem: Problem) -> Fit:
    if problem.spec.model == "paper":
        from aggbayes.inference.paper import estimate
    else:
        from aggbayes.inference.field import estimate
    return Fit(make_record(problem, estimate(problem)))


def build_model(data: Network, misreport: Any = None, **options: Any) -> Any:
    problem = make_problem(data, make_spec(misreport=misreport, **options))
    from aggbayes.model.paper import build_model

    return build_model(problem)


def steps(model: Any) -> list[Any]:
    from aggbayes.inference.paper.steps import steps

    return steps(model)
