"""Each transformer's highest hot spot and the life that it uses, from the series of its peaks."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache
from numbers import Real
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from aggbayes.common.arrays import Floats
from aggbayes.common.errors import InputError
from aggbayes.data.options import flag
from aggbayes.data.side.weather import read_history
from aggbayes.fitting.period import History, Period, day_numbers, mostly_known
from aggbayes.fitting.simulator import Simulator
from aggbayes.fitting.timeline import history_rows
from aggbayes.numerics.series import Layer, Series, ranked_sample
from aggbayes.results.cases import Case
from aggbayes.results.frames import long_table, summarise
from aggbayes.results.highest import Peaks, Reader
from aggbayes.results.models import model_of
from aggbayes.results.peaks import PeakRows, PeakTable, batches
from aggbayes.results.question import Question
from aggbayes.results.warning import reading, warn
from aggbayes.results.weather import is_series

_HOTTEST_AIR = 60  # °C; higher readings are in °F
# The days of each draw that are worked out in full: so many over all transformers, within limits
_DAYS_IN_ALL, _DAYS = 4000, (8, 48)


class Heat(NamedTuple):
    hot_spot: Floats  # (B,) the period's highest, in °C; NaN without a rating
    ageing: float  # the days of life used in a day of the period, in the median draw


@dataclass(frozen=True, eq=False)
class HeatReader:
    """Reads the peaks and the heat off one series."""

    peaks: Reader
    air: History | Floats | None  # by date, or the same (T,) every day; None for the fit's own
    years: bool  # whether a history is one of other years
    fahrenheit: bool
    days: int  # of each draw that are worked out in full

    def __call__(self, source: Simulator, case: Case) -> tuple[Peaks, Heat]:
        found = self.peaks.series(source, case)
        return self.peaks.read(source, case, found), self.heat(source, case, found[-1])

    def heat(self, source: Simulator, case: Case, loads: Series) -> Heat:
        """Only a sample of days is needed, since the hottest decide both answers.

        A day is worked out together with the one before, by which the oil has forgotten its start.
        """
        if np.isnan(rating := np.float32(case.ratings.min())):
            return Heat(np.full(source.size, np.nan), np.nan)
        (air, warmest), thermal, slots = _air(self, source), case.thermal, loads.shape[2]
        # A rough hot spot is enough to rank the days.
        felt = loads.filtered(thermal.felt(slots)).bound() / rating
        rise = np.float32(thermal.oil_rise + thermal.gradient) * felt**2
        chance = source.timeline(self.period).chance[:, 0]
        days, weights = ranked_sample(warmest + np.float32(0.8) * rise, self.days, chance)
        cells = np.arange(source.size)[:, None, None], np.stack([(days - 1).clip(0), days], 2)
        load, cooling = (part.at(*cells).reshape(days.size, 2 * slots) for part in (loads, air))
        hot = thermal.hot_spots(
            load.astype(np.float32, copy=False) / rating, cooling, 1440 / slots, slots
        )
        ageing = thermal.ageing(hot).reshape(*days.shape, slots).mean(2, dtype=float)
        return Heat(
            hot.reshape(source.size, -1).max(1), float(np.median(ageing @ weights) / weights.sum())
        )

    @property
    def period(self) -> Period:
        assert self.peaks.period is not None
        return self.peaks.period


@lru_cache(1)
def _air(reader: HeatReader, source: Simulator) -> tuple[Layer, Floats]:
    """In °C on each day of each draw, and a temperature (B, D) towards that day's highest."""
    timeline, given = source.timeline(reader.period), reader.air
    if given is None:
        air = source.air(reader.period)
    elif not isinstance(given, History):
        air = Layer(given[None], 0 * timeline.row)
    elif reader.years:
        air = Layer(
            given.values, history_rows(given, mostly_known(given.values), timeline.day, source.size)
        )
    else:
        air = Layer(given.values, (timeline.day - given.days[0])[timeline.row])
    table = (air.table - 32) / 1.8 if reader.fahrenheit else air.table
    warmest = (table.max(1) + table.mean(1)) / 2
    return Layer(table.astype(np.float32), air.rows), warmest.astype(np.float32)[air.rows]


