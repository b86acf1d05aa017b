"""Fitting the field model: draws of the level parameters, then everything else given them."""

from typing import Any

import numpy as np
import xarray as xr

from aggbayes.common.arrays import Floats
from aggbayes.common.findings import Finding
from aggbayes.field.audit import audit_shifts
from aggbayes.field.clusters import find_clusters
from aggbayes.field.counts import count_posterior
from aggbayes.field.curves import draw_curves, draw_responses, smoothed
from aggbayes.field.design import Design, make_design
from aggbayes.field.findings import design_findings, zero_findings
from aggbayes.field.laplace import importance_draws, normal_draws
from aggbayes.field.level_density import MODEL_ERROR, unpack
from aggbayes.field.variation import variation
from aggbayes.fitting.estimates import Estimates
from aggbayes.fitting.problem import Problem

_DRAWS = 250  # a chain, for method="map"
_TRIALS = 2400
_NORMAL_ENOUGH = 600  # transformers, past which the Laplace approximation needs no correction


def estimate(problem: Problem) -> Estimates:
    spec = problem.spec
    rng = np.random.default_rng(spec.seed)
    design = make_design(problem, rng)
    if spec.method == "sample":
        from aggbayes.field.nuts import sample_levels

        vectors, groups = sample_levels(design, rng)
    else:
        vectors, groups = _around_the_mode(design, rng), {}
    chains, vectors = len(vectors), vectors.reshape(-1, vectors.shape[-1])
    parameters = unpack(vectors)
    own, shared = design.levels.model.class_sd(parameters)
    error = MODEL_ERROR * own * rng.standard_normal(own.shape)
    levels = design.levels.unit * (design.levels.model.class_levels(parameters) + error)
    free = draw_curves(design, levels, rng)
    responses = None if design.covariates is None else draw_responses(design, len(vectors), rng)
    shifts, mixing = audit_shifts(design, len(vectors), rng)
    clusters = find_clusters(design, rng)
    counts = count_posterior(design, vectors, levels, free, shifts, clusters, rng)
    free = smoothed(design, free)
    if mixing is not None:
        free, levels = mixing[:, None] @ free, (mixing @ levels[..., None])[..., 0]
        responses = None if responses is None else mixing[:, None] @ responses
    floor = np.where(design.levels.model.signed, -np.inf, 0)
    curves = np.maximum(free, floor[:, None])[..., design.slot_bin]
    arrays: dict[str, tuple[tuple[str, ...], Any]] = {
        "class_curves": (("day_type", "class", "hour"), curves),
        "true_counts": (("transformer", "class"), counts.draws),
        "class_levels": (("class",), np.maximum(levels, floor)),
        "consumer_sd": (("class",), design.levels.unit * own),
        "shared_sd": (("class",), design.levels.unit * shared),
        "class_mix": (("class",), np.exp(parameters.log_mix)),
    }
    if responses is not None:
        arrays["response"] = (("covariate", "class", "hour"), responses[..., design.slot_bin])
    posterior = _dataset(design, chains, arrays)
    summary, findings, converged = _diagnosis(design, posterior, groups.get("sample_stats"))
    observed = {"average_load": ("transformer", design.levels.model.level)}
    groups["observed_data"] = xr.Dataset(observed, {"transformer": posterior["transformer"]})
    return Estimates(
        day_types=design.day_types,
        class_curves=np.median(curves, axis=0),
        true_counts=counts.estimate,
        mean_load=design.mean_load,
        days_observed=design.days_observed,
        variation=variation(design, responses),
        converged=converged,
        count_probabilities=counts.probabilities,
        draws={"posterior": posterior, **groups},
        summary=_summary(design, posterior) | summary,
        findings=(*findings, *design_findings(design, clusters), *zero_findings(design, free)),
    )


def _around_the_mode(design: Design, rng: np.random.Generator) -> Floats:
    """Independent draws, laid out as (chain, draw, parameter) for ArviZ's sake."""
    spec, model = design.problem.spec, design.levels.model
    size = spec.chains * (spec.draws or _DRAWS)
    if len(model.level) > _NORMAL_ENOUGH:
        vectors = normal_draws(design.levels.mode, size, rng)
    else:
        trials = _TRIALS * max(1, size // (4 * _DRAWS))
        vectors = importance_draws(model.log_posterior, design.levels.mode, size, trials, rng)
    return vectors.reshape(spec.chains, -1, vectors.shape[-1])


def _diagnosis(
    design: Design, posterior: xr.Dataset, sample_stats: xr.Dataset | None
) -> tuple[dict[str, Any], list[Finding], bool]:
    if sample_stats is not None:
        from aggbayes.fitting.diagnostics import diagnose

        # The rest is drawn afresh given these, so it cannot mix worse than they do.
        chained = ["class_levels", "consumer_sd", "shared_sd", "class_mix"]
        return diagnose(posterior[chained], sample_stats)
    if design.levels.mode.converged:
        return {}, [], True
    message = (
        "The search for the most probable class levels did not converge, so the curves and "
        "bands may be wrong. Fit again with method 'sample'."
    )
    return {}, [Finding("not_converged", "error", message)], False


def _dataset(
    design: Design, chains: int, arrays: dict[str, tuple[tuple[str, ...], Any]]
) -> xr.Dataset:
    network = design.problem.network
    posterior = xr.Dataset(
        {
            name: (("chain", "draw", *dims), values.reshape(chains, -1, *values.shape[1:]))
            for name, (dims, values) in arrays.items()
        },
        {
            "day_type": list(design.day_types),
            "class": list(network.classes),
            "hour": network.loads.hours,
            "transformer": list(network.transformers),
        },
    )
    if design.covariates is not None:
        posterior.coords["covariate"] = list(design.covariates.names)
    return posterior.assign_coords(
        {dim: np.arange(posterior.sizes[dim]) for dim in ("chain", "draw")}
    )


def _summary(design: Design, posterior: xr.Dataset) -> dict[str, Any]:
    def by_class(values: Any) -> dict[str, Any]:
        return dict(zip(design.problem.network.classes, values, strict=True))

    def typical(name: str) -> dict[str, Any]:
        return by_class(np.median(posterior[name].values, axis=(0, 1)))

    return {
        "basis": by_class(design.resolution.sizes),
        "class_levels": typical("class_levels"),
        "consumer_sd": typical("consumer_sd"),
        "class_mix": typical("class_mix"),
        "covariates": [] if design.covariates is None else design.covariates.names,
        "sampled_count_tables": int(design.counts.candidates.sampled.sum()),
    }
