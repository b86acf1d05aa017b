"""From the paper model's parameters to the `Estimates` that every method returns."""

from collections.abc import Mapping, Sequence
from functools import lru_cache
from typing import Any

import numpy as np
import xarray as xr

from aggbayes.common.findings import Finding
from aggbayes.fitting.estimates import Estimates
from aggbayes.paper.checks import check
from aggbayes.paper.model.inputs import PaperInputs
from aggbayes.paper.model.objective import Objective, Point


def report(
    inputs: PaperInputs,
    objective: Objective,
    point: Point,
    *,
    converged: bool,
    summary: Mapping[str, Any],
    findings: Sequence[Finding] = (),
    **posterior: Any,
) -> Estimates:
    network, likelihood, priors = inputs.problem.network, inputs.likelihood, inputs.priors
    spread, noise = point.variances
    factor = inputs.consumer_basis @ likelihood.factor(spread)
    variation = _variation(
        network.classes, tuple(network.loads.hours.tolist()), factor.shape[2]
    ).copy(deep=False, data={"daily_factor": factor, "noise_variance": np.array(noise)})
    common = {
        "log_likelihood": objective.log_likelihood(point),
        "noise_variance": float(noise),
        "class_variances": by_class(inputs, likelihood.class_variances(spread)),
        "covariance": likelihood.form,
        "basis": by_class(inputs, inputs.active.sum(1)),
        "consumer_basis": inputs.consumer_basis.shape[1],
        "count_prior": "pooled" if inputs.pooled else "flat",
        "curve_prior": "flat" if priors.flat else "neutral" if priors.neutral else "normal",
        "priors": _described(inputs),
    }
    return Estimates(
        day_types=("all",),
        class_curves=(point.coefficients @ likelihood.rotation.T @ inputs.curve_basis.T)[None],
        true_counts=point.counts,
        mean_load=inputs.mean_load,
        days_observed=inputs.days_observed,
        variation=variation,
        converged=converged,
        summary={**common, **summary},
        findings=(*findings, *check(inputs, objective, point)),
        **posterior,
    )


@lru_cache(maxsize=4)
def _variation(classes: tuple[str, ...], hours: tuple[float, ...], factors: int) -> xr.Dataset:
    """A blank to copy: labelling a new Dataset takes a tenth of a whole maximum-likelihood fit."""
    factor = ("class", "hour", "factor"), np.zeros((len(classes), len(hours), factors))
    coords = {"class": list(classes), "hour": list(hours)}
    return xr.Dataset({"daily_factor": factor, "noise_variance": 0.0}, coords)


def by_class(inputs: PaperInputs, values: np.ndarray) -> dict[str, Any]:
    return dict(zip(inputs.problem.network.classes, values.tolist(), strict=True))


def _described(inputs: PaperInputs) -> str | dict[str, Any]:
    """The priors used, in the form that the option takes."""
    if inputs.priors.flat:
        return "flat"
    values = dict(vars(inputs.priors))
    if inputs.likelihood.form == "full":
        del values["class_variance_shape"]
    described = {key: by_class(inputs, v) if np.ndim(v) else v for key, v in values.items()}
    if inputs.priors.neutral:  # which is what leaving these two out asks for
        del described["curve_mean"], described["curve_sd"]
        return described
    for name, own in zip(described["curve_mean"], inputs.active, strict=True):
        mean = np.array(described["curve_mean"][name])[own]
        curve = inputs.curve_basis[:, own] @ mean
        described["curve_mean"][name] = curve.tolist() if np.ptp(mean) else float(mean[0])
    return described
