"""The peaks that a report opens with, and the warnings raised in working them out."""

import warnings
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from functools import cached_property
from numbers import Real
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from aggbayes.common.arrays import Ints
from aggbayes.common.errors import FitWarning, InputError
from aggbayes.data.network import Network
from aggbayes.data.notes import counted
from aggbayes.data.options import SavedOptions
from aggbayes.data.side.groups import read_groups
from aggbayes.data.side.ratings import limits_of
from aggbayes.data.side.weather import read_history
from aggbayes.fitting.period import day_numbers
from aggbayes.fitting.spec import Spec
from aggbayes.report import risk
from aggbayes.results import periods, views
from aggbayes.results.ageing import has_heat, peaks_and_heat
from aggbayes.results.fit import Fit, record_of
from aggbayes.results.limits import read_limits
from aggbayes.results.peaks import PeakTable, peaks
from aggbayes.results.plan import Plan, plan, plan_question
from aggbayes.results.prediction import predict
from aggbayes.results.question import Question
from aggbayes.results.request import OUTLOOK, Request
from aggbayes.results.subjects import make_scenario

_AT_RISK = (
    *("transformer", "metered", "p_exceeds", "loading", "headroom", "rating_given", "rating_unit"),
    *("rating", "estimate", "lower", "upper", "one_in_ten", "direction", "peak_month", "peak_hour"),
    *("hours_over", "hot_spot", "hot_spot_lower", "hot_spot_upper", "p_too_hot", "ageing"),
    *("estimate_before", "p_exceeds_before", "recorded", "recorded_at", "note"),
)
_FROM_RECORDS = (
    "The peaks use the meters of those that have one. The typical days in predictions.csv and "
    "single_day.csv are from the records alone."
)
CHARTS = 6  # of single transformers, in one section


@dataclass(frozen=True, eq=False, kw_only=True)
class Outlook:
    question: Question
    peaks: pd.DataFrame  # as from `Fit.peaks`
    warnings: list[str]
    overloads: Ints | None = None  # (B,) their number in each draw
    heat: pd.DataFrame | None = None  # as from `Fit.ageing`
    plan: Plan | None = None
    groups: Any = None  # that are shown beside the transformers
    group_peaks: pd.DataFrame | None = None  # of those
    group_overloads: Ints | None = None
    described: list[str] = field(default_factory=list)  # sentences, unless it is the fit's own
    mean_day: pd.DataFrame | None = None  # from `Fit.predict`

    @property
    def subject(self) -> str:
        return "transformer" if self.question.request.groups is None else "group"

    @property
    def level(self) -> float:
        return self.question.level

    @property
    def power_factor(self) -> float | None:
        return self.question.request.power_factor

    @cached_property
    def ranked(self) -> pd.DataFrame:
        """With any heat, and with `estimate_before` and `p_exceeds_before` after a change."""
        ranked, question = risk.ranked_peaks(self.peaks), self.question
        if question.limits is not None:
            ranked["rating_given"] = (ranked["rating"] / question.limits.ratings.to_load).round(6)
            ranked["rating_unit"] = str(question.limits.ratings.unit) or None
        if self.heat is not None:
            heat = self.heat.rename(columns={"lower": "hot_spot_lower", "upper": "hot_spot_upper"})
            ranked = ranked.merge(heat, "left", "transformer")
        scenario = question.scenario
        was = {row: case.was for row, case in enumerate(scenario.cases) if case.was}
        if not was:
            return ranked
        names, rows = [scenario.names[row] for row in was], np.array(list(was))
        now = replace(scenario, names=names, cases=[*was.values()])
        keys = ["transformer", "day_type", "day"]
        with fit_warnings():  # they were given for the table after the changes
            before = peaks(question.about(now, question.limits and question.limits.of(rows))).table
        return ranked.merge(
            before[[*keys, "estimate", "p_exceeds"]], "left", keys, suffixes=("", "_before")
        )

    @property
    def at_risk(self) -> pd.DataFrame:
        """What at_risk.csv holds."""
        table = self.ranked[[name for name in _AT_RISK if name in self.ranked]]
        return table.assign(rank=np.arange(1, len(table) + 1))[["rank", *table]]

    @cached_property
    def peak_days(self) -> list[tuple[views.Band | None, views.Band]]:
        """Of the first rows of `ranked`."""
        names = self.ranked["transformer"].head(CHARTS).tolist()
        period = self.question.period or self.question.typical[1]
        return views.peak_days(
            self.question.scenario, names, period, self.level, self.unit, self.question.signs
        )

    @property
    def unit(self) -> str:
        """Of the peaks. Beside ratings it is one of power, even if the loads are energy."""
        return str(self.peaks.attrs["unit"])

    def sentences(self, ranked: pd.DataFrame, subject: str) -> list[str]:
        """On the risk in `ranked`, which is its own or that of its groups."""
        period = self.question.period
        draws = self.overloads if ranked is self.ranked else self.group_overloads
        lead = (
            []
            if draws is None or ranked["rating"].isna().all()
            else [risk.expected_overloads(ranked, draws, self.when, subject, self.level)]
        )
        limit = self.question.request.hot_spot_limit
        found = risk.risk_sentences(ranked, self.when, subject, period and period.dates)
        heat = [risk.heat_sentence(ranked, limit)] if "hot_spot" in ranked else []
        return [*lead, *found[:1], *filter(None, heat), *found[1:]]

    @property
    def when(self) -> str | None:
        """The period of the highest load, in words."""
        if (period := self.question.period) is None:
            return None
        if (dates := period.dates) is None:
            return f"in {counted(period.length, 'day')}" + " like those fitted" * (not period.held)
        return f"from {dates[0]} to {dates[-1]}"


