"""A simulation design from a user's own curves, counts and rates."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from aggbayes.common.arrays import Floats, Ints
from aggbayes.common.errors import InputError
from aggbayes.common.limits import MAX_CLASSES, MAX_SLOTS
from aggbayes.data.cells.columns import texts
from aggbayes.data.customers.counts import read_counts
from aggbayes.data.names import match_names, name_key
from aggbayes.data.notes import Notes
from aggbayes.data.options import ReadOptions
from aggbayes.data.side.rates import read_misreport
from aggbayes.data.tables.sources import read_one
from aggbayes.data.tables.table import NotThisTable, Table
from aggbayes.studies import settings
from aggbayes.studies.simulated.cases import Design, draw_reports, transformer_names

_VALUE_COLUMNS = ("value", "estimate", "load")
_TRANSFORMERS = 20
_CONSUMERS = (30, 120)
_CONSUMER_SPREAD, _METER_SPREAD = 0.3, 0.01  # standard deviations, as shares of the mean


def own_design(
    curves: Any, counts: Any, misreport: Any, transformers: int | None, rng: np.random.Generator
) -> Design:
    day_types, classes, hours, class_curves = read_one(
        curves, "curves", _curves, ReadOptions(), Notes()
    )
    mix = dict.fromkeys(classes, 1.5)
    names, true_counts = given_or_varied_counts(counts, transformers, mix, _CONSUMERS, rng)
    matrix = np.eye(len(classes)) if misreport is None else read_misreport(misreport, classes)
    level = np.abs(class_curves).mean((0, 2))
    reports = draw_reports(true_counts, matrix, rng)
    return Design(
        classes=classes,
        transformers=names,
        hours=hours,
        day_types=day_types,
        class_curves=class_curves,
        class_variances=(_CONSUMER_SPREAD * level) ** 2,
        noise_variance=float(_METER_SPREAD * (true_counts @ level).mean()) ** 2,
        misreport=matrix,
        true_counts=true_counts,
        reported_counts=reports.sum(1),
        reports=reports,
    )


def given_or_varied_counts(
    counts: Any,
    transformers: int | None,
    mix: Mapping[str, float],
    consumers: tuple[int, int],
    rng: np.random.Generator,
) -> tuple[tuple[str, ...], Ints]:
    """Transformers' names and true counts of the classes in `mix`: the user's, or drawn."""
    if counts is None:
        names = transformer_names(transformers or _TRANSFORMERS)
        return names, varied_counts(len(names), np.array([*mix.values()]), consumers, rng)
    if transformers is not None:
        raise InputError("Both counts and transformers are given. Keep one of them.")
    given = read_counts(counts)
    true_counts = np.zeros((len(given.values), len(mix)), int)
    true_counts[:, match_names(given.classes, tuple(mix), "class")] = given.values
    return given.transformers, true_counts


def varied_counts(
    transformers: int, mix: Floats, consumers: tuple[int, int], rng: np.random.Generator
) -> Ints:
    """(I, C) counts: totals uniform over `consumers`, shares Dirichlet with weights `mix`."""
    totals = rng.integers(*consumers, transformers, endpoint=True)
    return rng.multinomial(totals, rng.dirichlet(mix, transformers))


def read_variances(given: Mapping[str, float], design: Design) -> Floats:
    """The design's class variances, with those that are given in their place."""
    if not isinstance(given, Mapping):
        raise InputError(f"class_variances is {given!r}. Give a variance by each class's name.")
    variances = design.class_variances.copy()
    variances[match_names(given, design.classes, "class")] = [
        settings.variance(f"The variance of {name!r}", value) for name, value in given.items()
    ]
    return variances


def _curves(table: Table) -> tuple[tuple[str, ...], tuple[str, ...], Floats, Floats]:
    """Day types, classes, hours and the (G, C, T) curves."""
    column = {name_key(header): position for position, header in enumerate(table.headers)}
    value_column = next((name for name in _VALUE_COLUMNS if name in column), None)
    if value_column is None or not {"class", "hour"} <= set(column):
        raise NotThisTable(
            f"{table.source} has the columns {table.names()}. Give class, hour and value."
        )
    numbers = table.numbers([table.find("hour"), table.find(value_column)], ReadOptions())
    hour, value = numbers.values.reshape(2, -1)
    names = np.array(texts(table.columns[table.find("class")]), dtype=object)
    if (bad := ~np.isfinite(hour + value) | (names == "")).any():
        raise InputError(
            f"A class, hour or value is empty or unreadable in {table.origin.where(bad.argmax())}. "
            "Complete that row."
        )
    kinds = (
        texts(table.columns[column["day_type"]]) if "day_type" in column else ["all"] * len(hour)
    )
    day_type, day_types = pd.factorize(pd.Index(kinds).str.lower())
    which, classes = pd.factorize(names)
    slot, hours = pd.factorize(hour, sort=True)
    settings.whole("The number of classes", len(classes), high=MAX_CLASSES)
    settings.whole("The number of hours in a curve", len(hours), 2, MAX_SLOTS)
    shape = len(day_types), len(classes), len(hours)
    cells = np.ravel_multi_index((day_type, which, slot), shape)
    if len(cells) != math.prod(shape) or len(np.unique(cells)) != len(cells):
        raise InputError(
            "The curves do not share one set of hours. Give one value for each class and hour, "
            "and for each day type if there are several."
        )
    grid = np.arange(len(hours)) * 24 / len(hours)
    if not np.allclose(hours, grid, atol=0.006):
        raise InputError(
            "The curves' hours do not divide the day evenly. Start at 0 and keep one step, as in "
            "0, 0.5, ... 23.5."
        )
    return tuple(day_types), tuple(classes), grid, value[np.argsort(cells)].reshape(shape)
