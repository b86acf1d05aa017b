"""A table of raw cells that remembers where each row came from."""

import re
from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np
import pyarrow as pa

from aggbayes.common.arrays import Bools, Ints
from aggbayes.common.errors import InputError, listed
from aggbayes.data.cells.columns import (
    Coded,
    Labels,
    column_of,
    encode,
    labels_of,
    pair,
    plain,
    texts,
)
from aggbayes.data.cells.kinds import Kind, column_kind
from aggbayes.data.cells.numbers import Numbers, NumberStyle, parse_numbers
from aggbayes.data.cells.zone_names import ends_in_title, zone_in_title
from aggbayes.data.names import name_key
from aggbayes.data.notes import Notes, Reason
from aggbayes.data.options import ReadOptions, flag
from aggbayes.data.units import Multiple, multiple_in, multiple_in_title, unit_in_title


class NotThisTable(InputError):
    """A file or sheet holds something else, so it can be passed over if there are others."""


@dataclass(frozen=True, eq=False)
class Part:
    """The rows of a table that came from one file, sheet or frame."""

    source: str  # for messages
    label: str | None  # names the transformer, if nothing else does
    size: int
    first: int = 1  # the number of its first row
    sheet: str | None = None
    kept: Ints | None = None  # the positions of its rows in the source, if some were left out

    def positions(self, rows: Ints) -> Ints:
        return rows if self.kept is None else self.kept[rows]


@dataclass(frozen=True, eq=False)
class Origin:
    parts: tuple[Part, ...]

    def locate(self, rows: Ints) -> Iterable[tuple[str, Ints]]:
        """Ascending rows of the table as sources and row numbers within them."""
        starts = np.cumsum([0, *(part.size for part in self.parts)])
        edges = np.searchsorted(rows, starts)
        for k in np.flatnonzero(np.diff(edges)):
            part, own = self.parts[k], rows[edges[k] : edges[k + 1]] - starts[k]
            yield part.source, part.positions(own) + part.first

    def keep(self, kept: Bools) -> "Origin":
        """Parts that are left without rows are dropped, unless all are."""
        edges = np.cumsum([part.size for part in self.parts])[:-1]
        rows = map(np.flatnonzero, np.split(kept, edges))
        parts = [
            replace(part, size=len(own), kept=part.positions(own))
            for part, own in zip(self.parts, rows, strict=True)
        ]
        return Origin(tuple([part for part in parts if part.size] or parts[:1]))

    def where(self, row: int) -> str:
        ((source, numbers),) = self.locate(np.array([row]))
        return f"{source}, row {numbers[0]}"

    def set_aside(self, notes: Notes, rows: Ints, reason: Reason, example: str = "") -> None:
        for source, numbers in self.locate(np.unique(rows)):
            notes.set_aside(source, numbers, reason, example)
            example = ""


