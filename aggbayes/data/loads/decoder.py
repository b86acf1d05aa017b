"""A table in any layout, decoded into readings."""

import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
from numpy.typing import NDArray

from aggbayes.common.arrays import Bools, Floats, Ints
from aggbayes.common.errors import InputError
from aggbayes.common.limits import MAX_SPAN_YEARS, YEARS
from aggbayes.data.cells import vocabulary as words
from aggbayes.data.cells.columns import join, texts
from aggbayes.data.loads import side_columns
from aggbayes.data.loads.file_names import name_in
from aggbayes.data.loads.layout import Layout
from aggbayes.data.loads.readings import (
    BAD_LOAD,
    BAD_TIME,
    NO_NAME,
    NOT_DATA,
    OUTSIDE,
    Readings,
    end_repeated_hours,
)
from aggbayes.data.names import name_key
from aggbayes.data.notes import Notes, Reason
from aggbayes.data.options import ReadOptions, flag
from aggbayes.data.tables.filters import passing
from aggbayes.data.tables.table import Table
from aggbayes.data.threads import on_threads, stretches
from aggbayes.data.times.reader import Moment, TimeReader, Times, stored_stamps, written_moments
from aggbayes.data.times.stated import note_skipped
from aggbayes.data.units import multiple_in, only_unit, unit_in

_ISO_STAMP = re.compile(r"\d{4}-\d\d-\d\d[ T]\d\d:\d\d(?::\d\d)?")


