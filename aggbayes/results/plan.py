"""Peaks year by year, with growth and dated additions.

The first year is simulated in full. In each later one, a draw keeps what lasts, such as an
unmetered transformer's true size, and takes the weather and the noise of another draw's first year.
Only a sample of the days is worked out, and their peaks are matched to the first year's.
"""

import zlib
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import lru_cache, reduce
from numbers import Integral, Real
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from aggbayes.common.arrays import Bools, Floats, Ints, ratio
from aggbayes.common.errors import InputError
from aggbayes.data.names import match_names
from aggbayes.fitting.period import Period
from aggbayes.fitting.record import Record
from aggbayes.fitting.simulator import Member, Simulator
from aggbayes.numerics.series import Part, Sample, Series, flows, ranked_sample
from aggbayes.results import periods
from aggbayes.results.additions import additions
from aggbayes.results.cases import Case, series
from aggbayes.results.frames import tails
from aggbayes.results.highest import Peaks, Reader
from aggbayes.results.own_classes import own_classes
from aggbayes.results.peaks import PeakRows, batches
from aggbayes.results.question import Question
from aggbayes.results.request import Request
from aggbayes.results.subjects import scenario_of, warn_of_unused

MOST_YEARS = 30
_MOST_GROWTH = 0.3  # in a year, up or down
_DAYS = 6  # of each draw that are surely worked out in a later year


class Plan(NamedTuple):
    table: pd.DataFrame  # a row for each transformer and year
    totals: pd.DataFrame | None  # a row for each year, if there are ratings and bands
    first_year: Ints | None = None  # (B,) the number of overloads in it


class _Years(NamedTuple):
    peaks: list[Peaks]
    unchanged: Bools  # (Y, B) overloads with neither growth nor additions


def plan_question(record: Record, request: Request) -> Question:
    """That of the first year, on the network as it stands."""
    if not record.days.dated:
        raise InputError("This fit's loads had no dates, which a plan needs. Fit dated loads.")
    if not request.gives("start", "end"):
        last = record.days.day[-1]
        days = periods.days_in_year_after(last) if request.days is None else request.days
        request = replace(request, start=str(np.datetime64(int(last) + 1, "D")), days=days)
    return Question(record, replace(request, counts=None, curves=None, add=False))


def plan(question: Question, request: Request, years: Any, growth: Any) -> Plan:
    """`question` is from `plan_question`, and `request` has the additions as its counts."""
    record, period, request = question.record, question.period, replace(request, add=True)
    if (
        isinstance(years, bool)
        or not isinstance(years, Integral)
        or not 1 <= int(years) <= MOST_YEARS
    ):
        raise InputError(f"years is {years!r}. Give a whole number from 1 to {MOST_YEARS}.")
    assert period is not None and period.dates is not None
    if period.length > 366:
        raise InputError(
            f"The period has {period.length:,} days. A plan repeats one of at most a year."
        )
    calendar = (pd.Timestamp(period.dates[0]).year + np.arange(int(years))).tolist()
    reader = _PlanReader(question.reader, _rates(record, growth), len(calendar))
    rated = question.rated
    scenario = replace(rated, cases=_staged(question, rated.cases, request, calendar))
    rows, by_then = [PeakRows(question) for _ in calendar], []
    first, unchanged = np.zeros((2, len(calendar), scenario.size), int)
    for batch in batches(scenario.each(reader, 3 * period.length)):
        for year, own in enumerate(rows):
            own.add([found.peaks[year] for found in batch])
        spare = np.array([[peaks.spare[:, -1] for peaks in found.peaks] for found in batch])
        ever = np.maximum.accumulate(spare < 0, 1)
        by_then.append(ever.mean(2))
        first += np.diff(ever.sum(0), axis=0, prepend=0)
        unchanged += np.sum([found.unchanged for found in batch], 0)
    tables = [own.finished() for own in rows]
    table = _by_year([own.table for own in tables], calendar, np.concatenate(by_then))
    if tables[0].overloads is None:
        return Plan(table, None)
    overloads = np.array([own.overloads for own in tables])
    return Plan(table, _totals(calendar, overloads, first, unchanged, question.level), overloads[0])


def _rates(record: Record, growth: Any) -> Floats:
    """(C,) each class's growth in a year."""
    classes = record.names("class")
    given = (
        dict(growth) if isinstance(growth, Mapping | pd.Series) else dict.fromkeys(classes, growth)
    )
    for rate in given.values():
        if (
            isinstance(rate, bool)
            or not isinstance(rate, Real)
            or not abs(float(rate)) <= _MOST_GROWTH
        ):
            raise InputError(
                f"growth is {rate!r}. Give a share from -{_MOST_GROWTH} to {_MOST_GROWTH}, such as "
                "0.01 for 1% a year, or one for each class."
            )
    rates = np.zeros(len(classes))
    rates[match_names(given, classes, "class")] = list(given.values())
    return rates


