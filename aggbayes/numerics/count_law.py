"""The law of transformers' true counts, given the reported ones."""

from dataclasses import dataclass

import numpy as np

from aggbayes.common.arrays import Bools, Floats, Ints, ratio
from aggbayes.numerics.class_mix import (
    Groups,
    count_covariance,
    memberships,
    report_groups,
    unbiased_counts,
)

LUMPY = 1.5


@dataclass(frozen=True, eq=False)
class Table:
    """An exact law of the true counts, shared by the transformers with one report."""

    transformers: Ints
    counts: Ints  # (S, C)
    chance: Floats  # (S,)


@dataclass(frozen=True, eq=False, kw_only=True)
class CountLaw:
    """Without bills, a class's exposure is its true count M. With them it is M + slope × surplus.

    The surplus counts the average consumers that a class's bills amount to, less M.
    """

    groups: Groups
    chance: Floats  # (n, C) of each true class, for a consumer of each group
    mean: Floats  # (I, C)
    covariance: Floats  # (I, C, C) of the counts; with bills (I, 2C, 2C), of them and the surplus
    tables: tuple[Table, ...] = ()
    surplus: Floats | None = None  # (I, C)
    group_surplus: Floats | None = None  # (n, C) of one consumer, if it is of each class
    unbilled: Floats | None = None  # (I, C) consumers whose bills are missing

    @property
    def uncertain(self) -> Bools:
        """(I,) where the records do not fix the counts."""
        return np.trace(self.covariance, axis1=1, axis2=2) > 0

    def consumer_chance(self, transformer: Ints, reported: Ints) -> Floats:
        """(n, C) for the listed consumers that the law was made from."""
        if self.surplus is not None:  # with bills, each is a group
            return self.chance
        row = np.zeros(self.mean.shape, int)
        row[self.groups.transformer, self.groups.reported] = np.arange(len(self.chance))
        return self.chance[row[transformer, reported]]

    def lumpiness(self, slope: float) -> Floats | None:
        """(I, C) a class's variance over that of as much load from average consumers, given bills.

        A consumer's variance grows as the power 1.5 of its size. That is between the 1 of more
        appliances and the 2 of larger ones.
        """
        if self.group_surplus is None:
            return None
        sizes = abs(1 + slope * self.group_surplus)
        total = self.groups.total
        return ratio(total(self.chance * sizes**LUMPY), total(self.chance * sizes), 1.0)

    def exposure(self, slope: float) -> Floats:
        return self.mean if self.surplus is None else self.mean + slope * self.surplus

    def to_exposure(self, slope: float) -> Floats:
        """The matrix that takes the variables of `covariance` to exposures."""
        identity = np.eye(self.mean.shape[1])
        return identity if self.surplus is None else np.hstack([identity, slope * identity])

    def exposure_covariance(self, slope: float) -> Floats:
        return self.to_exposure(slope) @ self.covariance @ self.to_exposure(slope).T


def count_law(reported: Ints, misreport: Floats, verified: Bools, mix: Floats) -> CountLaw:
    """The mean and covariance of M given the reports R, where shares ~ Dirichlet(mix)."""
    groups = report_groups(reported, misreport, verified)
    chance = memberships(groups, mix, unbiased_counts(reported, misreport, verified))
    covariance = count_covariance(groups, chance, mix, None)
    return CountLaw(groups=groups, chance=chance, mean=groups.total(chance), covariance=covariance)
