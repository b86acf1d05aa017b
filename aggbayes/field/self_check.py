"""Step 15. Whether the bands would have held for each transformer, had it been left out."""

from typing import Any

import numpy as np

from aggbayes.common.findings import Finding
from aggbayes.field.design import Design
from aggbayes.field.simulator import FieldSimulator, supplies_of
from aggbayes.fitting.record import Record

_MOST_TRANSFORMERS = 150
_DRAWS = 200
_TOLERANCE = 0.05  # beyond twice the standard error


def check_bands(design: Design, record: Record) -> tuple[dict[str, Any], list[Finding]]:
    """The share of mean days inside the bands that `predict` would give, without refitting.

    A transformer of leverage h has its residual shrunk by 1 - h and its band's variance at 1 + h,
    where leaving it out would give 1 and 1 / (1 - h). So its residual is stretched by
    √((1 + h) / (1 - h)) before it is compared with the band.
    """
    used, level = np.flatnonzero(design.levels.model.used), design.problem.spec.level
    rows = used[:: -(-len(used) // _MOST_TRANSFORMERS)]
    source, covered = FieldSimulator(record, _DRAWS, {}), []
    supplies = supplies_of(design.law, design.levels.bill_slope, rows, recorded=True)
    for i, supply in zip(rows, supplies, strict=True):
        seen = design.mean_days.seen[i].reshape(len(design.day_types), -1)[:, design.slot_bin]
        drawn = source.unmetered(supply) - source.reading_error(i)
        centre, h = drawn.mean(0), design.levels.leverage[i]
        moved = centre + (source.parts["metered_load"][i] - centre) * np.sqrt((1 + h) / (1 - h))
        rank = ((drawn < moved).sum(0) + (drawn == moved).sum(0) / 2 + 0.5) / (len(drawn) + 1)
        covered.append((abs(rank - 0.5) < level / 2)[seen].mean())
    coverage = float(np.mean(covered))
    # A transformer's slots miss together, so its mean day counts as two observations.
    error = float(np.sqrt(level * (1 - level) / (2 * len(rows))))
    summary = {"band_check": {"coverage": coverage, "error": error, "transformers": len(rows)}}
    if abs(coverage - level) <= 2 * error + _TOLERANCE:
        return summary, []
    message = (
        f"With each transformer left out in turn, {level:.0%} bands cover {coverage:.0%} of its "
        "mean days, so the bands are too "
    )
    if coverage > level:
        return summary, [Finding("bands_too_wide", "warning", message + "wide: they are cautious.")]
    message += (
        "narrow. Look at the transformers that fit worst, and for kinds of consumer or "
        "generation that the classes do not tell apart."
    )
    return summary, [Finding("bands_too_narrow", "warning", message)]
