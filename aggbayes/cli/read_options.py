"""The reading flags that `check` and `fit` share."""

import functools
import inspect
from collections.abc import Callable
from dataclasses import fields
from typing import Annotated, Any

import typer

from aggbayes.data.options import ReadOptions


def with_read_options(command: Callable[..., None]) -> Callable[..., None]:
    """Give a command a flag for each reading option, in place of its `read_options` parameter.

    The command receives the options that were given as a dict, ready for `aggbayes.read`.
    """
    flags = [
        inspect.Parameter(
            option.name,
            inspect.Parameter.KEYWORD_ONLY,
            default=option.default,
            annotation=_annotation(option.name, option.default, option.metadata),
        )
        for option in fields(ReadOptions)
    ]

    @functools.wraps(command)
    def wrapper(**arguments: Any) -> None:
        values = {flag: arguments.pop(flag.name) for flag in flags}
        given = {
            flag.name: value for flag, value in values.items() if value not in (flag.default, [])
        }
        command(**arguments, read_options=given)

    own = inspect.signature(command, eval_str=True).parameters.values()
    parameters = [*(parameter for parameter in own if parameter.name != "read_options"), *flags]
    wrapper.__signature__ = inspect.Signature(parameters)  # type: ignore[attr-defined]
    wrapper.__annotations__ = {parameter.name: parameter.annotation for parameter in parameters}
    return wrapper


def _annotation(name: str, default: object, about: Any) -> Any:
    switch = isinstance(default, bool)
    flag = typer.Option(
        f"--{name.replace('_', '-')}",
        help=about["help"],
        metavar=None if switch else "|".join(about["choices"]) or about["metavar"],
        rich_help_panel="Reading the files",
        show_default=False,
    )
    if name == "where":
        return Annotated[list[str] | None, flag]
    return Annotated[bool if switch else str | None, flag]
