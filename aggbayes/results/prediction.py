"""Predicted days: of transformers, and of each class on given dates."""

from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from aggbayes.common.arrays import Floats
from aggbayes.common.errors import InputError
from aggbayes.fitting.period import Period
from aggbayes.fitting.record import Record
from aggbayes.fitting.simulator import Simulator
from aggbayes.results.cases import Case, series
from aggbayes.results.frames import long_table, summarise
from aggbayes.results.models import simulator
from aggbayes.results.question import Question
from aggbayes.results.request import Request


def typical_day(question: Question, day: str) -> Period:
    if day not in ("mean", "single"):
        raise InputError(f"day is {day!r}. Use 'mean' for an average day or 'single' for one day.")
    return question.held if day == "mean" else replace(question.held, kind="single")


def predict(question: Question, day: str) -> pd.DataFrame:
    period, record, scenario = typical_day(question, day), question.record, question.scenario
    if question.request.groups is None:
        # Rows stand alone, so they share their random numbers: equal records give equal rows.
        nameless = [
            replace(case, members=tuple(replace(member, name="") for member in case.members))
            for case in scenario.cases
        ]
        scenario = replace(scenario, cases=nameless)
    axes = {
        "transformer": scenario.names,
        "day_type": record.names("day_type"),
        "hour": record.hours,
    }
    work = partial(_band, question.level, question.held, period)
    return long_table(axes, list(scenario.each(work)))


def _band(
    level: float, mean: Period, period: Period, source: Simulator, case: Case
) -> dict[str, Floats]:
    found = case.over(source, *{mean: None, period: None})
    return summarise(found[0].mean(), found[-1].whole(), level, source.record.has_bands)


def dated_curves(record: Record, start: Any, end: Any) -> tuple[Floats, Floats, list[str]]:
    """Draws (B, G, C, T) and estimates of the class curves over some dates, and their day types."""
    period = Question(record, Request(start=start, end=end)).past_or_future
    source = simulator(record, len(record.drawn("class_curves")))
    day_type = source.timeline(period).types[0]
    kinds = np.unique(day_type)
    share = (day_type == kinds[:, None]) / np.bincount(day_type)[kinds, None]
    by_class = []
    for load in source.class_loads():
        days = series([load], period)
        by_class.append(sum(share[:, d] @ days.at(slice(None), d) for d in days.stretches()))
    draws, usual = np.stack(by_class, 2), source.curves[:, kinds]
    moved = np.median(draws, 0) - np.median(usual, 0)
    estimate = record.estimates["class_curves"].values[kinds] + moved
    return draws, estimate, [record.names("day_type")[kind] for kind in kinds]
