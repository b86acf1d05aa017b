"""The command line: arguments and printing only. Commands import their work when they run."""

import io
import sys
from typing import Annotated

import typer

from aggbayes import __version__
from aggbayes.cli.check import check
from aggbayes.cli.fit import fit
from aggbayes.cli.printing import plain
from aggbayes.cli.saved import predict, report
from aggbayes.cli.studies import backtest, demo, simulate, study
from aggbayes.common.errors import InputError

app = typer.Typer(no_args_is_help=True, add_completion=False, pretty_exceptions_enable=False)
for command in (demo, check, fit, predict, report, simulate, study, backtest):
    app.command()(command)


def _show_version(asked: bool) -> None:
    if asked:
        typer.echo(f"aggbayes {__version__}")
        raise typer.Exit


@app.callback()
def aggbayes(
    version: Annotated[
        bool, typer.Option("--version", help="Show the version.", callback=_show_version)
    ] = False,
) -> None:
    """Estimate class load curves and true consumer counts from transformer meters."""


def main() -> None:
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="replace")  # a name that the terminal cannot show
    try:
        app(prog_name="aggbayes")
    except InputError as error:
        print(f"Error: {plain(str(error))}", file=sys.stderr)
        sys.exit(2)
