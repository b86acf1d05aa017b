"""A list with a row for each consumer, tallied by transformer and class."""

from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from aggbayes.common.arrays import Floats, Ints
from aggbayes.common.errors import InputError
from aggbayes.data.cells.columns import Labels, labels_of, matches, pair, texts
from aggbayes.data.cells.numbers import GAP_WORDS
from aggbayes.data.cells.vocabulary import is_total
from aggbayes.data.customers import header_evidence as says
from aggbayes.data.customers.bills import read_bills
from aggbayes.data.customers.count_tables import Tally, refuse_many_classes
from aggbayes.data.customers.histories import FEW, Histories, prefer_premises
from aggbayes.data.customers.ledger import consumer_bills
from aggbayes.data.customers.months import summed_months
from aggbayes.data.customers.periods import own_spans, period_columns
from aggbayes.data.customers.records import Consumers
from aggbayes.data.names import name_key
from aggbayes.data.notes import Reason, counted
from aggbayes.data.options import flag
from aggbayes.data.roles import Roles
from aggbayes.data.tables.crosstab import NOT_ENTRIES, is_prose
from aggbayes.data.tables.table import Table

UNPLACED = Reason("no_class_or_transformer", "warning", "consumers without a transformer or class")
_UNKNOWN = GAP_WORDS - {"nd", "na", "none"}  # those three may be names, as ND is for non-domestic


def read_list(roles: Roles, transformers: Labels) -> tuple[Tally, Consumers | None]:
    """The tally, and the consumers by name unless a row may stand for several."""
    table, options, notes = roles.table, roles.options, roles.notes
    classes = table.row_names(roles["class"])
    rows = _consumer_rows(roles, transformers, classes)
    transformers, classes = transformers.take(rows), classes.take(rows)
    names, identity = _names(table, roles.one("consumer"), rows)
    place = pair(transformers.codes, classes.codes)[0]
    periods = period_columns(roles, rows, identity)
    if roles["consumer"] and not options.consumer_column and prefer_premises(roles, rows, periods):
        names, identity = _names(table, roles.one("consumer"), rows)
    if not roles["consumer"]:
        _refuse_repeated_list(table, rows, place, periods)
        message = (
            f"{table.source} has no column of counts, so each row was counted as one consumer."
        )
        notes.add("rows_counted", "warning", message)

    energy, spans, daily = np.full(len(rows), np.nan), None, None
    if roles["bill"]:
        energy, daily = read_bills(roles, rows)
        if spans := own_spans(roles, rows, energy, identity):
            energy[np.isnan(spans.start)] = np.nan
    first: Ints = np.arange(len(rows))
    repeated, header = len(rows) - 1 - int(identity.max()), table.name(roles.one("consumer") or 0)
    if repeated and says.is_name(header) and not (periods or options.consumer_column):
        message = (
            f"{table.source} repeats {counted(repeated, 'name')} under {header!r}. Namesakes were "
            f"counted as different consumers. To count them once, add "
            f"{flag('consumer_column', header)}."
        )
        notes.add("consumer_names", "warning", message)
        repeated = 0
    if repeated:
        histories = Histories(roles, rows, identity, place, periods, spans)
        histories.check(classes.codes)
        first = histories.latest()
        energy, dated = (
            consumer_bills(histories, energy) if roles["bill"] else (energy[first], None)
        )
        daily = dated if daily is None else daily[first]
    elif spans:
        energy = energy * options.days_billed / (spans.stop - spans.start)
    sizes = _sizes(roles, rows[first]) if roles["count"] else np.ones(len(first))
    # A transformer that all its consumers have left stays, with none.
    transformers = Labels(transformers.codes[first], transformers.distinct)
    refuse_many_classes(table, (classes := classes.take(first)).distinct)
    consumers = Consumers(
        names=names[first],
        transformer=transformers.codes,
        reported=classes.codes,
        billed_load=energy / (24 * options.days_billed),
    )
    return _tally(transformers, classes, sizes, energy, daily), None if roles[
        "count"
    ] else consumers


def _tally(
    transformers: Labels, classes: Labels, sizes: Floats, energy: Floats, daily: Floats | None
) -> Tally:
    shape = len(transformers.distinct), len(classes.distinct)
    cells = np.ravel_multi_index((transformers.codes, classes.codes), shape)
    known = ~np.isnan(energy) & (sizes > 0)
    sums = (
        np.bincount(cells, weights, shape[0] * shape[1]).reshape(shape).astype(float)
        for weights in (sizes, np.where(known, energy, 0), sizes * known)
    )
    counts, total, billed = sums
    by_month = summed_months(daily, np.where(known, energy, 0), cells, shape)
    return Tally(transformers.distinct, classes.distinct, counts, total, billed, by_month)


