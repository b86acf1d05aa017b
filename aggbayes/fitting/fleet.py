"""Every transformer of a fit, metered or not, with what its records alone say of its consumers."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from aggbayes.common.arrays import Bools, Floats, Ints
from aggbayes.fitting.record import text_of
from aggbayes.fitting.saved import Saved, stored
from aggbayes.fitting.simulator import Customers

_BY_CLASS = "listed", "class"


@dataclass(frozen=True, eq=False, kw_only=True)
class Fleet(Saved):
    """The metered transformers come first. A feeder's meter is no transformer, so it has no row."""

    prefix = "fleet_"

    packed_names: Ints = stored("listed_byte")  # from `bytes_of`
    meter: Ints = stored("listed")  # the position of its own among the fit's meters, or -1
    feeder: Ints = stored("listed")  # likewise of its feeder's, if it has none of its own
    reported: Ints = stored(*_BY_CLASS)
    verified: Bools = stored("listed")
    solar: Floats = stored("listed")  # the kW on record
    count_variance: Floats = stored(*_BY_CLASS)
    # These are the fields of `Customers`. NaN and the group -1 stand for none.
    counts: Floats = stored(*_BY_CLASS)
    exposure: Floats = stored(*_BY_CLASS)
    covariance: Floats = stored(*_BY_CLASS, "other_class")
    unbilled: Floats = stored(*_BY_CLASS)
    group: Ints = stored("listed")
    lumpiness: Floats = stored(*_BY_CLASS)
    months: Floats = stored("listed", "month")

    @cached_property
    def names(self) -> list[str]:
        return text_of(self.packed_names)

    def customers(self, row: int) -> Customers:
        return Customers(
            counts=self.counts[row],
            exposure=self.exposure[row],
            covariance=self.covariance[row],
            unbilled=self.unbilled[row],
            recorded=True,
            group=None if self.group[row] < 0 else int(self.group[row]),
            lumpiness=None if np.isnan(self.lumpiness[row, 0]) else self.lumpiness[row],
            months=None if np.isnan(self.months[row, 0]) else self.months[row],
        )


def stacked_customers(pool: Sequence[Customers]) -> dict[str, np.ndarray]:
    """The fields that a `Fleet` has from its customers."""
    arrays = {"group": np.array([-1 if own.group is None else own.group for own in pool])}
    for name in ("counts", "exposure", "covariance", "unbilled", "lumpiness", "months"):
        unknown = np.full(12 if name == "months" else len(pool[0].counts), np.nan)
        parts = (getattr(own, name) for own in pool)
        arrays[name] = np.array([unknown if part is None else part for part in parts])
    return arrays


@dataclass(frozen=True, eq=False, kw_only=True)
class UnmeteredConsumers(Saved):
    """The listed consumers of the unmetered transformers."""

    prefix = "unmetered_consumer_"

    names: Ints = stored("unmetered_name_byte")  # from `bytes_of`
    transformer: Ints = stored("unmetered_consumer")  # among the unmetered ones
    reported: Ints = stored("unmetered_consumer")
    chance: Floats = stored("unmetered_consumer", "class")  # of each true class


@dataclass(frozen=True, eq=False, kw_only=True)
class FeederPeaks(Saved):
    """The highest reading of each feeder's own meter."""

    prefix = "head_"

    packed_names: Ints = stored("head_byte")
    peak: Floats = stored("head")
    day: Ints = stored("head")
    hour: Floats = stored("head")
    losses: float = stored()
