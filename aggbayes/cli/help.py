"""Where commands depart from Typer: help in words, no flag lost, and globs left as typed."""

from collections import Counter
from typing import Any

from typer.core import TyperCommand, TyperGroup

from aggbayes.common.errors import InputError

_WORDS = {"<int>": "N", "<float>": "NUMBER", "<path>": "FILE"}


def _reword(params: list[Any]) -> list[Any]:
    for param in params:
        # Older releases of Typer have no such method, and show no Python types.
        if shown := getattr(type(param), "display_type", None):
            param.display_type = lambda ctx, p=param, shown=shown: _WORDS.get(shown(p, ctx), "")
    return params


class Command(TyperCommand):
    def get_params(self, ctx: Any) -> list[Any]:
        return _reword(super().get_params(ctx))

    def parse_args(self, ctx: Any, args: list[str]) -> list[str]:
        """Typer would keep only the last value of a flag that is given twice."""
        for param, times in Counter(self.make_parser(ctx).parse_args(list(args))[2]).items():
            if times > 1 and not (param.multiple or getattr(param, "is_flag", False)):
                raise InputError(f"{param.opts[0]} is given {times} times. Give it once.")
        return super().parse_args(ctx, args)


class Group(TyperGroup):
    def main(self, *args: Any, **options: Any) -> Any:
        """On Windows, Typer would turn even a quoted glob into many arguments."""
        return super().main(*args, **{**options, "windows_expand_args": False})

    def get_params(self, ctx: Any) -> list[Any]:
        return _reword(super().get_params(ctx))
