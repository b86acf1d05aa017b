"""What prediction needs from the field model, beyond the posterior draws."""

import numpy as np
import xarray as xr

from aggbayes.common.arrays import Floats
from aggbayes.field.counts.posterior import CountPosterior
from aggbayes.field.design import Design
from aggbayes.field.levels.base_load import whole_base_from
from aggbayes.field.neighbours import saved_groups
from aggbayes.field.saved import MeteredDays, Spread
from aggbayes.fitting.parts import BilledLevels, CountSpread, MeteredLevels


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
    billed = design.billed_level
    saved = (
        Spread(
            level_loading=by_class(shapes.term_loading),
            shape_variance=by_class(shapes.variance),
            base_shape_variance=by_slot(shapes.variance[-2]),
            place_shape_variance=by_slot(shapes.variance[-1]),
            whole_base_from=whole_base_from(design.law),
            shape_root=np.array(shapes.roots),
            shape_dof=shapes.dof,
            daily_root=days.root,
            may_be_negative=levels.model.signed,
        ),
        MeteredDays(load=metered.astype(np.float32), variance=(few_days + unread).astype("f4")),
        MeteredLevels(
            metered=levels.observed,
            expected=levels.expected,
            sd=np.sqrt(levels.variance),
            outlier_probability=design.outlier_probability,
        ),
        CountSpread(covariance=counts.covariance, surplus=counts.surplus),
        design.year,
        saved_groups(design.problem.groups, shapes.groups, len(design.hours)),
        levels.model.bills,
        None if billed is None else BilledLevels(level=billed, slope=levels.bill_slope),
    )
    arrays = {name: array for part in saved if part for name, array in part.saved().items()}
    parts = xr.Dataset(arrays)
    return parts if len(design.hours) == len(design.slot_bin) else parts.isel(hour=design.slot_bin)
