"""Small tables of numbers by two names, as counts and misreporting rates both are."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from aggbayes.common.arrays import Bools, Floats, Ints
from aggbayes.common.errors import InputError, listed
from aggbayes.data.cells.vocabulary import is_total
from aggbayes.data.notes import Notes, Reason
from aggbayes.data.options import ReadOptions
from aggbayes.data.tables.table import Table

NOT_ENTRIES = Reason("not_entries", "info", "totals, notes or repeated headers")
REPEAT = Reason("repeated_entries", "info", "an identical repeat of an earlier entry")


@dataclass(frozen=True, eq=False)
class Entries:
    """Cells with the names of their row and their column, whatever the layout of the table."""

    table: Table
    firsts: list[str]
    seconds: list[str]
    values: Floats  # NaN where blank
    percent: Bools  # written with a % sign
    rows: Ints  # in the table
    columns: Ints

    def place(self, entry: int) -> str:
        return self.table.showing(int(self.rows[entry]), int(self.columns[entry]))

    def refuse(self, wrong: Bools, remedy: str) -> None:
        if wrong.any():
            entry = int(wrong.argmax())
            names = f"{self.firsts[entry]!r} and {self.seconds[entry]!r}"
            raise InputError(f"{self.place(entry)}, for {names}. {remedy}")


def read_entries(
    table: Table,
    first: Sequence[str],
    second: int | None,
    values: Sequence[int],
    options: ReadOptions,
    notes: Notes,
    negative: bool = False,
) -> Entries:
    """`first` names each row. The second name is in column `second`, or else in the headers."""
    numbers = table.numbers(values, options)
    shape = (len(values), len(table))
    cells = numbers.values.reshape(shape).T
    signed = numbers.suffixed if numbers.suffix == "%" else None
    percent = np.zeros(cells.shape, bool) if signed is None else signed.reshape(shape).T
    labels = [""] * len(table) if second is None else table.texts(second)
    first_cells = table.texts(values[0])

    kept, skipped = [], []
    for row, (name, label) in enumerate(zip(first, labels, strict=True)):
        blank = bool(np.isnan(cells[row]).all())
        is_header = bool(first_cells[row]) and first_cells[row] == table.headers[values[0]]
        # A note below the table has text in its first cell alone.
        is_note = blank and not label and (second is not None or is_prose(name))
        if not (name or label) and blank:
            continue
        if is_total(name) or is_total(label) or is_note or (is_header and np.isinf(cells[row, 0])):
            skipped.append(row)
        elif not name or (second is not None and not label):
            raise InputError(f"{table.origin.where(row)}, lacks a name. Fill it in.")
        else:
            kept.append(row)
    if skipped:
        table.origin.set_aside(notes, np.array(skipped), NOT_ENTRIES, first[skipped[0]])
    if not kept:
        raise InputError(f"{table.source} has no rows with names and numbers. Export it again.")

    rows, columns = np.repeat(kept, len(values)), np.tile(values, len(kept))
    seconds = [table.headers[k] for k in columns] if second is None else [labels[k] for k in rows]
    firsts = [first[row] for row in rows]
    entries = Entries(
        table, firsts, seconds, cells[kept].ravel(), percent[kept].ravel(), rows, columns
    )
    entries.refuse(np.isinf(entries.values), "Write a number there." + _other_words(entries))
    entries.refuse((entries.values < 0) & (not negative), "It cannot be negative: correct it.")
    return entries


def _other_words(entries: Entries) -> str:
    others = np.flatnonzero(np.isinf(entries.values))[1:]
    names = listed([f"{entries.firsts[k]}: {entries.seconds[k]}" for k in others], 5)
    return f" Numbers are also needed for {names}." if len(others) else ""


def is_prose(text: str) -> bool:
    return len(text.split()) > 2 or text.startswith(("`", "#", "*")) or ":" in text


def cross(
    entries: Entries,
    values: Floats,
    rows: Ints,
    columns: Ints,
    notes: Notes,
    unused: Sequence[int] = (),
    adding: bool = False,
) -> Floats:
    """The matrix, NaN where there is no entry. Identical repeats collapse; others are refused.

    The refusal names those of the table's `unused` columns in which the two rows differ. With
    `adding`, all repeats are added up instead.
    """
    matrix = np.full((rows.max() + 1, columns.max() + 1), np.nan)
    cells = np.ravel_multi_index((rows, columns), matrix.shape)
    if adding:
        known = ~np.isnan(values)
        matrix.flat[cells[known]] = np.bincount(cells[known], values[known])[cells[known]]
        return matrix
    _, earliest, same = np.unique(cells, return_index=True, return_inverse=True)
    original = earliest[same]
    differs = ~((values == values[original]) | (np.isnan(values) & np.isnan(values[original])))
    if differs.any():
        table, earlier = entries.table, int(original[differs.argmax()])
        row = int(entries.rows[differs.argmax()])
        remedy = "Keep one of them."
        if apart := table.differing(row, int(entries.rows[earlier]), unused):
            remedy = (
                f"The rows differ in {table.names(apart)}. {table.choosing(apart[0], row)} or, if "
                "the rows are parts of one count, add them up in the file."
            )
        entries.refuse(
            differs, f"That conflicts with another entry: {entries.place(earlier)}. {remedy}"
        )
    entries.table.origin.set_aside(notes, entries.rows[original != np.arange(len(cells))], REPEAT)
    matrix.flat[cells] = values
    return matrix
