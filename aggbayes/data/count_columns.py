"""What each column of a counts file is for.

A column gets a role from an option, its name or a total that adds up, or because no other reading
is plausible. Where two are, the error names the columns and the option that decides.
"""

import re
from collections.abc import Collection, Iterable
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
import pyarrow as pa

from aggbayes.common.arrays import Ints
from aggbayes.common.errors import InputError
from aggbayes.common.limits import MAX_CLASSES
from aggbayes.data import count_words as says
from aggbayes.data.cells import vocabulary as words
from aggbayes.data.cells.columns import encode, is_numeric, pair, texts
from aggbayes.data.cells.kinds import cell_kind
from aggbayes.data.class_columns import class_columns, is_known, looks_like_codes
from aggbayes.data.crosstab import Labels, labels_of
from aggbayes.data.names import name_key
from aggbayes.data.notes import Notes
from aggbayes.data.options import ReadOptions, flag, several
from aggbayes.data.tables.table import NotThisTable, Table

FORMS = (
    "Counts need the columns transformer, class and count; or a row for each transformer and a "
    "column for each class; or a row for each consumer, with its transformer and class."
)
_MOSTLY = 0.75  # of the rows: a table stays a table despite a few repeats
_NAME_DIGITS = 6  # a frame's first column of numbers this long is names, not counts
# How publishers hide a small count.
_WITHHELD = re.compile(
    r"(?i)n?\s*[<>≤≥]=?\s*\d+|\d+\s*(?:\+|(?:-|to)\s*\d+)|(?:less than|fewer than|under) \d+|"
    r"\*+|\.{2,}|:|\[?[cxs]\]?|suppressed|withheld|redacted|confidential"
)


@dataclass(frozen=True, eq=False, kw_only=True)
class Roles:
    """Positions of columns. A wide table has no `label`, and a list of consumers no `counts`."""

    names: Labels  # each row's transformer
    transformer: list[int]
    label: int | None = None
    counts: list[int]
    total: list[int]
    consumer: int | None = None
    bills: list[int]

    def used(self) -> dict[str, list[int]]:
        return {
            "consumer": [] if self.consumer is None else [self.consumer],
            "transformer": self.transformer,
            "class": [] if self.label is None else [self.label],
            "classes" if self.label is None else "count": self.counts,
            "total": self.total,
            "bill": self.bills,
        }

    def left(self, table: Table) -> list[int]:
        used = {k for columns in self.used().values() for k in columns}
        return [k for k, header in enumerate(table.headers) if header and k not in used]


def find_roles(
    table: Table, options: ReadOptions, bills: list[int], known: Collection[str], notes: Notes
) -> Roles:
    """`known` holds the keys of names that are classes for certain."""
    classes = [table.find(name) for name in several(options.class_column, table.headers)]
    count, consumer = (
        None if name is None else table.find(name)
        for name in (options.count_column, options.consumer_column)
    )
    given = [k for k in (*classes, count, consumer, *bills) if k is not None]
    if twice := {k for k in given if given.count(k) > 1}:
        raise InputError(f"The options name {table.names(twice)} twice. Give each column one role.")
    free = [k for k in range(len(table.headers)) if k not in given]
    transformer = _named_transformer(table, free, options) or _transformer(table, free)
    free = [k for k in free if k not in transformer]
    names = _names(table, transformer)
    numeric = [k for k in free if holds_counts(table, k)]
    totals = [k for k in numeric if words.is_total(table.headers[k])]
    roles = Roles(names=names, transformer=transformer, counts=[], total=[], bills=bills)

    filled = names.codes[names.flagged(bool)]
    repeats = _distinct(filled) < _MOSTLY * len(filled)
    by_row = count is not None or consumer is not None
    if not classes:
        plausible = [k for k in numeric if not says.is_attribute(table.headers[k])]
        long = by_row or repeats or not _is_wide(table, plausible, known)
        label = _label(table, free, numeric, names, repeats or by_row, known) if long else None
    elif len(classes) == 1 and (
        by_row or not holds_counts(table, classes[0]) or _is_coded_label(table, classes[0], names)
    ):
        label = classes[0]
    else:
        label = None

    if label is not None:
        free, numeric = ([k for k in columns if k != label] for columns in (free, numeric))
        roles = replace(roles, label=label, consumer=consumer)
        return _with_count(table, roles, count, free, numeric)
    if by_row:
        raise NotThisTable(
            f"{table.source} needs one column of classes among {table.names()}. Name it with "
            f"{flag('class_column')}."
        )
    if classes:
        return replace(roles, counts=classes)
    if len(numeric) > 2:
        totals += [k for k in numeric if k not in totals and says.is_count(table.headers[k])]
    numeric = [k for k in numeric if k not in totals]
    if not (counts := class_columns(table, numeric, totals[:1], known, options, notes)):
        raise NotThisTable(f"{table.source} has no named classes in {table.names()}. {FORMS}")
    return replace(roles, counts=counts, total=totals[:1])


