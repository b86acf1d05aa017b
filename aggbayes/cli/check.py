"""`aggbayes check`: what the files were understood to hold."""

from typing import Annotated, Any

import typer

from aggbayes.cli.read_options import with_read_options


@with_read_options
def check(
    loads: Annotated[str, typer.Argument(help="A file, folder or glob of load readings.")],
    *,
    read_options: dict[str, Any],
) -> None:
    """Show what the files were understood to hold, without fitting."""
    from aggbayes.data.reading import read_loads

    print(read_loads(loads, **read_options).transformers)
