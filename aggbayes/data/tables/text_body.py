"""The rows of delimited text below its header, parsed by Arrow."""

import csv
import io
import re
from collections.abc import Sequence

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.csv as arrow_csv

from aggbayes.common.errors import InputError
from aggbayes.data.cells.columns import plain
from aggbayes.data.cells.kinds import cell_kind
from aggbayes.data.notes import Notes
from aggbayes.data.options import file_flag

LINE = re.compile(rb"[^\r\n]*(?:\r\n|\r|\n|\Z)")
_BLOCK_BYTES = 2**23
_SMALL_BYTES = 2**27
_CODED = pa.dictionary(pa.int32(), pa.string())


def too_many_cells(source: str, row: int) -> InputError:
    return InputError(
        f"{source}, row {row}, has more cells than the header. If the header is another row, give "
        f"its number with {file_flag('header_row', source, 'ROW')}. Otherwise remove any second "
        "table, name every column, and put quotes around cells that contain the separator."
    )


def _end_of_rows(data: bytes, delimiter: str) -> int:
    """Where the last row with a cell ends: a spreadsheet may add a million empty ones."""
    end, blank = len(data), b" \r\n" + delimiter.encode()
    while end and not (kept := data[max(end - 2**16, 0) : end].rstrip(blank)):
        end = max(end - 2**16, 0)
    rest = LINE.match(data, max(end - 2**16, 0) + len(kept)) if end else None
    return rest.end() if rest else 0


def _has_line_break(cells: pa.Array) -> bool:
    text = bytes(cells.buffers()[2] or b"")
    return b"\n" in text or b"\r" in text


class Body:
    """The rows below the header, with a row in the table for every row of the file."""

    def __init__(
        self,
        data: bytes,
        start: int,
        delimiter: str,
        headers: Sequence[str],
        source: str,
        first: int,
    ) -> None:
        end, width = _end_of_rows(data, delimiter), len(headers)
        # Remarks may stand at the right of some rows, beyond a column that has no header.
        self.needed = headers.index("", 1) if all(headers[:2]) and "" in headers else width
        # An empty line costs a byte in the file, and a cell for each column in memory.
        if len(data) < _SMALL_BYTES or width > 20:
            lines = max(data.count(c, start, end) if c in data else 0 for c in (b"\n", b"\r"))
            if lines * width > 2 * (end - start) + _SMALL_BYTES // 100:
                raise InputError(f"{source} is almost all empty lines. Remove them.")
        self.buffer, self.quoted = pa.py_buffer(data)[start:end], data.find(b'"', start) >= 0
        self.delimiter, self.width, self.source, self.first = delimiter, width, source, first
        self.ragged: dict[int, str] = {}

    def read(self, sample: list[list[str]], notes: Notes) -> tuple[pa.ChunkedArray, ...]:
        types = [self._type(sample, column) for column in range(self.width)]
        try:
            columns = self._parse(types, tolerant=False)
        except pa.ArrowInvalid:
            columns = self._with_ragged(self._parse(types, tolerant=True), notes)
        if self.quoted:
            self._refuse_swallowed_rows(columns)
        return columns

    def _type(self, sample: list[list[str]], column: int) -> pa.DataType:
        """Measurements stay plain text; names and stamps repeat, so they are coded."""
        if self.width > 20:
            return pa.string()
        cells = [row[column] for row in sample[:20] if column < len(row)]
        measured = any(cell_kind(cell) == "number" and "." in cell for cell in cells)
        return pa.string() if measured else _CODED

    def _parse(self, types: list[pa.DataType], tolerant: bool) -> tuple[pa.ChunkedArray, ...]:
        names = [str(column) for column in range(self.width)]
        table = arrow_csv.read_csv(
            pa.BufferReader(self.buffer),
            # Only a single thread knows the numbers of ragged rows, and where quotes span lines.
            arrow_csv.ReadOptions(
                column_names=names, block_size=_BLOCK_BYTES, use_threads=not tolerant
            ),
            arrow_csv.ParseOptions(
                delimiter=self.delimiter,
                newlines_in_values=self.quoted and tolerant,
                ignore_empty_lines=False,
                invalid_row_handler=self._keep_ragged if tolerant else None,
            ),
            arrow_csv.ConvertOptions(
                column_types=dict(zip(names, types, strict=True)), check_utf8=False
            ),
        )
        return tuple(table.columns)

    def _keep_ragged(self, row: arrow_csv.InvalidRow) -> str:
        self.ragged[row.number - 1] = row.text
        return "skip"

    def _with_ragged(
        self, columns: tuple[pa.ChunkedArray, ...], notes: Notes
    ) -> tuple[pa.ChunkedArray, ...]:
        """Put rows with too few cells, or with empty cells too many, back in their places."""
        if not self.ragged:
            return columns
        rows, short = [], []
        for position, text in self.ragged.items():
            cells = next(csv.reader(io.StringIO(text), delimiter=self.delimiter), [])
            if any(cell.strip() for cell in cells[self.width :]):
                raise too_many_cells(self.source, self.first + position)
            if 1 < len(cells) < self.needed and any(cell.strip() for cell in cells):
                short.append(self.first + position)
            rows.append([*cells, *[""] * self.width][: self.width])
        if short:
            notes.add(
                "short_rows",
                "warning",
                f"{self.source} has rows with too few cells ({len(short):,}, the first being row "
                f"{short[0]}). Their last cells were taken to be empty.",
            )
        whole = len(columns[0])
        ragged = np.zeros(whole + len(rows), bool)
        ragged[list(self.ragged)] = True
        order = np.where(ragged, whole + ragged.cumsum(), (~ragged).cumsum()) - 1
        merged = []
        for column, own in zip(columns, zip(*rows, strict=True), strict=True):
            added = pa.array(own, pa.string()).cast(column.type)
            merged.append(pa.chunked_array([*column.chunks, added]).take(order))
        return tuple(merged)

    def _refuse_swallowed_rows(self, columns: tuple[pa.ChunkedArray, ...]) -> None:
        mark = re.escape(self.delimiter)
        a_row = rf"[\r\n](?:[^\r\n]*{mark}){{{min(self.width - 1, 3)}}}"
        for column in columns:
            cells = (
                [c.dictionary for c in column.chunks] if column.type == _CODED else column.chunks
            )
            cells = [chunk for chunk in cells if _has_line_break(chunk)]
            if any(pc.any(pc.match_substring_regex(chunk, a_row)).as_py() for chunk in cells):
                row = pc.index(pc.match_substring_regex(plain(column), a_row), True).as_py()
                raise InputError(
                    f"{self.source}, row {self.first + row}, opens a quote that swallows the rows "
                    "after it. Close the quote or remove it."
                )
