"""Invented weather, for a temperate place in the northern hemisphere.

The figures are round ones that are plausible for inland Europe. They are fitted to no station.
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from aggbayes.common.arrays import Floats

_MEAN, _YEARLY_SWING = 12.0, 9.0  # °C
_COLDEST_DAY, DARKEST_DAY = 19, -11  # counted from 1 January
_WARMEST_HOUR = 15
_LATITUDE = 48  # degrees


def temperatures(days: NDArray[Any], slots: int, rng: np.random.Generator) -> Floats:
    """(D, T) air temperatures in °C on consecutive days.

    Spells of a few days, and whole mild or hard seasons, ride on the yearly cycle. Spells are
    stronger in winter, when they lean to the cold side. The daily cycle is wider in summer and
    under a clear sky.
    """
    shape, hours = (len(days), slots), np.arange(slots) * 24 / slots
    winter = yearly_cycle(days, _COLDEST_DAY)[:, None]
    spell = smoothed(wandering(shape, 4, rng), 0.3)
    spell = (3.0 + 0.6 * winter) * (spell - 0.08 * winter * (spell**2 - 1))
    season = 0.9 * wandering(shape, 45, rng)
    swing = (3.6 - 1.4 * winter) * (1 + 0.6 * np.tanh(wandering(shape, 1.5, rng)))
    angle = 2 * np.pi * (hours - _WARMEST_HOUR) / 24
    daily = np.cos(angle) + 0.15 * np.cos(2 * angle + 0.6)  # it warms faster than it cools
    return _MEAN - _YEARLY_SWING * winter + spell + season + swing * daily


def irradiance(days: NDArray[Any], air: Floats, rng: np.random.Generator) -> Floats:
    """(D, T) in W/m² on level ground, on days with these temperatures.

    A clear sky widens the daily swing of the air, so the days with the widest are the brightest.
    """
    hours, winter = np.arange(air.shape[1]) * 24 / air.shape[1], yearly_cycle(days, DARKEST_DAY)
    tilt, latitude = np.radians(-23.4 * winter)[:, None], np.radians(_LATITUDE)
    angle = 2 * np.pi * (hours - 12) / 24
    height = np.sin(latitude) * np.sin(tilt) + np.cos(latitude) * np.cos(tilt) * np.cos(angle)
    swing = np.ptp(air, axis=1) / (8 - 2.5 * yearly_cycle(days, _COLDEST_DAY)) - 1
    sky = (2.5 * swing - 0.3 * winter)[:, None] + 0.8 * wandering(air.shape, 0.4, rng)
    return 1050 * height.clip(0) ** 1.15 * (0.58 + 0.42 * np.tanh(sky))


def darkness(days: NDArray[Any], hours: Floats) -> Floats:
    """(D, T) from 0 in daylight to 1 at night. Days are 8 to 16 hours long."""
    half_day = 6 - 2 * yearly_cycle(days, DARKEST_DAY)[:, None]
    return (1 + np.tanh((np.abs(hours - 12.5) - half_day) / 0.7)) / 2


def yearly_cycle(days: NDArray[Any], highest: float) -> Floats:
    """(D,) a cosine that is 1 on the day of the year `highest`."""
    return np.cos(2 * np.pi * (days.astype(int) - highest) / 365.2425)


def wandering(shape: tuple[int, int], memory: float, rng: np.random.Generator) -> Floats:
    """(D, T) standard normal values whose correlation falls by a factor of e in `memory` days."""
    kept = np.exp(-1 / (memory * shape[1]))
    shocks = rng.standard_normal(shape) * np.sqrt((1 + kept) / (1 - kept))
    return smoothed(shocks, memory, start=rng.standard_normal())


def smoothed(series: Floats, memory: float, start: float | None = None) -> Floats:
    """A (D, T) series through a first-order lag of `memory` days, as heat passes through a wall."""
    from scipy.signal import lfilter  # slow to import, and only simulated weather needs it

    kept = np.exp(-1 / (memory * series.shape[1]))
    before = series[0, 0] if start is None else start
    lagged, _ = lfilter([1 - kept], [1, -kept], series.ravel(), zi=[kept * before])
    return lagged.reshape(series.shape)
