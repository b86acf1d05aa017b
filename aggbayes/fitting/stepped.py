"""The load of a transformer that has had a step: at its old level before, and less sure after."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

import numpy as np
from scipy.special import ndtri

from aggbayes.common.arrays import Floats
from aggbayes.fitting.changes import Change, past_level
from aggbayes.fitting.period import Period
from aggbayes.fitting.timeline import YEAR, FittedDays
from aggbayes.numerics.series import Part

if TYPE_CHECKING:
    from aggbayes.fitting.simulator import Load, Member, Simulator

# Most switching is undone within a fortnight. So a step that the loads alone have shown may yet be,
# with a chance that starts at a half and falls by a factor of e in so many days.
_UNDONE_WITHIN = 14
_OTHER_SEASONS = 0.1  # of a step's log: how far the load that moved may differ in unseen seasons


def sharing_levels(source: "Simulator", members: Sequence["Member"]) -> list[list["Member"]]:
    """The metered members: those without steps together, and each of the others alone."""
    metered = [member for member in members if member.position is not None]
    steady = [member for member in metered if not _steps(source, member)]
    return [steady] * bool(steady) + [[member] for member in metered if _steps(source, member)]


def at_its_levels(source: "Simulator", load: "Load", members: Sequence["Member"]) -> "Load":
    """The load of one of the lists from `sharing_levels`."""
    steps = _steps(source, members[0])
    return _Stepped(load, steps, source) if steps else load


def _steps(source: "Simulator", member: "Member") -> list[Change]:
    if (changes := source.record.changes) is None or member.position is None:
        return []
    return [change for change in changes.of(member.position) if change.moves_level]


@dataclass(frozen=True, eq=False)
class _Stepped:
    now: "Load"  # as if it had always been as it is now
    steps: Sequence[Change]
    source: "Simulator"

    def over(self, period: Period) -> Part:
        timeline, fitted = self.source.timeline(period), self.source.record.days
        doubt = _doubt(self.steps, fitted, self.source.size)
        factor: Floats = np.broadcast_to(doubt[:, None], timeline.row.shape)
        if period.kind == "replay" or (period.kind == "dates" and fitted.dated):
            days = timeline.day[timeline.row[0]]
            factor = past_level(self.steps, days) * np.where(days > fitted.day[-1], factor, 1)
        return self.now.over(period).times(factor.astype(timeline.dtype))

    def by_class(self) -> Sequence["Load"]:
        return [replace(self, now=load) for load in self.now.by_class()]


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