@dataclass(frozen=True, eq=False)
class Decoder:
    """Reads every table of one layout in the same way."""

    layout: Layout
    reader: TimeReader
    options: ReadOptions
    consumers: Mapping[str, int]  # by the name's key, if the loads are scaled to them
    # Written times are settled from all the pieces of a data set, and then looked up.
    settled: tuple[dict[Moment, int], Times] | None = None
    totals_are_names: bool = False

    @classmethod
    def of(
        cls,
        table: Table,
        layout: Layout,
        options: ReadOptions,
        known: Mapping[str, int],
        notes: Notes,
    ) -> "Decoder":
        reader = TimeReader.of(table, layout.time, options).in_stated_zone(
            table, layout.time, notes
        )
        if layout.across == "clock":
            header = table.headers[layout.values[0]]
            reader = replace(reader, header=header, from_headers=True)
        if layout.meters is not None and not known:
            raise InputError(
                f"Give the counts too, since {flag('meters_column')} scales the loads to them."
            )
        consumers = {} if layout.meters is None else known
        return cls(layout, reader, options, consumers, None, not words.TOTAL.isdisjoint(known))

    def rows_of_loads(self, table: Table, notes: Notes) -> Table:
        if self.layout.unit_column is None or not self.layout.other_measures:
            return table
        return side_columns.without_other_measures(table, self.layout.unit_column, notes)

    def has_plain_stamps(self, sample: Table) -> bool:
        """Whether each stamp can be read alone: it is stored as such, or written as ISO has it."""
        if self.layout.across in ("clock", "date"):
            return False
        if stored_stamps(sample, self.layout.time) is not None:
            return True
        moments = self.moments(sample)[1]
        if not all(_ISO_STAMP.fullmatch(date) and not clock for date, clock in moments):
            return False
        # Some exports date the midnight that ends a day with that day.
        times = self.reader.written(moments, np.ones(len(moments), bool), Notes())
        return times.ends is None

    def with_decimal_of(self, sample: Table) -> "Decoder":
        """Bound to the decimal mark of a sample's loads, if they show one."""
        cells = texts(sample.columns[self.layout.values[0]].unique()[:200])
        if sample.separator is None or not any("." in cell or "," in cell for cell in cells):
            return self
        decimal = sample.numbers(self.layout.values, self.options, loads=True).decimal
        return replace(self, options=replace(self.options, decimal=decimal))

    def moments(self, table: Table) -> tuple[Ints, list[Moment]]:
        """A code for each cell of the value columns, and the distinct moments."""
        codes, moments = written_moments(table, self.layout.time)
        labels = self.layout.labels
        if self.layout.across not in ("clock", "date"):
            return self._for_each_column(codes), moments
        if self.layout.across == "clock":
            moments = [(date, label) for date, _ in moments for label in labels]
        else:
            moments = [(label, clock) for _, clock in moments for label in labels]
        return (codes * np.int64(len(labels)) + np.arange(len(labels))[:, None]).ravel(), moments

    def used_moments(self, table: Table) -> dict[Moment, bool]:
        if not len(table := self.rows_of_loads(table, Notes())):
            return {}
        when, moments = self.moments(table)
        used = _used(when, self._values(table)[0], len(moments))
        found: dict[Moment, bool] = {}
        for position in pd.unique(when) if self.layout.across != "clock" else range(len(moments)):
            found[moments[position]] = found.get(moments[position], False) or bool(used[position])
        return found

    def __call__(self, table: Table, notes: Notes) -> Readings | None:
        """None if no row is left to read."""
        if not len(table := self.rows_of_loads(table, notes)):
            return None
        values, unit = self._values(table)
        names, who = self._names(table)
        if self.layout.meters is not None:
            meters = self._for_each_column(table.numbers([self.layout.meters], self.options).values)
            values = side_columns.scaled_to_counts(values, meters, who, names, self.consumers)
        stamps = None if self.layout.across == "clock" else stored_stamps(table, self.layout.time)
        if stamps is not None:
            when, times = (
                self._for_each_column(stamps.codes),
                self.reader.stored(stamps.distinct, notes),
            )
        else:
            when, moments = self.moments(table)
            if self.settled:
                positions, known = self.settled
                times = known.take(np.array([positions.get(moment, 0) for moment in moments]))
            else:
                separate = any(clock for _, clock in moments)
                used = (
                    _used(when, values, len(moments)) if separate else np.ones(len(moments), bool)
                )
                times = self.reader.written(moments, used, notes)
        side = side_columns.SideColumns(
            {table.name(k): table.columns[k] for k in self.layout.side},
            (*self.layout.places, *map(table.name, self.layout.names)),
        )
        exports = passing(table, rows) if (rows := self.options.export_rows) else None
        readings = Readings(
            names, who, times, when, values, table.origin, len(table), side, exports, unit=unit
        )
        readings = self._sift(readings, table, notes)
        zone, bare = self.options.timezone, np.isnan(times.offset)
        if zone and times.calendar and not self.reader.zone and bare.any():
            bare &= np.bincount(readings.when, minlength=len(bare)) > 0
            note_skipped(times.local[bare], zone, table.source, "load_timezone", notes)
        return end_repeated_hours(readings, zone) if zone and times.ends else readings

    def _for_each_column(self, codes: NDArray[Any]) -> NDArray[Any]:
        return codes if len(self.layout.values) == 1 else np.tile(codes, len(self.layout.values))

    def _values(self, table: Table) -> tuple[Floats, str | None]:
        added, subtracted = self.layout.added, self.layout.subtracted
        numbers = table.numbers(
            [*self.layout.values, *added, *subtracted], self.options, loads=True
        )
        values = numbers.values
        if added or subtracted:
            values = _net(*np.split(values.reshape(-1, len(table)), [1 + len(added)]))
        units = {self.layout.unit, numbers.suffix}
        if (column := self.layout.unit_column) is not None:
            cells = (coded := table.coded(column)).texts()
            units |= set(map(unit_in, cells))
            if self.options.multiplier is None and any(multiple_in(c) != (1, "") for c in cells):
                factors = np.array([table.factor(cell, self.options, True) for cell in cells])
                values = values * self._for_each_column(factors[coded.codes])
        remedy = f"Keep the rows of one measure, in one unit, with {flag('where')}."
        return values, only_unit(units, f"The loads in {table.source}", remedy)

    def _names(self, table: Table) -> tuple[list[str], Ints]:
        if self.layout.across == "transformer":
            names = list(self.layout.labels)
            return names, np.repeat(np.arange(len(names), dtype=np.int32), len(table))
        columns = [
            _place_column(table, place, self.layout.file_names) for place in self.layout.places
        ]
        who, written = join([*columns, *(table.columns[k] for k in self.layout.names)], "{} {}")
        seen = on_threads(lambda part: pd.unique(who[part]), stretches(len(table)))
        order = pd.unique(np.concatenate(list(seen)))
        if not np.array_equal(order, np.arange(len(order))):
            rank = np.zeros(len(written), np.int32)
            rank[order] = np.arange(len(order))
            who = rank[who]
        return [written[k].strip() for k in order], self._for_each_column(who)

    def _sift(self, readings: Readings, table: Table, notes: Notes) -> Readings:
        """Drop the gaps, and set aside what is not a reading."""
        times, names = readings.times, readings.names
        days = self.options.days
        if days and not times.calendar:
            raise InputError(f"{table.source} has no dates. Leave out first_date and last_date.")
        near = readings.near(days) if days else np.ones(len(times.local), bool)
        far = times.out_of_range & times.calendar & near
        if far.any() and self.options.bad_rows != "skip":
            _refuse_far_date(readings, far, self._time_text, table)
        timeless = np.isnan(times.local) | far
        labelled = bool(self.layout.names) and not self.totals_are_names
        total = np.array([labelled and _is_total(name) for name in names])
        nameless = np.array([not name for name in names])
        kept = np.isfinite(readings.values)
        if timeless.any():
            kept &= ~timeless[readings.when]
        if (total | nameless).any():
            kept &= ~(total | nameless)[readings.who]
        sound = kept
        if not near.all():
            readings, outside = replace(readings, spans=readings.name_spans()), ~near[readings.when]
            left_out = outside.reshape(-1, len(table)).any(0)
            table.origin.set_aside(notes, np.flatnonzero(left_out), OUTSIDE)
            kept, sound = kept & ~outside, kept | outside
        if kept.all():
            return readings

        cells = np.flatnonzero(~sound)
        rows, values, who = cells % len(table), readings.values[cells], readings.who[cells]
        no_time, blank = timeless[readings.when[cells]], np.isnan(values)
        remarks, empty = self._remarks(table, np.unique(rows[no_time]))
        other = total[who] | np.isin(rows, remarks) | (no_time & ~np.isfinite(values))
        # A row of a wide table may lack readings in some columns and still be a damaged one.
        other &= total[who] | np.isin(rows, remarks) | ~np.isin(rows, rows[no_time & ~other])
        faulty = ~other & ~blank
        has_readings = sound.reshape(-1, len(table)).max(0)
        groups = (
            (NOT_DATA, other & ~(blank & (np.isin(rows, empty) | has_readings[rows]))),
            (BAD_TIME, faulty & no_time),
            (NO_NAME, faulty & ~no_time & nameless[who]),
            (BAD_LOAD, faulty & ~no_time & ~nameless[who]),
        )
        for reason, chosen in groups:
            if chosen.any():
                cell = cells[chosen][rows[chosen].argmin()]
                example = self._example(table, reason, int(cell))
                table.origin.set_aside(notes, rows[chosen], reason, example)
        real = np.zeros(len(names), bool)
        real[who[~no_time]] = True
        real[readings.who[sound] if days else []] = True
        readings = readings.keep(kept)
        real[readings.who] = True
        return replace(
            readings,
            names=[name if ok else "" for name, ok in zip(names, real & ~total, strict=True)],
            blanks=int((blank & ~no_time & ~other & ~nameless[who]).sum()),
            faults=int(faulty.sum()),
        )

    def _remarks(self, table: Table, rows: Ints) -> tuple[list[int], list[int]]:
        """Among rows without a time: those that are totals or headers, and those that are empty."""
        time = self.layout.time
        columns = [*time.date, *time.clock, *(self.layout.names or [0])]
        cells = zip(*(texts(table.columns[k].take(rows)) for k in columns), strict=True)
        remarks, empty = [], []
        for row, written in zip(rows.tolist(), cells, strict=True):
            if not any(written):
                empty.append(row)
            elif written[0] and name_key(written[0]) == name_key(table.headers[columns[0]]):
                _refuse_new_header(table, row, self.layout.values)
                remarks.append(row)
            elif any(map(_is_total, written)):
                remarks.append(row)
        return remarks, empty

    def _time_text(self, table: Table, row: int) -> str:
        time = self.layout.time
        return " ".join(table.cell(row, column) for column in (*time.date, *time.clock))

    def _example(self, table: Table, reason: Reason, cell: int) -> str:
        column, row = divmod(cell, len(table))
        if reason == BAD_LOAD:
            columns = (self.layout.values[column], *self.layout.added, *self.layout.subtracted)
            return " ".join(table.cell(row, k) for k in columns)
        if reason == BAD_TIME:
            slot = self.layout.labels[column] if self.layout.across in ("clock", "date") else ""
            return f"{self._time_text(table, row)} {slot}".strip()
        return " ".join(table.cell(row, k) for k in range(min(len(table.columns), 4))).strip()


