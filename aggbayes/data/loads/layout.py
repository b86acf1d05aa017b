"""The layout of a table of loads: which column holds what."""

import re
from collections.abc import Collection
from dataclasses import dataclass, replace
from typing import Literal

from aggbayes.common.errors import InputError, listed
from aggbayes.data.cells import vocabulary as words
from aggbayes.data.cells.kinds import cell_kind
from aggbayes.data.loads.name_column import NameSearch, called_transformer, is_aside
from aggbayes.data.loads.time_columns import (
    TimeColumns,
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
    headed = [
        k for k, header in enumerate(table.headers) if name_key(_label(header, known)) in known
    ]
    if options.transformer_column:
        called = [table.find(options.transformer_column)]
    else:
        called = [] if options.layout == "wide" else called_transformer(table)
    numbered = [k for k in headed if table.kinds[k] == "number" and k > 0]
    time = find_time_columns(
        table, options, {*called, *numbered, *([] if load is None else [load])}
    )
    free = [k for k in range(len(table.headers)) if k not in time.columns and k != load]
    across, labels = _headers_as_times(table, time, options, [k for k in free if k not in called])
    if not (time.within_day or time.date or labels):
        raise NotThisTable(
            f"{table.source} has no column of times among {table.names()}. If it holds loads, name "
            f"the column with {flag('time_column')}."
        )
    free = [k for k in free if k not in labels]
    headed = [k for k in headed if k in free]
    if options.transformer_column or options.layout == "wide":
        transformer = next(iter(called), None)
    elif len(headed) > 1 and options.layout is None and load is None:
        transformer = None
    else:
        loads_found = bool(labels) or load is not None
        transformer = NameSearch(table, time, free, known, loads_found).find(called)
    free = [k for k in free if k != transformer]

    if labels:
        layout = Layout(time, tuple(labels), transformer, across, tuple(labels.values()))
    elif load is not None:
        layout = Layout(time, (load,), transformer)
    elif (
        transformer is None
        and options.layout != "long"
        and (options.layout or headed or _is_wide(table, free))
    ):
        layout = _wide(table, time, free, headed, known)
    else:
        layout = Layout(time, (_load_column(table, free),), transformer)
    ignored = [k for k in free if k not in layout.values and table.kinds[k] != "gap"]
    _note_ignored(table, ignored, load is not None, notes)
    units = [k for k in ignored if words.means(table.headers[k], words.UNIT, {"measure"})]
    return replace(layout, unit=_unit(table, layout.values), unit_column=next(iter(units), None))


def _note_ignored(table: Table, ignored: list[int], load_named: bool, notes: Notes) -> None:
    # An index of row numbers is not worth a mention.
    if ignored := [k for k in ignored if k or table.headers[k] or table.kinds[k] != "number"]:
        odd = any(table.kinds[k] == "number" and not is_aside(table.headers[k]) for k in ignored)
        message = f"These columns of {table.source} were not used: {table.names(ignored)}."
        notes.add("columns_ignored", "warning" if odd and not load_named else "info", message)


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


def _is_wide(table: Table, free: list[int]) -> bool:
    """Whether headers name transformers, rather than what was measured at one."""
    headers = [table.headers[k] for k in free if table.kinds[k] == "number"]
    headers = [header for header in headers if not is_aside(header)]
    if len(headers) != 1:
        return 2 * sum(words.means(h, _MEASURES, words.LOAD_QUALIFIER) for h in headers) < len(
            headers
        )
    (part, *others) = table.origin.parts
    is_name = part.label is None or bool(re.search(r"\d", headers[0]))
    return is_name and not others and not words.mentions(headers[0], words.LOAD)


def _load_column(table: Table, free: list[int]) -> int:
    numeric = [k for k in free if table.kinds[k] == "number"]
    usable = [k for k in numeric if not is_aside(table.headers[k])]
    if not usable:  # unnamed, or called a total
        usable = [k for k in numeric if not words.is_other(table.headers[k])]
        usable = [k for k in usable if not _is_counter(table, k)]
    chosen = [k for k in usable if words.mentions(table.headers[k], words.LOAD)]
    # A load column full of something else is an error to report, not a reason to take another.
    chosen = chosen or [k for k in free if words.means(table.headers[k], words.LOAD)] or usable
    if not chosen:
        raise InputError(
            f"{table.source} has no column of loads with numbers in it: its columns are "
            f"{table.names()}. If one of them holds the loads, name it with {flag('load_column')}."
        )
    if len(chosen) > 1:
        raise InputError(
            f"Several columns of {table.source} could be the load: {table.names(chosen)}. Name one "
            f"with {flag('load_column')}, or set {flag('layout', 'wide')} if each is a transformer."
        )
    return chosen[0]


def _is_counter(table: Table, column: int) -> bool:
    return distinct_texts(table, column, 4) in (["0", "1", "2", "3"], ["1", "2", "3", "4"])


def _label(header: str, known: Collection[str]) -> str:
    """The transformer in a header: "T1 (kW)" is T1, and so is "load_T1" if the counts have it."""
    bare = words.without_unit(header)
    around = (re.sub(pattern, "", bare) for pattern in (r"^[^\W\d_]+[\W_]+", r"[\W_]+[^\W\d_]+$"))
    spellings = [header, *(around if words.mentions(bare, words.LOAD) else ())]
    return next((name for name in spellings if name_key(name) in known), bare)


def _wide(
    table: Table, time: TimeColumns, free: list[int], headed: list[int], known: Collection[str]
) -> Layout:
    # A column that looks empty in the sample may have readings elsewhere.
    filled = [k for k in free if table.kinds[k] in ("number", "gap")]
    unnamed = [k for k in filled if k and not table.headers[k] and table.kinds[k] == "number"]
    if unnamed := [k for k in unnamed if not _is_counter(table, k)]:
        raise InputError(
            f"{table.source} has loads under no name: {table.names(unnamed)}. Add one."
        )
    named = [k for k in filled if len(table.headers[k]) == 1 or not is_aside(table.headers[k])]
    if not (values := sorted({*named, *headed})):
        raise InputError(f"{table.source} has no named columns of numbers: {table.names()}.")
    labels = tuple(_label(table.headers[k], known) for k in values)
    return Layout(time, tuple(values), None, "transformer", labels)


def _unit(table: Table, values: tuple[int, ...]) -> str | None:
    stated = [" ".join([table.headers[k], *table.units[k : k + 1]]) for k in values]
    units = {unit for text in stated if (unit := words.unit_in(text))}
    if len(units) > 1:
        raise InputError(
            f"The loads in {table.source} are in several units: {listed(sorted(units))}. Convert "
            "them to one."
        )
    # In a title, "500 kVA" is a rating.
    return (
        units.pop() if units else words.unit_in(re.sub(r"\d\s*[kKM]?[VW][Ah]?\b", "", table.title))
    )
