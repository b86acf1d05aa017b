"""The subject of a prediction: a transformer or a sum of them, with any classes of the user's."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np

from aggbayes.common.arrays import Floats
from aggbayes.data.side.curves import OwnClass
from aggbayes.fitting.period import Period
from aggbayes.fitting.simulator import Load, Member, Simulator
from aggbayes.numerics.heat import Thermal
from aggbayes.numerics.series import Series
from aggbayes.results.own_classes import OwnLoad


@dataclass(frozen=True, eq=False)
class Case:
    members: tuple[Member, ...]
    own: Mapping[OwnClass, int] = field(default_factory=dict)  # the consumers of each
    # (12,) in each month, in the loads' unit
    ratings: Floats = field(default_factory=lambda: np.full(12, np.nan))
    thermal: Thermal = field(default_factory=Thermal)
    gain: float = 1.0  # the load at a feeder's meter, over that of its transformers
    was: "Case | None" = None  # as it stands in the fit, if this is a change to that
    later: tuple["Case", ...] = ()  # in each year of a plan, with the additions made by then

    def loads(self, source: Simulator) -> list[Load]:
        return [*source.own_loads(self.members), *self.further(source)]

    def further(self, source: Simulator) -> list[Load]:
        """Those besides the fitted classes: the user's own, and any panels."""
        name = self.members[0].name
        own = [OwnLoad(source, kind, count, name) for kind, count in self.own.items() if count]
        return [*own, *source.generation(self.members)]

    def over(self, source: Simulator, *periods: Period) -> list[Series]:
        """Its load in each period."""
        loads = self.loads(source)
        return [series(loads, period, self.gain) for period in periods]


def series(loads: Sequence[Load], period: Period, gain: float = 1.0) -> Series:
    parts = [load.over(period) for load in loads]
    if gain != 1:
        factor = np.full(parts[0].layers[0].rows.shape, gain, parts[0].layers[0].table.dtype)
        parts = [part.times(factor) for part in parts]
    return Series(tuple(parts))
