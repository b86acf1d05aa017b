"""A network and a specification, resolved against each other and ready for any method."""

from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from aggbayes.common.arrays import Bools, Floats, Ints
from aggbayes.common.errors import InputError
from aggbayes.common.findings import Finding
from aggbayes.data.calendar import day_types
from aggbayes.data.customers.separability import separability
from aggbayes.data.names import match_names, name_key
from aggbayes.data.network import Network
from aggbayes.data.notes import Notes
from aggbayes.data.side.groups import Groups, read_groups
from aggbayes.data.side.holidays import read_dates
from aggbayes.data.side.rates import read_audit, read_misreport
from aggbayes.fitting.spec import UNKNOWN, Spec

# The prior of unknown rates: this share of the records is as good as a random pick among the
# classes on record, and each class's rates are as uncertain as after auditing so many consumers.
_UNKNOWN_SHARE, _UNKNOWN_AUDIT = 0.15, 25
_WORTH_PROCESSES = 1000  # transformers


@dataclass(frozen=True, eq=False)
class Problem:
    network: Network
    spec: Spec
    misreport: Floats  # (C, C), true by reported: the identity if none was given
    verified: Bools  # (I,) true where the reported counts are known to be the true ones
    audit: Floats | None = None  # (C, C) Dirichlet weights of each row; `misreport` is their mean
    findings: tuple[Finding, ...] = ()
    notes: Notes = field(default_factory=Notes)  # about the side tables, as they come to be read
    sunshine: Floats | None = None  # (D, T) once generation has been taken out of the loads

    @property
    def counts_taken_as_true(self) -> bool:
        return self.spec.misreport is None and self.spec.audit is None

    @property
    def verified_unmetered(self) -> Bools:
        """As `verified`, for the transformers without loads."""
        names = self.network.unmetered.records.transformers if self.network.unmetered else ()
        named = set(map(name_key, self.spec.verified))
        return np.array([name_key(name) in named for name in names], bool)

    @property
    def workers(self) -> dict[str, Any]:
        """Where the work on counts runs. It is so light that processes start only on request."""
        cores = self.spec.cores if len(self.network.transformers) >= _WORTH_PROCESSES else None
        return {"scheduler": self.network.loads.scheduler, "cores": cores or 1}

    @cached_property
    def holidays(self) -> NDArray[np.datetime64] | None:
        given, options = self.spec.holidays, self.network.loads.side_options
        return None if given is None else read_dates(given, options, self.notes)

    @cached_property
    def groups(self) -> Groups | None:
        """Those given to the fit, or else those that were read. Feeders' meters alone need none."""
        network, given = self.network, self.spec.groups
        if given is None and (self.spec.model == "paper" or network.groups is None):
            return None
        if given is not None:
            groups = read_groups(given, network.loads.side_options, self.notes, network.fleet)
            network = replace(network, groups=groups)
        assert network.groups_of_meters is not None
        groups = network.groups_of_meters.covering(network.transformers, self.notes)
        return None if network.is_feeder.all() else groups

    def day_types(self, *, pooled: bool) -> tuple[tuple[str, ...], Ints]:
        """The day types under the given holidays and seasons, and each day's position in them."""
        days = self.network.loads.days
        return day_types(days, pooled=pooled, holidays=self.holidays, seasons=self.spec.seasons)


def make_problem(network: Network, spec: Spec) -> Problem:
    """Read what the options point to, and refuse a network whose curves cannot be estimated."""
    if not isinstance(network, Network):
        raise InputError(
            f"The data are a {type(network).__name__}. Pass what aggbayes.read(loads, counts) "
            "returns."
        )
    _refuse_unsuited(network, spec)
    classes, n_classes = network.classes, len(network.classes)
    findings = list(separability(network.reported_counts, classes))
    if errors := [finding.message for finding in findings if finding.severity == "error"]:
        only = ["Only the transformers that a meter reads count for this."] * bool(
            network.unmetered
        )
        raise InputError(" ".join(errors + only))
    audit, notes = None, Notes()
    if spec.audit is not None:
        # One imaginary consumer a row, so that an error the audit missed stays possible.
        audit = read_audit(spec.audit, classes, network.loads.options, notes) + 1 / n_classes
    elif spec.misreport is UNKNOWN:
        shares = network.reported_counts.sum(0) / network.reported_counts.sum()
        audit = _UNKNOWN_AUDIT * (
            (1 - _UNKNOWN_SHARE) * np.eye(n_classes) + _UNKNOWN_SHARE * shares
        )
    if audit is not None:
        misreport = audit / audit.sum(1, keepdims=True)
    elif spec.misreport is not None:
        misreport = read_misreport(spec.misreport, classes, network.loads.options, notes)
    else:
        misreport = np.eye(n_classes)
        message = (
            "No misreport matrix was given, so the reported counts are taken as true. If the "
            "records may be wrong, give the rates with the misreport option"
            + (
                ", or set it to 'unknown' so that the bands allow for them."
                if spec.model == "field" or spec.method == "sample"
                else "."
            )
        )
        findings += [Finding("counts_taken_as_true", "info", message)] * network.counted
    others = network.unmetered.records.transformers if network.unmetered else ()
    named = match_names(spec.verified, (*network.transformers, *others), "transformer")
    verified = np.isin(np.arange(len(network.transformers)), named)
    refuse_impossible(network.reported_counts[~verified], misreport, classes)
    problem = Problem(network, spec, misreport, verified, audit, tuple(findings), notes)
    _ = problem.holidays, problem.groups  # a fault in either should not wait for a long fit
    return problem


def _refuse_unsuited(network: Network, spec: Spec) -> None:
    if not network.counted and (
        spec.model == "paper" or spec.misreport is not None or spec.audit is not None
    ):
        raise InputError(
            "The loads were read without counts, which misreporting rates and the paper model are "
            "about. Give the counts too, or fit the field model without rates."
        )
    if spec.model == "paper" and network.solar is not None:
        raise InputError("solar_column needs the field model. Leave it out, or choose that model.")
    if spec.model == "paper" and network.is_feeder.any():
        raise InputError(
            "The paper model has no days of its own to hold against a feeder's readings. Fit the "
            "field model, or leave out the feeders' loads."
        )


def refuse_impossible(reported: Ints, misreport: Floats, classes: tuple[str, ...]) -> None:
    impossible = (reported.sum(0) > 0) & (misreport.sum(0) == 0)
    if impossible.any():
        raise InputError(
            f"Consumers are reported as {classes[impossible.argmax()]!r}, which is impossible "
            "under the misreport matrix: that column is all zero. Give it a probability above "
            "zero, or correct the counts."
        )
