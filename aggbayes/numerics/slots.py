"""Readings that cover several slots of the day, and slots averaged into bins."""

import numpy as np

from aggbayes.common.arrays import Floats, Ints, ratio


def bin_means(values: Floats, starts: Ints) -> Floats:
    """Means over the bins of the last axis that begin at `starts`, passing over gaps."""
    total = np.add.reduceat(np.nan_to_num(values), starts, axis=-1)
    readings = np.add.reduceat(~np.isnan(values), starts, axis=-1, dtype=int)
    return ratio(total, readings, np.nan)


def covering_slot(mean: Floats, hours: Floats, interval: Floats) -> Ints:
    """For (I, G, T) mean loads, the slot whose reading covers each slot; -1 if there is none."""
    latest = np.maximum.accumulate(np.where(np.isnan(mean), -1, np.arange(len(hours))), axis=-1)
    covers = hours - hours[latest] < interval[:, None, None] - 1e-6
    return np.where(covers & (latest >= 0), latest, -1)


def held(values: Floats, slot: Ints) -> Floats:
    """Repeat each reading over the slots that it covers; zero elsewhere."""
    return np.where(slot >= 0, np.take_along_axis(values, slot, axis=-1), 0)
