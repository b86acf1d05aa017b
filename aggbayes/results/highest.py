"""One transformer's peaks, read off its series."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from aggbayes.common.arrays import Bools, Floats, Ints
from aggbayes.fitting.period import Period
from aggbayes.fitting.simulator import Simulator
from aggbayes.numerics.series import Sample, Series
from aggbayes.results.cases import Case


class Peaks(NamedTuple):
    """Its rows, in the loads' unit. The last two fields are of a period's highest load."""

    draws: Floats  # (B, rows)
    spare: Floats  # (B, rows) the least by which the load stays below its rating, or NaN
    loading: Floats  # (rows,) the median of the most that the load is of its rating
    rating: Floats  # (rows,) where ratings differ by season, the one likeliest to be nearest
    slot: Ints  # (rows,) the likeliest
    exports: Bools  # (rows,) whether the peak is more likely an export
    month: int = -1  # the likeliest, from 0
    slots_over: float = 0.0  # the mean number of readings above the rating


@dataclass(frozen=True, eq=False)
class Reader:
    """Reads the peaks of any mean and single days, and then the highest load of any period."""

    typical: Sequence[Period]
    period: Period | None
    signs: tuple[int, ...]

    def __call__(self, source: Simulator, case: Case) -> Peaks:
        return self.read(source, case, self.series(source, case))

    def series(self, source: Simulator, case: Case) -> list[Series]:
        return case.over(source, *self.typical, *[self.period] if self.period else [])

    def read(self, source: Simulator, case: Case, found: Sequence[Series]) -> Peaks:
        period, fitted = self.period, source.record.days
        # Days like those fitted have no month, so they are held against the lowest such rating.
        days = (
            self._of_days(found[0], found[1], float(case.ratings[fitted.month].min()))
            if self.typical
            else None
        )
        if period is None:
            assert days is not None
            return days
        single = days.draws[:, 1::2] if days and period.kind == "run" else None
        highest = self.highest(
            found[-1], source.timeline(period).months, case.ratings, single=single
        )
        if not fitted.dated and period.dates is None:
            highest = highest._replace(month=-1)
        if days is None:
            return highest
        rows: list[Any] = [
            np.concatenate(pair, -1) for pair in zip(days[:6], highest[:6], strict=True)
        ]
        return Peaks._make([*rows, *highest[6:]])

    def _of_days(self, mean: Series, single: Series, rating: float) -> Peaks:
        loads = np.stack([mean.whole(), single.whole()], 2)
        flows = np.array([(sign * loads).max(3) for sign in self.signs])
        draws = flows.max(0).clip(0).reshape(len(loads), -1)
        usual = np.max([sign * mean.mean() for sign in self.signs], 0)
        return Peaks(
            draws=draws,
            spare=rating - draws,
            loading=np.median(draws, 0) / rating,
            rating=np.full(draws.shape[1], rating),
            slot=usual.argmax(1).repeat(2),
            exports=(np.take(self.signs, flows.argmax(0)).mean(0) < 0).ravel(),
        )

    def highest(
        self,
        series: Series | Sample,
        month: Ints,
        ratings: Floats,
        *,
        single: Floats | None = None,
    ) -> Peaks:
        """`month` (B, D) is that of each day, and `ratings` (12,) are by month."""
        limits, every = np.unique(ratings), np.arange(len(month))
        among: list[Bools | None] = [None]
        if len(limits) > 1:
            limits = np.unique(by_day := ratings[month])
            among = [by_day == limit for limit in limits]
        by_season = [
            series.highest(np.inf if np.isnan(limit) else limit, self.signs, days)
            for limit, days in zip(limits, among, strict=True)
        ]
        loads, exports, day, slot, over = map(np.array, zip(*by_season, strict=True))
        loads, top = loads.astype(float), (loads.argmax(0), every)
        if single is not None:
            loads[top] = _at_least(loads[top], single)
        months, shares = month[every, day[top]], loads / limits[:, None]
        likeliest = _commonest(months)
        return Peaks(
            draws=loads[top][:, None],
            spare=(limits[:, None] - loads).min(0)[:, None],
            loading=np.median(shares.max(0), keepdims=True),
            rating=limits[[_commonest(shares.argmax(0))]],
            # A summer's peak does not come at a winter's hour.
            slot=np.array([_commonest(slot[top][months == likeliest])]),
            exports=np.array(
                [exports[top].mean() > 0.5 if len(self.signs) > 1 else self.signs[0] < 0]
            ),
            month=likeliest,
            slots_over=float(over.sum(0).mean()),
        )


def _at_least(highest: Floats, single: Floats) -> Floats:
    """(B,) in their own order, with no quantile below that of any single day (B, G).

    A few days may miss the most loaded type of day, which a planner must still allow for.
    """
    raised = np.sort(np.column_stack([highest, single]), 0).max(1)
    return raised[highest.argsort(kind="stable").argsort()]


def _commonest(values: Ints) -> int:
    return int(np.bincount(values).argmax())
