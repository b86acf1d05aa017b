"""What every new fit says about itself, whichever model made it."""

from dataclasses import asdict, replace

from aggbayes.common.findings import SEVERITIES
from aggbayes.fitting.problem import Problem
from aggbayes.fitting.provenance import provenance
from aggbayes.fitting.record import Record
from aggbayes.results.influence import influence_findings
from aggbayes.results.misreported import misreported_total


def assessed(record: Record, problem: Problem) -> Record:
    """With its provenance and, if it has bands, what can be said with them."""
    summary = {**record.summary, **provenance(problem)}
    if record.has_bands and not problem.counts_taken_as_true:
        summary["misreported"] = misreported_total(record, problem.audit)
    # A shift is measured against the bands, so it means nothing where they are known to be wrong.
    trusted = all(finding["severity"] != "error" for finding in summary["findings"])
    if record.has_bands and trusted and problem.network.counted:
        findings = [*summary["findings"], *map(asdict, influence_findings(record))]
        summary["findings"] = sorted(findings, key=lambda f: list(SEVERITIES).index(f["severity"]))
    return replace(record, summary=summary)
