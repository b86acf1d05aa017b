"""Shifts in one transformer's departures: stretches of time that stand off the rest.

An episode has two edges, and a step has one. Switching is sudden, and moves the night's load as
well as the day's; weather and holidays do only one of those. A shift's size and its edges are each
measured in spreads of the same measure on the transformer's other days, so an erratic load needs
more. They make up its score:

    score² = (size / its spread)² + edges × (the weaker edge / its spread)²

Positions count parts of days from the first.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from aggbayes.common.arrays import Bools, Floats, Ints
from aggbayes.field.changes.departures import QUIET, REACH, Departures
from aggbayes.field.changes.robust import (
    core_spread,
    mean,
    median,
    quantile,
    rises,
    spread,
    window_means,
    window_sums,
)
from aggbayes.fitting.timeline import YEAR

# The thresholds were chosen on the US zones, New Zealand and Iowa.
LEAST = np.log(1.2)  # the smallest shift that is sought
CLEAR, LIKELY = 8.0, 5.0  # scores: enough alone, and enough if something else bears it out
SPELL = 3  # days; a longer mean is taken to be no steadier, since weather comes in spells
STEP_WINDOW = 14  # days on each side of a step
_SEASON = 45  # days on each side, whose spread is that of the time of year
_SUDDEN = 0.6  # of a shift, which must come within a few hours unless noise hides that
_ALL_DAY = 1 / 3  # of a shift, which must show in the light hours and in the heavy ones
_LUMPY = 0.2  # the spread of jumps from a few consumers, of whom any one may double the load
_NOTABLE = 3.0  # spreads, below which a stretch is not examined
_TRIES = 10  # stretches, and rises, examined in a year of one transformer
_EDGE_ERROR = 0.1  # of a step: the hour of its edge need not be like the whole day
_MASKED = 0.6  # of a step, which must show in its weeks' means though the season works against it
_HOLIDAY = np.log(1.33)  # what a holiday may do to the last days, so a step there must be more
_FEW_HOURS = 3


@dataclass(frozen=True)
class Shift:
    transformer: int
    start: int
    stop: int | None  # None for a step
    size: float  # the log of the factor
    error: float  # the spread of that
    score: float
    needs_partner: bool = False  # whatever its score

    @property
    def clear(self) -> bool:
        return self.score >= CLEAR and not self.needs_partner

    def combined(self, size: float, error: float) -> "Shift":
        """With a second, independent measure of its size."""
        share = self.error**2 / (self.error**2 + error**2)
        return replace(self, size=self.size + share * (size - self.size), error=error * share**0.5)


class Edge(NamedTuple):
    jump: float
    spread: float  # of the jumps at that time of day
    score: float
    gradual: bool


def worth_searching(departures: Departures, rows: Ints) -> Bools:
    """A quick test of many transformers, which any that has a shift passes."""
    values, few = departures.values[rows], _few_hours(departures.values.shape[2])
    brief = (values - departures.usual[rows, :, None]).reshape(len(rows), -1)
    daily = mean(values)
    largest = [
        np.fmax.reduce(abs(measure), 1) / np.fmax(LEAST, times * core_spread(measure))
        for measure, times in (
            (window_means(brief, few, 0.75), LIKELY),
            (window_means(brief, values.shape[2], 0.75), _NOTABLE),
            (rises(daily, STEP_WINDOW, 0) / _MASKED, 0),
        )
    ]
    return np.fmax.reduce(largest) >= 0.9


def _few_hours(n_parts: int) -> int:
    return max(n_parts * _FEW_HOURS // 24, 1)


class Search:
    """Steps and clear episodes are taken out of `values`, so the next is judged without them."""

    def __init__(self, departures: Departures, row: int, *, trust_peers: bool = False) -> None:
        """Unless peers are trusted, a load that only fails to follow them has not shifted."""
        self.departures, self.row = departures, row
        self.n_days, self.n_parts = departures.values.shape[1:]
        self.values = departures.values[row].ravel().astype(float)
        self.usual = departures.usual[row].repeat(self.n_parts)
        self.shared = departures.shared[row].repeat(self.n_parts) * (not trust_peers)
        self.light = np.tile(departures.light[row], self.n_days)
        self.few = _few_hours(self.n_parts)
        self.tries = int(_TRIES * max(self.n_days / YEAR, 1))
        # The part in which a switch is thrown holds some of each level, so a jump passes over it.
        self.jumps = [rises(self.values, width, skip=1) for width in sorted({1, self.few})]

    @property
    def daily(self) -> Floats:
        return mean(self.values.reshape(self.n_days, -1))

    @cached_property
    def lumpy(self) -> bool:
        return bool(spread(self.jumps[-1]) > _LUMPY)

    def take_out(self, shift: Shift) -> None:
        if shift.stop is None:
            self.values[shift.start :] -= shift.size
        else:
            self.values[shift.start : shift.stop] = np.nan
            for jumps in self.jumps:
                jumps[max(shift.start - 2 * self.few, 0) : shift.stop + 2 * self.few] = np.nan

    def shifts(self) -> list[Shift]:
        """Those that are at least likely."""
        found = []
        for start, stop in self._candidates():
            shift = self.step(start) if stop is None else self.episode(start, stop)
            if shift is None or abs(shift.size) < LEAST or shift.score < LIKELY:
                continue
            found.append(shift)
            if shift.clear or stop is None:
                self.take_out(shift)
        return found

    def episode(self, start: int, stop: int) -> Shift | None:
        """The episode between two positions, unless the load does not behave like one."""
        inside, flank, away = slice(start, stop), SPELL * self.n_parts, self.values - self.usual
        size, margin = float(mean(away[inside])), self.n_parts // 2
        if not abs(size) > 0 or start < margin or stop > len(away) - margin:
            return None
        if (brief := stop - start < self.n_parts) and self.lumpy:
            return None
        # It must stand off the days on both sides, which the beginning of a step does not.
        sides = self.values[max(start - flank, 0) : start], self.values[stop : stop + flank]
        above = [(mean(self.values[inside]) - median(side)) / size for side in sides]
        alone = mean(away[inside] + self.shared[inside]) / size
        if alone < 0.5 or np.fmin(*above) < 0.5:
            return None
        if not brief and not self._all_day(away[inside] / size, inside):
            return None
        edges = self.edge(start, size), self.edge(stop, -size)
        if any(edge.gradual for edge in edges):
            return None
        away[inside] = np.nan
        means = window_means(away, min(stop - start, flank))
        error = self._spread(means, start, stop, self.n_parts)
        seen = [edge.score for edge in edges if np.isfinite(edge.spread)]  # a gap may hide one
        sudden = np.sqrt(len(seen)) * min(seen, default=0)
        # Holidays and habits move a few hours' load too, so then only the edges count.
        score = float(sudden if brief else np.hypot(size / error, sudden))
        return Shift(self.row, start, stop, size, error, score, self.lumpy or (brief and size < 0))

    def step(self, start: int) -> Shift | None:
        """The step at a position, unless the load does not behave like one."""
        reach = STEP_WINDOW * self.n_parts
        before, after = slice(max(start - reach, 0), start), slice(start, start + reach)
        rough = float(median(self.values[after]) - median(self.values[before]))
        if not abs(rough) > 0 or self.edge(start, rough).gradual:
            return None
        if not (step := self.rise(start)).size * rough > 0:
            return None
        levels = [median(self.values[before][self.light[before] == k]) for k in (False, True)]
        away = self.values[after] - np.take(levels, self.light[after])
        alone = self.values + self.shared
        if not (median(alone[after]) - median(alone[before])) / step.size >= 0.5:
            return None
        if not self._all_day(away / step.size, after):
            return None
        size = self.with_edge(step).size
        if start + reach > len(self.values) and abs(size) < _HOLIDAY:
            return None
        return replace(
            step, size=size, score=float(np.hypot(size / step.error, self.edge(start, size).score))
        )

    def with_edge(self, step: Shift) -> Shift:
        """The jump at its edge measures a step too, and better where the weather is not known."""
        edge = self.edge(step.start, step.size)
        error = float(np.hypot(edge.spread, _EDGE_ERROR * step.size))
        agree = abs(edge.jump - step.size) < _NOTABLE * np.hypot(error, step.error)
        return step.combined(edge.jump, error) if agree and edge.score >= _NOTABLE else step

    def rise(self, start: int) -> Shift:
        """How much more the load rose at a position than its peers' did. It may be NaN."""
        day, found = round(start / self.n_parts), self.departures
        near = slice(max(day - STEP_WINDOW, 0), day + STEP_WINDOW)
        daily, peers, cut = self.daily, found.peers[self.row], day - near.start
        others = median(found.usual[peers, near][:, cut:]) - median(
            found.usual[peers, near][:, :cut]
        )
        sides = daily[near][:cut], daily[near][cut:]
        own = float(median(sides[1]) - median(sides[0]))
        size = own - min(found.slope[self.row], 1) * float(np.nan_to_num(median(others)))
        size *= not size * own < 0
        seen = min(np.isfinite(side).sum() for side in sides)
        daily[day:] -= np.nan_to_num(own)
        width = int(np.clip(min(seen, self.n_days // 8), 1, STEP_WINDOW))
        error = self._spread(rises(daily, width), day, day, 1)
        return Shift(self.row, start, None, size, error, abs(size) / error)

    def edge(self, position: int, size: float) -> Edge:
        """The evidence of a jump by `size`, from the next parts or the next few hours."""
        first, edges = max(position - self.few, 0), []
        for jumps in self.jumps:
            near = np.sign(size) * jumps[first : position + self.few]
            if np.isfinite(near).any():
                at = first + int(np.nanargmax(near))
                day, others = at // self.n_parts, jumps[at % self.n_parts :: self.n_parts].copy()
                others[day] = np.nan
                jump, usual = near[at - first], self._spread(others, day, day, 1)
                score = float(np.clip(jump, 0, abs(size)) / usual)
                edges.append(Edge(jumps[at], usual, score, jump + usual < _SUDDEN * abs(size)))
        if not edges:
            return Edge(0.0, np.inf, 0.0, False)
        return max(edges, key=lambda edge: edge.score)._replace(gradual=edges[-1].gradual)

    def _candidates(self) -> Iterator[tuple[int, int | None]]:
        """Episodes come first, since the usual level that they stand off follows any step."""
        yield from self._stretches()
        yield from ((start, None) for start in self._rises())

    def _stretches(self) -> Iterator[tuple[int, int]]:
        """Those whose own mean takes most off the sum of squares, the largest first."""
        away, longest = self.values - self.usual, min(REACH, self.n_days // 2) * self.n_parts
        widths = [w for k in range(12) if (w := self.few * 2**k) <= longest]
        gains, usual = np.zeros((len(widths), len(away) + 1)), 0.0
        for gain, width in zip(gains, widths, strict=True):
            means = window_means(away, width, 0.75)[: len(gain)]
            usual = float(core_spread(means)) if width <= SPELL * self.n_parts else usual
            large = abs(means) >= max(LEAST, _NOTABLE * usual)
            gain[large] = width * means[large] ** 2
        for _ in range(self.tries):
            if not gains.any():
                return
            k, end = divmod(int(gains.argmax()), gains.shape[1])
            seed = max(end - widths[k], 0), end
            start, stop = _with_ends_placed(away, *seed)
            for gain, width in zip(gains, widths, strict=True):
                gain[min(start, seed[0]) + 1 : max(stop, end) + width] = 0
            away[start:stop] = np.nan
            if stop - start >= self.few:
                yield start, stop

    def _rises(self) -> Iterator[int]:
        """The positions that best part the weeks about them into two levels."""
        untried = np.ones(self.n_days + 1, bool)
        for _ in range(self.tries):
            daily = self.daily
            days = window_sums(np.isfinite(daily) * 1.0, STEP_WINDOW)
            before, after = days[:-STEP_WINDOW], days[STEP_WINDOW:]
            rise = np.nan_to_num(rises(daily, STEP_WINDOW, 0))
            gain = untried * (abs(rise) >= _MASKED * LEAST) * rise**2 * before * after
            if not gain.any():
                return
            day = int((gain / (before + after).clip(1)).argmax())
            untried[max(day - SPELL, 0) : day + SPELL + 1] = False
            first = max(day - SPELL, 0) * self.n_parts
            near = self.values[first : (day + SPELL) * self.n_parts]
            total = _towards(near - mean(daily[max(day - STEP_WINDOW, 0) : day]), rise[day])
            # Of the positions that part the levels nearly as well as the best, take the sharpest.
            good = first + np.flatnonzero(total <= total.min() + self.n_parts / 4)
            jumps = np.sign(rise[day]) * rises(self.values, self.few)[good]
            sharp = np.fmax.reduce(jumps) >= _SUDDEN * abs(rise[day])
            yield (
                int(good[np.nanargmax(jumps)])
                if sharp
                else first + len(near) - int(total[::-1].argmin())
            )

    def _all_day(self, share: Floats, span: slice) -> bool:
        return not any(mean(share[self.light[span] == k]) < _ALL_DAY for k in (False, True))

    def _spread(self, measures: Floats, start: int, stop: int, a_day: int) -> float:
        """At that time of year, or over the whole record if that is more.

        It is widened for a short record, which shows little of what the load may do.
        """
        near = measures[max(start - _SEASON * a_day, 0) : stop + _SEASON * a_day]
        days = np.isfinite(measures).sum() / a_day
        if days < SPELL:
            return np.inf
        whole = quantile(abs(measures), 0.9) / 1.645
        return float(np.fmax(np.fmax(spread(near), whole), QUIET) * (1 + SPELL / days))


def _towards(away: Floats, size: float) -> Floats:
    """A running total, which climbs where `away` is nearer to `size` than to zero."""
    return np.r_[0, np.nan_to_num(away / size - 0.5, nan=-0.05).clip(-1, 1).cumsum()]


def _with_ends_placed(away: Floats, start: int, stop: int) -> tuple[int, int]:
    """Each end goes to where the load passes half way between the two levels."""
    for _ in range(2):
        middle = (start + stop) // 2
        total = _towards(away, float(mean(away[start:stop])))
        first, last = total[: middle + 1].argmin(), middle + 1 + total[middle + 1 :].argmax()
        if not abs(mean(away[first:last])) > 0:
            break
        start, stop = int(first), int(last)
    return start, stop
