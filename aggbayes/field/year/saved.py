"""What a saved fit holds of the year. `fit` and `remainders` give the equations."""

from dataclasses import dataclass

import numpy as np

from aggbayes.common.arrays import Bools, Floats, Ints
from aggbayes.fitting.saved import Saved, stored

# Noise is taken to grow as the root of the load. If consumers differ much in size, a few large ones
# make most of it, and the power is nearer 1. This is the standard deviation of that power.
EXPONENT_SD = 0.15


@dataclass(frozen=True, eq=False, kw_only=True)
class ClassYear(Saved):
    """What all the consumers of a class have in common from day to day, for each consumer."""

    response: Floats = stored("class", "predictor", "hour", name="class_response")
    # Of its error on a day's mean, over the level squared
    covariance: Floats = stored("predictor", "other_predictor", name="response_covariance")
    # Of its error, for each unit of variance in the transformers' own responses
    between_classes: Floats = stored("class", "other_class", name="class_response_covariance")
    shared: Floats = stored("day", "class", "hour", name="shared_day")
    # The factor by which a new day's shared departure is the larger
    new_day: Floats = stored("day", "class", name="new_day_factor")


@dataclass(frozen=True, eq=False, kw_only=True)
class OwnYears(Saved):
    """What each metered transformer does by itself, and the variances of unmetered ones."""

    # The exposure that the classes' terms act on, and its sum
    exposure: Floats = stored("transformer", "class", name="resized_exposure")
    network_exposure: Floats = stored("class")
    days_read: Bools = stored("transformer", "day")
    response: Ints = stored("transformer", "predictor", "hour", name="own_response")  # packed
    response_step: Floats = stored("transformer", name="own_response_step")
    response_variance: Floats = stored("predictor", name="own_response_variance")  # the prior's
    response_scale: Floats = stored("transformer", name="own_response_scale")  # a factor on that
    response_noise: Floats = stored("transformer", name="own_response_noise")
    remainder_sd: Floats = stored("transformer", "hour")
    remainder_variance: Floats = stored("class", "hour")  # for each unmetered consumer
    remainder_place_sd: Floats = stored(
        "class", "hour"
    )  # of the part that a place's have in common


@dataclass(frozen=True, eq=False, kw_only=True)
class KeptRemainders(Saved):
    """The standardised remainders of as many transformers as there is room for."""

    values: Ints = stored("sample", "day", "hour", name="remainder")  # packed
    step: Floats = stored("sample", name="remainder_step")
    days: Ints = stored("sample", name="remainder_days")  # those that are its own
    row: Ints = stored("transformer", name="kept")  # each transformer's among these, or -1


@dataclass(frozen=True, eq=False, kw_only=True)
class NoiseCorrection(Saved):
    """What the metered transformers' peaks show of an unmetered one's remainder; see `peak_check`.

    Sizes are the levels that records predict. Nothing is extended beyond those of the meters.
    """

    prefix = "noise_"

    smallest: float = stored()
    largest: float = stored()
    coefficients: Floats = stored("noise_term")
    log_sd: float = stored()  # of the factor, between transformers of one size

    def terms(self, levels: Floats) -> Floats:
        """(n, 3) the powers 0 to 2 of a size's logarithm, about the middle of the meters'."""
        size = np.log(
            levels.clip(self.smallest, self.largest) / np.sqrt(self.smallest * self.largest)
        )
        return size[:, None] ** np.arange(3)

    def factor(self, levels: Floats) -> Floats:
        """(n,) on the remainder's standard deviation."""
        return np.exp(self.terms(levels) @ self.coefficients)

    def smallness(self, level: float) -> float:
        """The share of a load's skewness, which falls as 1/√n, that the smallest meter lacks."""
        return max(1 - np.sqrt(level / self.smallest), 0) if level else 0.0

    def spread(self, level: float) -> float:
        """That of the factor's logarithm, which grows below the smallest meter."""
        below = np.log(self.smallest / np.clip(level, 1e-3 * self.smallest, self.smallest))
        return float(np.hypot(self.log_sd, EXPONENT_SD * below))
