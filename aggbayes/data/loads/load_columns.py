"""Which columns of a table hold the loads."""

import re
from collections.abc import Collection, Sequence

import pyarrow.compute as pc

from aggbayes.common.errors import InputError, listed
from aggbayes.data.cells import vocabulary as words
from aggbayes.data.cells.columns import join, plain, texts
from aggbayes.data.cells.kinds import cell_kind
from aggbayes.data.loads.name_column import is_aside
from aggbayes.data.names import name_key
from aggbayes.data.notes import Notes
from aggbayes.data.options import flag
from aggbayes.data.roles import question
from aggbayes.data.tables.table import Table
from aggbayes.data.times.columns import TimeColumns
from aggbayes.data.units import Unit, is_other_measure, without_unit, word_beside_unit

_MEASURES = words.LOAD | words.OTHER | words.TOTAL
_NOT_LOAD = words.MEASURED | words.RATED
_PLAINLY_LOAD = words.LOAD - words.word_set("p w net import export active last charge")
_AROUND_LOAD = words.LOAD | words.LOAD_QUALIFIER - words.TOTAL | {"read", "interval"}
_EXTREME = words.word_set("max min maximum minimum peak")
_STATES = 8  # a column of loads may have this many kinds of words in it, such as "Offline"


def load_column(table: Table, free: list[int], names: tuple[int, ...]) -> int:
    """The one column of loads beside the columns that name the transformer."""
    headers = table.headers
    numeric = [k for k in free if table.kinds[k] == "number"]
    usable = [k for k in numeric if not (is_aside(headers[k]) or words.is_weather(headers[k]))]
    if not usable:  # unnamed, or called a total
        usable = [
            k
            for k in numeric
            if not words.is_other(headers[k])
            and not words.is_weather(headers[k])
            and not _is_counter(table, k)
        ]
    usable = [k for k in usable if not is_no_load(headers[k])]
    if len(usable) > 1:  # a rating or an identifier stays the same for each transformer
        usable = [k for k in usable if _varies(table, k, names)] or usable
    chosen = [k for k in usable if words.mentions(headers[k], words.LOAD)]
    # A load column full of something else is an error to report, not a reason to take another.
    chosen = chosen or [k for k in free if k not in numeric and words.means(headers[k], words.LOAD)]
    ruled_out = [headers[k] for k in numeric if k not in usable]
    if not chosen and any(words.mentions(h, words.MEASURED | words.LOAD) for h in ruled_out):
        raise question(table, "the load", "load_column", numeric)
    if not (chosen := chosen or usable):
        raise InputError(
            f"{table.source} has no column of loads with numbers in it: its columns are "
            f"{table.names()}. If one of them holds the loads, name it with {flag('load_column')}."
        )
    if len(chosen) > 1:
        raise _several_loads(table, chosen, bool(names))
    return chosen[0]


def _several_loads(table: Table, columns: list[int], named: bool) -> InputError:
    headers = [table.address(k) for k in columns]
    exports = [header for header in headers if words.is_export(header)]
    remedy = ""
    if all(words.mentions(header, words.PHASE) or re.search("[123]", header) for header in headers):
        remedy += f" If they are phases, add them with {flag('load_column', ','.join(headers))}."
    elif len(exports) == 1:
        remedy += f" For the net load, also set {flag('subtract', exports[0])}."
    if not named:
        remedy += f" If each is a transformer, set {flag('layout', 'wide')}."
    return question(table, "the load", "load_column", columns, remedy.strip())


def is_wide(table: Table, free: list[int], time: TimeColumns) -> bool:
    """Whether headers name transformers, rather than what was measured at one."""
    columns = [k for k in _of_transformers(table, free, ()) if table.kinds[k] != "gap"]
    headers = [table.headers[k] for k in columns]
    if len(headers) != 1:
        measures = sum(
            words.means(h, _MEASURES | words.PHASE, words.LOAD_QUALIFIER) for h in headers
        )
        plain = any(len(h) > 1 and words.means(h, _PLAINLY_LOAD, _AROUND_LOAD) for h in headers)
        if 2 * measures < len(headers) and (
            plain or any(_is_serial(table, k, time) for k in columns)
        ):
            more = f"If each is a transformer, set {flag('layout', 'wide')}."
            raise question(table, "the load", "load_column", columns, more)
        return 2 * measures < len(headers)
    (part, *others) = table.origin.parts
    is_name = part.label is None or bool(re.search(r"\d", headers[0]))
    return is_name and not others and not words.mentions(headers[0], words.LOAD | _NOT_LOAD)


def wide_columns(table: Table, free: list[int], headed: list[int]) -> tuple[int, ...]:
    """A column for each transformer. `headed` are those that the counts name."""
    unnamed = [k for k in free if k and not table.headers[k] and table.kinds[k] == "number"]
    if unnamed := [k for k in unnamed if not _is_counter(table, k)]:
        raise InputError(
            f"{table.source} has loads under no name: {table.names(unnamed)}. Add one."
        )
    letters = [
        k for k in free if len(table.headers[k]) == 1 and table.kinds[k] in ("number", "gap")
    ]
    if not (values := sorted({*_of_transformers(table, free, headed), *letters})):
        raise InputError(f"{table.source} has no named columns of numbers: {table.names()}.")
    return one_measure_each(table, tuple(values))


