"""Parquet files as tables: whole, or in batches that are read when they are needed."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from pathlib import Path

import pyarrow as pa
import pyarrow.parquet as pq

from aggbayes.common.errors import InputError
from aggbayes.data.names import clean_name
from aggbayes.data.tables.archives import check_size
from aggbayes.data.tables.paths import File
from aggbayes.data.tables.table import NotThisTable, Origin, Part, Table, stack
from aggbayes.data.threads import STRETCH, on_threads

MAGIC = b"PAR1"
BATCH_CELLS = 3_200_000  # a million rows of the plainest layout


@contextmanager
def _reading(source: str) -> Iterator[None]:
    try:
        yield
    except InputError:
        raise
    except (pa.ArrowException, OSError, ValueError) as error:
        raise InputError(
            f"{source} is not readable Parquet ({str(error)[:200]}). Copy or export it again."
        ) from error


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
    groups: tuple[int, ...]
    first: int  # rows of the file before it
    size: int
    skip: int | None = None  # rows of the group before a stretch

    def read(self) -> Table:
        with _reading(self.file.source):
            if _version(self.file.path) != self.version:
                raise InputError(f"{self.file.source} changed after it was read. Read it again.")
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


@dataclass(frozen=True)
class Batch:
    """Spans with one schema, which are read together. Calling it reads them."""

    spans: tuple[Span, ...]

    def __call__(self) -> Table:
        return stack(on_threads(Span.read, self.spans))[0]


def _version(path: Path) -> tuple[int, int]:
    status = path.stat()
    return status.st_size, status.st_mtime_ns


def plan_batches(files: Sequence[File]) -> tuple[list[list[Batch]], int]:
    """From the files' footers alone: batches for each schema, and the number of cells."""
    by_schema: dict[object, list[list[Span]]] = {}
    cells = 0
    for file in files:
        with _reading(file.source):
            about = pq.read_metadata(file.path)
            schema = about.schema.to_arrow_schema()
            key = (*schema.names, *map(str, schema.types), *dict(file.partitions))
            sizes = [about.row_group(k).num_rows for k in range(about.num_row_groups)]
        width = max(about.num_columns + len(file.partitions), 3)
        most = max(BATCH_CELLS // width, 1)
        cells += sum(sizes) * width
        for span in _spans(file, sizes, most):
            batches = by_schema.setdefault(key, [[]])
            if batches[-1] and span.size + sum(s.size for s in batches[-1]) > most:
                batches.append([])
            batches[-1].append(span)
    return [[Batch(tuple(spans)) for spans in group] for group in by_schema.values()], cells


def _spans(file: File, sizes: list[int], most: int) -> list[Span]:
    spans: list[Span] = []
    version, first = _version(file.path), 0
    for group, size in enumerate(sizes):
        last = spans[-1] if spans else None
        if size > 4 * most:
            for skip in range(0, size, 4 * most):
                stretch = min(4 * most, size - skip)
                spans.append(Span(file, version, (group,), first + skip, stretch, skip))
        elif last and last.skip is None and last.size + size <= most:
            spans[-1] = replace(last, groups=(*last.groups, group), size=last.size + size)
        elif size > 0:
            spans.append(Span(file, version, (group,), first, size))
        first += size
    return spans
