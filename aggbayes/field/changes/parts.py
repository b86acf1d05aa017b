"""One pass over the readings, for each day's mean load in a few parts and its highest reading."""

from functools import partial

import numpy as np

from aggbayes.common.arrays import Floats, Ints
from aggbayes.data.loads.summaries import map_rows
from aggbayes.data.network import Block, Loads
from aggbayes.fitting.recorded import Recorded, recorded_in

# A few transformers need sharp edges to tell switching from weather. Many have peers for that, and
# get fewer parts, so that they stay within so many values.
_PARTS, _VALUES = (24, 12, 8, 6), 500_000


def parts_of_day(loads: Loads) -> Floats:
    """(T, P) ones where a slot is in a part. No part is shorter than the usual reading."""
    days = len(loads.transformers) * len(loads.days)
    wanted = next((n for n in _PARTS if n * days <= _VALUES), _PARTS[-1])
    wanted = max(min(wanted, round(24 / np.median(loads.interval))), 1)
    part = np.unique((loads.hours * wanted / 24 + 1e-9).astype(int), return_inverse=True)[1]
    return np.eye(part.max() + 1, dtype=np.float32)[part]


def part_means(values: Floats, member: Floats) -> Floats:
    """(..., P) from (..., T), and NaN for a part without a reading."""
    values = values.astype(np.float32)
    if (known := ~np.isnan(values)).all():
        return values @ (member / member.sum(0))
    count = known @ member
    return np.where(known, values, 0) @ member / np.where(count, count, np.nan)


def summarise(loads: Loads, member: Floats) -> tuple[Floats, Recorded]:
    """Mean loads (I, D, P), and the peaks as the meters read them."""
    shape = len(loads.transformers), len(loads.days)
    parts, recorded = np.full((*shape, member.shape[1]), np.nan, np.float32), Recorded.none(*shape)
    for means, (transformer, day, highest) in map_rows(loads, partial(_summary, member)):
        parts[transformer, day] = means
        recorded.update(transformer, day, highest)
    return parts, recorded


def _summary(member: Floats, block: Block) -> tuple[Floats, tuple[Ints, Ints, Recorded]]:
    return part_means(block.values, member), recorded_in(block)
