"""Times of day written as plain numbers: periods, hours, minutes, 0130 or parts of a day."""

import re
from dataclasses import dataclass

import numpy as np
import pandas as pd

from aggbayes.common.arrays import Bools, Floats
from aggbayes.common.errors import InputError
from aggbayes.common.limits import MAX_SLOTS
from aggbayes.data.cells import vocabulary as words
from aggbayes.data.cells.stamps import DAY
from aggbayes.data.notes import Notes
from aggbayes.data.options import ReadOptions, flag
from aggbayes.data.times import zones
from aggbayes.data.times.columns import periods_a_day

_NUMBER = re.compile(r"[A-Za-z ]{0,8}?([0-9]{1,5}(?:[.,][0-9]+)?(?:e-[0-9]+)?)(-[0-9]+)?")


@dataclass(frozen=True)
class Periods:
    """Numbered periods of a day, counted from 0."""

    index: Floats
    seconds: int


def as_numbers(clocks: list[str]) -> Floats:
    """NaN where the text is no number. "P7" is 7, and so is the range of hours "7-8"."""
    codes, distinct = pd.factorize(np.array(clocks, dtype=object))
    matches = (_NUMBER.fullmatch(text) for text in distinct)
    return np.array([float(m[1].replace(",", ".")) if m else np.nan for m in matches])[codes]


def read_numbers(
    numbers: Floats,
    header: str,
    ends: bool | None,
    options: ReadOptions,
    source: str,
    asking: str | None,
) -> Floats | Periods:
    """Seconds after midnight, or periods."""
    distinct = np.unique(numbers[~np.isnan(numbers)])
    first, last = distinct[0], distinct[-1]
    step = np.median(np.diff(distinct)) if len(distinct) > 1 else 1.0
    hours = words.mentions(header, words.HOUR) and not words.mentions(header, {"half", "quarter"})
    if 2 * np.count_nonzero(distinct % 1) >= len(distinct) - 1 and step < 1:
        minutes = np.round(distinct % 1 * 100, 6)
        if last <= 1 and not hours:
            return np.round(numbers * DAY)
        if minutes.max() < 60 and not (minutes % 5).any() and set(minutes) - {0, 25, 50}:
            return numbers // 1 * 3600 + np.round(numbers % 1 * 100) * 60  # 1.30 is half past one
        exact = np.allclose(distinct * 3600, np.round(distinct * 3600), rtol=0, atol=1e-6)
        whole = exact and np.ptp(np.diff(distinct)) < 1e-9  # not 0.17 for ten minutes
        return np.round(numbers * 3600) if whole else np.round(numbers * 60) * 60
    numbers = np.where(numbers % 1 == 0, numbers, np.nan)
    if options.period_seconds and step == 1:
        return Periods(numbers - (first > 0), options.period_seconds)
    as_hhmm = 100 <= last <= 2500 and (distinct % 100 < 60).all()
    if as_hhmm and not words.mentions(header, words.MINUTE):
        seconds = numbers // 100 * 3600 + numbers % 100 * 60
        if last <= 2400:
            return seconds
        # Times past 24:00 are there for the day that clocks go back, so they count periods.
        length = int(np.diff(np.unique(seconds[~np.isnan(seconds)])).min(initial=3600))
        return Periods(seconds // length - (first > 0), length)
    if hours and distinct[len(distinct) // 2] <= 24 and last < 46:
        as_clock = step > 1 or (ends if first == 0 else last < 23 or ends is False)
        if as_clock or (first > 0 and last == 23 and not ends and len(numbers) > 23):
            return numbers * 3600
        return Periods(numbers - (first > 0), 3600)
    if step > 1 and not words.mentions(header, words.PERIOD):
        scale = 3600 if last <= 24 else 60 if last <= 1440 else 1
        if (last + step - first) * scale == DAY or words.mentions(header, words.MINUTE):
            return numbers * scale
    index = numbers - (first > 0)
    # The last period, passing over strays that follow no other.
    following = distinct[1:][np.diff(distinct) == 1]
    count = periods_a_day(int(following[-1]) + (first == 0)) if len(following) else None
    if count is None and len(distinct) * (options.period_seconds or 0) == DAY:
        ranks = np.where(np.isnan(numbers), np.nan, distinct.searchsorted(numbers))
        return Periods(ranks, DAY // len(distinct))
    if count is None:
        limit = f" The limit is {MAX_SLOTS:,} slots a day." * bool(last > MAX_SLOTS)
        remedy = f"Give their length in minutes with {flag('interval')}"
        if step != 1 or asking:
            remedy = f"Name the right column with {flag(asking or 'time_column')}, or write times"
        raise InputError(
            f"The periods in {source} run from {first:g} to {last:g}, which does not fill a day in "
            f"a usual way. {remedy}.{limit}"
        )
    return Periods(index, DAY // count)


def _in_order_written(elapsed: Floats) -> Floats:
    """A day whose rows run 1, 2, 25, 3 has its repeated hour where that stands, not at its end."""
    extra = elapsed >= DAY
    before = elapsed[: extra.argmax()]
    if not len(before) or before[-1] > 4 * 3600 or (np.diff(elapsed[~extra]) < 0).any():
        return elapsed
    start = (before[-1] // 3600 + 1) * 3600
    return np.where(extra, elapsed - DAY + start, elapsed + 3600 * (elapsed >= start))


def place_periods(
    periods: Periods, days: Floats, used: Bools, calendar: bool, zone: str | None, notes: Notes
) -> tuple[Floats, Floats]:
    """Seconds after midnight by the clock, and offsets from UTC on clock-change days.

    Periods count the time since midnight, so such a day has an hour's worth more or fewer.
    """
    elapsed = periods.index * periods.seconds
    seconds, offsets = np.where(elapsed < DAY, elapsed, np.nan), np.full(len(days), np.nan)
    length = pd.Series(elapsed[used] + periods.seconds).groupby(days[used]).max()
    odd = length[(length == DAY - 3600) | ((length > DAY) & (length <= DAY + 3600))]
    for day, span in odd.items() if calendar else ():
        changing = zones.zone_changing(int(day), span > DAY, zone, periods.seconds == 1800)
        if changing is None:
            continue
        own = (days == day) & (elapsed < span)
        midnight, elapsed[own] = int(day) * DAY, _in_order_written(elapsed[own])
        instants = midnight - zones.offset_of_clock(midnight, changing) + elapsed[own].astype(int)
        offsets[own] = zones.offsets_at(instants, changing)
        seconds[own] = instants + offsets[own] - midnight
        notes.add(
            "clock_change",
            "info" if zone else "warning",
            f"{zones.show_day(day)} has {span / periods.seconds:.0f} periods, "
            f"which were placed by the clock change in {changing}."
            + ("" if zone else f" If the network is elsewhere, set {flag('timezone')}."),
        )
    return seconds, offsets
