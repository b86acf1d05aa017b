"""The page's section on changes in the loads, and their marks on a transformer's chart."""

from typing import Any

import numpy as np
import pandas as pd

from aggbayes.common.arrays import Floats
from aggbayes.fitting.changes import Change
from aggbayes.fitting.record import Record
from aggbayes.report import listings
from aggbayes.report.charts import Series
from aggbayes.results.changes import changes

_CHARTS = 6


def section(record: Record) -> dict[str, Any]:
    """What changes.html needs. `pictured` are the transformers whose changes are largest."""
    table, about = changes(record), record.summary.get("changes", {})
    size = np.log(table["factor"].abs()).abs()
    table = table.loc[size.sort_values(ascending=False, kind="stable").index]
    dates = (table[name].astype("string").str[:10] for name in ("start", "end"))
    columns = [
        listings.words("Transformer", table["transformer"]),
        listings.words("Kind", table["kind"]),
        *map(listings.words, ("From", "To"), dates),
        listings.figures("Factor", "{:.2f}".format, table["factor"]),
        listings.words("Other side", table["other_side"]),
        listings.words("Known from", table["source"].replace("given", "your table")),
        listings.words("What the fit did", table["action"]),
    ]
    return {
        "searched": about.get("searched"),
        "listing": [column for column in columns if column.parts[0].texts],
        "kinds": set(table["kind"]),
        "pictured": pd.DataFrame(
            {"transformer": table["transformer"].unique()[:_CHARTS], "rating": np.nan}
        ),
    }


def marks(record: Record, position: int, read: Floats) -> list[Series]:
    """On a chart of each day's highest reading: a band over an episode, and a line at a step."""
    own: list[Change] = record.changes.of(position) if record.changes else []
    days, top, lines = record.days.day, np.nanmax(read), []
    for change in own:
        if change.action == "days left out":
            ends = np.clip([change.start - 0.5, (change.end or 0) + 0.5], days[0], days[-1])
            lines.append(Series(ends, [top] * 2, "s3", "episode, left out", ([0, 0], [top] * 2)))
        elif change.action != "kept" and days[0] < change.start <= days[-1]:
            label = "step" if change.kind == "step" else "change of sign"
            style = "s2" if change.kind == "step" else "s7"
            lines.append(Series([change.start - 0.5] * 2, [0, top], style, label))
    return lines
