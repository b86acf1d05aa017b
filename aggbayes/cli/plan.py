"""The `plan` command."""

from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option

from aggbayes.cli.printing import announce, say
from aggbayes.cli.read_options import with_side_options
from aggbayes.cli.request import Saved, flags_but, with_request
from aggbayes.common.errors import InputError
from aggbayes.common.files import refuse_overwriting, refuse_unwritable
from aggbayes.results.request import Request


@with_side_options
@with_request(flags_but("add", "hot_spot_limit"))
def plan(
    fit: Saved,
    changes: Annotated[
        Path | None,
        Argument(help="Counts to add, by transformer or as a share, each with an optional year."),
    ] = None,
    *,
    years: Annotated[int, Option(metavar="N", help="The number of years to plan for.")] = 10,
    growth: Annotated[
        list[str] | None,
        Option(
            metavar="RATE|CLASS=RATE",
            help="Growth in a year, such as 0.01. Repeat it to give each class its own.",
        ),
    ] = None,
    out: Annotated[Path, Option(metavar="DIR", help="The folder for the results.")] = Path(
        "aggbayes-plan"
    ),
    asked: dict[str, Any],
    read_options: dict[str, Any],
) -> None:
    """Find which transformers overload in which year, with growth and new loads."""
    from aggbayes.cli.showing import show_outlook, show_warnings
    from aggbayes.report.folder import PLANNED, write_plan
    from aggbayes.report.outlook import planned_outlook
    from aggbayes.results.fit import load

    request, rates = Request(counts=changes, reading=read_options, **asked), _rates(growth or ["0"])
    refuse_unwritable(out)
    refuse_overwriting([out / name for name in PLANNED], [fit, *request.files])
    saved = load(fit)
    announce("Planning")
    outlook = planned_outlook(saved, request, years, rates)
    written = write_plan(saved, out, outlook)
    show_outlook(outlook)
    show_warnings(saved)
    say()
    say(f"Wrote {', '.join(written)} to {out}.")


def _rates(entries: list[str]) -> float | dict[str, float]:
    def rate(text: str) -> float:
        return float(text.removesuffix("%")) / (100 if text.endswith("%") else 1)

    try:
        if len(entries) == 1 and "=" not in entries[0]:
            return rate(entries[0])
        rates = {name: rate(text) for name, text in (entry.rsplit("=", 1) for entry in entries)}
        if len(rates) == len(entries):
            return rates
    except ValueError:
        pass
    raise InputError(
        f"--growth is {' and '.join(entries)}. Give one rate, as in 0.01, or one for each class, "
        "as in residential=0.01."
    )
