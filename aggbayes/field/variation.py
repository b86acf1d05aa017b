"""What prediction needs from the field model, beyond the posterior draws."""

from typing import Any

import numpy as np
import xarray as xr

from aggbayes.common.arrays import Floats
from aggbayes.field.curves import unexplained_effects
from aggbayes.field.design import Design

_BY_CLASS = ("day_type", "class", "hour")
_BY_TRANSFORMER = ("transformer", "day_type", "hour")


def variation(design: Design, responses: Floats | None) -> xr.Dataset:
    days, shapes, counts = design.days, design.shapes, design.counts.mean

    def by_class(values: Floats) -> Floats:
        return values.reshape(len(values), -1, len(design.hours)).swapaxes(0, 1)

    few_days = np.tensordot(counts, days.variance, 1) * days.own_variance[:, None, None]
    few_days /= np.maximum(design.days_observed, 1)[..., None]
    unread = (counts @ shapes.variance * ~design.pilot.seen).reshape(few_days.shape)
    arrays: dict[str, Any] = {
        "level_loading": (_BY_CLASS, by_class(shapes.loading)),
        "shape_variance": (_BY_CLASS, by_class(shapes.variance)),
        "shape_root": (("day_type", "hour", "factor"), [part.root for part in shapes.regressions]),
        "shape_dof": shapes.dof,
        "daily_variance": (_BY_CLASS, days.variance.swapaxes(0, 1)),
        "daily_root": (("hour", "factor"), days.root),
        "day_effect": (("day", "class", "hour"), days.effects),
        "day_type_of_day": ("day", design.day_type),
        "may_be_negative": ("class", design.levels.model.signed),
        "metered_load": (_BY_TRANSFORMER, design.pilot.values.reshape(few_days.shape)),
        "metered_variance": (_BY_TRANSFORMER, (few_days + unread).astype(np.float32)),
        "own_daily_variance": ("transformer", days.own_variance),
        "outlier_probability": ("transformer", design.levels.outlier_probability),
    }
    if design.covariates is not None and responses is not None:
        unexplained = unexplained_effects(design, responses.mean(0))
        arrays["unexplained_day_effect"] = (("day", "class", "hour"), unexplained)
        arrays["reference"] = (("covariate", "day_type", "hour"), design.covariates.reference)
    return xr.Dataset(arrays).isel(hour=design.slot_bin)
