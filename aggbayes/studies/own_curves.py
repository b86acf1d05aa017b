"""A simulation design from a user's own curves, counts and rates."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from aggbayes.common.arrays import Floats, Ints
from aggbayes.common.errors import InputError, listed
from aggbayes.common.limits import MAX_CLASSES, MAX_SLOTS
from aggbayes.data.counts import read_counts
from aggbayes.data.misreport import read_misreport
from aggbayes.data.names import clean_name, match_names, name_key
from aggbayes.studies import settings
from aggbayes.studies.cases import Design, misreported, transformer_names

_VALUE_COLUMNS = ("value", "estimate", "load")
_TRANSFORMERS = 20
_CONSUMERS = (30, 120)
_CONSUMER_SPREAD, _METER_SPREAD = 0.3, 0.01  # standard deviations, as shares of the mean


def own_design(
    curves: Any, counts: Any, misreport: Any, transformers: int | None, rng: np.random.Generator
) -> Design:
    day_types, classes, hours, class_curves = _read_curves(curves)
    if counts is None:
        names = transformer_names(transformers or _TRANSFORMERS)
        true_counts = varied_counts(len(names), np.full(len(classes), 1.5), _CONSUMERS, rng)
    elif transformers is not None:
        raise InputError("Both counts and transformers are given. Keep one of them.")
    else:
        given = read_counts(counts)
        names, true_counts = given.transformers, np.zeros((len(given.values), len(classes)), int)
        true_counts[:, match_names(given.classes, classes, "class")] = given.values
    matrix = np.eye(len(classes)) if misreport is None else read_misreport(misreport, classes)
    level = np.abs(class_curves).mean((0, 2))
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
        reported_counts=misreported(true_counts, matrix, rng),
    )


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


def _read_curves(source: Any) -> tuple[tuple[str, ...], tuple[str, ...], Floats, Floats]:
    """Day types, classes, hours and the (G, C, T) curves."""
    frame = source if isinstance(source, pd.DataFrame) else pd.read_csv(source, dtype=str)
    frame = frame.rename(columns=name_key)
    column = next((name for name in _VALUE_COLUMNS if name in frame), None)
    if column is None or not {"class", "hour"} <= set(frame) or frame.columns.has_duplicates:
        raise InputError(
            f"The curves have the columns {listed(frame)}. Give class, hour and value, each once."
        )
    numbers = frame[["hour", column]].apply(pd.to_numeric, errors="coerce").astype(float)
    good = np.isfinite(numbers[column]) & numbers["hour"].between(0, 24, inclusive="left")
    if frame.empty or not (good & frame["class"].notna()).all():
        raise InputError(
            "The curves have an empty or unreadable row. Give every row a class, a number as its "
            "value, and an hour from 0 up to, but not including, 24."
        )
    if "day_type" not in frame:
        frame = frame.assign(day_type="all")
    day_type, day_types = pd.factorize(frame["day_type"].map(name_key))
    which, classes = pd.factorize(frame["class"].map(clean_name))
    slot, hours = pd.factorize(numbers["hour"], sort=True)
    shape = len(day_types), len(classes), len(hours)
    cells = np.ravel_multi_index((day_type, which, slot), shape)
    if len(cells) != math.prod(shape) or len(np.unique(cells)) != len(cells):
        raise InputError(
            "The curves do not share one set of hours. Give one value for each class and hour, "
            "and for each day type if there are several."
        )
    settings.whole("The number of classes", len(classes), high=MAX_CLASSES)
    settings.whole("The number of hours in a curve", len(hours), 2, MAX_SLOTS)
    grid = np.arange(len(hours)) * 24 / len(hours)
    if not np.allclose(hours, grid, atol=0.006):
        raise InputError(
            "The curves' hours do not divide the day evenly. Start at 0 and keep one step, as in "
            "0, 0.5, ... 23.5."
        )
    values = numbers[column].to_numpy()[np.argsort(cells)].reshape(shape)
    return tuple(day_types), tuple(classes), grid, values
