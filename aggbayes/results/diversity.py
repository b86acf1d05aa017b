"""The demand of a class after diversity."""

from collections.abc import Sequence
from numbers import Integral

import numpy as np
import pandas as pd

from aggbayes.common.errors import InputError
from aggbayes.common.limits import MAX_CONSUMERS
from aggbayes.fitting.record import Record
from aggbayes.fitting.simulator import Customers, Member
from aggbayes.results import periods
from aggbayes.results.cases import Case
from aggbayes.results.frames import long_table, summarise
from aggbayes.results.question import Question
from aggbayes.results.request import Request
from aggbayes.results.scenario import Scenario

GROUP_SIZES = (1, 2, 3, 5, 10, 20, 30, 50, 100, 200, 300, 500, 1000)


def diversity(
    record: Record, days: int | None, level: float, consumers: Sequence[int] | None
) -> pd.DataFrame:
    sizes = list(GROUP_SIZES if consumers is None else np.atleast_1d(consumers))
    if not sizes or not all(isinstance(n, Integral) and 0 < int(n) <= MAX_CONSUMERS for n in sizes):
        raise InputError(f"consumers is {consumers!r}. Give whole numbers, 1 or more.")
    classes = record.names("class")
    groups = [n * one for one in np.eye(len(classes)) for n in sizes]
    scenario = Scenario(
        record=record,
        names=[""] * len(groups),
        cases=[Case((Member(customers=Customers.exactly(counts)),)) for counts in groups],
    )
    days = min(record.summary["days"], periods.YEAR_DAYS) if days is None else days
    question = Question(record, Request(days=days))
    found = scenario.each(question.reader)
    each = np.array([peaks.draws[:, -1] for peaks in found]).T / np.sum(groups, 1)
    # The mean, since the median of a few skewed consumers is below their usual demand.
    columns = summarise(each.mean(0), each, level, record.has_bands)
    return long_table({"class": classes, "consumers": sizes}, columns)
