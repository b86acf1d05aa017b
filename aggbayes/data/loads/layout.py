"""The layout of a table of loads: which column holds what."""

import re
from collections.abc import Collection, Sequence
from dataclasses import dataclass
from typing import Literal

from aggbayes.common.errors import InputError
from aggbayes.data.cells.kinds import cell_kind
from aggbayes.data.loads import load_columns, side_columns
from aggbayes.data.loads.file_names import PLACES, names_within, naming_place
from aggbayes.data.loads.name_column import NameSearch, called_transformer
from aggbayes.data.names import name_key
from aggbayes.data.notes import Notes
from aggbayes.data.options import ReadOptions, flag, several
from aggbayes.data.roles import Roles
from aggbayes.data.tables.table import NotThisTable, Table, position_in
from aggbayes.data.times.columns import TimeColumns, find_time_columns
from aggbayes.data.times.stated import zone_columns
from aggbayes.data.units import only_unit, unit_in, unit_in_title, without_unit

Across = Literal["transformer", "clock", "date"]
_SHAPES = {
    None: "one reading in each row",
    "transformer": "one column for each transformer",
    "clock": "one row for each day and one column for each slot",
    "date": "one column for each date or timestamp",
}
_SLOT = re.compile(r"(\D*?)(\d\d?:\d\d.*|\d+(?:[.,]\d+)?(?:-\d+)?)(\D*)")


@dataclass(frozen=True, kw_only=True)
class Layout:
    time: TimeColumns
    values: tuple[int, ...]
    names: tuple[int, ...]  # the columns that together name the transformer
    places: tuple[str, ...]  # among PLACES: they come before those columns in the name
    file_names: dict[str, str]  # the transformers that files with longer names stand for
    across: Across | None  # what the headers of several columns of values stand for
    labels: tuple[str, ...]  # those headers
    added: tuple[int, ...]  # to the one column of values
    subtracted: tuple[int, ...]
    meters: int | None  # how many meters each value sums
    unit: str | None
    unit_column: int | None
    other_measures: bool  # whether rows in other units, such as kvar, are left out
    side: tuple[int, ...]  # unused columns that label the rows
    described: str  # the columns and their roles

    @property
    def shape(self) -> str:
        named = {"file": "a file or sheet", "folder": "a folder"}.get(" ".join(self.places))
        return _SHAPES[self.across] + (f", {named} for each transformer" if named else "")


def find_layout(table: Table, options: ReadOptions, known: Collection[str], notes: Notes) -> Layout:
    """`known` holds the keys of the names in the counts, which help to find their column."""
    roles = Roles(table, options, notes)
    # Below a row of names, `load_column` may give the header that each transformer's load has.
    wanted = set(map(name_key, several(options.load_column, table.units)))
    below = [k for k, unit in enumerate(table.units) if {name_key(unit)} == wanted]
    if below := [] if any(map(table.has, wanted)) else below:
        options = roles.options = options.but(load_column=None, layout="wide")
    if _is_for_counts(table, options, known):
        options = roles.options = options.but(transformer_column=None)
        message = (
            f"{table.source} has the counts' names, but not under {flag('transformer_column')}."
        )
        notes.add("transformer_column", "info", f"{message} That was taken to be for the counts.")
    places = _by_options(roles)
    names, loads = tuple(roles["transformer"]), roles["load"]
    searching = not (names or places) and options.layout != "wide"
    called = [k for k in called_transformer(table) if k in roles.free()] if searching else []
    labels = {k: load_columns.label(header, known) for k, header in enumerate(table.headers)}
    headed = [k for k in labels if name_key(labels[k]) in known]
    numbered = [k for k in headed if table.kinds[k] == "number" and k > 0]
    time = find_time_columns(table, options, {*called, *numbered, *roles.taken})
    roles.give("time zone", [k for k in zone_columns(table) if k not in roles.taken | time.columns])
    free = [k for k in roles.free() if k not in time.columns]
    measures = load_columns.other_measures(table, free)
    free = [k for k in free if k not in measures]
    across, slots = _headers_as_times(table, time, options, [k for k in free if k not in called])
    if not (time.within_day or time.date or slots):
        raise NotThisTable(
            f"{table.source} has no column of times among {table.names()}. If it holds loads, name "
            f"the column with {flag('time_column')}."
        )
    free = [k for k in free if k not in slots]
    headed = [k for k in headed if k in free]
    if searching and not (len(headed) > 1 and options.layout is None and not loads):
        names = NameSearch(table, time, free, known, bool(slots or loads)).find(called)
    free = [k for k in free if k not in names]

    if slots:
        values, labels = tuple(slots), slots
    elif below:
        across, values = "transformer", tuple(below)
    elif loads:
        values = (loads[0],)
    elif (
        not (names or places)
        and options.layout != "long"
        and (options.layout or headed or load_columns.is_wide(table, free, time))
    ):
        across, values = "transformer", load_columns.wide_columns(table, free, headed)
    else:
        values = (load_columns.load_column(table, free, names),)
    if roles["less"] and across:
        raise InputError(
            f"{table.source} has several columns of loads, so {flag('subtract')} cannot take one "
            "column from them. Give each reading a row of its own."
        )

    roles.give("transformer", names)
    roles.give("date" if time.clock or across == "clock" else "time", time.date)
    roles.give("time of day", time.clock)
    roles.give("load", values)
    roles.give("plus", loads[1:])
    described, spare = roles.describe(), [k for k in free if k not in values]
    ignored = sorted([*(k for k in spare if table.kinds[k] != "gap"), *measures])
    described += f"; not used {table.labels(ignored)}" * bool(ignored)
    roles.give("neither", set(roles.free()) - set(ignored))
    numeric = [k for k in ignored if table.kinds[k] == "number"]
    odd = [k for k in numeric if k not in measures and not load_columns.is_beside(table.label(k))]
    remedy = f"If the load is there, name its columns with {flag('load_column')}."
    roles.report_left([] if loads or below else odd, remedy)
    side_columns.note_meter_counts(table, ignored, notes)
    side_columns.note_multipliers(table, ignored if options.multiplier is None else [], notes)
    load_columns.note_statements(table, values, ignored, notes)
    stated = (unit_in(table.label(k)) for k in (*values, *loads, *roles["less"]))
    remedy = f"Name the columns in one unit with {flag('load_column')}, or convert them to one."
    unit = only_unit(
        stated, f"The loads in {table.source}", "" if across else remedy
    ) or unit_in_title(table.title)
    units = side_columns.stating_units(table, ignored, unit)
    if not (places or names or across == "transformer"):
        places = (naming_place(table.origin.parts, known),)
    by_file = places == ("file",) and not names
    return Layout(
        time=time,
        values=values,
        names=names,
        places=places,
        file_names=names_within(table.origin.parts, known, notes) if by_file else {},
        across=across,
        labels=tuple(labels[k] for k in values) if across else (),
        added=tuple(loads[1:]),
        subtracted=tuple(roles["less"]),
        meters=roles.one("meters"),
        unit=unit,
        unit_column=next(iter(units), None),
        other_measures=bool(units) and side_columns.has_loads_among_measures(table, units[0]),
        side=side_columns.labelling(table, spare),
        described=described,
    )


