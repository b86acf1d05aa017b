"""Warnings about a question put to a fit."""

import sys
import warnings
from types import FrameType

from aggbayes.common.errors import FitWarning


def warn(message: str) -> None:
    """Raise a `FitWarning` from the first line outside this package."""
    frame: FrameType | None = sys._getframe()
    depth = 1
    while frame is not None and frame.f_globals.get("__name__", "").startswith("aggbayes."):
        frame, depth = frame.f_back, depth + 1
    warnings.warn(message, FitWarning, stacklevel=depth)
