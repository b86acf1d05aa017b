"""The user's own starting values for the paper's search."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from aggbayes.common.arrays import Bools, Floats, Ints
from aggbayes.common.errors import InputError, listed
from aggbayes.data.names import match_names
from aggbayes.data.network import Network
from aggbayes.fitting.problem import Problem
from aggbayes.paper.model.counts import CountTables
from aggbayes.paper.model.given import class_items, curve_coefficients, numbers, positive


class Start(NamedTuple):
    """The fields are the keys of the option. NaN stands for a value that was left out."""

    true_counts: Ints  # (I, C)
    class_curves: Floats  # (C, Q) as coefficients
    class_variances: Floats  # (C,)
    noise_variance: float


def make_start(problem: Problem, basis: Floats, active: Bools, tables: CountTables) -> Start:
    """Check `spec.start`, and widen `tables` to hold its counts."""
    given, network = problem.spec.start or {}, problem.network
    if unknown := [key for key in given if key not in Start._fields]:
        raise InputError(f"start has no value {listed(unknown)}. Use {listed(Start._fields)}.")
    counts = tables.start.copy()
    for i, row in _rows(given.get("true_counts", {}), network).items():
        counts[i] = _counts(row, network, i)
    if (impossible := ~tables.include(counts)).any():
        raise InputError(
            f"The starting true_counts of {listed(np.array(network.transformers)[impossible])} "
            "could not have given the reported counts, under the misreport matrix and the list of "
            "verified transformers. Start nearer the reports, or leave those transformers out."
        )
    curves, variances = np.where(active, np.nan, 0), np.full(len(active), np.nan)
    for c, curve in class_items(_curves(given.get("class_curves", {})), network.classes).items():
        own = basis[:, active[c]]
        curves[c, active[c]] = curve_coefficients("The starting class_curves", curve, own)
    for c, value in class_items(given.get("class_variances", {}), network.classes).items():
        variances[c] = positive("The starting class_variances", value, by_class=True, or_zero=True)
    noise = np.nan
    if "noise_variance" in given:
        noise = positive("The starting noise_variance", given["noise_variance"], by_class=False)
    return Start(counts, curves, variances, noise)


def _has_columns(value: Any, *names: str) -> bool:
    return isinstance(value, pd.DataFrame) and set(names) <= set(value.columns)


def _curves(value: Any) -> Any:
    if _has_columns(value, "class", "estimate"):  # a fit's curves
        return {name: rows["estimate"].to_numpy() for name, rows in value.groupby("class")}
    return value


def _rows(value: Any, network: Network) -> dict[int, Any]:
    """Each transformer's counts as they were given, by its position."""
    if _has_columns(value, "transformer", "class", "estimate"):  # a fit's counts
        groups = value.groupby("transformer")
        value = {name: rows.set_index("class")["estimate"].to_dict() for name, rows in groups}
    elif isinstance(value, pd.DataFrame):
        wide = value.set_index("transformer") if "transformer" in value else value
        value = {name: row.to_dict() for name, row in wide.iterrows()}
    if isinstance(value, Mapping):
        positions = match_names(value, network.transformers, "transformer")
        return dict(zip(positions, value.values(), strict=True))
    if np.iterable(value) and len(rows := list(value)) == len(network.transformers):
        return dict(enumerate(rows))
    raise InputError(
        "The starting true_counts must be a table by transformer, a fit's counts(), or a list "
        f"with a row for each of the {len(network.transformers):,} transformers."
    )


def _counts(row: Any, network: Network, i: int) -> Floats:
    classes, total = network.classes, network.reported_counts[i].sum()
    named = class_items(row, classes) if isinstance(row, Mapping) else None
    counts = numbers(row if named is None else [named.get(c) for c in range(len(classes))])
    if (
        counts is None
        or len(counts) != len(classes)
        or (counts != np.abs(counts).round()).any()
        or counts.sum() != total
    ):
        raise InputError(
            f"The starting true_counts of {network.transformers[i]!r} are {row!r}. Give a whole "
            f"number for each of {listed(classes)}, adding up to its {total:,} consumers."
        )
    return counts