@dataclass(frozen=True, eq=False)
class Table:
    headers: tuple[str, ...]  # empty text where a column has none
    columns: tuple[pa.ChunkedArray, ...]
    origin: Origin
    form: str  # such as "text in UTF-8, separated by ';'"
    separator: str | None = None
    title: str = ""  # the text above the header
    units: tuple[str, ...] = ()  # a row of units below the header, by column
    notes: Notes = field(default_factory=Notes)

    def __len__(self) -> int:
        return sum(part.size for part in self.origin.parts)

    @property
    def source(self) -> str:
        others = len({part.source for part in self.origin.parts}) - 1
        return self.origin.parts[0].source + (f" and {others:,} more" if others else "")

    @cached_property
    def sample(self) -> tuple[pa.ChunkedArray, ...]:
        """The first and last rows and a run from the middle: enough to tell columns apart."""
        run = max(50, 100_000 // max(len(self.columns), 10))
        starts = (0, len(self) // 2, len(self) - run)
        if len(self) <= 3 * run:
            return tuple(plain(column) for column in self.columns)
        return tuple(
            plain(pa.chunked_array([c for at in starts for c in column.slice(at, run).chunks]))
            for column in self.columns
        )

    @cached_property
    def sampled(self) -> "Table":
        part = replace(self.origin.parts[0], size=len(self.sample[0]), kept=None)
        return replace(self, columns=self.sample, origin=Origin((part,)))

    @cached_property
    def kinds(self) -> tuple[Kind, ...]:
        cells = 200 if len(self.columns) < 50 else 10
        return tuple(column_kind(column, cells) for column in self.sample)

    def name(self, column: int) -> str:
        return self.headers[column] or f"column {column + 1}"

    def names(self, columns: Iterable[int] | None = None) -> str:
        return listed(map(self.address, range(len(self.headers)) if columns is None else columns))

    def address(self, column: int) -> str:
        """What an option can call a column: its header or, if others share that, its position."""
        shared = self._keys[name_key(self.name(column))] > 1
        return f"column {column + 1}" if shared else self.name(column)

    @cached_property
    def _keys(self) -> Counter[str]:
        return Counter(name_key(self.name(k)) for k in range(len(self.headers)))

    def label(self, column: int) -> str:
        """A column's header, with its cell in any row of units."""
        unit = "".join(self.units[column : column + 1]).strip("()[]")
        return self.headers[column] + f" ({unit})" * bool(unit)

    def labels(self, columns: Iterable[int]) -> str:
        return listed(self.label(k) or self.name(k) for k in columns)

    def has(self, name: object) -> bool:
        return name_key(name) in self._keys

    def find(self, name: object) -> int:
        """The column with a name, despite case and spaces, or else at a position such as "3"."""
        found = [k for k in range(len(self.headers)) if name_key(self.name(k)) == name_key(name)]
        if not found and 0 < (number := position_in(name)) <= len(self.headers):
            return number - 1
        if not found:
            raise NotThisTable(f"{self.source} has no column {name!r}. It has {self.names()}.")
        if len(found) > 1:
            raise InputError(
                f"{self.source} has several columns {name!r}. Name one by its position: "
                f"{self.names(found)}."
            )
        return found[0]

    def cell(self, row: int, column: int) -> str:
        return texts(self.columns[column].slice(row, 1))[0]

    def texts(self, column: int) -> list[str]:
        return texts(self.columns[column])

    def distinct(self, column: int, most: int = 2000) -> list[str]:
        """The first distinct cells in the sample of a column, without the blank one."""
        return [text for text in texts(self.sample[column].unique()[:most]) if text]

    def row_names(self, columns: Iterable[int]) -> Labels:
        return labels_of([self.columns[k] for k in columns])

    def differing(self, row: int, other: int, columns: Iterable[int]) -> list[int]:
        return [k for k in columns if self.cell(row, k) != self.cell(other, k)]

    def choosing(self, column: int, row: int) -> str:
        """The remedy for a table that repeats itself for each value of a column."""
        example = f"{self.address(column)}={self.cell(row, column)}"
        return f"Choose one {self.name(column)!r} with {flag('where', example)}"

    def showing(self, row: int, column: int) -> str:
        """Where a cell stands and what it says, for a message."""
        return (
            f"{self.origin.where(row)}, has {self.cell(row, column)!r} under {self.name(column)!r}"
        )

    @cached_property
    def _coded(self) -> dict[int, Coded]:
        return {}

    def coded(self, column: int) -> Coded:
        """A column as codes, which are kept, since one role after another asks for them."""
        if column not in self._coded:
            self._coded[column] = encode(self.columns[column])
        return self._coded[column]

    def codes(self, columns: Iterable[int], rows: Ints | slice = slice(None)) -> Ints:
        """Equal for rows that agree in some columns, and in order of appearance."""
        codes: Ints = np.zeros(len(self), int)[rows]
        for k in columns:
            codes = pair(codes, self.coded(k).codes[rows])[0]
        return codes

    def numbers(
        self,
        columns: Sequence[int],
        options: ReadOptions,
        loads: bool = False,
        marks: Sequence[str] | None = None,
    ) -> Numbers:
        """`marks` stand for gaps. A mark such as 0 is meant for loads, and is no gap in counts."""
        if marks is None:
            marks = [m for m in options.gap_marks if loads or not (m.isdigit() and len(m) < 3)]
        style = NumberStyle(
            source=self.source,
            separator=self.separator,
            decimal=options.decimal,
            binding=loads,
            gap_marks=marks,
        )
        numbers = parse_numbers([self.columns[column] for column in columns], style)
        factors = [self.factor(self.label(k), options, loads) for k in columns]
        if set(factors) <= {1}:
            return numbers
        values = numbers.values * np.repeat(factors, len(self))
        return replace(numbers, values=values.round(10))  # or 1.12 x 10,000 would not be whole

    def factor(self, label: str, options: ReadOptions, loads: bool) -> float:
        """The multiplier beside the unit in a header or a cell, or in the title above loads."""
        stated = multiple_in(label)
        if loads and stated == Multiple() and self._title_multiple != stated:
            stated, label = self._title_multiple, "its title"
        if loads and options.multiplier is not None:
            return float(options.multiplier)
        if stated.doubt:
            fault = f"{self.source} has {stated.doubt!r} in {label!r}, which may change the unit."
            if loads:
                remedy = (
                    f"Give the loads' factor with {flag('multiplier', '1')}, which is 1 for none."
                )
                raise InputError(f"{fault} {remedy}")
            self.notes.add("unit", "warning", f"{fault} If it does, convert the numbers.")
        elif stated.factor != 1:
            message = (
                f"{self.source} states a multiplier, {stated.factor:,.10g}, which was applied."
            )
            self.notes.add("unit_multiplier", "info", message)
        return 1.0 if stated.doubt else stated.factor

    @cached_property
    def _title_multiple(self) -> Multiple:
        return multiple_in_title(self.title)

    def keep(self, kept: Bools) -> "Table":
        """Some of the rows, which keep the numbers that they have in their files."""
        mask = pa.array(kept)
        columns = tuple(_filter(column, mask) for column in self.columns)
        return replace(self, columns=columns, origin=self.origin.keep(kept))

    def with_cells(self, column: int, cells: pa.ChunkedArray) -> "Table":
        return replace(self, columns=(*self.columns[:column], cells, *self.columns[column + 1 :]))

    def with_constants(self, constants: dict[str, str]) -> "Table":
        """Add the columns that a partitioned data set keeps in its folders' names."""
        new = {header: value for header, value in constants.items() if header not in self.headers}
        codes = np.zeros(len(self) if new else 0, np.int32)
        added = [pa.chunked_array([pa.DictionaryArray.from_arrays(codes, [new[h]])]) for h in new]
        return replace(self, headers=(*self.headers, *new), columns=(*self.columns, *added))


def position_in(name: object) -> int:
    """3 for "column 3" or "3", and 0 for any other name."""
    found = re.fullmatch(r"(?:column)?([0-9]{1,6})", name_key(name))
    return int(found[1]) if found else 0


def statements(title: str) -> tuple[object, ...]:
    """What a title says of the table below it. Tables that differ in this are read apart."""
    return (
        zone_in_title(title),
        ends_in_title(title),
        unit_in_title(title),
        multiple_in_title(title),
    )


def _filter(column: pa.ChunkedArray, mask: pa.Array) -> pa.ChunkedArray:
    """A coded column must forget the values that only the dropped rows had."""
    column = column.filter(mask)
    if not pa.types.is_dictionary(column.type):
        return column
    recoded = [(chunk.indices.dictionary_encode(), chunk.dictionary) for chunk in column.chunks]
    chunks = [
        pa.DictionaryArray.from_arrays(used.indices, values.take(used.dictionary))
        for used, values in recoded
    ]
    return pa.chunked_array(chunks) if chunks else column


def stack(tables: Iterable[Table]) -> list[Table]:
    """Join the tables that have the same header, so that whole columns decide how to read them."""
    groups: dict[object, list[Table]] = {}
    for table in tables:
        zones = tuple(getattr(column.type, "tz", None) for column in table.columns)
        key = table.headers, table.units, table.separator, zones, statements(table.title)
        groups.setdefault(key, []).append(table)
    return [_stacked(group) if len(group) > 1 else group[0] for group in groups.values()]


def _stacked(tables: list[Table]) -> Table:
    notes = Notes()
    for table in tables:
        notes.merge(table.notes)
    return replace(
        tables[0],
        columns=tuple(map(_joined, zip(*(table.columns for table in tables), strict=True))),
        origin=Origin(tuple(part for table in tables for part in table.origin.parts)),
        title="\n".join(dict.fromkeys(table.title for table in tables)),
        notes=notes,
    )


def _joined(columns: Sequence[pa.ChunkedArray]) -> pa.ChunkedArray:
    if len({column.type for column in columns}) > 1:
        columns = [plain(column) for column in columns]
        try:
            parts = [pa.table([column], ["cells"]) for column in columns]
            return pa.concat_tables(parts, promote_options="permissive")[0]
        except pa.ArrowException:
            arrays = [column_of(column.to_pylist()).cast(pa.string()) for column in columns]
            return pa.chunked_array(arrays)
    return pa.chunked_array([c for column in columns for c in column.chunks], columns[0].type)
