"""Sampling the paper model, and summing up the draws."""

import numpy as np
import xarray as xr

from aggbayes.common.arrays import Ints
from aggbayes.common.errors import listed
from aggbayes.common.findings import Finding
from aggbayes.fitting.diagnostics import diagnose
from aggbayes.fitting.estimates import CountProbabilities, Estimates
from aggbayes.fitting.problem import Problem
from aggbayes.fitting.sampling import extend, quiet, sample
from aggbayes.fitting.waiting import explain_wait
from aggbayes.paper.checks import separation_findings
from aggbayes.paper.model.graph import PRIOR_DATA, SPREAD, graph
from aggbayes.paper.model.inputs import PaperInputs, prepare
from aggbayes.paper.model.likelihood import Variances
from aggbayes.paper.model.objective import Point, make_objective
from aggbayes.paper.reporting import by_class, report
from aggbayes.paper.sampler.extras import other_groups, prior_draws, refuse_large_extras
from aggbayes.paper.sampler.hierarchy import moves_others
from aggbayes.paper.sampler.steps import starts, steps

DRAWS, TUNE = 1000, 300
_PERSISTENT_TUNE = 50  # its posterior is smoother, so a chain soon forgets its start
_NO_JUMPS = 1e-3  # accepted in a draw
_STUCK = (
    "The sampler accepted almost no jumps between peaks, so more draws will not help. Real meters "
    "cause this, because their consumers keep their habits: set persistent=True."
)


def sample_posterior(problem: Problem) -> Estimates:
    spec, inputs = problem.spec, prepare(problem)
    refuse_large_extras(inputs, spec.chains * (spec.draws or DRAWS))
    model = graph(inputs)
    extend(model, spec)
    prior = {"prior": prior_draws(model, spec.seed)} if "prior" in spec.extras else {}
    if spec.extend or spec.covariance != "scaled" or (inputs.pooled and not moves_others(inputs)):
        explain_wait(spec, "Compiling the model, which the first time can take minutes")
    with quiet():
        methods, initvals = steps(model), starts(model, spec.chains)
    tune = _PERSISTENT_TUNE if spec.persistent else TUNE
    groups = sample(
        model,
        spec,
        draws=DRAWS,
        tune=tune if len(methods) == 1 else 2 * TUNE,  # NUTS has to adapt
        step=methods,
        initvals=initvals,
    )
    posterior = groups["posterior"]
    draws = _points(inputs, posterior)
    # Given a fit's draws, pm.sample_posterior_predictive redraws a variable unless it finds its
    # prior's constants here.
    constants = {name: model[name].get_value() for name in PRIOR_DATA if name in model.named_vars}
    groups["constant_data"] = xr.Dataset({k: (f"{k}_dim_0", v) for k, v in constants.items()})
    groups |= prior | other_groups(inputs, posterior, draws)
    # A full Σ_c's factor means nothing by itself: any rotation of it does as well.
    posterior = posterior.drop_vars("consumer_factor", errors="ignore")
    summary, findings, converged = diagnose(
        posterior, groups["sample_stats"], _remedy(inputs, groups["sample_stats"])
    )
    groups["posterior"] = posterior
    for name in {"posterior", "prior"} & set(groups):
        curves = groups[name]["class_curves"].expand_dims(day_type=["all"], axis=2)
        groups[name] = groups[name].assign(class_curves=curves)
    if inputs.pooled:
        summary["class_mix"] = by_class(inputs, posterior["class_mix"].values.mean((0, 1)))
    if not inputs.priors.neutral:
        findings += separation_findings(problem.network.reported_counts, draws.counts)
    centre = Point(
        _likeliest(draws.counts), draws.coefficients.mean(0), _mean_variances(inputs, draws)
    )
    # Each transformer's likeliest counts need not be likely together with the mean curves.
    objective = make_objective(inputs)
    objective = objective.given({n: posterior[n].values.mean((0, 1)) for n in objective.others})
    fitted = centre._replace(
        coefficients=objective.conditional(centre.counts, centre.variances).mean
    )
    summary["log_likelihood"] = objective.log_likelihood(fitted)
    return report(
        inputs,
        objective,
        centre,
        converged=converged,
        summary=summary,
        findings=findings + _edge_findings(inputs, draws.counts),
        count_probabilities=_marginals(draws.counts),
        draws=groups,
    )


def _remedy(inputs: PaperInputs, statistics: xr.Dataset) -> str | None:
    """For chains that have not mixed, if it is not to run them for longer."""
    could_jump = inputs.tables.largest > 1 and not inputs.persistence
    return _STUCK if could_jump and statistics["jumps"].mean() < _NO_JUMPS else None


def _points(inputs: PaperInputs, posterior: xr.Dataset) -> Point:
    """All the draws along one leading axis."""

    def joined(name: str) -> np.ndarray:
        values = posterior[name].values
        return values.reshape(-1, *values.shape[2:])

    variances = Variances(joined(SPREAD[inputs.likelihood.form]), joined("noise_variance"))
    coefficients = np.zeros((len(variances.noise), *inputs.active.shape))
    coefficients[:, inputs.active] = joined("coefficients")
    return Point(joined("true_counts"), coefficients @ inputs.likelihood.rotation, variances)


def _mean_variances(inputs: PaperInputs, draws: Point) -> Variances:
    spread, noise = draws.variances
    if inputs.likelihood.form == "full":
        return Variances(np.linalg.cholesky((spread @ spread.mT).mean(0)), np.array(noise.mean()))
    return Variances(spread.mean(0), np.array(noise.mean()))


def _likeliest(counts: Ints) -> Ints:
    """Each transformer's most often drawn counts, which keep its total as means would not."""
    tallies = (np.unique(drawn, axis=0, return_counts=True) for drawn in counts.swapaxes(0, 1))
    return np.array([cells[times.argmax()] for cells, times in tallies])


def _marginals(counts: Ints) -> CountProbabilities:
    draws, transformers, classes = counts.shape
    shape = transformers, classes, int(counts.max()) + 1
    keys = counts + shape[2] * np.arange(transformers * classes).reshape(shape[:2])
    keys, times = np.unique(keys, return_counts=True)
    transformer, consumer_class, count = np.unravel_index(keys, shape)
    return CountProbabilities(transformer, consumer_class, count, times / draws)


def _edge_findings(inputs: PaperInputs, counts: Ints) -> list[Finding]:
    near = inputs.tables.near_edge(counts[::10], share=0.3).mean(0) > 0.05
    if inputs.rates or not near.any():  # with unknown rates, no table bounds the counts
        return []
    message = (
        f"The draws for {listed(np.array(inputs.problem.network.transformers)[near])} come near "
        "the edge of the table of true counts, so the intervals may be cut short. The loads and "
        "the reports disagree strongly there: check those records and the misreport matrix."
    )
    return [Finding("count_table_edge", "warning", message)]
