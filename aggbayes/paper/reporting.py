"""From the paper model's parameters to the `Estimates` that every method returns."""

from collections.abc import Mapping, Sequence
from dataclasses import fields
from functools import lru_cache
from typing import Any

import numpy as np
import xarray as xr

from aggbayes.common.arrays import Floats, ratio
from aggbayes.common.findings import Finding
from aggbayes.fitting.estimates import Estimates
from aggbayes.numerics.covariances import symmetric_root
from aggbayes.paper.checks import check
from aggbayes.paper.model.inputs import PaperInputs
from aggbayes.paper.model.objective import Objective, Point
from aggbayes.paper.model.persistent import DAILY, DEPARTURE
from aggbayes.paper.saved import Lasting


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
    if objective.persistence:
        variation = variation.assign(_lasting(inputs, objective, point).saved())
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
        "persistent": objective.persistence is not None,
    }
    if objective.persistence:
        common |= {
            name: _plain(inputs, objective.others[name]) for name in (*DEPARTURE, "daily_spread")
        }
    return Estimates(
        day_types=("all",),
        class_curves=(point.coefficients @ likelihood.rotation.T @ inputs.curve_basis.T)[None],
        true_counts=point.counts,
        mean_load=inputs.mean_load,
        days_observed=inputs.days_observed,
        variation=variation,
        misreport=objective.others.get("misreport"),
        converged=converged,
        summary={**common, **summary},
        findings=(*findings, *check(inputs, objective, point)),
        **posterior,
    )


def _lasting(inputs: PaperInputs, objective: Objective, point: Point) -> Lasting:
    persistence, others, (spread, noise) = objective.persistence, objective.others, point.variances
    assert persistence
    daily, rotation = np.exp(others[DAILY]), inputs.likelihood.rotation
    days, scale = persistence.mean_days(daily, noise), persistence.priors.departure_scale
    return Lasting(
        basis=inputs.curve_basis,
        size=scale,
        shape=scale[..., None] * symmetric_root(np.exp(-persistence.apart / others["shape_hours"])),
        size_sd=others["size_sd"],
        shape_sd=others["shape_sd"],
        daily_spread=float(others["daily_spread"]),
        factor=ratio(daily, point.counts @ spread),
        own=days.own @ rotation.T,
        root=rotation @ days.root,
    )


@lru_cache(maxsize=4)
def _variation(classes: tuple[str, ...], hours: tuple[float, ...], factors: int) -> xr.Dataset:
    """A blank to copy: labelling a new Dataset takes a tenth of a whole maximum-likelihood fit."""
    factor = ("class", "hour", "factor"), np.zeros((len(classes), len(hours), factors))
    coords = {"class": list(classes), "hour": list(hours)}
    return xr.Dataset({"daily_factor": factor, "noise_variance": 0.0}, coords)


def by_class(inputs: PaperInputs, values: np.ndarray) -> dict[str, Any]:
    return dict(zip(inputs.problem.network.classes, values.tolist(), strict=True))


def _plain(inputs: PaperInputs, value: Any) -> Any:
    return by_class(inputs, value) if np.ndim(value) else float(value)


def _persistent_priors(inputs: PaperInputs) -> dict[str, Any]:
    if not inputs.persistence:
        return {}
    priors = inputs.persistence.priors
    described = {key.name: _plain(inputs, getattr(priors, key.name)) for key in fields(priors)}
    return described | {"departure_scale": _curves(inputs, priors.departure_scale)}


def _curves(inputs: PaperInputs, coefficients: Floats) -> dict[str, Any]:
    """By class: a load for each time of day, or one number if they are all the same."""
    curves = {}
    for name, row, own in zip(
        inputs.problem.network.classes, coefficients, inputs.active, strict=True
    ):
        curve = inputs.curve_basis[:, own] @ row[own]
        curves[name] = curve.tolist() if np.ptp(row[own]) else float(row[own][0])
    return curves


def _described(inputs: PaperInputs) -> str | dict[str, Any]:
    """The priors used, in the form that the option takes."""
    if inputs.priors.flat:
        return "flat"
    values = dict(vars(inputs.priors))
    if inputs.likelihood.form == "full":
        del values["class_variance_shape"]
    described = {key: _plain(inputs, value) for key, value in values.items()}
    described["curve_mean"] = _curves(inputs, inputs.priors.curve_mean)
    if inputs.priors.neutral:  # which is what leaving these two out asks for
        del described["curve_mean"], described["curve_sd"]
    return described | _persistent_priors(inputs)
