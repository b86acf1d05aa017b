"""A fit's forecasts beside the loads that came later."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from aggbayes.common.arrays import Bools, Floats, Ints, ratio
from aggbayes.common.errors import InputError, listed
from aggbayes.data.loads.summaries import map_rows
from aggbayes.data.names import name_key
from aggbayes.data.network import Block, Loads, Network
from aggbayes.data.notes import counted
from aggbayes.data.options import flag
from aggbayes.data.reading import read_loads
from aggbayes.data.times.zones import show_day
from aggbayes.data.units import Unit
from aggbayes.fitting.changes import Change
from aggbayes.fitting.period import Period, day_numbers
from aggbayes.fitting.record import Record
from aggbayes.fitting.simulator import Simulator
from aggbayes.results.cases import Case
from aggbayes.results.models import model_of
from aggbayes.results.peaks import peaks
from aggbayes.results.question import Question
from aggbayes.results.request import Request
from aggbayes.results.warning import warn

_WHOLE = 0.8  # of the period's days: a transformer read on fewer may have missed its peak
_LATELY = 28  # days, whose load says what a transformer's level is now
_CHANGED = np.log(1.2), 4.0  # a level is off by at least the first, and the second times the usual
_OTHER_UNIT = 1.8  # a factor on nearly every load, which no season or growth explains


def verify(record: Record, later: Any, request: Request) -> pd.DataFrame:
    loads = _later_loads(record, later, request)
    first, last = (str(day) for day in loads.days[[0, -1]])
    question = Question(record, replace(request, start=first, end=last, reading={}))
    question, rows = _about_those_read(question, loads)
    forecast, period = peaks(question).table, question.period
    assert period is not None
    days = day_numbers(loads.days) - day_numbers(loads.days)[0]
    expected = np.array(list(question.scenario.each(partial(_expected, period), period.length)))
    expected = expected[:, days]

    exports = np.ones(len(loads.transformers), bool)
    exports[rows] = expected.min(1) < 0
    found, recorded = model_of(record).changes_in(loads, period, exports)
    found = [c for c in found if not _was_reversed(record, loads, c)]
    daily, unit = recorded.daily[rows], forecast.attrs["unit"]
    day, read = daily.argmax(1), (daily >= 0).sum(1)
    hour = loads.hours[recorded.slot[rows, day]]
    table = forecast[["transformer", "estimate", "lower", "upper"]].copy()
    table.insert(1, "observed", record.factor_to(unit) * daily.max(1))
    table.insert(
        2, "observed_at", loads.days[day].astype("M8[ns]") + np.rint(3600 * hour).astype("m8[s]")
    )
    judged = (read >= _WHOLE * period.length) & table["lower"].notna()
    inside = table["observed"].between(table["lower"], table["upper"])
    table["covered"] = inside.astype("boolean").where(judged)
    table[["rating", "p_exceeds"]] = forecast[["rating", "p_exceeds"]]
    rating = table["rating"]
    if question.limits:  # it may differ by season
        month = table["observed_at"].dt.month - 1
        rating = question.limits.by_month[np.arange(len(table)), month]
    over = table["observed"] > rating
    table["exceeded"] = over.astype("boolean").where(table["rating"].notna())
    table["days"] = read
    table["load_ratio"] = _load_ratio(abs(_daily_means(loads)[rows]), abs(expected))
    words = _changes_since(found, rows, table["load_ratio"].to_numpy())
    table["changed"] = [bool(text) for text in words]
    table["note"] = pd.Series([text or None for text in words], dtype=object)
    if few := table["transformer"][read < _WHOLE * period.length].tolist():
        warn(
            f"{listed(few)} had readings on under {_WHOLE:.0%} of the days from {first} to {last}, "
            "and may have missed their peaks. They do not count towards the coverage or the "
            "overloads."
        )
    rated = table[judged & table["rating"].notna()]
    table.attrs = {
        "unit": unit,
        "start": first,
        "end": last,
        "level": question.level,
        "coverage": float(inside[judged].mean()),
        "overloads_expected": float(rated["p_exceeds"].sum()) if len(rated) else None,
        "overloads_seen": int(rated["exceeded"].sum()) if len(rated) else None,
    }
    return table


def _later_loads(record: Record, later: Any, request: Request) -> Loads:
    """Only the days that follow the fit, on its clock and in its unit."""
    if isinstance(later, Network | Loads):
        if request.reading:
            raise InputError(
                f"The later loads have been read already, so {listed(request.reading)} would have "
                "no effect. Give those options to aggbayes.read."
            )
        loads = later.loads if isinstance(later, Network) else later
    else:
        loads = read_loads(
            later, request.files, **{"timezone": record.options.timezone, **request.reading}
        )
    if not (record.days.dated and loads.has_calendar):
        raise InputError(
            "Without dates, loads cannot be placed after a fit. Give both the fit's loads and the "
            "later ones with their dates."
        )
    for finding in loads.findings:
        if finding.severity != "info" and not isinstance(later, Network | Loads):
            warn(finding.message)
    _check_alike(record, loads)
    end = record.summary["last_day"]
    if (fitted := int((day_numbers(loads.days) <= record.days.day[-1]).sum())) == len(loads.days):
        raise InputError(
            f"These loads end on {loads.days[-1]}, and the fit's on {end}. Give loads that came "
            "after the fit."
        )
    if fitted:
        warn(
            f"The loads of {counted(fitted, 'day')} up to {end} are not later than the fit, "
            "and were left out."
        )
    pieces = tuple(partial(_after, piece, fitted) for piece in loads.pieces)
    return replace(loads, days=loads.days[fitted:], pieces=pieces)


def _after(piece: Any, first: int) -> Block:
    block = piece()
    rows = block.day >= first
    return (
        Block(block.transformer[rows], block.day[rows] - first, block.values[rows])
        if first
        else block
    )


def _check_alike(record: Record, loads: Loads) -> None:
    if loads.unit and record.summary["unit"] and Unit.of(loads.unit) != record.unit:
        raise InputError(
            f"The later loads are in {loads.unit}, and the fit's were in {record.unit}. Read them "
            f"with the fit's own options, such as {flag('energy')}, or convert them."
        )
    fitted, now = (60 * float(np.median(x)) for x in (record.estimates["interval"], loads.interval))
    if now < fitted:
        raise InputError(
            f"The later loads are read every {now:g} minutes and the fit's every {fitted:g}, so "
            f"their peaks would be higher. Average them with {flag('interval', f'{fitted:g}')}."
        )
    if now > fitted:
        warn(
            f"The later loads are read every {now:g} minutes and the fit's every {fitted:g}, so "
            "their peaks will be a little below the forecasts."
        )


def _about_those_read(question: Question, loads: Loads) -> tuple[Question, Ints]:
    """The question for the transformers that have later loads, and their positions in those."""
    scenario, position = (
        question.scenario,
        {name_key(n): k for k, n in enumerate(loads.transformers)},
    )
    rows = np.array([position.get(name_key(name), -1) for name in scenario.names])
    if not len(kept := np.flatnonzero(rows >= 0)):
        raise InputError(
            f"The fit has none of the transformers {listed(loads.transformers)}. Check the "
            f"spelling against {listed(scenario.names)}."
        )
    if len(unknown := np.delete(np.array(loads.transformers, object), rows[kept])):
        warn(f"The fit has no transformer {listed(unknown)}, so those loads were left out.")
    names, cases = [scenario.names[k] for k in kept], [scenario.cases[k] for k in kept]
    limits = question.limits and question.limits.of(kept)
    return question.about(replace(scenario, names=names, cases=cases), limits), rows[kept]


def _was_reversed(record: Record, loads: Loads, change: Change) -> bool:
    """Whether this is a meter that was reversed already when the fit ended."""
    if change.kind != "reversed" or record.changes is None:
        return False
    name, names = name_key(loads.transformers[change.transformer]), record.names("transformer")
    return change.start == day_numbers(loads.days)[0] and any(
        (old.kind, old.end, name_key(names[old.transformer])) == ("reversed", None, name)
        for old in record.changes.rows
    )


def _expected(period: Period, source: Simulator, case: Case) -> Floats:
    """(D,) each day's mean load."""
    return case.over(source, period)[0].mean().mean(1)