def _distinct(codes: Ints) -> int:
    return len(pd.unique(codes))


def _values(table: Table, column: int) -> list[str]:
    """Some of the distinct cells of a column, enough to show that they are too many for classes."""
    cells = texts(table.sample[column].unique()[: 10 * MAX_CLASSES])
    return list({name_key(cell): cell for cell in cells if cell}.values())


def holds_counts(table: Table, column: int) -> bool:
    """Numbers, even if most are withheld or damaged, which reading them will then point out."""
    header, kind = table.headers[column], table.kinds[column]
    if kind in ("number", "gap"):
        return kind == "number"
    cells = [cell for cell in _values(table, column) if cell_kind(cell) != "gap"]
    others = [cell for cell in cells if cell_kind(cell) != "number"]
    numbered = any(re.search(r"\d", cell) for cell in cells)
    if says.is_usual_class(header) and says.label_rank(header) > 2:
        return len(others) < len(cells) or all(map(_WITHHELD.fullmatch, others))
    return numbered and says.label_rank(header) > 2 and all(map(_WITHHELD.fullmatch, others))


def _named_transformer(table: Table, free: list[int], options: ReadOptions) -> list[int]:
    """The loads' columns of that option, where the counts have them too."""
    keys = {name_key(table.headers[k]): k for k in free}
    wanted = [name_key(name) for name in several(options.transformer_column, table.headers)]
    if not set(wanted) <= set(keys):
        return []
    # "id" may be the transformer in the loads and the consumer here.
    vague = len(wanted) == 1 and says.names_consumers(table.headers[keys[wanted[0]]])
    if vague and any(words.transformer_rank(table.headers[k]) < 3 for k in free):
        return []
    return [keys[key] for key in wanted]


def _transformer(table: Table, free: list[int]) -> list[int]:
    """No column for a frame that has only counts."""
    headers, kinds = table.headers, table.kinds
    usable = [k for k in free if kinds[k] != "gap" and not words.is_other(headers[k])]
    classes = [k for k in usable if words.mentions(headers[k], words.CLASS) and kinds[k] == "text"]
    counting = [k for k in usable if kinds[k] == "number" and says.is_count(headers[k])]
    usable = [k for k in usable if k not in classes + counting]
    usable = [k for k in usable if not words.means(headers[k], says.CONSUMER, words.TRANSFORMER)]
    called = [
        k
        for k in usable
        if (words.means if kinds[k] == "number" else words.mentions)(headers[k], words.TRANSFORMER)
    ]
    if called:
        return [min(called, key=lambda k: words.transformer_rank(headers[k]))]
    if not usable:
        if table.origin.parts[0].label is None and not free:
            return []
        raise NotThisTable(f"{table.source} has no column of transformers. {FORMS}")
    first, worded = usable[0], [k for k in usable if not holds_counts(table, k)]
    if first in worded:
        return [first]
    names = texts(table.sample[first])
    if not headers[first]:  # an index, which may only number the rows
        return worded[:1] if worded and (classes or len(worded) > 1 or "0" in names) else [first]
    if worded and not classes and len(set(texts(table.sample[worded[-1]]))) == len(names):
        return worded[-1:]
    in_memory = table.origin.parts[0].label is None
    could_count = is_numeric(table.sample[first]) and (
        min(map(len, names)) < _NAME_DIGITS or says.is_usual_class(headers[first])
    )
    return [] if in_memory and could_count and not worded and not classes else [first]


