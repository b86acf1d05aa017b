"""Reported consumer counts: transformer, class and count, or a column a class."""

import re
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa

from aggbayes.common.arrays import Floats, Ints
from aggbayes.common.errors import InputError, listed
from aggbayes.common.findings import Finding
from aggbayes.common.limits import MAX_CLASSES, MAX_CONSUMERS
from aggbayes.data.cells import vocabulary as words
from aggbayes.data.cells.columns import is_numeric, texts
from aggbayes.data.cells.kinds import cell_kind
from aggbayes.data.cells.stamps import split_stamp
from aggbayes.data.crosstab import Entries, cross, factorize, read_entries
from aggbayes.data.customers import Bills, Consumers
from aggbayes.data.notes import Notes, counted
from aggbayes.data.options import ReadOptions
from aggbayes.data.tables.sources import read_one
from aggbayes.data.tables.table import NotThisTable, Table

_FORMS = (
    "Counts need the columns transformer, class and count, or a header with a column a class "
    "and a row a transformer."
)
_RATINGS = words.RATING | {"kw", "kv", "year"}
_AFFIX = re.compile(
    r"^(?:n|num|no|count|reported)(?:[_ .]+of)?[_ .]+|[_ ]+count$|[\s(\[]*%[)\]]?$", re.IGNORECASE
)


@dataclass(frozen=True, eq=False)
class Counts:
    transformers: tuple[str, ...]
    classes: tuple[str, ...]  # in order of first appearance
    values: Ints  # (I, C)
    findings: tuple[Finding, ...] = ()
    bills: Bills | None = None
    consumers: Consumers | None = None


def read_counts(source: Any, options: ReadOptions | None = None) -> Counts:
    """From a file, a DataFrame, {transformer: {class: count}}, {class: count} or an array."""
    if isinstance(source, Counts):
        return source
    options, notes = options or ReadOptions(), Notes()
    interpret = partial(_interpret, options=options, notes=notes)
    transformers, classes, values = read_one(_tabular(source), "counts", interpret, options, notes)
    if (crowded := values.sum(1) > MAX_CONSUMERS).any():
        raise InputError(
            f"Transformer {transformers[crowded.argmax()]!r} has {values.sum(1)[crowded][0]:,.0f} "
            f"consumers, past the limit of {MAX_CONSUMERS:,} a transformer. Correct its counts."
        )
    return Counts(transformers, classes, values.astype(np.int64), notes.findings())


def _tabular(source: Any) -> Any:
    if isinstance(source, pd.Series) and source.index.nlevels == 1:
        source = source.to_dict()
    if isinstance(source, Mapping) and source and all(map(np.isscalar, source.values())):
        return {"new": source}
    if isinstance(source, np.ndarray | list | tuple) and len(source) and np.ndim(source[0]) == 1:
        if len(set(map(np.shape, source))) > 1:
            raise InputError("The rows of counts differ in length. Give one count a class in each.")
        frame = pd.DataFrame(list(source))
        frame.columns = [f"class {k + 1}" for k in range(frame.shape[1])]
        return frame.set_axis([f"T{k + 1}" for k in range(len(frame))])
    return source


def _entries(table: Table, options: ReadOptions, notes: Notes) -> tuple[Entries, bool, list[int]]:
    """The entries by transformer and class, whether each has a row, and any column of totals."""
    if "date" in table.kinds and len(table) > 20 and not any(_named(table, words.CLASS)):
        stamps = texts(table.sample[table.kinds.index("date")].unique()[:50])
        if len({split_stamp(stamp)[1] for stamp in stamps}) > 10:
            raise NotThisTable(f"{table.source} looks like loads, not counts. {_FORMS}")
    if _is_transposed(table):
        values = [k for k in range(1, len(table.headers)) if not words.is_total(table.headers[k])]
        entries = read_entries(table, texts(table.columns[0]), None, values, options, notes)
        return replace(entries, firsts=entries.seconds, seconds=entries.firsts), False, []
    transformer = _transformer_column(table)
    if transformer is None:
        names = [f"T{row + 1}" for row in range(len(table))]
    else:
        names = texts(table.columns[transformer])
    free = [k for k in range(len(table.headers)) if k != transformer]
    consumer_class = _class_column(table, free, names)
    free = [k for k in free if k != consumer_class]
    totals = [k for k in free if words.is_total(table.headers[k]) and table.kinds[k] == "number"]

    if consumer_class is None:
        if sum(table.kinds[k] == "number" for k in free) > 2:
            totals += [k for k in free if k not in totals and _is_count(table.headers[k])]
        values = _class_columns(table, [k for k in free if k not in totals])
    else:
        values = _count_column(table, free)
        totals = [k for k in totals if k not in values]
        if not values:
            table, values = _a_row_a_consumer(table, names, consumer_class, notes)
    if unused := [k for k in free if k not in values + totals and table.headers[k]]:
        worded = all(
            {cell_kind(cell) for cell in texts(table.sample[k])} == {"text"} for k in unused
        )
        message = f"These columns of {table.source} were not used: {table.names(unused)}."
        notes.add("columns_ignored", "info" if worded else "warning", message)
    entries = read_entries(table, names, consumer_class, values, options, notes)
    if consumer_class is None and all(_AFFIX.search(table.headers[k]) for k in values):
        bare = [_AFFIX.sub("", header) for header in entries.seconds]
        entries = replace(entries, seconds=bare) if all(bare) else entries
    return entries, consumer_class is not None, totals


