"""Parquet files as tables: whole, or in spans that are read when they are needed."""

from contextlib import AbstractContextManager
from dataclasses import dataclass, replace
from functools import partial

import pyarrow as pa
import pyarrow.parquet as pq

from aggbayes.data.names import clean_name
from aggbayes.data.notes import refusing
from aggbayes.data.tables.archives import check_size
from aggbayes.data.tables.paths import File
from aggbayes.data.tables.table import NotThisTable, Origin, Part, Table
from aggbayes.data.threads import STRETCH

MAGIC = b"PAR1"


def _reading(source: str) -> AbstractContextManager[None]:
    errors = pa.ArrowException, OSError, ValueError
    return refusing(errors, f"{source} is not readable Parquet", "Copy or export it again.")


def read_parquet(data: bytes, source: str, label: str) -> Table:
    with _reading(source):
        file = pq.ParquetFile(pa.BufferReader(data))
        check_size(8 * file.metadata.num_rows * file.metadata.num_columns, source)
        if not file.metadata.num_rows:
            raise NotThisTable(f"{source} has no rows. Export it again.")
        return _table(file.read(), source, label, 1)


def _table(cells: pa.Table, source: str, label: str, first: int) -> Table:
    cells.validate(full=True)
    flat = [k for k, field in enumerate(cells.schema) if not pa.types.is_nested(field.type)]
    if not flat or not cells.num_rows:
        raise NotThisTable(f"{source} has no plain columns of data. Export it as a flat table.")
    names = [cells.column_names[k] for k in flat]
    headers = tuple("" if name.startswith("__index_level") else clean_name(name) for name in names)
    origin = Origin((Part(source, label, cells.num_rows, first),))
    return Table(headers, tuple(cells.column(k) for k in flat), origin, "Parquet")


@dataclass(frozen=True)
class Span:
    """Consecutive rows of one file: whole row groups, or a stretch of a very large one."""

    file: File
    version: tuple[int, int]
    columns: tuple[tuple[str, ...], ...]  # names and types
    width: int
    groups: tuple[int, ...]
    first: int  # rows of the file before it
    size: int
    skip: int | None = None  # rows of the group before a stretch

    @property
    def cells(self) -> int:
        return self.size * self.width

    def read(self) -> Table:
        self.file.refuse_changed(self.version)
        with _reading(self.file.source):
            about = pq.read_metadata(self.file.path)
            text = [c.path for c in about.schema if c.physical_type == "BYTE_ARRAY"]
            with pq.ParquetFile(self.file.path, metadata=about, read_dictionary=text) as file:
                whole, large = self.skip is None, self.size > STRETCH
                cells = (
                    file.read_row_groups(self.groups, use_threads=large)
                    if whole
                    else self._stretch(file)
                )
            table = _table(cells, self.file.source, self.file.label, self.first + 1)
        return table.with_constants(dict(self.file.partitions))

    def _stretch(self, file: pq.ParquetFile) -> pa.Table:
        start, kept = -(self.skip or 0), []
        for batch in file.iter_batches(min(self.size, 2**17), self.groups):
            if start + len(batch) > 0:
                kept.append(batch.slice(max(-start, 0), self.size - max(start, 0)))
            start += len(batch)
            if start >= self.size:
                break
        return pa.Table.from_batches(kept)


def plan_spans(file: File, cells: int) -> list[Span]:
    """Spans of about so many cells, from the file's footer alone."""
    with _reading(file.source):
        about = pq.read_metadata(file.path)
        schema = about.schema.to_arrow_schema()
        sizes = [about.row_group(k).num_rows for k in range(about.num_row_groups)]
    width = max(about.num_columns + len(file.partitions), 3)
    columns = tuple(schema.names), tuple(map(str, schema.types))
    span = partial(Span, file, file.version, columns, width)
    spans: list[Span] = []
    first, most = 0, max(cells // width, 1)
    for group, size in enumerate(sizes):
        last = spans[-1] if spans else None
        if size > 4 * most:
            for skip in range(0, size, 4 * most):
                spans.append(span((group,), first + skip, min(4 * most, size - skip), skip))
        elif last and last.skip is None and last.size + size <= most:
            spans[-1] = replace(last, groups=(*last.groups, group), size=last.size + size)
        elif size > 0:
            spans.append(span((group,), first, size))
        first += size
    return spans
