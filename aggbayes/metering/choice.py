"""Ranking the transformers that are worth a meter."""

import os
from dataclasses import dataclass
from functools import cached_property
from numbers import Integral
from typing import Any

import numpy as np
import pandas as pd

from aggbayes.common.arrays import Floats, Ints
from aggbayes.common.errors import InputError, listed
from aggbayes.common.findings import Finding
from aggbayes.common.progress import track
from aggbayes.data.customers.counts import Counts, read_counts
from aggbayes.data.customers.joining import in_classes
from aggbayes.data.customers.separability import separability
from aggbayes.data.names import name_key
from aggbayes.data.network import Loads, Network
from aggbayes.data.notes import counted
from aggbayes.data.options import ReadOptions, flag
from aggbayes.data.options import read_options as checked_options
from aggbayes.data.side.name_lists import read_transformers
from aggbayes.fitting.options import make_spec
from aggbayes.fitting.problem import make_problem
from aggbayes.fitting.record import Record
from aggbayes.fitting.spec import UNKNOWN
from aggbayes.metering.findings import choice_findings
from aggbayes.metering.variances import make_experiment
from aggbayes.numerics.optimal_design import Experiment
from aggbayes.results.fit import Fit, load, record_of
from aggbayes.results.warning import warn

_RANDOM_CHOICES = 200
_SAME_RECORD = 0.2  # the share of a transformer's record that may have changed since a fit


@dataclass(frozen=True, eq=False, kw_only=True)
class Choice:
    """A ranked choice of meters. Its arrays hold transformers' positions in the counts."""

    counts: Counts
    experiment: Experiment
    metered: Ints  # before the choice
    candidates: Ints
    chosen: Ints  # the best first
    findings: tuple[Finding, ...]

    def errors(self) -> Floats:
        """(1 + n, C) before the first further meter, and after each."""
        return self.experiment.errors_in_turn(self.metered, self.chosen)

    @cached_property
    def random_errors(self) -> Floats:
        """(B, 1 + n, C) the same for choices at random among the candidates."""
        rng, size = np.random.default_rng(0), len(self.chosen)
        picks = (rng.choice(self.candidates, size, replace=False) for _ in range(_RANDOM_CHOICES))
        return np.array([self.experiment.errors_in_turn(self.metered, pick) for pick in picks])

    def table(self) -> pd.DataFrame:
        names = [self.counts.transformers[i] for i in self.chosen]
        errors = zip(self.counts.classes, self.errors()[1:].T, strict=True)
        return pd.DataFrame(
            {"transformer": names, "rank": np.arange(len(names)) + 1}
            | {f"error_{name}": values for name, values in errors}
        )


def choose_meters(
    counts: Any,
    meters: int,
    misreport: Any = None,
    *,
    metered: Any = None,
    exclude: Any = None,
    fit: Any = None,
    **options: Any,
) -> pd.DataFrame:
    """Rank the transformers whose meters would tell most about the class curves.

    counts: the reported counts of every transformer, in any form that `aggbayes.read` takes.
    meters: how many further transformers to choose. A longer list starts with the shorter one.
    misreport, audit, verified: as for `aggbayes.fit`.
    metered: transformers that already have a meter, as names or a table or file of them.
    exclude: transformers that cannot be given one, likewise.
    fit: a fit of the field model, or its file. Its variances replace the model's priors. Unless
        you give others, its misreporting rates and bill columns are used, and its transformers
        are taken to have meters already.

    Other options are those of `aggbayes.read` for the counts, such as `bill_column`.

    Columns: transformer, rank, and `error_CLASS` for each class. That is the root mean square
    error expected of the class's curve, as a share of its mean load, once the transformers down
    to that row are metered.

    Raises InputError if no choice could separate the classes, and warns with FitWarning of a
    class that would be poorly estimated or would rest on one transformer.
    """
    choice = make_choice(
        counts, meters, misreport, metered=metered, exclude=exclude, fit=fit, **options
    )
    for finding in choice.findings:
        if finding.severity != "info":
            warn(finding.message)
    return choice.table()