def _consumer_rows(roles: Roles, transformers: Labels, classes: Labels) -> Ints:
    """All but blank rows, totals, notes and repeated headers."""
    table, options, notes = roles.table, roles.options, roles.notes
    header = name_key(table.headers[roles["class"][0]])
    sides = transformers, classes
    lacks = [side.flagged(lambda name: name.lower() in _UNKNOWN) for side in sides]
    other = transformers.flagged(is_total) | classes.flagged(is_total)
    other |= classes.flagged(lambda name: bool(name) and name_key(name) == header)
    blank = np.zeros(len(table), bool)
    if len(odd := np.flatnonzero(lacks[0] | lacks[1])):
        filled = np.array([labels_of([c.take(odd)]).flagged(bool) for c in table.columns])
        leading = labels_of([table.columns[0].take(odd)])
        blank[odd] = ~filled.any(0)
        other[odd] |= leading.flagged(is_total) | (leading.flagged(is_prose) & (filled.sum(0) == 1))
    table.origin.set_aside(notes, np.flatnonzero(other), NOT_ENTRIES)
    unplaced = np.flatnonzero((lacks[0] | lacks[1]) & ~blank & ~other)
    if len(unplaced) and options.bad_rows != "skip":
        lack = "transformer" if lacks[0][unplaced[0]] else "class"
        raise InputError(
            f"{table.origin.where(unplaced[0])}, lacks a {lack} ({counted(len(unplaced), 'row')} "
            f"without one or the other). Fill them in, or leave them out with "
            f"{flag('bad_rows', 'skip')}."
        )
    table.origin.set_aside(notes, unplaced, UNPLACED)
    if not len(rows := np.flatnonzero(~(lacks[0] | lacks[1] | other))):
        raise InputError(f"{table.source} has no rows with a transformer and a class. Check it.")
    return rows


def _names(table: Table, column: int | None, rows: Ints) -> tuple[NDArray[Any], Ints]:
    """Each row's name, or else its number, and codes that are equal where the names match."""
    if column is None:
        names, identity = np.full(len(rows), "", object), np.zeros(len(rows), int)
    else:
        coded = table.coded(column)
        cells = coded.distinct.cast(pa.string()).fill_null("")
        distinct, keys = (c.to_numpy(zero_copy_only=False) for c in (cells, pc.ascii_lower(cells)))
        # Cleaning a million names one by one would take seconds, and plain ones need none.
        odd = np.flatnonzero(~matches(cells, r"^[A-Za-z0-9][\w/-]*$"))
        distinct[odd] = texts(coded.distinct.take(odd))
        keys[odd] = [name_key(name) for name in distinct[odd]]
        distinct[pd.Index(keys).isin(_UNKNOWN)] = ""
        names, identity = distinct[coded.codes[rows]], pd.factorize(keys)[0][coded.codes[rows]]
    if len(unnamed := np.flatnonzero(names == "")):
        located = list(table.origin.locate(rows[unnamed]))
        prefixes = [f"{source}, " * (len(table.origin.parts) > 1) for source, _ in located]
        names[unnamed] = [
            f"{prefix}row {number}"
            for prefix, (_, numbers) in zip(prefixes, located, strict=True)
            for number in numbers.tolist()
        ]
        identity[unnamed] = -1 - unnamed
    return names, pd.factorize(identity)[0]


def _refuse_repeated_list(table: Table, rows: Ints, place: Ints, periods: list[int]) -> None:
    """Without names, a list that is repeated for each month shows by its like tallies."""
    for k in periods:
        period = table.codes([k], rows)
        both, places, _ = pair(place, period)
        expected = np.bincount(place)[places] / (period.max() + 1)
        if period.max() and np.abs(np.bincount(both) - expected).sum() < FEW * len(rows):
            raise InputError(
                f"{table.source} seems to list its consumers once for each {table.name(k)!r}. "
                f"{table.choosing(k, rows[-1])}, or remove that column if each row is another "
                "consumer."
            )


def _sizes(roles: Roles, rows: Ints) -> Floats:
    sizes = roles.table.numbers(roles["count"], roles.options).values[rows]
    if (wrong := ~np.isfinite(sizes) | (sizes < 0) | (sizes != np.round(sizes))).any():
        place = roles.table.showing(rows[wrong.argmax()], roles["count"][0])
        raise InputError(f"{place}. Write a whole number of consumers there.")
    return sizes
