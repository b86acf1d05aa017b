"""What a fit learns for transformers without meters, once the metered ones are fitted."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from aggbayes.common.arrays import Floats
from aggbayes.common.errors import listed
from aggbayes.common.findings import Finding
from aggbayes.data.customers.counts import Counts
from aggbayes.data.loads.summaries import mean_curves
from aggbayes.data.network import Network
from aggbayes.data.notes import Notes
from aggbayes.field.design import Design
from aggbayes.field.peak_check import check_peaks
from aggbayes.field.simulator import FieldSimulator
from aggbayes.field.year.feeders import read_feeders
from aggbayes.field.year.months import BilledMonths, fit_months
from aggbayes.fitting.period import Period, month_of
from aggbayes.fitting.record import Record
from aggbayes.fitting.saved import Saved
from aggbayes.fitting.simulator import Customers, customers_of

_MUCH_SMALLER = 3  # times, than the smallest meter


def for_unmetered(design: Design, record: Record) -> tuple[Record, dict[str, Any], list[Finding]]:
    """The fit with its further parts, what they add to its summary, and their findings."""
    network, n = design.problem.network, len(design.problem.verified)
    customers = list(customers_of(design.law, design.levels.bill_slope, range(n), recorded=True))
    summary = {}
    if months := _billed_months(network, record):
        record, summary["billed_months"] = _with(record, months), {"slope": months.slope}
        factors = months.factors(network.bills)
        customers = [replace(c, months=own) for c, own in zip(customers, factors, strict=True)]
    correction, check = check_peaks(design, record, customers)
    record = _with(record, correction)
    findings = list(_findings(network, record, check))
    if network.unmetered is not None and network.is_feeder.any():
        fed = _customers(record, network.unmetered.records, design.problem.verified_unmetered)
        record = _with(record, read_feeders(network, fed))
    return record, summary | ({"peak_check": check} if check else {}), findings


def _with(record: Record, part: Saved) -> Record:
    return replace(record, variation=record.variation.assign(part.saved()))


def _customers(record: Record, records: Counts, verified: Any) -> list[Customers]:
    return FieldSimulator.customers(record, records, verified, Notes())[1]


def _billed_months(network: Network, record: Record) -> BilledMonths | None:
    if network.bills is None or network.bills.by_month is None or not record.days.dated:
        return None
    metered, month = np.full((len(network.transformers), 12), np.nan), record.days.month
    means, days = mean_curves(network.loads, month)
    read = days >= 7  # fewer do not stand for a month
    metered[:, : read.shape[1]][read] = np.nanmean(means[read], 1)
    return fit_months(network.bills, metered, _class_months(record), np.isin(range(12), month))


def _class_months(record: Record) -> Floats:
    """(C, 12) each class's expected load, on the commonest type of day in the following year."""
    days = record.days.day[-1] + 1 + np.arange(365)
    kind = np.full(len(days), np.bincount(record.days.day_type).argmax())
    period = Period(kind="dates", dates=days.astype("M8[D]"), day_type=kind)
    daily = [load.over(period).mean().mean(1) for load in FieldSimulator(record, 50).class_loads()]
    month = month_of(days)
    return np.array([np.bincount(month, own) / np.bincount(month) for own in daily])


def _findings(network: Network, record: Record, check: dict[str, Any] | None) -> Iterator[Finding]:
    if network.unmetered is None:
        return
    records, levels = (
        network.unmetered.records,
        abs(record.estimates["class_curves"].values).mean((0, 2)),
    )
    small = _MUCH_SMALLER * (records.values @ levels) < (network.reported_counts @ levels).min()
    if small.any():
        message = (
            f"{small.sum():,} unmetered transformers are under a third of the size of any that a "
            f"meter reads: {listed(np.array(records.transformers)[small], 5)}. A few consumers' "
            "peaks do not show in a large sum, so theirs are extrapolated, with wider intervals. "
            "Meters on five or more transformers of that size would settle them."
        )
        yield Finding("smaller_than_meters", "warning", message)
    level = record.summary["level"]
    if check and check["coverage"] < level - 3 * np.sqrt(
        level * (1 - level) / check["transformers"]
    ):
        message = (
            f"Treated as unmetered, only {check['coverage']:.0%} of {check['transformers']:,} "
            f"metered transformers had their highest load inside its {level:.0%} interval, so the "
            "unmetered ones' intervals are too narrow as well. Bills or more classes may help."
        )
        yield Finding("peaks_poorly_covered", "warning", message)