def _staged(
    question: Question, cases: Sequence[Case], request: Request, calendar: list[int]
) -> list[Case]:
    """The cases, each with its `later` ones."""
    record, stages = question.record, dict[int, Sequence[Case]]()
    own = own_classes(record, request.curves)
    added = additions(record, request, own, calendar)
    warn_of_unused(added[-1], own if request.counts is None or added[-1] else {})
    for given in added:
        if id(given) not in stages:
            stages[id(given)] = (
                cases if given is None else scenario_of(record, request, given, own).cases
            )
    return [
        replace(case, later=tuple(stages[id(given)][k] for given in added))
        for k, case in enumerate(cases)
    ]


@dataclass(frozen=True, eq=False)
class _PlanReader:
    reader: Reader
    rates: Floats  # (C,)
    years: int

    def __call__(self, source: Simulator, case: Case) -> _Years:
        period, signs = self.reader.period, self.reader.signs
        assert period is not None
        timeline, parts = source.timeline(period), _Parts(source, period, case.gain)
        month, growth = timeline.month, self._growth(source, case).astype(np.float32)
        (standing, panels), stages = parts.of(case), [parts.of(stage) for stage in case.later]
        (fitted, added), ends = stages[0], {(standing, panels): None, stages[-1]: None}
        if self.rates.any():
            factor = np.broadcast_to(growth[0, month], timeline.row.shape)
            fitted = tuple(part.times(factor) for part in fitted)
        peaks = [self.reader.read(source, case, [Series((*fitted, *added))])]

        outer, first = [Series((*own, *more)) for own, more in ends], peaks[0]
        if self.rates.any() or stages[0] != (standing, panels):
            first = self.reader.highest(outer[0], timeline.months, case.ratings)

        # The days are chosen without the growth, so that more of it never lowers a peak.
        ratings = np.nan_to_num(case.ratings, nan=1).astype(np.float32)[month]
        bounds = [one.bound(signs) / ratings for one in outer]
        score = reduce(np.maximum, (b / abs(b).max(1, keepdims=True).clip(1e-30) for b in bounds))
        sample, weights = ranked_sample(score, _DAYS, timeline.chance[:, 0])
        drift, unchanged = self._drift(source, case), [first.spare[:, -1] < 0]
        for year, (fitted, added) in enumerate(stages[1:], 1):
            other = _other_draws(source, year)
            months, load = month[sample[other]], _Sums(other, sample[other])
            level = drift[year, :, None, None]
            gap = _shortfall(load(standing, np.float32(1), panels), first.draws[:, -1], signs)
            plain = flows(load(standing, level, panels) + gap * level, signs)
            over = plain > case.ratings.astype(np.float32)[months, None]
            unchanged.append(np.asarray(over.reshape(source.size, -1).any(1)))
            loads = load(fitted, grown := level * growth[year, months, None], added)
            loads += gap * grown
            peaks.append(self.reader.highest(Sample(loads, weights), months, case.ratings))
        return _Years(peaks, np.array(unchanged))

    def _growth(self, source: Simulator, case: Case) -> Floats:
        """(Y, 12) the factor on each month's highest expected load."""
        factors = (1 + self.rates) ** np.arange(1, self.years + 1)[:, None]
        if not np.ptp(self.rates):
            return factors[:, :1].repeat(12, 1)
        exposure = sum(_exposure(source.record, member) for member in case.members)
        loads = np.asarray(exposure)[:, None] * _class_months(source)
        return ratio(np.einsum("yc,mct->ymt", factors, loads).max(2), loads.sum(1).max(1), 1.0)

    def _drift(self, source: Simulator, case: Case) -> Floats:
        """(Y, B) a random walk from the first year. Half of its variance is the whole network's."""
        name, shape = (
            zlib.crc32(min(m.name for m in case.members).encode()),
            (self.years, source.size),
        )
        common, own = (source.record.days.rng(33, key).standard_normal(shape) for key in (0, name))
        steps = source.drift * (common + own / np.sqrt(len(case.members))) / np.sqrt(2)
        steps[0] = 0
        return np.exp((steps - steps.mean(1, keepdims=True)).cumsum(0)).astype(np.float32)


def _shortfall(loads: Floats, whole: Floats, signs: tuple[int, ...]) -> Floats:
    """(B, 1, 1) to add to some days' loads, so that their peaks are like the `whole` year's.

    Days that were highest for one draw are seldom quite the highest for another.
    """
    loads = loads.reshape(len(loads), -1)
    top = np.take_along_axis(loads, flows(loads, signs).argmax(1)[:, None], 1)[:, 0]
    peaks = flows(top, signs)
    gap = np.where(peaks > 0, np.sort(whole)[peaks.argsort().argsort()] - peaks, 0)
    return (np.sign(top) * gap).astype(np.float32)[:, None, None]


