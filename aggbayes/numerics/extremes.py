"""The highest of a run of daily peaks, from three statistics of the days that were seen.

    highest = high + spread × Z

`high` is the mean of the top quarter of the daily peaks. `spread` is mostly how far that lies above
the second quarter, so weekends and closures, which fall in the lower half, disturb neither. A third
of it is the usual change from one day to the next, which steadies it. Z is found by simulating the
days seen and the days to come together, so it holds the error of both statistics.

The constants were chosen on the data of benchmarks/season_peaks.py.
"""

import math
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np

from aggbayes.common.arrays import Floats, Ints, ratio

FEWEST_DAYS = 4
_RUNS, _KINDS = 6000, 6  # simulated runs of days, and the groups that their persistence makes
_MEMORY = 2.0, 20.0  # days that a spell of weather lasts
_SKEW = -0.3, 0.3  # of a day's own part: from bounded by what is installed, to rare spikes
_LASTING = 0.4, 0.6  # the beta law of the share of the variance that persists
_WEATHER_SKEW = 0.15  # a harsh spell adds more load than a mild one takes away
_DRIFT, _DRIFT_DAYS = 0.12, 90  # the change of season, as a share of a wholly persistent load


class Tail(NamedTuple):
    """Arrays for many series of daily peaks, or numbers for one."""

    high: Any
    spread: Any
    persistence: Any  # the correlation between one day's departure and the next's
    days: Any


def tail_of(peaks: Floats, day_type: Ints) -> Tail:
    """From peaks (n, D), which are NaN on days not read."""
    seen = ~np.isnan(peaks)
    days, known = seen.sum(1), np.where(seen, peaks, 0)
    ranked, place = np.nan_to_num(-np.sort(-peaks, axis=1)), np.arange(peaks.shape[1])
    quarter, half = ((days[:, None] * share - place).clip(0, 1) for share in (0.25, 0.5))
    high, upper = (ratio((ranked * weight).sum(1), weight.sum(1)) for weight in (quarter, half))
    kinds = (day_type[:, None] == np.unique(day_type)).astype(float)
    away = (known - ratio(known @ kinds, seen @ kinds) @ kinds.T) * seen
    pairs = seen[:, 1:] & seen[:, :-1]
    lagged = ratio((away[:, 1:] * away[:, :-1]).sum(1), pairs.sum(1))
    change = ratio((abs(np.diff(away)) * pairs).sum(1), pairs.sum(1))
    spread = (4 * (high - upper) + change) / 3
    return Tail(high, spread, ratio(lagged, ratio((away**2).sum(1), days)), days)


def standard_highest(seen: float, persistence: float, days: int, size: int) -> Floats:
    """`size` equally likely values of Z, ascending, for `days` more after `seen` days."""
    # Neighbouring lengths share a simulation.
    steps = round(math.log(min(max(seen, FEWEST_DAYS), 400) / FEWEST_DAYS, 1.4))
    edges, values = _simulated(round(FEWEST_DAYS * 1.4**steps), days)
    kind = values[edges.searchsorted(persistence)]
    return kind[np.arange(1, 2 * size, 2) * len(kind) // (2 * size)]


def drift(tail: Tail, days: int) -> float:
    """The standard deviation of a change in the load's logarithm that no day seen has hinted at."""
    span = min((float(tail.days) + days) / _DRIFT_DAYS, 1)
    return _DRIFT * min(max(float(tail.persistence), 0), 1) * span**0.5


def _skewed(normal: Floats, skew: Floats | float) -> Floats:
    return np.expm1(skew * normal) / skew


@lru_cache(maxsize=64)
def _simulated(seen: int, days: int) -> tuple[Floats, Floats]:
    """Edges between kinds of persistence, and the sorted Z of the runs of each kind."""
    rng = np.random.default_rng(0)
    lasting = rng.beta(*_LASTING, _RUNS)
    keep = np.exp(-1 / rng.permutation(np.geomspace(*_MEMORY, _RUNS)))
    skew = rng.uniform(*_SKEW, _RUNS)
    weather = rng.standard_normal(_RUNS)
    past, highest = np.empty((seen, _RUNS)), np.full(_RUNS, -np.inf)
    for day in range(seen + days):
        change, own = rng.standard_normal((2, _RUNS))
        weather = keep * weather + np.sqrt(1 - keep**2) * change
        peak = np.sqrt(lasting) * _skewed(weather, _WEATHER_SKEW)
        peak += np.sqrt(1 - lasting) * _skewed(own, skew)
        if day < seen:
            past[day] = peak
        else:
            highest = np.maximum(highest, peak)
    tail = tail_of(past.T, np.zeros(seen, int))
    order = tail.persistence.argsort().reshape(_KINDS, -1)
    values = np.sort(((highest - tail.high) / tail.spread)[order], axis=1)
    return tail.persistence[order[1:, 0]], values
