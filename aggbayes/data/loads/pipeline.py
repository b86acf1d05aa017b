"""Any source of loads to `Loads`. Small and large data take the same steps:

decode each table, survey the readings, choose the grid, assemble blocks and examine them.
"""

from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from itertools import chain
from typing import Any

import numpy as np

from aggbayes.common.arrays import Ints
from aggbayes.common.errors import InputError
from aggbayes.common.parallel import map_tasks
from aggbayes.common.progress import track
from aggbayes.data.loads import account, quality, scale, screening, side_columns
from aggbayes.data.loads.assembly import Region, assemble
from aggbayes.data.loads.decoder import Decoder
from aggbayes.data.loads.grid import Grid, build_grid
from aggbayes.data.loads.health import Health, examine, joined
from aggbayes.data.loads.layout import find_layout, options_for
from aggbayes.data.loads.pieces import Chunk, Piece, plan_regions
from aggbayes.data.loads.survey import Survey, tally
from aggbayes.data.loads.suspects import judge
from aggbayes.data.names import name_key
from aggbayes.data.network import Block, Loads
from aggbayes.data.notes import Notes
from aggbayes.data.options import ReadOptions, several
from aggbayes.data.tables import frames, paths
from aggbayes.data.tables.batches import Batch, plan_batches
from aggbayes.data.tables.filters import chosen_rows, no_rows_left
from aggbayes.data.tables.sources import passing_over, read_files, read_tables, understand
from aggbayes.data.tables.table import Origin, Table, stack
from aggbayes.data.times.reader import Moment

# Given the transformers with readings and those with none, the positions of those to keep.
Select = Callable[[Sequence[str], Sequence[str]], Sequence[int]]


@dataclass(frozen=True)
class Assembled:
    grid: Grid
    pieces: Block | list[Piece]  # the one block of data in memory
    health: list[Health]


