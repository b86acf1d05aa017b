"""A network and a specification, resolved against each other and ready for any method."""

from dataclasses import dataclass

from aggbayes.common.arrays import Bools, Floats
from aggbayes.common.findings import Finding
from aggbayes.data.network import Network
from aggbayes.model.spec import Spec


@dataclass(frozen=True, eq=False)
class Problem:
    network: Network
    spec: Spec
    misreport: Floats  # (C, C), true by reported: the identity if none was given
    verified: Bools  # (I,) true where the reported counts are known to be the true ones
    audit: Floats | None = None  # (C, C) tallies; `misreport` is then their posterior mean
    findings: tuple[Finding, ...] = ()