def _of_transformers(table: Table, free: list[int], headed: Collection[int]) -> list[int]:
    """The named columns of numbers, less identifiers and a transformer's other measures."""
    headers = table.headers
    # A column that looks empty in the sample may have readings elsewhere.
    filled = [k for k in free if table.kinds[k] in ("number", "gap") or _has_loads(table, k)]
    named = [k for k in filled if not (is_aside(headers[k]) or words.is_weather(headers[k]))]
    loads = {_subject(headers[k]) for k in named if not is_no_load(headers[k])}
    others = {k for k in named if is_no_load(headers[k]) and _subject(headers[k]) in loads}
    if not all(_is_identifier(table, k) for k in named):
        others |= {k for k in named if _is_identifier(table, k)}
    spelled = {k for k in headed if not words.is_reactive(headers[k]) or k not in others}
    return sorted((set(named) - others) | spelled)


def is_no_load(header: str) -> bool:
    """Such as "Reactive power" or "Rated kVA". "Current load" and "11 kV demand" are loads."""
    weak = words.mentions(header, words.LOAD) and not words.mentions(header, words.NEVER_LOAD)
    return words.mentions(header, _NOT_LOAD) and not weak


def is_beside(header: str) -> bool:
    """Whether a header says that its column may be left out without a warning."""
    return is_aside(header) or is_no_load(header) or words.is_weather(header)


def other_measures(table: Table, free: list[int]) -> list[int]:
    """Columns that their units show to be reactive power, volts or the like, beside loads.

    Apparent power is among them where real power is given for the same thing.
    """
    units = {k: "".join(table.units[k : k + 1]) for k in free}
    others = [k for k in free if is_other_measure(units[k])]
    others = others if any(Unit.of(units[k]).known for k in free if k not in others) else []
    kinds = {k: Unit.of(table.label(k)).kind for k in free if not is_no_load(table.label(k))}
    real = {
        _subject(table.headers[k])
        for k in kinds
        if kinds[k] == "real" and table.kinds[k] == "number"
    }
    return others + [
        k for k in kinds if kinds[k] == "apparent" and _subject(table.headers[k]) in real
    ]


def one_measure_each(table: Table, columns: tuple[int, ...]) -> tuple[int, ...]:
    """Columns of transformers. Under a name that heads several, the user must choose a kind."""
    kinds = {k: "".join(table.units[k : k + 1]) for k in columns}
    if len({table.label(k) for k in columns}) > len({table.headers[k] for k in columns}):
        found = list(dict.fromkeys(kinds.values()))
        raise InputError(
            f"Each transformer in {table.source} has several columns: {listed(found)}. Name the "
            f"load's, as with {flag('load_column', found[0])}."
        )
    return columns


def note_statements(table: Table, loads: Sequence[int], unused: list[int], notes: Notes) -> None:
    """Warn of words about the loads that were not acted on: an extreme, or an unknown one."""
    labels = [re.sub(r"(?i)\d\W*min", "", table.label(k)) for k in loads]
    kinds = [table.distinct(k, 2) for k in unused if table.kinds[k] == "text"]
    said = [cells[0] for cells in kinds if len(cells) == 1 and words.means(cells[0], _EXTREME)]
    if said or all(words.mentions(label, _EXTREME) for label in labels):
        message = (
            f"The loads in {table.source} are called {[*said, *labels][0]!r}, a maximum or a "
            "minimum, and were used as each interval's mean. If another column has the mean, name "
            f"it with {flag('load_column')}."
        )
        notes.add("not_mean", "warning", message)
    if len(loads) == 1 and (word := word_beside_unit(label := table.label(loads[0]))):
        message = (
            f"{table.source} has {word!r} beside the unit in {label!r}, which is not understood. "
            f"If it scales the loads, give the factor with {flag('multiplier')}."
        )
        notes.add("unit_word", "warning", message)


def _is_serial(table: Table, column: int, time: TimeColumns) -> bool:
    """Long whole numbers that recur, in a table whose times recur too, name meters."""
    rows, cells = len(table.sample[column]), table.sample[column].unique()
    if 12 * len(cells) > rows or not all(re.fullmatch(r"\d{5,}", c) for c in texts(cells) if c):
        return False
    return 1.5 * len(join([table.sample[k] for k in (*time.date, *time.clock)], "{} {}")[1]) < rows


def _subject(header: str) -> frozenset[str]:
    """What "Elm MW" and "Elm reactive power" have in common."""
    return words.tokens(re.sub(r"[(\[]\W?\w[)\]]", "", header)) - _AROUND_LOAD - _NOT_LOAD


def _is_identifier(table: Table, column: int) -> bool:
    """One whole number in every row. A dead meter's zeros are no identifier."""
    if len(table) < 4 or len(cells := table.distinct(column, 3)) != 1:
        return False
    whole = re.fullmatch("0*[1-9][0-9]*", cells[0])
    return bool(whole) and pc.count_distinct(plain(table.columns[column])).as_py() == 1


def _has_loads(table: Table, column: int) -> bool:
    """Whether a column that is mostly words has loads between them."""
    if table.kinds[column] != "text":
        return False
    kinds = [cell_kind(cell) for cell in texts(table.columns[column].unique()[:200])]
    return kinds.count("text") <= min(_STATES, kinds.count("number") / 2)


def _varies(table: Table, column: int, names: tuple[int, ...]) -> bool:
    sample = table.sampled
    return bool(sample.codes((*names, column)).max() > sample.codes(names).max())


def _is_counter(table: Table, column: int) -> bool:
    return table.distinct(column, 4) in (["0", "1", "2", "3"], ["1", "2", "3", "4"])


def label(header: str, known: Collection[str]) -> str:
    """The transformer in a header: "T1 (kW)" is T1, and so is "load_T1" if the counts have it."""
    bare = without_unit(header)
    around = (re.sub(pattern, "", bare) for pattern in (r"^[^\W\d_]+[\W_]+", r"[\W_]+[^\W\d_]+$"))
    spellings = [header, *(around if words.mentions(bare, words.LOAD) else ())]
    return next((name for name in spellings if name_key(name) in known), bare)
