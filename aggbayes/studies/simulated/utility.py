"""An invented utility of homes and businesses, whose loads follow the year and its weather.

A consumer's load is the sum of a few uses: appliances and lights, and heating and cooling if it
has them. A transformer's load is therefore a weighted sum of the same few series, with weights
that stay the same from year to year. Every constant is a plausible round figure, and where there
are two they are for homes and for businesses.
"""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from aggbayes.common.arrays import Floats, Ints
from aggbayes.data.calendar import weekdays
from aggbayes.fitting.period import ONE_DAY
from aggbayes.numerics.bases import bspline_basis
from aggbayes.studies.simulated import climate
from aggbayes.studies.simulated.conditions import Conditions
from aggbayes.studies.simulated.synthetic import lognormal

DAY_TYPES = ("weekday", "saturday", "sunday")
_FEEDER_SIZE = 10  # transformers
# Light, ordinary and heavy buildings: the days by which they lag the air, and the temperatures
# in °C below which they are heated and above which they are cooled.
_LAG, _HEATED_BELOW, _COOLED_ABOVE = (0.1, 0.5, 1.6), (16, 14.5, 13), (21, 20, 19.5)
_OWNERS = np.array([[0.22, 0.3], [0.2, 0.65]])  # by class: shares with electric heating, cooling
_KW_A_DEGREE = np.array([[0.13, 0.18], [0.2, 0.22]])  # by class: of heating, of cooling
_FULL_POWER = np.array([35, 14])  # degrees at which heating and cooling near their capacity
# Beta and Dirichlet weights, which are smaller where places differ more.
_FEEDERS_ALIKE, _PLACES_ALIKE, _BUILDINGS_ALIKE = 40, 25, 3
# Standard deviations of log load.
_SIZE, _HABIT = (0.45, 0.5), (0.4, 0.3)  # a consumer's own size and shape, which it keeps
_DRIFT, _SHARED_DRIFT = 0.03, 0.015  # in a year: of one transformer, and of a class everywhere
# Departures that come and go, by the days for which they last.
_CONSUMER_NOISE = {0.05: (0.7, 0.3), 1.5: (0.25, 0.15), 14: (0.15, 0.1)}
_SHARED_NOISE = {0.2: (0.02, 0.015), 2: (0.03, 0.02)}  # wind, cloud and events, felt everywhere
_LEAD_IN = 8  # days of weather before the first, so that buildings have a past


@dataclass(frozen=True, eq=False, kw_only=True)
class Utility:
    """What lasts from year to year, for I transformers, C classes and U thermal uses."""

    hours: Floats  # (T,)
    feeder: Ints  # (I,)
    habits: Floats  # (I, C, T) the sum of consumers' factors on appliances and lights
    equipment: Floats  # (I, C, U) the sum of the sizes of the consumers with each thermal use
    usual_equipment: Floats  # (C, U) the same for the average consumer of these feeders
    lumpiness: Floats  # (I, C) the share of one consumer's variance that is left in their mean
    level: Floats  # (I,) a factor on each transformer, which drifts
    class_level: Floats  # (C,) a factor on each class, which drifts


@dataclass(frozen=True, eq=False, kw_only=True)
class Period:
    """A run of days in the life of a utility."""

    temperature: Floats  # (D, T)
    loads: Floats  # (I, D, T)
    class_loads: Floats  # (D, C, T) of the average consumer
    utility: Utility  # as it stands after the last day


