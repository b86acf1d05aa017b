"""The commands that start from a saved fit: `predict` and `report`."""

from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option

from aggbayes.cli.printing import announce, say
from aggbayes.cli.read_options import with_side_options
from aggbayes.cli.request import Saved, flags_but, with_request
from aggbayes.common.files import refuse_overwriting, refuse_unwritable
from aggbayes.results.request import Request


@with_side_options
@with_request()
def predict(
    fit: Saved,
    counts: Annotated[
        Path | None,
        Argument(help="Counts to predict for. Without them: the fit's own transformers."),
    ] = None,
    *,
    out: Annotated[Path, Option(metavar="DIR", help="The folder for the results.")],
    asked: dict[str, Any],
    read_options: dict[str, Any],
) -> None:
    """Predict transformers' load curves, peaks and risk of overload, and write a report."""
    from aggbayes.cli.showing import show_outlook, show_warnings
    from aggbayes.report.folder import PREDICTED, write_predictions
    from aggbayes.report.outlook import predicted_outlook
    from aggbayes.results.fit import load

    request = Request(counts=counts, reading=read_options, **asked)
    refuse_unwritable(out)
    refuse_overwriting([out / name for name in PREDICTED], [fit, *request.files])
    saved = load(fit)
    announce("Predicting")
    outlook, single_day = predicted_outlook(saved, request)
    written = write_predictions(saved, out, outlook, single_day)
    show_outlook(outlook)
    show_warnings(saved)
    say()
    say(f"Wrote {', '.join(written)} to {out}.")


@with_side_options
@with_request(flags_but("level", "counts_are", "add", "curves"))
def report(
    fit: Saved,
    out: Annotated[Path, Option(metavar="FILE.html", help="The page to write.")],
    *,
    asked: dict[str, Any],
    read_options: dict[str, Any],
) -> None:
    """Write a saved fit's report as one self-contained page."""
    from aggbayes.cli.showing import show_outlook, show_warnings
    from aggbayes.report.outlook import fit_outlook
    from aggbayes.report.page import Report
    from aggbayes.results.fit import load

    refuse_overwriting([out], [fit, *Request(**asked).files])
    saved = load(fit)
    request = Request(level=saved.summary()["level"], reading=read_options, **asked)
    outlook = fit_outlook(saved, request)
    Report(saved, outlook).write(out)
    if outlook is not None:
        show_outlook(outlook)
    show_warnings(saved)
    say(f"Wrote {out}.")
