"""A fit's estimates as arrays beside the truth, and means with their standard errors."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from aggbayes import api
from aggbayes.common.arrays import Floats, Ints
from aggbayes.fitting.spec import UNKNOWN
from aggbayes.studies.simulated.synthetic import Simulation


@dataclass(frozen=True, eq=False)
class Answer:
    """What one method made of one simulated network. Bands are NaN where it has none."""

    day_types: tuple[str, ...]
    curves: Floats  # (G, C, T)
    lower: Floats
    upper: Floats
    counts: Ints  # (I, C)
    summary: dict[str, Any]

    def coverage(self, truth: Floats) -> Floats:
        """(G, C, T): 1 where the band holds the truth, 0 where not, NaN without a band."""
        return np.where(np.isnan(self.lower), np.nan, (self.lower <= truth) & (truth <= self.upper))


def fitted(simulation: Simulation, level: float, **options: Any) -> Answer:
    """Fit through the public interface, in this process."""
    as_published = options.get("model") == "paper" and not options.get("persistent")
    unknown = None if as_published else UNKNOWN
    rates = simulation.misreport if simulation.rates_known else unknown
    fit = api.fit(simulation.network, rates, cores=1, progress=False, **options)
    table = fit.curves(level)
    day_types = tuple(table["day_type"].unique())
    shape = len(day_types), *simulation.class_curves.shape[1:]
    curves, lower, upper = (
        table[column].to_numpy(float).reshape(shape) for column in ("estimate", "lower", "upper")
    )
    counts = fit.counts()["estimate"].to_numpy().reshape(simulation.true_counts.shape)
    return Answer(day_types, curves, lower, upper, counts, fit.summary())


def standard_error(values: Floats) -> float:
    """Of the mean of independent replicates; NaN for a single one."""
    return float(np.std(values, ddof=1) / len(values) ** 0.5) if len(values) > 1 else np.nan
