"""A large text file as spans of whole rows, each of which can be read alone."""

import codecs
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from aggbayes.common.arrays import Ints
from aggbayes.common.errors import InputError
from aggbayes.data.notes import Notes
from aggbayes.data.options import ReadOptions
from aggbayes.data.tables.encodings import MIXED, to_utf8
from aggbayes.data.tables.paths import File
from aggbayes.data.tables.table import Table, statements
from aggbayes.data.tables.text import HEAD_BYTES, TextForm, find_form

_BYTES_A_CELL = 10
_LINES_IN_QUOTES = 100  # past that, an odd quote is a stray one


@dataclass(frozen=True, eq=False)
class Span:
    file: File
    version: tuple[int, int]
    form: TextForm
    encoding: str | None
    start: int  # in bytes
    size: int
    first: int  # rows of the file before it
    notes: Notes  # on the file's title and encoding

    @property
    def columns(self) -> tuple[Any, ...]:
        head = self.form.head
        return self.form.headers, head.units, self.form.separator, statements(head.title)

    @property
    def cells(self) -> int:
        return self.size // _BYTES_A_CELL

    def read(self) -> Table:
        self.file.refuse_changed(self.version)
        data, notes = self.file.read(self.size, self.start), Notes()
        notes.merge(self.notes)
        data = self.form.regular(to_utf8(data, self.encoding, self.file.source, Notes())[0])
        table = self.form.table(data, self.file.source, self.file.label, notes, self.first)
        return table.with_constants(dict(self.file.partitions))


def can_cut(head: bytes) -> bool:
    """In UTF-16, the byte of a line's end may be half of a letter."""
    return 0 not in head and not head.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))


def plan_spans(file: File, cells: int, options: ReadOptions) -> list[Span]:
    """Spans of about so many cells, from one pass that only counts rows."""
    version, encoding, notes = file.version, options.encoding, Notes()
    head = next((data for _, data, _ in _cut(file, HEAD_BYTES)), b"")
    form, _ = find_form(*to_utf8(head, encoding, file.source, notes), file.source, options, notes)
    if form.encoding not in ("UTF-8", MIXED):
        encoding = form.encoding
    spans, first = [], 0
    for start, data, rows in _cut(file, max(cells * _BYTES_A_CELL, 2 * form.start)):
        if encoding is None and not data.isascii():
            found = to_utf8(data, None, file.source, notes)[1]
            encoding = None if found in ("UTF-8", MIXED) else found
        if data.lstrip(b" \t\r\n" + form.separator.encode()):
            spans.append((start, len(data), first))
        first += rows
    return [Span(file, version, form, encoding, *span, notes) for span in spans]


def _cut(file: File, size: int) -> Iterator[tuple[int, bytes, int]]:
    """Stretches of whole rows and about `size` bytes, with their starts and numbers of rows."""
    start = 0
    while data := file.read(size, start):
        ends = _row_ends(data)
        if len(data) == size:
            if not len(ends):
                raise InputError(
                    f"{file.source} has a row of over {size:,} bytes. Export it again."
                )
            data = data[: ends[-1] + 1]
        yield start, data, len(ends)
        start += len(data)


def _row_ends(data: bytes) -> Ints:
    """The positions of the line breaks that are not within quotes."""
    cells = np.frombuffer(data, np.uint8)
    breaks = np.flatnonzero(cells == ord("\n" if b"\n" in data else "\r"))
    if b'"' not in data:
        return breaks
    outside = np.flatnonzero(np.searchsorted(np.flatnonzero(cells == ord('"')), breaks) % 2 == 0)
    longest = np.diff(outside, prepend=0, append=len(breaks)).max()
    return breaks[outside] if longest <= _LINES_IN_QUOTES else breaks
