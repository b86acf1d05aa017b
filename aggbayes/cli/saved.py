"""The commands that start from a saved fit: `predict` and `report`."""

from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option

from aggbayes.cli.printing import announce, say, show_table
from aggbayes.common.errors import InputError
from aggbayes.common.files import refuse_overwriting, refuse_unwritable, staged

Saved = Annotated[Path, Argument(metavar="FIT.nc", help="A fit that `aggbayes fit` wrote.")]
_FILES = ("predictions.csv", "single_day.csv", "peaks.csv", "predictions.png")
_ROWS = 15


def predict(
    fit: Saved,
    counts: Annotated[
        Path | None,
        Argument(help="Counts to predict for. Without them: the metered transformers' peaks."),
    ] = None,
    *,
    out: Annotated[Path, Option(metavar="DIR", help="The folder for the results.")],
    ratings: Annotated[
        str | None, Option(metavar="FILE|NUMBER", help="Transformers' ratings, in the loads' unit.")
    ] = None,
    counts_are: Annotated[
        str, Option(metavar="reported|true", help="Reported counts may be wrong.")
    ] = "reported",
    add: Annotated[
        bool, Option("--add", help="The counts join the metered transformers of those names.")
    ] = False,
    temperature: Annotated[float | None, Option(help="Predict for this temperature.")] = None,
    covariates: Annotated[
        list[str] | None, Option(metavar="NAME=VALUE", help="Likewise, once for each.")
    ] = None,
    level: Annotated[float, Option(help="Of bands and intervals.")] = 0.9,
) -> None:
    """Predict transformers' load curves, daily peaks and risk of overload."""
    from aggbayes.data.export import write_csv
    from aggbayes.report import page, plots
    from aggbayes.results.fit import load
    from aggbayes.results.readable import readable_peaks

    refuse_unwritable(out)
    refuse_overwriting([out / name for name in _FILES], [fit, counts, ratings])
    saved = load(fit)
    options: dict[str, Any] = {
        "counts_are": counts_are,
        "add": add,
        "temperature": temperature,
        "covariates": _values(covariates or []),
    }
    announce("Predicting")
    peaks = saved.peaks(counts, level, ratings=_number_or_file(ratings), **options)
    with staged(out, replaces=_FILES) as scratch:
        write_csv(peaks, scratch / "peaks.csv")
        if counts is not None:
            mean_day = saved.predict(counts, level, **options)
            write_csv(mean_day, scratch / "predictions.csv")
            write_csv(
                saved.predict(counts, level, day="single", **options), scratch / "single_day.csv"
            )
            figure = plots.prediction(mean_day, unit=saved.summary()["unit"])
            (scratch / "predictions.png").write_bytes(page.png(figure))
        written = sorted(file.name for file in scratch.iterdir())
    table = readable_peaks(peaks)
    show_table(table.head(_ROWS), f"Daily peaks, most loaded first, with {level:.0%} intervals", 2)
    if len(table) > _ROWS:
        say(f"{len(table) - _ROWS:,} more transformers are in peaks.csv.")
    say()
    if not saved.summary()["converged"]:
        say("This fit did not converge, so do not rely on its predictions.", "Problem: ")
    say(f"Wrote {', '.join(written)} to {out}.")


def _number_or_file(text: str | None) -> float | str | None:
    try:
        return None if text is None else float(text)
    except ValueError:
        return text


def _values(entries: list[str]) -> dict[str, float]:
    try:
        return {name: float(value) for name, value in (entry.rsplit("=", 1) for entry in entries)}
    except ValueError:
        raise InputError(f"--covariates is {entries}. Write each as in wind=4.5.") from None


def report(
    fit: Saved, out: Annotated[Path, Option(metavar="FILE.html", help="The page to write.")]
) -> None:
    """Write a saved fit's report as one self-contained page."""
    from aggbayes.report.page import write_report
    from aggbayes.results.fit import load

    refuse_overwriting([out], [fit])
    write_report(load(fit), out)
    say(f"Wrote {out}.")