def fit_outlook(fit: Fit, request: Request) -> Outlook | None:
    """The highest loads of the fit's own transformers and any groups.

    It is None for a fit that is about its classes: one whose transformers all have meters and
    counts, when no option asks for peaks.
    """
    summary = record_of(fit).summary
    about_peaks = summary.get("unmetered") or not record_of(fit).counted
    if not (
        about_peaks or request.gives(*OUTLOOK, "holidays", "temperature", "sunshine", "covariates")
    ):
        return None
    question = _question(fit, replace(request, groups=None), ahead=True)
    record, groups = question.record, PeakTable(None, None)
    with fit_warnings() as raised:
        _ = question.period
        if request.groups is not None:
            each, sums = question.scenario, make_scenario(record, request)
            limits, n = read_limits(record, request, each.names, sums), len(each.names)
            question = question.about(each, limits and limits.of(slice(n)))
            groups = peaks(question.about(sums, limits and limits.of(slice(n, None))))
        outlook = _answered(question, raised)
    return replace(
        outlook, groups=request.groups, group_peaks=groups.table, group_overloads=groups.overloads
    )


def predicted_outlook(fit: Fit, request: Request) -> tuple[Outlook, pd.DataFrame | None]:
    """The answer to any request, and with counts the single days that go with its mean days."""
    question, described = (
        _question(fit, request, ahead=request.gives("ratings")),
        _described(request),
    )
    mean_day = single_day = None
    with fit_warnings() as raised:
        outlook = _answered(question, raised)
        if request.counts is not None:
            if not (request.add or request.gives("groups")) and _uses_meters(question):
                described.append(_FROM_RECORDS)
                records = make_scenario(question.record, replace(request, meters=False))
                question = question.about(records, None)
            mean_day, single_day = (predict(question, day) for day in ("mean", "single"))
    return replace(outlook, described=described, mean_day=mean_day), single_day


