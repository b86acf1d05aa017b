"""Columns beside the loads that say something of them: quality flags, meters and other units."""

import re
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import pyarrow as pa

from aggbayes.common.arrays import Floats, Ints
from aggbayes.common.errors import listed
from aggbayes.data.cells import vocabulary as words
from aggbayes.data.cells.columns import encode, texts
from aggbayes.data.names import name_key
from aggbayes.data.notes import Notes, Reason, counted
from aggbayes.data.options import flag
from aggbayes.data.tables.table import Table
from aggbayes.data.times.columns import distinct_numbers
from aggbayes.data.units import Unit, is_other_measure, unit_in_title

OTHER_MEASURE = Reason("other_measures", "info", "reactive power, or a measure that is no load")
_FEW_VALUES = 50
_CHANNEL = words.word_set("type channel register measure quantity parameter variable")
_FRACTION = re.compile(r"-?\d*[.,]\d+")


@dataclass(frozen=True, eq=False)
class SideColumns:
    """A table's unused columns of a few values, which may explain a reading or a conflict."""

    columns: Mapping[str, pa.ChunkedArray]
    names: tuple[str, ...]  # the headers, or places, that name the transformer

    def cells(self, row: int) -> dict[str, str]:
        return {name: texts(column.slice(row, 1))[0] for name, column in self.columns.items()}

    @property
    def flags(self) -> list[str]:
        return [header for header in self.columns if _is_flag(header)]

    def count_flags(self, rows: Ints) -> Counter[tuple[str, str]]:
        """How many of some rows have each value of each column of quality flags."""
        found: Counter[tuple[str, str]] = Counter()
        for header in self.flags:
            coded = encode(self.columns[header])
            for text, rows_with in zip(coded.texts(), np.bincount(coded.codes[rows]), strict=False):
                found[header, text] += int(rows_with)
        return +found


def _is_flag(header: str) -> bool:
    return words.mentions(header, words.QUALITY)


def labelling(table: Table, unused: Sequence[int]) -> tuple[int, ...]:
    """Those of the unused columns that label rows, rather than measure something."""

    def labels(k: int) -> bool:
        if table.kinds[k] != "number" or _is_flag(table.headers[k]):
            return True
        cells = table.distinct(k)
        few = len(cells) <= max(_FEW_VALUES, len(table.sample[k]) / 20)
        return (
            few
            and not any(map(_FRACTION.fullmatch, cells))
            and not words.mentions(table.headers[k], words.MEASURED)
        )

    return tuple(filter(labels, unused))


def note_flags(flags: Counter[tuple[str, str]], notes: Notes) -> None:
    """Codes differ between utilities, so a rare one is reported unless it is known to be good."""
    for header in dict.fromkeys(header for header, _ in flags):
        tally = Counter({value: n for (column, value), n in flags.items() if column == header})
        good = [value for value in tally if words.means(value, words.GOOD)]
        if words.mentions(header, {"valid"}):
            good += [value for value in tally if value.lower() in ("true", "1", "yes", "y")]
        unknown = [
            value for value, _ in tally.most_common() if not words.mentions(value, words.BAD)
        ]
        good = good or unknown[:1]
        if doubtful := sorted(value for value in tally if value and value not in good):
            keep = flag("where", f"{header}!={doubtful[0]}") + " for each value" * (
                len(doubtful) > 1
            )
            readings = counted(sum(tally[value] for value in doubtful), "reading")
            notes.add(
                "flagged_readings",
                "warning",
                f"The column {header!r} marks {readings} as {listed(doubtful)}. Flags alone set "
                f"nothing aside: to leave those rows out, set {keep}.",
            )


def note_meter_counts(table: Table, unused: Sequence[int], notes: Notes) -> None:
    for k in unused:
        header = table.headers[k]
        counts = words.mentions(header, words.METERS) and words.mentions(header, words.HOW_MANY)
        if counts and table.kinds[k] == "number":
            notes.add(
                "partial_metering",
                "warning",
                f"The column {header!r} seems to count the meters in each reading. If they are not "
                "all of a transformer's consumers, the loads are too low. Scale them to the counts "
                f"with {flag('meters_column', header)}.",
            )


def note_multipliers(table: Table, unused: Sequence[int], notes: Notes) -> None:
    for k in unused:
        named = words.mentions(table.headers[k], {"multiplier", "mult", "scaling", "wandlerfaktor"})
        if named and (cells := [f"{n:g}" for n in distinct_numbers(table, k) if n != 1]):
            message = (
                f"The column {table.headers[k]!r} of {table.source} holds {listed(cells)}, which "
                f"was not applied. If the loads still need it, set {flag('multiplier')}."
            )
            notes.add("unit_multiplier", "warning", message)


def scaled_to_counts(
    values: Floats, meters: Floats, who: Ints, names: list[str], consumers: Mapping[str, int]
) -> Floats:
    """Each sum over some meters, as the sum over all the transformer's consumers."""
    totals = np.array([consumers.get(name_key(name)) or 1 for name in names])
    usable = np.where((meters > 0) & np.isfinite(meters), meters, np.nan)
    return np.where(np.isinf(meters), np.inf, values * totals[who] / usable)


def stating_units(table: Table, unused: Sequence[int], unit: str | None) -> list[int]:
    """Columns called unit or, if the headers give no `unit`, of labels such as "Import (kW)"."""
    labels = [k for k in unused if not unit and words.mentions(table.headers[k], _CHANNEL)]
    labels = [k for k in labels if all(map(unit_in_title, table.distinct(k, 20)))]
    return [k for k in unused if words.means(table.headers[k], words.UNIT, {"measure"})] or labels


def has_loads_among_measures(table: Table, unit_column: int) -> bool:
    units = table.distinct(unit_column)
    return any(Unit.of(unit).kind in ("real", "apparent") for unit in units)


def without_other_measures(table: Table, unit_column: int, notes: Notes) -> Table:
    coded = encode(table.columns[unit_column])
    others = list(map(is_other_measure, coded.texts()))
    if not (dropped := np.array(others, bool)[coded.codes]).any():
        return table
    rows = np.flatnonzero(dropped)
    table.origin.set_aside(notes, rows, OTHER_MEASURE, table.cell(rows[0], unit_column))
    return table.keep(~dropped)