def _names(table: Table, transformer: list[int]) -> Labels:
    if not transformer:
        return labels_of([pa.chunked_array([[f"T{row + 1}" for row in range(len(table))]])])
    return labels_of([table.columns[k] for k in transformer])


def _is_wide(table: Table, numeric: list[int], known: Collection[str]) -> bool:
    """For a table with a row for each transformer."""
    headers = [table.headers[k] for k in numeric]
    if any(says.is_count(header) or says.names_consumers(header) for header in headers):
        return sum(is_known(header, known) for header in headers) > 1
    return len(headers) > 1 or any(is_known(header, known) for header in headers)


def _is_coded_label(table: Table, column: int, names: Labels) -> bool:
    """Whether the one column of numbers that an option names holds classes, not counts."""
    if says.label_rank(table.headers[column]) < 3:
        return True
    repeats = len(names.distinct) < _MOSTLY * len(table)
    return repeats and not says.is_usual_class(table.headers[column])


def _label(
    table: Table,
    free: list[int],
    numeric: list[int],
    names: Labels,
    needed: bool,
    known: Collection[str],
) -> int | None:
    """The column of classes. Unless it is `needed`, the table may have one column of counts."""
    ranks = {}
    for k in free:
        header, rank = table.headers[k], says.label_rank(table.headers[k])
        if k in numeric:
            if rank < 3 and words.means(header, words.CLASS, words.TRANSFORMER | says.CONSUMER):
                ranks[k] = rank
        elif table.kinds[k] == "text" and not words.is_other(header):
            cells = _values(table, k)
            if len(cells) <= MAX_CLASSES and 2 * sum(is_known(c, known) for c in cells) > len(
                cells
            ):
                ranks[k] = min(rank, 1)
            elif rank < 3 or not (says.is_period(header) or says.names_consumers(header)):
                ranks[k] = rank
    pairs = {k: _distinct(pair(names.codes, encode(table.columns[k]).codes)[0]) for k in ranks}
    signed = [k for k in ranks if ranks[k] < 3]
    best = signed or [k for k in ranks if ranks[k] == 3]
    # What is the same throughout each transformer describes the transformer.
    best = _preferring(best, (k for k in best if pairs[k] > len(names.distinct)))
    best = _preferring(best, (k for k in best if len(_values(table, k)) <= MAX_CLASSES))
    if any(says.is_count(table.headers[k]) for k in numeric):
        best = _preferring(best, (k for k in best if pairs[k] == len(table)))
    best = [k for k in best if ranks[k] == min(ranks[j] for j in best)]
    if not signed and not needed:
        # Beside one column of numbers, a remark or an address is not a class.
        lone = len(names.distinct) == 1
        varied = [k for k in best if 1 < len(_values(table, k)) < len(table)]
        best = [k for k in best if lone or k in varied or not table.headers[k]]
    counted = any(is_known(table.headers[k], known) for k in numeric)
    if not signed and (counted or not (best or (needed and ranks))):
        return None
    # A tariff's code and its description are one reading.
    if len({encode(table.sample[k]).codes.tobytes() for k in best}) != 1:
        raise InputError(
            f"Cannot tell which column of {table.source} holds the consumers' classes: it could be "
            f"{table.names(best or ranks)}. Name it with {flag('class_column')}."
        )
    return best[0]


def _preferring(columns: list[int], preferred: Iterable[int]) -> list[int]:
    return list(preferred) or columns


