"""Delimited text to a table."""

import csv
import io
import re
from collections import Counter
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.csv as arrow_csv

from aggbayes.common.errors import InputError
from aggbayes.common.limits import MAX_COLUMNS
from aggbayes.data.cells.columns import plain
from aggbayes.data.cells.kinds import cell_kind
from aggbayes.data.names import clean_name
from aggbayes.data.notes import Notes
from aggbayes.data.options import ReadOptions, flag
from aggbayes.data.tables.encodings import to_utf8
from aggbayes.data.tables.header import HEAD_ROWS, find_head
from aggbayes.data.tables.table import NotThisTable, Origin, Part, Table

_SEPARATORS = ("\t", ";", "|", ",")  # the comma last, since it is also a decimal mark
_SPACES = (rb" {2,}", rb"(?<!\d) +| +(?!\d\d?:\d\d|[AaPp][Mm]\b)", rb" +")
_LINE = re.compile(rb"[^\r\n]*(?:\r\n|\r|\n|\Z)")
_HEAD_BYTES = 2**22
_BLOCK_BYTES = 2**23
_CODED = pa.dictionary(pa.int32(), pa.string())


def read_text(data: bytes, source: str, label: str, options: ReadOptions) -> Table:
    notes = Notes()
    data, encoding = to_utf8(data, options.encoding, source, notes)
    try:
        separator = options.delimiter or _separator(_head_lines(data))
        data, delimiter = _regular(data, separator)
        rows, ends = _head_rows(data, delimiter)
        if not any(map(any, rows)):
            raise NotThisTable(f"{source} is empty. Export it again.")
        head = find_head(rows, source, notes)
        body = [row for row in rows[head.body :] if any(row)]
        if not body:
            raise NotThisTable(f"{source} has a header but no rows. Export it again.")
        needed = max(_width(row) for row in (body if head.headers is None else [head.headers]))
        width = max(needed, Counter(map(len, body)).most_common(1)[0][0])
        if width > MAX_COLUMNS:
            raise InputError(f"{source} is past the limit of {MAX_COLUMNS:,} columns. Split it.")
        start = ends[head.body - 1] if head.body else 0
        reader = _Body(data, start, delimiter, width, source, head.body + 1)
        columns = reader.read(body, notes)
    except (csv.Error, pa.ArrowException) as error:
        raise InputError(
            f"{source} cannot be read as a table ({str(error)[:200]}). Look for an unclosed quote, "
            f"or set {flag('separator')}."
        ) from error

    headers = head.padded(width)
    if head.headers and len(head.headers) == width - 1 and _has_row_names(head.headers, body):
        headers = ("", *head.headers)
    elif head.headers and width > len(head.headers):
        _refuse_extra_cells(columns[len(head.headers) :], source, head.body + 1)
    part = Part(source, label, len(columns[0]), head.body + 1)
    spoken = {"\t": "tabs", " ": "spaces"}.get(separator, repr(separator))
    form = f"{encoding} text separated by {spoken}"
    return Table(headers, columns, Origin((part,)), form, separator, head.title, head.units, notes)


def _width(row: list[str] | tuple[str, ...]) -> int:
    return max((k + 1 for k, cell in enumerate(row) if cell), default=0)


def _head_lines(data: bytes) -> list[bytes]:
    """The first lines that are not blank, and the blank ones among them."""
    lines, filled = [], 0
    for match in _LINE.finditer(data, 0, _HEAD_BYTES):
        lines.append(match[0])
        filled += bool(match[0].strip())
        if filled >= HEAD_ROWS or len(lines) > 50 * HEAD_ROWS:
            break
    return lines


def _split(lines: list[bytes], delimiter: str) -> Any:
    decoded = (line.decode(errors="replace") for line in lines)
    return csv.reader(decoded, delimiter=delimiter, skipinitialspace=True)


def _head_rows(data: bytes, delimiter: str) -> tuple[list[list[str]], list[int]]:
    """The first rows as clean text, and the byte at which each ends."""
    lines = _head_lines(data)
    offsets = np.cumsum([len(line) for line in lines])
    reader, rows, ends = _split(lines, delimiter), [], []
    for row in reader:
        rows.append([clean_name(cell) for cell in row])
        ends.append(int(offsets[reader.line_num - 1]))
    return rows, ends


