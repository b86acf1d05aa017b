"""The changes that a fit allowed for in its loads, as they are saved."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Literal, get_args

import numpy as np

from aggbayes.common.arrays import Floats, Ints
from aggbayes.fitting.saved import Saved, stored

Kind = Literal["step", "episode", "reversed"]
Action = Literal[
    "earlier days rescaled", "earlier days left out", "days left out", "sign mended", "kept"
]
Source = Literal["loads", "given", "records"]
_CODED = {"kind": get_args(Kind), "action": get_args(Action), "source": get_args(Source)}


@dataclass(frozen=True, kw_only=True)
class Change:
    transformer: int  # its position
    kind: Kind
    start: int  # the number of its first day
    end: int | None  # of its last, or None if it lasts
    factor: float  # the load over what it would otherwise have been; NaN if that is not known
    error: float = 0.0  # the standard deviation of the factor's log
    action: Action
    source: Source = "loads"
    event: int = -1  # equal for the sides of one transfer

    def covers(self, days: Ints | int) -> np.ndarray:
        return np.asarray((days >= self.start) & (self.end is None or days <= self.end))

    @property
    def moves_level(self) -> bool:
        """Whether the fit has the transformer at another level than it had before."""
        return self.kind == "step" and self.action != "kept"


@dataclass(frozen=True, eq=False, kw_only=True)
class Changes(Saved):
    """A column for each field of `Change`, in order of transformer and day."""

    prefix = "change_"

    # Each transformer's position in the whole fit, which stays with it when some are taken out
    position: Ints = stored("transformer")
    transformer: Ints = stored("change")
    kind: Ints = stored("change")
    start: Ints = stored("change")
    end: Floats = stored("change")
    factor: Floats = stored("change")
    error: Floats = stored("change")
    action: Ints = stored("change")
    source: Ints = stored("change")
    event: Ints = stored("change")

    @staticmethod
    def pack(changes: Iterable[Change], n_transformers: int) -> "Changes":
        rows = sorted(changes, key=lambda change: (change.transformer, change.start))

        def column(name: str, kind: type) -> np.ndarray:
            values = [getattr(row, name) for row in rows]
            return np.array(
                list(map(_CODED[name].index, values)) if name in _CODED else values, kind
            )

        whole = "transformer", "kind", "start", "action", "source", "event"
        return Changes(
            position=np.arange(n_transformers),
            **{name: column(name, int) for name in whole},
            **{name: column(name, float) for name in ("end", "factor", "error")},
        )

    @cached_property
    def rows(self) -> list[Change]:
        return [self._row(k) for k in range(len(self.start))]

    def of(self, position: int) -> list[Change]:
        """One transformer's."""
        whole = self.position[position]
        return [self._row(k) for k in range(*self.transformer.searchsorted([whole, whole + 1]))]

    def _row(self, k: int) -> Change:
        return Change(
            transformer=int(self.transformer[k]),
            start=int(self.start[k]),
            end=None if np.isnan(self.end[k]) else int(self.end[k]),
            factor=float(self.factor[k]),
            error=float(self.error[k]),
            event=int(self.event[k]),
            **{name: values[getattr(self, name)[k]] for name, values in _CODED.items()},
        )


def past_level(changes: Sequence[Change], days: Ints) -> Floats:
    """One transformer's level on some days, as a share of its level now."""
    level = np.ones(days.shape)
    for step in (change for change in changes if change.moves_level):
        level[days < step.start] /= step.factor
    return level


def other_sides(changes: Sequence[Change]) -> list[list[Change]]:
    """For each change, those of the same transfer that went the other way."""
    events: dict[int, list[Change]] = {}
    for change in changes:
        events.setdefault(change.event, []).append(change)
    events[-1] = []
    return [[o for o in events[c.event] if (o.factor > 1) != (c.factor > 1)] for c in changes]
