"""Progress bars for long work."""

from collections.abc import Iterable
from typing import TypeVar

from rich import progress
from rich.console import Console

Item = TypeVar("Item")


def track(items: Iterable[Item], label: str, total: int | None = None) -> Iterable[Item]:
    """Show a bar on a terminal's standard error while `items` are consumed."""
    console = Console(stderr=True, force_jupyter=False)
    if not console.is_terminal:
        return items
    return progress.track(items, label, total=total, console=console, transient=True)
