"""The options of reading. Each has one name, in Python and on the command line."""

# ruff: noqa: RUF009 (`_option` returns a dataclass field)

import codecs
import re
import shlex
import sys
from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, fields, replace
from datetime import date
from functools import partial
from itertools import combinations
from pathlib import PurePath
from typing import Any
from zoneinfo import ZoneInfo

from aggbayes.common.errors import InputError, listed
from aggbayes.data.cells.stamps import offset_of_zone

Names = str | Sequence[str] | None
_LONGEST_BILL = 3660  # days
BY_FILE = ("header_row", "separator", "sheet")  # for the loads, or as FILE=VALUE for any one file
_FILE_AND_VALUE = re.compile(r"(?:(.+\.\w+)=)?(.*)", re.DOTALL)


def _option(
    text: str, *choices: str, metavar: str = "NAME", default: Any = None, side: bool = False
) -> Any:
    """A `side` option is only for tables beside the loads and the counts."""
    about = {"help": text, "choices": choices, "metavar": metavar, "side": side}
    return field(default=default, metadata=about)


_side = partial(_option, side=True)
_names = partial(_option, metavar="NAME,...")


@dataclass(frozen=True)
class Filter:
    """Keeps the rows that have one of `values` in a column or, if it excludes them, the others."""

    column: str
    values: tuple[str, ...]
    excludes: bool = False

    def __str__(self) -> str:
        return f"{self.column}{'!' * self.excludes}={' or '.join(self.values)}"