def build_utility(
    true_counts: Ints,
    hours: Floats,
    billed_days: NDArray[Any],
    conditions: Conditions,
    rng: np.random.Generator,
) -> tuple[Utility, Floats]:
    """A utility, and each consumer's mean load on the billed days, by transformer and class."""
    transformers, classes = map(int, true_counts.shape)
    feeder = np.arange(transformers) // _FEEDER_SIZE
    by_feeder = _varied(np.tile(_OWNERS, (feeder[-1] + 1, 1, 1)), _FEEDERS_ALIKE, rng)[feeder]
    owners = _varied(by_feeder, _PLACES_ALIKE, rng)
    buildings = rng.dirichlet(np.full(len(_LAG), _BUILDINGS_ALIKE), transformers)
    level = lognormal(conditions.places * rng.standard_normal(transformers), conditions.places**2)
    neighbourhood = rng.standard_normal(transformers)
    _, everyday, thermal = _uses(billed_days, hours, rng)
    mean_everyday, mean_thermal = everyday.mean(1), thermal.mean((2, 3))
    basis = bspline_basis(hours, size=min(14, len(hours)))
    basis /= np.linalg.norm(basis, axis=1, keepdims=True)

    habits = np.zeros((transformers, classes, len(hours)))
    equipment = np.zeros((transformers, *mean_thermal.shape))
    lumpiness, billed = np.zeros(true_counts.shape), []
    for (i, c), count in np.ndenumerate(true_counts):
        scores = conditions.alike(rng.standard_normal(int(count)), neighbourhood[i])
        size = lognormal(_SIZE[c] * scores, _SIZE[c] ** 2)[:, None]
        shape = rng.normal(0, _HABIT[c], (count, basis.shape[1])) @ basis.T
        habit = size * lognormal(shape, _HABIT[c] ** 2)
        owns = rng.random((count, 2, 1)) < owners[i, c, :, None]
        building = rng.multinomial(1, buildings[i], (count, 1))
        equipped = size * (owns * building).reshape(count, equipment.shape[-1])
        habits[i, c], equipment[i, c] = habit.sum(0), equipped.sum(0)
        lumpiness[i, c] = (size**2).sum() / size.sum() ** 2 if count else 0
        mean_load = habit @ mean_everyday[c] / len(hours) + equipped @ mean_thermal[c]
        billed.append(level[i] * mean_load)
    utility = Utility(
        hours=hours,
        feeder=feeder,
        habits=habits,
        equipment=equipment,
        usual_equipment=np.repeat(by_feeder.mean(0), len(_LAG), axis=1) / len(_LAG),
        lumpiness=lumpiness,
        level=level,
        class_level=np.ones(classes),
    )
    return utility, np.concatenate(billed)


def live_through(utility: Utility, days: NDArray[Any], rng: np.random.Generator) -> Period:
    """The loads of consecutive days, in new weather."""
    temperature, everyday, thermal = _uses(days, utility.hours, rng)
    shape, classes = (len(days), len(utility.hours)), range(len(everyday))
    class_level = utility.class_level[:, None] * _drift(len(classes), len(days), _SHARED_DRIFT, rng)
    level = utility.level[:, None] * _drift(len(utility.level), len(days), _DRIFT, rng)
    shared = class_level[..., None] * [_noise(_SHARED_NOISE, c, 1, shape, rng) for c in classes]
    everyday, thermal = everyday * shared, thermal * shared[:, None]

    loads = np.zeros((len(level), *shape))
    for (i, c), lumpiness in np.ndenumerate(utility.lumpiness):
        expected = utility.habits[i, c] * everyday[c]
        expected += np.tensordot(utility.equipment[i, c], thermal[c], 1)
        loads[i] += level[i, :, None] * expected * _noise(_CONSUMER_NOISE, c, lumpiness, shape, rng)
    usual = everyday + np.einsum("cu,cudt->cdt", utility.usual_equipment, thermal)
    return Period(
        temperature=temperature,
        loads=loads,
        class_loads=usual.swapaxes(0, 1),
        utility=replace(utility, level=level[:, -1], class_level=class_level[:, -1]),
    )


def appliance_curves(hours: Floats) -> Floats:
    """(G, C, T) kW a consumer before lights, heating and cooling, on each of `DAY_TYPES`."""

    def peak(hour: float, width: float) -> Floats:
        return np.exp(-0.5 * (((hours - hour + 12) % 24 - 12) / width) ** 2)

    homes = [
        0.24 + 0.34 * peak(7.5, 1.1) + 0.2 * peak(13, 2.8) + 0.68 * peak(19.2, 2.1),
        0.25 + 0.32 * peak(9.3, 1.4) + 0.38 * peak(13, 2.4) + 0.58 * peak(19.2, 2.4),
        0.25 + 0.27 * peak(9.8, 1.4) + 0.56 * peak(13, 2.0) + 0.62 * peak(18.8, 2.2),
    ]
    businesses = 0.5 + 1.7 * _in_use(hours)[:, 1]
    businesses[0] += 0.2 * peak(10.5, 1.2) - 0.18 * peak(13, 0.8)
    return np.stack([np.array(homes), businesses], axis=1)


