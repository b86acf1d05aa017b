"""Load series over real dates, with a band for each reading."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import partial
from itertools import islice

import numpy as np
import pandas as pd

from aggbayes.common.arrays import Floats
from aggbayes.common.errors import InputError
from aggbayes.fitting.period import Period
from aggbayes.fitting.simulator import Simulator
from aggbayes.results.cases import Case
from aggbayes.results.frames import tails
from aggbayes.results.scenario import Scenario
from aggbayes.results.warning import warn

COLUMNS = ("estimate", "lower", "upper", "std_dev")
MOST_ROWS = 50_000_000  # in one table in memory
_ROWS_A_PIECE = 500_000
DRAWS = 400  # at most, since every reading of every draw is worked out


@dataclass(frozen=True, eq=False)
class Profile:
    scenario: Scenario
    period: Period  # dates, or a single day of each type
    level: float

    @property
    def steps(self) -> pd.DataFrame:
        """What each step of a series is: its timestamp, or its day_type and hour."""
        record, period = self.scenario.record, self.period
        if period.dates is None:
            axes = {"day_type": record.names("day_type"), "hour": record.hours}
            return pd.MultiIndex.from_product(axes.values(), names=axes).to_frame(index=False)
        stamps = period.dates[:, None] + np.round(record.hours * 3600).astype("m8[s]")
        return pd.DataFrame({"timestamp": stamps.ravel().astype("M8[ns]")})

    def pieces(self) -> Iterator[tuple[list[str], Floats]]:
        """A few transformers at a time: their names, and their `COLUMNS` (4, n, steps)."""
        scenario, period = self.scenario, self.period
        if (scenario.record.summary["model"], scenario.record.summary["days"]) == ("field", 1):
            warn("A fit of one day cannot show how days differ, so these bands are too narrow.")
        scenario = replace(scenario, most_draws=DRAWS)
        results = scenario.each(partial(_bands, period, self.level), period.length)
        size = max(_ROWS_A_PIECE // len(self.steps), 1)
        for start in range(0, len(scenario.names), size):
            yield scenario.names[start : start + size], np.stack(list(islice(results, size)), 1)
        next(results, None)  # lets the workers finish

    def tables(self) -> Iterator[pd.DataFrame]:
        """The pieces as long tables."""
        steps = self.steps
        for names, values in self.pieces():
            columns = {name: np.tile(column, len(names)) for name, column in steps.items()}
            columns |= dict(zip(COLUMNS, values.reshape(len(COLUMNS), -1), strict=True))
            who = np.repeat(np.array(names, object), len(steps))
            yield pd.DataFrame({"transformer": who, **columns})

    def table(self) -> pd.DataFrame:
        if (rows := len(self.scenario.names) * len(self.steps)) > MOST_ROWS:
            raise InputError(
                f"This profile has {rows:,} rows, too many for one table. Ask for fewer "
                "transformers or days, or run `aggbayes export`, which writes it in pieces."
            )
        return pd.concat(
            [part.drop(columns="std_dev") for part in self.tables()], ignore_index=True
        )


def _bands(period: Period, level: float, source: Simulator, case: Case) -> Floats:
    """The `COLUMNS` (4, steps)."""
    days, *usual = case.over(
        source, period, *[replace(period, kind="mean")] * (period.dates is None)
    )
    estimate = (usual or [days])[0].mean().ravel()
    if not source.record.has_bands:
        return np.vstack([estimate, np.full((3, len(estimate)), np.nan)])
    # The k-th smallest of B draws has k / (B + 1) of the probability below it.
    ranks = (np.array(tails(level)) * (source.size + 1) - 1).clip(0, source.size - 1)
    below, above, parts = np.floor(ranks).astype(int), np.ceil(ranks).astype(int), []
    for stretch in days.stretches():
        draws = days.at(slice(None), stretch).reshape(source.size, -1).T.copy()
        draws.sort(1)
        bounds = draws[:, below] + (ranks - below) * (draws[:, above] - draws[:, below])
        parts.append(np.vstack([bounds.T, draws.std(1)]))
    lower, upper, sd = np.hstack(parts)
    return np.array([estimate, np.minimum(lower, estimate), np.maximum(upper, estimate), sd])
