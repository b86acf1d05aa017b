"""Help that says what a flag takes in words, where Typer would show a Python type."""

from typing import Any

from typer.core import TyperCommand, TyperGroup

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


class Group(TyperGroup):
    def get_params(self, ctx: Any) -> list[Any]:
        return _reword(super().get_params(ctx))
