"""Which column is which, for every kind of table.

A column gets its role from an option, or else on the evidence of its header and its cells. Where
the evidence fits several columns the user is asked, and every column left over is reported.
"""

from collections.abc import Callable, Collection, Iterable, Sequence, Set
from dataclasses import dataclass, field
from typing import Any, TypeVar

import numpy as np

from aggbayes.common.arrays import Ints
from aggbayes.common.errors import InputError, listed
from aggbayes.data.cells import vocabulary as words
from aggbayes.data.cells.columns import texts
from aggbayes.data.names import name_key
from aggbayes.data.notes import Notes, Reason
from aggbayes.data.options import ReadOptions, flag, several
from aggbayes.data.tables.crosstab import NOT_ENTRIES
from aggbayes.data.tables.filters import filtered_if_possible
from aggbayes.data.tables.sources import read_one
from aggbayes.data.tables.table import NotThisTable, Table, position_in

Understood = TypeVar("Understood")

UNUSABLE = Reason("unusable_rows", "warning", "a cell that cannot be used")
_NAMED_FIRST = ("consumer", "transformer", "date", "time", "time of day", "class", "count", "load")
# Headers of columns that may say that a row does not count, or not in the usual way.
_CAVEATS = words.QUALITY | words.word_set(
    "active inactive closed removed retired decommissioned disconnected cancelled situacao sit"
)


@dataclass(eq=False)
class Roles:
    """The roles that a table's columns have been given so far."""

    table: Table
    options: ReadOptions
    notes: Notes
    given: dict[str, list[int]] = field(default_factory=dict)

    def __getitem__(self, role: str) -> list[int]:
        return self.given.get(role, [])

    def one(self, role: str) -> int | None:
        return next(iter(self[role]), None)

    def give(self, role: str, columns: Iterable[int]) -> list[int]:
        self.given[role] = list(columns)
        return self[role]

    @property
    def taken(self) -> set[int]:
        return {k for columns in self.given.values() for k in columns}

    def free(self, *kinds: str) -> list[int]:
        """The columns that have no role yet: all of them, or those with some kinds of cell."""
        taken, found = self.taken, enumerate(self.table.kinds)
        return [k for k, kind in found if k not in taken and (kind in kinds or not kinds)]

    def headed(self, known: Set[str], *kinds: str) -> list[int]:
        """The free columns whose header has one of some words."""
        return [k for k in self.free(*kinds) if words.mentions(self.table.headers[k], known)]

    def by_option(self, role: str, option: str, *, shared: bool = False) -> list[int]:
        """The columns that an option names. A `shared` option may be meant for another table."""
        names = several(getattr(self.options, option), self.table.headers)
        taken, table = self.taken, self.table
        shared = shared or not self.options.insists_on(option)
        if shared and not all(self._is_free(name, option) for name in names):
            return []
        columns = [table.find(name) for name in names]
        if twice := {k for k in columns if columns.count(k) > 1 or k in taken}:
            raise InputError(
                f"The options name {table.names(twice)} twice. Give each column one role."
            )
        return self.give(role, columns)

    def _is_free(self, name: str, option: str) -> bool:
        """A position under `transformer_column` is in the loads, unless it is this table's own."""
        table, number = self.table, position_in(name)
        placed = 0 < number <= len(table.headers) and (
            option != "transformer_column" or position_in(table.address(number - 1)) == number
        )
        return (table.has(name) or placed) and table.find(name) not in self.taken

    def choose(
        self,
        role: str,
        option: str,
        *evidence: Sequence[int],
        meaning: Callable[[int], Iterable[Any]] | None = None,
    ) -> list[int]:
        """The column with the best evidence, given from the strongest kind to the weakest.

        The user is asked about several, unless they have the same cells or the same `meaning`.
        """
        best = next(filter(None, evidence), [])
        if best:
            alike = meaning or (lambda k: texts(self.table.sample[k]))
            the_one(self.table, f"the {role}", option, best, lambda k: tuple(alike(k)))
        self.give(f"also {role}", best[1:20])
        return self.give(role, best[:1])

    def transformer_columns(self, known: Collection[str]) -> list[int]:
        """The columns of `transformer_column`, or else the one that holds most `known` names."""
        keys, table = set(map(name_key, known)), self.table

        def found(columns: list[int]) -> int:
            names = table.row_names(columns).distinct if columns else ()
            return len(keys.intersection(map(name_key, names)))

        named = self.by_option("transformer", "transformer_column", shared=True)
        if found(named) or (named and not keys):
            return named
        self.give("transformer", [])
        matches = {k: found([k]) for k in self.free()}
        rank = {k: (-matches[k], words.transformer_rank(table.headers[k])) for k in matches}
        usable = [k for k in matches if matches[k] or not keys]
        return self.give("transformer", sorted(usable, key=rank.__getitem__)[:1])

    def unit_column(self, suits: Callable[[list[str]], bool] = any) -> list[int]:
        """The column headed unit, if there is one whose distinct cells suit the table."""
        found = self["unit"] or self.headed(words.UNIT, "text")
        return self.give("unit", [k for k in found if suits(self.table.distinct(k))][:1])

    @property
    def left(self) -> list[int]:
        """The unused columns. One without a header is an index, or is empty."""
        return [k for k in self.free() if self.table.headers[k]]

    def caveats(self) -> list[int]:
        """Unused columns that vary and could change what a row means: a status or an end date."""
        table = self.table
        found = self.headed(_CAVEATS) + self.headed(words.END | {"out"}, "date")
        return [k for k in found if len(table.columns[k].unique()) > 1]

    def describe(self) -> str:
        used = [role for role in dict.fromkeys((*_NAMED_FIRST, *self.given)) if self[role]]
        return "; ".join(f"{role} {self.table.names(self[role])}" for role in used)

    def report_left(self, doubtful: Collection[int] = (), remedy: str = "") -> None:
        """Note the unused columns, with a warning if `doubtful` ones may change a result."""
        table, filtering = self.table, {name_key(f.column) for f in self.options.filters}
        unused = [k for k in self.left if name_key(table.headers[k]) not in filtering]
        if left := sorted({*unused, *doubtful}):
            message = f"These columns of {table.source} were not used: {table.labels(left)}."
            if doubtful:
                if len(set(doubtful)) < len(left):
                    message += f" Of those, {table.names(sorted(set(doubtful)))} may matter."
                remedy = remedy or f"If only some rows apply, choose them with {flag('where')}."
                message += f" {remedy}"
            self.notes.add("columns_ignored", "warning" if doubtful else "info", message)

    def report(
        self, topic: str, held: str, doubtful: Collection[int] = (), remedy: str = ""
    ) -> None:
        """Say how a side table was understood, as `check` prints it."""
        self.notes.understood.append((topic, f"{self.table.source}: {self.describe()}; {held}"))
        self.report_left([*doubtful, *self.caveats()], remedy if doubtful else "")

    def refuse_or_skip(self, rows: Ints, columns: Sequence[int], remedy: str) -> None:
        """Refuse faulty rows, showing their cells in `columns`, unless `bad_rows` sets them aside.

        Totals and repeated headers are no fault.
        """
        table = self.table
        cells = zip(*(texts(table.columns[k].take(rows)) for k in (0, *columns)), strict=True)
        headers = tuple(table.headers[k] for k in (0, *columns))
        remarks = np.array([own == headers or any(map(words.is_total, own)) for own in cells], bool)
        table.origin.set_aside(self.notes, rows[remarks], NOT_ENTRIES)
        if len(rows := rows[~remarks]):
            shown = [table.cell(rows[0], k) for k in columns]
            if self.options.bad_rows != "skip":
                raise InputError(
                    f"{table.origin.where(rows[0])}, has {listed(shown)} under "
                    f"{table.names(columns)}. {remedy}, or set such rows aside with "
                    f"{flag('bad_rows', 'skip')}. If that text stands for a missing value, name "
                    f"it with {flag('missing')}."
                )
            table.origin.set_aside(self.notes, rows, UNUSABLE, " ".join(shown))