def _with_count(
    table: Table, roles: Roles, count: int | None, free: list[int], numeric: list[int]
) -> Roles:
    """Tell a table of counts by transformer and class from a list of consumers."""
    assert roles.label is not None
    headers = table.headers
    totals = [k for k in numeric if words.is_total(headers[k]) and not says.is_bill(headers[k])]
    if count is not None or roles.consumer is not None:
        listed = roles.consumer is not None
        return replace(roles, counts=[] if count is None else [count], total=totals[: not listed])

    pairs = pair(roles.names.codes, encode(table.columns[roles.label]).codes)[0]
    pairs = pairs[roles.names.flagged(bool)]
    once = _distinct(pairs) >= _MOSTLY * len(pairs)
    consumer = _consumer(table, free, len(table) if once else _distinct(pairs))
    named = [k for k in free if says.is_count(headers[k])]
    named = _preferring(named, (k for k in named if k not in totals))
    # Where it follows the class, "customer" or "meter" may head the counts.
    unnamed = [
        k
        for k in numeric
        if not says.is_attribute(headers[k])
        or (k > roles.label and says.names_consumers(headers[k]))
        if not says.is_identifier(headers[k]) and not (k == consumer and k < roles.label)
    ]
    unnamed = _preferring(unnamed, (k for k in unnamed if headers[k] and k not in totals))
    unnamed = _preferring(unnamed, (k for k in unnamed if says.mentions_count(headers[k])))

    if once:
        personal = consumer is not None and words.mentions(headers[consumer], says.CONSUMER)
        counts = named or ([] if personal and consumer not in unnamed else unnamed)
    elif consumer is not None and consumer not in unnamed[: not named]:
        if any(set(_values(table, k)) != {"1"} for k in named):
            raise InputError(
                f"{table.source} has a row for each {table.name(consumer)!r}, and also the column "
                f"{table.names(named)}. To count each row as one consumer, add "
                f"{flag('consumer_column', table.name(consumer))}. To add up that column instead, "
                f"also add {flag('count_column', table.name(named[0]))}."
            )
        counts = []
    else:
        counts = [k for k in named if set(_values(table, k)) != {"1"} or _by_period(table, free)]
        if not named and consumer is None:
            counts = unnamed if np.bincount(pairs).max() <= 2 or _by_period(table, free) else []
    if len(counts) > 1 or (counts and not named and looks_like_codes(table, counts[0], [])):
        raise InputError(
            f"Cannot tell which column of {table.source} holds the counts: it could be "
            f"{table.names(counts)}. Name it with {flag('count_column')} or, if each row is one "
            f"consumer, name the consumers' column with {flag('consumer_column')}."
        )
    if counts:
        return replace(roles, counts=counts, total=[k for k in totals if k not in counts][:1])
    if consumer is None and not roles.bills and np.bincount(pairs, minlength=1).max() <= 2:
        raise NotThisTable(f"{table.source} has no column of counts. {FORMS}")
    return replace(roles, consumer=consumer)


def _by_period(table: Table, free: list[int]) -> bool:
    return any(says.is_period(table.headers[k]) and len(_values(table, k)) > 1 for k in free)


def _consumer(table: Table, free: list[int], at_least: int) -> int | None:
    """Of the columns named for consumers, the one that tells most rows apart."""
    sizes = {
        k: len(encode(table.columns[k]).distinct)
        for k in free
        if says.names_consumers(table.headers[k]) and table.kinds[k] in ("text", "number")
    }
    # A column "meter" may hold kinds of meter, and a column "id" may only number the rows.
    personal = [k for k in sizes if words.mentions(table.headers[k], says.CONSUMER)]
    found = [k for k in sizes if sizes[k] >= at_least or says.is_identifier(table.headers[k])]
    found = _preferring(
        found, (k for k in found if k in personal or table.headers[k].lower() != "id")
    )
    return max(found, key=lambda k: (sizes[k], k in personal), default=None)
