"""The layout of a table of loads: which column holds what."""

import re
from collections import Counter
from collections.abc import Callable, Collection
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np

from aggbayes.common.errors import InputError, listed
from aggbayes.data.cells import vocabulary as words
from aggbayes.data.cells.columns import encode, pair
from aggbayes.data.cells.kinds import cell_kind
from aggbayes.data.loads.time_columns import (
    TimeColumns,
    distinct_numbers,
    distinct_texts,
    find_time_columns,
)
from aggbayes.data.names import name_key
from aggbayes.data.notes import Notes
from aggbayes.data.options import ReadOptions, flag
from aggbayes.data.tables.table import NotThisTable, Table

Across = Literal["transformer", "clock", "date"]
_SHAPES = {
    None: "a row a reading",
    "transformer": "a column a transformer",
    "clock": "a row a day, a column a slot",
    "date": "a column a date or timestamp",
}
_SLOT = re.compile(r"(\D*?)(\d\d?:\d\d.*|\d+(?:[.,]\d+)?(?:-\d+)?)(\D*)")
_MEASURES = words.LOAD | words.OTHER | words.TOTAL
_NAMED_THINGS = words.TRANSFORMER | {"consumer", "customer", "household", "building"}


@dataclass(frozen=True)
class Layout:
    time: TimeColumns
    values: tuple[int, ...]
    transformer: int | None = None  # None if the headers or the files' names tell
    across: Across | None = None  # what the headers of several columns of values stand for
    labels: tuple[str, ...] = ()  # those headers
    unit: str | None = None
    unit_column: int | None = None

    @property
    def shape(self) -> str:
        by_file = self.transformer is None and self.across != "transformer"
        return _SHAPES[self.across] + ", a file or sheet a transformer" * by_file

    def describe(self, table: Table) -> str:
        roles = {
            "transformer": () if self.transformer is None else (self.transformer,),
            "date" if self.time.clock or self.across == "clock" else "time": self.time.date,
            "time of day": self.time.clock,
            "load": self.values,
        }
        return "; ".join(f"{role} {table.names(found)}" for role, found in roles.items() if found)


def find_layout(table: Table, options: ReadOptions, known: Collection[str], notes: Notes) -> Layout:
    """`known` holds the keys of the names in the counts, which help to find their column."""
    load = table.find(options.load_column) if options.load_column else None
    named = _named_transformers(table, options)
    taken = {*named, *([] if load is None else [load])}
    if options.layout != "long":
        taken |= {k for k, header in enumerate(table.headers) if name_key(header) in known} - {0}
    time = find_time_columns(table, options, taken)
    free = [k for k in range(len(table.headers)) if k not in time.columns and k != load]
    across, labels = _headers_as_times(table, time, options, [k for k in free if k not in named])
    if not (time.within_day or time.date or labels):
        raise NotThisTable(
            f"{table.source} has no column of times among {table.names()}. If it holds loads, name "
            f"the column with {flag('time_column')}."
        )
    free = [k for k in free if k not in labels]
    transformer = _transformer(table, time, options, named, free, known, bool(labels))
    free = [k for k in free if k != transformer]
    if labels:
        layout = Layout(time, tuple(labels), transformer, across, tuple(labels.values()))
    elif load is not None:
        layout = Layout(time, (load,), transformer)
    else:
        layout = _value_columns(table, time, options, transformer, free, known)
    ignored = [k for k in free if k not in layout.values and table.kinds[k] != "gap"]
    # An index of row numbers is not worth a mention.
    if ignored := [k for k in ignored if k or table.headers[k] or table.kinds[k] != "number"]:
        odd = any(table.kinds[k] == "number" and not _is_aside(table.headers[k]) for k in ignored)
        message = f"These columns of {table.source} were not used: {table.names(ignored)}."
        notes.add("columns_ignored", "warning" if odd and load is None else "info", message)
    units = [k for k in ignored if words.means(table.headers[k], words.UNIT, {"measure"})]
    return replace(layout, unit=_unit(table, layout.values), unit_column=next(iter(units), None))


def _is_aside(header: str) -> bool:
    return not header or words.is_other(header) or words.means(header, words.TOTAL | words.CLASS)


def _named_transformers(table: Table, options: ReadOptions) -> list[int]:
    """Columns that are called a transformer's. "Feeder 2" above numbers is a transformer itself."""
    if options.transformer_column:
        return [table.find(options.transformer_column)]
    return [
        k
        for k, header in enumerate(table.headers)
        if options.layout != "wide"
        and (
            words.means(header, _NAMED_THINGS)
            or (table.kinds[k] == "text" and _is_name_like(header, _NAMED_THINGS))
        )
        and not (table.kinds[k] == "number" and _has_fractions(table, k) and k > 0)
    ]


