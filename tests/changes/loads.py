"""Hourly loads that share their weather, and the changes that are found in them."""

from dataclasses import replace

import numpy as np
import pandas as pd
from scipy.signal import lfilter

from aggbayes.data.calendar import day_types
from aggbayes.data.network import network_from_arrays
from aggbayes.field.changes.causes import Inquiry

FIRST, HOURS = np.datetime64("2024-01-01"), np.arange(24)


def bump(at, width):
    return np.exp(-0.5 * ((HOURS - at) / width) ** 2)


def steady(transformers=8, days=365, noise=0.04, seed=0):
    """(I, D, 24) with a winter's peak, spells of weather and lighter weekends."""
    rng, day = np.random.default_rng(seed), np.arange(days)
    spells = lfilter([0.012], [1, -0.985], rng.normal(size=24 * days)).reshape(days, 24)
    season = 0.2 * np.cos(2 * np.pi * (day - 15) / 365) - 0.05 * (day % 7 > 4)
    shape = 1 + 0.4 * bump(8, 2) + 0.9 * bump(19, 2.5)
    size, follows = rng.uniform([[40], [0.8]], [[60], [1.2]], (2, transformers))[..., None, None]
    own = rng.normal(0, noise, (transformers, days, 24))
    return size * shape * np.exp(follows * (season[:, None] + spells) + own)


def span(first, stop=None):
    """Of one transformer's readings, between two times in days."""
    return slice(round(24 * first), None if stop is None else round(24 * stop))


def scaled(cube, row, factor, first, stop=None):
    cube[row].flat[span(first, stop)] *= factor
    return cube


def network(cube, counts=None):
    counts = np.full((len(cube), 1), 50) if counts is None else counts
    days = FIRST + np.arange(cube.shape[1]).astype("m8[D]")
    return network_from_arrays(cube, counts, classes=("home",), days=days, unit="kW")


def found(cube, **options):
    """The changes, in order, with their days counted from the first."""
    loads, first = network(cube).loads, int(FIRST.astype(int))
    options = {"series": {}, "may_export": np.zeros(len(cube), bool)} | options
    changes, _ = Inquiry(loads=loads, day_type=day_types(loads.days)[1], **options).changes()
    changes = [replace(c, start=c.start - first, end=c.end and c.end - first) for c in changes]
    return sorted(changes, key=lambda change: (change.transformer, change.start))


def dated(changes):
    return [(c.transformer, c.kind, c.start, c.end) for c in changes]


def table(cube, first=0):
    times = pd.date_range(date(first), periods=cube[0].size, freq="h", name="timestamp")
    names = [f"T{k + 1}" for k in range(len(cube))]
    return pd.DataFrame(cube.reshape(len(cube), -1).T, times, names).reset_index()


def date(day):
    return str(FIRST + np.timedelta64(day, "D"))
