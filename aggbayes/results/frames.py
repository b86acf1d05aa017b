"""Arrays and draws to long tables."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from aggbayes.common.arrays import Floats
from aggbayes.model.options import checked_level


def long_table(axes: Mapping[str, Any], columns: Mapping[str, Any]) -> pd.DataFrame:
    """A row for each combination of the axes' labels, and a column for each array."""
    index = pd.MultiIndex.from_product(list(axes.values()), names=list(axes))
    values = {name: np.array(array).ravel() for name, array in columns.items()}
    return pd.DataFrame(values, index).reset_index()


def tails(level: float) -> tuple[float, float]:
    level = checked_level(level)
    return (1 - level) / 2, (1 + level) / 2


def interval(estimate: Floats, draws: Floats, level: float) -> dict[str, Floats]:
    """Columns estimate, lower and upper. A single draw is a point estimate: no interval."""
    quantiles = tails(level)
    if len(draws) == 1:
        lower = upper = np.full(estimate.shape, np.nan)
    else:
        lower, upper = np.quantile(draws, quantiles, axis=0).astype(float)
    return {"estimate": estimate, "lower": lower, "upper": upper}
