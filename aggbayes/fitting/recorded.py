"""Each transformer's highest readings, and whether it ever exported."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from aggbayes.common.arrays import Bools, Floats, Ints, ratio
from aggbayes.data.loads.summaries import map_rows
from aggbayes.data.network import Block, Loads
from aggbayes.fitting.period import day_numbers
from aggbayes.fitting.saved import Saved, stored

DAILY_STEPS = 255  # a day's highest reading is saved in so many parts of the highest of all


@dataclass(frozen=True, eq=False, kw_only=True)
class RecordedPeaks(Saved):
    """Each transformer's highest reading, as it is saved. It is NaN where that is not known."""

    prefix = "recorded_"

    peak: Floats = stored("transformer", name="recorded")
    day: Ints = stored("transformer")
    hour: Floats = stored("transformer")
    daily: Ints = stored("transformer", "day")  # in `DAILY_STEPS`; zero for a day not read
    exports: Bools = stored("transformer", name="exports")

    def by_day(self, position: int) -> Floats:
        """(D,) one transformer's highest reading of each day, or NaN."""
        steps = self.daily[position]
        return np.where(steps > 0, steps * (self.peak[position] / DAILY_STEPS), np.nan)


@dataclass(frozen=True, eq=False)
class Recorded:
    """Peaks are magnitudes, since an export loads a transformer too."""

    daily: Floats  # (I, D) each day's highest reading, or -1 if it has none
    slot: Ints  # (I, D) when that came
    exports: Bools  # (I,)

    @staticmethod
    def none(n: int, days: int) -> "Recorded":
        return Recorded(np.full((n, days), -1.0), np.zeros((n, days), np.int16), np.zeros(n, bool))

    def update(self, transformer: Ints, day: Ints, part: "Recorded") -> None:
        """Take in the result of `recorded_in`."""
        self.daily[transformer, day], self.slot[transformer, day] = part.daily, part.slot
        self.exports[transformer[part.exports]] = True

    def saved(self, loads: Loads) -> dict[str, Any]:
        """Variables for the saved fit."""
        day, peak = self.daily.argmax(1), self.daily.max(1)
        steps = np.rint(DAILY_STEPS * ratio(self.daily, peak[:, None])).clip(1) * (self.daily >= 0)
        return RecordedPeaks(
            peak=np.where(peak >= 0, peak, np.nan),
            day=day_numbers(loads.days)[day],
            hour=loads.hours[self.slot[np.arange(len(day)), day]],
            daily=steps.astype(np.uint8),
            exports=self.exports,
        ).saved()


def recorded_in(block: Block) -> tuple[Ints, Ints, Recorded]:
    """Each row's transformer and day, and a `Recorded` with one entry for each row."""
    sizes = np.fmax(abs(block.values), -1)
    slot = sizes.argmax(1)
    peak = sizes[np.arange(len(slot)), slot]
    return block.transformer, block.day, Recorded(peak, slot, np.fmin.reduce(block.values, 1) < 0)


def recorded_peaks(loads: Loads) -> Recorded:
    recorded = Recorded.none(len(loads.transformers), len(loads.days))
    for part in map_rows(loads, recorded_in):
        recorded.update(*part)
    return recorded
