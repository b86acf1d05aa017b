"""Draws of a load series, held as tables of days so that no (B, D, T) array is ever needed.

B counts the draws, D the days of the series and T the slots of a day. Which days can hold a
draw's highest load follows from each table's daily extremes, so most days are never evaluated.
"""

from dataclasses import dataclass, field, replace
from functools import partial, reduce
from typing import Any, NamedTuple

import numpy as np

from aggbayes.common.arrays import Bools, Floats, Ints

_VALUES_AT_ONCE = 200_000  # small enough for the processor's cache
_BANDS = 8  # with so many first days, each band of a `ranked_sample` is as wide as all before it
_ROUNDING = 1e-5  # by which a bound in single precision may fall short


@dataclass(frozen=True, eq=False)
class Layer:
    """On day d of draw b, it adds `table[rows[b, d]] * factor[b, d]`."""

    table: Floats  # (N, T)
    rows: Ints  # (B, D)
    factor: Floats | None = None  # (B, D), not negative
    # What would be the same in another year of the same draw: all of it, or a part (B,) of `factor`
    lasts: bool = False
    lasting_factor: Floats | None = None

    def at(self, draw: Any, day: Any) -> Floats:
        return _times(self.table.take(self.rows[draw, day], 0), self.factor, draw, day)

    def in_year_of(self, other: Ints, days: Ints) -> Floats:
        """As `Part.in_year_of`."""
        if self.lasts:
            return self.at(np.arange(len(other))[:, None], days)
        values, lasting = self.at(other[:, None], days), self.lasting_factor
        return values if lasting is None else values * (lasting / lasting[other])[:, None, None]

    def greatest(self, sign: int, less: Floats) -> Floats:
        """(B, D) a bound on each day's greatest value of `sign` × layer - `less`, (T,) and ≥ 0."""
        most = 1 if self.factor is None else max(float(self.factor.max()), _ROUNDING)
        by_slot = np.multiply(self.table.T, sign, order="C")
        by_slot -= (less / most)[:, None]
        found = by_slot.max(0).take(self.rows)
        return found if self.factor is None else found * self.factor

    def mean(self) -> Floats:
        """(D, T) over the draws, without the factor."""
        rows = self.rows[:1] if (self.rows == self.rows[0]).all() else self.rows
        total = np.zeros((rows.shape[1], self.table.shape[1]))
        for draw in rows:
            total += self.table[draw]
        return total / len(rows)


@dataclass(frozen=True, eq=False)
class Part:
    """A load: the sum of its layers times `factor`, and never below `floor`."""

    layers: tuple[Layer, ...]
    # So many layers, from the first, make the expected load. The rest average zero.
    expected: int = 1
    floor: float = -np.inf
    factor: Floats | None = None  # (B, D), not negative
    mean_factor: Floats | None = None  # (D,) what that is expected to be, if it is not 1
    least: float = -np.inf  # of the sum of the layers, so a floor that the factor scales

    def at(self, draw: Any, day: Any) -> Floats:
        total = self.layers[0].at(draw, day)
        for layer in self.layers[1:]:
            total += layer.at(draw, day)
        if self.least > -np.inf:
            np.maximum(total, self.least, out=total)
        return np.maximum(_times(total, self.factor, draw, day), self.floor, out=total)

    def in_year_of(self, other: Ints, days: Ints) -> Floats:
        """(B, K, T) each draw on `days` (B, K), with the weather and noise of an `other` (B,)."""
        total = reduce(np.add, (layer.in_year_of(other, days) for layer in self.layers))
        np.maximum(total, self.least, out=total)
        total = _times(total, self.factor, np.arange(len(other))[:, None], days)
        return np.maximum(total, self.floor, out=total)

    def greatest(self, sign: int) -> Floats:
        """(B, D) a bound on each day's greatest value of `sign` × load.

        The sum of the layers' own maxima would be a loose bound, since noise may be greatest at
        an hour when the load is low. So the other layers count for less at each hour, by the least
        that the first layer falls short of its day's maximum then.
        """
        first, *others = self.layers
        table = sign * first.table
        shortfall = (table.max(1, keepdims=True) - table).min(0)
        shortfall *= 1 if first.factor is None else first.factor.min()
        total = first.greatest(sign, 0 * shortfall)
        for layer in others:
            total += layer.greatest(sign, shortfall / len(others))
        total = np.maximum(total, self.least) if sign > 0 else np.minimum(total, -self.least)
        total = total if self.factor is None else total * self.factor
        return np.maximum(total, self.floor) if sign > 0 else np.minimum(total, -self.floor)

    def mean(self) -> Floats:
        """(D, T) the expected load."""
        total = np.sum([layer.mean() for layer in self.layers[: self.expected]], 0)
        scaled = total if self.mean_factor is None else total * self.mean_factor[:, None]
        return np.maximum(scaled, self.floor)

    def times(self, factor: Floats) -> "Part":
        """With a further factor (B, D)."""
        mean = factor.mean(0) * (1 if self.mean_factor is None else self.mean_factor)
        whole = factor if self.factor is None else factor * self.factor
        return replace(self, factor=whole, mean_factor=mean)

    def during(self, days: slice) -> "Part":
        layers = tuple(
            replace(x, rows=x.rows[:, days], factor=_cut(x.factor, days)) for x in self.layers
        )
        mean = None if self.mean_factor is None else self.mean_factor[days]
        return replace(self, layers=layers, factor=_cut(self.factor, days), mean_factor=mean)