@dataclass(frozen=True, kw_only=True)
class ReadOptions:
    """None leaves the matter to the file, which is refused if it does not settle it."""

    transformer_column: Names = _names("The column that names the transformer. Several are joined.")
    time_column: Names = _names("The column of timestamps, or of times of day.")
    date_column: Names = _names("The column of dates or day numbers.")
    period_column: Names = _names("The column of period numbers within the day.")
    load_column: Names = _names("The column of loads. Several are added.")
    subtract: Names = _option(
        "The column of exports, or the rows of them, to take from the load.",
        metavar="COLUMN[=VALUE]",
    )
    meters_column: str | None = _option(
        "The column of how many meters each load sums, to scale it to the counts."
    )
    class_column: Names = _option(
        "The column of classes in a list, or the class columns of a wide table.", metavar="NAME,..."
    )
    count_column: str | None = _option("The column of counts.")
    consumer_column: str | None = _option("The column that names each consumer in a list.")
    solar_column: str | None = _option("The column of the kW of solar panels in the counts.")
    bill_column: Names = _option(
        "The column of billed energy in the counts. Several, such as months, are added.",
        metavar="NAME,...",
    )
    bill_days: str | float | None = _option(
        "The days that a bill covers, if the file does not say. The default is 365.", metavar="DAYS"
    )
    bill_period_column: Names = _option(
        "The columns of each bill's first and last date, or one of its days or its month.",
        metavar="NAME,...",
    )
    where: Any = _option(
        "Keep only the rows with this value, or with != only the others. It may be repeated.",
        metavar="COLUMN=VALUE",
    )
    first_date: Any = _option("Leave out the loads before this date.", metavar="YYYY-MM-DD")
    last_date: Any = _option("Leave out the loads after this date.", metavar="YYYY-MM-DD")
    layout: str | None = _option(
        "Whether each row holds one reading, one time or one day.", "long", "wide", "daily"
    )
    date_order: str | None = _option("The order of day, month and year.", "dmy", "mdy", "ymd")
    timezone: str | None = _option(
        "The network's time zone, such as Europe/London, for stamps with an offset.",
        metavar="ZONE",
    )
    utc: bool = _option("Stamps without an offset are in UTC. Needs a timezone.", default=False)
    load_timezone: str | None = _option(
        "The zone of the loads' own stamps, such as UTC+10. Needs a timezone.", metavar="ZONE"
    )
    stamps: str | None = _option("Which end of its interval a stamp marks.", "start", "end")
    interval: str | float | None = _option(
        "Minutes to average finer or irregular readings over, or in a numbered period.",
        metavar="MINUTES",
    )
    energy: bool = _option("Loads are energy per interval: convert to power.", default=False)
    cumulative: bool = _option(
        "Readings are a meter's running total: take their differences.", default=False
    )
    keep_suspect: bool = _option(
        "Keep error codes, spikes, and dead or stuck stretches.", default=False
    )
    unit: str | None = _option("The unit of the loads in the file, such as kW.", metavar="UNIT")
    multiplier: str | float | None = _option(
        "A factor for the loads, in place of any that the file states.", metavar="NUMBER"
    )
    duplicates: str | None = _option(
        "What to do with readings that conflict. The default is to refuse them.",
        *("error", "first", "last", "mean", "sum", "drop"),
    )
    bad_rows: str | None = _option(
        "What to do with unreadable rows. The default is to set aside a few and refuse more.",
        *("error", "skip"),
    )
    missing: str | float | None = _option(
        "A further mark of a gap, such as -999. It may be repeated.", metavar="MARK"
    )
    unmatched: str | None = _option(
        "What to do with a transformer in one file only. By default, one without loads is "
        "unmetered unless its name looks misspelt, and one without counts is refused.",
        *("error", "drop", "unmetered"),
    )
    losses: str | float | None = _option(
        "The share of a feeder's metered load that does not reach its transformers.",
        metavar="SHARE",
    )
    decimal: str | None = _option("The decimal mark.", ".", ",")
    header_row: Any = _option("The number of the header's row.", metavar="[FILE=]ROW")
    separator: Any = _option("The character between cells, or 'tab'.", metavar="[FILE=]MARK")
    encoding: str | None = _option("The encoding of text files, such as cp1252.")
    sheet: Any = _option("The sheet of a workbook.", metavar="[FILE=]NAME")
    rating_column: Names = _side("The column of ratings. Several are added.", metavar="NAME,...")
    rating_unit: str | None = _side("The unit of ratings that state none.", metavar="UNIT")
    temperature_column: Names = _side(
        "The column of temperatures. Several are averaged.", metavar="NAME,..."
    )
    temperature_unit: str | None = _side("The scale to convert temperatures to.", "C", "F")
    sunshine_column: str | None = _side("The column of sunshine.")
    covariate_column: Names = _side("The columns of covariates.", metavar="NAME,...")
    weather_time_column: Names = _side(
        "The weather's timestamps, or its date and time, or their parts.", metavar="NAME,..."
    )
    weather_timezone: str | None = _side("The zone of the weather's stamps.", metavar="ZONE")
    holiday_column: Names = _side(
        "The holidays' dates, their first and last dates, or their flags.", metavar="NAME,..."
    )
    group_column: str | None = _side("The column of groups.")
    scheduler: Any = _option("A Dask scheduler to do the work on.", metavar="ADDRESS")

    def __post_init__(self) -> None:
        for option in fields(ReadOptions):
            value, choices = getattr(self, option.name), option.metadata["choices"]
            if choices and value is not None and value not in choices:
                raise InputError(f"{option.name} cannot be {value!r}. Use {listed(choices)}.")
            if isinstance(option.default, bool) and value not in (True, False):
                raise InputError(f"{option.name} cannot be {value!r}. Use True or False.")
        if self.timezone is not None:
            _check_timezone(self.timezone)
        for zone in (self.weather_timezone, self.load_timezone):
            if zone is not None and offset_of_zone(str(zone)) is None:
                _check_timezone(zone)
        if self.utc and self.load_timezone not in (None, "UTC"):
            raise InputError("utc and load_timezone both give the loads' zone. Leave one out.")
        if (zone := "UTC" if self.utc else self.load_timezone) and self.timezone is None:
            raise InputError(f"Stamps in {zone} need the network's zone. Add {flag('timezone')}.")
        if self.multiplier is not None and not 0 < abs(_number(self.multiplier)) < float("inf"):
            raise InputError(f"multiplier cannot be {self.multiplier!r}. Use a number such as 10.")
        for _, row in _by_file(self.header_row):
            if not (row.isdecimal() and int(row)):
                raise InputError(f"header_row cannot be {row!r}. Use a row's number, from 1.")
        if self.encoding is not None:
            _check_encoding(self.encoding)
        for _, mark in _by_file(self.separator):
            if len(_delimiter(mark)) != 1 or not mark.isascii():
                raise InputError(f"separator cannot be {mark!r}. Use one character or 'tab'.")
        for name in BY_FILE:
            if len(dict(given := _by_file(getattr(self, name)))) < len(given):
                raise InputError(f"{name} is given twice for one file. Give it once.")
        if self.interval is not None and not 1 <= _number(self.interval) <= 1440:
            raise InputError(f"interval cannot be {self.interval!r}. Use 1 to 1440 minutes.")
        _filters(self.where)
        if self.days is not None and not self.days:
            raise InputError(
                f"first_date ({self.first_date}) is after last_date ({self.last_date}). Swap them."
            )

    def but(self, **changes: Any) -> "ReadOptions":
        return replace(self, **changes)

    def for_file(self, name: str, source: str) -> str | None:
        """The value of one of BY_FILE that is given for a file, or else for every file."""
        given, path = dict(_by_file(getattr(self, name))), f"/{PurePath(source).as_posix()}"
        own = (file for file in given if path.endswith(f"/{PurePath(file).as_posix()}"))
        return given.get(next(own, ""))

    def beside_loads(self) -> "ReadOptions":
        """Without the values of BY_FILE that name no file, since those are for the loads."""
        given = {name: _by_file(getattr(self, name)) for name in BY_FILE}
        return self.but(**{name: [f"{f}={v}" for f, v in given[name] if f] for name in given})

    def delimiter(self, source: str) -> str:
        return _delimiter(self.for_file("separator", source) or "")

    def insists_on(self, option: str) -> bool:
        """Whether a table that lacks the column that an option names is refused."""
        return True

    def for_side_tables(self) -> dict[str, Any]:
        """The options that a fit saves, as JSON, so that later tables are read as its own were."""
        own, names = self.beside_loads(), (*SIDE_OPTIONS, *getattr(self, "anew", ()))
        given = {name: getattr(own, name) for name in QUESTION_OPTIONS if name in names}
        terms = [f"{f.column}{'!' * f.excludes}={v}" for f in self.filters for v in f.values]
        given |= {"where": terms, "missing": self.missing is not None and _items(self.missing)}
        return {k: v if type(v) in (str, bool) else several(v, ()) for k, v in given.items() if v}

    @property
    def days(self) -> range | None:
        """The days to keep, counted from 1970, if `first_date` or `last_date` is given."""
        if self.first_date is None and self.last_date is None:
            return None
        first = _day("first_date", self.first_date, date.min)
        return range(first, _day("last_date", self.last_date, date.max) + 1)

    @property
    def filters(self) -> list[Filter]:
        return _filters(self.where)

    @property
    def period_seconds(self) -> int | None:
        return None if self.interval is None else round(float(self.interval) * 60)

    @property
    def gap_marks(self) -> list[str]:
        """Spaces may lie between marks or within one, so any run of a text's words is a mark."""
        marks = [] if self.missing is None else [str(mark).split() for mark in _items(self.missing)]
        return [" ".join(m[a:b]) for m in marks for a, b in combinations(range(len(m) + 1), 2)]

    @property
    def days_billed(self) -> float:
        """The days that a bill covers, if its table does not say."""
        if self.bill_days is None:
            return 365.0
        if not self.bill_column:
            raise InputError(f"bill_days has no bills to apply to. Add {flag('bill_column')}.")
        if isinstance(self.bill_days, bool) or not 1 <= _number(self.bill_days) <= _LONGEST_BILL:
            raise InputError(
                f"bill_days cannot be {self.bill_days!r}. Give the days that a bill covers, from 1 "
                f"to {_LONGEST_BILL}, such as 30 or 365."
            )
        return float(self.bill_days)

    @property
    def export_rows(self) -> Filter | None:
        if isinstance(self.subtract, str) and "=" in self.subtract:
            return _filters(self.subtract)[0]
        return None