class _Parts:
    """The parts of a case's series in each of its years. Those that stay are made once."""

    def __init__(self, source: Simulator, period: Period, gain: float) -> None:
        self.source, self.period, self.gain = source, period, gain
        self._fitted, self._added = dict[Any, tuple[Part, ...]](), dict[Any, tuple[Part, ...]]()

    def of(self, case: Case) -> tuple[tuple[Part, ...], tuple[Part, ...]]:
        """Those of the consumers who were there, which grow, and those of all else."""
        there = [m for m in case.members if m.whole or m.position is not None]
        joining = [m for m in case.members if not (m.whole or m.position is not None)]
        left = frozenset((m.name, m.removed.tobytes()) for m in there if m.removed is not None)
        if left not in self._fitted:
            self._fitted[left] = self._over(self.source.own_loads(there))
        more = (
            frozenset((m.name, m.customers.exposure.tobytes()) for m in joining if m.customers),
            frozenset((kind, count) for kind, count in case.own.items() if count),
            frozenset((m.name, m.solar) for m in there),
        )
        if more not in self._added:
            self._added[more] = self._over(
                [*self.source.own_loads(joining), *case.further(self.source)]
            )
        return self._fitted[left], self._added[more]

    def _over(self, loads: Sequence[Any]) -> tuple[Part, ...]:
        return series(loads, self.period, self.gain).parts if loads else ()


class _Sums:
    """Sums of parts on one year's sample of days, each of which is worked out once."""

    def __init__(self, other: Ints, days: Ints) -> None:
        self.other, self.days, self._known = other, days, dict[tuple[Part, ...], Floats]()

    def __call__(self, grown: tuple[Part, ...], factor: Any, added: tuple[Part, ...]) -> Floats:
        """(B, K, T)"""
        total = self._sum(grown) * factor
        return np.add(total, self._sum(added), out=total) if added else total

    def _sum(self, parts: tuple[Part, ...]) -> Floats:
        if parts not in self._known:
            values = (part.in_year_of(self.other, self.days) for part in parts)
            self._known[parts] = reduce(np.add, values)
        return self._known[parts]


@lru_cache(MOST_YEARS)
def _other_draws(source: Simulator, year: int) -> Ints:
    """(B,) whose weather and noise each draw has in a year. All transformers take the same."""
    return source.record.days.rng(32, year).permutation(source.size)


def _exposure(record: Record, member: Member) -> Floats:
    if member.customers is None:
        return abs(record.exposure[member.position])
    return abs(member.customers.exposure)


@lru_cache(1)
def _class_months(source: Simulator) -> Floats:
    """(12, C, T) the magnitude of each class's load in each month, where the fit has seen it."""
    days, month = source.class_days(source.record), source.record.days.month
    usual = source.curves.mean((0, 1))
    return abs(
        np.array(
            [
                usual if days is None or m not in month else days[month == m].mean(0)
                for m in range(12)
            ]
        )
    )


def _by_year(tables: list[pd.DataFrame], calendar: list[int], by_then: Floats) -> pd.DataFrame:
    """`by_then` (n, Y) is the chance of an overload in each year or before."""
    table = (
        pd.concat(tables, keys=calendar, names=["year", "row"])
        .sort_index(level="row")
        .reset_index()
    )
    table = table[["transformer", "year", *tables[0].columns[1:]]]
    known, likely = table["p_exceeds"].notna().to_numpy(), by_then >= 0.5
    first = np.where(likely.any(1), np.take(calendar, likely.argmax(1)), np.nan).repeat(
        len(calendar)
    )
    table = table.assign(
        p_exceeded_by=np.where(known, by_then.ravel(), np.nan),
        first_overload=pd.array(np.where(known, first, np.nan), "Int64"),
    )
    table.attrs["unit"] = tables[0].attrs["unit"]
    return table


def _totals(
    calendar: list[int], overloads: Ints, first: Ints, unchanged: Ints, level: float
) -> pd.DataFrame:
    """From the numbers (Y, B) in each draw."""
    columns: dict[str, Any] = {"year": calendar}
    for name, draws in (
        ("overloads", overloads),
        ("first_overloads", first),
        ("overloaded_by", first.cumsum(0)),
    ):
        lower, upper = np.quantile(draws, tails(level), axis=1, method="inverted_cdf")
        columns |= {name: draws.mean(1), f"{name}_lower": lower, f"{name}_upper": upper}
    usual = unchanged.mean(1)
    return pd.DataFrame(columns).assign(
        as_it_stands=usual[0],
        from_uncertainty=usual - usual[0],
        from_growth=overloads.mean(1) - usual,
    )
