"""One transformer of a scenario, and draws of its load."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from aggbayes.common.arrays import Floats, ratio
from aggbayes.fitting.simulator import Simulator, Supply


@dataclass(frozen=True, eq=False, kw_only=True)
class Case:
    position: int | None = None  # among the metered transformers
    supply: Supply | None = None  # consumers that no meter has seen
    whole: bool = True  # whether they make a transformer, with its base load, if none is metered
    removed: Floats | None = None  # (C,) the share of each true class that leaves
    given: Floats | None = None  # (G, T) load that follows the user's own curves

    def exposure(self, source: Simulator) -> Floats:
        """(C,) the average consumers of each fitted class."""
        total: Any = 0.0 if self.supply is None else self.supply.exposure
        if self.position is not None:
            kept = 1 if self.removed is None else 1 - self.removed
            total = total + kept * source.record.exposure[self.position]
        return total

    def mean_day(self, source: Simulator) -> Floats:
        """Draws (B, G, T)."""
        return self._with_given(self._fitted(source))

    def days(self, source: Simulator) -> tuple[Floats, Floats]:
        """Draws (B, G, T) of the mean day, and of a single day about it."""
        load = self._fitted(source)
        single = source.single_day(load, self.exposure(source), self.position)
        return self._with_given(load), self._with_given(single)

    def _with_given(self, load: Floats) -> Floats:
        return load if self.given is None else load + self.given

    def _fitted(self, source: Simulator) -> Floats:
        if self.position is None:
            assert self.supply is not None
            return source.unmetered(self.supply, whole=self.whole)
        load = source.metered(self.position)
        if self.removed is not None:
            load = _without(source, load, self.position, self.removed)
        if self.supply is not None:
            load = load + source.unmetered(self.supply, whole=False)
        return load


def _without(source: Simulator, load: Floats, position: int, share: Floats) -> Floats:
    """A metered load less a share (C,) of each class, picked at random among its consumers.

    What the curves leave unexplained belongs to the classes in proportion to their loads.
    """
    record = source.record
    exposure, counts = record.exposure[position], record.expected_counts[position]
    parts = exposure[:, None] * source.conditioned_curves
    gap = load - parts.sum(2) - source.base_load(counts.sum())
    parts = parts + gap[:, :, None] * ratio(abs(parts), abs(parts).sum(2, keepdims=True))
    # Picking k of n consumers varies as much as k (1 - k / n) independent ones do.
    picked = source.unmetered(Supply.exactly(counts * share * (1 - share)), whole=False)
    # In reverse order, these draws are independent of those of any consumers who join.
    return np.maximum(load - share @ parts - (picked - picked.mean(0))[::-1], source.floor)
