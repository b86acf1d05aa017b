"""Arrays and draws to long tables."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from aggbayes.common.arrays import Floats
from aggbayes.fitting.options import checked_level

NO_COUNTS = (
    "This fit's loads were read without counts, so it knows nothing of consumers. Read them with "
    "the counts, and fit again."
)
NO_BILLS = (
    "This fit has no bills. Read the counts with the bill_column option (--bill-column), and fit "
    "the field model."
)


def long_table(
    axes: Mapping[str, Any], columns: Mapping[str, Any] | Sequence[Mapping[str, Any]]
) -> pd.DataFrame:
    """A row for each combination of the axes' labels, and a column for each array.

    `columns` may also come in parts, one for each label of the first axis.
    """
    if not isinstance(columns, Mapping):
        columns = {name: [part[name] for part in columns] for name in columns[0]}
    index = pd.MultiIndex.from_product(list(axes.values()), names=list(axes))
    values = {name: np.array(array).ravel() for name, array in columns.items()}
    return pd.DataFrame(values, index).reset_index()


def tails(level: float) -> tuple[float, float]:
    level = checked_level(level)
    return (1 - level) / 2, (1 + level) / 2


def summarise(estimate: Floats, draws: Floats, level: float, bands: bool) -> dict[str, Floats]:
    """Columns estimate, lower and upper; the last two are empty for a method without bands."""
    quantiles, estimate = tails(level), estimate.astype(float)
    if bands:
        lower, upper = np.quantile(draws, quantiles, axis=0).astype(float)
        lower, upper = np.minimum(lower, estimate), np.maximum(upper, estimate)
    else:
        lower = upper = np.full(estimate.shape, np.nan)
    return {"estimate": estimate, "lower": lower, "upper": upper}
