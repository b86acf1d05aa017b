"""A fit, its peaks and its warnings, on a terminal."""

from collections import Counter
from collections.abc import Mapping, Sequence
from typing import Any

import pandas as pd

from aggbayes.cli.printing import say, show_table
from aggbayes.common.findings import SEVERITIES
from aggbayes.report import risk
from aggbayes.report.outlook import Outlook
from aggbayes.report.plan import plan_sentence, readable_totals
from aggbayes.results import readable
from aggbayes.results.fit import Fit, record_of
from aggbayes.results.verdict import NO_BANDS, verdict

_FINDINGS, _PEAKS = 8, 10  # the most that are shown
_LABELS = {severity: f"{word}: " for severity, word in SEVERITIES.items()}


def show_fit(fit: Fit) -> None:
    record = record_of(fit)
    summary = record.summary
    say(f"{repr(fit)[1:-1]}.")
    if "log_likelihood" in summary:
        say(f"Log likelihood {summary['log_likelihood']:.4f}.")
    bands = f", with {summary['level']:.0%} intervals" if record.has_bands else ""
    title = f"The average consumer of each class{bands}"
    if record.counted:
        show_table(readable.readable_statistics(record), title, 2)
        show_table(readable.readable_totals(record), "Consumers")
    say()
    _show_findings(summary["findings"])
    if absent := readable.absent_days(summary):
        say(absent, "Note: ")
    judged = verdict(summary, record.has_bands)
    # Findings have just been shown, so they are only pointed to.
    above = any(finding["severity"] != "info" for finding in summary["findings"])
    unsaid = [reason for reason in judged.reasons if reason == NO_BANDS or not above]
    say(" ".join([judged.headline, *["See the warnings above."] * above, *unsaid]))


def show_warnings(fit: Fit) -> None:
    """Repeat what a saved fit warned of, for whoever uses it later."""
    record = record_of(fit)
    findings = [f for f in record.summary["findings"] if f["severity"] != "info"]
    if findings:
        say()
        say("The fit came with these warnings.")
        _show_findings(findings)
    if not record.summary["converged"]:
        say("This fit did not converge, so do not rely on its results.", _LABELS["error"])
    if not record.has_bands:
        say(NO_BANDS, _LABELS["warning"])


def show_outlook(outlook: Outlook) -> None:
    _show_peaks(outlook, outlook.ranked, outlook.subject)
    if outlook.group_peaks is not None:
        _show_peaks(outlook, risk.ranked_peaks(outlook.group_peaks), "group")
    if outlook.plan is not None and (totals := outlook.plan.totals) is not None:
        show_table(readable_totals(totals), f"Overloads by year, with {outlook.level:.0%} ranges")
        say(plan_sentence(totals))
    for message in outlook.warnings:
        say(message, _LABELS["warning"])


def _show_peaks(outlook: Outlook, ranked: pd.DataFrame, subject: str) -> None:
    table = risk.readable_peaks(ranked.head(_PEAKS), subject)
    bands = f", with {outlook.level:.0%} intervals" * bool(ranked["lower"].notna().any())
    bands += f", in {outlook.unit}" * bool(outlook.unit)
    if outlook.when:
        show_table(table.drop(columns="Day"), f"The highest loads {outlook.when}{bands}")
    else:
        show_table(table, f"Daily peaks{bands}", 2)
    if outlook.power_factor and ranked["rating"].notna().any():
        say(f"The ratings are shown at a power factor of {outlook.power_factor:g}.")
    if len(ranked) > _PEAKS:
        say(f"The report lists {len(ranked) - _PEAKS:,} more.")
    say()
    say(" ".join(outlook.sentences(ranked, subject)))


def _show_findings(findings: Sequence[Mapping[str, Any]]) -> None:
    for finding in findings[:_FINDINGS]:
        say(finding["message"], _LABELS[finding["severity"]])
    if len(findings) > _FINDINGS:
        kinds = Counter(finding["code"] for finding in findings[_FINDINGS:])
        more = ", ".join(f"{code} ({number:,})" for code, number in kinds.items())
        say(f"summary.json has more findings, of these kinds: {more}.")