@dataclass(frozen=True, kw_only=True)
class SavedOptions(ReadOptions):
    """A fit's options, for later tables. Those may have other columns than the fit's own had."""

    anew: Collection[str] = ()  # the options that were given for the later tables

    def insists_on(self, option: str) -> bool:
        return option in self.anew


READING_OPTIONS = tuple(option.name for option in fields(ReadOptions))
SIDE_OPTIONS = (
    *(option.name for option in fields(ReadOptions) if option.metadata["side"]),
    *("transformer_column", "where", "missing", "bad_rows", "timezone", "utc", "date_order"),
    *("decimal", "encoding", "solar_column", *BY_FILE),
)
# Counts that come with a question may need these too. A fit's own are not saved for them.
QUESTION_OPTIONS = (
    *SIDE_OPTIONS,
    "class_column",
    "count_column",
    "consumer_column",
    "bill_period_column",
)


def read_options(given: dict[str, Any]) -> ReadOptions:
    if unknown := [name for name in given if name not in READING_OPTIONS]:
        raise InputError(
            f"Unknown reading option {listed(unknown)}. Use {listed(READING_OPTIONS, 99)}."
        )
    return ReadOptions(**given)


def several(given: Names, columns: Collection[str]) -> list[str]:
    """The columns that an option names: a list, one column, or several with commas between."""
    if not isinstance(given, str):
        return (
            []
            if given is None
            else [str(name) for name in (given if isinstance(given, Iterable) else [given])]
        )
    return [given] if given in columns else [name.strip() for name in given.split(",")]