class Highest(NamedTuple):
    """(B,) each. Exports load a transformer as imports do, so these are of magnitudes."""

    load: Floats  # zero if nothing flows in the direction asked about
    exports: Bools
    day: Ints
    slot: Ints
    slots_over: Floats  # the readings above the limit


@dataclass(frozen=True, eq=False)
class Series:
    """The sum of some loads."""

    parts: tuple[Part, ...]
    _bounds: dict[tuple[int, ...], Floats] = field(default_factory=dict, init=False)

    @property
    def shape(self) -> tuple[int, int, int]:
        """(B, D, T)"""
        first = self.parts[0].layers[0]
        return first.rows.shape[0], first.rows.shape[1], first.table.shape[1]

    def at(self, draw: Any, day: Any) -> Floats:
        """The loads (..., T) of the days that `[draw, day]` picks from a (B, D) array."""
        total = self.parts[0].at(draw, day)
        for part in self.parts[1:]:
            total += part.at(draw, day)
        return total

    def whole(self) -> Floats:
        """(B, D, T), for a few days."""
        return self.at(slice(None), slice(None))

    def mean(self) -> Floats:
        """(D, T) the expected load."""
        return np.sum([part.mean() for part in self.parts], 0)

    def during(self, days: slice) -> "Series":
        return Series(tuple(part.during(days) for part in self.parts))

    def filtered(self, weights: Floats) -> "Series":
        """With each day's slots mixed by `weights` (T, T), whose columns sum to 1."""

        def mixed(part: Part) -> Part:
            layers = (
                replace(x, table=x.table @ weights.astype(x.table.dtype)) for x in part.layers
            )
            return replace(part, layers=tuple(layers))

        return Series(tuple(map(mixed, self.parts)))

    def stretches(self) -> list[slice]:
        """The days, in stretches whose draws are quick to evaluate together."""
        draws, days, slots = self.shape
        size = max(_VALUES_AT_ONCE // (draws * slots), 1)
        return [slice(start, start + size) for start in range(0, days, size)]

    def _possible(self, signs: tuple[int, ...]) -> tuple[int, ...]:
        return (1,) if len(signs) > 1 and all(part.floor >= 0 for part in self.parts) else signs

    def bound(self, signs: tuple[int, ...] = (1, -1)) -> Floats:
        """(B, D) on each day's largest flow in those directions."""
        if (signs := self._possible(signs)) not in self._bounds:
            sums = (reduce(np.add, (part.greatest(sign) for part in self.parts)) for sign in signs)
            self._bounds[signs] = reduce(np.maximum, sums)
        return self._bounds[signs]

    def highest(
        self,
        limit: float = np.inf,
        signs: tuple[int, ...] = (1, -1),
        among: Bools | None = None,
    ) -> Highest:
        """Each draw's largest flow, when it comes, and how often `limit` is exceeded.

        `signs` has 1 for imports and -1 for exports. Only the days `among` (B, D) count.
        """
        signs = self._possible(signs)
        flow = partial(flows, signs=signs)
        bound = self.bound(signs)
        bound = bound if among is None else np.where(among, bound, -np.inf)
        draws, likeliest = np.arange(len(bound)), bound.argmax(1)
        reached = np.minimum(flow(self.at(draws, likeliest)).max(1), limit)
        draw, day = np.nonzero(bound >= (reached - abs(reached) * _ROUNDING)[:, None])
        peaks, over = np.full_like(bound, -np.inf), np.zeros(len(bound))
        size = max(_VALUES_AT_ONCE // self.shape[2], 1)
        for start in range(0, len(draw), size):
            some = draw[start : start + size], day[start : start + size]
            loads = flow(self.at(*some))
            peaks[some] = top = loads.max(1)
            if (high := top > limit).any():
                over += np.bincount(some[0][high], (loads[high] > limit).sum(1), len(over))
        days = peaks.argmax(1)
        loads = self.at(draws, days)
        slots = flow(loads).argmax(1)
        return Highest(peaks[draws, days].clip(0), loads[draws, slots] < 0, days, slots, over)


@dataclass(frozen=True, eq=False)
class Sample:
    """All the values of some days of a series, from `ranked_sample`."""

    loads: Floats  # (B, K, T)
    weights: Floats  # (K,)

    def highest(
        self, limit: float = np.inf, signs: tuple[int, ...] = (1, -1), among: Bools | None = None
    ) -> Highest:
        """As `Series.highest`."""
        found, draws = flows(self.loads, signs), np.arange(len(self.loads))
        found = found if among is None else np.where(among[..., None], found, -np.inf)
        day, slot = np.divmod(found.reshape(len(draws), -1).argmax(1), found.shape[2])
        top, over = found[draws, day, slot], np.zeros(len(draws))
        if len(high := np.flatnonzero(top > limit)):
            above = (found[high] > limit).reshape(len(high), -1).astype(np.float32)
            over[high] = above @ self.weights.repeat(found.shape[2]).astype(np.float32)
        return Highest(top.clip(0), self.loads[draws, day, slot] < 0, day, slot, over)


def flows(loads: Floats, signs: tuple[int, ...]) -> Floats:
    """In the direction of one sign, or else in either."""
    return abs(loads) if len(signs) > 1 else loads if signs[0] > 0 else -loads


def ranked_sample(score: Floats, first: int, chance: Floats) -> tuple[Ints, Floats]:
    """Days (B, K) to evaluate in place of all (B, D), and how many days (K,) each stands for.

    They are each draw's `first` days by `score`, and one from each of the ever wider bands of ranks
    that follow, picked by `chance` (B,). So a maximum is seldom missed, and a sum is unbiased.
    """
    edges = [*range(min(first, score.shape[1]) + 1)]
    while edges[-1] < score.shape[1]:
        edges.append(min(edges[-1] + max(edges[-1] * _BANDS // first, 1), score.shape[1]))
    widths = np.diff(edges)
    # The golden ratio keeps a draw from having the highest day of every band.
    ranks = edges[:-1] + ((chance[:, None] + 0.618 * np.arange(len(widths))) % 1 * widths).astype(
        int
    )
    return np.take_along_axis(np.argsort(-score, 1), ranks, 1), widths.astype(float)


def _cut(factor: Floats | None, days: slice) -> Floats | None:
    return None if factor is None else factor[:, days]


def _times(values: Floats, factor: Floats | None, draw: Any, day: Any) -> Floats:
    if factor is not None:
        values *= factor[draw, day][..., None]
    return values
