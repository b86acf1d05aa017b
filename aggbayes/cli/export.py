"""The `export` command."""

from dataclasses import replace
from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option

from aggbayes.cli.printing import announce, say
from aggbayes.cli.read_options import with_side_options
from aggbayes.cli.request import Saved, flags_but, with_request
from aggbayes.common.errors import InputError
from aggbayes.common.files import refuse_overwriting, refuse_unwritable, staged
from aggbayes.results.request import Request

_FLOW = "OpenDSS and pandapower"


def _option(metavar: str, text: str, panel: str | None = None) -> Any:
    return Option(metavar=metavar, help=text, rich_help_panel=panel)


@with_side_options
@with_request(flags_but("days", "ratings", "power_factor", "flow", "hot_spot_limit"))
def export(
    fit: Saved,
    counts: Annotated[
        Path | None,
        Argument(help="Counts to write loads for. Without them: the fit's own transformers."),
    ] = None,
    *,
    to: Annotated[str, _option("FORMAT", "csv, opendss or pandapower.")],
    out: Annotated[Path, _option("DIR", "The folder for the files.")],
    power_factor: Annotated[
        float | None,
        _option("NUMBER", "Lagging, such as 0.95. It gives the reactive power.", _FLOW),
    ] = None,
    unit: Annotated[
        str | None, _option("kW", "The loads' unit, if the fit does not state it.", _FLOW)
    ] = None,
    kv: Annotated[float, _option("NUMBER", "The line voltage of OpenDSS's loads.", _FLOW)] = 0.4,
    asked: dict[str, Any],
    read_options: dict[str, Any],
) -> None:
    """Write transformers' or groups' load series for a spreadsheet, OpenDSS or pandapower.

    Without --start or --end, one day of each type is written.
    """
    from aggbayes.cli.showing import show_warnings
    from aggbayes.data.notes import counted
    from aggbayes.export import formats
    from aggbayes.export.power import power_of
    from aggbayes.report.outlook import fit_warnings
    from aggbayes.results.fit import load, record_of
    from aggbayes.results.profile import Profile
    from aggbayes.results.question import Question

    if (to := to.lower()) not in formats.FILES:
        raise InputError(f"--to is {to!r}. Use csv, opendss or pandapower.")
    if to == "csv" and (power_factor is not None or unit):
        raise InputError("csv keeps the loads' own unit. Leave out --power-factor and --unit.")
    files, request = formats.FILES[to], Request(counts=counts, reading=read_options, **asked)
    refuse_unwritable(out)
    stale = formats.leftovers(out, to)
    refuse_overwriting([out / name for name in (*files, *stale)], [fit, *request.files])
    record = record_of(saved := load(fit))
    question = Question(record, request)
    if question.is_dated and not request.gives("start", "end"):
        raise InputError("Holidays and series of weather need dates. Add --start and --end.")
    with fit_warnings() as raised:
        period = question.span if question.is_dated else replace(question.held, kind="single")
        profile = Profile(question.scenario, period, question.level)
        announce(formats.checked_size(profile, to))
        with staged(out, replaces=stale) as scratch:
            if to == "csv":
                formats.to_csv(profile, scratch)
            elif to == "opendss":
                formats.to_opendss(profile, scratch, power_of(record, unit, power_factor), kv)
            else:
                formats.to_pandapower(profile, scratch, power_of(record, unit, power_factor))
    for message in raised:
        say(message, "Warning: ")
    show_warnings(saved)
    whose = counted(len(question.scenario.names), "group" if "groups" in asked else "transformer")
    say(f"Wrote {', '.join(files)} to {out}: {len(profile.steps):,} steps for {whose}.")
    if stale:
        say(f"Removed {', '.join(stale)}, which an earlier export left there.")
    if to == "opendss":
        say(
            "In OpenDSS, redirect loads.dss after your circuit. To step through every reading, "
            "redirect yearly.dss just before you solve."
        )
