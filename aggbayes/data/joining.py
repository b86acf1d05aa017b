"""The loads and the counts, joined by transformer."""

from aggbayes.common.findings import Finding
from aggbayes.data.counts import Counts
from aggbayes.data.names import match_names
from aggbayes.data.network import Loads, Network


def network_of(readings: Loads, reported: Counts, findings: tuple[Finding, ...]) -> Network:
    """The counts in the order of the loads. `findings` are those of matching the two files."""
    rows = match_names(readings.transformers, reported.transformers, "transformer")
    findings = readings.findings + reported.findings + findings
    return Network(readings, reported.classes, reported.values[rows], findings)
