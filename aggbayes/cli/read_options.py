"""The reading flags that `check` and `fit` share."""

import functools
import inspect
from collections.abc import Callable, Collection
from dataclasses import fields
from typing import Annotated, Any

import typer

from aggbayes.data.options import BY_FILE, QUESTION_OPTIONS, READING_OPTIONS, ReadOptions


def with_side_options(command: Callable[..., None]) -> Callable[..., None]:
    """As `with_read_options`, for a command that reads only tables such as ratings and weather."""
    return with_read_options(command, QUESTION_OPTIONS)


def with_read_options(
    command: Callable[..., None], names: Collection[str] = READING_OPTIONS
) -> Callable[..., None]:
    """Give a command a flag for each reading option, in place of its `read_options` parameter.

    The command receives the options that were given as a dict, ready for `aggbayes.read`, with
    those of its `model` file under them.
    """
    options = [option for option in fields(ReadOptions) if option.name in names]
    flags = [
        _parameter(option.name, _annotation(option.name, option.default, option.metadata))
        for option in options
    ]
    joined = [option.name for option in options if option.metadata["metavar"] == "NAME,..."]
    # These undo a model file's switches. Listing them would squeeze the help's columns.
    switches = [option.name for option in options if option.default is False]
    undoing = [
        _parameter(
            f"no_{name}",
            Annotated[bool | None, typer.Option(f"--no-{name.replace('_', '-')}", hidden=True)],
        )
        for name in switches
    ]

    @functools.wraps(command)
    def wrapper(**arguments: Any) -> None:
        from aggbayes.data.model_file import with_model_file

        values = {flag.name: arguments.pop(flag.name) for flag in flags}
        given = {name: value for name, value in values.items() if value not in (None, [])}
        given |= {name: ",".join(given[name]) for name in joined if name in given}
        given |= {name: False for name in switches if arguments.pop(f"no_{name}")}
        command(**arguments, read_options=with_model_file(arguments.get("model"), given))

    own = inspect.signature(command, eval_str=True).parameters.values()
    parameters = [
        *(parameter for parameter in own if parameter.name != "read_options"),
        *flags,
        *undoing,
    ]
    wrapper.__signature__ = inspect.Signature(parameters)  # type: ignore[attr-defined]
    wrapper.__annotations__ = {parameter.name: parameter.annotation for parameter in parameters}
    return wrapper


def _parameter(name: str, annotation: Any) -> inspect.Parameter:
    return inspect.Parameter(
        name, inspect.Parameter.KEYWORD_ONLY, default=None, annotation=annotation
    )


def _annotation(name: str, default: object, about: Any) -> Any:
    switch = isinstance(default, bool)
    flag = typer.Option(
        f"--{name.replace('_', '-')}",
        help=about["help"],
        metavar=None if switch else "|".join(about["choices"]) or about["metavar"],
        rich_help_panel="Reading ratings, weather, holidays and groups"
        if about["side"]
        else "Reading the files",
        show_default=False,
    )
    if name in ("where", "missing", *BY_FILE) or about["metavar"] == "NAME,...":
        return Annotated[list[str] | None, flag]
    return Annotated[bool | None if switch else str | None, flag]
