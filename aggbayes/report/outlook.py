"""The peaks that a report opens with, and the warnings raised in working them out."""

import warnings
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import Any

import pandas as pd

from aggbayes.common.errors import FitWarning
from aggbayes.results.fit import Fit, record_of

_SEASON, _YEAR = 90, 365  # days


@dataclass(frozen=True, eq=False, kw_only=True)
class Outlook:
    peaks: pd.DataFrame  # from `Fit.peaks`
    level: float
    days: int | None  # of the highest load, if it was asked for
    power_factor: float | None
    warnings: list[str]
    scenario: list[str] = field(default_factory=list)  # sentences, unless the network is as metered
    mean_day: pd.DataFrame | None = None  # from `Fit.predict`


def season_days(summary: Mapping[str, Any]) -> int:
    """The default length of a season: 90 days, or as many as were fitted, up to a year."""
    return max(_SEASON, min(summary["days"], _YEAR))


def metered_outlook(
    fit: Fit, ratings: Any, power_factor: float | None, days: int | None
) -> Outlook | None:
    """The season's highest load on the metered transformers, if any of these options is given."""
    if ratings is None and power_factor is None and days is None:
        return None
    summary = record_of(fit).summary
    level, days = summary["level"], season_days(summary) if days is None else days
    with fit_warnings() as raised:
        peaks = fit.peaks(None, level, days=days, ratings=ratings, power_factor=power_factor)
    return Outlook(peaks=peaks, level=level, days=days, power_factor=power_factor, warnings=raised)


@contextmanager
def fit_warnings() -> Iterator[list[str]]:
    """Collect the message of each `FitWarning`, once. Other warnings are shown as usual."""
    messages: list[str] = []
    with warnings.catch_warnings(action="always", category=FitWarning):
        show = warnings.showwarning

        def collect(message: Any, category: Any, *rest: Any, **more: Any) -> None:
            if not issubclass(category, FitWarning):
                show(message, category, *rest, **more)
            elif str(message) not in messages:
                messages.append(str(message))

        warnings.showwarning = collect
        yield messages
