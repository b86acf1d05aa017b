"""Sudden changes of scale, as when a unit or a current transformer's ratio changes.

The field model finds steps by comparing transformers, so it misses one that they all share, and it
cannot tell a wrong ratio from a real step. Those two are reported here, for the user to correct.

A weekend or a shutdown moves a day's high load far more than its low. A change of scale moves both
by one factor, from one day to the next, and stays.
"""

import numpy as np

from aggbayes.common.arrays import Floats, Ints
from aggbayes.common.errors import listed
from aggbayes.data.loads.grid import Grid
from aggbayes.data.loads.health import Records, medians
from aggbayes.data.notes import Notes
from aggbayes.data.times.zones import show_day

_WINDOW = 5  # days on each side, so that a weekend is a minority
_TOGETHER, _ALONE = 1.8, 4.0  # the least factor, if most transformers change at once and if not
_CERTAIN_TOGETHER, _CERTAIN = 3.0, 8.0  # no cold spell, or transfer of load, does as much
_AGREEMENT = 1.5  # between the factors of the low and the high load


def report(days: Records, grid: Grid, notes: Notes) -> None:
    """`days` are in order of transformer and day."""
    days = days[(days["low"] > 0) & (days["readings"] >= 4)]
    rows, factors = _steps(days)
    dates, metered = np.unique(days["day"], return_counts=True)
    for date in np.unique(days["day"][rows]):
        for direction in (factors < 1, factors > 1):
            own = direction & (days["day"][rows] == date)
            together = own.sum() > max(metered[dates == date][0] / 2, 1)
            own &= together | (np.abs(np.log(factors)) >= np.log(_ALONE))
            if own.any():
                names = [grid.names[k] for k in days["transformer"][rows[own]]]
                _note(names, float(np.median(factors[own])), together, date, grid, notes)


def _note(
    names: list[str], factor: float, together: bool, day: int, grid: Grid, notes: Notes
) -> None:
    size = max(factor, 1 / factor)
    widespread = 10 * len(names) >= len(grid.names)
    serious = widespread and size >= (_CERTAIN_TOGETHER if together else _CERTAIN)
    date = show_day(day, grid.calendar)
    notes.add(
        "scale_change",
        "error" if serious else "warning",
        f"On {date}, the loads of {listed(names, 4)} {'rise' if factor > 1 else 'fall'} by a "
        f"factor of {float(f'{size:.2g}'):g}, by night as by day. If the unit or the meter's ratio "
        f"changed, convert the readings on one side of that date, or leave them out.",
        names[0] if len(names) == 1 else None,
    )


def _steps(days: Records) -> tuple[Ints, Floats]:
    """The first row after each change, and its factor."""
    who, low, high = days["transformer"], np.log(days["low"]), np.log(days["high"])
    # A change at noon moves the high load on one day and the low on the next, so the low decides.
    sudden = (np.abs(np.diff(low)) > 0.8 * np.log(_TOGETHER)) & (np.diff(who) == 0)
    rows = np.flatnonzero(sudden & (np.diff(days["day"]) <= 7)) + 1
    around = rows[:, None] + np.arange(-_WINDOW, _WINDOW)
    inside = around.clip(0, len(days) - 1)
    own = (around == inside) & (who[inside] == who[rows, None])
    lows, highs = (
        np.where(own, level[inside], np.nan).reshape(-1, 2, _WINDOW) for level in (low, high)
    )
    by_low, by_high = (np.diff(medians(level)[..., 0])[:, 0] for level in (lows, highs))
    step = (by_low + by_high) / 2
    rising = lows * np.sign(step)[:, None, None]
    apart = np.fmin.reduce(rising[:, 1, :3], 1) - np.fmax.reduce(rising[:, 0, -3:], 1)
    days_seen = own.reshape(-1, 2, _WINDOW).sum(2).min(1)
    real = (
        (np.abs(step) >= np.log(np.where(days_seen >= 3, _TOGETHER, _CERTAIN)))
        & (np.abs(by_low - by_high) < np.log(_AGREEMENT) + np.abs(step) / 10)
        & (apart > np.abs(step) / 2)
    )
    return rows[real], np.exp(step[real].astype(float))
