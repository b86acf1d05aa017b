"""The times of a table of weather, and their move onto the loads' clock."""

import re
from contextlib import suppress
from dataclasses import replace

import numpy as np
import pandas as pd
import pyarrow as pa

from aggbayes.common.arrays import Bools, Floats
from aggbayes.common.errors import InputError
from aggbayes.data.cells.columns import plain
from aggbayes.data.cells.stamps import DAY
from aggbayes.data.cells.zone_names import LOCAL, STANDARD
from aggbayes.data.notes import Notes
from aggbayes.data.options import ReadOptions, flag
from aggbayes.data.roles import Roles, question
from aggbayes.data.side.formats import SOLAR, Format, solar_zone
from aggbayes.data.tables.table import Table
from aggbayes.data.times import stated
from aggbayes.data.times.columns import TimeColumns, find_time_columns
from aggbayes.data.times.reader import TimeReader, Times
from aggbayes.data.times.zones import offsets_at, offsets_of_stamps

_LONG = 20_000  # rows, past which Arrow parses the stamps if it can
_WARMEST_HOURS = (11, 19)  # by the local clock, for the daily wave of air temperature


def time_columns(roles: Roles) -> TimeColumns:
    """Those that `weather_time_column` names, or else those that loads would have."""
    table = roles.table = _with_dates_of_year(roles.table)
    roles.give("time zone", set(stated.zone_columns(table)) - roles.taken)
    taken, named = roles.taken, roles.by_option("time", "weather_time_column")
    if len(named) > 2:  # year, month and day, and perhaps hour and minute
        time = TimeColumns(tuple(named[:3]), tuple(named[3:]), len(named) > 3)
    else:
        given = dict(zip(("date_column", "time_column"), map(table.address, named), strict=False))
        time = find_time_columns(table, ReadOptions().but(**given), taken, "weather_time_column")
    if not time.date:
        raise question(table, "the dates or times", "weather_time_column")
    roles.give("time", (*time.date, *time.clock))
    roles.give("also time", time.spare)
    return time


def _with_dates_of_year(table: Table) -> Table:
    """With dates in place of the days of the year that stand beside a column of years."""
    if not (table.has("year") and table.has("doy")) or "date" in table.kinds:
        return table
    year, day = (
        table.numbers([table.find(name)], ReadOptions()).values for name in ("year", "doy")
    )
    written = [f"{y:.0f} {d:.0f}" for y, d in zip(year, day, strict=True)]
    dates = pd.to_datetime(written, format="%Y %j", errors="coerce")
    return table.with_cells(table.find("doy"), pa.chunked_array([pa.array(dates.date)]))


def row_times(roles: Roles, time: TimeColumns) -> Times:
    """Each row's time. Stamps with an offset are in the network's zone already, if it is known."""
    table, network = roles.table, roles.options.timezone
    options = ReadOptions(date_order=roles.options.date_order, timezone=network)
    reader, notes = TimeReader.of(table, time, options), Notes()
    reader = replace(reader, titled_ends=None, asking="weather_time_column")
    if not time.within_day:  # a date is the same day on every clock
        times = replace(reader, options=options.but(timezone=None)).rows(table, time, notes)
    if time.within_day or np.nansum(times.local % DAY):
        times = reader.rows(_with_parsed_stamps(table, time, network), time, notes)
    roles.notes.extend(finding for finding in notes.findings() if finding.code != "timezone")
    return replace(times, local=np.where(times.out_of_range & times.calendar, np.nan, times.local))


def at_readings(roles: Roles, time: TimeColumns, times: Times, form: Format) -> Times:
    """A thermometer is read at an instant: for hour 1 of 24, at 01:00 if the file says so."""
    table = roles.table
    says_so = form.hour_ends or re.search(r"(?i)\bhour\b.*\bend(?:s|ing)\b", table.title)
    if not (says_so and times.period) or "0" in table.distinct(time.clock[0]):
        return times
    return replace(times, local=times.local + times.period)


