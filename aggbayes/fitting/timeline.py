"""Which day each draw of a series lives through: its date, its weather and its fitted analogue.

Every random choice for a date is seeded by that date. So a longer period repeats the draws of a
shorter one and adds to them, and every transformer lives through the same days.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from aggbayes.common.arrays import Bools, Floats, Ints
from aggbayes.fitting.period import History, Period, day_numbers, month_of
from aggbayes.numerics.series import Layer

YEAR = 365.2425  # days
# A fitted week's chance of being repeated falls in a straight line with its distance in the year,
# to zero at this many days beyond the nearest week. It was chosen on real networks.
NEAR_DAYS = 49
# A few fitted days cannot show the extremes of many. Each analogue's departure is multiplied by
# a log-normal factor, whose standard deviation is this over the root of the number of analogues.
TAIL_SPREAD = 0.8
_SHIFTS = 0, 3, -3, 1, -1, 2, -2  # days; a cold spell of history may fall on any day of the week
_LIKE_DAYS = 60  # days like those fitted are at most so far from them in the year


@dataclass(frozen=True, eq=False, kw_only=True)
class Timeline:
    """N different days occur in the B draws of D days."""

    like: Ints  # the positions of the fitted days that an undated period resembles
    day: Ints  # (N,) each one's number; it sets the time of year
    day_type: Ints  # (N,)
    row: Ints  # (B, D) among the N
    analogue: Ints | None  # (B, D) the fitted day whose departure it repeats; none for a mean day
    tail: Floats | None  # (B, D) the factor on that departure; none where days are replayed
    chance: Floats  # (B, D) uniform numbers, for whatever is new each day
    years_away: Floats  # (D,) from the loads fitted, and zero among them
    season_away: Floats  # (D,) likewise across the circle of the year, whose radius is 1
    dtype: type  # single precision for long series

    @cached_property
    def types(self) -> Ints:
        """(B, D)"""
        return self.day_type[self.row]

    @cached_property
    def month(self) -> Ints:
        """(N,) from 0"""
        return month_of(self.day)

    @cached_property
    def months(self) -> Ints:
        """(B, D)"""
        return self.month[self.row]

    @cached_property
    def _draw_and_type(self) -> Ints:
        return self.types * len(self.row) + np.arange(len(self.row))[:, None]

    def by_draw(self, days: Floats) -> Layer:
        """The layer in which each draw has its own day of each type, from (B, G, T)."""
        table: Floats = days.swapaxes(0, 1).astype(self.dtype, order="C")
        return Layer(table.reshape(-1, days.shape[2]), self._draw_and_type, lasts=True)

    def picks(self, among: int) -> Ints:
        """(B, D) a new choice among so many things on each day."""
        return (self.chance * among).astype(int)


@dataclass(frozen=True, eq=False, kw_only=True)
class FittedDays:
    day: Ints  # (D',) ascending numbers
    day_type: Ints  # (D',)
    dated: bool  # false if the days are only numbered
    seed: int

    @cached_property
    def month(self) -> Ints:
        """(D',) from 0"""
        return month_of(self.day)

    def apart(self, day: Any, days: Ints) -> Floats:
        """How many days later in the year `days` come than `day`, within half a year."""
        return ((days - day + YEAR / 2) % YEAR - YEAR / 2) * self.dated

    def analogues(
        self, days: Ints, day_type: Ints | None, size: int, stream: int, near: float = NEAR_DAYS
    ) -> Ints:
        """(size, D) positions of fitted days of the same type, at about the same time of year.

        All the days of a week come from one fitted week, starting on any of its days of that
        type. That keeps a spell of weather together. A week pieced together from two would have
        two chances of a high day, and on real networks its peak came out too high.
        """
        chosen = np.empty((size, len(days)), int)
        (week, weekday), fitted_week = _weeks(days), _weeks(self.day)[0]
        kinds = np.zeros_like(days) if day_type is None else day_type
        for number in np.unique(week).tolist():
            chance = (self.rng(stream, number).permutation(size)[:, None] + 0.5) / size
            for kind in np.unique(kinds[week == number]):
                alike = np.flatnonzero((self.day_type == kind) | (day_type is None))
                apart = abs(self.apart(7 * number, 7 * fitted_week[alike]))
                weight = near - (apart - apart.min())
                pool, upto = alike[weight > 0], weight[weight > 0].cumsum()
                start, weeks = upto.searchsorted(chance * upto[-1]), fitted_week[pool]
                first = weeks.searchsorted(weeks[start])
                length = weeks.searchsorted(weeks[start], "right") - first
                here = (week == number) & (kinds == kind)
                chosen[:, here] = pool[first + (start + weekday[here]) % length]
        return chosen

    def rng(self, *keys: int) -> np.random.Generator:
        return np.random.default_rng([self.seed, *(key % 2**32 for key in keys)])

    def years_away(self, days: Ints) -> Floats:
        """From the middle of the nearest year fitted, or of all the days if they are fewer."""
        first, last = self.day[[0, -1]]
        beyond = np.maximum(first - days, days - last)
        return (beyond > 0) * (beyond + min(last - first + 1, YEAR) / 2) / YEAR

    def season_away(self, days: Ints, at_most: float = YEAR) -> Floats:
        """The chord of the year's circle from the middle of the days fitted; zero among them."""
        first, last = self.day[[0, -1]]
        apart = np.minimum(abs(days - (first + last) / 2), at_most)
        return ((days < first) | (days > last)) * abs(2 * np.sin(np.pi * apart / YEAR))


def make_timeline(fitted: FittedDays, period: Period, size: int, like: Ints) -> Timeline:
    """The rows are the period's dates, or the fitted days `like`, or for a mean day the types."""
    day, day_type, analogue = fitted.day[like], fitted.day_type[like], None
    keys: Ints = np.arange(int(fitted.day_type.max()) + 1)
    years: Floats = np.zeros(len(keys))
    season: Floats = years
    row: Ints
    if period.kind == "mean":
        day, day_type, row = np.zeros_like(keys), keys, np.tile(keys, (size, 1))
    elif period.kind == "single":
        pools = [np.flatnonzero(day_type == kind) for kind in keys]
        row = np.column_stack([fitted.rng(0).permutation(np.resize(p, size)) for p in pools])
        analogue = np.take_along_axis(fitted.analogues(day, day_type, size, 1), row, 1)
    elif period.kind == "run":
        row, analogue = _run(fitted, day, day_type, size, period.length)
        keys = fitted.day[-1] + 1 + np.arange(period.length)
        years, season = fitted.years_away(keys), fitted.season_away(keys, _LIKE_DAYS)
    elif period.kind == "replay":
        keys, years, season = day, np.zeros(len(day)), np.zeros(len(day))
        row, analogue = np.tile(np.arange(len(like)), (size, 1)), np.tile(like, (size, 1))
    else:
        assert period.dates is not None and period.day_type is not None
        keys = day = day_numbers(period.dates)
        day_type, row = period.day_type, np.tile(np.arange(len(keys)), (size, 1))
        analogue = fitted.analogues(keys, day_type, size, 1)
        years, season = (f(keys) * fitted.dated for f in (fitted.years_away, fitted.season_away))
    dtype = np.float64 if period.kind in ("mean", "single") else np.float32
    varied = period.kind not in ("mean", "replay")
    return Timeline(
        like=like,
        day=day,
        day_type=day_type,
        row=row,
        analogue=analogue,
        tail=_tail(fitted, keys, size).astype(dtype) if varied else None,
        chance=_by_day(
            fitted, 2, keys, lambda rng: (rng.permutation(size) + rng.random(size)) / size
        ),
        years_away=years,
        season_away=season,
        dtype=dtype,
    )


def _weeks(days: Ints) -> tuple[Ints, Ints]:
    """Each day's week, and its place in it from Monday."""
    return np.divmod(days + 3, 7)  # 1970 began on a Thursday


def _run(
    fitted: FittedDays, day: Ints, day_type: Ints, size: int, length: int
) -> tuple[Ints, Ints]:
    """Rows and analogues (B, length): the days week by week in random order, over and over."""
    rows, analogues = [], []
    for turn in range(-(-length // len(day))):
        rng = fitted.rng(3, turn)
        week = (np.arange(len(day)) + rng.integers(7, size=(size, 1))) // 7
        rank = np.take_along_axis(rng.random((size, len(day) // 7 + 2)), week, 1)
        rows.append(rank.argsort(1, kind="stable")[:, : length - turn * len(day)])
        chosen = fitted.analogues(day, day_type, size, 10 + turn)
        analogues.append(np.take_along_axis(chosen, rows[-1], 1))
    return np.hstack(rows), np.hstack(analogues)


def _tail(fitted: FittedDays, keys: Ints, size: int) -> Floats:
    """(B, D) with a mean square of 1. One factor is a day's, and one is the whole draw's."""
    spread = TAIL_SPREAD / np.sqrt(np.clip(len(fitted.day), 14, 2 * NEAR_DAYS))
    normals = _by_day(fitted, 4, keys, lambda rng: rng.standard_normal(size))
    return np.exp(spread * (normals + fitted.rng(5).standard_normal((size, 1))) - 2 * spread**2)


def _by_day(
    fitted: FittedDays, stream: int, keys: Ints, draw: Callable[[np.random.Generator], Any]
) -> Floats:
    return np.column_stack([draw(fitted.rng(stream, key)) for key in keys.tolist()])


def history_rows(history: History, known: Bools, days: Ints, size: int) -> Ints:
    """(B, D) the day of a history that each draw has on each date, or -1 if no year has one.

    The draws take turns among the years that know a date, and on 1 January each moves on to the
    next of them.
    """
    year, spanned = (d.astype("M8[D]").astype("M8[Y]").astype(int) for d in (days, history.days))
    years = np.unique(spanned[known])
    same_date = days[:, None] - np.rint(YEAR * (year[:, None] - years)).astype(int)
    rows, draws = np.empty((size, len(days)), int), np.arange(size)
    for turn, shift in enumerate(_SHIFTS):
        row = same_date + shift - history.days[0]
        usable = (row >= 0) & (row < len(known)) & known.take(row, mode="clip")
        row = np.take_along_axis(np.where(usable, row, -1), (~usable).argsort(1, kind="stable"), 1)
        mine = draws[draws // len(years) % len(_SHIFTS) == turn]
        rows[mine] = row[np.arange(len(days)), (mine[:, None] + year) % usable.sum(1).clip(1)]
    return rows
