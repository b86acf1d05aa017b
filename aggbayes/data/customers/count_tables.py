"""A table of counts: a row for each transformer and class, or a column for each class."""

import re
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from aggbayes.common.arrays import Floats, Ints
from aggbayes.common.errors import InputError, listed
from aggbayes.common.limits import MAX_CLASSES
from aggbayes.data.cells import vocabulary as words
from aggbayes.data.cells.columns import Labels, factorize, texts
from aggbayes.data.customers.bills import read_bills
from aggbayes.data.customers.cell_evidence import holds_counts
from aggbayes.data.customers.columns import FORMS
from aggbayes.data.customers.months import summed_months
from aggbayes.data.customers.periods import own_spans
from aggbayes.data.notes import Notes, counted
from aggbayes.data.options import flag
from aggbayes.data.roles import Roles
from aggbayes.data.tables.crosstab import Entries, cross, read_entries
from aggbayes.data.tables.table import Table

_AFFIX = re.compile(
    r"^(?:n|num|no|count|reported)(?:[_ .]+of)?[_ .]+|[_ ]+count$|[\s(\[]*%[)\]]?$", re.IGNORECASE
)


@dataclass(frozen=True, eq=False)
class Tally:
    transformers: tuple[str, ...]
    classes: tuple[str, ...]
    counts: Floats  # (I, C)
    energy: Floats  # (I, C) the sum of the known bills
    billed: Floats  # (I, C) the consumers whom those bills cover
    by_month: Floats | None = None  # (I, C, 12) `energy` at each month's rate


def is_transposed(table: Table) -> bool:
    """Whether there is a row for each class, and a column for each transformer."""
    classes, others = texts(table.sample[0]), table.headers[1:]
    return (
        words.means(table.headers[0], words.CLASS)
        and len(set(classes)) == len(classes)
        and not all(map(words.is_total, others))
        and all(header and not words.is_usual(header) for header in others)
        and all(holds_counts(table, k) for k in range(1, len(table.headers)))
    )


def read_transposed(roles: Roles, negative: bool, adding: bool) -> Tally:
    table, options, notes = roles.table, roles.options, roles.notes
    roles.give("transposed", roles.free())
    values = [k for k in range(1, len(table.headers)) if not words.is_total(table.headers[k])]
    entries = read_entries(table, table.texts(0), None, values, options, notes, negative)
    entries = replace(entries, firsts=entries.seconds, seconds=entries.firsts)
    return _tally(entries, roles, adding)


def read_table(roles: Roles, names: Labels, negative: bool, adding: bool) -> Tally:
    table, options, notes = roles.table, roles.options, roles.notes
    values = roles["count"] or roles["classes"]
    entries = read_entries(
        table, names.texts(), roles.one("class"), values, options, notes, negative
    )
    if roles["class"]:
        entries.refuse(np.isnan(entries.values), "Write the count, or 0 if there are none.")
    elif all(_AFFIX.search(table.headers[k]) for k in values):
        bare = [_AFFIX.sub("", header) for header in entries.seconds]
        entries = replace(entries, seconds=bare) if all(bare) else entries
    return _tally(entries, roles, adding)


def refuse_many_classes(table: Table, classes: tuple[str, ...]) -> None:
    if len(classes) > MAX_CLASSES:
        raise InputError(
            f"{table.source} has {len(classes):,} classes ({listed(classes, 4)}), past the limit "
            f"of {MAX_CLASSES}. Merge classes, or name others with {flag('class_column')}. {FORMS}"
        )


def _tally(entries: Entries, roles: Roles, adding: bool) -> Tally:
    table, options, notes, wide = roles.table, roles.options, roles.notes, not roles["class"]
    (rows, transformers), (columns, classes) = factorize(entries.firsts), factorize(entries.seconds)
    refuse_many_classes(table, classes)
    total, left = None, roles.left
    if roles["total"]:
        total = table.numbers(roles["total"], options).values[entries.rows]
    whole, by_month = _whole(entries, rows, total, wide, notes), None
    counts = cross(entries, whole, rows, columns, notes, left, adding)
    if absent := int(np.isnan(counts).sum()):
        first, second = np.argwhere(np.isnan(counts))[0]
        message = (
            f"{table.source} lacks {counted(absent, 'count')}, such as that of {classes[second]!r} "
            f"for {transformers[first]!r}. They were taken to be 0."
        )
        notes.add("counts_absent", "warning" if wide else "info", message)
    counts, energy = np.nan_to_num(counts), np.full(counts.shape, np.nan)
    if roles["bill"]:
        bills, daily = read_bills(roles, entries.rows)
        if spans := own_spans(roles, entries.rows, bills, entries.rows):
            bills = bills * options.days_billed / (spans.stop - spans.start)
        billed = replace(entries, columns=np.full(len(rows), roles["bill"][0]))
        energy = cross(billed, bills, rows, columns, Notes(), left, adding)
        cells = np.ravel_multi_index((rows, columns), counts.shape)
        share = (counts != 0).flat[cells] / (1 if adding else np.bincount(cells)[cells])
        by_month = summed_months(daily, bills * share, cells, counts.shape)
        if nobody := int(((counts == 0) & (np.abs(energy) > 0)).sum()):
            message = (
                f"{table.source} has {counted(nobody, 'bill')} beside a count of 0. Such bills "
                "were not used."
            )
            notes.add("bills_without_consumers", "warning", message)
    known = ~np.isnan(energy) & (counts != 0)
    return Tally(
        transformers, classes, counts, np.where(known, energy, 0), counts * known, by_month
    )


def _whole(entries: Entries, rows: Ints, total: Floats | None, wide: bool, notes: Notes) -> Floats:
    """Counts as written, or from percentages of each transformer's total."""
    values = entries.values
    sums = np.bincount(rows, np.nan_to_num(values))[rows]
    marked = entries.percent.any() or any(
        "%" in entries.table.headers[k] for k in set(entries.columns)
    )
    if total is None:
        remedy = "Percentages need a column 'total' of each transformer's consumers: add one."
        entries.refuse(np.full(len(values), marked), remedy)
    elif marked or (np.allclose(sums, 100, atol=1) and not np.allclose(sums, total)):
        entries.refuse(np.abs(sums - 100) > 1.5, "Its transformer's percentages must sum to 100.")
        entries.refuse(
            ~np.isfinite(total) | (total != np.round(total)), "Its total must be a whole number."
        )
        message = f"Percentages in {entries.table.source} were rounded to whole consumers."
        notes.add("percentages", "info", message)
        return _apportion(values / sums * total, rows, total)
    else:
        wrong = np.isfinite(total) & (np.abs(sums - total) > 1e-6) & (sums == np.round(sums))
        entries.refuse(wrong, "Its transformer's counts do not add up to its total: correct them.")
    entries.refuse(
        np.abs(values - np.round(values)) > 1e-6,
        "A count must be a whole number. If that column holds no counts, name those that do with "
        f"{flag('class_column' if wide else 'count_column')}.",
    )
    return np.round(values)


def _apportion(exact: Floats, rows: Ints, total: Floats) -> Floats:
    """Round down, and then up where the remainders are largest, so that totals are kept."""
    whole = np.floor(exact + 1e-9)
    short = total - np.bincount(rows, np.nan_to_num(whole))[rows]
    rank = pd.Series(whole - exact).groupby(rows).rank(method="first").to_numpy()
    return whole + (rank <= short)
