"""The flags of a request, which every command that asks something of a fit shares."""

import functools
import inspect
from collections.abc import Callable, Collection
from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option

from aggbayes.common.errors import InputError
from aggbayes.results.request import FLAGS, Request

Command = Callable[..., None]
Saved = Annotated[Path, Argument(metavar="FIT.nc", help="A fit that `aggbayes fit` wrote.")]
_TYPES = {"N": int, "P": float, "NUMBER": float, "FILE": Path, "NAME=VALUE|FILE": list[str]}


def request_flag(name: str) -> Any:
    """The annotation that makes a parameter the flag of one of `Request`'s options."""
    about, flag = FLAGS[name], f"--{name.replace('_', '-')}"
    default, metavar = getattr(Request, name), about["metavar"]
    kind: Any = bool if metavar is None else _TYPES.get(metavar, str)
    option = Option(
        f"{flag}/--no-{flag[2:]}" if default is True else flag,
        metavar=metavar,
        help=about["help"] + (f" The default is {default}." if metavar and default else ""),
        rich_help_panel=about["panel"],
        show_default=False,
    )
    return Annotated[kind | None, option]


def with_request(names: Collection[str] = FLAGS) -> Callable[[Command], Command]:
    """Give a command these flags, in place of its parameter `asked`, which gets those given."""

    def decorate(command: Command) -> Command:
        @functools.wraps(command)
        def wrapper(**arguments: Any) -> None:
            given = {name: _parsed(name, arguments.pop(name)) for name in names}
            command(**arguments, asked={k: v for k, v in given.items() if v is not None})

        own = inspect.signature(command, eval_str=True).parameters.values()
        parameters = [parameter for parameter in own if parameter.name != "asked"]
        parameters += [
            inspect.Parameter(
                name, inspect.Parameter.KEYWORD_ONLY, default=None, annotation=request_flag(name)
            )
            for name in names
        ]
        wrapper.__signature__ = inspect.Signature(parameters)  # type: ignore[attr-defined]
        wrapper.__annotations__ = {parameter.name: parameter.annotation for parameter in parameters}
        return wrapper

    return decorate


def flags_but(*names: str) -> list[str]:
    return [name for name in FLAGS if name not in names]


def _parsed(name: str, value: Any) -> Any:
    if FLAGS[name]["metavar"] == "FILE|NUMBER":
        return number_or_file(value)
    return _covariates(value) if name == "covariates" else value


def number_or_file(text: str | None) -> float | str | None:
    try:
        return None if text is None else float(text)
    except ValueError:
        return text


def _covariates(entries: list[str] | None) -> dict[str, float] | str | None:
    """Fixed covariates by name, or the path of their series."""
    if not entries:
        return None
    if len(entries) == 1 and Path(entries[0]).is_file():
        return entries[0]
    try:
        return {name: float(value) for name, value in (entry.rsplit("=", 1) for entry in entries)}
    except ValueError:
        raise InputError(
            f"--covariates is {entries}. Give one file that exists, or write each as in wind=4.5."
        ) from None
