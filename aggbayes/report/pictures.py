"""The page's charts, from a fit's tables. None grows with the network."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from aggbayes.common.arrays import Floats, Ints, ratio
from aggbayes.data.calendar import WEEK
from aggbayes.fitting.record import Record
from aggbayes.report.charts import CLOCK, Axis, Chart, Series, chart, decades_axis, linear_axis
from aggbayes.results.breakdown import observed_and_fitted

_STYLES = 8  # of lines, in the style sheet
_MOST_LINES, _MOST_DOTS, _MOST_NAMES = 40, 600, 5
_WIDE_RANGE = 100  # the largest over the smallest, from which an axis is logarithmic


def with_unit(label: str, unit: str | None) -> str:
    return f"{label} ({unit or 'input units'})"


def by_day_type(table: pd.DataFrame, column: str, label: str) -> list[Chart]:
    """A chart for each value of `column` and each season, with a line for each type of day."""
    charts = []
    for name, whole in with_seasons(table).groupby(column, sort=False):
        heights = whole[["estimate", "lower", "upper"]].to_numpy(float).ravel()
        for season, part in whole.groupby("season", sort=False):
            title = f"{name}, {season}" if season else name
            charts.append(banded(title, part, label, heights=heights))
    return charts


def season_columns(table: pd.DataFrame) -> int | None:
    """How many charts of `by_day_type` go in a row, so that no row mixes two classes."""
    seasons = with_seasons(table)["season"].nunique()
    return next((columns for columns in (3, 2) if seasons % columns == 0), None)


def with_seasons(table: pd.DataFrame) -> pd.DataFrame:
    """A day type such as `winter weekday` as the columns season and day_type."""
    parts = table["day_type"].str.extract(rf"^(?:(.*) )?({'|'.join(WEEK)})$")
    return table.assign(season=parts[0].fillna(""), day_type=parts[1].fillna(table["day_type"]))


def line_position(name: str, otherwise: int) -> int:
    """Which style a line has. A day of the week has the same in every chart."""
    return WEEK.index(name) if name in WEEK else otherwise


def banded(
    title: str,
    table: pd.DataFrame,
    label: str,
    lines: str = "day_type",
    x: Axis = CLOCK,
    heights: Any = (),
) -> Chart:
    series = []
    for k, (name, part) in enumerate(table.groupby(lines, sort=False)):
        legend = "all days" if (lines, name) == ("day_type", "all") else name
        at, y, *band = (part[c].to_numpy(float) for c in ("hour", "estimate", "lower", "upper"))
        series.append(
            Series(at, y, f"s{line_position(name, k) % _STYLES}", legend, (band[0], band[1]))
        )
    return chart(title, series, label, x, heights=heights)


def responses(table: pd.DataFrame, unit: str | None) -> list[Chart]:
    label = with_unit("Change per consumer", unit)
    return [
        banded(f"{name}, as {covariate} rises by one", part, label, "line")
        for (covariate, name), part in table.groupby(["covariate", "class"], sort=False)
    ]


def diversity(table: pd.DataFrame, unit: str | None) -> list[Chart]:
    sizes = table["consumers"].unique()
    ticks = {float(np.log(size)): f"{size:,}" for size in sizes}
    x = Axis(min(ticks), max(ticks), ticks, "Consumers in the group")
    table = table.assign(hour=np.log(table["consumers"]), line="")
    label = with_unit("Highest load per consumer", unit)
    return [banded(n, part, label, "line", x) for n, part in table.groupby("class", sort=False)]


def fitted(record: Record, positions: Sequence[int]) -> list[Chart]:
    observed, expected, _ = mean_days(record, positions)
    label = with_unit("Mean load", record.summary["unit"])
    names = record.estimates["transformer"].values[list(positions)]
    return [
        chart(
            str(name),
            [
                Series(record.hours, metered, "s6", "metered"),
                Series(record.hours, fit, "s1", "expected from its consumers"),
            ],
            label,
        )
        for name, metered, fit in zip(names, observed, expected, strict=True)
    ]


def residuals(record: Record, inspection: pd.DataFrame) -> list[Chart]:
    n = len(inspection)
    relative = 100 * mean_days(record, range(n)[:: -(-n // _MOST_LINES)])[2]
    lines = [Series(record.hours, row, "faint") for row in relative]
    label = "Metered less expected (%)"
    known = inspection[np.isfinite(inspection["load_ratio"])]
    sizes, gaps = known["consumers"].to_numpy(), 100 * (known["load_ratio"].to_numpy() - 1)
    furthest = outlying(gaps)
    shown = np.union1d(furthest, np.arange(0, len(gaps), len(gaps) // _MOST_DOTS + 1))
    x = linear_axis(sizes, "Consumers")
    if len(sizes) and 0 < _WIDE_RANGE * sizes.min() < sizes.max():
        sizes, x = np.log10(sizes), decades_axis(sizes, "Consumers")
    names = [(sizes[k], gaps[k], known["transformer"].iloc[k]) for k in furthest]
    dots = Series(sizes[shown], gaps[shown], "s0", dots=True)
    return [
        chart("Over the whole day", [dots], label, x, names),
        chart("By time of day", lines, label),
    ]


def outlying(gaps: Floats) -> Ints:
    """Positions of the largest gap, and of a few more if they stand well clear of the rest."""
    sizes = np.nan_to_num(abs(gaps))
    order = np.argsort(-sizes)[:_MOST_NAMES]
    return order[[k == 0 or sizes[at] > 4 * np.median(sizes) for k, at in enumerate(order)]]


def mean_days(record: Record, positions: Sequence[int]) -> tuple[Floats, Floats, Floats]:
    """Observed and fitted loads (n, T) over each transformer's own days, and their relative gap."""
    rows = np.array(positions, int)

    def some(group: xr.Dataset) -> xr.Dataset:
        return group.isel(transformer=rows, missing_dims="ignore")

    counts = ("transformer", "class"), record.expected_counts[rows]
    estimates = some(record.estimates).assign(expected_counts=counts)
    observed, expected = observed_and_fitted(
        replace(record, estimates=estimates, variation=some(record.variation))
    )
    days = estimates["days_observed"].values[..., None] * ~np.isnan(observed)
    observed, expected = (
        ratio((np.nan_to_num(part) * days).sum(1), days.sum(1), np.nan)
        for part in (observed, expected)
    )
    size = ratio(np.nansum(abs(expected), 1), (~np.isnan(expected)).sum(1))
    return observed, expected, ratio(observed - expected, size[:, None], np.nan)
