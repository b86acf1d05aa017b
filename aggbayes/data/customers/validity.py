"""Records with dates of validity: those that hold now, and when consumers came and went."""

from collections.abc import Collection
from dataclasses import dataclass, replace
from datetime import date
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa

from aggbayes.common.arrays import Bools, Floats, Ints
from aggbayes.common.errors import InputError
from aggbayes.data.cells import vocabulary as words
from aggbayes.data.cells.columns import pair
from aggbayes.data.customers.columns import find_roles
from aggbayes.data.customers.count_tables import Tally
from aggbayes.data.customers.moves import Move
from aggbayes.data.names import name_key
from aggbayes.data.notes import Notes, Reason
from aggbayes.data.roles import Roles
from aggbayes.data.tables.table import Table
from aggbayes.data.times.dates import days_in

EXPIRED = Reason("records_expired", "info", "a record that is no longer valid")
_VALID = words.word_set(
    "valid validity effective vigencia valido validade validez validita valide validite "
    "gultig gueltig"
)
_BESIDES = _VALID | words.word_set("date dt day data fecha datum record de di du")
_SIDES = (
    words.START | {"since", "ab", "dal"},
    words.END | {"till", "through", "thru", "ate", "al", "au"},
)
_NO_END = r"^9999|9999(?:$|[ T])"  # how a register writes that a record has no end


@dataclass(frozen=True, eq=False)
class Validity:
    table: Table  # with every record
    start: Floats  # -inf if it is not known
    stop: Floats  # the day after a record's last; inf if it holds now

    def moves(self, roles: Roles) -> tuple[Move, ...]:
        """`roles` are those of the records that hold now."""
        table, sizes = self.table, np.ones(len(self.table))
        for_counts = roles["count"] or roles["classes"]
        if for_counts:
            sizes = np.nansum([table.numbers([k], roles.options).values for k in for_counts], 0)
        if not roles["transformer"]:
            return ()
        names = table.row_names(roles["transformer"])
        rows = pd.DataFrame(
            {"where": names.codes, "start": self.start, "stop": self.stop, "n": sizes}
        )
        if roles["consumer"]:  # a consumer may have a row for each bill
            rows = rows[~rows.assign(who=table.codes(roles["consumer"])).duplicated()]
        came, went = (
            rows.groupby(["where", rows[k].rename("day")])["n"].sum() for k in ("start", "stop")
        )
        change = came.sub(went, fill_value=0).sort_index()
        after = change.groupby(level="where").cumsum()
        return tuple(
            Move(names.distinct[where], int(day), total - more, total)
            for (where, day), more, total in zip(change.index, change, after, strict=True)
            if more and np.isfinite(day) and total > more
        )

    def with_emptied(self, tally: Tally, roles: Roles) -> Tally:
        """A transformer that all its consumers have left stays, with none."""
        if not roles["transformer"]:
            return tally
        present, past = set(map(name_key, tally.transformers)), np.isfinite(self.stop)
        names = self.table.row_names(roles["transformer"]).take(np.flatnonzero(past)).distinct
        gone = [name for name in names if name and name_key(name) not in present]
        longer: dict[str, Any] = {
            name: np.concatenate([sums, np.zeros((len(gone), *sums.shape[1:]))])
            for name, sums in vars(tally).items()
            if isinstance(sums, np.ndarray)
        }
        return replace(tally, transformers=(*tally.transformers, *gone), **longer)


def keep_valid_records(roles: Roles, classes: Collection[str]) -> Validity | None:
    """Give any columns of validity their roles, and leave the table with the records that hold now.

    Those are the records that have not ended by today or, if all have, that end last.
    """
    table = roles.table
    dated = roles.headed(_VALID)
    columns = [
        [k for k in dated if words.means(table.headers[k], side, _BESIDES)][:1] for side in _SIDES
    ]
    if not any(columns):
        return None
    start, end = _dates(roles, columns)
    # A record may end on the day before the next begins, or on that very day.
    stop = end + ~np.isin(end, start[start > start.min()])
    if not columns[1]:
        stop = _next_starts(roles, classes, columns[0], start)
    today = max((date.today() - date(1970, 1, 1)).days, float(start.max()))
    current: Bools = (stop > today) | (stop == stop.max())
    if roles["bill"] and 2 * current.sum() < len(current) and columns[1]:
        return None  # they date each bill, and the bills' own reader finds who moved
    roles.give("valid from", columns[0])
    roles.give("valid to", columns[1])
    table.origin.set_aside(roles.notes, np.flatnonzero(~current), EXPIRED)
    roles.table = table.keep(current)
    return Validity(table, start, np.where(current, np.inf, stop))


def _dates(roles: Roles, columns: list[list[int]]) -> tuple[Floats, Floats]:
    table = roles.table
    for k in columns[1]:
        cells = pd.Series(table.texts(k), dtype=object)
        table = table.with_cells(k, _text(cells.mask(cells.str.contains(_NO_END), "")))
    days = days_in(replace(roles, table=table), columns)
    start, end = days[0, 0], days[1, 1]
    for wrong, remedy in (
        (np.isinf(start) | np.isinf(end), "Write each date as in 2025-12-25, or leave it blank"),
        (end < start, "A record cannot end before it starts. Correct the dates"),
    ):
        if wrong.any():
            row = int(wrong.argmax())
            k = columns[0][0] if np.isinf(start[row]) else columns[1][0]
            raise InputError(f"{roles.table.showing(row, k)}. {remedy}.")
    return np.nan_to_num(start, nan=-np.inf), np.nan_to_num(end, nan=np.inf)


def _text(cells: pd.Series) -> pa.ChunkedArray:
    return pa.chunked_array([pa.array(cells, pa.string())])


def _next_starts(roles: Roles, classes: Collection[str], dated: list[int], start: Floats) -> Floats:
    """Without an end, a record holds until the next of the same consumer, or of the same count."""
    table, trial = (
        roles.table,
        replace(roles, notes=Notes(), given={**roles.given, "valid from": dated}),
    )
    names = find_roles(trial, classes)
    who: Ints = np.arange(len(table))
    if trial["consumer"]:
        named = table.row_names(trial["consumer"])
        who = np.where(named.flagged(bool), named.codes, -1 - who)
    elif trial["count"] or trial["classes"]:
        who = pair(names.codes, table.codes(trial["class"]))[0]
    rows = pd.DataFrame({"who": who, "start": start})
    starts = rows.drop_duplicates().sort_values("start")
    starts["stop"] = starts.groupby("who")["start"].shift(-1, fill_value=np.inf)
    return rows.merge(starts, "left")["stop"].to_numpy()
