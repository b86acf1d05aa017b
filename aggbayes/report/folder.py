"""The folders of results that the commands `fit`, `predict` and `plan` write."""

import json
import os
from collections.abc import Mapping
from pathlib import Path

import pandas as pd

from aggbayes.common.files import staged
from aggbayes.data.tables.writing import write_csv
from aggbayes.report import plots
from aggbayes.report.outlook import CHARTS, Outlook
from aggbayes.report.page import Report
from aggbayes.report.plan import plan_figure
from aggbayes.report.style import png
from aggbayes.results.fit import Fit, record_of

_BAND = "estimate,lower,upper"
# Written by some fits only. An earlier fit's copy must not be left beside this one's results.
# A user's own file may have some of these names, so it is removed only if its header has this text.
_OPTIONAL = {
    **dict.fromkeys(("responses.csv", "split.csv", "base_load.csv", "diversity.csv"), _BAND),
    "curves_per_energy.csv": _BAND,
    "residuals.csv": "observed,fitted,residual",
    "leave_one_out.csv": "interval_score",
    "sensitivity.csv": "relative_shift",
    "balance.csv": "unbilled_share",
    "solar.csv": "p_unregistered",
    "consumers.csv": "p_misreported",
    **dict.fromkeys(("peaks.csv", "group_peaks.csv", "at_risk.csv"), "p_exceeds"),
    "changes.csv": "action,source,other_side",
    "set_aside.csv": "readings,value,reason",
}
_TABLES = (
    "curves.csv",
    "counts.csv",
    "class_statistics.csv",
    "inspection.csv",
    "contributions.csv",
)
FILES = (*_TABLES, "summary.json", "curves.png", "fit.nc", "report.html", *_OPTIONAL)
PREDICTED = (
    "predictions.csv",
    "single_day.csv",
    "peaks.csv",
    "at_risk.csv",
    "predictions.png",
    "report.html",
)
PLANNED = ("plan.csv", "plan_totals.csv", "plan.png", "report.html")


def write_folder(
    fit: Fit,
    folder: str | os.PathLike[str],
    more: Mapping[str, pd.DataFrame] | None = None,
    outlook: Outlook | None = None,
) -> None:
    """Write every file or none. `more` holds further tables, by name."""
    record, report = record_of(fit), Report(fit, outlook)
    level = record.summary["level"]
    tables = {**report.tables, **(more or {})}
    if record.counted:
        tables["counts"] = fit.counts(level)
    if record.has("billed_load"):
        tables["curves_per_energy"] = fit.curves(level, per="energy")
    if "consumer_chance" in record.estimates:
        tables["consumers"] = fit.consumers()
    if outlook is not None:
        tables |= _lists(outlook)
        if outlook.group_peaks is not None:
            tables["group_peaks"] = outlook.group_peaks
    earlier = [name for name, text in _OPTIONAL.items() if text in _header(Path(folder, name))]
    if "p_differs" in _header(Path(folder, "counts.csv")):
        earlier += [*_TABLES, "curves.png"]
    with staged(folder, replaces=earlier) as scratch:
        for name, table in tables.items():
            write_csv(table, scratch / f"{name}.csv")
        text = json.dumps(record.summary, indent=2, ensure_ascii=False, allow_nan=False)
        (scratch / "summary.json").write_text(text + "\n", encoding="utf-8")
        if record.counted:
            (scratch / "curves.png").write_bytes(png(plots.curves(fit, level)))
        fit.save(scratch / "fit.nc")
        report.write(scratch / "report.html")


def write_predictions(
    fit: Fit, folder: Path, outlook: Outlook, single_day: pd.DataFrame | None
) -> list[str]:
    """Write every file or none, and return their names."""
    earlier: tuple[str, ...] = PREDICTED if _BAND in _header(folder / "predictions.csv") else ()
    earlier += ("at_risk.csv",) * ("p_exceeds" in _header(folder / "at_risk.csv"))
    with staged(folder, replaces=earlier) as scratch:
        for name, table in _lists(outlook).items():
            write_csv(table, scratch / f"{name}.csv")
        if outlook.mean_day is not None and single_day is not None:
            write_csv(outlook.mean_day, scratch / "predictions.csv")
            write_csv(single_day, scratch / "single_day.csv")
            figure = plots.peak_days(
                fit, outlook.ranked.head(CHARTS), outlook.peak_days, outlook.unit
            )
            (scratch / "predictions.png").write_bytes(png(figure))
        Report(fit, outlook).write(scratch / "report.html")
        return sorted(file.name for file in scratch.iterdir())


def write_plan(fit: Fit, folder: Path, outlook: Outlook) -> list[str]:
    """Write every file or none, and return their names."""
    assert outlook.plan is not None
    earlier = PLANNED if "p_exceeded_by" in _header(folder / "plan.csv") else ()
    with staged(folder, replaces=earlier) as scratch:
        write_csv(outlook.plan.table, scratch / "plan.csv")
        if (totals := outlook.plan.totals) is not None:
            write_csv(totals, scratch / "plan_totals.csv")
            (scratch / "plan.png").write_bytes(png(plan_figure(totals, outlook.level)))
        Report(fit, outlook).write(scratch / "report.html")
        return sorted(file.name for file in scratch.iterdir())


def _lists(outlook: Outlook) -> dict[str, pd.DataFrame]:
    rated = outlook.question.limits is not None
    return {"peaks": outlook.peaks} | ({"at_risk": outlook.at_risk} if rated else {})


def _header(path: Path) -> str:
    try:
        with path.open(encoding="utf-8", errors="replace") as file:
            return file.readline(1000)
    except OSError:
        return ""
