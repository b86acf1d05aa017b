"""A plan's overloads by year, as a table and as pictures."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from aggbayes.report import listings
from aggbayes.report.charts import Axis, Series, chart
from aggbayes.report.risk import about
from aggbayes.report.style import COLOURS, GREY, panels
from aggbayes.results.plan import Plan

_TITLES = {
    "overloads": "Overloaded in each year",
    "first_overloads": "Overloaded for the first time",
}
_LABEL = "Number over their ratings"


def readable_totals(totals: pd.DataFrame) -> pd.DataFrame:
    def with_range(name: str) -> list[str]:
        rows = totals[[name, f"{name}_lower", f"{name}_upper"]].itertuples(index=False)
        return [f"{about(mean)} ({low:,}–{high:,})" for mean, low, high in rows]

    def signed(name: str) -> list[str]:
        return [f"{'-' if value <= -0.05 else '+'}{about(abs(value))}" for value in totals[name]]

    return pd.DataFrame(
        {
            "Year": totals["year"].astype(str),
            "Overloads": with_range("overloads"),
            "From growth": signed("from_growth"),
            "From uncertainty": signed("from_uncertainty"),
            "For the first time": with_range("first_overloads"),
            "At least once by then": with_range("overloaded_by"),
        }
    )


def plan_sentence(totals: pd.DataFrame) -> str:
    last = totals.iloc[-1]
    return (
        f"In {last['year']:.0f}, expect about {about(last['overloads'])} overloads, against "
        f"{about(last['as_it_stands'])} on the network as it stands. Growth and additions change "
        f"that number by {last['from_growth']:+.1f}. The other {last['from_uncertainty']:+.1f} is "
        "uncertainty: each load drifts up or down in ways that nobody can foresee, and those that "
        "drift up may pass their ratings."
    )


def _lines(totals: pd.DataFrame, name: str) -> list[Series]:
    years, band = totals["year"].to_numpy(), (totals[f"{name}_lower"], totals[f"{name}_upper"])
    lines = [Series(years, totals[name], "s0", "expected", band)]
    if name == "overloads":
        without = totals["overloads"] - totals["from_growth"]
        lines.append(Series(years, without, "s1", "without growth or additions"))
        lines.append(Series(years, totals["as_it_stands"], "s2", "with the loads as they stand"))
    return lines


def plan_section(plan: Plan | None, subject: str) -> dict[str, Any] | None:
    """What templates/plan.html shows."""
    if plan is None:
        return None
    content = {"listing": listings.plan(plan.table, subject), "totals": None}
    if (totals := plan.totals) is None:
        return content
    years = totals["year"].tolist()
    x = Axis(
        years[0] - 0.4, years[-1] + 0.4, {y: str(y) for y in years[:: -(-len(years) // 5)]}, "Year"
    )
    return content | {
        "totals": readable_totals(totals),
        "sentence": plan_sentence(totals),
        "charts": [
            chart(title, _lines(totals, name), _LABEL, x) for name, title in _TITLES.items()
        ],
    }


def plan_figure(totals: pd.DataFrame, level: float) -> Figure:
    """The overloads of each year in bars by their cause, and the first ones."""
    figure, (every, first) = panels(2, height=3.6)
    years, bottom = totals["year"], np.zeros(len(totals))
    tops = totals["as_it_stands"], totals["overloads"] - totals["from_growth"], totals["overloads"]
    causes = "the loads as they stand", "uncertainty", "growth and additions"
    for top, cause, colour in zip(tops, causes, (COLOURS[7], COLOURS[4], COLOURS[0]), strict=True):
        top = np.clip(top, bottom, totals["overloads"])  # a cause that lowers the number has no bar
        every.bar(years, top - bottom, bottom=bottom, color=colour, label=f"from {cause}")
        bottom = top.to_numpy()
    first.bar(years, totals["first_overloads"], color=COLOURS[5])
    for panel, (name, title) in zip((every, first), _TITLES.items(), strict=True):
        label = f"{level:.0%} range" if panel is every else ""
        panel.vlines(years, totals[f"{name}_lower"], totals[f"{name}_upper"], GREY, label=label)
        panel.set_title(title, loc="left")
        panel.set(xlabel="Year", ylabel=_LABEL, ylim=(0, None))
        for axis in (panel.xaxis, panel.yaxis):
            axis.set_major_locator(MaxNLocator(6, integer=True))
    figure.legend(loc="outside lower center", ncols=4, frameon=False)
    return figure
