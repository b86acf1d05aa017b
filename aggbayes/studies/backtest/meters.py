"""A labelled sample of consumer meters."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from aggbayes.common.arrays import Bools, Floats, Ints, ratio
from aggbayes.common.errors import InputError, listed
from aggbayes.common.findings import Finding
from aggbayes.common.limits import MAX_CLASSES
from aggbayes.data import calendar
from aggbayes.data.names import match_names, name_key
from aggbayes.data.network import Block, Loads
from aggbayes.data.notes import Notes, counted
from aggbayes.data.options import read_options as checked_options
from aggbayes.data.reading import read_loads
from aggbayes.numerics.slots import bin_means
from aggbayes.studies import settings
from aggbayes.studies.backtest.labels import read_labels
from aggbayes.studies.simulated.simulation import MAX_DAYS

_LEAST_COMPLETE = 0.8  # share of its readings that a meter needs
_FEWEST_METERS, _FEW_METERS = 5, 20  # in a class: to be used, and to be used without a warning
_FEWEST_BILLED_DAYS = 7


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Meters:
    """Readings without gaps of N consumers whose classes are known."""

    classes: tuple[str, ...]
    consumer_class: Ints  # (N,) positions in `classes`
    days: NDArray[Any]  # (D,)
    hours: Floats  # (T,)
    loads: Floats  # (N, D, T)
    unit: str | None
    findings: tuple[Finding, ...]
    billed_load: Floats | None = None  # (N,) each meter's bill as a mean load, NaN if it has none

    @property
    def class_sizes(self) -> Ints:
        return np.bincount(self.consumer_class)


def read_meters(
    source: Any,
    *,
    labels: Any = None,
    classes: Sequence[str] | None = None,
    days: int = 28,
    bills: bool = False,
    **read_options: Any,
) -> Meters:
    """Read the fullest run of `days` days from a table of consumer, class, timestamp and load.

    With `labels`, a table of consumer and class, `source` may be in any layout that
    `aggbayes.read` accepts. Whatever is left out or filled in is named in the findings.
    """
    days = settings.whole("days", days, high=MAX_DAYS)
    options, notes = checked_options(read_options), Notes()
    if options.bill_column is not None:
        raise InputError(
            "A backtest makes its bills from the meters' own readings. Leave bill_column out, and "
            "give bills=True (--bills)."
        )
    labelled = read_labels(source if labels is None else labels, options, notes)
    if labels is None:
        read_options = {"transformer_column": labelled.consumer_column, **read_options}
    loads = read_loads(source, **{"keep_suspect": True} | read_options)  # a home may be empty
    findings = [
        replace(finding, message=re.sub("^Transformer ", "Meter ", finding.message))
        for finding in dict.fromkeys([*loads.findings, *notes.findings()])
        if not finding.message.endswith(f"not used: {labelled.class_column!r}.")
    ]
    names = np.array(loads.transformers, dtype=object)
    label = np.array([labelled.class_of.get(name_key(name), "") for name in names], dtype=object)
    used = label != ""
    _note(findings, "meters_without_class", names[~used], "for having no class")
    known = list(dict.fromkeys(label[used]))
    if classes is not None:
        wanted = [classes] if isinstance(classes, str) else classes
        known = list(dict.fromkeys(known[k] for k in match_names(wanted, known, "class")))
    used &= np.isin(label, known)
    if not used.any():
        raise InputError("No meter has a class. Check that the labels name the same consumers.")

    kept_days = _fullest_days(loads, used, days, findings)
    values, hours = _on_one_grid(loads, used, kept_days, findings)
    names, label = names[used], label[used]
    seen = ~np.isnan(values)
    complete = (seen.mean((1, 2)) >= _LEAST_COMPLETE) & np.all(seen.any(1), axis=1)
    reason = f"for missing over {1 - _LEAST_COMPLETE:.0%} of readings, or one time on every day"
    _note(findings, "meters_incomplete", names[~complete], reason)
    kept = _large_classes(known, label[complete], findings)
    rows = complete & np.isin(label, kept)
    billed = _bills(loads, np.flatnonzero(used)[rows], kept_days, findings) if bills else None
    return Meters(
        classes=kept,
        consumer_class=pd.Index(kept).get_indexer(label[rows]),
        days=loads.days[kept_days],
        hours=hours,
        loads=_filled(values[rows], loads.days[kept_days], findings),
        unit=loads.unit,
        findings=tuple(findings),
        billed_load=billed,
    )


def _note(findings: list[Finding], code: str, names: NDArray[Any], fate: str) -> None:
    if len(names):
        findings.append(
            Finding(
                code, "warning", f"{counted(len(names), 'meter')} left out {fate}: {listed(names)}."
            )
        )


def _fullest_days(loads: Loads, used: Bools, days: int, findings: list[Finding]) -> Ints:
    """Positions of the days in the span with most meters, less the days that most meters miss."""
    meters = np.zeros(len(loads.days), int)
    for transformer, day in loads.map(_rows):
        meters += np.bincount(day[used[transformer]], minlength=len(meters))
    numbers = loads.days.astype(np.int64)
    ends = np.searchsorted(numbers, numbers + days)
    before = np.concatenate([[0], meters.cumsum()])
    start = int((before[ends] - before[:-1]).argmax())
    span = np.arange(start, ends[start])
    kept = span[meters[span] >= meters[span].max() / 2]
    if len(span) < len(numbers):
        message = (
            f"The fullest {days} days are used, {loads.days[span[0]]} to {loads.days[span[-1]]}, "
            f"of {len(numbers):,} with readings. The days option takes more."
        )
        findings.append(Finding("days_chosen", "info", message))
    if len(kept) < len(span):
        dropped = listed(loads.days[np.setdiff1d(span, kept)])
        message = f"Most meters have no readings on {dropped}; those days are left out."
        findings.append(Finding("days_left_out", "warning", message))
    return kept


def _rows(block: Block) -> tuple[Ints, Ints]:
    return block.transformer, block.day


def _bills(loads: Loads, meters: Ints, fitted: Ints, findings: list[Finding]) -> Floats:
    """Each meter's mean load on the days that are not fitted, if most meters have enough."""
    totals = np.zeros((3, len(loads.transformers), 2))  # on the fitted days, then on the others
    for piece in loads.pieces:
        block = piece()
        where = block.transformer, 1 - np.isin(block.day, fitted)
        by_day = np.nansum(block.values, 1), (~np.isnan(block.values)).sum(1), 1
        for total, values in zip(totals, by_day, strict=True):
            np.add.at(total, where, np.asarray(values))
    sums, readings, days = totals[:, meters]
    means, billed = ratio(sums, readings, np.nan), days[:, 1] >= _FEWEST_BILLED_DAYS
    if billed.mean() < 0.5:
        message = (
            f"Most meters have under {_FEWEST_BILLED_DAYS} days beside those that are fitted, so "
            "the bills come from the fitted days and are better than real ones. Ask for fewer days."
        )
        findings.append(Finding("bills_from_fitted_days", "warning", message))
        return means[:, 0]
    message = f"Bills come from {np.median(days[billed, 1]):.0f} days that are not fitted."
    if not billed.all():
        message += f" There is none for {counted(int(sum(~billed)), 'meter')} with too few of them."
    findings.append(Finding("bills_from_other_days", "info", message))
    return np.where(billed, means[:, 1], np.nan)


