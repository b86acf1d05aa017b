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
    # These are the fields of `Customers`. NaN months and the group -1 stand for none.
    counts: Floats = stored(*_BY_CLASS)
    exposure: Floats = stored(*_BY_CLASS)
    covariance: Floats = stored(*_BY_CLASS, "other_class")
    unbilled: Floats = stored(*_BY_CLASS)
    group: Ints = stored("listed")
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
            months=None if np.isnan(self.months[row, 0]) else self.months[row],
        )


def stacked_customers(pool: Sequence[Customers]) -> dict[str, np.ndarray]:
    """The last six fields of a `Fleet`."""
    same = "counts", "exposure", "covariance", "unbilled"
    unknown = np.full(12, np.nan)
    return {name: np.array([getattr(own, name) for own in pool]) for name in same} | {
        "group": np.array([-1 if own.group is None else own.group for own in pool]),
        "months": np.array([unknown if own.months is None else own.months for own in pool]),
    }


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