def _is_transposed(table: Table) -> bool:
    """A row a class, and a column a transformer."""
    classes, others = texts(table.sample[0]), table.headers[1:]
    return (
        words.means(table.headers[0], words.CLASS)
        and len(set(classes)) == len(classes)
        and set(table.kinds[1:]) == {"number"}
        and all(header and not words.is_usual(header) for header in others)
    )


def _interpret(
    table: Table, options: ReadOptions, notes: Notes
) -> tuple[tuple[str, ...], tuple[str, ...], Floats]:
    entries, long, totals = _entries(table, options, notes)
    (rows, transformers), (columns, classes) = factorize(entries.firsts), factorize(entries.seconds)
    if len(classes) > MAX_CLASSES:
        raise InputError(
            f"{table.source} has {len(classes):,} classes ({listed(classes, 4)}), past the limit "
            f"of {MAX_CLASSES}. Merge classes. {_FORMS}"
        )
    if long:
        entries.refuse(np.isnan(entries.values), "Write the count, or 0 if there are none.")
    total = table.numbers(totals[:1], options).values[entries.rows] if totals else None
    matrix = cross(entries, _whole(entries, rows, total, notes), rows, columns, notes)
    if absent := int(np.isnan(matrix).sum()):
        first, second = np.argwhere(np.isnan(matrix))[0]
        message = (
            f"{table.source} lacks {counted(absent, 'count')}, such as that of {classes[second]!r} "
            f"for {transformers[first]!r}. They were taken to be 0."
        )
        notes.add("counts_absent", "info" if long else "warning", message)
    return transformers, classes, np.nan_to_num(matrix)


def _named(table: Table, vocabulary: frozenset[str]) -> list[bool]:
    return [words.mentions(header, vocabulary) for header in table.headers]


def _transformer_column(table: Table) -> int | None:
    """None for a frame that has only counts."""
    headers, kinds = table.headers, table.kinds
    usable = [k for k, kind in enumerate(kinds) if kind != "gap" and not words.is_other(headers[k])]
    classes = [k for k in usable if words.mentions(headers[k], words.CLASS) and kinds[k] == "text"]
    counting = [k for k in usable if kinds[k] == "number" and _is_count(headers[k])]
    usable = [k for k in usable if k not in classes + counting]
    called = [
        k
        for k in usable
        if (words.means if kinds[k] == "number" else words.mentions)(headers[k], words.TRANSFORMER)
    ]
    if called:
        return min(called, key=lambda k: words.transformer_rank(headers[k]))
    if not usable:
        raise NotThisTable(f"{table.source} has no column of transformers. {_FORMS}")
    first, worded = usable[0], [k for k in usable if kinds[k] != "number"]
    if first in worded:
        return first
    names = texts(table.sample[first])
    if not headers[first]:  # an index, which may only number the rows
        return worded[0] if worded and (classes or len(worded) > 1 or "0" in names) else first
    if worded and not classes and len(set(texts(table.sample[worded[-1]]))) == len(names):
        return worded[-1]
    in_memory = table.origin.parts[0].label is None
    could_count = is_numeric(table.sample[first]) and min(map(len, names)) < len(str(MAX_CONSUMERS))
    return None if in_memory and could_count and not worded and not classes else first


def _class_column(table: Table, free: list[int], names: list[str]) -> int | None:
    """None if there is a column a class."""
    filled = [name for name in names if name]
    repeats = len(set(filled)) < 0.75 * len(filled)
    numeric = [k for k in free if table.kinds[k] == "number" and not _is_aside(table.headers[k])]
    long = repeats or len(numeric) < 2 or any(_is_count(table.headers[k]) for k in numeric)
    worded = [k for k in free if table.kinds[k] == "text" and not words.is_other(table.headers[k])]
    coded = [k for k in numeric if words.means(table.headers[k], words.CLASS, words.TRANSFORMER)]
    named = [k for k in worded if _named(table, words.CLASS)[k]] + coded
    if not long or not (candidates := named or worded):
        return None
    pairs = {k: len(set(zip(names, texts(table.columns[k]), strict=True))) for k in candidates}
    best = [k for k in candidates if pairs[k] == max(pairs.values())]
    # Beside one column of numbers, a remark or an address is not a class.
    if not named and not repeats and len(set(texts(table.columns[best[0]]))) in (1, len(names)):
        return best[0] if len(set(filled)) == 1 or not table.headers[best[0]] else None
    return min(best, key=lambda k: not words.means(table.headers[k], words.CLASS))


