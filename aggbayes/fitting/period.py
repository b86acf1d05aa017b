"""The days that a question about loads is asked for, and what is known of their weather."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, Literal, NamedTuple

import numpy as np
from numpy.typing import NDArray

from aggbayes.common.arrays import Bools, Floats, Ints

MOST_DAYS = 3660  # in a period whose highest load is asked for
ONE_DAY = np.timedelta64(1, "D")
LEAD_DAYS = 5  # of weather before a period, which its buildings still remember


class History(NamedTuple):
    """Years of temperatures, and perhaps of sunshine."""

    days: Ints  # (n,) consecutive, counted from 1970
    values: Floats  # (n, T), NaN where unknown
    sunshine: Floats | None = None  # likewise

    def of(self, covariate: str) -> Floats | None:
        return {"temperature": self.values, "sunshine": self.sunshine}.get(covariate)


@dataclass(frozen=True, eq=False, kw_only=True)
class Period:
    """One of five kinds of period.

    mean    the average day of each type
    single  one day of each type
    run     `length` days like those fitted
    dates   the given `dates`, simulated
    replay  the days fitted, or those of them among `dates`, as they happened
    """

    kind: Literal["mean", "single", "run", "dates", "replay"]
    length: int = 0
    dates: NDArray[np.datetime64] | None = None  # (D,) consecutive
    day_type: Ints | None = None  # (D,) of each date
    held: Mapping[str, Floats] = field(default_factory=dict)  # (G, T) of covariates that are fixed
    # (LEAD_DAYS + D, T) of covariates given for the dates, NaN where they are unknown
    series: Mapping[str, Floats] = field(default_factory=dict)
    history: History | None = None


def mostly_known(values: Floats) -> Bools:
    """(D,) the days of a series (D, T) that have enough values to be used."""
    return np.isfinite(values).mean(1) >= 0.5


def day_numbers(days: NDArray[Any]) -> Ints:
    """Dates as days since 1970. Numbered days stay as they are."""
    return days.astype(np.int64)


def with_lead(days: NDArray[Any]) -> NDArray[Any]:
    """Every day from `LEAD_DAYS` before the first of these to the last."""
    numbers = day_numbers(days)
    return np.arange(numbers[0] - LEAD_DAYS, numbers[-1] + 1).astype(days.dtype)


def month_of(days: Ints) -> Ints:
    """The month of the year, from 0, of days that are counted from 1970."""
    return days.astype("M8[D]").astype("M8[M]").astype(int) % 12
