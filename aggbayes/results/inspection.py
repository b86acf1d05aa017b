"""Where the records are most likely wrong: which transformers, and which consumers."""

import numpy as np
import pandas as pd

from aggbayes.common.arrays import Floats, Ints, ratio
from aggbayes.common.errors import InputError
from aggbayes.fitting.parts import MeteredLevels
from aggbayes.fitting.record import Record, text_of
from aggbayes.results.breakdown import observed_and_fitted
from aggbayes.results.fleet import for_fleet
from aggbayes.results.models import model_of

_SAMPLED = 500  # transformers


def inspection(record: Record) -> pd.DataFrame:
    frame = for_fleet(_unranked, record)
    frame = frame.iloc[np.lexsort((-frame.pop("lead"), ~frame["unexplained"]))].reset_index(
        drop=True
    )
    frame.insert(0, "rank", np.arange(1, len(frame) + 1))
    by_share = frame["misreported_share"].rank(method="first", ascending=False)
    metered = frame["transformer"].isin(record.names("transformer"))
    return frame.assign(
        rank_per_consumer=by_share.fillna(frame["rank"]).astype(int), metered=metered
    )


def _unranked(record: Record) -> pd.DataFrame:
    estimates, classes = record.estimates, np.array(record.names("class"), dtype=object)
    names, reported = record.names("transformer"), estimates["reported_counts"].values
    wrong = _true_by_reported(record) * ~np.eye(len(classes), dtype=bool)
    wrong *= ~estimates["verified"].values[:, None, None]
    true, recorded = np.divmod(wrong.reshape(len(wrong), -1).argmax(1), len(classes))
    total, (load_ratio, surprise) = wrong.sum((1, 2)), _departures(record)
    findings = record.summary["findings"]
    flagged = {
        f["transformer"] for f in findings if f["code"] in ("unexplained_load", "unbilled_load")
    }
    unexplained = np.array([name in flagged for name in names])
    # Without rates, nothing is known about misreporting, which is not the same as none.
    known = np.nan if record.summary["counts_taken_as_true"] else 1.0
    # The table is that of the mean counts. Where the counts may lie far from their mean, as they do
    # under unknown rates, at least the consumers of that net change must be in the wrong class.
    net = _net_change(record)
    total = np.maximum(total, net)
    frame = pd.DataFrame(
        {
            "transformer": names,
            "consumers": reported.sum(1),
            "expected_misreported": total * known,
            "expected_net_change": net * known,
            "reported_as": np.where(total > 0, classes[recorded], np.array(None)),
            "likely_class": np.where(total > 0, classes[true], np.array(None)),
            "expected_that_way": wrong.max((1, 2)) * known,
            "unexplained": unexplained,
            "load_ratio": load_ratio,
            "misreported_share": ratio(total, reported.sum(1)) * known,
        }
    )
    return frame.assign(lead=surprise if record.summary["counts_taken_as_true"] else total)


def learnt_from_loads(record: Record) -> float | None:
    """The share of the counts' variance that the loads and bills remove, at a typical transformer.

    It is None without misreporting rates, and for the paper model.
    """
    if record.summary["counts_taken_as_true"] or record.count_spread is None:
        return None
    rows = slice(None, None, record.summary["transformers"] // _SAMPLED + 1)
    reported, verified = (record.estimates[n].values[rows] for n in ("reported_counts", "verified"))
    prior = model_of(record).count_law(record, reported, verified).covariance
    before, after = (
        np.trace(c, axis1=1, axis2=2) for c in (prior, record.count_spread.covariance[rows])
    )
    return float(np.median(1 - after[before > 0] / before[before > 0])) if before.any() else None


def consumers(record: Record) -> pd.DataFrame:
    estimates, classes = record.estimates, pd.Index(record.names("class"))
    if "consumer_chance" not in estimates:
        raise InputError(
            "This fit knows no consumers by name. Fit the field model to counts that are a list "
            "of consumers, with the columns consumer, transformer and class."
        )
    chance, reported = estimates["consumer_chance"].values, estimates["consumer_class"].values
    own = reported[:, None] == np.arange(len(classes))
    return pd.DataFrame(
        {
            "consumer": text_of(estimates["consumer_names"].values),
            "transformer": pd.Index(record.names("transformer"))[
                estimates["consumer_transformer"].values
            ],
            "reported": classes[reported],
            "likely_class": classes[chance.argmax(1)],
            "p_misreported": (chance * ~own).sum(1, dtype=float).clip(0, 1),
        }
    )


def _departures(record: Record) -> tuple[Floats, Floats]:
    """Each transformer's load over what its records predict, and how surprising that is."""
    if levels := MeteredLevels.find(record.variation):
        observed, expected, sd = levels.metered, levels.expected, levels.sd
    elif "mean_load" not in record.estimates:  # unmetered
        return np.full(n := record.estimates.sizes["transformer"], np.nan), np.zeros(n)
    else:
        mean, fitted = observed_and_fitted(record)
        observed, expected = np.nansum(mean, (1, 2)), (fitted * ~np.isnan(mean)).sum((1, 2))
        sd = np.sqrt(abs(expected))
    return ratio(observed, expected, np.nan), ratio(abs(observed - expected), sd, np.inf)


def _net_change(record: Record) -> Floats:
    """The consumers (I,) who must change class to turn the reported counts into the true ones."""
    reported, found = record.estimates["reported_counts"].values, record.marginals
    if found is None:
        return abs(record.expected_counts - reported).sum(1) / 2
    away = found.expected(abs(found.count - reported.ravel()[found.cell]))
    return away.reshape(reported.shape).sum(1) / 2


def _true_by_reported(record: Record) -> Floats:
    estimates = record.estimates
    reported, misreport = estimates["reported_counts"].values, estimates["misreport"].values
    if "consumer_chance" not in estimates:
        return expected_table(record.expected_counts, reported, misreport)
    cell = (
        estimates["consumer_transformer"].values * len(misreport)
        + estimates["consumer_class"].values
    )
    sums = [
        np.bincount(cell, chance, reported.size) for chance in estimates["consumer_chance"].values.T
    ]
    return np.array(sums, float).reshape(-1, *reported.shape).swapaxes(0, 1)


def expected_table(true_counts: Floats, reported: Ints, misreport: Floats) -> Floats:
    """True-by-reported tables (I, C, C): the matrix, scaled to have these margins.

    Errors in opposite directions cancel in the counts but not for an inspector, and the matrix
    says how many of them to expect.
    """
    rows = true_counts
    for _ in range(200):
        columns = ratio(reported.astype(float), rows @ misreport)
        rows = ratio(true_counts, columns @ misreport.T)
    return rows[:, :, None] * misreport * columns[:, None]
