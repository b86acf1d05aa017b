"""A user's own classes, such as chargers or heat pumps, on a fit's grid."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from os import PathLike
from typing import Any

import numpy as np
import pandas as pd

from aggbayes.common.arrays import Bools, Floats, Ints
from aggbayes.common.errors import InputError, listed
from aggbayes.data.cells.stamps import DAY
from aggbayes.data.names import clean_name, match_names
from aggbayes.data.notes import Notes
from aggbayes.data.options import ReadOptions
from aggbayes.data.roles import Roles, read_side_table
from aggbayes.data.side.curve_days import Listed
from aggbayes.data.side.curve_rows import CurveRows, curve_rows
from aggbayes.data.times.columns import PERIODS_A_DAY
from aggbayes.data.units import Unit

_REPEATS = 0.01  # of a dated series' rows, which a change of the clocks may give one time


@dataclass(frozen=True, eq=False, kw_only=True)
class Dated:
    """When each day of a series was read, and on whom."""

    day: Ints  # (n,) counted from 1970
    consumer: Ints  # (n,)
    temperature: pd.DataFrame | None  # its own, by local time


@dataclass(frozen=True, eq=False)
class OwnClass:
    name: str
    days: tuple[Floats, ...]  # for each day type, (n, T) days of one consumer; one is a mean day
    unit: Unit = field(default_factory=Unit)  # of power, if its table states a unit
    dated: Dated | None = None  # then every type has all the days
    year: Any = None  # the model's `ClassModel` of a dated series, once that is fitted

    @property
    def mean(self) -> Floats:
        """(G, T)"""
        return np.array([days.mean(0) for days in self.days])


def read_curves(
    source: Any,
    day_types: Sequence[str],
    hours: Floats,
    options: ReadOptions | None = None,
    notes: Notes | None = None,
) -> dict[str, OwnClass]:
    """From a table, or from {class: a table, values across the day, or a row for each day}."""
    # The options for the weather's stamps are not for these.
    options = (options or ReadOptions()).but(weather_time_column=None, weather_timezone=None)

    def from_table(table: Any, name: str | None) -> dict[str, OwnClass]:
        interpret = partial(_interpret, day_types, hours, name)
        return read_side_table(table, "curves", interpret, options, notes)

    if isinstance(source, pd.Series) and source.name is not None:
        source = {source.name: source}
    if not isinstance(source, Mapping) or "hour" in source or "timestamp" in source:
        return from_table(pd.DataFrame(source) if isinstance(source, Mapping) else source, None)
    curves: dict[str, OwnClass] = {}
    for key, given in source.items():
        if (table := _as_table(given)) is not None:
            curves |= from_table(table, clean_name(key))
        else:
            days = _from_array(clean_name(key), given, hours)
            curves[clean_name(key)] = OwnClass(clean_name(key), (days,) * len(day_types))
    return curves


def _as_table(given: Any) -> Any:
    """One class's values if they come with their times, and None if they are a bare array."""
    if isinstance(given, Mapping):
        given = pd.DataFrame(given) if {"hour", "timestamp"} & set(given) else pd.Series(given)
    elif isinstance(given, pd.Series) and given.index.equals(pd.RangeIndex(len(given))):
        return None  # the index only counts the values
    if isinstance(given, pd.Series):
        time = "timestamp" if isinstance(given.index, pd.DatetimeIndex | pd.PeriodIndex) else "hour"
        load = given.name if isinstance(given.name, str) else "load"
        return (given if given.index.nlevels > 1 else given.rename_axis(time)).to_frame(load)
    if isinstance(given, pd.DataFrame):
        named = {str(name).lower() for name in (*given.columns, *given.index.names)}
        timed = named & {"hour", "time", "timestamp"} or isinstance(given.index, pd.DatetimeIndex)
        # Dates down the side and hours along the top are a row for each day.
        daily = isinstance(given.index, pd.DatetimeIndex) and given.index.is_normalized
        return given if timed and not daily else None
    return (
        given if isinstance(given, PathLike) or (isinstance(given, str) and "." in given) else None
    )


