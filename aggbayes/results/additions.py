"""A plan's table of additions, as the counts that have been added by each of its years."""

import zlib
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from aggbayes.common.arrays import Floats
from aggbayes.common.errors import InputError, listed
from aggbayes.data.customers.counts import Counts
from aggbayes.data.customers.joining import summed_counts
from aggbayes.data.names import match_names, name_key
from aggbayes.data.roles import Roles, read_side_table
from aggbayes.data.side.curves import OwnClass
from aggbayes.fitting.record import Record
from aggbayes.results.fleet import fleet_of
from aggbayes.results.request import Request
from aggbayes.results.solar import KW_COLUMN
from aggbayes.results.subjects import read_question_counts
from aggbayes.results.warning import reading, warn


def additions(
    record: Record, request: Request, own: Mapping[str, OwnClass], years: Sequence[int]
) -> list[Counts | None]:
    """For the whole fleet. A year without new additions has the same object as the one before."""
    if request.counts is None:
        return [None] * len(years)
    fleet, table, since, share = fleet_of(record), *_dated(record, request.counts, years)
    classes, found = (*record.names("class"), *own), list[Counts | None]()
    for year in years:
        if not (since == year).any():
            found.append(found[-1] if found else None)
            continue
        rows, everywhere = (since <= year) & np.isnan(share), (since <= year) & ~np.isnan(share)
        total = Counts(tuple(fleet.names), classes, np.zeros((len(fleet.names), len(classes)), int))
        if rows.any():
            named = table[rows] if isinstance(table, pd.DataFrame) else table
            named = named.loc[:, (named != "").any()] if not np.isnan(share).all() else named
            given = read_question_counts(record, replace(request, counts=named), own)
            at = np.array(match_names(given.transformers, fleet.names, "transformer"))
            total = summed_counts(given, at, total.transformers)
        if everywhere.any():
            total = _with_shares(
                record, total, table[everywhere], share[everywhere], fleet.reported.sum(1)
            )
        found.append(total)
    return found


def _dated(record: Record, source: Any, years: Sequence[int]) -> tuple[Any, Floats, Floats]:
    """The table without its columns `year` and `share`, and their values in each row."""
    plain = source, np.array([years[0]], float), np.array([np.nan])
    if isinstance(source, Mapping) and any(isinstance(row, Mapping) for row in source.values()):
        if not any({"year", "share"} & set(map(name_key, row)) for row in source.values()):
            return plain
        source = (
            pd.DataFrame.from_dict(source, orient="index").rename_axis("transformer").reset_index()
        )
    with reading() as notes:
        table, since, share = read_side_table(
            source, "additions", _interpret, record.options, notes
        )
    if since is None and share is None:
        return plain
    blank = np.full(len(table), np.nan)
    since, share = (blank if values is None else values for values in (since, share))
    if (late := since > years[-1]).any():
        warn(f"{late.sum():,} of the additions come after {years[-1]}, which ends the plan.")
    if (early := since < years[0]).any():
        warn(
            f"{early.sum():,} of the additions come before {years[0]}, so they apply from the "
            "start. Leave out any that the fitted loads already hold."
        )
    return table, np.fmax(since, years[0]), share


def _interpret(roles: Roles) -> tuple[pd.DataFrame, Floats | None, Floats | None]:
    table, found = roles.table, dict[str, Floats]()
    rules = {
        "year": ("Write a year, such as 2030", lambda v: (v < 1900) | (v > 2200) | (v % 1 > 0)),
        "share": ("Write a share from 0 to 1, such as 0.2", lambda v: (v < 0) | (v > 1)),
    }
    columns = {}
    for k, header in enumerate(table.headers):
        if (key := name_key(header)) not in rules:
            columns[header] = table.texts(k)
            continue
        numbers, (remedy, wrong) = table.numbers([k], roles.options), rules[key]
        found[key] = numbers.values / np.where(
            numbers.suffix == "%" and np.asarray(numbers.suffixed, bool), 100, 1
        )
        for row in np.flatnonzero(wrong(found[key]))[:1]:
            raise InputError(f"{table.showing(row, k)}. {remedy}, or leave it blank.")
    return pd.DataFrame(columns, dtype=object), found.get("year"), found.get("share")


def _with_shares(
    record: Record, total: Counts, rows: pd.DataFrame, share: Floats, consumers: Any
) -> Counts:
    """Each row gives a class, or the kW of a roof's panels, to a share of all the consumers."""
    if not record.counted:
        raise InputError("This fit has no counts of consumers to take a share of. Give counts.")
    rows = rows.rename(columns=name_key).loc[:, lambda frame: (frame != "").any()]
    kw_column = name_key(record.options.solar_column or KW_COLUMN)
    if others := [name for name in rows if name not in ("class", kw_column, name_key(KW_COLUMN))]:
        raise InputError(
            f"A row with a share applies everywhere, so it takes only a class or {KW_COLUMN!r}. "
            f"Leave {listed(others)} blank in such rows."
        )
    blank = pd.Series("", rows.index)
    kind, kw = rows.get("class", blank), rows.get(kw_column, rows.get(name_key(KW_COLUMN), blank))
    size = pd.to_numeric(kw, errors="coerce").to_numpy(float)
    if ((kind == "") == (kw == "")).any() or not (size[kw != ""] > 0).all():
        raise InputError(
            f"A row with a share needs either a class, or a roof's kW under {KW_COLUMN!r}. Give "
            "each such row one of them."
        )
    shares = np.zeros(len(total.classes))
    np.add.at(shares, match_names(kind[kind != ""], total.classes, "class"), share[kind != ""])
    # Whole consumers are rounded up on some transformers and down on others, which keeps the total.
    luck = np.array([zlib.crc32(name.encode()) * 0.6180339887 % 1 for name in total.transformers])
    values = total.values + (np.outer(consumers, shares) + luck[:, None]).astype(int)
    if not (kw != "").any():
        return replace(total, values=values)
    panels = consumers * np.nansum(share * size) + (0 if total.solar is None else total.solar)
    return replace(total, values=values, solar=panels)
