"""What prediction needs from the field model, beyond the posterior draws."""

from typing import Any

import numpy as np
import xarray as xr

from aggbayes.common.arrays import Floats
from aggbayes.field.counts.posterior import CountPosterior
from aggbayes.field.design import Design
from aggbayes.field.levels.base_load import whole_base_from
from aggbayes.field.neighbours import saved_groups

_BY_CLASS = ("day_type", "class", "hour")
_BY_SLOT = ("day_type", "hour")
_BY_TRANSFORMER = ("transformer", "day_type", "hour")


def variation(design: Design, counts: CountPosterior) -> xr.Dataset:
    days, shapes, levels, means = design.days, design.shapes, design.levels, design.mean_days
    n_classes = len(design.mix)

    def by_slot(values: Floats) -> Floats:
        return values.reshape(*values.shape[:-1], -1, len(design.hours))

    def by_class(values: Floats) -> Floats:
        return by_slot(values[:n_classes]).swapaxes(0, 1)

    few_days = days.daily * days.own_variance[:, None, None]
    few_days /= np.maximum(design.days_observed, 1)[..., None]
    unread = by_slot(shapes.scatter.variance * ~means.seen)
    metered = by_slot(means.values) + design.year.mean_shift
    arrays: dict[str, Any] = {
        "level_loading": (_BY_CLASS, by_class(shapes.term_loading)),
        "shape_variance": (_BY_CLASS, by_class(shapes.variance)),
        "base_shape_variance": (_BY_SLOT, by_slot(shapes.variance[-2])),
        "place_shape_variance": (_BY_SLOT, by_slot(shapes.variance[-1])),
        "whole_base_from": whole_base_from(design.law),
        "shape_root": (("day_type", "hour", "factor"), shapes.roots),
        "shape_dof": shapes.dof,
        "daily_root": (("hour", "factor"), days.root),
        "may_be_negative": ("class", levels.model.signed),
        "metered_load": (_BY_TRANSFORMER, metered.astype(np.float32)),
        "metered_variance": (_BY_TRANSFORMER, (few_days + unread).astype(np.float32)),
        "outlier_probability": ("transformer", design.outlier_probability),
        "metered_level": ("transformer", levels.observed),
        "expected_level": ("transformer", levels.expected),
        "level_sd": ("transformer", np.sqrt(levels.variance)),
        "count_covariance": (("transformer", "class", "other_class"), counts.covariance),
        "surplus": (("transformer", "class"), counts.surplus),
    }
    arrays |= design.year.saved()
    arrays |= saved_groups(design.problem.groups, shapes.groups, len(design.hours))
    if (bills := levels.model.bills) is not None:
        arrays |= {
            "bill_slope": levels.bill_slope,
            "bill_mean": ("class", bills.mean),
            "bill_edges": ("bill_edge", bills.edges),
            "bill_band_chance": (("bill_band", "class"), bills.band_chance),
            "bill_own_variance": ("class", bills.own_variance),
            "bill_shared_sd": ("class", bills.shared_sd),
            "billed_level": ("transformer", design.billed_level),
        }
    parts = xr.Dataset(arrays)
    return parts if len(design.hours) == len(design.slot_bin) else parts.isel(hour=design.slot_bin)