def _on_one_grid(
    loads: Loads, used: Bools, days: Ints, findings: list[Finding]
) -> tuple[Floats, Floats]:
    """The used meters' (N, D, T) means over the shortest interval that all share, and its hours."""
    seconds = np.round(loads.interval[used] * 3600).astype(int)
    step = int(np.lcm.reduce(seconds))
    starts = np.round(loads.hours * 3600).astype(int)
    bins, first = np.unique(starts // step, return_index=True)
    if len(bins) * step != 86400 or len(bins) < 2:
        raise InputError(
            "The meters' readings do not fill a day on one grid. Give whole days, at intervals "
            "such as 15, 30 or 60 minutes."
        )
    if step != seconds.min():
        message = f"The meters' intervals differ, so all are averaged to {step / 60:g} minutes."
        findings.append(Finding("meters_averaged", "info", message))
    settings.refuse_oversize(int(used.sum()), len(days), len(bins))
    values = np.full((used.sum(), len(days), len(bins)), np.nan)
    row = used.cumsum() - 1
    for piece in loads.pieces:
        block = piece()
        wanted = used[block.transformer] & np.isin(block.day, days)
        where = row[block.transformer[wanted]], np.searchsorted(days, block.day[wanted])
        values[where] = bin_means(block.values[wanted].astype(float), first)
    return values, bins * step / 3600


def _large_classes(
    classes: list[str], label: NDArray[Any], findings: list[Finding]
) -> tuple[str, ...]:
    sizes = {name: int((label == name).sum()) for name in classes}
    for name, size in sizes.items():
        if size < _FEWEST_METERS:
            message = f"Class {name!r} is left out: {size} usable meters are too few."
            findings.append(Finding("class_left_out", "warning", message))
        elif size < _FEW_METERS:
            message = (
                f"Class {name!r} has only {size} meters, so its synthetic consumers are more "
                "alike than real ones, and the scores may flatter every method."
            )
            findings.append(Finding("small_class", "warning", message))
    kept = tuple(name for name, size in sizes.items() if size >= _FEWEST_METERS)
    if not 2 <= len(kept) <= MAX_CLASSES:
        found = listed(f"{name}: {size}" for name, size in sizes.items())
        raise InputError(
            f"A backtest needs 2 to {MAX_CLASSES} classes with at least {_FEWEST_METERS} meters "
            f"that are {_LEAST_COMPLETE:.0%} complete, and these have {found}. Add meters, merge "
            "classes, or ask for fewer days."
        )
    return kept


def _filled(values: Floats, days: NDArray[Any], findings: list[Finding]) -> Floats:
    """Fill each gap with the meter's own mean at that time, on days of that type if it has any."""
    gaps = np.isnan(values)
    if not gaps.any():
        return values
    _, day_type = calendar.day_types(days)
    overall = np.nanmean(values, axis=1)
    for position in np.unique(day_type):
        part = values[:, day_type == position]
        usual = ratio(np.nansum(part, axis=1), (~np.isnan(part)).sum(1), np.nan)
        usual = np.where(np.isnan(usual), overall, usual)
        values[:, day_type == position] = np.where(np.isnan(part), usual[:, None], part)
    message = (
        f"{gaps.sum():,} missing readings ({gaps.mean():.2%}) of {gaps.any((1, 2)).sum():,} meters "
        "are filled with the meter's own mean at that time of day."
    )
    findings.append(Finding("gaps_filled", "info", message))
    return values
