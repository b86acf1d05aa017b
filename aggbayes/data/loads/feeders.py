"""Meters at the heads of feeders, reduced to what their unmetered transformers draw together.

rest = (1 - losses) × the feeder's reading - the readings of its metered transformers
"""

from dataclasses import dataclass, replace

import numpy as np

from aggbayes.common.arrays import Bools, Floats, Ints, ratio
from aggbayes.common.errors import InputError, listed
from aggbayes.data.network import Block, FeederMeters, Loads
from aggbayes.data.notes import Notes, counted
from aggbayes.data.options import flag
from aggbayes.data.subset import some_loads
from aggbayes.numerics.slots import bin_means

# Of what enters a medium-voltage feeder, the lines and the transformers usually lose 1% to 3%.
USUAL_LOSSES = 0.02
_MOST_LOSSES = 0.15  # beyond which the difference is load, or a transformer on the wrong feeder


@dataclass(frozen=True, eq=False)
class _Sums:
    """(F, D, T) each. Every reading is held over the slots that it covers."""

    head: Floats
    below: Floats  # of the metered transformers; NaN unless all were read


def with_feeders(
    loads: Loads, heads: Ints, feeder_of: Ints, has_rest: Bools, notes: Notes
) -> tuple[Loads, FeederMeters]:
    """The loads with each feeder's rest in place of its readings, or without it if it has none.

    `heads` (F,) are positions in the loads, and `feeder_of` (I,) gives each metered transformer's
    position among those, or -1.
    """
    names, width = [loads.transformers[k] for k in heads], 24 / len(loads.hours)
    sums = _summed(loads, heads, feeder_of, np.rint(loads.interval / width).astype(int).clip(1))
    flat = np.fmax(abs(sums.head), -1).reshape(len(heads), -1)
    day, slot = np.divmod(flat.argmax(1), len(loads.hours))
    losses = _losses(loads, sums, has_rest, np.array(names), notes)
    meters = FeederMeters(tuple(names), losses, flat.max(1), day, slot)

    rest, interval = (1 - losses) * sums.head - sums.below, loads.interval.copy()
    np.maximum.at(interval, heads[feeder_of[feeder_of >= 0]], loads.interval[feeder_of >= 0])
    for values, step in zip(rest, np.rint(interval[heads] / width).astype(int), strict=True):
        if step > 1:
            means = bin_means(values, np.arange(0, values.shape[1], step))
            values[:] = np.nan
            values[:, ::step] = means
    _refuse_unusable(np.array(names)[has_rest], rest[has_rest], sums.head[has_rest])
    others = ~np.isin(np.arange(len(interval)), heads)
    keep = others | np.isin(np.arange(len(interval)), heads[has_rest])
    feeder, days = np.nonzero(~np.isnan(rest).all(2) & has_rest[:, None])
    block = Block((keep.cumsum() - 1)[heads[feeder]], days, rest[feeder, days].astype(float))
    kept = some_loads(replace(loads, interval=interval), keep, others)
    pieces = (kept.pieces if others.any() else ()) + ((block,) if len(days) else ())
    return replace(kept, pieces=pieces, findings=loads.findings, suspect=loads.suspect), meters


def _summed(loads: Loads, heads: Ints, feeder_of: Ints, steps: Ints) -> _Sums:
    shape = len(heads), len(loads.days), len(loads.hours)
    head, below = np.full(shape, np.nan, np.float32), np.zeros(shape, np.float32)
    read, head_of = np.zeros(shape[:2], int), np.full(len(feeder_of), -1)
    head_of[heads] = np.arange(len(heads))
    for piece in loads.pieces:
        block = piece()
        values, slots = block.values, np.arange(shape[2])
        if steps.max() > 1:
            values = np.take_along_axis(values, slots - slots % steps[block.transformer, None], 1)
        own, under = head_of[block.transformer], feeder_of[block.transformer]
        head[own[own >= 0], block.day[own >= 0]] = values[own >= 0]
        cells = under[under >= 0], block.day[under >= 0]
        np.add.at(below, cells, values[under >= 0])
        np.add.at(read, cells, 1)
    below[read < np.bincount(feeder_of[feeder_of >= 0], minlength=len(heads))[:, None]] = np.nan
    return _Sums(head, below)


def _losses(loads: Loads, sums: _Sums, has_rest: Bools, names: np.ndarray, notes: Notes) -> float:
    """The share that was given, or else that which wholly metered feeders show, or the usual."""
    gap = sums.head[~has_rest] - sums.below[~has_rest]
    flow = np.nansum(abs(sums.head[~has_rest] + 0 * gap), (1, 2))
    shown = ratio(np.nansum(gap, (1, 2)), flow, np.nan)
    plausible = (shown > -USUAL_LOSSES) & (shown < _MOST_LOSSES)
    for name, share in zip(names[~has_rest][~plausible], shown[~plausible], strict=True):
        message = (
            f"The transformers of feeder {str(name)!r} are all metered, but their readings add up "
            f"to {1 - share:.0%} of its own. Check which transformers it supplies. Its load is "
            "predicted from theirs."
        )
        notes.add("feeder_balance", "warning", message, str(name))
    if (given := loads.options.losses) is not None:
        losses, source = _checked(given), "as given"
    elif plausible.any():
        losses = max(float(np.median(shown[plausible])), 0)
        source = f"as on {counted(int(plausible.sum()), 'wholly metered feeder')}"
    else:
        losses, source = USUAL_LOSSES, f"a usual figure, which {flag('losses')} replaces"
    message = (
        f"The loads of {listed(names)} are those of feeders. Their transformers are taken to draw "
        f"those readings less losses of {losses:.1%}, {source}."
    )
    notes.add("feeder_meters", "info", message)
    return losses


def _checked(given: str | float) -> float:
    try:
        if 0 <= float(given) <= _MOST_LOSSES:
            return float(given)
    except (TypeError, ValueError):
        pass
    raise InputError(f"losses is {given!r}. Give a share from 0 to {_MOST_LOSSES}, such as 0.02.")


def _refuse_unusable(names: np.ndarray, rest: Floats, head: Floats) -> None:
    if (unread := np.isnan(rest).all((1, 2))).any():
        raise InputError(
            f"The feeders {listed(names[unread])} were never read at the same time as all their "
            "metered transformers, so the load of their other transformers is unknown. Leave out "
            f"those feeders' loads, or the transformers' whose dates differ, with {flag('where')}."
        )
    if (short := (np.nanmean(rest > 0, (1, 2)) == 0) & (np.nanmean(head, (1, 2)) > 0)).any():
        raise InputError(
            f"The feeders {listed(names[short])} always read less than their metered transformers "
            "together. Check that all the loads have one unit, and which transformers they supply."
        )
