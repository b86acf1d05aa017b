"""Where the records are most likely wrong."""

import numpy as np
import pandas as pd

from aggbayes.common.arrays import Floats, Ints, ratio
from aggbayes.results.record import Record


def inspection(record: Record) -> pd.DataFrame:
    estimates, classes = record.estimates, np.array(record.names("class"), dtype=object)
    reported = estimates["reported_counts"].values
    expected, net = _expectations(record)
    table = expected_table(expected, reported, estimates["misreport"].values)
    wrong = table * ~np.eye(len(classes), dtype=bool) * ~estimates["verified"].values[:, None, None]
    true, recorded = np.divmod(wrong.reshape(len(wrong), -1).argmax(1), len(classes))
    total = wrong.sum((1, 2))
    frame = pd.DataFrame(
        {
            "transformer": record.names("transformer"),
            "consumers": reported.sum(1),
            "expected_misreported": total,
            "expected_net_change": net,
            "reported_as": np.where(total > 0, classes[recorded], None),
            "likely_class": np.where(total > 0, classes[true], None),
            "expected_that_way": wrong.max((1, 2)),
        }
    ).sort_values("expected_misreported", ascending=False, kind="stable", ignore_index=True)
    frame.insert(0, "rank", np.arange(1, len(frame) + 1))
    return frame


def _expectations(record: Record) -> tuple[Floats, Floats]:
    """Expected true counts (I, C), and the consumers (I,) who must change class to reach them."""
    estimates = record.estimates
    reported = estimates["reported_counts"].values
    if "entry_count" not in estimates:
        counts = estimates["true_counts"].values
        return counts.astype(float), abs(counts - reported).sum(1) / 2
    i, c, count, probability = (
        estimates[f"entry_{name}"].values
        for name in ("transformer", "consumer_class", "count", "probability")
    )
    expected = np.bincount(i * reported.shape[1] + c, probability * count, reported.size)
    net = np.bincount(i, probability * abs(count - reported[i, c]), len(reported)) / 2
    return expected.astype(float).reshape(reported.shape), net


def expected_table(true_counts: Floats, reported: Ints, misreport: Floats) -> Floats:
    """True-by-reported tables (I, C, C): the matrix, scaled to have these margins.

    Errors in opposite directions cancel in the counts but not for an inspector, and the matrix
    says how many of them to expect.
    """
    rows = true_counts
    for _ in range(500):
        columns = ratio(reported.astype(float), rows @ misreport)
        rows = ratio(true_counts, columns @ misreport.T)
    return rows[:, :, None] * misreport * columns[:, None]
