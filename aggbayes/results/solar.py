"""The table of solar panels, and the panels and the sunshine that a question gives."""

from typing import Any

import numpy as np
import pandas as pd

from aggbayes.common.arrays import Floats
from aggbayes.common.errors import InputError
from aggbayes.data.customers.counts import Counts
from aggbayes.data.options import flag
from aggbayes.data.side.sunshine import as_output
from aggbayes.data.side.weather import read_sunshine
from aggbayes.fitting.panels import QUANTILES, SUNSHINE, Panels
from aggbayes.fitting.period import LEAD_DAYS, History, mostly_known, with_lead
from aggbayes.fitting.record import Record
from aggbayes.results.frames import tails
from aggbayes.results.models import model_of
from aggbayes.results.warning import reading, warn
from aggbayes.results.weather import Dates, is_series

GENERATION = "(solar)"  # stands for a class in the shares of a peak
KW_COLUMN = "solar_kw"  # of a question's counts, if the fit was read without `solar_column`
_REMEDY = (
    f"Fit the field model with {flag('sunshine')}, or with {flag('solar_column')} and panels on "
    "several metered transformers."
)


def has_generation(record: Record) -> bool:
    panels = Panels.find(record.variation)
    return panels is not None and panels.has_output


def solar(record: Record, level: float) -> pd.DataFrame:
    if (panels := Panels.find(record.variation)) is None:
        raise InputError(f"This fit has no solar panels. {_REMEDY}")
    places = np.interp([0.5, *tails(level)], QUANTILES, np.arange(len(QUANTILES)))
    weights = (1 - abs(np.arange(len(QUANTILES))[:, None] - places)).clip(0)
    estimate, lower, upper = panels.registered + (panels.unregistered @ weights).T
    columns = {"transformer": record.names("transformer"), "registered": panels.registered}
    columns |= {"estimate": estimate, "lower": lower, "upper": upper}
    table = pd.DataFrame(columns | {"p_unregistered": panels.p_unregistered})
    return table.iloc[panels.ranking].reset_index(drop=True)


def kw_of(record: Record, given: Counts) -> list[float]:
    """Each transformer's kW in a question's counts."""
    if given.solar is None:
        return [0.0] * len(given.transformers)
    if given.solar.any() and not has_generation(record):
        raise InputError(f"The counts have solar panels, but this fit has no sunshine. {_REMEDY}")
    return given.solar.tolist()


def held_sunshine(record: Record, sunshine: Any) -> dict[str, Floats]:
    """(G, T) from one value for each slot, or from one for noon on a day of the usual shape."""
    if sunshine is None:
        return {}
    _refuse_without_generation(record)
    slots = len(record.hours)
    try:
        given = np.asarray_chkfinite(sunshine, float)
        day = np.broadcast_to(as_output(given, "the sunshine option"), slots)
    except InputError:
        raise
    except (TypeError, ValueError) as error:
        raise InputError(
            f"sunshine must be one number, or one for each of the day's {slots} slots."
        ) from error
    if given.size == 1:
        usual = model_of(record).fitted_weather(record, SUNSHINE).mean(0)
        day = day * usual / usual.max()
    return {SUNSHINE: np.tile(day, (record.estimates.sizes["day_type"], 1))}


def dated_sunshine(record: Record, dates: Dates, sunshine: Any) -> dict[str, Floats]:
    """(LEAD_DAYS + D, T), if any is given."""
    days = with_lead(dates)
    if not is_series(sunshine):
        held = held_sunshine(record, sunshine)
        return {name: np.tile(day[0], (len(days), 1)) for name, day in held.items()}
    _refuse_without_generation(record)
    with reading() as notes:
        values = read_sunshine(sunshine, days, record.hours, record.options, notes)
    holes = int((~mostly_known(values[LEAD_DAYS:])).sum())
    if holes == len(dates):
        raise InputError(f"The sunshine has none of {dates[0]} to {dates[-1]}. Check its dates.")
    if holes:
        warn(
            f"On {holes:,} of the {len(dates):,} days there is no sunshine given. They get what "
            "the fit saw at that time of year."
        )
    return {SUNSHINE: values}


def with_sunshine(record: Record, history: History, weather: Any) -> History:
    """A history of temperatures, with any sunshine that its table has too."""
    if not has_generation(record):
        return history
    days = history.days.astype("M8[D]")  # the table's findings came with its temperatures
    values = read_sunshine(weather, days, record.hours, record.options, optional=True)
    return history._replace(sunshine=values if np.isfinite(values).any() else None)


def _refuse_without_generation(record: Record) -> None:
    if not has_generation(record):
        raise InputError(f"This fit has no response to sunshine. {_REMEDY}")
