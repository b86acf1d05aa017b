"""The page's check of the peaks that unmetered transformers are given."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from aggbayes.report.charts import Series, chart, linear_axis
from aggbayes.report.pictures import with_unit

_NAMED = 3  # transformers


def peak_check(summary: Mapping[str, Any]) -> dict[str, Any] | None:
    """What templates/basis.html shows, if the fit had enough meters and days for the check."""
    if not (check := summary.get("peak_check")):
        return None
    peaks, unit = check["peaks"], summary["unit"]
    recorded, estimate, lower, upper = (
        np.array(peaks[name]) for name in ("recorded", "estimate", "lower", "upper")
    )
    x = linear_axis(recorded, with_unit("Recorded peak", unit))
    ends, outside = np.array([x.low, x.high]), (recorded < lower) | (recorded > upper)
    bars = [Series([at] * 2, own, "faint") for at, *own in zip(recorded, lower, upper, strict=True)]
    series = [
        Series(ends, ends, "before", "equal"),
        *bars,
        Series(recorded[~outside], estimate[~outside], "s0", "inside its interval", dots=True),
        Series(recorded[outside], estimate[outside], "s1", "outside it", dots=True),
    ]
    worst = [k for k in np.argsort(-abs(np.log(estimate / recorded)))[:_NAMED] if outside[k]]
    names = [(recorded[k], estimate[k], peaks["transformer"][k]) for k in worst]
    label = with_unit("Peak from the records alone", unit)
    return {**check, "charts": [chart("Meters treated as unmetered", series, label, x, names)]}
