"""The `where` option: keeping the rows of a table that have some value in a column."""

import re
from collections.abc import Iterable

import numpy as np

from aggbayes.common.arrays import Bools
from aggbayes.common.errors import InputError, listed
from aggbayes.common.findings import Finding
from aggbayes.data.cells.columns import encode
from aggbayes.data.names import name_key
from aggbayes.data.notes import Notes, Reason
from aggbayes.data.options import Filter, ReadOptions, flag
from aggbayes.data.tables.table import NotThisTable, Table

_CODE = "rows_filtered"
# A frame or a workbook writes 3 as 3.0, and a date with the time 00:00.
_PADDING = re.compile(r"(?<=\d)(?:\.0+|[ T]00:00:00(?:\.0+)?)$")


def chosen_rows(table: Table, options: ReadOptions, notes: Notes) -> Table:
    """The rows, if any, that pass every filter whose column the table has."""
    for wanted in _applying(table, options):
        table = _keep(table, wanted, passing(table, wanted), notes)
    return table


def _keep(table: Table, wanted: Filter, kept: Bools, notes: Notes) -> Table:
    if kept.all():
        notes.add(_CODE, "info", f"No row of {table.source} fails {_named(wanted)}.")
        return table
    reason = Reason(_CODE, "info", f"left out by {_named(wanted)}")
    table.origin.set_aside(notes, np.flatnonzero(~kept), reason)
    return table.keep(kept)


def passing(table: Table, wanted: Filter) -> Bools:
    coded = encode(table.columns[table.find(wanted.column)])
    values = set(map(_key, wanted.values))
    passes = [(_key(text) in values) != wanted.excludes for text in coded.texts()]
    return np.array(passes, bool)[coded.codes]


def filtered(table: Table, options: ReadOptions, notes: Notes) -> Table:
    """As `chosen_rows`, for a table that must be left with some."""
    if len(chosen := chosen_rows(table, options, notes)) or not len(table):
        return chosen
    raise no_rows_left(table, options)


def filtered_if_possible(table: Table, options: ReadOptions, notes: Notes) -> Table:
    """For a side table. A filter that would leave it empty was meant for another file's column."""
    for wanted in _applying(table, options):
        if (kept := passing(table, wanted)).any():
            table = _keep(table, wanted, kept, notes)
        else:
            fault = f"No row of {table.source} passes {_named(wanted)}"
            notes.add("filter_unused", "warning", f"{fault}, so it was not applied there.")
    return table


def no_rows_left(table: Table, options: ReadOptions) -> NotThisTable:
    filters = _applying(table, options)
    cells = {f.column: encode(table.columns[table.find(f.column)]).texts() for f in filters}
    held = " ".join(f"Its column {name!r} holds {listed(cells[name])}." for name in cells)
    return NotThisTable(
        f"No row of {table.source} has {' and '.join(map(str, filters))}. {held} Correct "
        f"{flag('where')}."
    )


def refuse_unused(options: ReadOptions, findings: Iterable[Finding]) -> None:
    """A filter leaves a finding wherever it applies, so one without any found no column."""
    messages = [finding.message for finding in findings if finding.code == _CODE]
    for wanted in options.filters:
        if not any(_named(wanted) in message for message in messages):
            raise InputError(
                f"No file has the column {wanted.column!r} with a row that passes "
                f"{flag('where', str(wanted))}. Check its spelling. In Python, filter a table of "
                "ratings, weather, holidays or groups before you pass it on."
            )


def _applying(table: Table, options: ReadOptions) -> list[Filter]:
    return [
        wanted
        for wanted in options.filters
        if table.has(wanted.column) or _is_position(table, wanted)
    ]


def _is_position(table: Table, wanted: Filter) -> bool:
    """A filter goes to every file, so a position counts only where no header would serve."""
    return name_key(wanted.column) in map(name_key, map(table.address, range(len(table.headers))))


def _named(wanted: Filter) -> str:
    return f"the filter {str(wanted)!r}"


def _key(text: str) -> str:
    return name_key(_PADDING.sub("", text))
