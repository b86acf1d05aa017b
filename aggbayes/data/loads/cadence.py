"""A transformer's interval, from the times of day at which it has readings."""

from typing import NamedTuple

import numpy as np

from aggbayes.common.arrays import Ints
from aggbayes.data.cells.stamps import DAY

_USUAL_STEPS = tuple(60 * minutes for minutes in (240, 180, 120, 60, 30, 20, 15, 10, 6, 5, 3, 2, 1))
_ON_TIME_SHARE = 0.95
IRREGULAR = 1  # the step of stamps that keep to none


class Cadence(NamedTuple):
    """Stamps at `phase` plus whole `step`s, in seconds after midnight."""

    step: int
    phase: int = 0
    ends: bool = False
    stretch: int = 1  # how many times longer its numbered periods are than the file's shortest
    finer: "Cadence | None" = None  # that of the stamps, if the readings are averaged over `step`

    @property
    def tolerance(self) -> int:
        """How far a drifting clock may put a stamp from its place."""
        if self.finer:
            return self.finer.tolerance
        return max(30, min(self.step // 7, 120))

    def snap(self, local: Ints) -> tuple[Ints, Ints]:
        """The start of each stamp's interval, and the stamp's distance from its place."""
        if self.finer:
            starts, distance = self.finer.snap(local)
            return starts // self.step * self.step, distance
        day, second = np.divmod(local, DAY)
        second = second * self.stretch
        nearest = (second - self.phase + self.step // 2) // self.step * self.step + self.phase
        return day * DAY + nearest - self.step * self.ends, np.abs(second - nearest)


def plain_cadence(seconds: Ints) -> Cadence | None:
    """For times of day that all lie on a lattice whose step is their commonest spacing."""
    if len(seconds) == 1:
        return Cadence(DAY, int(seconds[0]))
    spacings, counts = np.unique(np.diff(seconds), return_counts=True)
    step = int(spacings[0])
    if step < 60 or (spacings % step).any() or counts[0] < counts.max():
        return None
    # Clocks that drift by a minute either way also leave a lattice of minutes, but a sparse one.
    if step <= 120 and 4 * len(seconds) * step < 3 * (seconds[-1] - seconds[0]):
        return None
    return Cadence(step, int(seconds[0] % step))


def rough_cadence(seconds: Ints, counts: Ints) -> Cadence:
    """The coarsest usual lattice that nearly all the readings are close to."""
    readings = int(counts.sum())
    allowed = max((1 - _ON_TIME_SHARE) * readings, 1.0 if readings > 8 else 0.0)
    for step in _USUAL_STEPS:
        phases = np.bincount((seconds + 30) % step // 60, counts, step // 60)
        for phase in (0, 60 * int(phases.argmax())):
            cadence = Cadence(step, phase)
            off = counts[cadence.snap(seconds)[1] > cadence.tolerance].sum()
            if off <= allowed:
                return cadence
    return Cadence(60)
