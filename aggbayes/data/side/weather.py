"""Temperature and other covariates on the loads' days and hours."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import partial
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from aggbayes.common.arrays import Bools, Floats, Ints
from aggbayes.common.errors import InputError
from aggbayes.data.cells import vocabulary as words
from aggbayes.data.cells.columns import is_numeric, matches, plain
from aggbayes.data.cells.stamps import DAY
from aggbayes.data.network import Loads
from aggbayes.data.notes import Notes, Reason
from aggbayes.data.options import ReadOptions, flag
from aggbayes.data.roles import Roles, preferring, question, read_side_table
from aggbayes.data.side import sunshine, temperatures
from aggbayes.data.side.clock import at_readings, on_loads_clock, row_times, time_columns
from aggbayes.data.side.formats import TENTHS, Format, format_of
from aggbayes.data.tables.table import Table
from aggbayes.data.times.zones import is_repeated, show_time

BRIDGED_SECONDS = 3 * 3600  # or two ordinary spacings, if that is longer
GAP_CODE = Reason("weather_gap_code", "warning", "a gap code or an impossible value")
SUSPECT = Reason("weather_gap_code", "warning", "a value that the weather service flags as suspect")
_GAP_MARKS = ("-999", "-999.9", "-9999", "M", "*", "**", "***", "****", "/", "//", "///")
_NINES = (-99, -99.9, 99.9, 999, 999.9, 9999, 9999.9, 99999, -9999.9, -99999)
_REWRITES = (
    (r"^([+-]\d{3})(\d),[0-9A-Z]$", r"\1.\2°C"),  # the ISD's tenths, and their flag
    (r"^(-?[\d.]+) ?[sE*]$", r"\1"),  # a flag after the number
    (r"^(-?[\d.]+) ?([CF])$", r"\1°\2"),
)


@dataclass(frozen=True, eq=False)
class _Series:
    """One column, with a value for each time in order."""

    source: str
    seconds: NDArray[np.int64]  # on the loads' clock, since 1970 or since day 0
    values: Floats
    calendar: bool
    within_day: bool

    def on(self, days: NDArray[Any], hours: Floats) -> Floats:
        """(D, T): linear across ordinary spacing, NaN over longer holes. A date's value holds."""
        known, values = self.seconds, self.values
        wanted = days.astype(np.int64)[:, None] * DAY + hours * 3600
        if not self.within_day or len(known) == 1:
            daily = pd.Series(values).groupby(known // DAY).mean().reindex(days.astype(np.int64))
            return np.repeat(daily.to_numpy()[:, None], len(hours), axis=1)
        spacing = np.median(np.diff(known))
        padded = np.concatenate([[-np.inf], known, [np.inf]])
        after = np.searchsorted(padded, wanted, side="right")
        since, until = wanted - padded[after - 1], padded[after] - wanted
        # Beside a hole, a value stands for its own interval, and for half of one before it.
        nearest = values[(after - 2 + (until < since)).clip(0, len(known) - 1)]
        edges = np.where((since < spacing) | (until <= spacing / 2), nearest, np.nan)
        bridged = since + until <= max(2 * spacing, BRIDGED_SECONDS)
        return np.where(bridged, np.interp(wanted, known, values), edges)


def read_series(
    temperature: Any, covariates: Any, loads: Loads, notes: Notes | None = None
) -> dict[str, Floats]:
    """Both options by name, as (D, T). Either may be a table with times, or hold fixed numbers."""
    series: dict[str, Floats] = {}
    if isinstance(covariates, Mapping) and all(isinstance(v, Real) for v in covariates.values()):
        series = {str(name): _fixed(name, value, loads) for name, value in covariates.items()}
    elif covariates is not None:
        series = read_covariates(covariates, loads, notes)
    if temperature is None:
        return series
    if "temperature" in series:
        raise InputError(
            "The covariates have a temperature too. Leave the temperature option out, or name the "
            f"other columns with {flag('covariate_column')}."
        )
    if not isinstance(temperature, Real):
        (found,) = read_covariates(temperature, loads, notes, "temperature").values()
        return {"temperature": found, **series}
    found, scale = temperatures.in_degrees(_fixed("temperature", temperature, loads), None)
    temperatures.impossible(found[0], scale, "the temperature option")
    return {"temperature": found, **series}


def read_covariates(
    source: Any, loads: Loads, notes: Notes | None = None, what: str = "covariate"
) -> dict[str, Floats]:
    """Columns of a table with times, as (D, T) on the loads' grid. A Series has times as index."""
    found = {}
    for name, series in _read(source, what, loads.side_options, notes).items():
        if series.calendar != loads.has_calendar:
            raise InputError(
                f"One of {series.source} and the loads has dates, and the other has day numbers. "
                f"Use the same in both, or name its dates with {flag('weather_time_column')}."
            )
        found[name] = series.on(loads.days, loads.hours)
        if np.isnan(found[name]).all():
            raise InputError(
                f"{series.source} has no {name!r} on the days needed, {loads.days[0]} to "
                f"{loads.days[-1]}. Check its dates."
            )
    return found


def read_history(
    source: Any, hours: Floats, options: ReadOptions | None = None, notes: Notes | None = None
) -> tuple[NDArray[np.datetime64], Floats]:
    """Every date that a table of temperatures spans, and its (D, T) values, with NaN in holes."""
    (series,) = _read(source, "weather", options, notes).values()
    if not series.calendar:
        raise InputError(f"{series.source} has day numbers, but a history needs dates. Add them.")
    days = np.arange(series.seconds[0] // DAY, series.seconds[-1] // DAY + 1).astype("M8[D]")
    return days, series.on(days, np.asarray(hours))


def read_sunshine(
    source: Any,
    days: NDArray[Any],
    hours: Floats,
    options: ReadOptions | None = None,
    notes: Notes | None = None,
    *,
    optional: bool = False,
) -> Floats:
    """(D, T) the output of one kW of panels, with NaN in holes.

    With `optional`, the table is a history of the weather, and is all holes if it has no sunshine.
    """
    found = _read(source, "weather's sunshine" if optional else "sunshine", options, notes)
    if not found:
        return np.full((len(days), len(hours)), np.nan)
    (series,) = found.values()
    if not series.within_day or series.calendar != (days.dtype.kind == "M"):
        raise InputError(
            f"The sunshine in {series.source} needs times of day, and dates of the same kind as "
            f"the loads'. Add them, or name their columns with {flag('weather_time_column')}."
        )
    # Sunshine changes fast, so each value is put at the middle of its interval, and each slot
    # is the mean of as many points as it has values.
    width = np.diff(hours, append=hours[0] + 24).min()
    spacing = float(np.median(np.diff(series.seconds))) / 3600 if len(series.seconds) > 1 else width
    parts = int(np.clip(np.rint(width / spacing), 1, 12))
    points = (np.arange(parts) + 0.5) * width / parts - min(spacing, 1) / 2
    return np.mean([series.on(days, hours + point) for point in points], 0)


def _fixed(name: str, value: Any, loads: Loads) -> Floats:
    if not np.isfinite(value):
        raise InputError(f"{name} is {value}. Give a number, or a table with times.")
    return np.full((len(loads.days), len(loads.hours)), float(value))


def _read(
    source: Any, what: str, options: ReadOptions | None, notes: Notes | None
) -> dict[str, _Series]:
    return read_side_table(source, what, partial(_interpret, what), options, notes)


def _interpret(what: str, roles: Roles) -> dict[str, _Series]:
    role = next((r for r in ("covariate", "sunshine") if what.endswith(r)), "temperature")
    written, form = roles.table, format_of(roles.table)
    roles.table = _as_numbers(written)
    columns = roles.by_option(role, f"{role}_column")
    time, table = time_columns(roles), roles.table
    if not columns and what == "weather's sunshine" and not sunshine.named_columns(roles):
        return {}
    if not columns and role == "temperature":
        columns = temperatures.find_column(roles, form)
    columns = columns or (_covariates if role == "covariate" else sunshine.find_column)(roles)
    if role == "covariate" and len({table.name(k) for k in columns}) < len(columns):
        raise question(table, "each covariate", "covariate_column", columns, "Or rename one.")
    times, air = row_times(roles, time), None
    timed, daily = np.isfinite(times.local), not time.within_day
    read = {k: _values(roles, k, role, timed) for k in columns}
    for k in columns if role == "temperature" else ():
        read[k][0][_suspect(roles, written, k, form, read[k][0])] = np.nan
    values = {table.name(k): cells for k, (cells, _) in read.items()}
    for k in columns if role == "covariate" else ():
        if words.means(table.name(k), words.TEMPERATURE, {"c", "f", "air"}):
            values[table.name(k)] = _temperatures(roles, {k: read[k]}, form, daily)
    if role == "temperature":
        temperatures.note_extremes(roles)
        times, air = at_readings(roles, time, times, form), _temperatures(roles, read, form, daily)
        values = {", ".join(values): air}
    elif role == "sunshine":
        values = {n: sunshine.as_output(v, f"{n!r} in {table.source}") for n, v in values.items()}
    local, clock = on_loads_clock(roles, time, times, air, form)
    scale = f" °{roles.notes.temperature_unit}" * bool(
        air is not None and roles.notes.temperature_unit
    )
    found, held = {}, [f"the format of {form.name}"] * bool(form.name) + [clock]
    for name, cells in values.items():
        seconds, means = _one_a_time(roles, name, local, cells, times.calendar)
        found[name] = _Series(table.source, seconds, means, times.calendar, time.within_day)
        first, last = (show_time(seconds[k], times.calendar) for k in (0, -1))
        years = len(np.unique((seconds // DAY - seconds[0] // DAY) // 365.25))  # from the first day
        span = f"{first} to {last}" + f", in {years} years" * (years > 1)
        held.append(
            f"{len(seconds):,} values between {means.min():g} and {means.max():g}{scale}, {span}"
        )
    roles.report(what.capitalize(), "; ".join(held))
    return found


def _as_numbers(table: Table) -> Table:
    """With true and false as 1 and 0, and temperatures without the flags written into them."""
    for k, column in enumerate(table.columns):
        if column.type == pa.bool_():
            table = table.with_cells(k, column.cast(pa.int8()))
        elif temperatures.is_temperature(table.headers[k]) and not is_numeric(column):
            column = pc.utf8_trim_whitespace(plain(column).cast(pa.string()))
            for pattern, replacement in _REWRITES:
                column = pc.replace_substring_regex(column, pattern, replacement)
            table = table.with_cells(k, column)
    return table


def _covariates(roles: Roles) -> list[int]:
    headers = roles.table.headers
    numeric = [k for k in roles.free("number") if not temperatures.is_label(headers[k])]
    if not numeric:
        raise question(roles.table, "a covariate", "covariate_column")
    return roles.give("covariate", preferring(numeric, lambda k: bool(headers[k])))


def _values(roles: Roles, column: int, role: str, timed: Bools) -> tuple[Floats, str | None]:
    """A column's numbers, with NaN for gaps and rows that have no time, and any unit in them."""
    table, options = roles.table, roles.options
    numbers = table.numbers([column], options, marks=(*_GAP_MARKS, *options.gap_marks))
    values = numbers.values
    unreadable = np.flatnonzero(np.where(timed, np.isinf(values), np.isfinite(values)))
    roles.refuse_or_skip(unreadable, [*roles["time"], column], "Write a time and a number there")
    values = np.where(timed & np.isfinite(values), values, np.nan)
    if np.isnan(values).all():
        raise InputError(f"{table.source} has no values under {table.name(column)!r}. Check it.")
    nines = np.isin(values, _NINES)
    largest = np.nanmax(np.abs(values[~nines]), initial=0)
    codes = nines & (np.abs(values) > 2 * largest) & ~nines.all()
    codes |= nines & (values < 0) & (role == "sunshine")
    return _without(roles, column, values, codes), numbers.suffix


def _without(roles: Roles, column: int, values: Floats, codes: Bools) -> Floats:
    if len(rows := np.flatnonzero(codes)):
        roles.table.origin.set_aside(roles.notes, rows, GAP_CODE, roles.table.cell(rows[0], column))
    return np.where(codes, np.nan, values)


def _suspect(roles: Roles, table: Table, column: int, form: Format, values: Floats) -> Ints:
    """The rows whose value the service doubts. If it doubts them all, there is only a warning."""
    beside, pattern = table.headers[column] + form.flags[0], form.suspect or form.flags[1]
    if not (pattern and table.has(beside)):
        return np.zeros(0, int)
    roles.give("flags", {*roles["flags"], table.find(beside)} - {column})
    cells = plain(table.columns[table.find(beside)]).cast(pa.string())
    rows = np.flatnonzero(matches(cells, pattern) & np.isfinite(values))
    if len(rows) == np.isfinite(values).sum():
        roles.notes.add(SUSPECT.code, "warning", f"{table.source} flags every value as suspect.")
        return rows[:0]
    table.origin.set_aside(
        roles.notes, rows, SUSPECT, table.cell(rows[0], column) if len(rows) else ""
    )
    return rows


def _temperatures(
    roles: Roles, read: dict[int, tuple[Floats, str | None]], form: Format, daily: bool
) -> Floats:
    """The mean of some columns, such as the day's lowest and highest, on the scale wanted."""
    table, wanted, found = roles.table, roles.options.temperature_unit, []
    scales = [temperatures.scale_of(roles, k, suffix, form) for k, (_, suffix) in read.items()]
    columns = np.array([values for values, _ in read.values()])
    named = all(temperatures.is_temperature(table.headers[k]) for k in read) or len(read) > 1
    if named and not any(scales) and temperatures.seem_tenths(roles, columns, daily):
        scales = [TENTHS] * len(read)
    # A fit's scale says nothing of a later table's, which is checked against the weather fitted.
    assumed = wanted if roles.options.insists_on("temperature_unit") else None
    for k, written, stated in zip(read, columns, scales, strict=True):
        values, scale = temperatures.in_degrees(written, stated)
        place = f"{table.name(k)!r} in {table.source}"
        values = _without(
            roles, k, values, temperatures.impossible(values, scale or assumed, place)
        )
        found.append(temperatures.converted(values, scale, wanted := wanted or scale))
    roles.notes.temperature_unit, roles.notes.stated_scale = wanted, scale
    roles.notes.daily_temperatures = daily
    return np.mean(found, 0)


def _one_a_time(
    roles: Roles, name: str, local: Floats, values: Floats, calendar: bool
) -> tuple[NDArray[np.int64], Floats]:
    """Times in order, and their values.

    The two values of an hour that clocks repeat are averaged. So are a station's occasional second
    reports for one time, if they nearly agree.
    """
    table, rows = roles.table, np.flatnonzero(np.isfinite(values))
    by_time = pd.Series(values[rows], rows).groupby(local[rows].astype(np.int64))
    kinds, close = by_time.nunique(), by_time.max() - by_time.min() <= by_time.obj.std()
    zone, doubled = roles.options.timezone, kinds.index[kinds > 1].tolist()
    for time in doubled:
        if kinds[time] == 2 and is_repeated(time, zone):
            continue
        if 5 * len(doubled) < len(kinds) and close[time]:
            message = f"Where {table.source} has close values for one time, they were averaged."
            roles.notes.add("weather_repeats", "info", message)
            continue
        first, *_, last = by_time.get_group(time).sort_values().index
        labels = [k for k in roles.left if temperatures.is_label(table.headers[k])]
        apart = table.differing(first, last, [*labels, *roles.free("text")])
        remedy = f"Keep one, or name the columns of times with {flag('weather_time_column')}"
        raise InputError(
            f"{table.source} has several values of {name!r} for {show_time(time, calendar)} "
            f"({table.origin.where(last)}). "
            f"{table.choosing(apart[0], min(first, last)) if apart else remedy}."
        )
    if not len(means := by_time.mean()):
        raise InputError(f"{table.source} has no values under {name!r}. Check that column.")
    return means.index.to_numpy(), means.to_numpy()
