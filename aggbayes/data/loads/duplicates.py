"""Several readings for one transformer and time: repeats, conflicts and clocks going back."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from aggbayes.common.errors import InputError
from aggbayes.data.cells.stamps import DAY
from aggbayes.data.loads import zones
from aggbayes.data.loads.grid import Grid
from aggbayes.data.notes import Notes, Reason
from aggbayes.data.options import ReadOptions, flag
from aggbayes.data.tables.table import Origin

REPEAT = Reason("repeats", "info", "an identical repeat of an earlier reading")
_POLICIES = {
    "first": "the first was kept",
    "last": "the last was kept",
    "mean": "they were averaged",
    "sum": "they were added up",
    "drop": "all were dropped",
}


def resolve_repeats(
    repeats: pd.DataFrame, origins: Sequence[Origin], grid: Grid, options: ReadOptions, notes: Notes
) -> pd.Series:
    """A value by cell, from the readings that share cells. Some cells may be left without one."""

    def set_aside(rows: pd.DataFrame, reason: Reason) -> None:
        for table, own in rows.groupby("table"):
            origins[table].set_aside(notes, own["row"].to_numpy(), reason)

    policy = options.duplicates or "error"
    repeats = repeats.sort_values(["table", "row"], kind="stable")
    repeats["turn"] = _turns(repeats, grid, options.timezone)
    moment = ["cell", "turn"]
    if policy != "sum":
        identical = repeats.duplicated([*moment, "value"], "last" if policy == "last" else "first")
        set_aside(repeats[identical], REPEAT)
        repeats = repeats[~identical]

    conflicting = repeats.duplicated(moment, keep=False)
    if conflicting.any():
        if policy == "error":
            raise _conflict(repeats[conflicting], origins, grid)
        lost = repeats.duplicated(moment, policy) if policy in ("first", "last") else conflicting
        reason = Reason("conflicts", "warning", f"readings that conflict ({_POLICIES[policy]})")
        set_aside(repeats[lost], reason)
        if policy not in ("mean", "sum"):
            repeats = repeats[~lost]

    turns = repeats.groupby(moment).agg(
        value=("value", "sum" if policy == "sum" else "mean"), start=("start", "first")
    )
    twice = turns.index.get_level_values("cell").duplicated()
    for day in np.unique(turns["start"][twice] // DAY):
        date = zones.show_time(day * DAY, True)[:10]
        message = (
            f"Clocks went back on {date}: the two readings of the repeated hour were averaged."
        )
        notes.add("clock_change", "info", message)
    return turns["value"].groupby("cell").mean()


def _turns(repeats: pd.DataFrame, grid: Grid, zone: str | None) -> pd.Series:
    """Tells the two passes of a repeated hour apart: by offset, or else by their two values."""
    unknown = repeats["offset"].isna().groupby(repeats["cell"]).transform("any")
    turn = repeats["offset"].where(~unknown, 0.0)
    if not grid.calendar:
        return turn
    times = np.union1d(repeats["start"][unknown], repeats["stamp"][unknown]).astype(np.int64)
    at_night = times[zones.at_night(times)]
    repeated = [time for time in at_night.tolist() if zones.is_repeated(time, zone)]
    doubled = repeats[unknown & (repeats["start"].isin(repeated) | repeats["stamp"].isin(repeated))]
    by_cell = doubled.groupby("cell")["value"]
    second = (doubled["value"] != by_cell.transform("first")) & (by_cell.transform("nunique") == 2)
    turn[second.index[second]] = 1.0
    return turn


def _conflict(rows: pd.DataFrame, origins: Sequence[Origin], grid: Grid) -> InputError:
    first = rows.iloc[0]
    same = rows[(rows["cell"] == first["cell"]) & (rows["turn"] == first["turn"])]
    readings = " and ".join(
        f"{row.value:.10g} ({origins[row.table].where(row.row)})" for row in same[:2].itertuples()
    )
    others = rows["cell"].nunique() - 1
    return InputError(
        f"Transformer {grid.names[int(first['transformer'])]!r} has conflicting readings for "
        f"{zones.show_time(int(first['start']), grid.calendar)}: {readings}."
        + f" So do {others:,} or more other times." * (others > 0)
        + f" Correct the file, or say what to do with {flag('duplicates')}: {', '.join(_POLICIES)}."
        + f" If the rows are different transformers, set {flag('transformer_column')}."
        * (others > 20)
    )
