"""A request put to one fit. Each of its tables is read, and each default decided, once."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from aggbayes.common.errors import InputError
from aggbayes.fitting.options import checked_level
from aggbayes.fitting.period import MOST_DAYS, Period, day_numbers
from aggbayes.fitting.record import Record
from aggbayes.results import periods
from aggbayes.results.highest import Reader
from aggbayes.results.limits import Limits, read_limits
from aggbayes.results.request import Request
from aggbayes.results.scenario import Scenario
from aggbayes.results.subjects import make_scenario
from aggbayes.results.warning import warn
from aggbayes.results.weather import is_series

_SIGNS = {None: (1, -1), "import": (1,), "export": (-1,)}
_SEASON = 90  # days
_WHOLE_YEAR = 350  # days from the first fitted to the last, from which the next year is asked about


@dataclass(frozen=True, eq=False)
class Question:
    fitted: Record
    request: Request
    ahead: bool = False  # without a period of its own, it is about the next year or season
    heat: bool = False  # it asks for hot spots too, so any fit can take a temperature

    @cached_property
    def record(self) -> Record:
        """The fit, which reads tables with the request's options."""
        return (
            replace(self.fitted, asked=self.request.reading)
            if self.request.reading
            else self.fitted
        )

    @cached_property
    def level(self) -> float:
        return checked_level(self.request.level)

    @property
    def signs(self) -> tuple[int, ...]:
        """Those of the flows that count: 1 for an import, and -1 for an export."""
        if (flow := self.request.flow) not in _SIGNS:
            raise InputError(f"flow is {flow!r}. Use 'import' or 'export', or leave it out.")
        return _SIGNS[flow]

    @cached_property
    def scenario(self) -> Scenario:
        """Its transformers, or its groups."""
        return make_scenario(self.record, self.request)

    @cached_property
    def limits(self) -> Limits | None:
        """Their ratings."""
        if self.request.groups is not None:
            return read_limits(self.record, self.request, (), self.scenario)
        return read_limits(self.record, self.request, self.scenario.names)

    @property
    def rated(self) -> Scenario:
        """The scenario, in which each case has its ratings."""
        if self.limits is None:
            return self.scenario
        own = zip(self.limits.by_month / self.record.to_power, self.limits.thermal, strict=True)
        cases = [
            replace(case, ratings=ratings, thermal=thermal)
            for case, (ratings, thermal) in zip(self.scenario.cases, own, strict=True)
        ]
        return replace(self.scenario, cases=cases)

    @property
    def reader(self) -> Reader:
        """What reads its peaks off a case."""
        period = self.period
        return Reader(self.typical, period, self.signs)

    @property
    def follows_air(self) -> bool:
        """Whether the fit's loads respond to the temperature."""
        return "temperature" in self.record.summary.get("covariates", ())

    @property
    def _for_loads(self) -> Request:
        """The request, without a temperature that serves only to cool the transformers."""
        if self.follows_air or not self.heat:
            return self.request
        return replace(self.request, temperature=None, weather=None)

    def about(self, scenario: Scenario, limits: Limits | None) -> "Question":
        """The same period and weather, which are not read again, for other subjects."""
        other = replace(self)
        vars(other).update(vars(self), scenario=scenario, limits=limits)
        return other

    @cached_property
    def held(self) -> Period:
        """The mean day of each type, in any weather that is given as fixed numbers."""
        given = self._for_loads.temperature, self.request.covariates, self.request.sunshine
        fixed = (None if is_series(value) else value for value in given)
        return periods.held_period(self.record, "mean", *fixed)

    @property
    def is_dated(self) -> bool:
        """Whether it gives dates, or something that only dates can have."""
        request = self.request
        series = any(map(is_series, (request.temperature, request.covariates, request.sunshine)))
        return series or request.gives("start", "end", "holidays", "weather")

    @property
    def _looks_ahead(self) -> bool:
        request = self._for_loads
        own = is_series(self.request.temperature) or request.gives("temperature", "sunshine")
        return self.ahead and not (own or request.gives("start", "end", "days"))

    @property
    def typical(self) -> tuple[Period, ...]:
        """The mean and the single days, if its peaks have rows for those."""
        if self.is_dated and not self._looks_ahead:
            return ()
        return self.held, replace(self.held, kind="single")

    @cached_property
    def period(self) -> Period | None:
        """That of its highest loads, if it has one."""
        record, days, fitted = self.record, self.request.days, self.record.days
        whole = fitted.dated and np.ptp(fitted.day) >= _WHOLE_YEAR
        if self.is_dated or (self._looks_ahead and whole):
            dates = self._dates(next_year=self._looks_ahead or self.request.gives("weather"))
            if len(dates) > MOST_DAYS:
                raise InputError(f"The period has {len(dates):,} days. Give at most {MOST_DAYS:,}.")
            period = self._over(dates)
        elif days is not None or self.ahead:
            days = season_days(record) if days is None else periods.checked_days(days)
            period = replace(self.held, kind="run", length=days)
        else:
            return None
        _warn_of_few_days(record, period.length)
        return period

    @cached_property
    def span(self) -> Period:
        """The dates of its profile. The default is those fitted."""
        return self._over(self._dates(next_year=False))

    @cached_property
    def past_or_future(self) -> Period:
        """Fitted days as they happened, unless it gives other dates or other weather."""
        request, fitted = self.request, self.record.days
        plain = not request.gives("holidays", "temperature", "sunshine", "covariates", "weather")
        if plain and not request.gives("start", "end"):
            return Period(kind="replay")
        dates = self._dates(next_year=request.gives("weather"))
        asked = day_numbers(dates)
        inside = fitted.dated and fitted.day[0] <= asked[0] and asked[-1] <= fitted.day[-1]
        if plain and inside and np.isin(asked, fitted.day).any():
            return Period(kind="replay", dates=dates)
        return self._over(dates)

    def _dates(self, *, next_year: bool) -> periods.Dates:
        """Those given. Otherwise they are those fitted, or the twelve months that follow."""
        request, days = self.request, self.request.days
        if next_year and not request.gives("start", "end", "days"):
            days = periods.days_in_year_after(self.record.days.day[-1])
        return periods.read_span(self.record, request.start, request.end, days)

    def _over(self, dates: Any) -> Period:
        request = self._for_loads
        conditions = request.holidays, request.temperature, request.covariates, request.weather
        return periods.dated_period(self.record, dates, *conditions, request.sunshine)


def season_days(record: Record) -> int:
    """The default length of a season: 90 days, or as many as were fitted, up to a year."""
    return max(_SEASON, min(record.summary["days"], periods.YEAR_DAYS))


def _warn_of_few_days(record: Record, days: int) -> None:
    if record.summary["days"] < 7:
        warn(
            f"With under a week of loads, the fit hardly shows how days differ, so the highest "
            f"load of {days} days is a rough figure. Fit several weeks."
        )
    elif record.summary["model"] == "field" and "upgraded_from" in record.summary:
        warn(
            "This fit was saved without its transformers' own days, so the highest load rests on "
            "the classes alone and may be too low. Run the fit again."
        )