def _is_name_like(header: str, among: frozenset[str]) -> bool:
    return words.mentions(header, among) and not words.mentions(header, words.OTHER | words.CLASS)


def _has_fractions(table: Table, column: int) -> bool:
    numbers = distinct_numbers(table, column)
    return bool((numbers % 1).any()) and 4 * len(numbers) > min(len(table.sample[column]), 2000)


def _headers_as_times(
    table: Table, time: TimeColumns, options: ReadOptions, free: list[int]
) -> tuple[Across | None, dict[int, str]]:
    """The columns whose headers are slots or dates, with the time that each header gives."""
    if options.layout in ("long", "wide") or options.load_column:
        return None, {}
    dated = {k: table.headers[k] for k in free if cell_kind(table.headers[k]) == "date"}
    if dated and not time.date:
        return "date", dated
    families: dict[tuple[str, str], dict[int, str]] = {}
    for k in free:
        header = words.without_unit(table.headers[k])
        if cell_kind(header) == "clock":
            families.setdefault(("", ""), {})[k] = header
        elif slot := _SLOT.fullmatch(header):
            families.setdefault((slot[1].casefold(), slot[3].casefold()), {})[k] = slot[2]
    slots = [
        family
        for family in families.values()
        if len(family) > 1 and 2 * sum(table.kinds[k] == "text" for k in family) < len(family)
    ]
    slots = [family for family in slots if 2 * len(family) > max(map(len, slots))]
    if (time.within_day or not slots) and options.layout == "daily":
        raise InputError(
            f"{table.source} has no column a slot beside a column of dates, as the daily layout "
            f"needs. Its columns are {table.names()}."
        )
    if not slots or (time.within_day and not all(":" in text for text in slots[0].values())):
        return None, {}
    if len(slots) > 1:
        raise InputError(
            f"{table.source} has several sets of slots, starting at "
            f"{table.names(min(family) for family in slots)}. Keep only the set of loads."
        )
    return "clock", slots[0]


def _transformer(
    table: Table,
    time: TimeColumns,
    options: ReadOptions,
    named: list[int],
    free: list[int],
    known: Collection[str],
    headers_tell_time: bool,
) -> int | None:
    if options.transformer_column or options.layout == "wide":
        return next(iter(named), None)
    moments = np.zeros(len(table.sample[0]), int)
    for column in (*time.date, *time.clock):
        moments = pair(moments, encode(table.sample[column]).codes)[0]

    def told_apart(column: int) -> int:
        return len(pair(moments, encode(table.sample[column]).codes)[1])

    def is_known(column: int) -> bool:
        names = distinct_texts(table, column, 50) if known else []
        return 2 * sum(name_key(name) in known for name in names) > len(names)

    numeric = [k for k in free if table.kinds[k] == "number"]
    # An "id" that differs in every row numbers the rows.
    named = [k for k in named if table.kinds[k] != "gap" and not _numbers_rows(table, k)]
    if len(named) == 1 and (words.transformer_rank(table.headers[named[0]]) < 4 or not known):
        return named[0]
    unnamed = [
        k for k in free if k not in named and not (table.headers[k] and _is_aside(table.headers[k]))
    ]
    worded = [k for k in unnamed if table.kinds[k] == "text"]
    few_numbers = len(numeric) < 10 and (
        len(numeric) > 1 or headers_tell_time or options.load_column
    )
    coded = [
        k
        for k in unnamed
        if few_numbers
        and k in numeric
        and not words.mentions(table.headers[k], words.LOAD)
        and not (distinct_numbers(table, k) % 1).any()
    ]
    if matching := [k for k in (*named, *worded) if is_known(k)]:
        return min(matching, key=lambda k: words.transformer_rank(table.headers[k]))
    if named:
        return _one_of(table, named, told_apart)

    # By content: the column that tells apart rows of the same moment, with few values of its own.
    sharing = np.bincount(moments)
    repeats = len(moments) - len(sharing)
    rivals = [
        k
        for k in (*worded, *coded)
        if 10 * repeats > len(moments)
        and told_apart(k) - len(sharing) > repeats / 2
        and not _numbers_rows(table, k)
        and (k in worded or len(table.sample[k].unique()) <= 3 * sharing.max())
    ]
    if rivals:
        return _one_of(table, [k for k in rivals if k in worded] or rivals, told_apart)
    if len(numeric) - len(coded) > 1 and not headers_tell_time:
        return None
    first = [k for k in (*worded, *coded) if k == 0 and not _numbers_rows(table, k)]
    constant = [k for k in coded if len(table.sample[k].unique()) == 1 and is_known(k)]
    return next(iter(first + constant), None)


