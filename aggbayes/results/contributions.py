"""Each class's share of a group's highest load, and its own highest load."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np
import pandas as pd

from aggbayes.common.arrays import Floats
from aggbayes.fitting.period import Period
from aggbayes.fitting.simulator import Load, Simulator
from aggbayes.numerics.series import Series
from aggbayes.results.breakdown import BASE_LOAD
from aggbayes.results.cases import Case, series
from aggbayes.results.frames import long_table, summarise
from aggbayes.results.own_classes import OwnLoad
from aggbayes.results.question import Question
from aggbayes.results.scenario import Scenario
from aggbayes.results.solar import GENERATION, has_generation

_DRAWS = 400  # at most, since each class has a series of its own


class Shares(NamedTuple):
    """One group's draws, for the whole period and then for each of its P - 1 months."""

    peak: Floats  # (B, P)
    share: Floats  # (B, P, K) of each class
    own_peak: Floats  # (B, P, K)


class Work(NamedTuple):
    scenario: Scenario
    read: Callable[[Simulator, Case], Shares]
    axes: dict[str, list[str]]
    days: int


def contributions(question: Question) -> pd.DataFrame:
    work, bands = contribution_work(question), question.record.has_bands
    found = work.scenario.each(work.read, work.days)
    return long_table(work.axes, [_columns(shares, question.level, bands) for shares in found])


def contribution_work(question: Question) -> Work:
    period, scenario = question.past_or_future, question.scenario
    record, days = scenario.record, scenario.record.days.day.astype("M8[D]")
    if period.dates is not None:
        days = period.dates if period.kind == "dates" else np.intersect1d(days, period.dates)
    months, starts = np.unique(days.astype("M8[M]"), return_index=True)
    if not record.days.dated and period.dates is None:
        months, starts = months[:0], starts[:1]
    spans = [slice(*ends) for ends in zip(starts, [*starts[1:], len(days)], strict=True)]
    # A group that no counts mention still needs its rows for the user's own classes.
    own = {kind: 0 for case in scenario.cases for kind in case.own}
    cases = [replace(case, own=own | dict(case.own)) for case in scenario.cases]
    scenario = replace(scenario, cases=cases, most_draws=_DRAWS)
    classes = record.names("class") + [BASE_LOAD] * record.has("base_load")
    classes += [kind.name for kind in own] + [GENERATION] * has_generation(record)
    work = partial(_contributions, period, spans, len(months) + 1)
    axes = {"group": scenario.names, "period": ["all", *months.astype(str)], "class": classes}
    return Work(scenario, work, axes, len(days))


def _contributions(
    period: Period, spans: Sequence[slice], rows: int, source: Simulator, case: Case
) -> Shares:
    fitted, added = source.own_loads(case.members), case.own.items()
    own: list[Load] = [OwnLoad(source, *item, case.members[0].name) for item in added]
    own += source.generation(case.members)
    total = series([*fitted, *own], period, case.gain)
    by_class = [*zip(*(load.by_class() for load in fitted), strict=True), *([load] for load in own)]
    classes = [series(loads, period, case.gain) for loads in by_class]
    found = [
        _at_peak(total.during(span), [part.during(span) for part in classes]) for span in spans
    ]
    peak, share, own_peak = (np.stack(part, 1) for part in zip(*found, strict=True))
    draws, top = np.arange(source.size), peak.argmax(1)
    peak, share, own_peak = (
        np.concatenate([whole[:, None], by_span], 1)[:, :rows]
        for whole, by_span in (
            (peak[draws, top], peak),
            (share[draws, top], share),
            (own_peak.max(1), own_peak),
        )
    )
    return Shares(peak, share, own_peak)


def _columns(found: Shares, level: float, bands: bool) -> dict[str, Floats]:
    """Each is (P, K)."""
    peak, share, own_peak = found
    shares = summarise(share.mean(0), share, level, bands)
    highest = summarise(np.median(own_peak, 0), own_peak, level, bands)
    return {
        "share": shares["estimate"],
        "lower": shares["lower"],
        "upper": shares["upper"],
        "own_peak": highest["estimate"],
        "own_peak_lower": highest["lower"],
        "own_peak_upper": highest["upper"],
        "group_peak": np.median(peak, 0).astype(float)[:, None].repeat(share.shape[2], 1),
    }


def _at_peak(total: Series, classes: Sequence[Series]) -> tuple[Floats, Floats, Floats]:
    """The total's highest load (B,), the classes' shares of it (B, K), and their own highest."""
    found = total.highest()
    draws = np.arange(len(found.load))
    loads = np.column_stack([part.at(draws, found.day)[draws, found.slot] for part in classes])
    net = loads.sum(1, keepdims=True, dtype=float)
    shares = np.divide(loads, net, out=np.zeros(loads.shape), where=net != 0)
    return found.load, shares, np.column_stack([part.highest().load for part in classes])
