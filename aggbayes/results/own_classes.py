"""Classes that the user describes, such as chargers, as loads to add to the fitted ones."""

from calendar import month_name
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from aggbayes.common.arrays import Floats, Ints
from aggbayes.common.errors import InputError, listed
from aggbayes.data.calendar import day_types
from aggbayes.data.names import name_key
from aggbayes.data.network import Loads
from aggbayes.data.options import flag
from aggbayes.data.side.curves import Dated, OwnClass, read_curves
from aggbayes.data.side.weather import read_series
from aggbayes.data.units import Unit
from aggbayes.fitting.own_class import ClassSeries
from aggbayes.fitting.period import Period, day_numbers, mostly_known, with_lead
from aggbayes.fitting.record import Record
from aggbayes.fitting.simulator import Load, Simulator
from aggbayes.numerics.series import Layer, Part
from aggbayes.results.models import model_of
from aggbayes.results.warning import reading, warn
from aggbayes.results.weather import Dates

_FEWEST_OF_A_TYPE = 4  # days, for a series to have weekdays, Saturdays and Sundays of its own
_FAR_DEGREES = 5  # beyond the temperatures of a series, from which the network's get a warning
_SUMS = 2048  # different days of a class's consumers together, among which each day picks one
_DRAWN = 1000  # consumers whose days are drawn; the departure of more grows as their root


def own_classes(record: Record, curves: Any) -> dict[str, OwnClass]:
    if curves is None:
        return {}
    with reading() as notes:
        own = read_curves(curves, record.names("day_type"), record.hours, record.options, notes)
    fitted = set(map(name_key, record.names("class")))
    if taken := [name for name in own if name_key(name) in fitted]:
        raise InputError(f"The fit has its own curve for {listed(taken)}. Rename yours.")
    own = {name: _with_year(record, _in_unit(record, given)) for name, given in own.items()}
    if undated := [name for name, given in own.items() if given.dated is None]:
        warn(
            f"The curve of {listed(undated)} has no dates, so it is the same all year and in any "
            "weather. If it heats or cools, give a series with timestamps."
        )
    return own


def _in_unit(record: Record, given: OwnClass) -> OwnClass:
    if not given.unit.known:
        if record.to_power != 1:
            warn(
                f"The curve of {given.name!r} was taken to be in {record.unit} for each of the "
                f"loads' intervals. If it is in {record.unit.power}, say so in its column's header."
            )
        return given
    unit = record.unit.power if record.unit.known else Unit.of("kW")
    if not record.unit.known and given.unit.kilo != 1:
        warn(
            f"The curve of {given.name!r} was converted from {given.unit} to kW, but the loads' "
            f"unit is not known. If that is not kW, read them with {flag('unit')} and fit again."
        )
    factor = given.unit.to(unit) / record.to_power
    return replace(given, days=tuple(factor * days for days in given.days))


def _with_year(record: Record, given: OwnClass) -> OwnClass:
    """A dated series, fitted by the model of the year if the fit has one."""
    if (dated := given.dated) is None:
        return given
    year, dates = None, dated.day.astype("M8[D]")
    if record.days.dated and record.summary["model"] == "field":
        day_type, kinds = _day_types(record, dates)
        follows, temperature = _temperature(record, given.name, dated)
        series = ClassSeries(
            loads=given.days[0],
            day=dated.day,
            consumer=dated.consumer,
            day_type=day_type,
            kinds=kinds,
            follows_temperature=follows,
            temperature=temperature,
        )
        year = model_of(record).class_model(record, series)
        seen = set(pd.DatetimeIndex(dates).month)
        if unseen := [month_name[month] for month in range(1, 13) if month not in seen]:
            warn(
                f"The series of {given.name!r} has no days in {listed(unseen, 12)}, so its load in "
                "those months rests on other seasons."
            )
    else:
        warn(
            f"Only a fit of the field model to dated loads has a year, so the days of "
            f"{given.name!r} are picked at random, and it is the same all year."
        )
    return replace(given, year=year)


