"""The public functions that tie reading, modelling and results together."""

import warnings
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
from threadpoolctl import ThreadpoolController

from aggbayes.common.errors import FitWarning, InputError
from aggbayes.common.limits import MAX_CLASSES
from aggbayes.data.names import match_names
from aggbayes.data.network import Network
from aggbayes.data.side.rates import misreport_classes, read_misreport
from aggbayes.fitting.compat import protect_observed
from aggbayes.fitting.estimates import Estimates
from aggbayes.fitting.options import make_spec
from aggbayes.fitting.problem import Problem, make_problem, refuse_impossible
from aggbayes.fitting.record import make_record
from aggbayes.numerics.htable import count_table
from aggbayes.results.assessment import assessed
from aggbayes.results.fit import Fit, record_of
from aggbayes.results.fleet import with_fleet

_MOST_IN_A_TABLE = 100_000  # consumers


def fit(data: Network, misreport: Any = None, **options: Any) -> Fit:
    """Estimate each class's daily curve and each transformer's true counts.

    data: what `aggbayes.read` returns.
    misreport: the rates at which each true class (a row) is reported as each class (a column), as a
        file, DataFrame, nested mapping or array. Give "unknown" if the records are doubtful but you
        have no rates. Without it, or `audit`, the reported counts are taken as true.
    model: "field" (the default), which is made for real meters; "paper", which is the published
        model; or the path of a TOML model file that holds options.
    method: "map" (the default), "sample" for MCMC, or for the paper model "mle".
    verified: the transformers whose reported counts are known to be true.
    periodic: make the curves join smoothly at midnight.
    seed: the same seed gives the same result. The default is 0.

    The field model uses any bills in the data, and these are its commonest options:

    temperature: a table of times and temperatures, to which the loads respond.
    sunshine: a table of times and irradiance in W/m², or of a reference installation's output for
        each kW, which solar panels follow. Without it, that is learnt from the loads.
    known_changes: a table of steps, episodes and reversed meters, like that of `Fit.changes`.
    find_changes: False turns off the search for others.
    holidays: dates that follow Sunday's curve.
    groups: each transformer's group, such as its feeder. Its members may depart from the class
        curves together. List unmetered transformers too, so that they learn from their neighbours.

    It also takes base_load, day_types, seasons, covariates and allow_negative. The paper model
    takes persistent, which it needs on real meters, and search, start, covariance, consumer_basis,
    consumer_knots, count_prior and h_runs. Both take audit, basis, knots, priors, level and extend,
    and when sampling draws, tune, chains, cores, extras and progress. docs/reference.md describes
    each.

    Raises InputError for bad input, and warns with FitWarning of a result not to be trusted.
    """
    result = solve(make_problem(data, make_spec(misreport=misreport, **options)))
    for finding in record_of(result).summary["findings"]:
        if finding["severity"] == "error":
            warnings.warn(finding["message"], FitWarning, stacklevel=2)
    return result


def solve(problem: Problem) -> Fit:
    if problem.spec.model == "paper":
        from aggbayes import paper

        return _finished(problem, paper.estimate(problem))
    from aggbayes.field.fit import estimate

    # Its matrices are small, so threads cost more than they save, and would change the rounding.
    with ThreadpoolController().limit(limits=1, user_api="blas"):
        return _finished(problem, estimate(problem))


def _finished(problem: Problem, estimates: Estimates) -> Fit:
    return Fit(assessed(with_fleet(make_record(problem, estimates), problem), problem))


