"""The standardised remainders of real days, which a simulated day repeats.

Repeating real days keeps what a Gaussian would lose: the spikes of a small transformer, spells of
weather, and the way that neighbours move together. A saved fit has room for those of only so many
transformers. The others, and unmetered ones, borrow them.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from aggbayes.common.arrays import Bools, Floats, Ints, ratio
from aggbayes.data.network import Block
from aggbayes.field.year.saved import KeptRemainders

KEPT = 20, 3_000_000  # transformers whose remainders are saved, or more within so many values
_GROWTH = 0.75  # a day's departure grows as this power of its load: noise has 0.5, and weather 1
_REVERSED = 0.1  # of its size, by which a day's expected load may cross zero through error alone
_WHOLE_DAY = 0.8  # of the readings on a transformer's fullest day
_STEPS = 1000  # between zero and the largest value of a packed array


@dataclass(frozen=True, eq=False, kw_only=True)
class Remainders:
    position: Ints  # (P,) of the transformers kept, or -1 for a made-up one
    days: Ints  # (P,) how many of the days are each one's own; its other days repeat those
    values: Floats  # (P, D, T)

    def kept(self, n_transformers: int) -> KeptRemainders:
        values, step = packed(self.values)
        row = np.full(n_transformers, -1, np.int32)
        row[self.position[self.position >= 0]] = np.flatnonzero(self.position >= 0)
        return KeptRemainders(values=values, step=step, days=self.days, row=row)


@dataclass(frozen=True)
class Magnitude:
    """The size of a load, which its errors and its day-to-day changes are measured against.

    It is the level. But where imports and exports cancel, a level near zero says nothing of the
    size, and the spread of the readings stands in for it.
    """

    size: float
    lean: float  # the signed mean over that: 1 for an importer, and -1 for an exporter

    @staticmethod
    def of(level: float, mean: float, change: Floats, sd: Floats) -> "Magnitude":
        """`change` (D,) is the response on each day fitted, and `sd` (T,) the remainder's."""
        size = max(level, float(np.sqrt(np.mean(change**2) + np.mean(sd**2)))) or 1.0
        # A load that runs both ways is no quieter for being near zero, so it does not grow.
        both_ways = ((mean + change) * np.sign(mean) < -_REVERSED * size).any()
        return Magnitude(size, 0.0 if both_ways else mean / size)

    def growth(self, change: Floats) -> Floats:
        """As `growth`. An exporter's departures grow as its load falls."""
        return growth(change * self.lean, self.size)


def growth(change: Floats, level: float) -> Floats:
    """The factor on a day's departure, where the day's expected load is `level + change`."""
    return (1 + change / level).clip(0.3, 3) ** _GROWTH


def packed(values: Floats, steps_in_all: int = _STEPS) -> tuple[Ints, Floats]:
    """Small whole numbers (n, ...), which compress well, and the step (n,) that they count."""
    step = abs(values).max((1, 2), initial=0).astype(float) / steps_in_all
    steps = np.zeros(values.shape, np.int16)
    for row in np.flatnonzero(step):
        steps[row] = np.rint(values[row] / step[row])
    return steps, step


def keep_remainders(
    sample: Block, day_type: Ints, remainder: Callable[[int, Floats], Floats], n_slots: int
) -> Remainders:
    """`remainder(position, noise)` standardises one transformer's noise (D, T) from `sample`."""
    order = np.argsort(sample.transformer, kind="stable")
    rows, starts = np.unique(sample.transformer[order], return_index=True)
    each = np.split(order, starts[1:])
    room = max(KEPT[0], KEPT[1] // (len(day_type) * n_slots))
    kept = []
    for k in np.sort(np.random.default_rng(0).permutation(len(rows))[:room]):
        noise = np.full((len(day_type), sample.values.shape[1]), np.nan)
        noise[sample.day[each[k]]] = sample.values[each[k]]
        readings = (~np.isnan(noise)).sum(1)
        n = np.bincount(day_type, readings > 0)[day_type]
        # The only day of its type departs from its own mean by nothing, so it shows nothing.
        whole = (readings > _WHOLE_DAY * readings.max()) & (n > 1)
        values = np.nan_to_num(remainder(int(rows[k]), noise)) * np.sqrt(ratio(n, n - 1))[:, None]
        if values[whole].any():
            kept.append((rows[k], whole.sum(), values[_stand_ins(whole, day_type)]))
    nothing = [(-1, 0, np.zeros((len(day_type), sample.values.shape[1])))]
    position, days, values = map(np.array, zip(*(kept or nothing), strict=True))
    return Remainders(position=position, days=days, values=values)


def _stand_ins(whole: Bools, day_type: Ints) -> Ints:
    """(D,) each day itself if it is whole. The others take the whole days of their type in turn."""
    days = np.arange(len(whole))
    for kind in np.unique(day_type[~whole]):
        alike = whole & (day_type == kind)
        missing = ~whole & (day_type == kind)
        days[missing] = np.resize(np.flatnonzero(alike if alike.any() else whole), missing.sum())
    return days