@dataclass
class LoadReader:
    options: ReadOptions
    consumers: Mapping[str, int] | None = None  # by transformer, if there are counts
    select: Select | None = None
    besides: Collection[paths.File] = ()  # files that a folder holds for another purpose
    notes: Notes = field(default_factory=Notes)

    def __post_init__(self) -> None:
        # A client cannot be sent to its own workers.
        self.scheduler, self.options = self.options.scheduler, replace(self.options, scheduler=None)
        if self.options.cumulative:  # a total is read at an instant, which ends an interval
            self.options = replace(self.options, stamps="end")
        self.expected = None if self.consumers is None else list(self.consumers)
        self.known = {name_key(name): total for name, total in (self.consumers or {}).items()}
        self.survey = Survey(self.notes)
        self.headers: list[tuple[str, ...]] = []  # of every table

    def read(self, source: Any) -> Loads:
        if paths.is_paths(source):
            found = paths.find_files(source, self.notes)
            others = {file.path for file in self.besides}
            files = [file for file in found if file.path not in others] or found
            if batches := plan_batches(files, self.options, self.scheduler is not None, self.notes):
                return self._loads(self._in_pieces(batches, files[0].source), self.scheduler)
            tables = read_files(files, self.options, self.notes)
        else:
            source = self._long_form(source)
            tables = read_tables(source, "loads", self.options, self.notes)
        if self.scheduler is not None:
            message = (
                "Only Parquet and large text files are read on a cluster: these were read here."
            )
            self.notes.add("scheduler_unused", "info", message)
        return self._loads(self._in_memory(tables), None)

    def _long_form(self, source: Any) -> Any:
        """An array or an xarray object as a long table, and any other source as it is."""
        if frames.is_xarray(source):
            wanted = several(self.options.load_column, getattr(source, "data_vars", ()))
            return frames.frame_of_xarray(source, wanted, self.expected)
        if isinstance(source, np.ndarray | list | tuple):
            self.options = replace(self.options, stamps=self.options.stamps or "start")
            return frames.frame_of_array(source, self.expected)
        return source

    def _decoder(self, table: Table) -> Decoder:
        options = options_for(table.headers, self.headers, self.options)
        layout = find_layout(table, options, self.known, self.notes)
        self.notes.understood += [
            ("Source", f"{table.source}: {table.form}"),
            ("Layout", layout.shape),
            ("Columns", layout.described),
        ]
        return Decoder.of(table, layout, self.options, self.known, self.notes)

    def _grid(self, source: str) -> tuple[Grid, Ints]:
        self.survey.check(self.options, source)
        active = self.survey.counts.any(1)
        names = np.array(self.survey.names, dtype=object)
        for name in names[~active]:
            self.notes.about(name, "no_readings", "has no readings, so it was left out.")
        kept = np.flatnonzero(active)
        if self.select:
            kept = kept[list(self.select(names[active].tolist(), names[~active].tolist()))]
        return build_grid(self.survey, kept, self.options, self.notes), kept

    def _in_memory(self, tables: list[Table]) -> Assembled:
        source, self.headers = tables[0].source, [table.headers for table in tables]
        decoded = understand(
            tables, lambda t: self._decoder(t)(t, self.notes), self.options, self.notes
        )
        tables.clear()
        readings = list(filter(None, decoded))
        for part in readings:
            self.survey.add(tally(part), Notes())
        grid, _ = self._grid(source)
        first, last = grid.days_between(*(time for time, _ in self.survey.extremes))
        region = Region(range(len(grid.names)), range(first, last + 1))
        block = assemble(readings, grid, region, self.options, self.notes)
        return Assembled(grid, block, examine(block, grid, self.options.energy))

    def _in_pieces(self, groups: list[list[Batch]], source: str) -> Assembled:
        self.headers = [batches[0].headers for batches in groups]
        chunks = list(chain.from_iterable(passing_over(groups, self._chunks, self.notes)))
        for part in self._each(Chunk.tally, chunks, "Scanning the loads"):
            self.survey.add(*part)
        grid, kept = self._grid(source)
        pieces = [
            Piece(tuple(chunks[k] for k in needed), grid, region, self.options)
            for region, needed in plan_regions(
                self.survey.extents, kept, grid, self.options.cumulative
            )
        ]
        account.note_rereading(sum(len(piece.chunks) for piece in pieces) / len(chunks), self.notes)

        filled, health = [], []
        results = self._each(Piece.examine, pieces, "Checking the loads")
        for piece, (parts, notes) in zip(pieces, results, strict=True):
            self.notes.merge(notes)
            filled += [piece] * bool(parts)
            health += parts
        return Assembled(grid, filled, health)

    def _sample(self, batches: list[Batch]) -> Table:
        """Rows of the first, a middle and the last batch, or of any that the filters leave some."""
        spread = sorted({0, len(batches) // 2, len(batches) - 1})
        samples: list[Table] = []
        for tried, k in enumerate(dict.fromkeys([*spread, *range(len(batches))])):
            if samples and tried >= len(spread):
                break
            if len(chosen := chosen_rows(table := batches[k](), self.options, Notes())):
                samples.append(chosen.sampled)
        if not samples:
            raise no_rows_left(table, self.options)
        sample = stack(samples)[0]
        files = {part.source: part for batch in batches for part in batch.files}
        parts = sample.origin.parts
        others = [files[name] for name in files if name not in {part.source for part in parts}]
        return replace(sample, origin=Origin((*parts, *others)))

    def _chunks(self, batches: list[Batch]) -> list[Chunk]:
        """All share one decoder, so that none decides alone how cells are written."""
        decoder = self._decoder(sample := self._sample(batches)).with_decimal_of(sample)
        if not decoder.has_plain_stamps(sample):
            used: dict[Moment, bool] = {}
            for found in self._each(partial(_used_moments, decoder), batches, "Scanning the times"):
                used.update({moment: used.get(moment, False) or ok for moment, ok in found.items()})
            times = decoder.reader.written(list(used), np.array(list(used.values())), self.notes)
            decoder = replace(decoder, settled=({text: k for k, text in enumerate(used)}, times))
        return [Chunk(batch, decoder) for batch in batches]

    def _each(
        self, function: Callable[[Any], Any], items: Sequence[Any], label: str
    ) -> Iterator[Any]:
        results = map_tasks(function, items, scheduler=self.scheduler)
        return iter(track(results, label, len(items)))

    def _loads(self, assembled: Assembled, scheduler: Any) -> Loads:
        grid, options, notes = assembled.grid, self.options, self.notes
        if not assembled.health:
            raise InputError(
                "No reading is left after those that were set aside. Check the options."
            )
        health = joined(assembled.health, len(grid.names))
        assembled.health.clear()
        quality.refuse_registers(health, grid, options)
        unit = account.settle_unit(self.survey, grid, options, notes)
        facts = account.describe(self.survey, grid, health, unit, notes)
        side_columns.note_flags(self.survey.flags, notes)

        consumers = np.array([self.known.get(name_key(name), np.nan) for name in grid.names])
        verdict = judge(health, grid.interval, consumers, grid.calendar)
        scale.report(verdict.undisturbed(health.days), grid, notes)
        total = screening.report(verdict, health, grid, options.keep_suspect, notes)
        aside = {} if options.keep_suspect else verdict.suspect
        screen = screening.Screen.of(aside, health, grid, notes)
        quality.report(health, aside, grid, options, notes)
        return Loads(
            transformers=tuple(grid.names[k] for k in screen.transformers),
            hours=grid.seconds / 3600,
            interval=grid.interval[screen.transformers],
            days=screen.days.astype("M8[D]") if grid.calendar else screen.days,
            pieces=_screened(assembled.pieces, screen),
            unit=unit,
            findings=notes.findings(),
            scheduler=scheduler,
            options=options,
            understood=(*notes.understood, *facts, ("Suspect", total)),
            set_aside=notes.rows_set_aside,
            suspect=screening.listing(aside, grid),
        )


def _screened(
    pieces: Block | list[Piece], screen: screening.Screen
) -> tuple[Callable[[], Block], ...]:
    if isinstance(pieces, Block):
        return (screen(pieces),)
    return tuple(
        screening.Screened(piece, screen.within(piece.region.transformers, piece.region.days))
        for piece in pieces
    )


def _used_moments(decoder: Decoder, batch: Batch) -> dict[Moment, bool]:
    return decoder.used_moments(chosen_rows(batch(), decoder.options, Notes()))
