"""Invented solar panels on some consumers' roofs, not all of which are on record."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from aggbayes.common.arrays import Bools, Floats, Ints
from aggbayes.studies.simulated import climate

SOLAR_COLUMN = "pv_kw"
USUAL_SHARE, UNREGISTERED = 0.2, 0.15  # of consumers who have panels, and of those not on record
_PLACES_ALIKE = 5  # a Beta weight, as in `utility`
_KW = 2.5, 8.0  # on one roof
_YIELD, _YIELD_SD = 0.85, 0.1  # kW for each kW at 1,000 W/m², and a roof's departure from that
_EAST_SD = 0.25  # the share that a roof gains at 6:00 and loses at 18:00
_WINTER_GAIN = 0.25  # of a tilted roof over a level sensor
_CLOUD_SD = 0.08  # of one transformer's sunshine about the network's
_BILL_SAVED = 0.04  # kW of mean load that each kW takes off a bill


@dataclass(frozen=True, eq=False, kw_only=True)
class Panels:
    """Arrays over all the n consumers, most of whom have none."""

    transformer: Ints  # the true one, or -1 if that is not simulated
    kw: Floats
    on_record: Bools
    yields: Floats
    east: Floats

    @property
    def registered(self) -> Floats:
        return self.kw * self.on_record

    def total(self, values: Floats, transformers: int) -> Floats:
        """(I,) the sum of the consumers' values."""
        return np.bincount(self.transformer + 1, values, transformers + 1)[1:].astype(float)

    def billed(self, load: Floats) -> Floats:
        """What is left of the consumers' mean loads for their bills."""
        return np.maximum(load - _BILL_SAVED * self.kw, load / 2)

    def generation(
        self, irradiance: Floats, days: NDArray[Any], transformers: int, rng: np.random.Generator
    ) -> Floats:
        """(I, D, T) in kW."""
        morning = (12 - np.arange(irradiance.shape[1]) * 24 / irradiance.shape[1]) / 6
        level, east = (self.total(self.kw * self.yields * x, transformers) for x in (1, self.east))
        tilt = 1 + _WINTER_GAIN * climate.yearly_cycle(days, climate.DARKEST_DAY)[:, None]
        clouds = 1 + _CLOUD_SD * rng.standard_normal((transformers, *irradiance.shape))
        by_hour = (level[:, None] + np.outer(east, morning)).clip(0)
        return by_hour[:, None] * (tilt * irradiance / 1000) * clouds


def draw_panels(
    transformer: Ints, share: float, unregistered: float, rng: np.random.Generator
) -> Panels:
    """On a `share` of the consumers of some transformers, which differs from place to place."""
    n, weights = len(transformer), _PLACES_ALIKE * np.array([share, 1 - share]) + 1e-9
    owns = rng.random(n) < rng.beta(weights[0], weights[1], transformer.max() + 2)[transformer]
    return Panels(
        transformer=transformer,
        kw=owns * rng.uniform(*_KW, n).round(1),
        on_record=rng.random(n) >= unregistered,
        yields=_YIELD * (1 + _YIELD_SD * rng.standard_normal(n)),
        east=_EAST_SD * rng.standard_normal(n),
    )
