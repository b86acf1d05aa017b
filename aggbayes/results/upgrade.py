"""Fits saved in earlier formats, brought to the present one as they are loaded.

Nothing that was saved is dropped. Formats 1 and 2 kept no transformer's own days, so such a fit has
no recorded peaks.
"""

from dataclasses import replace
from typing import Any

import numpy as np

from aggbayes.fitting.record import Record
from aggbayes.results.models import model_of


def upgraded(record: Record, version: int) -> Record:
    summary = {"holidays": None, "seasons": None, **record.summary, "upgraded_from": version}
    record = replace(record, summary=summary, estimates=record.estimates.assign(_days(record)))
    return model_of(record).upgraded(record)


def _days(record: Record) -> dict[str, Any]:
    """The days fitted, spread evenly from the first to the last, and no recorded peaks."""
    summary, estimates, parts = record.summary, record.estimates, record.variation
    ends = summary["first_day"], summary["last_day"]
    first, last = np.array(ends, int if ends[0].lstrip("-").isdigit() else "M8[D]").astype(int)
    n, days = estimates.sizes["transformer"], summary["days"]
    exports = (estimates["mean_load"].values < 0).any((1, 2))
    day_type = (
        parts["day_type_of_day"].values if "day_type_of_day" in parts else np.zeros(days, int)
    )
    return {
        "day_number": ("day", np.rint(np.linspace(first, last, days)).astype(int)),
        "day_type_of_day": ("day", day_type),
        "recorded": ("transformer", np.full(n, np.nan)),
        "recorded_day": ("transformer", np.zeros(n, int)),
        "recorded_hour": ("transformer", np.zeros(n)),
        "recorded_daily": (("transformer", "day"), np.zeros((n, days), np.uint8)),
        "exports": ("transformer", exports | bool(np.any(parts.get("may_be_negative", False)))),
    }