def _numbers_rows(table: Table, column: int) -> bool:
    cells = table.sample[column]
    generic = words.transformer_rank(table.headers[column]) >= 4 and len(table.headers) < 20
    return generic and len(cells) > 3 and len(cells.unique()) == len(cells)


def _one_of(table: Table, columns: list[int], told_apart: Callable[[int], int]) -> int:
    def merit(column: int) -> tuple[int, int]:
        return -words.transformer_rank(table.headers[column]), told_apart(column)

    best = [k for k in columns if merit(k) == max(map(merit, columns))]
    if len({len(table.sample[k].unique()) for k in best}) > 1:
        raise InputError(
            f"Several columns of {table.source} could name the transformer: {table.names(best)}. "
            f"Name one with {flag('transformer_column')}."
        )
    return best[0]


def _value_columns(
    table: Table,
    time: TimeColumns,
    options: ReadOptions,
    transformer: int | None,
    free: list[int],
    known: Collection[str],
) -> Layout:
    def is_known(column: int) -> bool:
        return name_key(words.without_unit(table.headers[column])) in known

    numeric = [k for k in free if table.kinds[k] == "number"]
    usable = [k for k in numeric if is_known(k) or not _is_aside(table.headers[k])]
    if not usable:  # unnamed, or called a total
        usable = [k for k in numeric if not words.is_other(table.headers[k])]
        usable = [k for k in usable if not _is_counter(table, k)]
    measures = [k for k in usable if words.means(table.headers[k], _MEASURES, words.LOAD_QUALIFIER)]
    loads = [k for k in usable if words.mentions(table.headers[k], words.LOAD)]

    if transformer is None and options.layout != "long":
        named = [k for k in usable if table.headers[k]]
        by_header = len(table.origin.parts) == 1 and table.origin.parts[0].label is None
        lone = (
            len(named) == 1
            and not loads
            and (by_header or bool(re.search(r"\d", table.headers[named[0]])))
        )
        lone = lone and len(table.origin.parts) == 1
        if (
            options.layout == "wide"
            or any(map(is_known, named))
            or lone
            or (len(named) > 1 and not measures)
        ):
            return _wide(table, time, free, named, known)

    chosen = loads or usable
    if not chosen:
        raise InputError(
            f"{table.source} has no column of loads with numbers in it: its columns are "
            f"{table.names()}. If one of them holds the loads, name it with {flag('load_column')}."
        )
    if len(chosen) > 1:
        wide = f", or set {flag('layout', 'wide')} if each is a transformer" * (transformer is None)
        raise InputError(
            f"Several columns of {table.source} could be the load: {table.names(chosen)}. Name one "
            f"with {flag('load_column')}{wide}."
        )
    return Layout(time, (chosen[0],), transformer)


def _is_counter(table: Table, column: int) -> bool:
    return distinct_texts(table, column, 4) in (["0", "1", "2", "3"], ["1", "2", "3", "4"])


def _wide(
    table: Table, time: TimeColumns, free: list[int], named: list[int], known: Collection[str]
) -> Layout:
    if unnamed := [
        k
        for k in free
        if not table.headers[k] and table.kinds[k] == "number" and not _is_counter(table, k) and k
    ]:
        raise InputError(
            f"{table.source} has loads under no name: {table.names(unnamed)}. Add one."
        )
    # A column that looks empty in the sample may have readings elsewhere.
    sparse = [k for k in free if table.kinds[k] == "gap" and not _is_aside(table.headers[k])]
    values = sorted(named + sparse)
    if not values:
        raise InputError(f"{table.source} has no named columns of numbers: {table.names()}.")
    headers = [table.headers[k] for k in values]
    labels = [h if name_key(h) in known else words.without_unit(h) for h in headers]
    if twice := [name for name, n in Counter(map(name_key, labels)).items() if n > 1]:
        if len(set(map(name_key, headers))) > len(set(map(name_key, labels))):
            raise InputError(
                f"{table.source} has several measures for {listed(twice)}. Keep only the loads."
            )
    return Layout(time, tuple(values), None, "transformer", tuple(labels))


def _unit(table: Table, values: tuple[int, ...]) -> str | None:
    stated = [" ".join([table.headers[k], *table.units[k : k + 1]]) for k in values]
    units = {unit for text in stated if (unit := words.unit_in(text))}
    if len(units) > 1:
        raise InputError(
            f"The loads in {table.source} are in several units: {listed(sorted(units))}. Convert "
            "them to one."
        )
    return units.pop() if units else words.unit_in(table.title)