def planned_outlook(fit: Fit, request: Request, years: int, growth: Any) -> Outlook:
    """A plan, with its first year as the list."""
    with fit_warnings() as raised:
        question = plan_question(record_of(fit), request)
        found = plan(question, request, years, growth)
    first = found.table[found.table["year"] == found.table["year"].min()]
    rates = growth if isinstance(growth, Mapping) else {"": growth}
    grows = [
        f"{100 * rate:g}% a year" + f" for {name}" * bool(name) for name, rate in rates.items()
    ]
    described = _described(replace(request, add=True, counts=None))
    described[0] = f"The present consumers' load grows by {' and '.join(grows)}."
    if request.counts is not None:
        described.insert(1, f"The additions are those in {Path(request.counts).name}.")
    return Outlook(
        question=question,
        peaks=first,
        warnings=raised,
        overloads=found.first_year,
        plan=found,
        described=described,
    )


def _question(fit: Fit, request: Request, *, ahead: bool) -> Question:
    heat = request.gives("ratings") and request.groups is None
    return Question(record_of(fit), request, ahead=ahead, heat=heat)


def _answered(question: Question, raised: list[str]) -> Outlook:
    """With the heat too, wherever there are ratings and temperatures."""
    only_for_heat = not question.follows_air and question.request.gives("temperature", "weather")
    if question.heat and (has_heat(question) or only_for_heat):
        found, heat = peaks_and_heat(question)
    else:
        found, heat = peaks(question), None
    return Outlook(
        question=question, peaks=found.table, warnings=raised, overloads=found.overloads, heat=heat
    )


def _uses_meters(question: Question) -> bool:
    members = (member for case in question.scenario.cases for member in case.members)
    return any(member.position is not None or member.feeder is not None for member in members)


def refuse_bad_outlook(data: Network, spec: Spec, request: Request) -> None:
    """Try the options of `fit_outlook` before the fit, which may be long."""
    names, loads = data.fleet, data.loads
    if request.groups is not None:
        names += read_groups(request.groups, loads.side_options, None, names).names
    limits_of(request.ratings, names, loads.unit, request.power_factor, loads.side_options)
    if request.days is not None:
        periods.checked_days(request.days)
    if request.gives("start", "end"):
        span = request.start, request.end, request.days
        periods.dates_between(day_numbers(loads.days), loads.has_calendar, *span)
    if request.weather is not None:
        if spec.temperature is None:
            raise InputError(
                "A history of weather needs a response to temperature. Add --temperature, with "
                "the temperatures of the days fitted. It may be the same file."
            )
        options = SavedOptions(**loads.side_options.for_side_tables())
        read_history(request.weather, loads.hours, options)


def _described(request: Request) -> list[str]:
    """What a command was asked, in sentences."""
    if request.counts is None:
        sentences = ["These are the fit's transformers, with the consumers that they have now."]
    else:
        which = "transformers after the changes" if request.add else "transformers"
        trust = "taken as true" if request.counts_are == "true" else "as reliable as those fitted"
        sentences = [
            f"These are the {which} in {Path(request.counts).name}, whose counts are {trust}."
        ]
    for path, sentence in (
        (request.curves, "Further classes follow the curves in {}."),
        (request.groups, "Their loads are summed by the groups in {}."),
        (request.weather, "The weather is that of each year of {} in turn."),
    ):
        sentences += [] if path is None else [sentence.format(Path(path).name)]
    given, others = {"temperature": request.temperature}, request.covariates or {}
    given["sunshine"] = request.sunshine
    given |= others if isinstance(others, Mapping) else {"covariates": others}
    for name, value in given.items():
        if isinstance(value, Real):
            sentences.append(f"The {name} is held at {value:g}.")
        elif value is not None:
            sentences.append(f"{Path(value).name} gives the {name}.")
    return sentences


@contextmanager
def fit_warnings() -> Iterator[list[str]]:
    """Collect the message of each `FitWarning`, once. Other warnings are shown as usual."""
    messages: list[str] = []
    with warnings.catch_warnings(action="always", category=FitWarning):
        show = warnings.showwarning

        def collect(message: Any, category: Any, *rest: Any, **more: Any) -> None:
            if not issubclass(category, FitWarning):
                show(message, category, *rest, **more)
            elif str(message) not in messages:
                messages.append(str(message))

        warnings.showwarning = collect
        yield messages
