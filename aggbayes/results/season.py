"""Draws of a transformer's highest load over a run of days.

A metered transformer's own daily peaks give the statistics of `numerics.extremes`. The model's
single days carry them over to other consumers: to the same transformer after a change, or to an
unmetered one, which borrows them from metered transformers of about its size.
"""

from dataclasses import dataclass
from numbers import Integral
from typing import NamedTuple

import numpy as np
from scipy.special import ndtri

from aggbayes.common.arrays import Floats, Ints, ratio
from aggbayes.common.errors import InputError
from aggbayes.fitting.record import Record
from aggbayes.fitting.simulator import Simulator
from aggbayes.numerics.extremes import FEWEST_DAYS, Tail, drift, standard_highest, tail_of
from aggbayes.results.cases import Case
from aggbayes.results.doubts import warn
from aggbayes.results.scenario import Scenario, simulator

MOST_DAYS = 3660
_LENDERS, _NEAREST = 120, 25  # metered transformers that may lend, and those that lend to one case
_SAVED = [f"peak_{name}" for name in Tail._fields]
_GOLDEN = (5**0.5 - 1) / 2
_GROWTH = 0.75  # a day's swing grows as this power of the load: between noise's 0.5 and weather's 1


class DayPeaks(NamedTuple):
    """Draws (B, G) of the largest magnitude. Exports load a transformer as imports do."""

    mean: Floats  # of the mean day
    single: Floats

    @staticmethod
    def of(*days: Floats) -> "DayPeaks":
        return DayPeaks(*(abs(day).max(2) for day in days))

    @property
    def top(self) -> Floats:
        """(B,) over all day types."""
        return self.mean.max(1)

    @property
    def reach(self) -> float:
        """How far a single day's peak is from the mean day's, in the most loaded day type."""
        g = self.mean.mean(0).argmax()
        return float(np.sqrt(np.mean((self.single[:, g] - self.mean[:, g]) ** 2)))


@dataclass(frozen=True, eq=False)
class Season:
    days: int
    sizes: Floats  # (n,) the peak of each lender's mean day
    excesses: Floats  # (n, B) its highest load less that, over its reach
    order: Ints  # (B,) a permutation, which parts these draws from those of the mean day
    normals: Floats  # (B,) for the drift
    nearest: int | None = _NEAREST  # None to borrow from every lender

    def highest(self, source: Simulator, case: Case, peaks: DayPeaks) -> Floats:
        """Draws (B,)."""
        tail = _observed(source, case.position)
        if tail is not None:
            own = _draws(tail, self.days, source.size)[self.order]
            season = np.exp(drift(tail, self.days) * self.normals)
            if case.supply is case.removed is case.given is None and not source.conditions:
                return (own * season).clip(0)
            plain = source.unconditioned
            before = DayPeaks.of(*Case(position=case.position).days(plain))
            change = peaks.reach / before.reach if before.reach else 1.0
            usual = before.top.mean()
            moved = usual + peaks.top - before.top + change * (own - usual)
            # The drift is that of the load that was metered, or of what is left of it.
            return (moved + np.minimum(moved, own) * (season - 1)).clip(0)
        top = peaks.top
        if len(self.sizes):
            nearest = abs(np.log(self.sizes / (top.mean() + 1e-100))).argsort()[: self.nearest]
            pooled = np.sort(self.excesses[nearest], axis=None)
            excess = peaks.reach * pooled[len(nearest) // 2 :: len(nearest)]
        else:
            excess = _draws(_modelled(source.record, peaks), self.days, source.size) - top.mean()
        return (top + ratio(top, top.mean(keepdims=True)) ** _GROWTH * excess[self.order]).clip(0)


def make_season(scenario: Scenario, days: int) -> Season:
    if isinstance(days, bool) or not isinstance(days, Integral) or not 1 <= days <= MOST_DAYS:
        raise InputError(f"days is {days!r}. Give a whole number of days, from 1 to {MOST_DAYS:,}.")
    record, size, days = scenario.record, scenario.simulator.size, int(days)
    fitted = record.summary["days"]
    if fitted < 7:
        warn(
            f"With under a week of loads, the fit hardly shows how days differ, so the highest "
            f"load of {days} days is a rough figure. Fit several weeks."
        )
    elif record.summary["model"] == "field" and "peak_high" not in record.variation:
        warn(
            "This fit was saved without its transformers' daily peaks, so the highest load rests "
            "on the model alone and may be too low. Run the fit again."
        )
    sizes, excesses = [], []
    if any(_observed(scenario.simulator, case.position) is None for case in scenario.cases):
        source = simulator(record, 10**6)
        for k in _lenders(record):
            load, tail = source.metered(k), _observed(source, k)
            peaks = DayPeaks.of(load, source.single_day(load, record.exposure[k], None))
            if tail is not None and peaks.reach > 0:
                sizes.append(peaks.top.mean())
                excesses.append((_draws(tail, days, size) - sizes[-1]) / peaks.reach)
    order = np.random.default_rng([record.summary["seed"], 1]).permutation(size)
    # A lattice pairs these evenly with the ranks of the other draws.
    ranks = (np.arange(size) * _GOLDEN % 1).argsort().argsort()
    normals = ndtri((ranks + 0.5) / size)[order]
    return Season(days, np.array(sizes), np.array(excesses), order, normals)


def _lenders(record: Record) -> list[int]:
    """Ordinary transformers, read finely and for long, spread evenly over the range of loads."""
    parts = record.variation
    if "peak_high" not in parts:
        return []
    days, interval = parts["peak_days"].values, record.estimates["interval"].values
    good = (parts["outlier_probability"].values < 0.5) & (days >= np.median(days) / 2)
    rows = np.flatnonzero(good & (interval <= np.median(interval)))
    rows = rows[parts["peak_high"].values[rows].argsort()]
    return rows[:: len(rows) // _LENDERS + 1].tolist()


def _observed(source: Simulator, position: int | None) -> Tail | None:
    if position is None or "peak_high" not in source.parts:
        return None
    tail = Tail(*(source.parts[name][position] for name in _SAVED))
    return tail if tail.days >= FEWEST_DAYS else None


def _modelled(record: Record, peaks: DayPeaks) -> Tail:
    """The statistics of the model's own single days, where no meter has any to lend."""
    days = record.estimates["days_observed"].values.sum(0)
    size = len(peaks.mean)
    day_type = np.searchsorted(days.cumsum() / days.sum(), (np.arange(size) + 0.5) / size)
    single = (peaks.single - peaks.mean + peaks.mean.mean(0))[np.arange(size), day_type]
    high, spread, *_ = (part[0] for part in tail_of(single[None], day_type))
    # The paper model's days are independent. Real ones are about this much alike.
    persistence = 0.0 if record.summary["model"] == "paper" else 0.4
    return Tail(high, spread, persistence, max(record.summary["days"], 28))


def _draws(tail: Tail, days: int, size: int) -> Floats:
    values = standard_highest(float(tail.days), float(tail.persistence), days, size)
    return tail.high + tail.spread * values
