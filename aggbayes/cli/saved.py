"""The commands that start from a saved fit: `predict` and `report`."""

from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option

from aggbayes.cli.peak_options import Days, PowerFactor, Ratings, number_or_file
from aggbayes.cli.printing import announce, say
from aggbayes.common.errors import InputError
from aggbayes.common.files import refuse_overwriting, refuse_unwritable

Saved = Annotated[Path, Argument(metavar="FIT.nc", help="A fit that `aggbayes fit` wrote.")]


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
    counts_are: Annotated[
        str, Option(metavar="reported|true", help="Reported counts may be wrong.")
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
    temperature: Annotated[float | None, Option(help="Predict for this temperature.")] = None,
    covariates: Annotated[
        list[str] | None, Option(metavar="NAME=VALUE", help="Likewise, once for each.")
    ] = None,
    level: Annotated[float, Option(help="Of bands and intervals.")] = 0.9,
) -> None:
    """Predict transformers' load curves, peaks and risk of overload, and write a report."""
    from aggbayes.cli.showing import show_outlook, show_warnings
    from aggbayes.report.folder import PREDICTED, write_predictions
    from aggbayes.report.outlook import Outlook, fit_warnings
    from aggbayes.results.fit import load

    limits = number_or_file(ratings)
    refuse_unwritable(out)
    refuse_overwriting([out / name for name in PREDICTED], [fit, counts, limits, curves])
    saved = load(fit)
    options: dict[str, Any] = {
        "counts_are": counts_are,
        "add": add,
        "temperature": temperature,
        "covariates": _values(covariates or []),
        "curves": curves,
    }
    announce("Predicting")
    mean_day = single_day = None
    with fit_warnings() as raised:
        peaks = saved.peaks(
            counts, level, days=days, ratings=limits, power_factor=power_factor, **options
        )
        if counts is not None:
            mean_day = saved.predict(counts, level, **options)
            single_day = saved.predict(counts, level, day="single", **options)
    outlook = Outlook(
        peaks=peaks,
        level=level,
        days=days,
        power_factor=power_factor,
        warnings=raised,
        scenario=_described(counts, **options),
        mean_day=mean_day,
    )
    written = write_predictions(saved, out, outlook, single_day)
    show_outlook(outlook)
    show_warnings(saved)
    say()
    say(f"Wrote {', '.join(written)} to {out}.")


def _described(
    counts: Path | None,
    counts_are: str,
    add: bool,
    temperature: float | None,
    covariates: dict[str, float],
    curves: Path | None,
) -> list[str]:
    if counts is None:
        sentences = ["These are the metered transformers, with the consumers that they have now."]
    else:
        which = "metered transformers after the changes" if add else "unmetered transformers"
        trust = "taken as true" if counts_are == "true" else "as reliable as those fitted"
        sentences = [f"These are the {which} in {counts.name}, whose counts are {trust}."]
    if curves is not None:
        sentences.append(f"Further classes follow the curves in {curves.name}.")
    held = covariates | ({} if temperature is None else {"temperature": temperature})
    return sentences + [f"The {name} is held at {value:g}." for name, value in held.items()]


def _values(entries: list[str]) -> dict[str, float]:
    try:
        return {name: float(value) for name, value in (entry.rsplit("=", 1) for entry in entries)}
    except ValueError:
        raise InputError(f"--covariates is {entries}. Write each as in wind=4.5.") from None


def report(
    fit: Saved,
    out: Annotated[Path, Option(metavar="FILE.html", help="The page to write.")],
    ratings: Ratings = None,
    power_factor: PowerFactor = None,
    days: Days = None,
) -> None:
    """Write a saved fit's report as one self-contained page."""
    from aggbayes.cli.showing import show_outlook, show_warnings
    from aggbayes.report.outlook import metered_outlook
    from aggbayes.report.page import Report
    from aggbayes.results.fit import load

    limits = number_or_file(ratings)
    refuse_overwriting([out], [fit, limits])
    saved = load(fit)
    outlook = metered_outlook(saved, limits, power_factor, days)
    Report(saved, outlook).write(out)
    if outlook is not None:
        show_outlook(outlook)
    show_warnings(saved)
    say(f"Wrote {out}.")