def question(
    table: Table, what: str, option: str, columns: Iterable[int] = (), more: str = ""
) -> InputError:
    """The error that asks which column holds something. `columns` are the candidates, if any."""
    candidates = table.names(columns := list(columns))
    if shared := dict.fromkeys(
        table.label(k) for k in columns if table.address(k) != table.name(k)
    ):
        candidates += f" (headed {listed(shared)})"
    found = f"it could be {candidates}" if candidates else f"its columns are {table.names()}"
    # A file without any candidate may hold something else, and be passed over among others.
    return (InputError if candidates else NotThisTable)(
        f"Cannot tell which column of {table.source} holds {what}: {found}. Name it with "
        f"{flag(option)}. {more}".rstrip()
    )


def the_one(
    table: Table, what: str, option: str, columns: Sequence[int], meaning: Callable[[int], Any]
) -> int:
    """The first of equally likely columns. The user is asked unless all have one `meaning`."""
    if not columns or any(meaning(k) != meaning(columns[0]) for k in columns[1:20]):
        raise question(table, what, option, columns)
    return columns[0]


def best_by(columns: Iterable[int], merit: Callable[[int], Any]) -> list[int]:
    """The columns that share the highest merit."""
    merits = {k: merit(k) for k in columns}
    return [k for k in merits if merits[k] == max(merits.values())]


def preferring(columns: list[int], test: Callable[[int], bool]) -> list[int]:
    """The columns that pass a test, or all of them if none does."""
    return list(filter(test, columns)) or columns


def read_side_table(
    source: Any,
    what: str,
    interpret: Callable[[Roles], Understood],
    options: ReadOptions | None,
    notes: Notes | None,
) -> Understood:
    """Read a table that stands beside the loads, with those of their options that suit it."""
    options, notes = options or ReadOptions(), notes or Notes()

    def with_roles(table: Table) -> Understood:
        return interpret(Roles(filtered_if_possible(table, options, notes), options, notes))

    return read_one(source, what, with_roles, options.but(where=None), notes)