def on_loads_clock(
    roles: Roles, time: TimeColumns, times: Times, air: Floats | None, form: Format
) -> tuple[Floats, str]:
    """Each row's local time, and in words how it was found.

    Air is warmest in the afternoon, so its temperatures `air`, if any, are a check on the clock.
    """
    local, network, source = times.local, roles.options.timezone, roles.table.source
    if not (time.within_day and times.calendar):
        return local, "by date" if times.calendar else "by day number"
    bare = np.isfinite(local) & np.isnan(times.offset)
    custom = solar_zone(roles.table.title) if form.clock == SOLAR else form.clock
    zone: str | None
    if 2 * bare.sum() < np.isfinite(local).sum():  # the stamps have offsets of their own
        zone = network or (LOCAL if np.nansum(np.abs(times.offset)) else "UTC")
    else:
        zone = _stated_zone(roles, time, local[bare])
        zone = custom if zone == STANDARD and form.clock == SOLAR else zone
    doubt, how = "", f"stamps in {zone or LOCAL}"
    remedy = f"with {flag('weather_timezone')}, and the network's with {flag('timezone')}."
    if network is None and zone not in (None, LOCAL, STANDARD):
        doubt = (
            f"The stamps in {source} are in {zone}, and the loads' time zone is not known. Give it "
            f"with {flag('timezone')}, such as Europe/London, or UTC if the loads are in UTC too."
        )
        if roles.options.weather_timezone not in (None, "UTC") or _odd_peak(local, air):
            raise InputError(doubt)
        doubt += " Meanwhile, the two were taken to be on one clock."
        doubt *= zone == "UTC" or bool(form.name)  # any other zone is likely the network's own
    elif network and zone and zone not in (network, LOCAL):
        local, how = _converted(local, bare, zone, network), f"{how}, moved to {network}"
    elif zone is None and custom:
        moved = _converted(local, bare, custom, network) if network else local
        if fits := network and not (_odd_peak(moved, air) and not _odd_peak(local, air)):
            local, how = moved, f"stamps in {custom}, moved to {network}"
        if not fits or (form.usual and (moved != times.local)[bare].any()):
            doubt = (
                f"{source} does not state its clock, and files like it are usually in {custom}. It "
                f"was read with {how}. To be sure, give its zone {remedy}"
            )
    elif network:
        stated.note_skipped(local[bare], network, source, "weather_timezone", roles.notes)
    if hour := _odd_peak(local, air):
        doubt = (
            f"On the loads' clock, the days in {source} are warmest at about {hour}, so its stamps "
            f"may be in another zone. Give that zone {remedy}"
        )
    if doubt:
        roles.notes.add("weather_clock", "warning", doubt)
    return local, how


def _stated_zone(roles: Roles, time: TimeColumns, stamps: Floats) -> str | None:
    """The option comes first, then the headers, a column of zones and the preamble, then `utc`."""
    table, options, network = roles.table, roles.options, roles.options.timezone
    if options.weather_timezone:
        return options.weather_timezone
    asking = "weather_timezone", roles.notes
    zone = stated.zone_in_headers(table, time, network, *asking) or stated.zone_beside(
        table, network, *asking
    )
    if zone and network and stated.is_abbreviation(zone):
        return stated.confirmed(zone, stamps, network, table.source, *asking)
    return zone or ("UTC" if options.utc else None)


def _converted(stamps: Floats, bare: Bools, zone: str, network: str) -> Floats:
    """`stamps`, with the `bare` ones moved from a zone to the network's."""
    local, clock = stamps.copy(), stamps[bare].astype(np.int64)
    instants = clock - offsets_of_stamps(clock, zone, network)
    local[bare] = instants + offsets_at(instants, network)
    return local


def _odd_peak(local: Floats, air: Floats | None) -> str | None:
    """The warmest time of day, if the daily wave is clear and does not peak in the afternoon."""
    if air is None or (known := np.isfinite(local + air)).sum() < 50:
        return None
    (day, second), values = np.divmod(local[known], DAY), pd.Series(air[known])
    swing = (values - values.groupby(day).transform("mean")).to_numpy()
    wave = 2 * np.mean(swing * np.exp(2j * np.pi * second / DAY))
    hour = np.angle(wave) / (2 * np.pi) * 24 % 24
    clear = abs(wave) > max(swing.std(), 1) and np.ptp(day) >= 6
    return (
        f"{hour:.0f}:00" if clear and not _WARMEST_HOURS[0] <= hour <= _WARMEST_HOURS[1] else None
    )


def _with_parsed_stamps(table: Table, time: TimeColumns, network: str | None) -> Table:
    """Decades of ISO stamps would take seconds to parse one by one."""
    column = plain(table.columns[time.date[0]])
    if len(table) > _LONG and not time.clock and pa.types.is_string(column.type):
        for zone in (None, "UTC") if network else (None,):
            with suppress(pa.ArrowInvalid):
                return table.with_cells(time.date[0], column.cast(pa.timestamp("s", zone)))
    return table