def _place_column(table: Table, place: str, meant: Mapping[str, str]) -> pa.ChunkedArray:
    parts = table.origin.parts
    by_sheet = len({part.label for part in parts}) == 1 and len(parts) > 1
    written = (name_in(part, place, by_sheet) for part in parts)
    names = pa.array([meant.get(name, name) for name in written]).dictionary_encode()
    codes = np.repeat(names.indices.to_numpy(), [part.size for part in parts])
    return pa.chunked_array([pa.DictionaryArray.from_arrays(codes, names.dictionary)])


def _net(added: Floats, subtracted: Floats) -> Floats:
    """A gap in a column that is added leaves a gap. A blank export is none."""
    unreadable = np.isinf(added).any(0) | np.isinf(subtracted).any(0)
    with np.errstate(invalid="ignore"):
        # Meters write exports with either sign.
        net = added.sum(0) - np.nansum(np.abs(subtracted), 0)
    return np.where(unreadable, np.inf, net)


def _used(when: Ints, values: Floats, moments: int) -> Bools:
    used = np.zeros(moments, bool)
    used[when[np.isfinite(values)]] = True
    return used


def _is_total(name: str) -> bool:
    return not any(map(str.isdigit, name)) and words.is_total(name)


def _refuse_new_header(table: Table, row: int, columns: tuple[int, ...]) -> None:
    cells = [table.cell(row, column) for column in columns]
    if any(name_key(c) != name_key(table.headers[k]) for c, k in zip(cells, columns, strict=True)):
        raise InputError(
            f"{table.origin.where(row)}, starts a table with other columns. Put each table in a "
            "file of its own, and read the folder."
        )


def _refuse_far_date(
    readings: Readings, far: Bools, written: Callable[[Table, int], str], table: Table
) -> None:
    cells = np.flatnonzero(far[readings.when] & ~np.isnan(readings.values))
    if len(cells):
        row = int(cells[0] % len(table))
        raise InputError(
            f"{table.origin.where(row)}, has the date {written(table, row)!r}. The limits are the "
            f"years {YEARS[0]} to {YEARS[-1]}, and a span of {MAX_SPAN_YEARS} years. Correct it, "
            f"or set such rows aside with {flag('bad_rows', 'skip')}."
        )