def _is_count(header: str) -> bool:
    return words.means(header, words.COUNT, words.TOTAL | words.REPORTED)


def _is_aside(header: str) -> bool:
    return words.mentions(header, _RATINGS) or (len(header) > 1 and words.is_other(header))


def _count_column(table: Table, free: list[int]) -> list[int]:
    numeric = [k for k in free if table.kinds[k] == "number" and not _is_aside(table.headers[k])]
    named = [k for k in free if _is_count(table.headers[k])]
    named = named or [k for k in numeric if _named(table, words.COUNT)[k]]
    titled = [k for k in numeric if table.headers[k] and not words.is_total(table.headers[k])]
    chosen = named or [k for k in titled or numeric if not _named(table, words.TRANSFORMER)[k]]
    if len(chosen) > 1:
        raise InputError(
            f"Several columns of {table.source} could be the count: {table.names(chosen)}. Call "
            "one of them 'count', and the others something else."
        )
    return chosen


def _class_columns(table: Table, free: list[int]) -> list[int]:
    numeric = [k for k in free if table.kinds[k] == "number" and not _is_aside(table.headers[k])]
    named = [
        k
        for k in numeric
        if table.headers[k] and not words.means(table.headers[k], words.TRANSFORMER)
    ]
    unnamed = [k for k in numeric if not table.headers[k] and k > 0]
    if not named or unnamed or any(_is_count(table.headers[k]) for k in named):
        raise NotThisTable(f"{table.source} has no named classes in {table.names()}. {_FORMS}")
    return named


def _a_row_a_consumer(
    table: Table, names: list[str], consumer_class: int, notes: Notes
) -> tuple[Table, list[int]]:
    """A list of consumers, with a column added that counts each pair on its first row."""
    pairs = pd.DataFrame({"name": names, "class": texts(table.columns[consumer_class])})
    keys = [factorize(pairs[column].tolist())[0] for column in pairs]
    sizes = pairs.groupby(keys)["name"].transform("size").where(pairs["name"] != "")
    if not sizes.max() > 2:
        raise NotThisTable(f"{table.source} has no column of counts. {_FORMS}")
    message = f"{table.source} has no column of counts, so each row was counted as one consumer."
    notes.add("rows_counted", "warning", message)
    return table.with_column("count", pa.chunked_array([sizes.to_numpy()])), [len(table.headers)]


def _whole(entries: Entries, rows: Ints, total: Floats | None, notes: Notes) -> Floats:
    """Counts as written, or from percentages of each transformer's total."""
    values = entries.values
    sums = np.bincount(rows, np.nan_to_num(values))[rows]
    marked = entries.percent.any() or any(
        "%" in entries.table.headers[k] for k in set(entries.columns)
    )
    if total is None:
        remedy = "Percentages need a column 'total' of each transformer's consumers: add one."
        entries.refuse(np.full(len(values), marked), remedy)
    elif marked or (np.allclose(sums, 100, atol=1) and not np.allclose(sums, total)):
        entries.refuse(np.abs(sums - 100) > 1.5, "Its transformer's percentages must sum to 100.")
        entries.refuse(
            ~np.isfinite(total) | (total != np.round(total)), "Its total must be a whole number."
        )
        message = f"Percentages in {entries.table.source} were rounded to whole consumers."
        notes.add("percentages", "info", message)
        return _apportion(values / sums * total, rows, total)
    else:
        wrong = np.isfinite(total) & (np.abs(sums - total) > 1e-6) & (sums == np.round(sums))
        entries.refuse(wrong, "Its transformer's counts do not add up to its total: correct them.")
    entries.refuse(np.abs(values - np.round(values)) > 1e-6, "A count must be a whole number.")
    return np.round(values)


def _apportion(exact: Floats, rows: Ints, total: Floats) -> Floats:
    """Round down, and then up where the remainders are largest, so that totals are kept."""
    whole = np.floor(exact + 1e-9)
    short = total - np.bincount(rows, np.nan_to_num(whole))[rows]
    rank = pd.Series(whole - exact).groupby(rows).rank(method="first").to_numpy()
    return whole + (rank <= short)
