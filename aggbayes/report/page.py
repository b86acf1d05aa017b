"""report.html: one self-contained page for an engineer. Its size does not grow with the network."""

import base64
import os
import warnings
from collections import Counter
from io import BytesIO
from typing import Any

import jinja2
import pandas as pd
from matplotlib.figure import Figure

from aggbayes.common.files import atomic
from aggbayes.report import plots
from aggbayes.results import readable
from aggbayes.results.fit import Fit, record_of
from aggbayes.results.verdict import verdict

_ROWS = 20
_FINDINGS_A_CODE = 5


def write_report(fit: Fit, path: str | os.PathLike[str]) -> None:
    """Write the fit as one HTML page that needs no network and prints well."""
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader("aggbayes.report", "."),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters["percent"] = readable.percent
    environment.filters["number"] = readable.number
    environment.filters["grouped"] = "{:,}".format
    page = environment.get_template("page.html").render(_content(fit))
    with atomic(path) as scratch:
        scratch.write_text(page, encoding="utf-8")


def png(figure: Figure) -> bytes:
    image = BytesIO()
    with warnings.catch_warnings():
        # The tables beside a figure show every name, whatever its font lacks.
        warnings.filterwarnings("ignore", "Glyph .* missing from font")
        figure.savefig(image, format="png", dpi=130, metadata={"Software": None})
    return image.getvalue()


def _content(fit: Fit) -> dict[str, Any]:
    record = record_of(fit)
    summary, level = record.summary, record.summary["level"]
    flagged = [f for f in summary["findings"] if f["code"] == "unexplained_load"]
    names = [finding["transformer"] for finding in flagged]
    statistics = readable.readable_statistics(record)
    figures = {
        "curves": plots.curves(fit, level),
        "fitted": plots.fitted(fit, names[:6] or None),
        "residuals": plots.residuals(fit),
    }
    inspection = fit.inspection()
    inspection = inspection[inspection["expected_misreported"] >= 0.05]
    if not summary["counts_taken_as_true"]:
        figures["counts"] = plots.counts(fit, level)
    return {
        "summary": summary,
        "has_bands": record.has_bands,
        "verdict": verdict(summary, record.has_bands),
        "headlines": readable.headlines(record),
        "statistics": statistics,
        "totals": readable.readable_totals(record),
        "images": {name: base64.b64encode(png(f)).decode() for name, f in figures.items()},
        "flagged": flagged[:_ROWS],
        "n_flagged": len(flagged),
        "inspection": readable.readable_inspection(inspection.head(_ROWS)),
        "expected_misreported": inspection["expected_misreported"].sum(),
        "findings": _a_few_of_each(
            [f for f in summary["findings"] if f["code"] != "unexplained_load"]
        ),
        "misreport": _misreport(fit),
    }


def _a_few_of_each(findings: list[dict[str, Any]]) -> list[dict[str, Any]]:
    totals, seen, shown = Counter(f["code"] for f in findings), Counter[str](), []
    for finding in findings:
        code = finding["code"]
        seen[code] += 1
        if seen[code] <= _FINDINGS_A_CODE:
            more = totals[code] - _FINDINGS_A_CODE if seen[code] == _FINDINGS_A_CODE else 0
            shown.append({**finding, "more": more})
    return shown


def _misreport(fit: Fit) -> pd.DataFrame:
    record = record_of(fit)
    classes = record.names("class")
    rows = [
        [name, *(f"{rate:.1%}" for rate in rates)]
        for name, rates in zip(classes, record.estimates["misreport"].values, strict=True)
    ]
    return pd.DataFrame(rows, columns=["True class", *(f"Reported as {name}" for name in classes)])
