"""The changes that a user knows of: a table like changes.csv."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from aggbayes.common.errors import listed
from aggbayes.data.names import match_names, name_key
from aggbayes.data.network import Loads
from aggbayes.data.notes import Notes, counted
from aggbayes.data.roles import Roles, read_side_table
from aggbayes.data.tables.table import NotThisTable
from aggbayes.data.times.dates import days_in

KINDS = "step", "episode", "reversed", "none"
_COLUMNS = "kind", "start", "end", "factor", "action"
_WRITTEN = "source", "other_side"  # the other columns of changes.csv


@dataclass(frozen=True)
class KnownChange:
    """The kind "none" says that the loads of those days are real, whatever they look like."""

    transformer: int  # its position
    kind: str
    start: int | None  # the number of its first day; None for the first of the loads
    end: int | None  # of its last; None if it lasts
    factor: float  # NaN if it is not given


def read_changes(source: Any, loads: Loads, notes: Notes) -> list[KnownChange]:
    return read_side_table(source, "changes", partial(_interpret, loads), loads.side_options, notes)


def _interpret(loads: Loads, roles: Roles) -> list[KnownChange]:
    table = roles.table
    for name in (*_COLUMNS, *_WRITTEN):
        roles.give(name, [table.find(name)] if table.has(name) else [])
    named = roles.transformer_columns(loads.transformers) or roles.transformer_columns(())
    if not (named and roles["kind"]):
        raise NotThisTable(
            f"{table.source} needs the columns transformer and kind, and may have start, end and "
            f"factor. It has {table.names()}."
        )
    kinds = np.array(list(map(name_key, table.texts(roles["kind"][0]))), object)
    if roles["action"]:  # so that changes.csv can be given back as it is
        kinds[np.array(table.texts(roles["action"][0]), object) == "kept"] = "none"
    start, end = _days(roles, loads.has_calendar)
    factor = _numbers(roles, ["factor"])[0]
    first, last = loads.days[[0, -1]].astype(np.int64)
    step, episode, dates = kinds == "step", kinds == "episode", roles["start"] + roles["end"]
    faults: Sequence[tuple[Any, list[int], str]] = [
        (~np.isin(kinds, KINDS), roles["kind"], f"Give one of the kinds {listed(KINDS)}"),
        (np.isinf(start) | np.isinf(end), dates, "Write each date as in 2025-12-25"),
        ((step | episode) & np.isnan(start), roles["kind"], "Give its first day under 'start'"),
        (episode & np.isnan(end), roles["kind"], "Give its last day under 'end'"),
        (
            step & ~np.isnan(end),
            dates,
            "A step lasts, so leave its end blank or call it an episode",
        ),
        (end < start, dates, "Give an end that is not before the start"),
        (step & (np.isinf(factor) | (factor <= 0)), roles["factor"], "Give a factor above 0"),
        (
            step & (start > last) & np.isnan(factor),
            roles["start"],
            "The loads end before that step, so give its size under 'factor'",
        ),
        (
            (end < first) | np.where(step, start <= first, start > last),
            dates,
            f"That changes none of the loads, which run from {loads.days[0]} to {loads.days[-1]}. "
            "Correct the dates",
        ),
    ]
    usable = np.ones(len(table), bool)
    for wrong, columns, remedy in faults:
        roles.refuse_or_skip(np.flatnonzero(wrong & usable), columns, remedy)
        usable &= ~wrong
    names = np.array(table.row_names(named).distinct, object)[table.row_names(named).codes]
    entries = pd.DataFrame({"who": list(map(name_key, names)), "kind": kinds, "start": start})
    repeated = entries.duplicated().to_numpy() & usable
    roles.refuse_or_skip(
        np.flatnonzero(repeated), named + dates, "It is listed twice. Keep one row"
    )
    elsewhere = entries["who"].isin(list(map(name_key, loads.left_out))).to_numpy()
    rows = np.flatnonzero(usable & ~repeated & ~elsewhere)
    roles.report("Changes", counted(len(rows), "known change"))
    positions = match_names(names[rows], loads.transformers, "metered transformer")
    return [
        KnownChange(position, kinds[row], _whole(start[row]), _whole(end[row]), float(factor[row]))
        for position, row in zip(positions, rows, strict=True)
    ]


def _days(roles: Roles, dated: bool) -> Any:
    if dated:
        days = days_in(roles, [roles["start"], roles["end"]])
        return days[0, 0], days[1, 1]
    return _numbers(roles, ["start", "end"])


def _numbers(roles: Roles, names: Sequence[str]) -> list[Any]:
    table, blank = roles.table, np.full(len(roles.table), np.nan)
    return [table.numbers(roles[n], roles.options).values if roles[n] else blank for n in names]


def _whole(day: float) -> int | None:
    return None if np.isnan(day) else int(day)
