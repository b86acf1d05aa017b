"""How many consumers are on record in the wrong class, in the whole network."""

import numpy as np

from aggbayes.common.arrays import Floats, ratio
from aggbayes.fitting.fleet import Fleet
from aggbayes.fitting.record import Record
from aggbayes.results.frames import tails
from aggbayes.results.inspection import inspection

_DRAWS = 2000


def misreported_total(record: Record, audit: Floats | None) -> dict[str, float]:
    """`estimate`, which is the sum of the inspection list, with `lower` and `upper`.

    Each draw takes its own rates, if they are uncertain, and then each class's misreported
    consumers are binomial. `audit` (C, C) holds the weights of the rates' prior.
    """
    estimate = float(inspection(record)["expected_misreported"].sum())
    counts, verified = record.expected_counts, record.estimates["verified"].values
    if fleet := Fleet.find(record.estimates):
        counts, verified = fleet.counts, fleet.verified
    consumers = np.rint(counts[~verified].sum(0)).astype(np.int64)
    rng = np.random.default_rng([record.summary["seed"], 3])
    if record.has("misreport"):
        rates = rng.choice(record.drawn("misreport"), _DRAWS)
    elif audit is not None:  # the field model learns nothing of them from the loads
        rates = np.stack([rng.dirichlet(row, _DRAWS) for row in audit], 1)
    else:
        rates = np.repeat(record.estimates["misreport"].values[None], _DRAWS, 0)
    wrong = 1 - np.diagonal(rates, axis1=1, axis2=2)
    # The reports and the loads have moved the estimate from what the rates alone would give.
    wrong *= ratio(np.array(estimate), wrong.mean(0) @ consumers)
    lower, upper = np.quantile(
        rng.binomial(consumers, wrong.clip(0, 1)).sum(1), tails(record.summary["level"])
    )
    return {
        "estimate": estimate,
        "lower": float(min(lower, estimate)),
        "upper": float(max(upper, estimate)),
    }
