"""Finding the header among title rows, export details and rows of units."""

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise, zip_longest

from aggbayes.common.errors import InputError
from aggbayes.data.cells import vocabulary as words
from aggbayes.data.cells.kinds import Kind, cell_kind, commonest
from aggbayes.data.notes import Notes, Reason
from aggbayes.data.options import flag
from aggbayes.data.units import UNIT_PATTERN, multiple_in, unit_in

Rows = Sequence[Sequence[str]]

HEAD_ROWS = 200  # searched for the header
_WIDEST = 60  # columns looked at
_UNIT_CELL = re.compile(
    rf"[(\[].*[)\]]|{UNIT_PATTERN}|units?|[-:=_]+|%|°c|k?v|a|text|"
    r"[dmyhs]{2,4}[-/.:][-/.:dmyhs ]+",
    re.IGNORECASE,
)
# An EnergyPlus weather file has no header: these fields follow its line of DATA PERIODS.
_EPW = ("year", "month", "day", "hour", "", "", "EPW_dry_bulb", *[""] * 6, "GHI (W/m2)")
TITLE = Reason("title_rows", "info", "titles or units around the header")


@dataclass(frozen=True)
class Head:
    headers: tuple[str, ...] | None  # None if the table starts with data
    body: int  # the position of the first row of data
    title: str  # a line for each row above the header, or for each name and value there
    units: tuple[str, ...]

    def padded(self, width: int) -> tuple[str, ...]:
        return (*(self.headers or ()), *[""] * width)[:width]


def find_head(rows: Rows, source: str, notes: Notes, given: str | None = None) -> Head:
    """Split the first rows of a file, as clean text, into titles, header and data.

    `given` is the number of the header's row, if the user gave it.
    """
    filled = [k for k, row in enumerate(rows) if any(row)]
    if given and int(given) - 1 not in filled:
        raise InputError(
            f"Row {given} of {source} is empty, or lies past its first {HEAD_ROWS}. Correct "
            f"{flag('header_row')}."
        )
    periods = [
        k for k in filled[:-1] if (rows[0][:1], rows[k][0]) == (["LOCATION"], "DATA PERIODS")
    ]
    if periods and not given:
        zone = "".join(rows[0][8:9])
        return Head(
            (*_EPW, *[""] * len(rows[periods[0] + 1])), periods[0] + 1, f"Time zone: {zone}", ()
        )
    header, body = (int(given) - 1, int(given)) if given else _find_header(rows, filled)
    headers, units = None if header is None else tuple(rows[header]), tuple[str, ...]()
    above = [k for k in filled if k < body and k != header]
    if headers and body < len(rows) and any(rows[body]) and _is_units(rows[body]):
        units, above, body = tuple(rows[body]), [*above, body], body + 1
    elif headers and (names := _names_above(headers, [rows[k] for k in above])):
        units = tuple(cell if name else "" for cell, name in zip(headers, names, strict=True))
        headers = tuple(name or cell for cell, name in zip(headers, names, strict=True))
    example = " ".join(filter(None, rows[above[0]])) if above else ""
    notes.set_aside(source, [k + 1 for k in above], TITLE, example)
    # A multiplier in a row of units is for its own column alone.
    own = {cell for cell in units if multiple_in(cell).factor != 1}
    return Head(
        headers, body, _title([[c * (c not in own) for c in rows[k]] for k in above]), units
    )


def _title(rows: Rows) -> str:
    """A row of names with a row of values under it becomes a line "name: value" for each."""
    lines = [" ".join(filter(None, row)) for row in rows]
    for k, (names, values) in enumerate(pairwise(rows)):
        worded = {cell_kind(name) for name in names if name} == {"text"}
        if worded and sum(map(bool, names)) > 2 and "number" in map(cell_kind, values):
            pairs = zip_longest(names, values, fillvalue="")
            lines[k : k + 2] = "\n".join(f"{name}: {value}" for name, value in pairs), ""
    # A cell to itself makes a lone W a unit.
    return "\n".join([*filter(None, lines), *("(W)" for row in rows if "W" in row)])


def _names_above(headers: Sequence[str], above: Rows) -> list[str]:
    """Where headers such as MW and MVA recur in blocks, each column's name from a row above.

    That row has one name for each block. Columns outside the blocks get none.
    """
    tally = Counter(filter(None, headers))
    repeated = [k for k, header in enumerate(headers) if tally[header] > 1]
    if not any(unit_in(h) or words.mentions(h, words.LOAD) for h in tally if tally[h] > 1):
        return []
    starts = [k for k in repeated if headers[k] == headers[repeated[0]]]
    blocks = list(pairwise([*starts, repeated[-1] + 1]))
    for row in sorted(above, key=lambda row: words.transformer_rank(row[0])):
        found = [set(filter(None, row[start:stop])) for start, stop in blocks]
        if all(len(own) == 1 for own in found) and len(set().union(*found)) == len(found):
            names = (
                min(own) for own, block in zip(found, blocks, strict=True) for _ in range(*block)
            )
            return [*[""] * starts[0], *names, *[""] * len(headers)][: len(headers)]
    return []


