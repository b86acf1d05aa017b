"""Readings that hold the energy of the gap before them, as well as their own.

What a gap should have held is the transformer's usual day, scaled to pass through the readings on
each side. A reading is a lump if it is nearer to that energy and its own than to its own alone.
"""

import numpy as np

from aggbayes.common.arrays import Floats, Ints
from aggbayes.data.cells.stamps import DAY
from aggbayes.data.loads.health import LEAP, LUMP, PARTS, Health, Records, day_key, moment

_ENOUGH = 2.4  # times its own expected load: a lump, however much more the gap should have held
_FOLLOWED = 12  # missed readings that are added up; so many always come to `_ENOUGH`
_CHANCE = 0.05  # the most that chance may explain, as a share of a transformer's lumps
_RARER = 6  # the power by which small leaps are commoner than those that were counted


def find_lumps(health: Health, steps: Floats, outages: Records) -> Records:
    """`steps` are each transformer's seconds between readings."""
    lumps, missed = health.lumps, _missed(health, steps, outages)
    lumps, missed = lumps[missed > 0], missed[missed > 0]
    if not len(lumps):
        return lumps
    own, gap = _expected(health.days, lumps, missed, steps[lumps["transformer"]])
    ratio, whole = lumps["value"] / own, 1 + gap / own
    large = ratio > ((1 + whole) / 2).clip(LUMP, _ENOUGH)
    # A ratio beyond what the missed energy explains may only mean that a neighbour is low.
    lumps, odds = lumps[large], LEAP / np.min([ratio, whole, missed + 1], 0)[large]
    who, sums = lumps["transformer"], health.sums[lumps["transformer"]]
    # One more leap than was seen, since a short record cannot show that they are rare.
    chance = (sums["gaps"] + 1) * (sums["leaps"] + 1) / sums["readings"]
    return lumps[chance * np.maximum(odds, odds**_RARER) < _CHANCE * np.bincount(who)[who]]


def _missed(health: Health, steps: Floats, outages: Records) -> Floats:
    """The readings that are lacking before each candidate, and infinity after a dead meter."""
    days, lumps = health.days, health.lumps
    who, step = lumps["transformer"], steps[lumps["transformer"]]
    before = days[np.searchsorted(day_key(days), day_key(lumps)) - 1]
    overnight = (lumps["start"] % DAY < (lumps["blank"] + 1) * step) & (
        before["transformer"] == who
    )
    skipped = before["blank_end"] + (lumps["day"] - before["day"] - 1) * DAY / step
    missed = lumps["blank"] + overnight * skipped.clip(0)
    missed[np.isin(moment(lumps, "start"), moment(outages, "end"))] = np.inf
    return missed


def _expected(days: Records, lumps: Records, missed: Floats, step: Floats) -> tuple[Floats, Floats]:
    """What each candidate should have read, and what the gap before it should have held."""
    usual = _usual_parts(days, lumps["transformer"])
    back = np.arange(-1, _FOLLOWED + 1)  # the next reading, this one, and those missed
    middle = lumps["start"][:, None] + step[:, None] * (0.5 - back)
    shape, length = _at_times(usual, middle), np.minimum(missed, DAY)[:, None] + 2
    earlier = _at_times(usual, middle[:, :1] - step[:, None] * length)
    after = lumps["next"][:, None] / shape[:, :1]
    before = np.where(
        np.isnan(lumps["previous"][:, None]), after, lumps["previous"][:, None] / earlier
    )
    loads = shape * after * (before / after) ** ((back + 1) / length).clip(max=1)
    gap = (loads * (back > 0) * (back <= missed[:, None])).sum(1)
    return loads[:, 1], gap * np.maximum(np.minimum(missed, DAY) / _FOLLOWED, 1)


def _usual_parts(days: Records, who: Ints) -> Floats:
    """(n, PARTS) those transformers' mean magnitudes in each part of the day, above zero."""
    means, size = np.abs(days["means"]), days["transformer"].max() + 1
    known = np.isfinite(means)
    total, count = (
        np.column_stack([np.bincount(days["transformer"], part, size) for part in x.T])[who]
        for x in (np.where(known, means, 0), known)
    )
    overall = total.sum(1, keepdims=True) / count.sum(1, keepdims=True).clip(1)
    return np.where(total > 0, total / count.clip(1), overall).clip(1e-30)


def _at_times(usual: Floats, seconds: Floats) -> Floats:
    """(n, k) on straight lines between the middles of the parts."""
    part, share = np.divmod(seconds * PARTS / DAY - 0.5, 1)
    low, high = (np.take_along_axis(usual, (part.astype(int) + k) % PARTS, 1) for k in (0, 1))
    return low + share * (high - low)
