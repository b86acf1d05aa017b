"""Warnings about a question put to a fit."""

import sys
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from types import FrameType

from aggbayes.common.errors import FitWarning
from aggbayes.data.notes import Notes

_OURS = ("aggbayes.", "contextlib", "functools")


def warn(message: str) -> None:
    """Raise a `FitWarning` from the first line outside this package."""
    frame: FrameType | None = sys._getframe()
    depth = 1
    while frame is not None and frame.f_globals.get("__name__", "").startswith(_OURS):
        frame, depth = frame.f_back, depth + 1
    warnings.warn(message, FitWarning, stacklevel=depth)


@contextmanager
def reading() -> Iterator[Notes]:
    """Collect the findings about a table that a question brings, and raise its warnings."""
    notes = Notes()
    yield notes
    for message in notes.warnings():
        warn(message)
