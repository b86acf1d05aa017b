"""Delimited text to a table."""

import csv
import re
from collections import Counter
from contextlib import AbstractContextManager
from dataclasses import dataclass
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from aggbayes.common.errors import InputError
from aggbayes.common.limits import MAX_COLUMNS
from aggbayes.data.cells.columns import plain
from aggbayes.data.cells.kinds import cell_kind
from aggbayes.data.names import clean_name
from aggbayes.data.notes import Notes, refusing
from aggbayes.data.options import ReadOptions, file_flag
from aggbayes.data.tables.encodings import to_utf8
from aggbayes.data.tables.header import HEAD_ROWS, Head, find_head
from aggbayes.data.tables.table import NotThisTable, Origin, Part, Table
from aggbayes.data.tables.text_body import LINE, Body, too_many_cells

_SEPARATORS = ("\t", ";", "|", ",")  # the comma last, since it is also a decimal mark
_SPACES = (rb" {2,}", rb"(?<!\d) +| +(?!\d\d?:\d\d|[AaPp][Mm]\b)", rb" +")
HEAD_BYTES = 2**22


@dataclass(frozen=True, eq=False)
class TextForm:
    """How a file is written, as its first lines show."""

    encoding: str
    separator: str
    head: Head
    headers: tuple[str, ...]
    named: int  # columns that may have cells
    start: int  # the byte at which the rows of data begin
    sample: list[list[str]]

    def regular(self, data: bytes) -> bytes:
        return _regular(data, self.separator)

    def table(self, data: bytes, source: str, label: str, notes: Notes, before: int = 0) -> Table:
        """From regular text that has `before` lines of its file above it."""
        start, first = (0, before + 1) if before else (self.start, self.head.body + 1)
        with _parsing(source):
            body = Body(data, start, _delimiter(self.separator), self.headers, source, first)
            columns = body.read(self.sample, notes)
        _refuse_extra_cells(columns[self.named :], source, first)
        origin = Origin((Part(source, label, len(columns[0]), first),))
        spoken = {"\t": "tabs", " ": "spaces"}.get(self.separator, repr(self.separator))
        form, head = f"{self.encoding} text separated by {spoken}", self.head
        return Table(
            self.headers, columns, origin, form, self.separator, head.title, head.units, notes
        )


def read_text(data: bytes, source: str, label: str, options: ReadOptions) -> Table:
    notes = Notes()
    form, data = find_form(*to_utf8(data, options.encoding, source, notes), source, options, notes)
    return form.table(data, source, label, notes)


def find_form(
    data: bytes, encoding: str, source: str, options: ReadOptions, notes: Notes
) -> tuple[TextForm, bytes]:
    """The form of text in UTF-8, and the text made regular."""
    header = options.for_file("header_row", source)
    with _parsing(source):
        separator = options.delimiter(source) or _separator(
            _head_lines(data)[int(header or 1) - 1 :]
        )
        data = _regular(data, separator)
        rows, ends = _head_rows(data, _delimiter(separator))
    if not any(map(any, rows)):
        raise NotThisTable(f"{source} is empty. Export it again.")
    head = find_head(rows, source, notes, header)
    body = [row for row in rows[head.body :] if any(row)]
    if not body:
        raise NotThisTable(f"{source} has a header but no rows. Export it again.")
    needed = max(_width(row) for row in (body if head.headers is None else [head.headers]))
    width = max(needed, Counter(map(len, body)).most_common(1)[0][0])
    if width > MAX_COLUMNS:
        raise InputError(f"{source} is past the limit of {MAX_COLUMNS:,} columns. Split it.")
    headers, named = head.padded(width), len(head.headers or ()) or width
    if head.headers and named == width - 1 and _has_row_names(head.headers, body):
        headers, named = ("", *head.headers), width
    start = ends[head.body - 1] if head.body else 0
    return TextForm(encoding, separator, head, headers, named, start, body[:20]), data


def _parsing(source: str) -> AbstractContextManager[None]:
    errors = csv.Error, pa.ArrowInvalid, pa.ArrowCapacityError, pa.ArrowNotImplementedError
    remedy = f"Look for an unclosed quote, or set {file_flag('separator', source, 'MARK')}."
    return refusing(errors, f"{source} cannot be read as a table", remedy)


def _delimiter(separator: str) -> str:
    """What separates the cells once the text is regular."""
    return "\t" if separator == " " else separator


def _width(row: list[str] | tuple[str, ...]) -> int:
    return max((k + 1 for k, cell in enumerate(row) if cell), default=0)


def _head_lines(data: bytes) -> list[bytes]:
    """The first lines that are not blank, and the blank ones among them."""
    lines, filled = [], 0
    for match in LINE.finditer(data, 0, HEAD_BYTES):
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


def _regular(data: bytes, separator: str) -> bytes:
    """Rewrite runs of spaces and spaces before quotes, which the fast parser does not know."""
    if separator == " ":
        data = re.sub(rb"(?m)^ +| +(?=\r?$)", b"", data)
        lines = _head_lines(data)

        def tabbed(text: bytes, spaces: bytes) -> bytes:
            return re.sub(rb'("[^"\n]*")|' + spaces, lambda match: match[1] or b"\t", text)

        best = max(_SPACES, key=lambda s: _agreement([tabbed(line, s) for line in lines], "\t"))
        return tabbed(data, best)
    mark = separator.encode()
    if re.search(re.escape(mark) + rb' +"', data[:HEAD_BYTES]):
        field = rb'(^|%b) *("(?:[^"]|"")*")' % re.escape(mark)
        data = re.sub(field, rb"\1\2", data, flags=re.MULTILINE)
    return data


def _has_row_names(headers: tuple[str, ...], body: list[list[str]]) -> bool:
    """R writes no header above the rows' names."""
    names = [row[0] for row in body]
    return set(names) <= set(headers) or names == [str(k + 1) for k in range(len(names))]


def _refuse_extra_cells(columns: tuple[pa.ChunkedArray, ...], source: str, first: int) -> None:
    for column in columns:
        filled = pc.not_equal(pc.utf8_trim_whitespace(plain(column)), "")
        if (row := pc.index(filled, True).as_py()) >= 0:
            raise too_many_cells(source, first + row)
