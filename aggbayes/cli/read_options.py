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

    The command receives the options that were given as a dict, ready for `aggbayes.read`, with
    those of its `model` file under them.
    """
    flags = [
        inspect.Parameter(
            option.name,
            inspect.Parameter.KEYWORD_ONLY,
            default=None,
            annotation=_annotation(option.name, option.default, option.metadata),
        )
        for option in fields(ReadOptions)
    ]

    @functools.wraps(command)
    def wrapper(**arguments: Any) -> None:
        from aggbayes.data.model_file import with_model_file

        values = {flag.name: arguments.pop(flag.name) for flag in flags}
        given = {name: value for name, value in values.items() if value not in (None, [])}
        command(**arguments, read_options=with_model_file(arguments.get("model"), given))

    own = inspect.signature(command, eval_str=True).parameters.values()
    parameters = [*(parameter for parameter in own if parameter.name != "read_options"), *flags]
    wrapper.__signature__ = inspect.Signature(parameters)  # type: ignore[attr-defined]
    wrapper.__annotations__ = {parameter.name: parameter.annotation for parameter in parameters}
    return wrapper


def _annotation(name: str, default: object, about: Any) -> Any:
    switch = isinstance(default, bool)
    dashed = name.replace("_", "-")
    flag = typer.Option(
        f"--{dashed}" + f"/--no-{dashed}" * switch,
        help=about["help"],
        metavar=None if switch else "|".join(about["choices"]) or about["metavar"],
        rich_help_panel="Reading the files",
        show_default=False,
    )
    if name in ("where", "missing"):
        return Annotated[list[str] | None, flag]
    return Annotated[bool | None if switch else str | None, flag]
