"""Time zones and clock changes. Times are whole seconds since 1970."""

from datetime import datetime, timedelta
from functools import lru_cache
from zoneinfo import ZoneInfo

import numpy as np
import pandas as pd

from aggbayes.common.arrays import Bools, Floats, Ints
from aggbayes.data.cells.stamps import DAY, ZONES, offset_of_zone
from aggbayes.data.cells.zone_names import STANDARD, abbreviations

# Between them, the usual rules: consulted when a file shows a clock change but names no zone.
_USUAL = [
    *("Europe/Berlin", "Europe/London", "Europe/Athens", "Atlantic/Azores", "America/New_York"),
    *("America/Sao_Paulo", "America/Santiago", "America/Mexico_City", "America/Asuncion"),
    *("Australia/Sydney", "Pacific/Auckland", "Asia/Jerusalem", "Africa/Cairo"),
]


def offsets_at(instants: Ints, zone: str) -> Ints:
    """Seconds east of UTC."""
    local = pd.DatetimeIndex(instants.astype("M8[s]"), tz="UTC").tz_convert(zone).tz_localize(None)
    return local.to_numpy().astype("M8[s]").astype(np.int64) - instants


def offsets_of_stamps(clock: Ints, zone: str, network: str | None) -> Ints:
    """Seconds east of UTC of stamps in any zone that a file or an option may state."""
    if zone == STANDARD:
        year = clock.max(initial=0) - np.arange(0, 366, 61) * DAY
        return np.full(len(clock), offsets_at(year, str(network)).min())
    # CST is one thing in Chicago, and another in Shanghai.
    short = {name: 3600 * hours for name, hours in ZONES.items()} | abbreviations(network)
    if (offset := short.get(zone.lower(), offset_of_zone(zone))) is not None:
        return np.full(len(clock), offset)
    summer = np.ones(len(clock), bool)
    zoned = pd.DatetimeIndex(clock.astype("M8[s]")).tz_localize(zone, summer, "shift_forward")
    return clock - zoned.as_unit("s").astype(np.int64).to_numpy()


def skipped(clock: Ints, zone: str) -> Bools:
    """The times that a zone's clocks never showed."""
    stamps = pd.DatetimeIndex(clock.astype("M8[s]"))
    return np.asarray(stamps.tz_localize(zone, np.ones(len(clock), bool), "NaT").isna())


def changes_with(clock: Ints, zone: str) -> bool | None:
    """Whether rows with these stamps skip and repeat the hours that a zone's clocks do.

    The night of a change then has an hour's rows fewer, or more, than the nights beside it. None
    if the stamps cover no change.
    """
    nights = (clock + 2 * 3600) // DAY  # eight hours, from 22:00
    rows = pd.Series(nights[(clock + 2 * 3600) % DAY < 8 * 3600]).value_counts()
    days = rows.index.to_numpy()
    gain = (offsets_at((days - 1) * DAY, zone) - offsets_at((days + 1) * DAY, zone)) != 0
    verdicts = []
    for day in days[gain].tolist():
        hours = offset_of_clock(day * DAY - 7200, zone) - offset_of_clock(day * DAY + 21600, zone)
        usual = max(rows.get(day - 1, 0), rows.get(day + 1, 0))
        if hours and usual and abs(extra := 8 * (rows[day] / usual - 1)) < 1.5:
            verdicts.append(extra / (hours / 3600) > 0.5)
    return all(verdicts) if verdicts else None


def offset_of_clock(local: int, zone: str, second_time: bool = False) -> int:
    clock = datetime(1970, 1, 1) + timedelta(seconds=local)
    offset = clock.replace(tzinfo=ZoneInfo(zone), fold=int(second_time)).utcoffset()
    return int(offset.total_seconds()) if offset else 0


def at_night(local: Floats | Ints) -> Bools:
    """Clocks change only between 23:00 and 04:00."""
    return (local + 3601) % DAY <= 5 * 3600 + 1


def change_at(local: Floats, zone: str) -> Floats:
    """Seconds that clocks skip (positive) or repeat (negative) at each time; mostly 0."""
    change = np.zeros(len(local))
    for k in np.flatnonzero(at_night(local) & (np.abs(local) < 2**33)):
        time = int(local[k])
        change[k] = offset_of_clock(time, zone, True) - offset_of_clock(time, zone)
    return change


def before_jumps(ends: Floats, zone: str) -> Floats:
    """An interval that ends as clocks jump forward is stamped with the time that they jump to."""
    return ends - change_at(ends - 1, zone).clip(0) * (change_at(ends, zone) == 0)


@lru_cache(maxsize=2**12)
def is_repeated(local: int, zone: str | None) -> bool:
    """Whether clocks show this time twice, in `zone` or else in any usual one."""
    return any(change_at(np.array([local]), name)[0] < 0 for name in ([zone] if zone else _USUAL))


def zone_changing(day: int, longer: bool, zone: str | None, half_hours: bool) -> str | None:
    """`zone`, or else a usual one, in which `day` is longer (or shorter) than 24 hours."""
    # Numbered half hours are a British custom, and Britain changes with the rest of Europe.
    for name in [zone] if zone else ["Europe/London"] * half_hours + _USUAL:
        gained = offset_of_clock(day * DAY, name) - offset_of_clock((day + 1) * DAY, name)
        if gained and (gained > 0) == longer:
            return name
    return None


def show_time(local: int, calendar: bool) -> str:
    if calendar:
        return str(np.datetime64(int(local), "s")).replace("T", " ").removesuffix(":00")
    return f"day {local // DAY} {show_time(local % DAY, True)[11:]}"


def show_day(day: int, calendar: bool = True) -> str:
    return show_time(int(day) * DAY, calendar).removesuffix(" 00:00")
