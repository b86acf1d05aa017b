"""Which column of a table of loads names the transformer."""

import re
from collections.abc import Collection
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from aggbayes.common.arrays import Ints
from aggbayes.data.cells import vocabulary as words
from aggbayes.data.names import name_key
from aggbayes.data.roles import best_by, the_one
from aggbayes.data.tables.table import Table
from aggbayes.data.times.columns import TimeColumns, distinct_numbers

_METERED = words.TRANSFORMER | {"consumer", "customer", "household", "building"}
_COUNTS_METERS = re.compile(r"(?i)(?:n|no|num|number)[\W_]*(?:of[\W_]*)?(?:meter|device|site)")
_GENERIC_RANK = len(words.TRANSFORMER_RANKS) - 1  # "id", "name" and worse


def is_aside(header: str) -> bool:
    """Whether a column is unnamed, or is called something that is neither a load nor a name."""
    return not header or words.is_other(header) or words.means(header, words.TOTAL | words.CLASS)


def called_transformer(table: Table) -> list[int]:
    """Columns with a usual name for it. "Feeder 2" above numbers is a transformer itself."""

    def is_called(column: int) -> bool:
        header, kind = table.headers[column], table.kinds[column]
        if kind == "text":
            return words.mentions(header, _METERED) and not words.mentions(
                header, words.OTHER | words.CLASS
            )
        if (
            _COUNTS_METERS.match(header)
            or not words.means(header, _METERED)
            or not table.distinct(column, 3)
        ):
            return False
        if kind == "date":
            return table.kinds.count("date") > 1
        numbers = distinct_numbers(table, column)
        measured = (numbers % 1).any() and 4 * len(numbers) > min(len(table.sample[column]), 2000)
        return column == 0 or not measured

    return [column for column in range(len(table.headers)) if is_called(column)]


@dataclass(frozen=True, eq=False)
class NameSearch:
    """The search by name, then by the names in the counts, and then by content."""

    table: Table
    time: TimeColumns
    free: list[int]  # columns with no role yet
    known: Collection[str]  # keys of the names in the counts
    loads_found: bool  # whether the loads are in none of the free columns

    def find(self, called: list[int]) -> tuple[int, ...]:
        """One column, or two where the substations each have their own transformer T1."""
        if (column := self._column(called)) is None:
            return ()
        for other in called if self._rank(column) == 0 and not self._is_known(column) else ():
            apart = self._distinct_with_moments(column, other) / self._distinct_with_moments(column)
            if self._rank(other) == 1 and apart > 1.02:
                return other, column
        return (column,)

    def _column(self, called: list[int]) -> int | None:
        table = self.table
        called = [k for k in called if not self._numbers_rows(k)]
        others = [k for k in self.free if k not in called]
        others = [k for k in others if not (table.headers[k] and is_aside(table.headers[k]))]
        worded = [k for k in others if table.kinds[k] == "text"]
        if matching := self._matching(called, others):
            return min(matching, key=self._rank)
        if called:
            return self._best(called)

        numeric = [k for k in self.free if table.kinds[k] == "number"]
        spare = len(numeric) - (not self.loads_found)
        coded = [k for k in others if 0 < spare < 10 and k in numeric and self._may_be_code(k)]
        for candidates in (worded, coded):
            if rivals := [k for k in candidates if self._tells_apart(k)]:
                return self._best(rivals)
        # No two rows share a moment: one transformer, or a column a transformer.
        if spare > 1 and not self.loads_found:
            return None
        few = [k for k in coded if self.loads_found or 12 * self._distinct(k) <= len(self._moments)]
        first = [k for k in (*worded, *few) if k == 0 and not self._numbers_rows(k)]
        return next(iter(first + [k for k in few if self._is_known(k)]), None)

    def _matching(self, called: list[int], others: list[int]) -> list[int]:
        """The columns that hold the counts' names, which outranks a header's word for it."""
        if (matching := list(filter(self._is_known, called))) or not self.known:
            return matching
        worded = [k for k in others if self.table.kinds[k] == "text" and self._is_known(k)]
        if not called or worded:
            return worded
        # Small numbers match by chance, so they must also tell the rows apart as a name does.
        needed = max(map(self._distinct_with_moments, called))
        coded = [k for k in others[:20] if self._is_known(k) and self._may_be_code(k)]
        return [k for k in coded if self._distinct_with_moments(k) >= needed]

    @cached_property
    def _moments(self) -> Ints:
        return self._codes()

    def _codes(self, *columns: int) -> Ints:
        return self.table.sampled.codes((*self.time.date, *self.time.clock, *columns))

    def _rank(self, column: int) -> int:
        header = self.table.headers[column]
        # A serial number changes with the meter, so it says no more than an unknown header.
        vague = words.mentions(header, {"serial"}) or _COUNTS_METERS.match(header)
        return words.transformer_rank("" if vague else header)

    def _distinct(self, column: int) -> int:
        return len(self.table.sample[column].unique())

    def _distinct_with_moments(self, *columns: int) -> int:
        return int(self._codes(*columns).max()) + 1

    def _is_known(self, column: int) -> bool:
        names = self.table.distinct(column, 50) if self.known else []
        return 2 * sum(name_key(name) in self.known for name in names) > len(names)

    def _may_be_code(self, column: int) -> bool:
        whole = not (distinct_numbers(self.table, column) % 1).any()
        return whole and not words.mentions(self.table.headers[column], words.LOAD)

    def _numbers_rows(self, column: int) -> bool:
        """An "id" that differs in every row of a narrow table numbers the rows."""
        generic = self._rank(column) >= _GENERIC_RANK and len(self.table.headers) < 20
        return generic and 3 < len(self._moments) == self._distinct(column)

    def _tells_apart(self, column: int) -> bool:
        """Whether it separates rows of the same moment, with few values of its own."""
        sharing = np.bincount(self._moments)
        repeats = len(self._moments) - len(sharing)
        return (
            10 * repeats > len(self._moments)
            and self._distinct_with_moments(column) - len(sharing) > repeats / 2
            and not self._numbers_rows(column)
            and (
                self.table.kinds[column] == "text"
                or self._distinct(column) <= 3 * int(sharing.max())
            )
        )

    def _best(self, columns: list[int]) -> int:
        if len(columns) == 1:
            return columns[0]
        best = best_by(columns, lambda k: (-self._rank(k), self._distinct_with_moments(k)))
        return the_one(self.table, "the transformer", "transformer_column", best, self._distinct)
