"""One working grid of slots for transformers metered at different resolutions."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np

from aggbayes.common.arrays import Floats, Ints, ratio
from aggbayes.data.network import Block, Loads

_MAX_SLOTS = 288
_MAX_CURVE_VALUES = 2400  # classes × slots: the side of a dense matrix


def working_loads(loads: Loads, n_classes: int) -> tuple[Loads, Ints]:
    """The loads with neighbouring slots averaged if there are too many, and each slot's bin."""
    n_slots = len(loads.hours)
    width = -(-n_slots // min(_MAX_SLOTS, _MAX_CURVE_VALUES // n_classes))
    if width == 1:
        return loads, np.arange(n_slots)
    pieces = tuple(partial(_binned, piece, width) for piece in loads.pieces)
    return replace(loads, hours=loads.hours[::width], pieces=pieces), np.arange(n_slots) // width


def _binned(piece: Callable[[], Block], width: int) -> Block:
    block = piece()
    starts = np.arange(0, block.values.shape[1], width)
    return replace(block, values=bin_means(block.values, starts))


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


def detail(fitted: Floats, slot: Ints) -> Floats:
    """How (I, G, T) fitted loads vary within each reading's interval, which it cannot show."""
    covered = slot >= 0
    if (slot == np.arange(slot.shape[-1]))[covered].all():
        return np.zeros_like(fitted)
    rows = np.arange(0, slot.size, slot.shape[-1]).reshape(*slot.shape[:-1], 1)
    reading = (rows + slot)[covered]
    means = ratio(np.bincount(reading, fitted[covered]), np.bincount(reading))
    within = np.zeros_like(fitted)
    within[covered] = fitted[covered] - means[reading]
    return within
