"""Cutting a large data set into pieces of whole transformer-days that each fit in memory."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from aggbayes.common.arrays import Floats, Ints
from aggbayes.data.loads.assembly import Region, assemble
from aggbayes.data.loads.decoder import Decoder
from aggbayes.data.loads.grid import Grid
from aggbayes.data.loads.health import Health, examine
from aggbayes.data.loads.readings import Readings
from aggbayes.data.loads.survey import Extent, Tally, tally
from aggbayes.data.network import Block
from aggbayes.data.notes import Notes
from aggbayes.data.options import ReadOptions
from aggbayes.data.tables.filters import chosen_rows
from aggbayes.data.tables.table import Table

PIECE_READINGS = 5_000_000


@dataclass(frozen=True, eq=False)
class Chunk:
    """A table that is read when it is needed, and how to decode it."""

    read: Callable[[], Table]
    decoder: Decoder

    def __call__(self, notes: Notes) -> Readings | None:
        table = self.read()
        notes.merge(table.notes)
        return self.decoder(chosen_rows(table, self.decoder.options, notes), notes)

    def tally(self) -> tuple[Tally | None, Notes]:
        readings = self(notes := Notes())
        return tally(readings) if readings else None, notes


@dataclass(frozen=True, eq=False)
class Piece:
    """A region, and the chunks that reach into it. Calling it reads them into a block."""

    chunks: tuple[Chunk, ...]
    grid: Grid
    region: Region
    options: ReadOptions

    def __call__(self) -> Block:
        return self.assemble(Notes())

    def assemble(self, notes: Notes) -> Block:
        tables = filter(None, (chunk(Notes()) for chunk in self.chunks))
        return assemble(tables, self.grid, self.region, self.options, notes)

    def examine(self) -> tuple[list[Health], Notes]:
        notes = Notes()
        return examine(self.assemble(notes), self.grid, self.options.energy), notes


def plan_regions(
    extents: Sequence[Extent | None], kept: Ints, grid: Grid, overlap: int
) -> Iterator[tuple[Region, Ints]]:
    """Regions that cover the data, each with the positions of the chunks that it must read.

    `kept` holds the survey's positions of the grid's transformers. A region also reads the
    `overlap` days before it.
    """
    chunks = np.array([k for k, extent in enumerate(extents) if extent])
    boxes, sizes = np.zeros((len(chunks), 2, 2), int), np.zeros(len(chunks))
    for k, extent in enumerate(filter(None, extents)):
        first, last = grid.days_between(extent.first_time, extent.last_time)
        names = np.searchsorted(kept, [extent.first_name, extent.last_name + 1])
        boxes[k], sizes[k] = (names, (first, last + 1 + overlap)), extent.size
    whole = np.array([(0, len(kept)), (boxes[:, 1].min(), boxes[:, 1].max())])
    for bounds in _split(whole, boxes, sizes):
        region = Region(range(*bounds[0].tolist()), range(*bounds[1].tolist()))
        yield region, chunks[_shares(bounds, boxes) > 0]


def _shares(bounds: Ints, boxes: Ints) -> Floats:
    """The part of each box, (axis, start and stop), that lies within the bounds."""
    overlap = np.minimum(boxes[..., 1], bounds[:, 1]) - np.maximum(boxes[..., 0], bounds[:, 0])
    return (overlap.clip(0) / np.diff(boxes)[..., 0].clip(1)).prod(1)


def _split(bounds: Ints, boxes: Ints, sizes: Floats) -> Iterator[Ints]:
    """Cut by transformer or by day, whichever leaves less to be read twice, until parts fit."""
    shares = _shares(bounds, boxes)
    boxes, sizes, load = boxes[shares > 0], sizes[shares > 0], float(shares @ sizes)
    axes = [axis for axis in (0, 1) if bounds[axis, 1] - bounds[axis, 0] > 1]
    if load <= PIECE_READINGS or not axes:
        yield from [bounds] * bool(load)
        return
    parts = -(-load // PIECE_READINGS)
    cuts = [_cut(bounds, axis, boxes, sizes, load * (parts // 2) / parts) for axis in axes]
    halves = min(cuts, key=lambda cut: sum(sizes @ (_shares(half, boxes) > 0) for half in cut))
    for half in halves:
        yield from _split(half, boxes, sizes)


def _cut(bounds: Ints, axis: int, boxes: Ints, sizes: Floats, load: float) -> tuple[Ints, Ints]:
    """Two halves, of which the first holds about `load` readings."""
    before, after = bounds.copy(), bounds.copy()
    low, high = bounds[axis, 0] + 1, bounds[axis, 1] - 1
    while low < high:
        before[axis, 1] = middle = (low + high + 1) // 2
        low, high = (middle, high) if _shares(before, boxes) @ sizes <= load else (low, middle - 1)
    before[axis, 1] = after[axis, 0] = low
    return before, after