def options_for(
    headers: Collection[str], every: Sequence[Collection[str]], options: ReadOptions
) -> ReadOptions:
    """The options for one of several tables, whose headers may differ.

    Names in one option that never stand in a table together are each meant for their own tables.
    """
    own, keys = set(map(name_key, headers)), [set(map(name_key, other)) for other in every]
    changes = {}
    for option in ("transformer", "time", "date", "period", "load"):
        names = several(getattr(options, f"{option}_column"), headers)
        here = [name for name in names if name_key(name) in own or name in PLACES]
        mine = set(map(name_key, here))
        lacking = set(map(name_key, names)) - mine
        if here and all(any(key in k and not mine & k for k in keys) for key in lacking):
            names = here
        if names:
            changes[f"{option}_column"] = (
                names if option in ("transformer", "load") else ",".join(names)
            )
    return options.but(**changes)


def _is_for_counts(table: Table, options: ReadOptions, known: Collection[str]) -> bool:
    """Whether `transformer_column` is absent here, though the table has the counts' names."""
    names = several(options.transformer_column, table.headers)
    if not names or any(n in PLACES or table.has(n) or position_in(n) for n in names):
        return False
    cells = (text for k in range(min(len(table.headers), 20)) for text in table.distinct(k, 3))
    files = (part.label or "" for part in table.origin.parts)
    return any(name_key(text) in known for text in (*table.headers, *files, *cells))


def _by_options(roles: Roles) -> tuple[str, ...]:
    """Give columns the roles that options name, and return the PLACES among the transformer's."""
    table, options = roles.table, roles.options
    names = several(options.transformer_column, table.headers)
    places = tuple(name for name in names if name in PLACES and not table.has(name))
    roles.give("transformer", dict.fromkeys(table.find(n) for n in names if n not in places))
    roles.by_option("load", "load_column")
    if rows := options.export_rows:
        roles.give("exports marked in", [table.find(rows.column)])
    else:
        roles.by_option("less", "subtract")
    roles.by_option("meters", "meters_column")
    return places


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
        header = without_unit(table.headers[k])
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
            f"{table.source} lacks the daily layout's column of dates and column for each time "
            f"of day. Its columns are {table.names()}."
        )
    if not slots or (time.within_day and not all(":" in text for text in slots[0].values())):
        return None, {}
    if len(slots) > 1:
        raise InputError(
            f"{table.source} has several sets of slots, starting at "
            f"{table.names(min(family) for family in slots)}. Keep only the set of loads."
        )
    return "clock", slots[0]
