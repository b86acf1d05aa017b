"""The responses as the page draws them, with the temperature's on a cold and on a warm day."""

import numpy as np
import pandas as pd

from aggbayes.results.fit import Fit, record_of
from aggbayes.results.models import model_of

_COLD_AND_WARM = 0.05, 0.95  # quantiles of the temperatures fitted


def slopes_by_weather(fit: Fit, average: pd.DataFrame) -> pd.DataFrame:
    """`average` is from `Fit.responses`. The column `line` tells a chart's lines apart."""
    record, thermal = record_of(fit), average["covariate"] == "temperature"
    parts = []
    if thermal.any():
        air = model_of(record).fitted_weather(record, "temperature")
        for degrees in np.quantile(air, _COLD_AND_WARM).tolist():
            table = fit.responses(record.summary["level"], temperature=degrees)
            parts.append(table[thermal].assign(line=f"at {degrees:.0f}°"))
    return pd.concat([*parts, average[~thermal].assign(line="")])
