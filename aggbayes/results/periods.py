"""The dates and the weather that a user asks about, read and checked into a `Period`."""

from numbers import Integral
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from aggbayes.common.arrays import Ints
from aggbayes.common.errors import InputError, listed
from aggbayes.common.limits import MAX_SPAN_YEARS
from aggbayes.data.calendar import fitted_day_types
from aggbayes.data.side.holidays import read_dates
from aggbayes.fitting.period import (
    MOST_DAYS,
    ONE_DAY,
    Period,
    day_numbers,
)
from aggbayes.fitting.record import Record
from aggbayes.results.solar import dated_sunshine, held_sunshine, with_sunshine
from aggbayes.results.warning import reading, warn
from aggbayes.results.weather import dated_weather, held_weather, weather_history

Dates = NDArray[np.datetime64]
YEAR_DAYS = 365
_FAR = 3  # years from the loads fitted, beyond which a question gets a warning


def held_period(
    record: Record, kind: Any, temperature: Any = None, covariates: Any = None, sunshine: Any = None
) -> Period:
    """Days like those fitted, with each covariate given held at one number, or one a slot."""
    held = held_weather(record, temperature, covariates) | held_sunshine(record, sunshine)
    return Period(kind=kind, held=held)


def checked_days(days: Any) -> int:
    if isinstance(days, bool) or not isinstance(days, Integral) or not 1 <= int(days) <= MOST_DAYS:
        raise InputError(f"days is {days!r}. Give a whole number of days, from 1 to {MOST_DAYS:,}.")
    return int(days)


def days_in_year_after(day: int) -> int:
    """The length of the twelve months that follow a day, which is given by its number."""
    first = pd.Timestamp(int(day) + 1, unit="D")
    return (first + pd.DateOffset(years=1) - first).days


def read_span(record: Record, start: Any, end: Any, days: int | None = None) -> Dates:
    return dates_between(record.days.day, record.days.dated, start, end, days)


def dates_between(fitted: Ints, dated: bool, start: Any, end: Any, days: int | None) -> Dates:
    """The dates from `start` to `end` inclusive, which default to those of the days `fitted`.

    With `days`, the period has that length, and by default it follows the fit.
    """
    if not dated and (start is None or (end is None and days is None)):
        raise InputError("This fit's loads had day numbers but no dates. Give both start and end.")
    first, last = fitted[[0, -1]].astype("M8[D]")
    if days is not None:
        if end is not None:
            raise InputError("Both end and days say how long the period is. Leave one out.")
        first = last + ONE_DAY if start is None else _date(start, "start")
        last = first + (checked_days(days) - 1) * ONE_DAY
    else:
        first = first if start is None else _date(start, "start")
        last = last if end is None else _date(end, "end")
    if not 0 <= (last - first).astype(int) <= MAX_SPAN_YEARS * 366:
        raise InputError(
            f"The period runs from {first} to {last}. Give a start and an end, in that order and "
            f"at most {MAX_SPAN_YEARS} years apart."
        )
    return np.arange(first, last + ONE_DAY)


def dated_period(
    record: Record,
    dates: Dates,
    holidays: Any = None,
    temperature: Any = None,
    covariates: Any = None,
    weather: Any = None,
    sunshine: Any = None,
) -> Period:
    """Those dates, with any series of their weather, or with a history of other years'."""
    if temperature is not None and weather is not None:
        raise InputError(
            "temperature gives the weather of the dates themselves, and weather gives a history "
            "of years to try in turn. Leave one out."
        )
    day_type = _day_types(record, dates, holidays)
    if record.days.dated and (unseen := _unseen_months(record, dates)):
        warn(
            f"The fit saw no loads in {listed(unseen, 12)}, so the loads of those months rest on "
            "other seasons. The bands are wider there, but a season can differ by more."
        )
    if record.days.dated and (years := record.days.years_away(day_numbers(dates)).max()) > _FAR:
        warn(
            f"These dates lie up to {years:.0f} years from the loads fitted. The bands allow for "
            "drift, but growth is not forecast. Check the dates, and add any growth that you "
            "expect as further consumers."
        )
    series = dated_weather(record, dates, temperature, covariates)
    history = None if weather is None else weather_history(record, dates, weather)
    return Period(
        kind="dates",
        length=len(dates),
        dates=dates,
        day_type=day_type,
        series=series | dated_sunshine(record, dates, sunshine),
        history=history and with_sunshine(record, history, weather),
    )


def _day_types(record: Record, dates: Dates, holidays: Any) -> Any:
    summary = record.summary
    with reading() as notes:
        free = read_dates([] if holidays is None else holidays, record.options, notes)
    free = np.union1d(free, np.array(summary["holidays"] or [], "M8[D]"))
    if summary.get("upgraded_from") == 1 and holidays is None and len(summary["day_types"]) > 1:
        warn(
            "This fit was saved without its holidays, so each date follows its day of the week. "
            "List any with the holidays option."
        )
    elif summary["holidays"] and holidays is None and _years(dates) - _years(free):
        warn(
            f"The fit lists no holidays in {listed(sorted(_years(dates) - _years(free)))}. Add "
            "them with the holidays option."
        )
    day_type, swaps = fitted_day_types(dates, summary["day_types"], free, summary["seasons"])
    for missing, used in swaps.items():
        warn(f"The fit saw no {missing}, so those dates follow its {used} curve.")
    return day_type


def _unseen_months(record: Record, dates: Dates) -> list[str]:
    fitted = _months(record.days.day.astype("M8[D]"))
    return [month for month in _months(dates) if month not in fitted]


def _years(dates: Dates) -> set[str]:
    return set(np.unique(dates.astype("M8[Y]")).astype(str))


def _months(dates: Dates) -> list[str]:
    return list(pd.DatetimeIndex(np.unique(dates.astype("M8[M]"))).month_name().unique())


def _date(given: Any, option: str) -> Any:
    try:
        (date,) = read_dates([given])
    except ValueError:
        raise InputError(
            f"{option} is {given!r}, which is not a date, or could be either of two. Write it as "
            "year, month and day, such as 2025-12-25."
        ) from None
    return date
