"""The page's section on solar panels."""

from typing import Any

import numpy as np
import pandas as pd

from aggbayes.fitting.panels import PROBABLE, Panels
from aggbayes.fitting.record import Record
from aggbayes.report.charts import Chart, Series, chart, linear_axis
from aggbayes.report.listings import figures, words
from aggbayes.results.readable import chance, number

_NAMED = 5  # transformers


def solar_section(record: Record, table: pd.DataFrame | None) -> dict[str, Any] | None:
    """What templates/solar.html shows, from the table of `Fit.solar`."""
    if table is None:
        return None
    panels, likely = Panels.read(record.variation), table["p_unregistered"] >= PROBABLE
    installed = table["estimate"], table["lower"], table["upper"]
    return {
        "sought": panels.has_output,
        "learnt": panels.learnt,
        "registered": table["registered"].sum(),
        "installed": table["estimate"].sum(),
        "likely": int(likely.sum()),
        "charts": [_beside_the_record(table, likely)] if table["estimate"].any() else [],
        "columns": [
            words("Transformer", table["transformer"]),
            figures("Chance of unregistered panels", chance, table["p_unregistered"]),
            figures("On record, kW", number, table["registered"]),
            figures("Installed, kW", number, *installed),
        ],
    }


def _beside_the_record(table: pd.DataFrame, likely: pd.Series) -> Chart:
    x = linear_axis(table["registered"].to_numpy(), "On record, kW")
    ends = np.array([x.low, x.high])
    dots = [
        Series(table["registered"][rows], table["estimate"][rows], style, label, dots=True)
        for rows, style, label in (
            (~likely, "s0", "other transformers"),
            (likely, "large s4", "probably some unregistered"),
        )
    ]
    first = table[likely].head(_NAMED)
    names = list(zip(first["registered"], first["estimate"], first["transformer"], strict=True))
    series = [Series(ends, ends, "s7", "as on record"), *dots]
    return chart("Installed and registered panels", series, "Installed, kW", x, names)
