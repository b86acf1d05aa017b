"""Step 10. Each class's response to the covariates, from the transformers' own slopes."""

import numpy as np

from aggbayes.common.arrays import Floats, ratio
from aggbayes.field.shapes.pilot import Pilot
from aggbayes.field.shapes.regression import GaussianCurves, Scatter, regress, slot_regression
from aggbayes.field.shapes.variances import class_variances, with_place
from aggbayes.field.year.covariates import Covariates

_SPELL = 5  # days over which weather that the covariates miss is taken to persist


def fit_responses(
    covariates: Covariates, pilot: Pilot, exposure: Floats, daily: Floats, weight: Floats
) -> tuple[GaussianCurves, ...]:
    """slope_i = X_i response + residual_i, for each covariate.

    `daily` (I, T) is the variance of one reading. The prior's scale is a response that would
    move a consumer by its whole load on a typical day.
    """
    n, _, n_slots = covariates.slopes.shape
    exposure, daily, weight = (values[covariates.rows] for values in (exposure, daily, weight))
    values = covariates.slopes.reshape(n, -1)
    weights = weight[:, None] * (covariates.precision > 0).reshape(n, -1)
    noise = ratio(daily[:, None], covariates.precision).reshape(n, -1) + 1e-100
    load = pilot.scale.reshape(exposure.shape[1], -1, n_slots).mean(1, keepdims=True)
    scale = (load / covariates.spread[:, None]).reshape(len(load), -1)
    sources, default = with_place(abs(exposure), scale)
    variance = 0.1 * default
    for _ in range(3):
        precision = weights / (sources @ variance + noise)
        curves, leverage = slot_regression(values, precision, exposure, 0 * scale, scale**-2.0)
        residual, dof = values - exposure @ curves, weights * (1 - leverage)
        variance = class_variances(weights * residual**2, dof, sources, default, noise)
    total = sources @ (variance + 1e-12 * default) + noise
    scatter = Scatter(residual=residual, variance=total, weight=weights, dof=dof)
    loading = np.zeros((n + len(scale), scale.shape[1]))
    return regress(scatter, scatter.roots(n_slots), values, loading, exposure, scale)


def explained_effects(covariates: Covariates, response: Floats) -> Floats:
    """The day effects (D, C, T) that follow from a response (K, C, T)."""
    return np.einsum("dkt,kct->dct", np.nan_to_num(covariates.departure), response)


def weather_error(
    covariates: Covariates, unexplained: Floats, n_types: int, size: int, rng: np.random.Generator
) -> Floats:
    """Draws (B, K, C, T) of the error in the responses from having seen only so many days.

    That error is common to all transformers, so comparing them cannot show it. It is drawn by a
    wild bootstrap of the unexplained day effects (D, C, T), in spells of a few days.
    """
    departure = np.nan_to_num(covariates.departure)
    inverse = np.linalg.pinv(np.einsum("dkt,dlt->tkl", departure, departure))
    influence = np.einsum("tkl,dlt,dct->dkct", inverse, departure, unexplained, optimize=True)
    n_days = len(departure)
    spells = np.add.reduceat(influence, np.arange(0, n_days, int(np.clip(n_days // 8, 1, _SPELL))))
    inflation = np.sqrt(n_days / max(n_days - n_types - len(covariates.names), 1))
    return np.tensordot(inflation * rng.standard_normal((size, len(spells))), spells, 1)
