"""The solar panels on record, from a column of kW beside the counts or in a list of consumers."""

import re
from collections.abc import Collection, Sequence

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from aggbayes.common.arrays import Floats
from aggbayes.common.errors import InputError
from aggbayes.data.cells.columns import Labels, plain
from aggbayes.data.cells.vocabulary import is_total
from aggbayes.data.names import name_key
from aggbayes.data.notes import counted
from aggbayes.data.options import flag
from aggbayes.data.roles import Roles
from aggbayes.data.units import Unit, unit_in_title


def take_solar_column(roles: Roles, classes: Collection[str], *, optional: bool) -> Floats | None:
    """Give `solar_column` its role, and return each row's kW, which is 0 where it is blank.

    The bills of rows with panels are blanked, since they leave out what the panels supplied. A
    question may hold kW alone, and then gets a column of zeros for one of the `classes`.
    """
    if not roles.by_option("solar", "solar_column", shared=optional):
        return None
    kw = _kw(roles)
    if roles["bill"] and kw.any():
        _blank_bills(roles, kw, optional)
    if optional and len(roles.free()) == 1:
        roles.table = roles.table.with_constants({min(classes): "0"})
    return kw


def registered_kw(roles: Roles, kw: Floats, names: Labels, transformers: Sequence[str]) -> Floats:
    """(I,) the sum of the rows' kW. A consumer or a count that has several rows counts once."""
    table, position = roles.table, {name_key(name): k for k, name in enumerate(transformers)}
    where = np.array([position.get(name_key(name), -1) for name in names.distinct])[names.codes]
    entry: np.ndarray = np.arange(len(kw))
    if roles["consumer"]:
        who = table.row_names(roles["consumer"])
        entry = np.where(who.flagged(bool), who.codes, -1 - entry)
    elif roles["count"] or roles["classes"]:
        entry = table.codes(roles["class"])
    if roles["class"]:
        where = np.where(table.row_names(roles["class"]).flagged(is_total), -1, where)
    each = pd.Series(kw[where >= 0]).groupby([where[where >= 0], entry[where >= 0]]).max()
    _refuse_repeated_totals(roles, each)
    return each.groupby(level=0).sum().reindex(range(len(transformers)), fill_value=0).to_numpy()


def _kw(roles: Roles) -> Floats:
    table, (column,) = roles.table, roles["solar"]
    values = table.numbers([column], roles.options).values
    wrong = np.flatnonzero(np.isinf(values) | (values < 0))
    roles.refuse_or_skip(wrong, [column], "Write the kW of panels there, 0 or more")
    unit = Unit.of(unit_in_title(re.sub(r"(?i)(?<=w)p\b", "", table.label(column))))
    if unit.is_energy:
        raise InputError(
            f"{table.name(column)!r} in {table.source} is energy. Name the column of the panels' "
            f"rated power, in kW, with {flag('solar_column')}."
        )
    return np.where(np.isfinite(values) & (values > 0), values * unit.kilo, 0)


def _blank_bills(roles: Roles, kw: Floats, optional: bool) -> None:
    table = roles.table
    if kw.all() and not optional:
        raise InputError(
            f"Every row of {table.source} has panels, so no bill shows its consumers' whole use. "
            f"Give a list with a row for each consumer, or leave {flag('bill_column')} out."
        )
    for k in roles["bill"]:
        cells = plain(table.columns[k])
        table = table.with_cells(k, pc.if_else(kw > 0, pa.scalar(None, cells.type), cells))
    roles.table = table
    message = (
        f"The bills in {counted(int((kw > 0).sum()), 'row')} of {table.source} leave out what "
        "solar panels supplied, so they were taken as missing."
    )
    roles.notes.add("bills_with_panels", "info", message)


def _refuse_repeated_totals(roles: Roles, each: pd.Series) -> None:
    """A transformer's total that was joined to each of its rows would be counted many times."""
    found = each.groupby(level=0).agg(["size", "min", "max"])
    found = found[(found["size"] > 1) & (found["max"] > 0)]
    if len(found) > 2 and (found["min"] == found["max"]).all() and found["max"].nunique() > 1:
        raise InputError(
            f"In {roles.table.source}, all the rows of each transformer have the same "
            f"{roles.table.names(roles['solar'])}, which looks like its total. The rows are added "
            "up, so give each its own kW, or put the total in one and leave the others blank."
        )
