"""The flags for ratings that `check` shares with the other commands."""

from typing import Any

from aggbayes.cli.request import number_or_file, request_flag

Ratings: Any = request_flag("ratings")
PowerFactor: Any = request_flag("power_factor")
__all__ = ["PowerFactor", "Ratings", "number_or_file"]
