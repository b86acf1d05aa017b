"""The folder of results that `aggbayes fit` writes."""

import json
import os
from collections.abc import Mapping

import pandas as pd

from aggbayes.common.files import staged
from aggbayes.data.export import write_csv
from aggbayes.report import plots
from aggbayes.report.page import png, write_report
from aggbayes.results.fit import Fit

# Written by some fits only. An earlier fit's copy must not be left beside this one's results.
_OPTIONAL = ("responses.csv", "split.csv", "residuals.csv", "leave_one_out.csv", "sensitivity.csv")
_TABLES = ("curves.csv", "counts.csv", "class_statistics.csv", "inspection.csv")
FILES = (*_TABLES, "summary.json", "curves.png", "fit.nc", "report.html", *_OPTIONAL)


def write_folder(
    fit: Fit, folder: str | os.PathLike[str], more: Mapping[str, pd.DataFrame] | None = None
) -> None:
    """Write every file or none. `more` holds further tables, by name."""
    summary = fit.summary()
    level = summary["level"]
    tables = {
        "curves": fit.curves(level),
        "counts": fit.counts(level),
        "class_statistics": fit.class_statistics(level),
        "inspection": fit.inspection(),
        **({"responses": fit.responses(level)} if summary.get("covariates") else {}),
        **(more or {}),
    }
    with staged(folder, replaces=_OPTIONAL) as scratch:
        for name, table in tables.items():
            write_csv(table, scratch / f"{name}.csv")
        text = json.dumps(summary, indent=2, ensure_ascii=False, allow_nan=False)
        (scratch / "summary.json").write_text(text + "\n", encoding="utf-8")
        (scratch / "curves.png").write_bytes(png(plots.curves(fit, level)))
        fit.save(scratch / "fit.nc")
        write_report(fit, scratch / "report.html")
