"""`aggbayes check`: what the files were understood to hold."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from aggbayes.cli.printing import say
from aggbayes.cli.read_options import with_read_options
from aggbayes.common.errors import InputError

if TYPE_CHECKING:
    from aggbayes.data.network import Network

_LABEL_WIDTH = 14


@with_read_options
def check(
    loads: Annotated[str, typer.Argument(help="Load readings: a file, a folder or a quoted glob.")],
    counts: Annotated[str | None, typer.Argument(help="Reported consumer counts.")] = None,
    tidy: Annotated[
        Path | None,
        typer.Option(metavar="OUT.csv", help="Write the loads as transformer,timestamp,load."),
    ] = None,
    *,
    read_options: dict[str, Any],
) -> None:
    """Show what the files were understood to hold, without fitting."""
    from aggbayes.data.export import write_csv
    from aggbayes.data.reading import read, read_loads
    from aggbayes.data.tidy import tidy_parts

    if tidy is not None:
        _protect_inputs(tidy, loads, counts)
    network = None if counts is None else read(loads, counts, **read_options)
    readings = read_loads(loads, **read_options) if network is None else network.loads
    for topic, statement in readings.understood:
        _say(topic, statement)
    if network is not None:
        _show_counts(network)

    for entry in readings.set_aside:
        _say("Set aside", f"{entry.reason.text}: {entry.describe()}")
    shown = {"gaps", *(entry.reason.code for entry in readings.set_aside)}
    findings = [f for f in (network or readings).findings if f.code not in shown]
    for finding in sorted(findings, key=lambda finding: finding.severity == "info"):
        label = "Note" if finding.severity == "info" else "Warning"
        _say(label, f"{finding.message} [{finding.code}]")
    if tidy is not None:
        write_csv(tidy_parts(readings), tidy)
        _say("Wrote", str(tidy))


def _protect_inputs(tidy: Path, *inputs: str | None) -> None:
    from aggbayes.data.notes import Notes
    from aggbayes.data.tables.paths import find_files

    files = find_files([name for name in inputs if name is not None], Notes())
    if tidy.exists() and any(tidy.samefile(file.path) for file in files):
        raise InputError(f"--tidy would overwrite {tidy}, which is an input. Choose another file.")


def _show_counts(network: "Network") -> None:
    from aggbayes.data.separability import separability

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
