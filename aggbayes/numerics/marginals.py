"""The probability of each true count of every transformer and class, in one flat list."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy.special import ndtr, softmax

from aggbayes.common.arrays import Bools, Floats, Ints, ratio

NEGLIGIBLE = 1e-6


@dataclass(frozen=True, eq=False)
class Marginals:
    """Entries in order of cell and count. A cell is transformer × classes + class."""

    cell: Ints
    count: Ints
    probability: Floats

    @cached_property
    def _edges(self) -> Ints:
        return np.searchsorted(self.cell, np.arange(self.cell[-1] + 2))

    @cached_property
    def _cumulative(self) -> Floats:
        """Each entry's cell, plus the probability of its count or less."""
        running = np.append(0, self.probability.cumsum(dtype=float))
        start, end = running[self._edges[:-1]], running[self._edges[1:]]
        return self.cell + (running[1:] - start[self.cell]) / (end - start)[self.cell]

    def quantile(self, cells: Ints, level: Floats | float) -> Ints:
        found = np.searchsorted(self._cumulative, cells + (level - 1e-9))
        return self.count[found.clip(self._edges[cells], self._edges[cells + 1] - 1)].astype(int)

    def expected(self, values: Floats | Ints | Bools) -> Floats:
        """The mean in each cell of values given for every entry."""
        return np.bincount(self.cell, self.probability * values.astype(float)).astype(float)

    def chance_of(self, counts: Ints) -> Floats:
        """The probability of one count in each cell. An entry may stand for several counts."""
        first, last = self._edges[:-1], self._edges[1:] - 1
        # Only a wide law with many entries skips counts, and it does so evenly.
        span = (self.count[last] - self.count[first]) // np.maximum(last - first, 1)
        step = np.where(last - first >= 12, span, 1)
        return self.expected(2 * abs(self.count - counts[self.cell]) < step[self.cell]) / step

    def estimate(self, totals: Ints) -> Ints:
        """The counts (I, C) of least expected absolute error among those with the right totals.

        They share one quantile within each transformer, which is found by bisection.
        """
        cells = np.arange(self.cell[-1] + 1).reshape(len(totals), -1)
        low, high = np.zeros((len(totals), 1)), np.ones((len(totals), 1))
        for _ in range(20):
            middle = (low + high) / 2
            short = (self.quantile(cells, middle).sum(1) < totals)[:, None]
            low, high = np.where(short, middle, low), np.where(short, high, middle)
        below = self.quantile(cells, low)
        room = self.quantile(cells, high) - below
        left = (totals - below.sum(1))[:, None] - (room.cumsum(1) - room)
        return _with_totals(below + left.clip(0, room), totals)

    def draws(self, transformers: Ints, normals: Floats, totals: Ints) -> Ints:
        """Counts (B, n, C) of some transformers, from correlated standard normals of that shape."""
        cells = transformers[:, None] * normals.shape[-1] + np.arange(normals.shape[-1])
        return _with_totals(self.quantile(cells, ndtr(normals)), totals)


def _with_totals(counts: Ints, totals: Ints) -> Ints:
    """The largest class makes up any difference from the total."""
    while (short := (totals - counts.sum(-1))[..., None]).any():
        largest = np.arange(counts.shape[-1]) == counts.argmax(-1)[..., None]
        counts = (counts + largest * short).clip(0)
    return counts


def joined(parts: list[Marginals]) -> Marginals:
    cell, count, probability = (
        np.concatenate([getattr(part, name) for part in parts])
        for name in ("cell", "count", "probability")
    )
    order = np.argsort(cell, kind="stable")
    return Marginals(cell[order], count[order], probability[order])


def from_grid(cells: Ints, counts: Ints, chance: Any) -> Marginals:
    """From rising counts (n, S) and their probabilities, without the negligible ones."""
    kept = chance > NEGLIGIBLE
    chance = ratio(chance, (chance * kept).sum(1, keepdims=True))
    return Marginals(cells[np.nonzero(kept)[0]], counts[kept], chance[kept])


def from_moments(cells: Ints, mean: Floats, variance: Floats, top: Ints, size: int) -> Marginals:
    """The law of greatest entropy on the counts 0 to `top` with these moments, all (n,).

    That is p(k) ∝ exp(a u - b u²) with u = (k - mean) / scale, and Newton's method finds a and b.
    A law too wide for `size` entries is given at every second count, or third, and so on.
    """
    mean = mean.clip(0, top)
    variance = np.maximum(variance, mean % 1 * (1 - mean % 1) + NEGLIGIBLE / 10)
    reach = 5 * np.sqrt(variance) + 3
    first, last = np.floor(mean - reach).clip(0), np.minimum(np.ceil(mean + reach), top)
    step = np.ceil((last - first + 1) / size)[:, None]
    counts = first[:, None] + step * np.arange(min(size, int((last - first).max()) + 1))
    scale = np.sqrt(variance + 0.1)
    away, wanted = (counts - mean[:, None]) / scale[:, None], variance / scale**2
    allowed = np.where(counts <= last[:, None], 0, -np.inf)
    slope, bend = np.zeros(len(mean)), np.full(len(mean), 0.5)
    chance, rows = np.empty(counts.shape), np.arange(len(mean))
    for _ in range(40):
        u = away[rows]
        chance[rows] = term = softmax(
            allowed[rows] + u * (slope[rows, None] - bend[rows, None] * u), 1
        )
        m1, m2, m3, m4 = ((term := term * u).sum(1) for _ in range(4))
        miss = m2 - wanted[rows]
        uu, uq, qq = m2 - m1**2 + 1e-12, m3 - m1 * m2, m4 - m2**2 + 1e-12
        # The law may flatten into a geometric one, but never turns up again in its tail.
        turn = (uu * miss - uq * m1) / np.maximum(uu * qq - uq**2, 1e-24)
        turn = turn.clip(-bend[rows], 1)
        shift = (uq * turn - m1) / uu
        damping = 1 / np.maximum(abs(shift), 1)
        slope[rows] += damping * shift
        bend[rows] += damping * turn
        rows = rows[(abs(shift) + abs(turn) > 2e-3) & (abs(m1) + abs(miss) > 1e-5)]
        if not len(rows):
            break
    return from_grid(cells, counts.astype(np.int64), chance)
