"""A small invented utility that behaves like a real one, for the demo and the docs."""

from dataclasses import replace

import numpy as np
import pandas as pd

from aggbayes.common.arrays import Floats
from aggbayes.data import calendar
from aggbayes.numerics.bases import bspline_basis
from aggbayes.studies import settings
from aggbayes.studies.cases import CLASSES, draw_reports, transformer_names
from aggbayes.studies.conditions import Conditions
from aggbayes.studies.own_curves import varied_counts
from aggbayes.studies.roster import make_roster
from aggbayes.studies.simulation import billed_load
from aggbayes.studies.synthetic import (
    FIRST_DAY,
    Simulation,
    curves_by_day_type,
    lognormal,
)

_TRANSFORMERS, _DAYS = 40, 28
_HOURS = np.arange(48) / 2
_CONSUMERS = (35, 160)
_MIX = np.array([3.0, 1.1])
# Businesses pass as homes, for the cheaper tariff, far more often than the reverse.
_MISREPORT = np.array([[0.98, 0.02], [0.15, 0.85]])
# Standard deviations of log load, by class.
_SIZE = np.array([0.45, 0.5])  # between consumers
_HABIT = np.array([0.4, 0.3])  # a consumer's own shape, kept from day to day
_DAILY = np.array([0.45, 0.25])  # the shape of one of its days
_FLICKER = np.array([0.5, 0.2])  # one reading
_WEATHER = np.array([0.06, 0.035])  # a day, for the whole network
_BASE_LOAD = 0.03  # street lights and losses, as a share of the consumers' load
_UNEXPLAINED = 0.6  # on one transformer, as a share of its consumers' load
_RATINGS = np.array([50, 100, 160, 200, 250, 315, 400, 500, 630])  # standard sizes, in kVA


def demo_network(seed: int = 0) -> Simulation:
    """Forty transformers of homes and businesses, metered half-hourly in kW for four weeks.

    Consumers keep their size and habits, and the weather moves them all together. The true
    curves are the population's mean over the simulated days of each type. Every consumer has
    a bill, every transformer a small base load, and one a large load that is on no record.
    """
    rng = np.random.default_rng(settings.checked_seed(seed))
    true_counts = varied_counts(_TRANSFORMERS, _MIX, _CONSUMERS, rng)
    dates = FIRST_DAY + np.arange(_DAYS)
    day_types, day_type = calendar.day_types(dates)
    weather = np.convolve(rng.standard_normal(_DAYS + 2), np.ones(3) / 3**0.5, "valid")
    population = _typical_curves()[day_type] * np.exp(np.outer(weather, _WEATHER))[..., None]
    loads = np.zeros((_TRANSFORMERS, _DAYS, len(_HOURS)))
    mean_loads = []
    for load, counts in zip(loads, true_counts, strict=True):
        for position, count in enumerate(counts):
            consumers = population[:, position] * _consumer_factors(position, count, rng)
            load += consumers.sum(0)
            mean_loads.append(consumers.mean((1, 2)))
    reports = draw_reports(true_counts, _MISREPORT, rng)
    network = Simulation(
        classes=CLASSES,
        transformers=transformer_names(_TRANSFORMERS),
        days=dates,
        hours=_HOURS,
        loads=loads,
        reported_counts=reports.sum(1),
        misreport=pd.DataFrame(_MISREPORT, list(CLASSES), list(CLASSES)),
        true_counts=true_counts,
        day_types=day_types,
        class_curves=curves_by_day_type(population, dates)[1],
        unit="kW",
        roster=make_roster(reports, billed_load(np.concatenate(mean_loads), rng), rng),
        # Sized for the consumers on record, so that the unexplained load may overload its own.
        ratings=_RATINGS[np.searchsorted(_RATINGS[:-1], 1.3 * loads.max((1, 2)))],
    )
    network = Conditions(unmetered=_BASE_LOAD).impose(network, rng)
    unexplained, where = np.zeros((_TRANSFORMERS, len(_HOURS))), rng.integers(_TRANSFORMERS)
    lamps = (_HOURS >= 18) | (_HOURS < 6)  # twelve hours a night, as an indoor farm's
    unexplained[where] = _UNEXPLAINED * loads[where].mean() * lamps / lamps.mean()
    network = network.with_unmetered(unexplained)
    return replace(network, loads=network.loads.round(2))


def _consumer_factors(position: int, count: int, rng: np.random.Generator) -> Floats:
    """(count, D, T) positive factors of mean 1 on the curve of the class at `position`."""
    basis = bspline_basis(_HOURS, size=14)
    basis /= np.linalg.norm(basis, axis=1, keepdims=True)
    size, habit, daily, flicker = (part[position] for part in (_SIZE, _HABIT, _DAILY, _FLICKER))
    logs = (
        rng.normal(0, size, (count, 1, 1))
        + rng.normal(0, habit, (count, 1, basis.shape[1])) @ basis.T
        + rng.normal(0, daily, (count, _DAYS, basis.shape[1])) @ basis.T
        + rng.normal(0, flicker, (count, _DAYS, len(_HOURS)))
    )
    return lognormal(logs, size**2 + habit**2 + daily**2 + flicker**2)


def _typical_curves() -> Floats:
    """(G, C, T) kW a consumer, on weekdays, Saturdays and Sundays."""

    def peak(hour: float, width: float) -> Floats:
        return np.exp(-0.5 * (((_HOURS - hour + 12) % 24 - 12) / width) ** 2)

    def open_between(opens: float, closes: float) -> Floats:
        return (np.tanh((_HOURS - opens) / 0.9) - np.tanh((_HOURS - closes) / 1.3)) / 2

    homes = [
        0.26 + 0.42 * peak(7.5, 1.0) + 0.2 * peak(13, 2.8) + 0.92 * peak(19.2, 2.1),
        0.27 + 0.36 * peak(9.3, 1.4) + 0.38 * peak(13, 2.4) + 0.8 * peak(19.2, 2.4),
        0.27 + 0.3 * peak(9.8, 1.4) + 0.56 * peak(13, 2.0) + 0.86 * peak(18.8, 2.2),
    ]
    businesses = [
        0.55 + 1.75 * open_between(8, 18) + 0.2 * peak(10.5, 1.2) - 0.18 * peak(13, 0.8),
        0.55 + 1.25 * open_between(8.8, 15.5),
        0.52 + 0.4 * open_between(10, 16),
    ]
    return np.stack([homes, businesses], axis=1)
