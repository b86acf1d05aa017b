"""Progress bars for long work."""

import multiprocessing
import sys
import time
from collections.abc import Iterable, Iterator, Sized
from contextlib import ExitStack
from contextvars import ContextVar
from typing import TypeVar

from rich.console import Console
from rich.progress import Progress

Item = TypeVar("Item")
_PATIENCE = 0.5  # seconds before a bar appears
_tracking: ContextVar[bool] = ContextVar("tracking", default=False)


def track(items: Iterable[Item], label: str, total: int | None = None) -> Iterable[Item]:
    """Show a bar on a terminal's standard error if consuming `items` takes a while.

    Only the outermost loop of the main process gets one.
    """
    if _tracking.get() or multiprocessing.parent_process() or not sys.stderr.isatty():
        return items
    return _with_bar(items, label, len(items) if isinstance(items, Sized) else total)


def _with_bar(items: Iterable[Item], label: str, total: int | None) -> Iterator[Item]:
    bar = Progress(console=Console(stderr=True), transient=True)
    task, start = bar.add_task(label, total=total), time.monotonic()
    with ExitStack() as stack:
        _tracking.set(True)
        stack.callback(_tracking.set, False)
        for item in items:
            yield item
            bar.advance(task)
            if not bar.live.is_started and time.monotonic() - start > _PATIENCE:
                stack.enter_context(bar)
