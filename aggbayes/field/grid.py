"""One working grid of slots for transformers metered at different resolutions."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np

from aggbayes.common.arrays import Floats, Ints, ratio
from aggbayes.data.network import Block, Loads
from aggbayes.numerics.slots import bin_means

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
