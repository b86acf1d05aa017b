"""`aggbayes check`: what the files were understood to hold."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from aggbayes.cli.printing import say
from aggbayes.cli.read_options import with_read_options
from aggbayes.cli.request import number_or_file, request_flag
from aggbayes.common.errors import InputError
from aggbayes.common.files import refuse_overwriting
from aggbayes.common.findings import SEVERITIES

if TYPE_CHECKING:
    from aggbayes.data.network import Loads, Network
    from aggbayes.data.notes import Notes

_LABEL_WIDTH = 14
_TABLES = (
    "misreport",
    "audit",
    "temperature",
    "sunshine",
    "covariates",
    "weather",
    "holidays",
    "groups",
)


def _file(description: str) -> Any:
    return typer.Option(metavar="FILE", help=description, rich_help_panel="Other files to check")


@with_read_options
def check(
    loads: Annotated[str, typer.Argument(help="Load readings: a file, a folder or a quoted glob.")],
    counts: Annotated[str | None, typer.Argument(help="Reported consumer counts.")] = None,
    tidy: Annotated[
        Path | None,
        typer.Option(metavar="OUT.csv", help="Write the loads as transformer,timestamp,load."),
    ] = None,
    set_aside: Annotated[
        Path | None,
        typer.Option(
            metavar="OUT.csv", help="Write the list of suspect readings that were set aside."
        ),
    ] = None,
    model: Annotated[
        str | None,
        typer.Option(metavar="FILE.toml", help="Take reading options and files from a model file."),
    ] = None,
    misreport: Annotated[str | None, _file("Rates of misreporting.")] = None,
    audit: Annotated[str | None, _file("Audit tallies.")] = None,
    temperature: Annotated[str | None, _file("Temperature by time.")] = None,
    sunshine: Annotated[str | None, _file("Irradiance, or the output of one kW, by time.")] = None,
    covariates: Annotated[str | None, _file("Other series by time.")] = None,
    weather: Annotated[str | None, _file("A history of temperatures.")] = None,
    holidays: Annotated[str | None, _file("Dates to treat as Sundays.")] = None,
    groups: Annotated[str | None, _file("Groups of transformers.")] = None,
    ratings: request_flag("ratings") = None,  # type: ignore[valid-type]
    power_factor: request_flag("power_factor") = None,  # type: ignore[valid-type]
    *,
    read_options: dict[str, Any],
) -> None:
    """Show what the files were understood to hold, without fitting."""
    given = {name: value for name, value in locals().items() if name in _TABLES and value}
    from aggbayes.data.loads.tidy import tidy_parts
    from aggbayes.data.model_file import side_tables
    from aggbayes.data.notes import Notes
    from aggbayes.data.reading import read_loads, read_network
    from aggbayes.data.tables.writing import write_csv

    outputs = [path for path in (tidy, set_aside) if path is not None]
    if len({path.resolve() for path in outputs}) < len(outputs):
        raise InputError("--tidy and --set-aside name the same file. Give each its own.")
    tables = side_tables(model) | given | {"ratings": number_or_file(ratings)}
    if tables.get("misreport") == "unknown":
        del tables["misreport"]
    beside = list(tables.values())
    refuse_overwriting(outputs, [loads, counts, model, beside])
    feeders = tables.get("groups")
    network = None if counts is None else read_network(loads, counts, read_options, beside, feeders)
    readings = read_loads(loads, beside, **read_options) if network is None else network.loads
    for topic, statement in readings.understood:
        _say(topic, statement)
    if network is not None:
        _show_counts(network)
    _read_others(tables, power_factor, readings, network, notes := Notes())
    for topic, statement in notes.understood:
        _say(topic, statement)

    for entry in readings.set_aside:
        _say("Set aside", f"{entry.reason.text}: {entry.describe()}")
    codes = {"gaps", *(entry.reason.code for entry in readings.set_aside)}
    shown = {finding for finding in readings.findings if finding.code in codes}
    findings = [f for f in (network or readings).findings if f not in shown]
    findings += [finding for finding in notes.findings() if finding not in findings]
    for finding in sorted(findings, key=lambda finding: finding.severity == "info"):
        _say(SEVERITIES[finding.severity], f"{finding.message} [{finding.code}]")
    if tidy is not None:
        write_csv(tidy_parts(readings), tidy)
    if set_aside is not None:
        write_csv(readings.suspect, set_aside)
    for path in outputs:
        _say("Wrote", str(path))


def _read_others(
    tables: dict[str, Any],
    power_factor: float | None,
    loads: "Loads",
    network: "Network | None",
    notes: "Notes",
) -> None:
    """Read the tables beside the loads and the counts, as a fit would."""
    import numpy as np

    from aggbayes.data.options import SavedOptions
    from aggbayes.data.side import groups, holidays, rates, ratings, weather

    options, names = loads.side_options, loads.transformers
    for name, reader in (("misreport", rates.read_misreport), ("audit", rates.read_audit)):
        if name in tables and network is None:
            raise InputError(
                f"--{name} is checked against the counts' classes. Give the counts too."
            )
        if name in tables and network is not None:
            matrix = reader(tables[name], network.classes, options, notes)
            rows = zip(network.classes, matrix.round(4).tolist(), strict=True)
            shown = "; ".join(f"true {c!r}: {', '.join(f'{v:g}' for v in row)}" for c, row in rows)
            notes.understood.append((name.capitalize(), f"{shown} (as reported, in that order)"))
    series = weather.read_series(tables.get("temperature"), tables.get("covariates"), loads, notes)
    if "sunshine" in tables:
        grid = loads.days, loads.hours
        series["sunshine"] = weather.read_sunshine(tables["sunshine"], *grid, options, notes)
    for name, values in series.items():
        if lacking := np.isnan(values).mean():
            message = f"There is no {name} for {lacking:.1%} of the loads' times."
            notes.add("weather_gaps", "warning" if lacking > 0.1 else "info", message)
    if "weather" in tables:
        later = SavedOptions(**loads.saved_options(notes)) if series else options
        weather.read_history(tables["weather"], loads.hours, later, notes)
    if "holidays" in tables:
        holidays.read_dates(tables["holidays"], options, notes)
    fleet = network.fleet if network else names
    if "groups" in tables:
        groups.read_groups(tables["groups"], options, notes, fleet).covering(fleet, notes)
    unmetered = network.unmetered.records.transformers if network and network.unmetered else ()
    ratings.check_ratings(tables["ratings"], loads, power_factor, notes, unmetered)


def _show_counts(network: "Network") -> None:
    from aggbayes.data.customers.separability import separability

    for topic, statement in network.understood:
        _say(topic, statement)
    totals = zip(network.classes, network.reported_counts.sum(0), strict=True)
    _say("Consumers", ", ".join(f"{total:,} {name!r}" for name, total in totals))
    found = separability(network.reported_counts, network.classes)
    for finding in found:
        refusal = " A fit would be refused." * (finding.severity == "error")
        _say("Classes", f"{finding.message}{refusal} [{finding.code}]")
    if not found:
        _say("Classes", "The counts can separate the classes.")


def _say(label: str, text: str) -> None:
    say(text, label.ljust(_LABEL_WIDTH))
