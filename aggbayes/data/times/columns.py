"""Which columns of a table tell the time."""

import re
from collections.abc import Callable, Collection
from dataclasses import dataclass

import numpy as np
import pandas as pd
import pyarrow as pa

from aggbayes.common.arrays import Floats
from aggbayes.data.cells import vocabulary as words
from aggbayes.data.cells.columns import encode, is_numeric
from aggbayes.data.cells.stamps import ZONES, date_readings, parse_clock, split_stamp
from aggbayes.data.options import ReadOptions
from aggbayes.data.roles import best_by, preferring, the_one
from aggbayes.data.tables.table import Table

PERIODS_A_DAY = (24, 48, 72, 96, 144, 240, 288, 480, 720, 1440)
_TIME_WORDS = words.TIME | words.START | words.END | words.UTC | words.MINUTE
_BESIDES = (
    _TIME_WORDS
    | words.TIME_QUALIFIER
    | set(ZONES)
    | {"e", "und", "and", "id", "s", "ms", "unix", "mess", "lst"}
)


@dataclass(frozen=True)
class TimeColumns:
    date: tuple[int, ...] = ()  # dates, timestamps or day numbers; or year, month and day
    clock: tuple[int, ...] = ()  # clock times or periods; or hour and minute
    within_day: bool = False  # whether these columns tell the time of day
    spare: tuple[int, ...] = ()  # tell the time too, and are not needed

    @property
    def columns(self) -> set[int]:
        return {*self.date, *self.clock, *self.spare}


def distinct_numbers(table: Table, column: int) -> Floats:
    written = [text.replace(",", ".") for text in table.distinct(column)]
    numbers = pd.to_numeric(np.array(written, dtype=object), errors="coerce").astype(float)
    return np.unique(numbers[np.isfinite(numbers)])


def date_columns(table: Table) -> list[int]:
    """Columns of dates as text, then of numbers such as 20250113 under a name for a time."""
    kinds = list(enumerate(table.kinds))
    named = [
        k
        for k, kind in kinds
        if kind == "number" and words.means(table.headers[k], _TIME_WORDS, _BESIDES)
    ]
    return [k for k, kind in kinds if kind == "date"] + [k for k in named if _holds_dates(table, k)]


def find_time_columns(
    table: Table, options: ReadOptions, taken: Collection[int], asking: str | None = None
) -> TimeColumns:
    """By the options, then by content. Plain numbers need both a name and the values of a time.

    Questions name the option `asking`, if the table is not one of loads.
    """

    def choose(columns: list[int], option: str) -> int:
        return _choose(table, columns, asking or option)

    free = [k for k in range(len(table.headers)) if k not in taken and table.kinds[k] != "gap"]
    numeric = [k for k in free if table.kinds[k] == "number"]
    named = [k for k in numeric if words.means(table.headers[k], _TIME_WORDS, _BESIDES)]
    dates = [k for k in date_columns(table) if k in free]
    timely = [k for k in named if k in dates or _may_tell_time(table, k)]
    named = [k for k in named if k in timely or not (distinct_numbers(table, k) % 1).any()]
    clocks = [k for k in free if table.kinds[k] == "clock"]
    year, month, day = (
        [k for k in numeric if words.means(table.headers[k], part, words.DAY | words.MONTH)]
        for part in (words.YEAR, words.MONTH, words.DAY)
    )
    day = day or [k for k in named if words.means(table.headers[k], words.DATE)]
    day = [k for k in day if k not in dates]
    month = [k for k in month if k not in day]
    counters = [k for k in timely if k not in (*dates, *day)]

    date: tuple[int, ...] = ()
    clock: tuple[int, ...] = ()
    if options.period_column:
        clock = (table.find(options.period_column),)
    if options.time_column:
        column = table.find(options.time_column)
        stamped = table.kinds[column] == "date" or _holds_dates(table, column)
        date, clock = ((column,), clock) if stamped else ((), (column,))
    if options.date_column:
        date, clock = (table.find(options.date_column),), clock or date
    if not date:
        if not dates and not day:
            dates = [k for k in numeric if k not in named and _holds_dates(table, k, digits=8)][:1]
            dates = [k for k in dates if len(table.distinct(k)) > 1 and len(numeric) > 1]
        if dates:
            date = (choose(dates, "time_column"),)
        elif year and month and day:
            date = (year[0], month[0], day[0])
        elif day:
            date = (choose(day, "date_column"),)

    within_day = len(date) == 1 and _times_of_day(table, date[0]) > 1
    if not clock and not within_day:
        clock = _clock(table, clocks, counters, choose)
    unknown = [
        k for k in numeric if k not in (*date, *clock) and not words.is_usual(table.headers[k])
    ]
    # Numbers under unknown names may tell the time, except the last if no load is named.
    unknown = [k for k in unknown if table.headers[k] or not any(table.headers)]
    if not any(words.mentions(table.headers[k], words.LOAD) for k in numeric):
        unknown = [k for k in unknown if k != numeric[-1]] if len(numeric) < 20 else []
    if not clock and not within_day:
        periods = [k for k in unknown if _fills_a_day(distinct_numbers(table, k))]
        if periods:
            clock = (choose(periods if date else periods[-1:], "period_column"),)
    if clock and not date:
        date = tuple(k for k in unknown if k not in clock and k > 0 and _counts_days(table, k))[-1:]
    spare = {*dates, *clocks, *named, *year, *month, *day} - {*date, *clock}
    return TimeColumns(date, clock, within_day or bool(clock), tuple(sorted(spare)))


