"""The highest of a run of daily peaks, from three statistics of the days that were seen.

    highest = high + spread × Z

`high` is the mean of the top quarter of the daily peaks, and `spread` is how far that lies above
the second quarter. Weekends and closures fall in the lower half, and so disturb neither. Z is found
by simulating the days seen and the days to come together, so it holds the error of both statistics.
"""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from aggbayes.common.arrays import Floats, Ints, ratio

FEWEST_DAYS = 4
_RUNS, _KINDS = 6000, 6  # simulated runs of days, and the groups that their persistence makes
_MEMORY = 2.0, 60.0  # days: from a passing front to the turn of a season
_SKEW = -0.1, 0.5  # of a day's own part: from bounded by what is installed, to rare spikes
_LASTING = 0.7, 0.7  # the beta law of the share of the variance that persists


class Tail(NamedTuple):
    """Of each series of daily peaks."""

    high: Floats
    spread: Floats
    persistence: Floats  # the correlation between one day's departure and the next's
    days: Floats


def tail_of(peaks: Floats, day_type: Ints) -> Tail:
    """From peaks (n, D), which are NaN on days not read."""
    seen = ~np.isnan(peaks)
    days, known = seen.sum(1), np.where(seen, peaks, 0)
    ranked, place = np.nan_to_num(-np.sort(-peaks, axis=1)), np.arange(peaks.shape[1])
    quarter, half = ((days[:, None] * share - place).clip(0, 1) for share in (0.25, 0.5))
    high, upper = (ratio((ranked * weight).sum(1), weight.sum(1)) for weight in (quarter, half))
    kinds = (day_type[:, None] == np.unique(day_type)).astype(float)
    away = (known - ratio(known @ kinds, seen @ kinds) @ kinds.T) * seen
    lagged = ratio((away[:, 1:] * away[:, :-1]).sum(1), (seen[:, 1:] & seen[:, :-1]).sum(1))
    return Tail(high, 2 * (high - upper), ratio(lagged, ratio((away**2).sum(1), days)), days)


def standard_highest(seen: float, persistence: float, days: int, size: int) -> Floats:
    """`size` equally likely values of Z, ascending, for `days` more after `seen` days."""
    # Neighbouring lengths share a simulation.
    rounded = round(FEWEST_DAYS * 1.4 ** round(np.log(max(seen / FEWEST_DAYS, 1)) / np.log(1.4)))
    edges, values = _simulated(min(rounded, 400), days)
    kind = values[np.searchsorted(edges, persistence)]
    return kind[((np.arange(size) + 0.5) * len(kind) / size).astype(int)]


@lru_cache(maxsize=64)
def _simulated(seen: int, days: int) -> tuple[Floats, Floats]:
    """Edges between kinds of persistence, and the sorted Z of the runs of each kind."""
    rng = np.random.default_rng(0)
    lasting = rng.beta(*_LASTING, _RUNS)
    keep = np.exp(-np.exp(-rng.uniform(*np.log(_MEMORY), _RUNS)))
    skew = rng.uniform(*_SKEW, _RUNS)
    weather = rng.standard_normal(_RUNS)
    past, highest = np.empty((seen, _RUNS)), np.full(_RUNS, -np.inf)
    for day in range(seen + days):
        change, own = rng.standard_normal((2, _RUNS))
        weather = keep * weather + np.sqrt(1 - keep**2) * change
        peak = np.sqrt(lasting) * weather + np.sqrt(1 - lasting) * np.expm1(skew * own) / skew
        if day < seen:
            past[day] = peak
        else:
            highest = np.maximum(highest, peak)
    tail = tail_of(past.T, np.zeros(seen, int))
    order = tail.persistence.argsort().reshape(_KINDS, -1)
    values = np.sort(((highest - tail.high) / tail.spread)[order], axis=1)
    return tail.persistence[order[1:, 0]], values
