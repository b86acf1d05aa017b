"""Which class each metered consumer belongs to."""

from functools import partial
from typing import Any, NamedTuple

from aggbayes.common.errors import InputError
from aggbayes.data.cells.columns import encode, pair
from aggbayes.data.names import name_key
from aggbayes.data.notes import Notes
from aggbayes.data.options import ReadOptions, several
from aggbayes.data.tables.sources import read_one
from aggbayes.data.tables.table import NotThisTable, Table

_CONSUMER = ("consumer", "meter", "customer", "household", "home", "building", "id")
_CLASS = ("class", "label", "category", "tariff", "type")
_ABSENT = ("", "nan", "null", "na", "n/a")


class Labels(NamedTuple):
    class_of: dict[str, str]  # by the `name_key` of the consumer
    consumer_column: str
    class_column: str


def read_labels(source: Any, options: ReadOptions, notes: Notes) -> Labels:
    interpret = partial(_labels, options=options)
    return read_one(source, "classes of the meters", interpret, options, notes)


def _labels(table: Table, options: ReadOptions) -> Labels:
    named = several(options.transformer_column, table.headers)
    columns = (
        _column(table, (*named, *_CONSUMER))
        if options.consumer_column is None
        else table.find(options.consumer_column),
        _column(table, _CLASS)
        if options.class_column is None
        else table.find(",".join(several(options.class_column, table.headers))),
    )
    consumers, classes = (encode(table.columns[k]) for k in columns)
    consumer_names, class_names = consumers.texts(), classes.texts()
    spelling: dict[str, str] = {}
    labels: dict[str, str] = {}
    for who, what in zip(*pair(consumers.codes, classes.codes)[1:], strict=True):
        consumer, name = consumer_names[who], class_names[what]
        if consumer and name_key(name) not in _ABSENT:
            name = spelling.setdefault(name_key(name), name)
            if (other := labels.setdefault(name_key(consumer), name)) != name:
                raise InputError(
                    f"Consumer {consumer!r} is labelled both {other!r} and {name!r}. Give each "
                    "consumer one class."
                )
    return Labels(labels, *map(table.name, columns))


def _column(table: Table, names: tuple[str, ...]) -> int:
    """The first column with one of the names, alone or followed by "id"."""
    headers = [name_key(header).replace("_", "") for header in table.headers]
    for key in (name_key(name).replace("_", "") + end for name in names for end in ("", "id")):
        if key in headers:
            return headers.index(key)
    raise NotThisTable(
        f"No {names[0]!r} column is among {table.names()} in {table.source}. Give the meters as "
        "consumer, class, timestamp and load, or give a table of consumer and class as the labels "
        "option."
    )