def build_model(data: Network, misreport: Any = None, **options: Any) -> Any:
    """The `pymc.Model`, with named dims, whose density `fit` uses for the same arguments.

    It is an ordinary model: add terms inside `with model:`, and call `pm.sample()`. With
    model="paper", the variables `load` and `reported_counts` are observed, so PyMC's predictive
    draws and ArviZ's LOO work too. `method` is "sample" unless given; it sets the default priors.
    The field model observes only each transformer's average load, so its LOO ignores the shapes.
    docs/sampling.md has examples.
    """
    problem = make_problem(data, make_spec(misreport=misreport, **{"method": "sample", **options}))
    if problem.spec.model == "paper":
        from aggbayes import paper

        return protect_observed(paper.build_model(problem))
    from aggbayes.field import design
    from aggbayes.field.changes.stage import as_it_is_now
    from aggbayes.field.levels import graph
    from aggbayes.field.solar.fit import separate_solar

    problem = as_it_is_now(problem).problem
    rng, problem = np.random.default_rng(problem.spec.seed), separate_solar(problem)[0]
    return protect_observed(graph.build_model(design.make_design(problem, rng)))


def curve(model: Any, name: str, day_type: str | None = None) -> Any:
    """One class's curve in a PyMC model, by hour, for use in terms of your own.

    model: what `build_model` returns, or what an `extend` function is given.
    name: the class.
    day_type: such as "weekday". Left out, the curve is the mean over all the days that are
        fitted, with each day type weighted by its number of days. The paper model has only that
        curve, whose day type is "all".
    """
    if "class_curves" not in getattr(model, "named_vars", ()):
        raise InputError(
            f"This {type(model).__name__} is not a PyMC model with class curves. Pass the model "
            "that build_model returns or that extend is given. For a finished fit, use "
            "fit.curves()."
        )
    (position,) = match_names([name], tuple(model.coords["class"]), "class")
    curves, day_types = model["class_curves"][..., position, :], ("all",)
    if curves.ndim == 1:
        curves = curves[None]
    else:
        day_types = tuple(model.coords["day_type"])
    if day_type is not None:
        return curves[match_names([day_type], day_types, "day type")[0]]
    return curves[0] if len(day_types) == 1 else model["day_type_share"] @ curves


def h_table(
    reported: Sequence[int] | Mapping[str, int],
    misreport: Any,
    *,
    h_runs: int | None = None,
    seed: int = 0,
) -> pd.DataFrame:
    """Every set of true counts that could lie behind one transformer's reported counts.

    reported: its reported count of each class, as a sequence or a mapping by class.
    misreport: the rates of misreporting, as for `fit`.
    h_runs, seed: simulate the table with so many runs, as the paper does. Otherwise it is exact.

    Columns: a true count for each class, the paper's `h`, and `log_likelihood`, which is
    log P(reported | true).
    """
    spec = make_spec(model="paper", h_runs=h_runs, seed=seed)
    classes, counts = _named_counts(reported, misreport)
    matrix = read_misreport(misreport, classes)
    refuse_impossible(counts[None], matrix, classes)
    table = count_table(counts, matrix, runs=spec.h_runs, seed=spec.seed)
    frame = pd.DataFrame(table.counts.copy(), columns=list(classes))
    return frame.assign(h=np.exp(table.log_h), log_likelihood=table.log_likelihood.copy())


def _named_counts(reported: Any, misreport: Any) -> tuple[tuple[str, ...], np.ndarray]:
    names = list(reported.keys()) if hasattr(reported, "keys") else None
    try:
        counts = np.array(reported if names is None else [reported[n] for n in names], float)
    except (TypeError, ValueError):
        counts = np.empty(0)
    whole = counts.ndim == 1 and np.all((counts >= 0) & (counts == counts.round()))
    if not (whole and 0 < counts.size <= MAX_CLASSES and counts.sum() <= _MOST_IN_A_TABLE):
        raise InputError(
            f"The reported counts are {reported!r}. Give a whole number, not negative, for each "
            f"of at most {MAX_CLASSES} classes, and at most {_MOST_IN_A_TABLE:,} consumers in all."
        )
    if names is None:
        names = misreport_classes(misreport) or [f"class_{c + 1}" for c in range(len(counts))]
    if len(names) != len(counts) or {"h", "log_likelihood"} & set(names):
        raise InputError(
            f"There are {len(counts)} reported counts for the classes {names}. Give one for each "
            "class, and name no class 'h' or 'log_likelihood'."
        )
    return tuple(map(str, names)), counts.astype(int)