def make_choice(
    counts: Any,
    meters: int,
    misreport: Any = None,
    *,
    audit: Any = None,
    verified: Any = None,
    metered: Any = None,
    exclude: Any = None,
    fit: Any = None,
    **read_options: Any,
) -> Choice:
    fitted = None if fit is None else _record(fit)
    given, options = _read(counts, fitted, read_options)
    names, findings = given.transformers, list(given.findings)
    present = read_transformers(metered, names, "metered")
    if fitted is not None and metered is None:
        present = _metered_in(fitted, given, findings)
    if fitted is not None and misreport is None and audit is None:
        misreport = _rates_of(fitted)
    allowed = given.values.sum(1) > 0
    allowed[np.append(present, read_transformers(exclude, names, "exclude"))] = False
    candidates = np.flatnonzero(allowed)
    possible = np.union1d(present, candidates)
    _refuse_hopeless(meters, len(candidates), given.values[possible], given.classes)

    unread = Loads(names, np.zeros(1), np.full(len(names), 24.0), np.zeros(0), (), options=options)
    network = Network(unread, given.classes, given.values, (), given.bills, given.consumers)
    checked = [names[i] for i in read_transformers(verified, names, "verified")]
    problem = make_problem(network, make_spec(misreport=misreport, audit=audit, verified=checked))
    findings += [finding for finding in problem.findings if finding.severity == "info"]
    experiment = make_experiment(problem, fitted)
    chosen = experiment.choose(present, allowed, track(range(meters), "Choosing"))
    findings += choice_findings(
        experiment, np.append(present, chosen), possible, names, given.classes
    )
    return Choice(
        counts=given,
        experiment=experiment,
        metered=present,
        candidates=candidates,
        chosen=chosen,
        findings=tuple(findings),
    )


def _refuse_hopeless(meters: Any, candidates: int, counts: Ints, classes: tuple[str, ...]) -> None:
    if isinstance(meters, bool) or not isinstance(meters, Integral) or int(meters) < 1:
        raise InputError(f"meters is {meters!r}. Give a whole number, 1 or more.")
    if int(meters) > candidates:
        raise InputError(
            f"Cannot choose {counted(int(meters), 'transformer')} among "
            f"{counted(candidates, 'candidate')}. Transformers that are metered, excluded or "
            "without consumers are not candidates. Ask for fewer, or give more counts."
        )
    for finding in separability(counts, classes):
        if finding.severity == "error":
            raise InputError(f"No choice of meters can estimate every class. {finding.message}")


def _record(fit: Any) -> Record:
    if not isinstance(fit, Fit | str | os.PathLike):
        raise InputError(f"fit is a {type(fit).__name__}. Give a fit, or the path of a saved one.")
    record = record_of(fit if isinstance(fit, Fit) else load(fit))
    if record.summary["model"] != "field":
        raise InputError(
            "The choice rests on the field model's variances, and this fit is of the paper model. "
            "Fit the field model, or leave the fit out."
        )
    return record


def _read(
    source: Any, fitted: Record | None, read_options: dict[str, Any]
) -> tuple[Counts, ReadOptions]:
    """The counts and the options that read them. With a fit, they have its classes and bills."""
    if fitted is None:
        options = checked_options(read_options)
        return read_counts(source, options), options
    about, classes = fitted.summary.get("bills"), fitted.names("class")
    defaults = {"bill_column": about["columns"], "bill_days": about["days"]} if about else {}
    options = checked_options(defaults | read_options)
    given = read_counts(source, options, bills_optional=True, classes=classes)
    if bool(about) != (given.bills is not None):
        had, remedy = (
            (f"used the bills in {listed(about['columns'])}", "Give counts with bills, named by")
            if about
            else ("used no bills", "Fit with the bills, or leave out")
        )
        raise InputError(
            f"The fit {had}, so its variances do not hold for these counts. {remedy} "
            f"{flag('bill_column')}."
        )
    return in_classes(given, classes), options


def _rates_of(fitted: Record) -> Any:
    if fitted.summary.get("rates_unknown"):
        return UNKNOWN
    return None if fitted.summary["counts_taken_as_true"] else fitted.estimates["misreport"].values


def _metered_in(fitted: Record, given: Counts, findings: list[Finding]) -> Ints:
    """The fit's transformers among the counts, unless its names stand for other transformers."""
    position = {name_key(name): i for i, name in enumerate(given.transformers)}
    found = np.array([position.get(name_key(name), -1) for name in fitted.names("transformer")])
    then, rows = fitted.estimates["reported_counts"].values[found >= 0], found[found >= 0]
    if abs(given.values[rows] - then).sum() > _SAME_RECORD * then.sum():
        message = (
            "The fit has transformers of the same names as these, but with very different counts, "
            "so it was taken to be of another network, and only its variances were used. Name any "
            f"transformers that already have a meter with {flag('metered')}."
        )
        findings.append(Finding("fit_of_another_network", "warning", message))
        return rows[:0]
    if not np.delete(given.values, rows, axis=0).any():
        message = (
            "Every transformer in the counts is in the fit, so all were taken as candidates, and "
            "the list shows which meters are most worth keeping. To choose further ones, give the "
            "counts of the unmetered transformers too."
        )
        findings.append(Finding("all_in_the_fit", "warning", message))
        return rows[:0]
    message = (
        f"Of the fit's {counted(len(found), 'transformer')}, {len(rows):,} are in the counts, and "
        "only those are taken to have a meter already."
    )
    if len(rows) < len(found):
        findings.append(Finding("fitted_not_in_counts", "warning", message))
    return np.sort(rows)
