"""The simulation study's figures."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from aggbayes.data.notes import counted
from aggbayes.report.style import COLOURS, clock_axis, panels
from aggbayes.studies.paper import tables as study_tables
from aggbayes.studies.paper.scenarios import Results, Scenario
from aggbayes.studies.simulated.cases import CASES, CLASSES, HOURS, STAND_IN
from aggbayes.studies.simulated.simulation import draw

_CONSUMERS_SHOWN = 5
_TRANSFORMERS_SHOWN = 5


def figures(results: Sequence[Results]) -> dict[str, Figure]:
    made = {}
    for case in dict.fromkeys(r.scenario.case for r in results):
        own = [r for r in results if r.scenario.case == case]
        for estimator in dict.fromkeys(r.estimator for r in own):
            rows = [r for r in own if r.estimator == estimator]
            made[f"case{case}-envelopes-{estimator}"] = envelopes(rows)
        made[f"case{case}-consumers"] = consumers(own[0].scenario)
        made[f"case{case}-totals"] = totals(own[0])
    if len({r.scenario.size for r in results}) > 1:
        made["bias"] = bias(results)
    return made


def _grid(rows: int, columns: int, title: str, share: str | None = None) -> tuple[Figure, Any]:
    """Panels by row and column. `share` gives one scale to a column's "rows", or to "all"."""
    figure, flat = panels(rows * columns, columns, height=2.4 if rows > 1 else 3.2)
    figure.set_figwidth(max(9, 2.9 * columns))
    figure.suptitle(f"{title}\n{STAND_IN}", fontsize="medium")
    grid = np.array(flat, dtype=object).reshape(rows, columns)
    for (row, column), axes in np.ndenumerate(grid):
        if share and (row or (share == "all" and column)):
            axes.sharey(grid[0, 0 if share == "all" else column])
    return figure, grid


def _case(scenario: Scenario) -> str:
    return f"Case {scenario.case} ({CASES[scenario.case]})"


def _size(scenario: Scenario) -> str:
    return f"{scenario.transformers} transformers, {counted(scenario.days, 'day')}"


def _legend(figure: Figure) -> Figure:
    handles, labels = figure.axes[0].get_legend_handles_labels()
    entries = dict(zip(labels, handles, strict=True))
    figure.legend(
        entries.values(),
        entries,
        loc="outside lower center",
        ncols=4 if len(entries) == 4 else 3,
        frameon=False,
    )
    return figure


def envelopes(rows: Sequence[Results]) -> Figure:
    """Pointwise extremes, quartiles and median of the estimated curves: a row for each size."""
    first = rows[0]
    title = f"{_case(first.scenario)}: {len(first.curves)} estimates, {first.estimator} estimator"
    figure, grid = _grid(len(rows), len(CLASSES), title, share="rows")
    for results, row in zip(rows, grid, strict=True):
        truth = results.scenario.design.class_curves[0]
        for c, axes in enumerate(row):
            least, low, median, high, most = np.quantile(results.curves[:, c], np.arange(5) / 4, 0)
            axes.fill_between(
                HOURS, low, high, color=COLOURS[c], alpha=0.3, lw=0, label="quartiles"
            )
            axes.plot(HOURS, median, color=COLOURS[c], lw=1, label="median")
            axes.plot(HOURS, np.c_[least, most], "--", color=COLOURS[c], lw=0.8, label="extremes")
            axes.plot(HOURS, truth[c], color="black", lw=1.2, label="truth")
            axes.set_title(f"{CLASSES[c]}: {_size(results.scenario)}", fontsize="medium")
            clock_axis(axes)
        row[0].set_ylabel("Load a consumer (kVA)")
    return _legend(figure)


def consumers(scenario: Scenario) -> Figure:
    """A day of a few consumers of each class, about their class's curve."""
    alone = np.repeat(np.eye(len(CLASSES), dtype=int), _CONSUMERS_SHOWN, axis=0)
    design = replace(
        scenario.design, transformers=("",) * len(alone), true_counts=alone, noise_variance=0.0
    )
    loads = draw(design, 1, np.random.default_rng(scenario)).loads[:, 0]
    figure, grid = _grid(1, len(CLASSES), f"{_case(scenario)}: single consumers")
    for c, axes in enumerate(grid[0]):
        axes.plot(HOURS, loads[alone[:, c] > 0].T, "--", color=COLOURS[c], lw=1, label="a consumer")
        axes.plot(HOURS, design.class_curves[0, c], color="black", label="class curve")
        axes.set_title(CLASSES[c], fontsize="medium")
        clock_axis(axes)
    grid[0, 0].set_ylabel("Load (kVA)")
    return _legend(figure)


def totals(results: Results) -> Figure:
    """The first data set's readings, with each transformer's fitted and true mean load."""
    scenario = results.scenario
    data = scenario.data_set(0)
    shown = min(scenario.transformers, _TRANSFORMERS_SHOWN)
    title = f"{_case(scenario)}: fitted totals of one data set of {_size(scenario)}"
    figure, grid = _grid(1, shown, title, share="all")
    fitted, truth = results.counts[0] @ results.curves[0], data.true_counts @ data.class_curves[0]
    for i, axes in enumerate(grid[0]):
        axes.plot(HOURS, data.loads[i, :5].T, ".", color="0.6", ms=2, label="readings")
        axes.plot(
            HOURS, fitted[i], color=COLOURS[0], label=f"fitted, {results.estimator} estimator"
        )
        axes.plot(HOURS, truth[i], "--", color="black", lw=1, label="true mean")
        axes.set_title(data.transformers[i], fontsize="medium")
        clock_axis(axes)
    grid[0, 0].set_ylabel("Load (kVA)")
    return _legend(figure)


def bias(results: Sequence[Results]) -> Figure:
    """Each estimator's bias in the curves as days and transformers are added."""
    table = study_tables.summary(results)
    cases, estimators = table["case"].unique(), list(table["estimator"].unique())
    title = "Bias of the estimated curves, with two standard errors"
    figure, grid = _grid(len(CLASSES), len(cases), title)
    keys = ["case", "class", "estimator", "transformers"]
    for (case, name, estimator, transformers), rows in table.groupby(keys, sort=False):
        axes = grid[CLASSES.index(name), list(cases).index(case)]
        axes.errorbar(
            rows["days"],
            100 * rows["bias"],
            200 * rows["bias_se"],
            fmt="o-" if transformers == table["transformers"].min() else "s:",
            color=COLOURS[estimators.index(estimator)],
            ms=4,
            label=f"{estimator}, {transformers} transformers",
        )
        axes.set_title(f"Case {case}, {name}", fontsize="medium")
    days = sorted(table["days"].unique())
    for axes in grid.flat:
        axes.set(xscale="log", ylim=(0, None))
        axes.set_xticks(days, map(str, days))
        axes.minorticks_off()
    for axes in grid[-1]:
        axes.set_xlabel("Days")
    for axes in grid[:, 0]:
        axes.set_ylabel("Bias (% of mean load)")
    return _legend(figure)
