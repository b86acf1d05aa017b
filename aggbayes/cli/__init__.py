"""The command line: arguments and printing only. Commands import their work when they run."""

import errno
import io
import sys
from typing import Annotated

import typer

from aggbayes import __version__
from aggbayes.cli.check import check
from aggbayes.cli.choose import choose
from aggbayes.cli.cluster import cluster
from aggbayes.cli.export import export
from aggbayes.cli.fit import fit
from aggbayes.cli.help import Command, Group
from aggbayes.cli.plan import plan
from aggbayes.cli.printing import SPELL_OUT, plain
from aggbayes.cli.saved import predict, report
from aggbayes.cli.simulated import demo, simulate
from aggbayes.cli.studies import backtest, study
from aggbayes.cli.verify import verify
from aggbayes.common.errors import InputError

app = typer.Typer(
    cls=Group, no_args_is_help=True, add_completion=False, pretty_exceptions_enable=False
)
_COMMANDS = (
    demo,
    choose,
    check,
    fit,
    cluster,
    predict,
    plan,
    export,
    report,
    verify,
    simulate,
    study,
    backtest,
)
for command in _COMMANDS:
    app.command(cls=Command)(command)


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
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors=SPELL_OUT)
    try:
        app(prog_name="aggbayes")
    except InputError as error:
        print(f"Error: {plain(str(error))}", file=sys.stderr)
        sys.exit(2)
    except Exception as error:
        if (shortage := _shortage(error)) is None:
            raise
        detail = f" ({plain(str(shortage)).rstrip('.')})" * bool(str(shortage))
        print(
            f"Error: There is not enough memory{detail}. Close other programs, or use fewer days, "
            "transformers, draws or cores. Loads in Parquet files are read piece by piece.",
            file=sys.stderr,
        )
        sys.exit(1)


def _shortage(error: BaseException | None) -> BaseException | None:
    """The lack of memory behind an error, which a library may have wrapped in its own."""
    while error is not None and not (
        isinstance(error, MemoryError) or getattr(error, "errno", None) == errno.ENOMEM
    ):
        error = error.__cause__ or error.__context__
    return error
