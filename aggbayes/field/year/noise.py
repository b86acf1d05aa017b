"""The size of an unmetered transformer's remainder, which makes most of a small one's peak.

    variance(t) = [ Σ_c X_c lumpiness_c variance_c(t) + (Σ_c X_c place_sd_c(t))² ] × factor(size)²

The factor is learnt from the metered transformers' own peaks, by `field.peak_check`. A size is the
level that the records predict.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from aggbayes.common.arrays import Floats, ratio
from aggbayes.field.year.saved import OwnYears
from aggbayes.fitting.saved import Saved, stored
from aggbayes.fitting.simulator import Customers

# One home's readings vary by about this share of their mean at the same time of day and year.
CONSUMER_CV = 0.8
# Below the smallest meter, noise is taken to grow as the root of the load. The power is not known
# for sure, and this is its standard deviation. It was chosen on London's homes and on Iowa.
EXPONENT_SD = 0.15


@dataclass(frozen=True, eq=False, kw_only=True)
class UnmeteredNoise(Saved):
    prefix = "noise_"

    smallest: float = stored()  # of the meters' sizes
    largest: float = stored()
    lumpiness: Floats = stored("class")  # that of their consumers together
    coefficients: Floats = stored("noise_term")
    log_sd: float = stored()  # of the factor, between transformers of one size

    def terms(self, sizes: Floats) -> Floats:
        """(n, 2) of the factor's logarithm, which is linear in the root of a size like the meters'.

        That root is the ratio of the two terms in Velander's formula, a x + b √x. The factor fades
        below the smallest meter, whose peaks say little of a few consumers' noise.
        """
        relative = sizes.clip(self.smallest, self.largest) / np.sqrt(self.smallest * self.largest)
        terms = np.column_stack([np.ones(len(sizes)), 2 * (np.sqrt(relative) - 1)])
        return terms * (1 - self.smallness(sizes))[:, None]

    def smallness(self, sizes: Floats) -> Floats:
        """The share of a load's skewness, which falls as 1/√n, that the smallest meter lacks."""
        return (1 - np.sqrt(sizes / self.smallest)).clip(0)

    def extended(self, sizes: Floats) -> Floats:
        """From 0 for a size like the meters', to 1 at a quarter of the smallest."""
        return np.minimum(2 * self.smallness(sizes), 1)

    def spread(self, size: float) -> float:
        """The standard deviation of the factor's logarithm."""
        below = np.log(self.smallest / np.clip(size, 1e-3 * self.smallest, self.smallest))
        return float(np.hypot(self.log_sd, EXPONENT_SD * below))

    def lumps(self, pool: Sequence[Customers]) -> Floats:
        """(n, C) each one's lumpiness over that of the metered consumers, or 1 without bills."""
        own = np.array([self.lumpiness if c.lumpiness is None else c.lumpiness for c in pool])
        return ratio(own, self.lumpiness, 1.0)

    def variances(self, own: OwnYears, pool: Sequence[Customers], curves: Floats) -> Floats:
        """(n, T) given the magnitude (C, T) of the class curves.

        Large meters cannot tell their consumers' noise from their places'. So for a smaller load,
        the places' part is counted as consumers' for as long as that leaves them like real ones.
        """
        exposures = abs(np.array([customers.exposure for customers in pool]))
        sizes, lumps = exposures @ curves.mean(1), exposures * self.lumps(pool)
        # Among sizes like the meters', the factor shows how noise grows better than the bills do.
        lumps = exposures + self.extended(sizes)[:, None] * (lumps - exposures)
        consumers, place = lumps @ own.remainder_variance, (exposures @ own.remainder_place_sd) ** 2
        scaled_up = ratio(lumps @ curves.mean(1), sizes) * ratio(
            np.full(len(pool), self.smallest), sizes
        )
        independent = consumers + place * scaled_up[:, None] * (sizes < self.smallest)[:, None]
        likely = lumps * self.lumpiness @ (CONSUMER_CV * curves) ** 2
        variance = np.maximum(consumers + place, np.minimum(independent, likely))
        return variance * np.exp(2 * self.terms(sizes) @ self.coefficients)[:, None]