def _may_tell_time(table: Table, column: int) -> bool:
    """Whether numbers could be times of day, as the temperatures under TS or MIN could not.

    Under a word that has other meanings, they must start near zero, step evenly and recur alike.
    """
    numbers = distinct_numbers(table, column)
    if len(numbers) < 2:
        return True
    if words.mentions(table.headers[column], words.CLOCK | words.PERIOD):
        return bool(numbers[0] <= 24 or numbers[-1] > 100)  # HR is also relative humidity
    steps = np.diff(numbers)
    even = np.mean(np.abs(steps / np.median(steps) - 1) < 0.2) >= 0.5
    rows = np.bincount(encode(table.sample[column]).codes)
    alike = 2 * np.median(rows) >= rows.max() or len(table) > len(table.sample[column])
    return bool(0 <= numbers[0] <= 2 * np.median(steps) and even and alike)


def _spans_a_day(numbers: Floats) -> bool:
    """As periods, hours or times such as 2330 do."""
    return _fills_a_day(numbers) or (
        bool(numbers.max(initial=0) > 100 and (numbers % 100 < 60).all())
    )


def _clock(
    table: Table, clocks: list[int], counters: list[int], choose: Callable[[list[int], str], int]
) -> tuple[int, ...]:
    def varying(columns: list[int]) -> list[int]:
        return [k for k in columns if len(table.distinct(k)) > 1]

    if varying(clocks) or (clocks and not counters):
        return (choose(varying(clocks) or clocks, "time_column"),)
    hours = [
        k for k in counters if words.means(table.headers[k], words.HOUR, _BESIDES - words.MINUTE)
    ]
    # Minutes beside hours may be as uneven as an airport's reports.
    minutes = [
        k
        for k, header in enumerate(table.headers)
        if words.means(header, words.MINUTE)
        and table.kinds[k] == "number"
        and np.isin(distinct_numbers(table, k), range(61)).all()
    ]
    if hours and minutes:
        return hours[0], minutes[0]
    counters = preferring(varying(counters), lambda k: _spans_a_day(distinct_numbers(table, k)))
    return (choose(counters, "period_column"),) if counters else ()


def _choose(table: Table, columns: list[int], option: str) -> int:
    """The most detailed column; of two that match, the start and the local time."""
    if len(columns) == 1:
        return columns[0]
    detail = {k: len(encode(table.sample[k]).distinct) for k in columns}

    def merit(k: int) -> tuple[bool, ...]:
        header = table.headers[k]
        return (
            detail[k] > 0.6 * max(detail.values()),
            words.means(header, _TIME_WORDS, _BESIDES),
            not words.mentions(header, words.END),
            not words.mentions(header, words.UTC),
            words.mentions(header, words.START | words.LOCAL),
        )

    return the_one(table, "the time", option, best_by(columns, merit), table.distinct)


def _holds_dates(table: Table, column: int, digits: int = 5) -> bool:
    """Whether numbers are dates: 20250113, a spreadsheet's serial numbers or Unix times."""
    cells = table.distinct(column, 20)
    dated = [
        bool(re.match(rf"\d{{{digits}}}", cell)) and any(date_readings(split_stamp(cell)[0]))
        for cell in cells
    ]
    return 2 * sum(dated) > len(cells)


def _times_of_day(table: Table, column: int) -> int:
    cells = table.sample[column]
    if is_numeric(cells) and not _holds_dates(table, column):
        return 0
    if pa.types.is_timestamp(cells.type) and cells.type.tz is None:
        stamps = cells.unique().drop_null().to_numpy(zero_copy_only=False)
        return len(np.unique(stamps - stamps.astype("M8[D]")))
    clocks = [parse_clock(split_stamp(text)[1]) for text in table.distinct(column)]
    return len({clock.second if clock else 0 for clock in clocks})


def _fills_a_day(numbers: Floats) -> bool:
    steps = np.diff(numbers)
    even = len(steps) > 0 and bool(np.allclose(steps, steps[0], atol=1e-3))
    counts = even and (steps[0] == 1 or abs(steps[0] * len(numbers) - 24) < 0.1)
    return counts and numbers[0] in (0, steps[0]) and periods_a_day(len(numbers)) is not None


def _counts_days(table: Table, column: int) -> bool:
    numbers = distinct_numbers(table, column)
    return not (numbers % 1).any() and 12 * len(numbers) <= len(table.sample[column])


def periods_a_day(last: int) -> int | None:
    """The usual number of periods of which `last` ends a day, with or without a clock change."""
    return next((n for n in PERIODS_A_DAY if abs(last - n) in (0, n // 24)), None)
