"""Something a user should know about their data or their fit."""

from dataclasses import dataclass
from typing import Literal

Severity = Literal["info", "warning", "error"]

# What a reader sees for each severity, the most serious first
SEVERITIES = {"error": "Problem", "warning": "Warning", "info": "Note"}


@dataclass(frozen=True)
class Finding:
    """A stable `code`, and a `message` in plain words with the evidence and any remedy.

    `info` needs no action, `warning` deserves a look, and `error` means that the result is not
    to be trusted.
    """

    code: str
    severity: Severity
    message: str
    transformer: str | None = None
