"""The clusters among a fit's transformers, and the finding that there are some."""

from dataclasses import replace

import numpy as np

from aggbayes.common.arrays import Floats, ratio
from aggbayes.common.errors import InputError, listed
from aggbayes.common.findings import Finding
from aggbayes.data.notes import counted
from aggbayes.fitting.record import Record
from aggbayes.numerics.load_clusters import Partition, fewest_members, partition

# The log odds against one cluster from which a fit warns. They are cautious, so networks of one
# kind hardly ever reach this, while ten transformers of two kinds often do.
CLEAR = 2.0


def partition_of(record: Record, k: int | None = None) -> Partition:
    """Cluster the transformers of a fit of the field model, into `k` clusters or the best number.

    The fit supplies mean days with their gaps filled and the network's day effects taken out, and
    counts that allow for misreporting and bills. A transformer without consumers or without load
    tells nothing, so it joins the largest cluster, with the clusters' shares as its probabilities.
    """
    loads, slot_weight = _mean_days(record)
    exposure, read = record.exposure.clip(0), record.variation["days_read"].values
    usable = read.any(1) & exposure.any(1) & (abs(loads) @ slot_weight > 0)
    n = int(usable.sum())
    fewest = fewest_members(n, exposure.shape[1])
    if k is not None and k > max(n // fewest, 1):
        raise InputError(
            f"Cannot form {k} clusters of {counted(n, 'transformer')} with consumers and a load, "
            f"since each cluster needs at least {fewest}. Give k={max(n // fewest, 1)} or less, or "
            "leave it out."
        )
    rng = np.random.default_rng(record.summary["seed"])
    found = partition(loads[usable], exposure[usable], slot_weight, k, rng, read[usable])
    labels = np.zeros(len(usable), int)
    shares = (np.bincount(found.labels, minlength=1) + 1) / (n + found.k)
    probability = np.tile(shares, (len(usable), 1))
    labels[usable], probability[usable] = found.labels, found.probability
    return replace(found, labels=labels, probability=probability)


def cluster_findings(record: Record) -> list[Finding]:
    """A warning if one set of class curves clearly does not suit all the transformers."""
    if not record.counted or (found := partition_of(record)).log_odds[found.k] < CLEAR:
        return []
    names = np.array(record.names("transformer"))
    levels = [f"{level:.3g}" for level in load_per_consumer(record, found)]
    sizes = [f"{size:,}" for size in np.bincount(found.labels)]
    message = (
        f"The transformers fall into {found.k} clusters, whose loads differ in {found.differ_in} "
        "by more than their counts explain, so one set of class curves is a compromise. The "
        f"clusters have {_joined(sizes)} transformers, which draw {_joined(levels)} per consumer. "
        f"The smallest is {listed(names[found.labels == found.k - 1])}. To fit class curves for "
        "each cluster, use `aggbayes cluster` (ab.cluster)."
    )
    return [Finding("clusters_of_transformers", "warning", message)]


def load_per_consumer(record: Record, found: Partition) -> Floats:
    """(k,) each cluster's mean load over its consumers."""
    loads, slot_weight = _mean_days(record)
    consumers = record.estimates["reported_counts"].values.sum(1)
    return ratio(
        np.bincount(found.labels, loads @ slot_weight), np.bincount(found.labels, consumers)
    )


def _mean_days(record: Record) -> tuple[Floats, Floats]:
    """Every transformer's mean days end to end (I, P), and each slot's share of the time (P,)."""
    loads = record.variation["metered_load"].values
    days = record.estimates["days_observed"].values.sum(0)
    slot_weight = np.repeat(days / days.sum() / loads.shape[2], loads.shape[2])
    return loads.reshape(len(loads), -1), slot_weight


def _joined(words: list[str]) -> str:
    return f"{', '.join(words[:-1])} and {words[-1]}"
