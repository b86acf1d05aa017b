"""Whether to trust a fit, in plain words."""

from collections.abc import Mapping
from typing import Any, NamedTuple

NO_BANDS = (
    "This method gives no bands, so the error of these estimates is unknown. The field model gives "
    "bands that have been checked on real meters."
)


class Verdict(NamedTuple):
    grade: str  # good, caution or bad
    headline: str
    reasons: list[str]


def verdict(summary: Mapping[str, Any], has_bands: bool) -> Verdict:
    findings = summary["findings"]
    errors = [f["message"] for f in findings if f["severity"] == "error"]
    if errors or not summary["converged"]:
        return Verdict(
            "bad", "Do not rely on this result.", errors or ["The fit did not converge."]
        )
    warnings = [f for f in findings if f["severity"] == "warning"]
    reasons = [f["message"] for f in warnings if f["transformer"] is None]
    if named := list(dict.fromkeys(f["transformer"] for f in warnings if f["transformer"])):
        who = ", ".join(named) if len(named) <= 5 else f"{len(named):,} transformers"
        reasons.append(f"The load or the readings of {who} need a look.")
    if not has_bands:
        reasons.append(NO_BANDS)
    if reasons:
        return Verdict("caution", "Usable, with care.", reasons)
    return Verdict("good", "The fit converged and its checks found no problem.", [])
