"""The joint draws behind a question's table, as xarray."""

from collections import defaultdict
from collections.abc import Iterable
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from aggbayes.common.arrays import Floats, ratio
from aggbayes.common.errors import InputError
from aggbayes.fitting.period import Period
from aggbayes.fitting.simulator import Simulator
from aggbayes.results import profile
from aggbayes.results.cases import Case
from aggbayes.results.contributions import contribution_work
from aggbayes.results.peaks import unit_of
from aggbayes.results.prediction import typical_day
from aggbayes.results.question import Question
from aggbayes.results.scenario import Scenario
from aggbayes.results.sums import FeederSums

MOST_BYTES = 2 * 2**30


def draws(name: str, question: Question, day: str = "mean") -> xr.Dataset:
    """`name` is that of the question's method."""
    record = question.record
    if not record.has_bands:
        raise InputError(
            f"A fit of the paper model by {record.summary['method']} has one estimate and no "
            "draws. Use method 'sample', or the field model."
        )
    if name == "predict":
        axes = {"day_type": record.names("day_type"), "hour": record.hours}
        found = _of_days(question.scenario, typical_day(question, day), axes)
    else:
        found = {"profile": _profile, "peaks": _peaks, "contributions": _contributions}[name](
            question
        )
    return found.assign_coords(draw=np.arange(found.sizes["draw"])).assign_attrs(
        {"unit": str(record.unit), **found.attrs}
    )


def _stacked(scenario: Scenario, parts: Iterable[Floats], *shape: int) -> Floats:
    """(B, n, ...) from each case's draws, which are not worked out if they would not fit."""
    shape = scenario.size, len(scenario.names), *shape
    if (size := 4 * int(np.prod(shape, dtype=float))) > MOST_BYTES:
        raise InputError(
            f"These draws would take {size / 2**30:,.1f} GiB, past the limit of "
            f"{MOST_BYTES / 2**30:g}. Ask for fewer transformers or days at a time. The draws of "
            "the fit's own transformers line up between calls."
        )
    found = np.empty(shape, np.float32)
    for k, part in enumerate(parts):
        found[:, k] = part.reshape(shape[0], *shape[2:])
    return found


def _lazily(scenario: Scenario, work: Any, days: int) -> Iterable[Any]:
    yield from scenario.each(work, days)


def _whole(period: Period, source: Simulator, case: Case) -> Floats:
    return case.over(source, period)[0].whole().astype(np.float32, copy=False)


def _of_days(scenario: Scenario, period: Period, axes: dict[str, Any]) -> xr.Dataset:
    parts = _lazily(scenario, partial(_whole, period), period.length)
    loads = _stacked(scenario, parts, *map(len, axes.values()))
    _add_up_to_feeders(scenario, period, loads)
    coords = {"transformer": scenario.names, **axes}
    return xr.Dataset({"load": (("draw", *coords), loads)}, coords)


def _add_up_to_feeders(scenario: Scenario, period: Period, loads: Floats) -> None:
    """Where all of a metered feeder's transformers are there, make each draw's sum the feeder's."""
    rows = defaultdict[int, list[int]](list)
    for row, case in enumerate(scenario.cases):
        if len(case.members) == 1 and (feeder := case.members[0].feeder) is not None:
            rows[feeder].append(row)
    sums = FeederSums(scenario.record)
    totals = [(own, sums.sum([scenario.cases[row] for row in own])) for own in rows.values()]
    totals = [(own, case) for own, case in totals if case.members[0].position is not None]
    wholes = replace(scenario, cases=[case for _, case in totals], most_draws=scenario.size)
    for (own, _), total in zip(totals, wholes.each(partial(_whole, period)), strict=True):
        parts = loads[:, own]
        gap = total.reshape(parts[:, 0].shape) - parts.sum(1)
        loads[:, own] += gap[:, None] * ratio(abs(parts), abs(parts).sum(1, keepdims=True))


def _profile(question: Question) -> xr.Dataset:
    period, scenario = question.span, replace(question.scenario, most_draws=profile.DRAWS)
    times = profile.Profile(scenario, period, question.level).steps["timestamp"].to_numpy()
    return _of_days(scenario, period, {"timestamp": times})


def _peaks(question: Question) -> xr.Dataset:
    """The highest load if there is a period, and otherwise the mean and the single days' peaks."""
    reader, scenario, (unit, power) = question.reader, question.rated, unit_of(question)
    axes = {"day_type": question.record.names("day_type"), "day": ["mean", "single"]}
    axes, rows = ({}, -1) if reader.period else (axes, slice(None))
    found = _lazily(scenario, reader, reader.period.length if reader.period else 0)
    parts = (np.stack([own.draws[:, rows], own.spare[:, rows]], 1) for own in found)
    loads, spare = power * np.moveaxis(_stacked(scenario, parts, 2, *map(len, axes.values())), 2, 0)
    coords = {"transformer": scenario.names, **axes}
    arrays = {"load": loads} | ({"spare": spare} if question.limits else {})
    return xr.Dataset(
        {k: (("draw", *coords), v) for k, v in arrays.items()}, coords, {"unit": unit}
    )


def _contributions(question: Question) -> xr.Dataset:
    work = contribution_work(question)
    _, periods, classes = work.axes.values()
    parts = (
        np.stack([own.share * own.peak[..., None], own.share, own.own_peak], 1)
        for own in _lazily(work.scenario, work.read, work.days)
    )
    found = np.moveaxis(_stacked(work.scenario, parts, 3, len(periods), len(classes)), 2, 0)
    coords = {"transformer": work.scenario.names, "period": periods, "class": classes}
    arrays = zip(("load", "share", "own_peak"), found, strict=True)
    return xr.Dataset({name: (("draw", *coords), values) for name, values in arrays}, coords)
