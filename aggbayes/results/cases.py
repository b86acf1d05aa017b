"""The subject of a prediction: a transformer or a sum of them, with any classes of the user's."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np

from aggbayes.data.side.curves import OwnClass
from aggbayes.fitting.period import Period
from aggbayes.fitting.simulator import Load, Member, Simulator
from aggbayes.numerics.series import Series
from aggbayes.results.own_classes import OwnLoad


@dataclass(frozen=True, eq=False)
class Case:
    members: tuple[Member, ...]
    own: Mapping[OwnClass, int] = field(default_factory=dict)  # the consumers of each
    limit: float = np.inf  # its rating, where the time above that is wanted

    def loads(self, source: Simulator) -> list[Load]:
        own = [OwnLoad(source, kind, count) for kind, count in self.own.items() if count]
        return [*source.loads(self.members), *own, *source.generation(self.members)]

    @property
    def position(self) -> int | None:
        """Among the metered transformers, if the case is one of them."""
        return self.members[0].position if len(self.members) == 1 else None


def series(loads: Sequence[Load], period: Period) -> Series:
    return Series(tuple(load.over(period) for load in loads))
