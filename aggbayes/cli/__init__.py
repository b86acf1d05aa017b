"""The command line: arguments and printing only. Commands import their work when they run."""

import sys

import typer

from aggbayes.common.errors import InputError

app = typer.Typer(no_args_is_help=True, add_completion=False, pretty_exceptions_enable=False)


@app.callback()
def aggbayes() -> None:
    """Estimate class load curves and true consumer counts from transformer meters."""


def main() -> None:
    try:
        app(prog_name="aggbayes")
    except InputError as error:
        print(f"Error: {error}", file=sys.stderr)
        sys.exit(2)
