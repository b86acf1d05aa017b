"""The columns of a table of a user's own classes, and the rows that each class has in it."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import pandas as pd

from aggbayes.common.arrays import Bools, Floats, Ints
from aggbayes.common.errors import InputError
from aggbayes.data.cells import vocabulary as words
from aggbayes.data.cells.stamps import DAY
from aggbayes.data.names import name_key
from aggbayes.data.options import ReadOptions
from aggbayes.data.roles import Roles
from aggbayes.data.side import temperatures
from aggbayes.data.side.clock import on_loads_clock, row_times, time_columns
from aggbayes.data.side.formats import format_of
from aggbayes.data.tables.table import NotThisTable, Table
from aggbayes.data.times.columns import TimeColumns
from aggbayes.data.units import Unit, only_unit, unit_in_title, without_unit

_FORMS = (
    "Give the column hour or timestamp, and a column for each class or else the columns class and "
    "load. The columns day_type, consumer and day may tell several days apart."
)


@dataclass(frozen=True, eq=False, kw_only=True)
class CurveRows:
    """One class's readings, with an entry for each."""

    name: str
    unit: Unit
    row: Ints  # in the table
    load: Floats
    hour: Floats  # at which it starts
    day: Ints | None  # counted from 1970, if the table has dates
    sample: Ints  # equal for the readings of one consumer or, without dates, of one sample day
    sampled: bool  # whether any column tells those apart
    day_type: list[str] | None
    temperature: pd.Series | None  # as written, under its own header


def curve_rows(roles: Roles, name: str | None) -> Iterator[CurveRows]:
    """With a `name`, the table is of that one class, and each column of loads is a consumer."""
    day, hour = _times(roles)
    table, dated = roles.table, day is not None
    keys = _headed(roles, "sample", "consumer", "sample", *["day", "date"] * (not dated))
    kind = _headed(roles, "day type", *["day_type"] * (not dated))
    label = _headed(roles, "class", *["class"] * (name is None))
    if dated:
        _headed(roles, "also time", "day")
        air = [k for k in roles.free("number") if temperatures.is_temperature(table.headers[k])]
        if len(roles.give("temperature", air)) > 1:
            raise InputError(f"{table.source} has the temperatures {table.names(air)}. Keep one.")
    loads = _load_columns(roles, label)
    values = table.numbers(loads, roles.options).values.reshape(len(loads), -1)
    usable = _usable(roles, hour, values, dated)

    labels, sample = np.array(table.texts(label[0]) if label else []), table.codes(keys)
    every, each = np.arange(len(loads)), np.ones(len(table), bool)
    if label:
        roles.refuse_or_skip(np.flatnonzero(usable & (labels == "")), label, "Write its class")
        series = {n: (every, labels == n) for n in dict.fromkeys(labels[usable].tolist()) if n}
    elif name is None:
        series = {without_unit(table.name(k)): (every[[j]], each) for j, k in enumerate(loads)}
    else:
        series = {name: (every, each)}
    if name is None and not label and len(series) < len(loads):
        raise InputError(f"{table.source} has two columns for one class. Keep or rename one.")
    for own, (columns, rows) in series.items():
        which, row = np.nonzero(np.isfinite(values[columns]) & rows & usable)
        if not len(row):
            raise InputError(f"{table.source} has no loads of {own!r}. Check its cells.")
        yield CurveRows(
            name=own,
            unit=_unit(roles, [loads[j] for j in columns], row),
            row=row,
            load=values[columns[which], row],
            hour=hour[row],
            day=None if day is None else day[row].astype(int),
            sample=sample[row] * len(columns) + which,
            sampled=bool(keys) or len(columns) > 1,
            day_type=np.array(table.texts(kind[0]))[row].tolist() if kind else None,
            temperature=_temperature(roles, row),
        )


def _headed(roles: Roles, role: str, *names: str) -> list[int]:
    found = [k for k in roles.free() if name_key(roles.table.headers[k]) in names]
    return roles.give(role, [*roles[role], *found])


def _times(roles: Roles) -> tuple[Floats | None, Floats]:
    """Each row's day, if the table has dates, and its hour. They are NaN where unreadable."""
    table = roles.table
    dates = roles.free("date")
    clock = [k for k in roles.free() if k not in dates]
    clock = [k for n in ("hour", "time") for k in clock if name_key(table.headers[k]) == n][:1]
    if dates:
        time = time_columns(roles) if not clock else TimeColumns((dates[0],))
        times = row_times(roles, time)
        if time.within_day:
            local = on_loads_clock(roles, time, times, None, format_of(table))[0]
            return local // DAY, local % DAY / 3600
    if not clock:
        raise NotThisTable(f"{table.source} has no times of day in {table.names()}. {_FORMS}")
    roles.give("time", dates[:1] + clock)
    hour = _hours(table, clock[0])
    if not dates:
        return None, hour
    if np.nansum(times.local % DAY):  # the stamps have the time of day, and the hour repeats it
        return times.local // DAY, times.local % DAY / 3600
    return times.local // DAY, hour + 0 * times.local


def _hours(table: Table, column: int) -> Floats:
    """From numbers, or from clock times such as 18:30."""
    if table.kinds[column] == "number":
        return table.numbers([column], ReadOptions()).values.ravel()
    clock = pd.Series(table.texts(column)).str.extract(r"^(\d\d?):(\d\d)(?::00)?$")
    return clock.astype(float).to_numpy() @ [1, 1 / 60]


def _load_columns(roles: Roles, label: list[int]) -> list[int]:
    table = roles.table
    roles.unit_column(lambda cells: all(Unit.of(cell).known for cell in cells))
    loads = [k for k in roles.free("number") if table.headers[k]]
    if label:
        loads = [k for k in loads if name_key(table.headers[k]) not in ("lower", "upper")]
        called = [k for k in loads if words.mentions(table.headers[k], words.LOAD)]
        loads = called if len(loads) > 1 else loads
    if not loads or (label and len(loads) > 1):
        raise NotThisTable(f"{table.source} has the columns {table.names()}. {_FORMS}")
    return roles.give("load", loads)


def _usable(roles: Roles, hour: Floats, values: Floats, dated: bool) -> Bools:
    """The rows that have a time. Empty ones are passed over, and only a series may have gaps."""
    empty = np.isnan(hour) & np.isnan(values).all(0)
    timed, wrong = (hour >= 0) & (hour < 24), (np.isinf if dated else _not_finite)(values).any(0)
    remedy = "Write the time at which the value starts, with an hour from 0 to under 24"
    roles.refuse_or_skip(np.flatnonzero(~empty & ~timed), roles["time"], remedy)
    remedy = "A curve has no gaps, so write a number there"
    roles.refuse_or_skip(np.flatnonzero(timed & wrong), roles["load"], remedy)
    return timed & ~wrong


def _not_finite(values: Floats) -> Bools:
    return ~np.isfinite(values)


def _unit(roles: Roles, columns: list[int], rows: Ints) -> Unit:
    table = roles.table
    stated = [unit_in_title(table.label(k)) for k in columns]
    stated += [str(Unit.of(u)) for k in roles["unit"] for u in set(np.array(table.texts(k))[rows])]
    return Unit.of(only_unit(stated, f"The loads in {table.source}") or unit_in_title(table.title))


def _temperature(roles: Roles, rows: Ints) -> pd.Series | None:
    if (column := roles.one("temperature")) is None:
        return None
    values = roles.table.numbers([column], roles.options).values[rows]
    return pd.Series(np.where(np.isinf(values), np.nan, values), name=roles.table.label(column))
