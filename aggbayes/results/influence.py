"""How far each class's mean load rests on each transformer, without fitting again.

Near the estimates, a fit is a weighted regression of the transformers' mean loads on their counts.
Leaving out transformer i, with counts x, weight w and residual r, moves that regression by

    (P - w x x')⁻¹ x w r,

where P is its precision. The variances are held at their estimates.
"""

import numpy as np
import pandas as pd
from scipy.special import ndtri

from aggbayes.common.arrays import Floats, ratio
from aggbayes.common.findings import Finding
from aggbayes.fitting.record import Record
from aggbayes.results.frames import long_table
from aggbayes.results.models import model_of

# The prior's standard deviation of a class's mean load, in units of that load. It is the field
# model's default, and matters only where a class would be left with no other transformer.
_PRIOR_SD = 1.5


def influence(record: Record) -> pd.DataFrame:
    moves, sd = _moves(record)
    axes = {name: record.names(name) for name in ("transformer", "class")}
    table = long_table(axes, {"shift": ratio(abs(moves), sd)})
    return table.sort_values("shift", ascending=False, kind="stable", ignore_index=True)


def influence_findings(record: Record) -> list[Finding]:
    """One for each class whose mean load would leave its interval without one transformer."""
    moves, sd = _moves(record)
    shifts, level = ratio(abs(moves), sd), record.summary["level"]
    names, findings = record.names("transformer"), []
    for c, name in enumerate(record.names("class")):
        i = int(shifts[:, c].argmax())
        if shifts[i, c] > ndtri((1 + max(level, 0.9)) / 2):
            message = (
                f"The curve of {name!r} rests on transformer {names[i]}. Without it, that class's "
                f"mean load would be {'higher' if moves[i, c] > 0 else 'lower'} by about "
                f"{shifts[i, c]:.1f} standard deviations, which is outside its interval. Check "
                "that transformer's readings and records, or meter more that serve the class."
            )
            findings.append(Finding("influential_transformer", "warning", message, names[i]))
    return findings


def _moves(record: Record) -> tuple[Floats, Floats]:
    """Of the classes' mean loads without each transformer (I, C), and their own spread (C,)."""
    levels, counts = model_of(record).levels(record), record.exposure
    days = record.estimates["days_observed"].values.sum(0)
    curves = record.drawn("class_curves")
    known = np.isfinite(levels.metered) & (levels.sd > 0)
    weight = ratio(known * (1 - levels.outlier_probability), np.where(known, levels.sd, 0) ** 2)
    size = np.average(abs(record.estimates["class_curves"].values).mean(2), 0, days)
    prior = (_PRIOR_SD * np.maximum(size, size.max() / 100)) ** -2
    covariance = np.linalg.inv((counts.T * weight) @ counts + np.diag(prior))
    gains = weight[:, None] * counts @ covariance
    residuals = np.where(known, levels.metered - levels.expected, 0)
    moves = -gains * ratio(residuals, 1 - (gains * counts).sum(1))[:, None]
    if not record.has_bands:
        return moves, np.sqrt(covariance.diagonal())
    return moves, np.average(curves.mean(3), 1, days).std(0)
