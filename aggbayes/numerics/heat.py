"""A transformer's hot spot and the ageing of its paper, by IEC 60076-7.

The top oil and the winding each follow their steady state with a first-order lag. For a load K, in
units of the rating, that state is

    hot spot = air + oil_rise × ((1 + R K²) / (1 + R))^x + gradient × K^y
"""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from aggbayes.common.arrays import Floats

_HOTTEST = 250.0  # °C, at which ageing stops growing: the transformer has long since failed


@dataclass(frozen=True, kw_only=True)
class Thermal:
    """The defaults are the standard's for a distribution transformer with natural cooling.

    At its rating in air of 20 °C it reaches 98 °C, where ordinary paper ages at the normal rate.
    """

    oil_rise: float = 55.0  # K, over the air
    gradient: float = 23.0  # K, of the hot spot over the top oil
    loss_ratio: float = 5.0  # R, of the load losses to those at no load
    oil_exponent: float = 0.8  # x
    winding_exponent: float = 1.6  # y
    oil_time_constant: float = 180.0  # minutes
    winding_time_constant: float = 4.0
    upgraded: float = 0.0  # 1 if the paper is thermally upgraded

    def hot_spots(self, load: Floats, air: Floats, minutes: float, skip: int = 0) -> Floats:
        """°C at the end of each step (..., L) of so many `minutes`, but the first `skip`.

        `load` is in units of the rating, and holds through a step. The oil starts at its mean.
        """
        losses = (1 + self.loss_ratio * load**2) / (1 + self.loss_ratio)
        oil = air + self.oil_rise * losses**self.oil_exponent
        # The winding has forgotten what came more than ten of its time constants before.
        first = max(skip - int(np.ceil(10 * self.winding_time_constant / minutes)), 0)
        winding = self.gradient * abs(load[..., first:]) ** self.winding_exponent
        steps, kind = load.shape[-1], oil.dtype.name
        slow = _lag(steps, skip, minutes / self.oil_time_constant, kind)
        fast = _lag(steps - first, skip - first, minutes / self.winding_time_constant, kind)
        return oil @ slow + winding @ fast

    def felt(self, slots: int) -> Floats:
        """(T, T) weights that give the steady load which would be about as hot, within one day."""
        oil = _lag(2 * slots, slots, 1440 / slots / self.oil_time_constant, "float32")
        share = self.oil_rise / (self.oil_rise + self.gradient)
        return share * (oil[:slots] + oil[slots:]) + (1 - share) * np.eye(slots, dtype=np.float32)

    def ageing(self, hot_spot: Floats) -> Floats:
        """The days of life that a day at this hot spot uses."""
        hot_spot = np.minimum(hot_spot, _HOTTEST)
        if self.upgraded:
            return np.exp(15000 / (110 + 273) - 15000 / (hot_spot + 273))
        return np.exp2((hot_spot - 98) / 6)


@lru_cache(64)
def _lag(steps: int, skip: int, pace: float, dtype: str) -> Floats:
    """(steps, steps - skip) the weight of each step's steady state at the end of each later one.

    It starts from the mean of the steps that are skipped, or from the first.
    """
    ago = np.arange(skip, steps) - np.arange(steps)[:, None]
    weights = np.where(ago >= 0, -np.expm1(-pace) * np.exp(-pace * ago.clip(0)), 0)
    weights[: max(skip, 1)] += (1 - weights.sum(0)) / max(skip, 1)
    return np.where(weights > 1e-12, weights, 0).astype(dtype)
