"""The consumers of a synthetic network: what is true of each, and what is on record."""

from dataclasses import dataclass

import numpy as np

from aggbayes.common.arrays import Floats, Ints
from aggbayes.data.customers.records import Bills, Consumers

BILL_COLUMN, BILL_DAYS = "bill", 365


@dataclass(frozen=True, eq=False, kw_only=True)
class Roster:
    """Arrays over the n consumers, of positions among the transformers and classes."""

    shape: tuple[int, int]  # transformers and classes
    true_transformer: Ints
    true_class: Ints
    transformer: Ints  # on record
    reported: Ints
    billed_load: Floats  # the bill as a mean load; NaN where there is none

    @property
    def has_bills(self) -> bool:
        return not np.isnan(self.billed_load).all()

    def reported_counts(self) -> Ints:
        return self._totals(np.ones(len(self.reported))).astype(int)

    def bills(self) -> Bills:
        return Bills(
            load=self._totals(np.nan_to_num(self.billed_load)),
            consumers=self._totals(1.0 - np.isnan(self.billed_load)).astype(int),
            columns=(BILL_COLUMN,),
            days=BILL_DAYS,
        )

    def consumers(self) -> Consumers:
        return Consumers(
            names=np.array(numbered("C", len(self.reported)), dtype=object),
            transformer=self.transformer,
            reported=self.reported,
            billed_load=self.billed_load,
        )

    def only(self, transformers: Ints) -> "Roster":
        """The consumers on record under some transformers. Any other transformer becomes -1."""
        position = np.full(self.shape[0], -1)
        position[transformers] = np.arange(len(transformers))
        kept = position[self.transformer] >= 0
        return Roster(
            shape=(len(transformers), self.shape[1]),
            true_transformer=position[self.true_transformer[kept]],
            true_class=self.true_class[kept],
            transformer=position[self.transformer[kept]],
            reported=self.reported[kept],
            billed_load=self.billed_load[kept],
        )

    def _totals(self, values: Floats) -> Floats:
        totals = np.zeros(self.shape)
        np.add.at(totals, (self.transformer, self.reported), values)
        return totals


def make_roster(reports: Ints, billed_load: Floats | None, rng: np.random.Generator) -> Roster:
    """List the consumers of (I, C, C) tables of true by reported class.

    `billed_load` runs through the transformers, and through the true classes within each. Which
    consumers of a class misreport is random, and the list's order does not give the truth away.
    """
    transformer, true_class, reported = np.unravel_index(
        np.repeat(np.arange(reports.size), reports.ravel()), reports.shape
    )
    size = len(reported)
    reported = reported[np.lexsort((rng.random(size), true_class, transformer))]
    order = np.lexsort((rng.random(size), transformer))
    return Roster(
        shape=(reports.shape[0], reports.shape[1]),
        true_transformer=transformer,
        true_class=true_class[order],
        transformer=transformer,
        reported=reported[order],
        billed_load=np.full(size, np.nan) if billed_load is None else billed_load[order],
    )


def numbered(prefix: str, number: int) -> tuple[str, ...]:
    """Names such as T01, T02, ..., padded so that they sort in order."""
    digits = len(str(number))
    return tuple(f"{prefix}{k:0{digits}}" for k in range(1, number + 1))
