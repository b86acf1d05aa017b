"""What a counts file can hold beyond the counts: bills, and the consumers by name."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Any

import pandas as pd
from numpy.typing import NDArray

from aggbayes.common.arrays import Floats, Ints
from aggbayes.data.units import Unit

HOURS_A_YEAR = 365 * 24


@dataclass(frozen=True, eq=False, kw_only=True)
class Bills:
    """Billed energy over the hours that a bill covers, so a mean load in the loads' unit."""

    load: Floats  # (I, C) the sum of the known bills, by transformer and reported class
    consumers: Ints  # (I, C) how many consumers that sum covers; the others' bills are missing
    columns: tuple[str, ...]  # where the bills were read from
    days: float  # that a bill covers
    unit: Unit = field(default_factory=Unit)  # of the billed energy, if it is known
    by_month: Floats | None = None  # (I, C, 12) `load` in each month, if the bills are by period

    def of(self, transformers: Ints) -> "Bills":
        return self.mapped(lambda values: values[transformers])

    def mapped(self, function: Callable[[Any], Any]) -> "Bills":
        """With a function of their first two axes applied to all its arrays."""
        by_month = None if self.by_month is None else function(self.by_month)
        load, consumers = function(self.load), function(self.consumers)
        return replace(self, load=load, consumers=consumers, by_month=by_month)


@dataclass(frozen=True, eq=False, kw_only=True)
class Consumers:
    """The rows of a list of consumers, in the file's order."""

    names: NDArray[Any]  # (n,) text
    transformer: Ints  # (n,) positions among the transformers
    reported: Ints  # (n,) positions among the classes
    billed_load: Floats  # (n,) as in `Bills`; NaN where there is no bill

    def of(self, transformers: Ints) -> "Consumers":
        """Those of some transformers, which are numbered anew in the order given."""
        position = pd.Index(transformers).get_indexer(self.transformer)
        columns = vars(self) | {"transformer": position}
        return Consumers(**{name: column[position >= 0] for name, column in columns.items()})