def _daily_means(loads: Loads) -> Floats:
    means = np.full((len(loads.transformers), len(loads.days)), np.nan)
    for transformer, day, values in map_rows(loads, _means):
        means[transformer, day] = values
    return means


def _means(block: Block) -> tuple[Ints, Ints, Floats]:
    return block.transformer, block.day, np.nanmean(block.values, 1)


def _load_ratio(observed: Floats, expected: Floats) -> Floats:
    """(n,) the median of each transformer's last days, from daily means (n, D)."""
    read: Bools = np.isfinite(observed)
    lately = read & (read[:, ::-1].cumsum(1)[:, ::-1] <= _LATELY)
    return pd.DataFrame(ratio(observed, expected, np.nan)).where(lately).median(axis=1).to_numpy()


def _changes_since(found: Sequence[Change], rows: Ints, load_ratio: Floats) -> list[str]:
    """What happened within the later loads, or else a level that differs from their start."""
    words: dict[int, list[str]] = {}
    for change in sorted(found, key=lambda change: change.start):
        first = show_day(change.start)
        text = {
            "step": f"Its load stepped by a factor of {change.factor:.2f} on {first}.",
            "episode": f"It had an episode from {first} to {show_day(change.end or change.start)}.",
            "reversed": f"Its sign looks reversed from {first}.",
        }[change.kind]
        words.setdefault(change.transformer, []).append(text)
    logs = pd.Series(np.log(load_ratio.clip(1e-9)))
    # Weather and growth move all the loads together, and three are enough to show by how much.
    common = logs.median() if logs.count() > 2 else 0.0
    if abs(common) > np.log(_OTHER_UNIT):
        warn(
            f"Most of the later loads are about {np.exp(common):.2g} times their forecasts. Check "
            "that they were read with the fit's own options, and in its unit."
        )
    away = (logs - common).abs()
    limit = max(_CHANGED[0], _CHANGED[1] * away.median() / 0.6745 * (logs.count() > 2))
    stepped = {change.transformer for change in found if change.kind == "step"}
    for row, times in zip(rows[away > limit].tolist(), load_ratio[away > limit], strict=True):
        if row not in stepped:
            words.setdefault(row, []).append(f"Its load is now {times:.2f} times the forecast.")
    return [" ".join(words.get(row, ())) for row in rows.tolist()]