def flag(name: str, value: str = "") -> str:
    """Name an option in a message for both kinds of user."""
    typed, quoted = f"--{name.replace('_', '-')}", value and shlex.quote(value)
    if quoted != value and (sys.platform == "win32"):
        quoted = '"{}"'.format(value.replace('"', '""'))  # cmd.exe knows no single quotes
    return f"the {name} option ({f'{typed} {quoted}'.strip()})"


def file_flag(name: str, source: str, value: str) -> str:
    """Name one of BY_FILE for a file, in the form that serves whatever the file holds."""
    file = PurePath(source.partition(" (sheet")[0])
    return flag(name, f"{file.name}={value}" if file.suffix else value)


def _by_file(given: Any) -> list[tuple[str, str]]:
    found = (_FILE_AND_VALUE.fullmatch(str(text)) for text in _items(given) if text is not None)
    return [(match[1] or "", match[2]) for match in found if match]


def _delimiter(mark: str) -> str:
    return {"tab": "\t", "\\t": "\t", "space": " "}.get(mark, mark)


def _filters(where: Any) -> list[Filter]:
    """From "column=value", a list of those, or a mapping from columns to values."""
    if isinstance(where, Mapping):
        terms = [(str(column), value) for column in where for value in _items(where[column])]
    else:
        terms = []
        for text in () if where is None else _items(where):
            column, equals, value = str(text).partition("=")
            if not (equals and column.strip("! ")):
                raise InputError(f"where cannot be {text!r}. Use COLUMN=VALUE or COLUMN!=VALUE.")
            terms.append((column, value.removeprefix("=")))
    values: dict[str, list[str]] = {}
    for column, value in terms:
        values.setdefault(column.strip(), []).append(str(value).strip())
    return [Filter(c.rstrip("! "), tuple(v), c.endswith("!")) for c, v in values.items()]


def _day(name: str, given: Any, default: date) -> int:
    try:
        day = default if given is None else date.fromisoformat(str(given).strip()[:10])
    except ValueError as error:
        raise InputError(f"{name} cannot be {given!r}. Use a date such as 2025-01-31.") from error
    return (day - date(1970, 1, 1)).days


def _items(value: Any) -> list[Any]:
    return list(value) if isinstance(value, list | tuple | set) else [value]


def _number(value: Any) -> float:
    try:
        return float(value)
    except (TypeError, ValueError):
        return float("nan")


def _check_timezone(name: str) -> None:
    try:
        ZoneInfo(str(name))
    except (KeyError, ValueError, OSError) as error:
        raise InputError(
            f"Unknown timezone {name!r}. Use a name such as 'Europe/London' or 'UTC'."
        ) from error


def _check_encoding(name: str) -> None:
    try:
        "".encode(codecs.lookup(name).name)
    except (LookupError, TypeError, ValueError) as error:
        raise InputError(
            f"Unknown encoding {name!r}. Use a name such as 'utf-8' or 'cp1252'."
        ) from error
