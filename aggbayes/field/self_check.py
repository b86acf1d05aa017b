"""Step 15. Whether the bands would have held for each transformer, had it been left out."""

from typing import NamedTuple

import numpy as np

from aggbayes.field.design import Design
from aggbayes.field.simulator import FieldSimulator
from aggbayes.fitting.record import Record
from aggbayes.fitting.simulator import customers_of

_MOST_TRANSFORMERS = 150
_DRAWS = 200
# The stretch is shrunk towards 1 as if so many further transformers needed none.
STRETCH_PRIOR_SIZE = 20.0


class BandCheck(NamedTuple):
    coverage: float  # of the model's own bands, before any stretch
    error: float  # its standard error
    transformers: int
    upper_stretch: float  # that predictions then give their departures above the mean


def check_bands(design: Design, record: Record) -> BandCheck:
    """Compare mean days with the bands that `predict` would give, without refitting.

    A transformer of leverage h has its residual shrunk by 1 - h and its band's variance at 1 + h,
    where leaving it out would give 1 and 1 / (1 - h). So its residual is stretched by
    √((1 + h) / (1 - h)) before it is compared with the band.

    Real networks often have more large loads than the model expects, and planners size on the
    upper limit. `upper_stretch` would leave 5% of new loads above their 95% limits: as in conformal
    prediction, it is the quantile 0.95 (n + 1) / n of n left-out observations.
    """
    used, level = np.flatnonzero(design.levels.model.used), design.problem.spec.level
    rows = used[:: -(-len(used) // _MOST_TRANSFORMERS)]
    source, covered, excess = FieldSimulator(record, _DRAWS), [], [np.zeros(1)]
    unseen = customers_of(design.law, design.levels.bill_slope, rows, recorded=True)
    for i, customers in zip(rows, unseen, strict=True):
        seen = design.mean_days.seen[i].reshape(len(design.day_types), -1)[:, design.slot_bin]
        drawn = (source.unmetered(customers) - source.reading_error(np.array([i])))[:, seen]
        centre, h = drawn.mean(0), design.levels.leverage[i]
        miss = (source.mean_days.load[i][seen] - centre) * np.sqrt((1 + h) / (1 - h))
        lower, upper, limit = np.sort(drawn - centre, axis=0)[_ranks(level)]
        covered.append(((lower <= miss) & (miss <= upper)).mean())
        if design.weight[i] > 0.5:
            excess.append(miss[limit > 0] / limit[limit > 0])
    n = 2 * len(rows)  # a transformer's slots miss together, so they count as two observations
    stretch = max(float(np.quantile(np.concatenate(excess), min(0.95 * (n + 1) / n, 1))) - 1, 0)
    return BandCheck(
        coverage=float(np.mean(covered)),
        error=float(np.sqrt(level * (1 - level) / n)),
        transformers=len(rows),
        upper_stretch=1 + min(stretch, 1) * len(rows) / (len(rows) + STRETCH_PRIOR_SIZE),
    )


def _ranks(level: float) -> list[int]:
    """Positions among the sorted draws of the band's two limits, and of the 95% limit."""
    return [round(share * (_DRAWS - 1)) for share in ((1 - level) / 2, (1 + level) / 2, 0.95)]