def _agreement(lines: list[bytes], delimiter: str) -> int:
    """How many lines split into the commonest number of cells, if that is several."""
    try:
        widths = Counter(len(row) for row in _split(lines, delimiter) if len(row) > 1)
    except csv.Error:
        return 0
    return max(widths.values(), default=0)


def _separator(lines: list[bytes]) -> str:
    lines = [line for line in lines if line.strip()]
    if lines and (declared := re.fullmatch(rb'"?sep=([\t -~])"?[\s,;]*', lines[0], re.IGNORECASE)):
        return declared[1].decode()
    scores = {separator: _agreement(lines, separator) for separator in _SEPARATORS}
    if 3 * max(scores.values()) < len(lines):
        cells = [line.decode(errors="replace").strip() for line in lines]
        split = sum(" " in cell and cell_kind(cell) != "date" for cell in cells)
        if 2 * split > len(lines) and max(scores.values()) < 2:
            return " "
    best = max(scores.values())
    return next(s for s in _SEPARATORS if scores[s] >= 0.7 * best) if best else ","


def _regular(data: bytes, separator: str) -> tuple[bytes, str]:
    """Rewrite runs of spaces and spaces before quotes, which the fast parser does not know."""
    if separator == " ":
        data = re.sub(rb"(?m)^ +| +(?=\r?$)", b"", data)
        lines = _head_lines(data)

        def tabbed(text: bytes, spaces: bytes) -> bytes:
            return re.sub(rb'("[^"\n]*")|' + spaces, lambda match: match[1] or b"\t", text)

        best = max(_SPACES, key=lambda s: _agreement([tabbed(line, s) for line in lines], "\t"))
        return tabbed(data, best), "\t"
    mark = separator.encode()
    if re.search(re.escape(mark) + rb' +"', data[:_HEAD_BYTES]):
        field = rb'(^|%b) *("(?:[^"]|"")*")' % re.escape(mark)
        data = re.sub(field, rb"\1\2", data, flags=re.MULTILINE)
    return data, separator


def _has_row_names(headers: tuple[str, ...], body: list[list[str]]) -> bool:
    """R writes no header above the rows' names."""
    names = [row[0] for row in body]
    return set(names) <= set(headers) or names == [str(k + 1) for k in range(len(names))]


def _too_many_cells(source: str, row: int) -> InputError:
    return InputError(
        f"{source}, row {row}, has more cells than the header. Name every column, and put quotes "
        "around names and numbers that contain the separator."
    )


def _refuse_extra_cells(columns: tuple[pa.ChunkedArray, ...], source: str, first: int) -> None:
    for column in columns:
        filled = pc.not_equal(pc.utf8_trim_whitespace(plain(column)), "")
        if (row := pc.index(filled, True).as_py()) >= 0:
            raise _too_many_cells(source, first + row)


class _Body:
    """The rows below the header, with a row in the table for every row of the file."""

    def __init__(
        self, data: bytes, start: int, delimiter: str, width: int, source: str, first: int
    ) -> None:
        self.buffer, self.quoted = pa.py_buffer(data).slice(start), data.find(b'"', start) >= 0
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
            # Only a single thread knows the numbers of ragged rows.
            arrow_csv.ReadOptions(
                column_names=names, block_size=_BLOCK_BYTES, use_threads=not tolerant
            ),
            arrow_csv.ParseOptions(
                delimiter=self.delimiter,
                newlines_in_values=self.quoted,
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
        rows, short = [], []
        for position, text in self.ragged.items():
            cells = next(csv.reader(io.StringIO(text), delimiter=self.delimiter), [])
            if any(cell.strip() for cell in cells[self.width :]):
                raise _too_many_cells(self.source, self.first + position)
            if 1 < len(cells) < self.width and any(cell.strip() for cell in cells):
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
            if any(pc.any(pc.match_substring_regex(chunk, a_row)).as_py() for chunk in cells):
                row = pc.index(pc.match_substring_regex(plain(column), a_row), True).as_py()
                raise InputError(
                    f"{self.source}, row {self.first + row}, opens a quote that swallows the rows "
                    "after it. Close the quote or remove it."
                )
