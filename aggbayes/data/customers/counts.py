"""Reported consumer counts, from a table of counts or a list of consumers, with any bills."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from aggbayes.common.arrays import Floats, Ints
from aggbayes.common.errors import InputError
from aggbayes.common.findings import Finding
from aggbayes.common.limits import MAX_CONSUMERS
from aggbayes.data.cells import vocabulary as words
from aggbayes.data.cells.columns import texts
from aggbayes.data.cells.kinds import cell_kind
from aggbayes.data.cells.stamps import split_stamp
from aggbayes.data.customers.bills import bill_unit, note_unused_bills
from aggbayes.data.customers.columns import FORMS, find_roles
from aggbayes.data.customers.count_tables import (
    Tally,
    is_transposed,
    read_table,
    read_transposed,
)
from aggbayes.data.customers.header_evidence import is_attribute
from aggbayes.data.customers.lists import read_list
from aggbayes.data.customers.moves import Move
from aggbayes.data.customers.panels import registered_kw, take_solar_column
from aggbayes.data.customers.records import Bills, Consumers
from aggbayes.data.customers.validity import keep_valid_records
from aggbayes.data.names import name_key
from aggbayes.data.notes import Notes, counted
from aggbayes.data.options import ReadOptions, flag, several
from aggbayes.data.roles import Roles
from aggbayes.data.tables.sources import read_one
from aggbayes.data.tables.table import NotThisTable, Table


@dataclass(frozen=True, eq=False)
class Counts:
    transformers: tuple[str, ...]
    classes: tuple[str, ...]  # in order of first appearance
    values: Ints  # (I, C)
    findings: tuple[Finding, ...] = ()
    bills: Bills | None = None
    consumers: Consumers | None = None
    understood: tuple[tuple[str, str], ...] = ()  # what the file holds, as topics and statements
    solar: Floats | None = None  # (I,) the kW of panels on record
    moves: tuple[Move, ...] = ()  # from any dates of validity


def read_counts(
    source: Any,
    options: ReadOptions | None = None,
    *,
    bills_optional: bool = False,
    negative: bool = False,
    adding: bool = False,
    classes: Collection[str] = (),
) -> Counts:
    """From a file, a DataFrame, {transformer: {class: count}}, {class: count} or an array.

    With `bills_optional`, counts that lack the bill columns, or have them empty, get no bills.
    `negative` allows counts that remove consumers, and with `adding` repeated rows add up.
    `classes` are names known to be classes, such as a fit's, which settle what a column holds.
    Other classes are still read.
    """
    if isinstance(source, Counts):
        return source
    options, notes = options or ReadOptions(), Notes()
    source, named = _tabular(source)
    known = {name_key(name) for name in (*classes, *named)}
    reader = _Reader(options, options.days_billed, bills_optional, negative, adding, known, notes)
    counts = read_one(source, "counts", reader.read, options, notes)
    return replace(counts, findings=notes.findings())


def _tabular(source: Any) -> tuple[Any, list[Any]]:
    """The source in a form that holds a table, and the names that its form makes classes."""
    if isinstance(source, pd.Series) and source.index.nlevels == 1:
        source = source.to_dict()
    if isinstance(source, Mapping) and source and all(map(np.isscalar, source.values())):
        source = {"new": source}
    if isinstance(source, Mapping) and all(isinstance(row, Mapping) for row in source.values()):
        names = {name for row in source.values() for name in row}
        return source, [name for name in names if not is_attribute(str(name))]
    if isinstance(source, np.ndarray | list | tuple) and len(source) and np.ndim(source[0]) == 1:
        if len(set(map(np.shape, source))) > 1:
            raise InputError("The rows of counts differ in length. Give one count a class in each.")
        frame = pd.DataFrame(list(source))
        frame.columns = [f"class {k + 1}" for k in range(frame.shape[1])]
        return frame.set_axis([f"T{k + 1}" for k in range(len(frame))]), list(frame.columns)
    return source, []


@dataclass(frozen=True, eq=False)
class _Reader:
    options: ReadOptions
    days: float
    bills_optional: bool
    negative: bool
    adding: bool
    known: Collection[str]  # the keys of names that are classes for certain
    notes: Notes

    def read(self, table: Table) -> Counts:
        options, notes = self.options, self.notes
        _refuse_loads(table, options)
        roles = Roles(table, options, notes)
        optional = self.bills_optional and not any(
            map(table.has, several(options.bill_column, table.headers))
        )
        bills = [] if optional else roles.by_option("bill", "bill_column")
        if bills:
            roles.by_option("period", "bill_period_column", shared=self.bills_optional)
        validity = keep_valid_records(roles, self.known)
        kw = take_solar_column(roles, self.known, optional=self.bills_optional)
        if not bills and kw is None and is_transposed(table):
            tally = read_transposed(roles, self.negative, self.adding)
            form = "a row for each class and a column for each transformer"
            return _counts(tally, table, form)
        names = find_roles(roles, self.known)
        if roles["classes"] and bills:
            if not self.bills_optional:
                raise InputError(
                    f"{table.source} has a column for each class, so its bills belong to no class. "
                    "Give the columns transformer, class, count and bill, or a list of consumers."
                )
            roles.give("bill", [])

        consumers = None
        if roles["classes"] or (roles["count"] and not roles["consumer"]):
            tally = read_table(roles, names, self.negative, self.adding)
            form = "a row for each transformer" + " and class" * bool(roles["class"])
        else:
            tally, consumers = read_list(roles, names)
            form = "a row for each consumer"
        tally = validity.with_emptied(tally, roles) if validity else tally
        counts = _counts(tally, table, form)
        counts = replace(counts, bills=self._bills(roles, tally), consumers=consumers)
        counts = replace(counts, moves=validity.moves(roles)) if validity else counts
        if kw is not None:
            counts = replace(counts, solar=registered_kw(roles, kw, names, counts.transformers))
        return replace(counts, understood=counts.understood + self._account(roles, counts))

    def _bills(self, roles: Roles, tally: Tally) -> Bills | None:
        table = roles.table
        if not roles["bill"] or (self.bills_optional and not tally.billed.any()):
            return None
        if not (tally.energy.any() or self.bills_optional):
            raise InputError(
                f"Every bill under {table.names(roles['bill'])} in {table.source} is missing or 0. "
                f"Name another column with {flag('bill_column')}, or leave that option out."
            )
        if missing := int(np.abs(tally.counts - tally.billed).sum()):
            message = f"{table.source} has no bill for {counted(missing, 'consumer')}."
            self.notes.add("bills_missing", "info", message)
        return Bills(
            load=tally.energy / (24 * self.days),
            consumers=tally.billed.astype(np.int64),
            columns=tuple(table.name(k) for k in roles["bill"]),
            days=self.days,
            unit=bill_unit(roles),
            by_month=None if tally.by_month is None else tally.by_month / (24 * self.days),
        )

    def _account(self, roles: Roles, counts: Counts) -> tuple[tuple[str, str], ...]:
        """Say which columns were used and which were left, in the notes as well."""
        table, left, doubtful = roles.table, roles.left, []
        account = [("Used", roles.describe())] + [("Left", table.names(left))] * bool(left)
        if roles["class"] and not roles["bill"]:
            note_unused_bills(table, left, self.notes)
        if roles["classes"] and self.options.class_column is None:
            # In a wide table, a column with any numbers in it might have been a class.
            doubtful = [k for k in left if set(map(cell_kind, texts(table.sample[k]))) != {"text"}]
        remedy = f"If some are classes, name every class with {flag('class_column')}."
        roles.report_left(doubtful or roles.caveats(), remedy if doubtful else "")
        if counts.bills:
            covered = f"{counts.bills.consumers.sum():,} of {counts.values.sum():,} consumers"
            over = (
                f"periods from {table.names(roles['period'])}"
                if roles["period"]
                else f"{self.days:g} days"
            )
            account.append(("Bills", f"over {over}, for {covered}"))
        return tuple(account)


def _refuse_loads(table: Table, options: ReadOptions) -> None:
    classed = options.class_column or any(words.mentions(h, words.CLASS) for h in table.headers)
    if "date" in table.kinds and len(table) > 20 and not classed:
        stamps = texts(table.sample[table.kinds.index("date")].unique()[:50])
        if len({split_stamp(stamp)[1] for stamp in stamps}) > 10:
            raise NotThisTable(f"{table.source} looks like loads, not counts. {FORMS}")


def _counts(tally: Tally, table: Table, form: str) -> Counts:
    sizes = np.abs(tally.counts).sum(1)
    if (crowded := sizes > MAX_CONSUMERS).any():
        raise InputError(
            f"Transformer {tally.transformers[crowded.argmax()]!r} has {sizes[crowded][0]:,.0f} "
            f"consumers, past the limit of {MAX_CONSUMERS:,} a transformer. Correct its counts."
        )
    understood = (("Counts", f"{table.source}: {form}"),)
    return Counts(
        tally.transformers, tally.classes, tally.counts.astype(np.int64), understood=understood
    )