def _in_use(hours: Floats) -> Floats:
    """(G, C, T) the share of homes in which someone is up, and of businesses that are open."""

    def between(start: float, end: float) -> Floats:
        return (np.tanh((hours - start) / 0.9) - np.tanh((hours - end) / 1.1)) / 2

    weekend = 0.9 * between(8, 22.5)
    homes = [between(6.3, 22.3) - 0.55 * between(8.7, 16.5), weekend, weekend]
    businesses = [between(8, 18), 0.7 * between(8.8, 15.5), 0.22 * between(10, 16)]
    return np.stack([homes, businesses], axis=1)


def _uses(
    days: NDArray[Any], hours: Floats, rng: np.random.Generator
) -> tuple[Floats, Floats, Floats]:
    """New weather, and what a consumer of the average size draws in it, in kW.

    These are the (D, T) temperatures, the (C, D, T) appliances and lights, and the (C, U, D, T)
    thermal uses: heating in each kind of building, and then cooling in each.
    """
    with_past = days[0] + np.arange(-_LEAD_IN, len(days)) * ONE_DAY
    air = climate.temperatures(with_past, len(hours), rng)
    day_type = np.maximum(weekdays(days) - 4, 0)
    in_use = _in_use(hours)[day_type].swapaxes(0, 1)
    # People are indoors more in winter, and many are away for some weeks of late summer.
    away = np.exp(12 * (climate.yearly_cycle(days, 220) - 1))
    activity = 1 + np.outer([0.06, 0.02], climate.yearly_cycle(days, 5))
    activity -= np.outer([0.06, 0.1], away)
    lights = np.reshape([0.22, 0.25], (-1, 1, 1)) * in_use * climate.darkness(days, hours)
    everyday = activity[..., None] * appliance_curves(hours)[day_type].swapaxes(0, 1) + lights

    felt = np.array([climate.smoothed(air, lag)[_LEAD_IN:] for lag in _LAG]).T
    # Thermostats differ by a degree or two, which rounds the corner at which each use begins.
    beyond = np.array([(_HEATED_BELOW - felt).T, (felt - _COOLED_ABOVE).T])
    degrees = 1.3 * np.logaddexp(0, beyond / 1.3)
    full = _FULL_POWER[:, None, None, None]
    degrees = full * np.tanh(degrees / full)
    turned_up = 0.45 + 0.75 * in_use  # thermostats are set back at night and in empty buildings
    thermal = np.einsum("ck,kbdt,cdt->ckbdt", _KW_A_DEGREE, degrees, turned_up)
    return air[_LEAD_IN:], everyday, thermal.reshape(len(everyday), -1, *everyday.shape[1:])


def _varied(shares: Floats, weight: float, rng: np.random.Generator) -> Floats:
    """Shares that vary about those given, and equal them on average."""
    return rng.beta(weight * shares, weight * (1 - shares))


def _drift(number: int, days: int, yearly: float, rng: np.random.Generator) -> Floats:
    """(number, D) factors of mean 1 whose logarithms take a random walk."""
    steps = rng.normal(0, yearly / 365**0.5, (number, days))
    return lognormal(steps, yearly**2 / 365).cumprod(1)


def _noise(
    spreads: dict[float, tuple[float, float]],
    position: int,
    share: float | np.floating,
    shape: tuple[int, int],
    rng: np.random.Generator,
) -> Floats:
    """(D, T) factors of mean 1, with a share of the variance of the class at `position`."""
    variances = {days: np.log1p(share * by[position] ** 2) for days, by in spreads.items()}
    logs = [v**0.5 * climate.wandering(shape, days, rng) for days, v in variances.items()]
    return lognormal(np.sum(logs, axis=0), sum(variances.values()))
