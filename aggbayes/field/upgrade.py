"""The year of a fit that was saved in format 1 or 2.

Those formats kept the day effects, a straight line for each covariate and the variances of the
noise. So such a fit gets the classes' year, Gaussian remainders, and no own responses.
"""

from dataclasses import replace

import numpy as np
import xarray as xr

from aggbayes.common.arrays import Floats, Ints, ratio
from aggbayes.field.year.fit import FittedYear, fit_classes
from aggbayes.field.year.predictors import Predictors, make_predictors
from aggbayes.field.year.remainders import Remainders
from aggbayes.field.year.saved import ClassYear
from aggbayes.field.year.shrinkage import Shrunk
from aggbayes.fitting.record import Record

_GAUSSIAN_DAYS = 2000  # of made-up remainders


def with_year(record: Record) -> Record:
    parts = record.variation
    nothing = xr.zeros_like(parts["shape_variance"].isel({"class": 0}, drop=True))
    absent = {
        "whole_base_from": 1,
        "base_shape_variance": nothing,
        "place_shape_variance": nothing,
        "daily_place_sd": xr.zeros_like(parts["daily_variance"]),
    }
    parts = parts.assign({name: value for name, value in absent.items() if name not in parts})
    record = replace(record, variation=parts)
    year = _year(record)
    summary = {**record.summary, "seasonal": year.predictors.harmonics > 0}
    return replace(record, summary=summary, variation=parts.assign(year.saved()))


def _year(record: Record) -> FittedYear:
    parts = {str(name): part.values for name, part in record.variation.items()}
    curves, share = record.estimates["class_curves"].values, _shares(record.days.day_type)
    scale = abs(curves).mean((0, 2))
    scale = np.maximum(scale, 1e-6 * scale.max())
    size = ratio(abs(parts["metered_load"]).mean((1, 2)), abs(record.exposure) @ scale, 1.0)
    exposure = record.exposure * size.clip(0.2, 5)[:, None]
    predictors, classes = _classes(record, parts, exposure, scale)
    variance = np.tensordot(share, parts["daily_variance"], 1)
    place_sd = np.sqrt(np.tensordot(share, parts["daily_place_sd"] ** 2, 1))
    implied = abs(record.exposure) @ variance + (abs(record.exposure) @ place_sd) ** 2
    (n, days), (_, n_predictors, n_slots) = (
        (len(size), len(record.days.day)),
        classes.response.shape,
    )
    made_up, root = -(-_GAUSSIAN_DAYS // days), parts["daily_root"]
    normals = record.days.rng(9).standard_normal((made_up, days, root.shape[1]))
    return FittedYear(
        predictors=predictors,
        classes=classes,
        exposure=exposure,
        read=np.ones((n, days), bool),
        own=Shrunk(
            coefficients=np.zeros((n, n_predictors, n_slots), np.float32),
            variance=1e-12 * np.ones(n_predictors),
            scale=np.ones(n),
            noise=np.ones(n),
            leverage=np.zeros(n),
            squares=np.zeros((n, 0)),
        ),
        mean_shift=np.zeros(0),
        sd=np.sqrt(parts["own_daily_variance"][:, None] * implied),
        variance=variance,
        place_sd=place_sd,
        remainders=Remainders(
            position=np.full(made_up, -1), days=np.zeros(made_up, int), values=normals @ root.T
        ),
    )


def _classes(
    record: Record, parts: dict[str, Floats], exposure: Floats, scale: Floats
) -> tuple[Predictors, ClassYear]:
    """The time of year from the saved day effects, and the saved line of each covariate."""
    effects, day_type = parts["day_effect"], record.days.day_type
    calendar = make_predictors(record.days, {}, effects.shape[2])
    classes = fit_classes(calendar, parts.get("unexplained_day_effect", effects), exposure, scale)
    if not record.summary["covariates"]:
        return calendar, classes
    draws = record.drawn("response")
    slopes, n = draws.mean(0), draws.shape[1]
    # The covariates were not saved, but they are what the explained part of the effects implies.
    explained = effects - parts["unexplained_day_effect"]
    away = np.einsum("tkc,dct->dkt", np.linalg.pinv(slopes.transpose(2, 1, 0)), explained)
    kinds = day_type == np.arange(day_type.max() + 1)[:, None]
    away -= np.tensordot(kinds / kinds.sum(1, keepdims=True), away, 1)[day_type]
    predictors = replace(
        calendar,
        covariate=np.arange(n),
        half_life=np.zeros(n),
        signals=parts["reference"].swapaxes(0, 1)[day_type] + away,
        signal=np.arange(n),
        bend=np.full(n, np.nan),
        slope=np.ones(n),
    )
    consumers = abs(exposure).sum(0)
    covariance = np.pad(classes.covariance, (0, n))
    covariance[-n:, -n:] = np.cov(draws.mean(3) @ consumers / (consumers @ scale), rowvar=False)
    response = np.hstack([classes.response, slopes.swapaxes(0, 1)])
    return predictors, replace(classes, response=response, covariance=covariance)


def _shares(day_type: Ints) -> Floats:
    return np.bincount(day_type) / len(day_type)
