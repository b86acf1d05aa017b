"""The commands that start from a saved fit: `predict` and `report`."""

from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Argument, Option

from aggbayes.cli.peak_options import (
    Days,
    End,
    Groups,
    PowerFactor,
    Ratings,
    Start,
    Weather,
    number_or_file,
)
from aggbayes.cli.printing import announce, say
from aggbayes.cli.read_options import with_side_options
from aggbayes.common.errors import InputError
from aggbayes.common.files import refuse_overwriting, refuse_unwritable

if TYPE_CHECKING:
    from aggbayes.results.fit import Fit

Saved = Annotated[Path, Argument(metavar="FIT.nc", help="A fit that `aggbayes fit` wrote.")]


@with_side_options
def predict(
    fit: Saved,
    counts: Annotated[
        Path | None,
        Argument(help="Counts to predict for. Without them: the metered transformers' peaks."),
    ] = None,
    *,
    out: Annotated[Path, Option(metavar="DIR", help="The folder for the results.")],
    ratings: Ratings = None,
    power_factor: PowerFactor = None,
    days: Days = None,
    start: Start = None,
    end: End = None,
    weather: Weather = None,
    groups: Groups = None,
    counts_are: Annotated[
        str,
        Option(metavar="reported|true", help="Reported counts may be wrong. Use true for a plan."),
    ] = "reported",
    add: Annotated[
        bool,
        Option(
            "--add",
            help="The counts change the metered transformers of those names.",
        ),
    ] = False,
    curves: Annotated[
        Path | None,
        Option(metavar="FILE", help="Your own curves for further classes: class, hour, value."),
    ] = None,
    temperature: Annotated[
        str | None,
        Option(
            metavar="NUMBER|FILE",
            help="Predict for this temperature, or for a series that covers --start to --end.",
        ),
    ] = None,
    covariates: Annotated[
        list[str] | None,
        Option(
            metavar="NAME=VALUE|FILE",
            help="Another covariate's value, repeated for each; or one file of their series.",
        ),
    ] = None,
    holidays: Annotated[
        Path | None, Option(metavar="FILE", help="Holidays of the period, besides the fit's.")
    ] = None,
    level: Annotated[float, Option(help="The probability of the bands and intervals.")] = 0.9,
    read_options: dict[str, Any],
) -> None:
    """Predict transformers' load curves, peaks and risk of overload, and write a report."""
    from aggbayes.cli.showing import show_outlook, show_warnings
    from aggbayes.report.folder import PREDICTED, write_predictions
    from aggbayes.report.outlook import Outlook, fit_warnings
    from aggbayes.results import peaks, prediction
    from aggbayes.results.fit import record_of
    from aggbayes.results.request import make_scenario
    from aggbayes.results.weather import is_series

    limits, conditions = number_or_file(ratings), (number_or_file(temperature), _values(covariates))
    refuse_unwritable(out)
    inputs = [fit, counts, limits, curves, weather, groups, holidays]
    series = [each for each in conditions if is_series(each)]
    refuse_overwriting([out / name for name in PREDICTED], inputs + series)
    record = record_of(saved := _load(fit, read_options))
    announce("Predicting")
    mean_day = single_day = None
    with fit_warnings() as raised:
        question = peaks.read_question(record, days, start, end, holidays, *conditions, weather)
        scenario = make_scenario(
            record, counts, counts_are=counts_are, add=add, curves=curves, groups=groups
        )
        rated = peaks.read_limits(record, scenario.names, limits, power_factor)
        table = peaks.peaks(scenario, question, level, rated)
        held = [None if is_series(each) else each for each in conditions]
        if counts is not None:
            mean_day, single_day = (
                prediction.predict(scenario, level, day, *held) for day in ("mean", "single")
            )
    outlook = Outlook(
        peaks=table,
        scenario=scenario,
        question=question,
        level=level,
        power_factor=power_factor,
        warnings=raised,
        subject="transformer" if groups is None else "group",
        described=_described(counts, counts_are, add, curves, groups, weather, *conditions),
        mean_day=mean_day,
    )
    written = write_predictions(saved, out, outlook, single_day)
    show_outlook(outlook)
    show_warnings(saved)
    say()
    say(f"Wrote {', '.join(written)} to {out}.")


def _load(path: Path, read_options: dict[str, Any]) -> "Fit":
    """A saved fit, which reads side tables with these options on top of its own."""
    from aggbayes.results.fit import Fit, load, record_of

    return Fit(replace(record_of(load(path)), asked=read_options))


def _described(
    counts: Path | None,
    counts_are: str,
    add: bool,
    curves: Path | None,
    groups: Path | None,
    weather: Path | None,
    temperature: float | str | None,
    covariates: dict[str, float] | str,
) -> list[str]:
    if counts is None:
        sentences = ["These are the metered transformers, with the consumers that they have now."]
    else:
        which = "metered transformers after the changes" if add else "unmetered transformers"
        trust = "taken as true" if counts_are == "true" else "as reliable as those fitted"
        sentences = [f"These are the {which} in {counts.name}, whose counts are {trust}."]
    if curves is not None:
        sentences.append(f"Further classes follow the curves in {curves.name}.")
    if groups is not None:
        sentences.append(f"Their loads are summed by the groups in {groups.name}.")
    if weather is not None:
        sentences.append(f"The weather is that of each year of {weather.name} in turn.")
    given = {"temperature": temperature}
    given |= {"covariates": covariates} if isinstance(covariates, str) else covariates
    for name, value in given.items():
        if isinstance(value, str):
            sentences.append(f"{Path(value).name} gives the {name}.")
        elif value is not None:
            sentences.append(f"The {name} is held at {value:g}.")
    return sentences


def _values(entries: list[str] | None) -> dict[str, float] | str:
    """Fixed covariates by name, or the path of their series."""
    entries = entries or []
    if len(entries) == 1 and Path(entries[0]).is_file():
        return entries[0]
    try:
        return {name: float(value) for name, value in (entry.rsplit("=", 1) for entry in entries)}
    except ValueError:
        raise InputError(f"--covariates is {entries}. Write each as in wind=4.5.") from None


@with_side_options
def report(
    fit: Saved,
    out: Annotated[Path, Option(metavar="FILE.html", help="The page to write.")],
    ratings: Ratings = None,
    power_factor: PowerFactor = None,
    days: Days = None,
    start: Start = None,
    end: End = None,
    weather: Weather = None,
    groups: Groups = None,
    *,
    read_options: dict[str, Any],
) -> None:
    """Write a saved fit's report as one self-contained page."""
    from aggbayes.cli.showing import show_outlook, show_warnings
    from aggbayes.report.outlook import metered_outlook
    from aggbayes.report.page import Report

    limits = number_or_file(ratings)
    refuse_overwriting([out], [fit, limits, weather, groups])
    saved = _load(fit, read_options)
    outlook = metered_outlook(
        saved, limits, power_factor, days, start=start, end=end, weather=weather, groups=groups
    )
    Report(saved, outlook).write(out)
    if outlook is not None:
        show_outlook(outlook)
    show_warnings(saved)
    say(f"Wrote {out}.")
