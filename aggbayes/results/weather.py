"""The weather that a question gives, read and checked against the weather that was fitted."""

from collections.abc import Iterable, Mapping
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from aggbayes.common.arrays import Floats
from aggbayes.common.errors import InputError, listed
from aggbayes.data.names import match_names
from aggbayes.data.network import Loads
from aggbayes.data.notes import Notes
from aggbayes.data.side.weather import read_history, read_series
from aggbayes.fitting.period import (
    LEAD_DAYS,
    History,
    day_numbers,
    mostly_known,
    with_lead,
)
from aggbayes.fitting.record import Record
from aggbayes.fitting.timeline import history_rows
from aggbayes.results.like_fitted import FittedTemperatures
from aggbayes.results.models import model_of
from aggbayes.results.warning import reading, warn

Dates = NDArray[np.datetime64]
_FEW_YEARS = 10  # of weather, below which a one-in-ten-year peak is rough


def held_weather(record: Record, temperature: Any, covariates: Any) -> dict[str, Floats]:
    """(G, T) of each covariate that is given as one number, or as one for each slot."""
    given = dict(covariates or {}) | ({} if temperature is None else {"temperature": temperature})
    held, shape = {}, (record.estimates.sizes["day_type"], len(record.hours))
    for name, value in zip(_fitted_names(record, given), given.values(), strict=True):
        try:
            held[name] = np.broadcast_to(np.asarray_chkfinite(value, float), shape)
        except (TypeError, ValueError) as error:
            raise InputError(
                f"{name} must be one number, or one for each of the day's {shape[1]} slots."
            ) from error
    _warn_outside_range(record, held)
    return held


def is_series(value: Any) -> bool:
    """Whether a temperature or the covariates are a table with times, and not fixed numbers."""
    if isinstance(value, Mapping):
        return "timestamp" in value
    if isinstance(value, pd.Series):
        return not pd.api.types.is_numeric_dtype(value.index)
    return not (value is None or isinstance(value, Real | list | tuple | np.ndarray))


def _fitted_names(record: Record, names: Iterable[str]) -> list[str]:
    """The fit's own spelling of some covariates."""
    names, known = list(names), record.summary.get("covariates", [])
    if names and not known:
        raise InputError(
            f"This fit has no response to {listed(names)}. Fit the field model with that as "
            "temperature or covariates, or leave it out."
        )
    return [known[k] for k in match_names(names, known, "covariate")] if names else []


def dated_weather(
    record: Record, dates: Dates, temperature: Any, covariates: Any
) -> dict[str, Floats]:
    grid = Loads((), record.hours, np.zeros(0), with_lead(dates), (), options=record.options)
    tables = [value if is_series(value) else None for value in (temperature, covariates)]
    fixed = [None if is_series(value) else value for value in (temperature, covariates)]
    with reading() as notes:
        found = read_series(tables[0], tables[1], grid, notes)
    series = dict(zip(_fitted_names(record, found), found.values(), strict=True))
    if "temperature" in series:
        series["temperature"] = _as_fitted(record, grid.days, series["temperature"], notes)
    _warn_outside_range(record, {name: values[LEAD_DAYS:] for name, values in series.items()})
    for name, values in series.items():
        if holes := int((~mostly_known(values[LEAD_DAYS:])).sum()):
            warn(
                f"On {holes:,} of the {len(dates):,} days there is no {name}. They get the weather "
                "that the fit saw at that time of year, with the wider bands of unknown weather."
            )
    held = held_weather(record, *fixed)
    return series | {name: np.tile(day[0], (len(grid.days), 1)) for name, day in held.items()}


def weather_history(record: Record, dates: Dates, weather: Any) -> History:
    _fitted_names(record, ["temperature"])
    with reading() as notes:
        days, values = read_history(weather, record.hours, record.options, notes)
    values = _as_fitted(record, days, values, notes)
    history, known = History(day_numbers(days), values), mostly_known(values)
    years = len(np.unique(days[known].astype("M8[Y]")))
    rows = history_rows(history, known, day_numbers(dates), years) if years else np.full((1, 1), -1)
    if (rows < 0).all():
        raise InputError(
            f"The weather has no temperatures at the time of year of {dates[0]} to {dates[-1]}. "
            "Give a history of whole years."
        )
    if holes := int((rows < 0).all(0).sum()):
        warn(
            f"No year of the weather has {holes:,} of the {len(dates):,} dates. They get the "
            "weather that the fit saw at that time of year."
        )
    if (usable := int(np.median([len(set(column)) for column in rows.T.tolist()]))) < _FEW_YEARS:
        warn(
            f"The weather has only {usable} of the {_FEW_YEARS} or more years that a "
            "one-in-ten-year peak needs, so a harsh year may be missing from it."
        )
    _warn_outside_range(record, {"temperature": values[np.unique(rows[rows >= 0])]})
    return history


def _as_fitted(record: Record, days: Dates, values: Floats, notes: Notes) -> Floats:
    """Temperatures (D, T) on the scale of those fitted, and by the hour or the day as they were."""
    seen = model_of(record).fitted_weather(record, "temperature")
    fitted = FittedTemperatures(record.days, seen, record.options.temperature_unit)
    values = fitted.on_scale(day_numbers(days), values, notes.stated_scale)
    return fitted.in_detail(day_numbers(days), values, notes.daily_temperatures)


def _warn_outside_range(record: Record, conditions: Mapping[str, Floats]) -> None:
    """`conditions` go by the fit's own names."""
    for name, values in conditions.items():
        seen = model_of(record).fitted_weather(record, name)
        low, high = seen.min(), seen.max()
        # Interpolation to the slots trims the extremes of the series that was fitted.
        slack = 0.01 * (high - low)
        below, above = values[values < low - slack], values[values > high + slack]
        if ends := [f"{end(v):.4g}" for end, v in ((np.min, below), (np.max, above)) if v.size]:
            warn(
                f"The {name} reaches {' and '.join(ends)}, which is outside the range fitted, "
                f"{low:.4g} to {high:.4g}. The response is extended as a straight line, and the "
                "bands do not allow for that being wrong."
            )