def _find_header(rows: Rows, filled: list[int]) -> tuple[int | None, int]:
    """The position of the header, if there is one, and of the row after it or the first of data."""
    kinds = {k: [cell_kind(cell) for cell in rows[k][:_WIDEST]] for k in filled}
    usual = _usual_kinds(rows, kinds)
    used = [column for column, kind in enumerate(usual) if kind != "gap"]

    def kind_at(k: int, column: int) -> Kind:
        return kinds[k][column] if column < len(kinds[k]) else "gap"

    def is_full(k: int) -> bool:
        named = [column < len(rows[k]) and bool(rows[k][column]) for column in used]
        return all(named[1:]) and any(named)

    def misfits(k: int) -> list[str]:
        odd = [c for c in used if usual[c] != "text" and kind_at(k, c) not in (usual[c], "gap")]
        return [rows[k][c] for c in odd]

    def is_damaged_data(k: int) -> bool:
        """Some values are sound, and the others still have digits in them."""
        sound = any(kind_at(k, c) == usual[c] != "text" for c in used)
        return sound and all(re.search(r"\d", cell) for cell in misfits(k))

    def is_data(k: int) -> bool:
        fitting = sum(kind_at(k, column) == usual[column] for column in used)
        return not misfits(k) and fitting >= min(len(used), max(3, len(used) / 2))

    def below(k: int) -> list[int]:
        return [j for j in filled if j > k]

    def evidence(k: int) -> int:
        later = [rows[j] for j in below(k)[:5] if is_data(j)]
        usual_words = sum(
            words.is_usual(cell) and not any(row[c : c + 1] == [cell] for row in map(list, later))
            for c, cell in enumerate(rows[k][:_WIDEST])
        )
        corner = k == filled[0] and bool(used) and not any(rows[k][: used[0] + 1])
        return len(misfits(k)) * (not is_damaged_data(k)) + 2 * usual_words + corner

    def rank(k: int) -> tuple[bool, bool, bool, int]:
        cells = [cell for cell in rows[k] if cell]
        widest = max(len(rows[j]) for j in (filled[-1], *filter(is_data, below(k)[:1])))
        spans = is_full(k) or len(cells) >= max(3, len(used) - 1)
        # A table of the export's details may stand above the readings, with more columns.
        fits = len(cells) <= max(len(usual), widest) or len(usual) == _WIDEST
        return spans, len(set(cells)) > 0.7 * len(cells), fits, evidence(k)

    # The header lies above the first run of three rows of data.
    runs = (n for n in range(len(filled) - 2) if all(map(is_data, filled[n : n + 3])))
    above = filled[: next(runs, len(filled)) + 1]
    candidates = [k for k in above if evidence(k) and not _is_units(rows[k])]
    # A row with values of another kind under it, and then a row of words, heads another table.
    worded = [k for k in candidates if set(kinds[k]) <= {"text", "gap"} and is_full(k)]
    valued = [k for k in above if {"number", "date"} & set(kinds[k]) and not is_data(k)]
    start = max((k for k in valued if k < max(worded, default=0)), default=-1)
    candidates = [k for k in candidates if k > start or k + 1 not in valued or k in valued]
    ranks = {k: rank(k) for k in candidates}
    best = [k for k in candidates if ranks[k] == max(ranks.values())]
    # Of rows that do equally well, the last one before any data.
    header = next((k for k in best if any(map(is_data, below(k)[:1]))), None)
    header = max(best, default=None) if header is None else header
    if header is None or 2 * sum(map(bool, rows[header])) < len(used):
        return None, next((k for k in above if is_data(k) or is_full(k)), min(filled, default=0))
    header = next(k for k in filled if rows[k] == rows[header])
    return header, header + 1


def _is_units(row: Sequence[str]) -> bool:
    cells = [cell for cell in row if cell]
    scaled = [cell for cell in cells if unit_in(cell) and multiple_in(cell).factor != 1]
    known = {*scaled, "UTC", "GMT"}
    strange = [cell for cell in cells if not (cell in known or _UNIT_CELL.fullmatch(cell))]
    if scaled and not strange:
        return not row[0] or row[0] not in scaled
    if len(strange) == len(cells) or any(cell_kind(cell) not in ("text", "gap") for cell in cells):
        return False
    if len(set(cells)) == len(cells) > 1 and not any(re.match(r"\W", cell) for cell in cells):
        return not strange and not row[0]  # "time,kW" and ",a,b" are headers
    return not strange or (len(strange) == 1 and len(cells) > 2 and len(set(cells)) == 2)


def _usual_kinds(rows: Rows, kinds: dict[int, list[Kind]]) -> list[Kind]:
    """The kind of each column, from the rows that have the commonest shape of a row of values."""
    valued = [k for k, row in kinds.items() if set(row) - {"text", "gap"}] or list(kinds)[1:]
    widths = {k: max(c for c, cell in enumerate(rows[k]) if cell) + 1 for k in valued}
    tally = Counter(widths.values())
    width = max(tally, key=lambda width: (tally[width] * width**2, width), default=0)
    body = [kinds[k] for k in valued if widths[k] >= width]
    columns = [[row[column] for row in body] for column in range(min(width, _WIDEST))]
    return [commonest(c) if 2 * c.count("gap") <= len(c) else "gap" for c in columns]
