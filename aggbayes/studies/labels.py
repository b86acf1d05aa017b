"""Which class each metered consumer belongs to."""

from collections.abc import Mapping
from typing import Any

import pandas as pd

from aggbayes.common.errors import InputError, listed
from aggbayes.data.names import clean_name, name_key

_CONSUMER = ("consumer", "meter", "customer", "household", "meterid", "consumerid", "id")
_CLASS = ("class", "label", "category", "type", "tariff")


def read_labels(source: Any, read_options: Mapping[str, Any]) -> tuple[dict[str, str], str]:
    """Each consumer's class by its `name_key`, and the header of the consumers' column."""
    if isinstance(source, pd.DataFrame):
        table = source
    else:
        table = (
            pd.read_parquet(source)
            if str(source).endswith("parquet")
            else pd.read_csv(source, dtype=str)
        )
    named = read_options.get("transformer_column")
    consumer = _column(table, (name_key(named), *_CONSUMER) if named else _CONSUMER)
    pairs = table[[consumer, _column(table, _CLASS)]].drop_duplicates().dropna()
    spelling: dict[str, str] = {}
    labels: dict[str, str] = {}
    for who, what in pairs.itertuples(index=False):
        if name := clean_name(what):
            name = spelling.setdefault(name_key(name), name)
            if (other := labels.setdefault(name_key(clean_name(who)), name)) != name:
                raise InputError(
                    f"Consumer {clean_name(who)!r} is labelled both {other!r} and {name!r}. Give "
                    "each consumer one class."
                )
    return labels, consumer


def _column(table: pd.DataFrame, names: tuple[str, ...]) -> Any:
    headers = {name_key(header).replace("_", ""): header for header in table.columns}
    for name in names:
        if name.replace("_", "") in headers:
            return headers[name.replace("_", "")]
    raise InputError(
        f"No {names[0]!r} column is among {listed(table.columns)}. Give the meters as consumer, "
        "class, timestamp and load, or give a table of consumer and class as the labels option."
    )
