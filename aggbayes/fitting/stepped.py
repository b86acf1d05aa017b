"""The load of a transformer that has had a step: at its old level before, and less sure after."""

from collections.abc import Sequence

import numpy as np
from scipy.special import ndtri

from aggbayes.common.arrays import Floats
from aggbayes.fitting.changes import Change, past_level
from aggbayes.fitting.period import Period
from aggbayes.fitting.record import Record
from aggbayes.fitting.timeline import YEAR, FittedDays, Timeline
from aggbayes.numerics.series import Part

# Most switching is undone within a fortnight. So a step that the loads alone have shown may yet be,
# with a chance that starts at a half and falls by a factor of e in so many days.
_UNDONE_WITHIN = 14
_OTHER_SEASONS = 0.1  # of a step's log: how far the load that moved may differ in unseen seasons


def steps_of(record: Record, position: int | None) -> list[Change]:
    """Those that moved a metered transformer's level in the fit."""
    if record.changes is None or position is None:
        return []
    return [change for change in record.changes.of(position) if change.moves_level]


def at_its_levels(
    part: Part, steps: Sequence[Change], period: Period, timeline: Timeline, fitted: FittedDays
) -> Part:
    """`part` is the load as if it had always been as it is now."""
    if not steps:
        return part
    factor = np.broadcast_to(_doubt(steps, fitted, len(timeline.row))[:, None], timeline.row.shape)
    if period.kind == "replay" or (period.kind == "dates" and fitted.dated):
        days = timeline.day[timeline.row[0]]
        factor = past_level(steps, days) * np.where(days > fitted.day[-1], factor, 1)
    return part.times(factor.astype(timeline.dtype))


def _doubt(steps: Sequence[Change], fitted: FittedDays, size: int) -> Floats:
    """(B,) the level to come, over the level fitted."""
    total = np.zeros(size)
    for step in steps:
        rng = fitted.rng(29, step.transformer, step.start)
        spread, fate = ((rng.permutation(size) + 0.5) / size for _ in range(2))
        since, log = max(fitted.day[-1] + 1 - step.start, 0), np.log(step.factor)
        # The days since the step were read at the new level, so its error matters less in time.
        unseen = min(max(1 - since / YEAR, 0), (fitted.day < step.start).mean())
        total += ndtri(spread) * unseen * np.hypot(step.error, _OTHER_SEASONS * np.tanh(log))
        if step.source == "loads":
            total -= log * (fate < np.exp(-since / _UNDONE_WITHIN) / 2)
    return np.exp(total)