def _from_array(name: str, given: Any, hours: Floats) -> Floats:
    try:
        values = np.atleast_2d(np.asarray(given, float))
    except (TypeError, ValueError):
        values = np.zeros((0, 0))
    if values.ndim != 2 or not values.size or not np.isfinite(values).all():
        raise InputError(
            f"The curve of {name!r} must be numbers with no gaps: one consumer's load at even "
            "steps across the day, such as 24 hourly values."
        )
    rows, steps = values.shape
    usual = {*PERIODS_A_DAY, len(hours)} - {1}
    if steps not in usual and (1440 % steps or rows in usual):
        raise InputError(
            f"The curve of {name!r} has {rows:,} by {steps:,} values, so each of its days would "
            f"have {steps:,} steps. Give a row for each day and a column for each step: transpose "
            "it if it is the other way round. For a longer series, give a table with timestamps."
        )
    return Listed(name, np.arange(steps) * 24 / steps, values).on_grid(hours)


def _interpret(
    day_types: Sequence[str], hours: Floats, name: str | None, roles: Roles
) -> dict[str, OwnClass]:
    curves = {}
    for rows in curve_rows(roles, name):
        if rows.day is not None:
            curves[rows.name] = _dated(rows, roles, hours, len(day_types))
            continue
        by_type = _by_type(rows, day_types)
        days = tuple(_days(rows, own, roles).on_grid(hours) for own in by_type)
        curves[rows.name] = OwnClass(rows.name, days, rows.unit.power)
    roles.report("Curves", listed(curves))
    return curves


def _by_type(rows: CurveRows, day_types: Sequence[str]) -> list[Bools]:
    if rows.day_type is None:
        return [np.ones(len(rows.load), bool)] * len(day_types)
    types = np.array(match_names(rows.day_type, day_types, "day type"))
    if missing := [day for g, day in enumerate(day_types) if g not in types]:
        raise InputError(
            f"The curve of {rows.name!r} lacks {listed(missing)}. Give every day type of the fit, "
            "or leave the day_type column out."
        )
    return [types == g for g in range(len(day_types))]


def _days(rows: CurveRows, own: Bools, roles: Roles) -> Listed:
    """Sample days, or an average day, as power."""
    day = pd.factorize(rows.sample[own])[0]
    _refuse_repeats(rows, own, day, roles, 0)
    found = _as_power(Listed.of(rows.name, day, rows.hour[own], rows.load[own]), rows.unit)
    # A few steps make an average day, but a run of readings that stops is a charger's log.
    logged = rows.sampled or (len(found.starts) > 2 and np.ptp(np.diff(found.starts)) < 1e-6)
    if logged and (rows.sampled or found.step <= 1) and found.omits_idle_hours:
        return found.with_idle_hours(roles.notes)
    return found


def _dated(rows: CurveRows, roles: Roles, hours: Floats, n_types: int) -> OwnClass:
    assert rows.day is not None
    day, keys = pd.MultiIndex.from_arrays([rows.day, rows.sample]).factorize()
    _refuse_repeats(rows, np.ones(len(day), bool), day, roles, _REPEATS * len(day) + 4)
    found = _as_power(Listed.of(rows.name, day, rows.hour, rows.load), rows.unit)
    if found.omits_idle_hours:
        found, whole = found.with_idle_hours(roles.notes), np.ones(len(keys), bool)
    else:
        whole = found.whole_days(roles.notes)
    air = None
    if rows.temperature is not None:
        stamps = (rows.day * DAY + np.rint(rows.hour * 3600).astype(int)).astype("M8[s]")
        air = rows.temperature.groupby(stamps).mean().rename_axis("timestamp").reset_index()
    date, consumer = (keys.get_level_values(k).to_numpy(int)[whole] for k in (0, 1))
    dated = Dated(day=date, consumer=consumer, temperature=air)
    return OwnClass(rows.name, (found.on_grid(hours)[whole],) * n_types, rows.unit.power, dated)


def _as_power(found: Listed, unit: Unit) -> Listed:
    return replace(found, values=found.values * unit.to_power(found.step))


def _refuse_repeats(rows: CurveRows, own: Bools, day: Ints, roles: Roles, allowed: float) -> None:
    again = pd.MultiIndex.from_arrays([day, rows.hour[own]]).duplicated()
    if again.sum() > allowed:
        raise InputError(
            f"{roles.table.origin.where(rows.row[own][again.argmax()])}, repeats a time of "
            f"{rows.name!r}, and each must come once. If the rows are of several consumers or "
            "days, tell them apart in columns named consumer and day."
        )
