"""A network and a specification, resolved against each other and ready for any method."""

from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from aggbayes.common.arrays import Bools, Floats, Ints
from aggbayes.common.errors import InputError
from aggbayes.common.findings import Finding
from aggbayes.data.calendar import day_types
from aggbayes.data.customers.separability import separability
from aggbayes.data.names import match_names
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
        if self.spec.groups is None:
            return None
        options, names = self.network.loads.side_options, self.network.transformers
        return read_groups(self.spec.groups, options, self.notes, names).covering(names, self.notes)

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
    if spec.model == "paper" and network.solar is not None:
        raise InputError("solar_column needs the field model. Leave it out, or choose that model.")
    classes, n_classes = network.classes, len(network.classes)
    findings = list(separability(network.reported_counts, classes))
    if errors := [finding.message for finding in findings if finding.severity == "error"]:
        raise InputError(" ".join(errors))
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
        findings.append(Finding("counts_taken_as_true", "info", message))
    verified = np.zeros(len(network.transformers), bool)
    verified[match_names(spec.verified, network.transformers, "transformer")] = True
    refuse_impossible(network.reported_counts[~verified], misreport, classes)
    problem = Problem(network, spec, misreport, verified, audit, tuple(findings), notes)
    _ = problem.holidays, problem.groups  # a fault in either should not wait for a long fit
    return problem


def refuse_impossible(reported: Ints, misreport: Floats, classes: tuple[str, ...]) -> None:
    impossible = (reported.sum(0) > 0) & (misreport.sum(0) == 0)
    if impossible.any():
        raise InputError(
            f"Consumers are reported as {classes[impossible.argmax()]!r}, which is impossible "
            "under the misreport matrix: that column is all zero. Give it a probability above "
            "zero, or correct the counts."
        )
