"""Saved parts that tables are made from. A model that does not estimate one leaves it out."""

from dataclasses import dataclass

from aggbayes.common.arrays import Floats
from aggbayes.fitting.saved import Saved, stored


@dataclass(frozen=True, eq=False, kw_only=True)
class MeteredLevels(Saved):
    """Each transformer's mean load, beside what its records predict."""

    metered: Floats = stored("transformer", name="metered_level")
    expected: Floats = stored("transformer", name="expected_level")
    sd: Floats = stored("transformer", name="level_sd")
    outlier_probability: Floats = stored("transformer")


@dataclass(frozen=True, eq=False, kw_only=True)
class BilledLevels(Saved):
    level: Floats = stored("transformer", name="billed_level")  # the bills as a mean load
    slope: float = stored(name="bill_slope")  # from bills to loads


@dataclass(frozen=True, eq=False, kw_only=True)
class CountSpread(Saved):
    """What stands for draws of the true counts, where those are not kept."""

    covariance: Floats = stored("transformer", "class", "other_class", name="count_covariance")
    surplus: Floats = stored("transformer", "class")  # of the exposure over the count
