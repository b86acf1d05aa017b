"""Files too large for memory, as batches of rows that are read when they are needed."""

import os
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import partial
from pathlib import Path

from aggbayes.data.notes import Notes
from aggbayes.data.options import ReadOptions
from aggbayes.data.tables import parquet, text_spans
from aggbayes.data.tables.paths import File
from aggbayes.data.tables.sources import is_packed, passing_over
from aggbayes.data.tables.table import Part, Table, stack
from aggbayes.data.threads import on_threads

BATCH_CELLS = 3_200_000  # a million rows of the plainest layout
IN_MEMORY_CELLS = 15_000_000  # of Parquet, which is nearly as quick to read again
IN_MEMORY_BYTES = 2 * 2**30  # of text, which is not
_MEMORY_A_BYTE = 6  # reading text takes under three times its size, and the fit needs room too
_CONTAINER_LIMITS = ("/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory/memory.limit_in_bytes")

Span = parquet.Span | text_spans.Span


@dataclass(frozen=True)
class Batch:
    """Spans with the same columns, which are read together. Calling it reads them."""

    spans: tuple[Span, ...]

    def __call__(self) -> Table:
        return stack(on_threads(lambda span: span.read(), self.spans))[0]

    @property
    def headers(self) -> tuple[str, ...]:
        return self.spans[0].columns[0]

    @property
    def files(self) -> list[Part]:
        """As parts without rows."""
        return [Part(span.file.source, span.file.label, 0) for span in self.spans]


def plan_batches(
    files: Sequence[File], options: ReadOptions, on_cluster: bool, notes: Notes
) -> list[list[Batch]]:
    """Batches for each set of columns, or none if the files should be read whole."""
    if not all(file.path.is_file() for file in files):
        return []
    signed = on_threads(File.signed, files) if on_cluster else files
    if all(file.read(4) == parquet.MAGIC for file in files):
        spans: list[Span] = [s for file in signed for s in parquet.plan_spans(file, BATCH_CELLS)]
        large = on_cluster or sum(span.cells for span in spans) > IN_MEMORY_CELLS
        return _grouped(spans) if large else []
    if sum(file.version[0] for file in files) <= min(IN_MEMORY_BYTES, _memory() / _MEMORY_A_BYTE):
        return []
    if any(is_packed(head := file.read(2**16)) or not text_spans.can_cut(head) for file in files):
        return []
    plan = partial(text_spans.plan_spans, cells=BATCH_CELLS, options=options)
    return _grouped([span for own in passing_over(signed, plan, notes) for span in own])


def _grouped(spans: Sequence[Span]) -> list[list[Batch]]:
    groups: dict[object, list[list[Span]]] = {}
    filled: dict[object, int] = {}
    for span in spans:
        key = (span.columns, *dict(span.file.partitions))
        if key not in groups or filled[key] + span.cells > BATCH_CELLS:
            groups.setdefault(key, []).append([])
            filled[key] = 0
        groups[key][-1].append(span)
        filled[key] += span.cells
    return [[Batch(tuple(batch)) for batch in group] for group in groups.values()]


def _memory() -> float:
    """Bytes that the machine, or the container, has. Windows does not say."""
    sizes = [float("inf")]
    with suppress(AttributeError, ValueError, OSError):
        sizes.append(os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES"))
    for name in _CONTAINER_LIMITS:
        with suppress(ValueError, OSError):
            sizes.append(int(Path(name).read_text()))
    return min(sizes)