def _day_types(record: Record, dates: Dates) -> tuple[Ints, Ints]:
    """The type of each date, and of each of the fit's types. A short series has only one."""
    days, position = np.unique(dates, return_inverse=True)
    holidays = np.array(record.summary["holidays"] or [], "M8[D]")
    names, kind = day_types(days, holidays=holidays)
    wanted = [name.split()[-1] for name in record.names("day_type")]
    if set(wanted) <= set(names) and np.bincount(kind).min() >= _FEWEST_OF_A_TYPE:
        return kind[position], np.array([names.index(name) for name in wanted])
    return 0 * position, np.zeros(len(wanted), int)


def _temperature(record: Record, name: str, dated: Dated) -> tuple[bool, Floats | None]:
    """Whether the class can follow the temperature, and its own if it has brought any."""
    # Formats 1 and 2 kept no past means of the temperature.
    if "temperature" not in record.summary["covariates"] or "upgraded_from" in record.summary:
        warn(
            f"This fit has no temperatures to simulate {name!r} in, so it follows the time of year "
            f"alone. To let it follow the weather, fit with {flag('temperature')}."
        )
        return False, None
    days, own = np.unique(dated.day), None
    network = model_of(record).fitted_weather(record, "temperature")
    if dated.temperature is None:
        air = network[np.isin(record.days.day, days)]
    else:
        span = with_lead(days.astype("M8[D]"))
        options = record.options.but(weather_time_column=None, weather_timezone=None, utc=False)
        options = options.but(temperature_column=None, where=None)
        grid = Loads((), record.hours, np.zeros(0), span, (), options=options)
        with reading() as notes:
            own = read_series(dated.temperature, None, grid, notes)["temperature"]
        air = own[np.isin(day_numbers(span), days) & mostly_known(own)]
    if 2 * len(air) < len(days) or not np.nanstd(air):
        warn(
            f"The temperature is known on only {len(air):,} of the {len(days):,} days of {name!r}, "
            "so it follows the time of year alone. Give its table a column of temperatures."
        )
        return False, None
    if (
        network.min() < np.nanmin(air) - _FAR_DEGREES
        or network.max() > np.nanmax(air) + _FAR_DEGREES
    ):
        warn(
            f"The series of {name!r} was read at temperatures from {np.nanmin(air):.3g} to "
            f"{np.nanmax(air):.3g}, and the network has had {network.min():.3g} to "
            f"{network.max():.3g}. Its response is extended as a straight line."
        )
    return True, own


@dataclass(frozen=True, eq=False)
class OwnLoad:
    """Consumers of a user's class. Without a year, each repeats a sample day, anew every day."""

    source: Simulator
    kind: OwnClass
    count: int
    name: str = ""  # of their transformer, which has random numbers of its own

    def over(self, period: Period) -> Part:
        order = self.source.order_of(self.name, self.kind.name)
        if self.kind.year is not None:
            return self.kind.year.over(self.source, self.count, period, order)
        timeline, mean = self.source.timeline(period), self.count * self.kind.mean
        layers = [Layer(mean.astype(timeline.dtype), timeline.types)]
        if self.count and period.kind != "mean" and any(len(days) > 1 for days in self.kind.days):
            table = _departures(self.kind, self.count, self.source.record.summary["seed"])
            rows = timeline.types * _SUMS + timeline.picks(_SUMS)[order]
            layers.append(Layer(table.astype(timeline.dtype), rows))
        exports = any(days.min() < 0 for days in self.kind.days)
        return Part(tuple(layers), floor=-np.inf if exports else 0.0)

    def by_class(self) -> Sequence[Load]:
        return [self]


@lru_cache(32)
def _departures(kind: OwnClass, count: int, seed: int) -> Floats:
    """(G × _SUMS, T) sums of consumers' days less their mean.

    The first consumers' days are the same whatever the count, so one more never lowers a sum.
    """
    drawn = min(count, _DRAWN)
    chance = np.random.default_rng([seed, *kind.name.encode()]).random((drawn, _SUMS)).ravel()
    sums, tables = np.tile(np.arange(_SUMS), drawn), []
    for days in kind.days:
        cells = sums, (chance * len(days)).astype(int)
        picks = sparse.csr_array((np.ones(len(sums)), cells), shape=(_SUMS, len(days)))
        tables.append(picks @ (days - days.mean(0)))
    return np.concatenate(tables) * np.sqrt(count / drawn)
