"""The result of every method."""

import copy
import inspect
import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial
from html import escape
from typing import Any, Literal

import numpy as np
import pandas as pd
import xarray as xr

from aggbayes.common.errors import InputError, listed
from aggbayes.fitting.compat import as_idata
from aggbayes.fitting.record import Record
from aggbayes.results import breakdown, inspection, peaks, prediction, solar, storage, tables
from aggbayes.results.ageing import peaks_and_heat
from aggbayes.results.changes import changes
from aggbayes.results.contributions import contributions
from aggbayes.results.diversity import diversity
from aggbayes.results.draws import draws
from aggbayes.results.fleet import for_fleet
from aggbayes.results.frames import NO_COUNTS
from aggbayes.results.influence import influence
from aggbayes.results.plan import plan, plan_question
from aggbayes.results.profile import Profile
from aggbayes.results.question import Question
from aggbayes.results.readable import readable_fleet, readable_statistics
from aggbayes.results.request import Request
from aggbayes.results.sums import EVERYTHING
from aggbayes.results.verdict import verdict
from aggbayes.results.verify import verify

_QUESTIONS = "predict", "profile", "peaks", "contributions"


@dataclass(frozen=True, eq=False, repr=False)
class Fit:
    """What `aggbayes.fit` and `aggbayes.load` return. Every method gives a fresh table.

    Loads are in the input's unit. `hour` counts from local midnight to the start of a reading's
    interval, and `day_type` is a kind of day, such as weekday. `lower` and `upper` bound a central
    interval of probability `level`. A column is empty where the way of fitting cannot give it, as
    the paper model's `mle` cannot give intervals.
    """

    _record: Record

    def curves(
        self,
        level: float = 0.9,
        *,
        simultaneous: bool = False,
        per: Literal["consumer", "energy"] = "consumer",
        start: Any = None,
        end: Any = None,
    ) -> pd.DataFrame:
        """Each class's typical daily curve, as the load of its average consumer.

        simultaneous: widen the band so that it holds for the whole day at once. Otherwise it holds
            at each hour taken alone.
        per: with bills, "energy" gives the load per unit of energy billed in a year.
        start, end: the first and last date of the days to average. The default is those fitted.

        Columns: day_type, class, hour, estimate, lower, upper.
        """
        return tables.curves(self._counted, level, simultaneous, per, start, end)

    def base_load(self, level: float = 0.9) -> pd.DataFrame:
        """The part of a transformer's load that is no consumer's, such as street lights and losses.

        It is zero, without a band, in a fit that has no such term.

        Columns: day_type, hour, estimate, lower, upper.
        """
        return breakdown.base_load(self._counted, level)

    def counts(self, level: float = 0.9) -> pd.DataFrame:
        """How many consumers of each class each transformer really has.

        Columns: transformer, class, reported, estimate, lower, upper, and p_differs, which is the
        probability that the reported count is wrong. A transformer's estimates sum to its total.
        """
        return for_fleet(partial(tables.counts, level=level), self._record)

    def count_probabilities(self) -> pd.DataFrame:
        """The probability of every plausible true count.

        Columns: transformer, class, count, probability.
        """
        return for_fleet(tables.count_probabilities, self._record)

    def summary(self) -> dict[str, Any]:
        """What summary.json holds: the model, whether it `converged`, diagnostics and `findings`.

        A finding is something to know about the data or the fit. It has a `code`, a `message`, the
        `transformer` that it is about, if any, and a `severity` of info, warning or error.
        """
        return copy.deepcopy(dict(self._record.summary))

    def predict(
        self,
        counts: Any,
        level: float = 0.9,
        *,
        day: Literal["mean", "single"] = "mean",
        counts_are: Literal["reported", "true"] = "reported",
        add: bool = False,
        temperature: float | Sequence[float] | None = None,
        sunshine: float | Sequence[float] | None = None,
        covariates: Mapping[str, Any] | None = None,
        curves: Any = None,
        scheduler: Any = None,
        cores: int | None = None,
    ) -> pd.DataFrame:
        """The typical days of unmetered or planned transformers, from their consumers.

        counts: each transformer's consumers by class, as a file, table or mapping. If it has the
            fit's bill column, the bills are used.
        day: whether the band is for the transformer's "mean" day of each type, or for a "single"
            day.
        counts_are: "reported" counts may be wrong, at the fit's misreporting rates. Use "true" for
            a plan.
        add: the counts are new consumers, who join the fit's transformers of those names.
            Negative counts remove consumers. Without it, no meter's readings are used.
        temperature: the temperature to predict for, as one number or one for each reading of a day.
        sunshine: the irradiance or one kW's output at noon, or one for each reading of a day.
        covariates: a mapping from the name of each other covariate to such a value.
        curves: further classes, such as chargers, as a file, table or mapping. Give one consumer's
            load across the day, sample days of single consumers, or a dated series, which then
            follows the season and the weather. The counts say how many there are.
        scheduler, cores: a large job runs on that Dask scheduler, or else on so many local cores.
            The default is all of them.

        Columns: transformer, day_type, hour, estimate, lower, upper.
        """
        return prediction.predict(self._ask(locals(), "predict"), day)

    def peaks(
        self,
        counts: Any = None,
        level: float = 0.9,
        *,
        days: int | None = None,
        start: Any = None,
        end: Any = None,
        holidays: Any = None,
        weather: Any = None,
        groups: Any = None,
        ratings: Any = None,
        power_factor: float | None = None,
        flow: Literal["import", "export"] | None = None,
        counts_are: Literal["reported", "true"] = "reported",
        add: bool = False,
        meters: bool = True,
        temperature: Any = None,
        sunshine: Any = None,
        covariates: Any = None,
        curves: Any = None,
        scheduler: Any = None,
        cores: int | None = None,
    ) -> pd.DataFrame:
        """Peak loads and the risk of overload, for transformers or for groups of them.

        Without dates, a transformer has two rows for each day type. Their `day` is "mean", for the
        peak of its mean day, and "single", for the peak of one day. A period adds a row whose `day`
        is "highest", for the highest load in it.

        counts: as in `predict`. Without them, the table covers all the fit's transformers. A name
            that the fit has is that transformer, and counts that differ are a change to it.
        meters: with False, every transformer is predicted from its records alone.
        flow: "import" or "export". By default a peak is the larger flow of the two.
        days: the length of a period of days like those fitted. With `start`, it replaces `end`.
        start, end: a period's first and last date. A transformer then has only its "highest" row.
        holidays: dates in the period that follow Sunday's curve, besides those of the fit.
        temperature, covariates: tables of the dates' own weather, or fixed values as in `predict`.
        weather: a history of temperatures. The period is simulated in each of its years in turn.
            Without dates, the period is the year after the fit.
        groups: each transformer's group, as a file, table or mapping. The rows are then for the
            groups' summed loads, and `transformer` holds the group's name.
        ratings: one number, a mapping or a table. If they state no unit, they are in the loads'
            unit of power or, with `power_factor`, in kVA for loads in kW. With ratings, the peaks
            of loads in kWh are given in kW.

        The other options are as in `predict`.

        Columns: transformer, day_type, day, estimate, lower, upper, peak_hour, rating, metered,
        direction, and these:

        p_exceeds: the chance that the peak is above the rating.
        loading, headroom: the peak over the rating, and the rating less its one-in-ten value.

        A period adds these, in its rows:

        hours_over: the hours expected above the rating, if there are ratings.
        one_in_ten: the load that is exceeded in one such period in ten.
        peak_month: the month in which the highest load is likeliest to come.
        recorded, recorded_at: a metered transformer's highest reading in the fit, and its time.
        note: a sentence if that reading is above the rating or the interval.
        """
        return peaks.peaks(self._ask(locals())).table

    def profile(
        self,
        counts: Any = None,
        level: float = 0.9,
        *,
        start: Any = None,
        end: Any = None,
        holidays: Any = None,
        weather: Any = None,
        groups: Any = None,
        counts_are: Literal["reported", "true"] = "reported",
        add: bool = False,
        meters: bool = True,
        temperature: Any = None,
        sunshine: Any = None,
        covariates: Any = None,
        curves: Any = None,
        scheduler: Any = None,
        cores: int | None = None,
    ) -> pd.DataFrame:
        """A load series over real dates, with a row for every reading.

        counts: as in `peaks`. Without them, the table covers all the fit's transformers.
        start, end: the first and last date, both included. The defaults are the fit's.
        temperature, covariates: tables with times, as for a fit, or fixed numbers. Without them, a
            fitted date has the weather that it had, and any other has that of its time of year.

        The other options are as in `peaks`. The estimate is the expected load, which stays below
        real peaks, and the band is for one reading.

        Columns: transformer, timestamp, estimate, lower, upper.
        """
        question = self._ask(locals())
        period = question.span
        return Profile(question.scenario, period, question.level).table()

    def contributions(
        self,
        counts: Any = None,
        level: float = 0.9,
        *,
        groups: Any = None,
        start: Any = None,
        end: Any = None,
        holidays: Any = None,
        weather: Any = None,
        counts_are: Literal["reported", "true"] = "reported",
        add: bool = False,
        meters: bool = True,
        temperature: Any = None,
        sunshine: Any = None,
        covariates: Any = None,
        curves: Any = None,
        scheduler: Any = None,
        cores: int | None = None,
    ) -> pd.DataFrame:
        """Each class's share of the highest summed load of some transformers: the coincident peak.

        Without `groups` there is one group, "all". The period is the days fitted, as they happened,
        unless you give other dates or weather. The options are as in `peaks`.

        Columns:

        group, period, class: `period` is "all" or a month, such as "2025-01". The base load has a
            row beside the classes.
        share, lower, upper: the class's part of the group's highest load. The shares sum to 1.
        own_peak, own_peak_lower, own_peak_upper: the class's own highest load, whenever that comes.
        group_peak: the group's highest load.
        """
        return contributions(self._ask(locals(), "contributions"))

    def ageing(
        self,
        counts: Any = None,
        level: float = 0.9,
        *,
        hot_spot_limit: float = 120.0,
        **options: Any,
    ) -> pd.DataFrame:
        """How hot each transformer runs, and how fast its paper ages, by IEC 60076-7.

        It takes the options of `peaks`, and needs `ratings`, whose table may hold a transformer's
        own thermal constants. If the fit has no temperatures, give the air's as `temperature` or
        `weather`. The default period is that of a series of temperatures, or else the next year.

        Columns: transformer; hot_spot, lower and upper, which are the period's highest in °C;
        p_too_hot, the chance that it passes `hot_spot_limit`; and ageing, the days of life that a
        day uses. Like a peak's estimate, hot_spot and ageing are medians.
        """
        asked = self._bound("peaks", counts, level, **options) | {"hot_spot_limit": hot_spot_limit}
        return peaks_and_heat(self._ask(asked, "ageing"))[1]

    def plan(
        self,
        changes: Any = None,
        level: float = 0.9,
        *,
        years: int = 10,
        growth: float | Mapping[str, float] = 0.0,
        totals: bool = False,
        **options: Any,
    ) -> pd.DataFrame:
        """Every transformer's peaks in each of the coming years, with growth and additions.

        changes: counts to add, with an optional column `year` from which each row applies. A row
            with a `share` in place of a transformer is for that share of the consumers everywhere.
        growth: the share by which the present consumers' load grows in each year, including the
            first, or a mapping from classes to theirs.
        totals: give a row for each year instead, with the numbers of overloads to expect.

        The other options are those of `peaks`. Columns: transformer; year, in which its twelve
        months start; those of `peaks`; p_exceeded_by, the chance of an overload in that year or
        before; and first_overload, the first year in which that is a half or more.
        """
        request = Request.among(self._bound("peaks", changes, level, **options))
        if totals and not (request.gives("ratings") and self._record.has_bands):
            raise InputError("totals count overloads, so they need ratings and a fit with bands.")
        found = plan(plan_question(self._record, request), request, years, growth)
        return found.totals if totals else found.table

    def draws(self, question: str, *args: Any, **options: Any) -> xr.Dataset:
        """The joint draws behind a question, for whatever its table does not give.

        question: "predict", "profile", "peaks" or "contributions". Its own arguments follow.

        The variable `load` has the dimensions draw and transformer, and then the question's own. A
        draw is one possible future of all the transformers together. With ratings, peaks also have
        `spare`, which is negative in an overload. Draws of over 2 GiB are refused.
        """
        if question not in _QUESTIONS:
            raise InputError(f"The question is {question!r}. Use one of {listed(_QUESTIONS)}.")
        asked = self._bound(question, *args, **options)
        return draws(question, self._ask(asked, question), asked.get("day", "mean"))

    def changes(self) -> pd.DataFrame:
        """The steps, episodes and reversed meters that the field model allowed for.

        Columns: transformer, kind, start, end, factor, action, source, other_side. docs/changes.md
        describes them.
        """
        return changes(self._record)

    def verify(
        self,
        loads: Any,
        level: float = 0.9,
        *,
        temperature: Any = None,
        covariates: Any = None,
        weather: Any = None,
        holidays: Any = None,
        ratings: Any = None,
        power_factor: float | None = None,
        **reading: Any,
    ) -> pd.DataFrame:
        """Each transformer's highest load after the fit, beside the forecast for those dates.

        loads: the later loads, in any form that `aggbayes.read` takes or returns. Give its options
            here too. The other options are as in `peaks`.

        Columns: transformer, observed, observed_at, estimate, lower, upper, covered, rating,
        p_exceeds, exceeded, days, load_ratio, changed, note. The table's `attrs` hold coverage,
        overloads_expected and overloads_seen. docs/changes.md describes them.
        """
        return verify(self._record, loads, Request.among(locals()))

    def diversity(
        self, days: int | None = None, level: float = 0.9, *, consumers: Sequence[int] | None = None
    ) -> pd.DataFrame:
        """The after-diversity maximum demand: the highest load per consumer, by their number.

        It is the highest summed load of some consumers of one class, divided by their number, and
        it has no base load.

        days: the length of the period. The default is as many as were fitted, up to a year.
        consumers: the numbers of consumers to give it for. The default has some from 1 to 1,000.

        Columns: class, consumers, estimate, lower, upper. The estimate is the mean over all such
        sets of consumers, and the interval is for one set.
        """
        return diversity(self._counted, days, level, consumers)

    def split(
        self, level: float = 0.9, *, transformers: str | Sequence[str] | None = None
    ) -> pd.DataFrame:
        """Each metered transformer's mean days, divided between the classes and the base load.

        transformers: the names of those wanted. The default is all.

        Columns: transformer, day_type, class, hour, estimate, lower, upper.
        """
        return breakdown.split(self._counted, level, transformers)

    def class_statistics(self, level: float = 0.9) -> pd.DataFrame:
        """Four figures that sum up each class's curve.

        Columns: day_type, class, statistic, estimate, lower, upper. The statistics are:

        peak: the highest load. It is negative for a class whose largest flow is an export.
        peak_hour: when that comes. If its interval runs past midnight, `lower` is above `upper`.
        daily_energy: the energy of a day, such as kWh for loads in kW.
        load_factor: the mean magnitude of the load, over that of its peak.
        """
        return breakdown.class_statistics(self._counted, level)

    def responses(self, level: float = 0.9, *, temperature: Any = None) -> pd.DataFrame:
        """How much a consumer's load changes for one unit more of a covariate, such as a degree.

        It is the slope of the model that predictions use, averaged over the days fitted. Heating
        and cooling may cancel in that, so `temperature` gives the slope at one temperature instead.

        Columns: covariate, class, hour, estimate, lower, upper.
        """
        return breakdown.responses(self._counted, level, temperature)

    def solar(self, level: float = 0.9) -> pd.DataFrame:
        """Each metered transformer's kW of solar panels, the likeliest to be unregistered first.

        Columns: transformer, registered, the installed kW as estimate, lower and upper, and
        p_unregistered, which is the chance that some of its panels are on no record.
        """
        return solar.solar(self._record, level)

    def influence(self) -> pd.DataFrame:
        """Which transformers the class curves rest on, with the largest `shift` first.

        Columns: transformer, class, and shift, which is about how far the class's mean load would
        move without that transformer, in posterior standard deviations and without its sign.
        """
        return influence(self._record)

    def inspection(self) -> pd.DataFrame:
        """The transformers whose records are most worth checking, in order.

        Those with an unexplained load come first, and then those with most misreported consumers.
        Without misreporting rates, the rest are ranked by how unusual their load is. Columns:

        rank, transformer, consumers: its place in the list, its name and its number of consumers.
        expected_misreported: the consumers expected to be on record in the wrong class.
        expected_net_change: those left after errors in opposite directions cancel.
        reported_as, likely_class, expected_that_way: the commonest error, and how many make it.
        unexplained: whether it draws a load that its records cannot explain.
        load_ratio: its load over what its records predict.
        misreported_share, rank_per_consumer: the share of its consumers expected to be misreported,
            and its rank by that. Large transformers tend to lead `rank`, so this one says where a
            visit finds most for each consumer that it checks.
        """
        return inspection.inspection(self._record)

    def consumers(self) -> pd.DataFrame:
        """Each consumer's chance of being on record in the wrong class, if the counts listed them.

        A high probability is a lead for a visit. It is not evidence against anyone.

        Columns: consumer, transformer, reported, likely_class, p_misreported.
        """
        return for_fleet(inspection.consumers, self._record)

    def balance(self, level: float = 0.9) -> pd.DataFrame:
        """Each transformer's metered energy beside its billed energy, over the days of the bills.

        `metered` extends the mean load to those days, so the unbilled share includes any difference
        between the seasons metered and billed. Compare transformers with each other.

        Columns: transformer, metered, billed, unbilled_share, and that share's lower and upper.
        """
        return breakdown.balance(self._record, level)

    def residuals(self) -> pd.DataFrame:
        """Each transformer's mean days, beside what the curves and its estimated counts give.

        Columns: transformer, day_type, hour, observed, fitted, residual.
        """
        return breakdown.residuals(self._counted)

    @cached_property
    def idata(self) -> Any:
        """The draws, for the installed ArviZ. The paper model's mode is a posterior of one draw."""
        record = self._record
        groups = {name: group.copy(deep=True) for name, group in record.draws.items()}
        if "mode" in groups:  # kept under its own name, so that nothing makes bands of it
            groups["posterior"] = groups.pop("mode")
        if record.has_bands and not record.has("true_counts"):
            posterior, names = groups["posterior"], record.names("transformer")
            shape = posterior.sizes["chain"], posterior.sizes["draw"]
            batches = np.array_split(np.arange(len(names)), len(names) // 500 + 1)
            parts = [
                record.count_draws(rows, shape[0] * shape[1]).astype(np.int32) for rows in batches
            ]
            counts = np.concatenate(parts, axis=1).reshape(*shape, len(names), -1)
            posterior.coords["transformer"] = names
            posterior["true_counts"] = ("chain", "draw", "transformer", "class"), counts
        return as_idata(groups)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write a netCDF file that `aggbayes.load` opens, whole or not at all."""
        storage.save(self._record, path)

    @property
    def _counted(self) -> Record:
        """The record, for a table about consumers."""
        if not self._record.counted:
            raise InputError(NO_COUNTS)
        return self._record

    def _ask(self, arguments: Mapping[str, Any], method: str = "") -> Question:
        request, record = (
            Request.among(arguments),
            self._counted if method == "contributions" else self._record,
        )
        if method == "predict":
            request = replace(request, meters=request.add)
        elif method == "contributions" and request.groups is None:
            request = replace(request, groups=EVERYTHING)
        question = Question(record, request, ahead=method == "ageing", heat=method == "ageing")
        if method == "predict" and question.is_dated:
            raise InputError(
                "predict gives typical days, so its weather must be one number, or one for each "
                "slot of the day. For a series of weather, use profile."
            )
        return question

    def _bound(self, method: str, *args: Any, **options: Any) -> dict[str, Any]:
        """The arguments that one of the questions would get."""
        try:
            return inspect.signature(getattr(self, method)).bind(*args, **options).arguments
        except TypeError as error:
            raise InputError(f"The arguments must be those of {method}, which {error}.") from None

    def __repr__(self) -> str:
        summary = self._record.summary
        classes = len(summary["classes"])
        kinds = f"{classes} class{'es' * (classes > 1)}" if self._record.counted else "no counts"
        return (
            f"<Fit of the {summary['model']} model by {summary['method']}: "
            f"{readable_fleet(summary)}, {kinds}, "
            f"{summary['days']:,} days{'' if summary['converged'] else ', not converged'}>"
        )

    def _repr_html_(self) -> str:
        judged = verdict(self._record.summary, self._record.has_bands)
        reasons = "".join(f"<li>{escape(reason)}</li>" for reason in judged.reasons)
        counted = self._record.counted
        table = readable_statistics(self._record).to_html(index=False, border=0) if counted else ""
        # The class keeps MathJax from reading a $ in a name as mathematics.
        return (
            f'<div class="tex2jax_ignore mathjax_ignore"><p>{escape(repr(self)[1:-1])}. '
            f"<b>{judged.headline}</b></p><ul>{reasons}</ul>{table}</div>"
        )


def load(path: str | os.PathLike[str]) -> Fit:
    """Open a fit that `Fit.save` or `aggbayes fit` wrote. Nothing is compiled or unpickled."""
    return Fit(storage.load(path))


def record_of(fit: Fit) -> Record:
    """The arrays behind a fit, for the package's own plots and pages."""
    return fit._record