def has_heat(question: Question) -> bool:
    """Whether hot spots can be worked out for it."""
    hours = question.record.hours
    cooled = question.follows_air or question.request.gives("temperature", "weather")
    even = len(hours) > 1 and np.allclose(np.diff(hours), 24 / len(hours))
    return bool(cooled and even and question.limits and question.period)


def peaks_and_heat(question: Question) -> tuple[PeakTable, pd.DataFrame]:
    reader, rows, parts = heat_reader(question), PeakRows(question), []
    for batch in batches(question.rated.each(reader, 2 * reader.period.length)):
        rows.add([peaks for peaks, _ in batch])
        parts.append(_columns(question, [heat for _, heat in batch]))
    columns = {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}
    return rows.finished(), long_table({"transformer": question.scenario.names}, columns)


def _columns(question: Question, batch: Sequence[Heat]) -> dict[str, Floats]:
    draws, bands = np.array([heat.hot_spot for heat in batch]).T, question.record.has_bands
    band = summarise(np.median(draws, 0), draws, question.level, bands)
    too_hot = (draws > question.request.hot_spot_limit).mean(0)
    return {
        "hot_spot": band.pop("estimate"),
        **band,
        "p_too_hot": np.where(bands & ~np.isnan(draws[0]), too_hot, np.nan),
        "ageing": np.array([heat.ageing for heat in batch]),
    }


def heat_reader(question: Question) -> HeatReader:
    request, record = question.request, question.record
    if not request.gives("ratings"):
        raise InputError(f"A hot spot follows the load over the rating. Give {flag('ratings')}.")
    if not (question.follows_air or request.gives("temperature", "weather")):
        raise InputError(
            f"This fit has no temperatures, and a hot spot needs the air's. Give "
            f"{flag('temperature')}, as a table or one number, or else {flag('weather')}."
        )
    if question.period is None:
        raise InputError("A hot spot is the highest of a period. Give days, or start and end.")
    if not has_heat(question):
        raise InputError(
            "A hot spot needs even readings through the whole day, which this fit's loads lack."
        )
    if not isinstance(limit := request.hot_spot_limit, Real) or not 40 <= float(limit) <= 250:
        raise InputError(f"hot_spot_limit is {limit!r}. Give °C from 40 to 250, such as 120.")
    air, scale = None, record.options.temperature_unit
    if question.follows_air:
        seen = model_of(record).fitted_weather(record, "temperature")
    else:
        air, scale = _given_air(question)
        seen = air.values if isinstance(air, History) else air
    if scale is None and (hottest := np.nanmax(seen)) > _HOTTEST_AIR:
        warn(f"The temperatures state no scale and reach {hottest:.0f}, so they were taken as °F.")
        scale = "F"
    days = int(np.clip(_DAYS_IN_ALL // question.scenario.breadth, *_DAYS))
    return HeatReader(question.reader, air, request.gives("weather"), scale == "F", days)


def _given_air(question: Question) -> tuple[History | Floats, str | None]:
    """The temperatures of a request to a fit that has none, and their scale if it is known."""
    request, record, period = question.request, question.record, question.period
    if request.gives("temperature") and request.gives("weather"):
        raise InputError("Both temperature and weather give the air's temperature. Leave one out.")
    source: Any = request.weather if request.gives("weather") else request.temperature
    if not is_series(source):
        try:
            return np.broadcast_to(
                np.asarray_chkfinite(source, float), record.hours.shape
            ), record.options.temperature_unit
        except (TypeError, ValueError) as error:
            raise InputError(
                f"temperature must be one number, or one for each of {len(record.hours)} slots."
            ) from error
    with reading() as notes:
        days, values = read_history(source, record.hours, record.options, notes)
    known, history = mostly_known(values), History(day_numbers(days), values)
    assert period is not None and period.dates is not None
    asked = day_numbers(period.dates)
    lacking = ~np.isin(asked, history.days[known])
    if request.gives("weather") and known.any():
        lacking = history_rows(history, known, asked, 200).min(0) < 0
    if lacking.any():
        raise InputError(
            f"There is no air temperature for {lacking.sum():,} of the {len(asked):,} dates, "
            f"such as {period.dates[lacking][0]}. Fill them in, or ask about other dates."
        )
    filled = pd.Series(values.ravel()).interpolate(limit_direction="both").to_numpy()
    values = np.where(known[:, None], filled.reshape(values.shape), np.nan)
    return history._replace(
        values=values
    ), notes.temperature_unit or record.options.temperature_unit
