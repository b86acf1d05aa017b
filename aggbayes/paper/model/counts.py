"""The H tables of a whole network, widened wherever an estimate comes near an edge.

A cell is one row of a table: one possible set of true counts for a transformer. A pruned table
keeps the cells whose log likelihood is within its depth of the highest.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import NamedTuple

import numpy as np
from scipy.special import gammaln

from aggbayes.common.arrays import Bools, Floats, Ints
from aggbayes.common.errors import InputError
from aggbayes.numerics.htable import count_table, table_size
from aggbayes.paper.model.regression import count_features
from aggbayes.paper.model.saddlepoint import approximate_log_likelihood, single_moves

MAX_UNCERTAIN_CONSUMERS = 100_000  # on one transformer; a table is built one consumer at a time
MAX_TABLE_CELLS = 250_000
_DEEPENINGS = 10  # each doubles a pruned table's depth
MAX_NETWORK_CELLS = 20_000_000
_WHOLE_TABLE_CELLS, _WHOLE_NETWORK_CELLS = 6_000, 400_000  # below these nothing is pruned


class Cells(NamedTuple):
    counts: Ints  # (S, C)
    log_likelihood: Floats  # (S,)


class Index(NamedTuple):
    """Every cell of every table under one integer key: counts · `strides` + its table's offset."""

    strides: Ints  # (C,)
    offsets: Ints  # (I,)
    keys: Ints  # ascending
    log_likelihood: Floats


@dataclass(frozen=True, eq=False)
class Shortlist:
    """The same number of cells for each transformer; padding has a log mass of -inf."""

    counts: Ints  # (I, S, C)
    log_mass: Floats  # (I, S)

    @cached_property
    def _features(self) -> Floats:
        return np.ascontiguousarray(count_features(self.counts).mT)

    def scores(self, weights: Floats) -> Floats:
        """Log mass plus a regression's score, from its `in_counts` (I, B, F): (I, B, S)."""
        scores = weights @ self._features
        scores += self.log_mass[:, None]
        return scores

    def mean_products(self, chances: Floats) -> Floats:
        """E[m m'] (I, B, C²) of each transformer's counts, under B sets of `chances` (I, B, S)."""
        return chances @ self._features[:, self.counts.shape[2] :].mT

    def pick(self, positions: Ints) -> Ints:
        """Counts (..., I, C) at positions (..., I)."""
        return self.counts[np.arange(len(self.counts)), positions]

    def moments(self) -> tuple[Floats, Floats]:
        """Mean (I, C) and covariance (I, C, C) of the counts under the log mass alone."""
        mass = np.exp(self.log_mass - self.log_mass.max(1, keepdims=True))[..., None]
        mass /= mass.sum(1, keepdims=True)
        mean = (mass * self.counts.astype(float)).sum(1)
        centred = self.counts - mean[:, None]
        return mean, (mass * centred).mT @ centred


class CountTables:
    """log P(reported | true) for each transformer.

    A small table is whole. A larger one is pruned, with exact values. Past that a table is
    `approximate`: saddlepoint values for the neighbours of the counts visited so far.

    Where the rates are unknown, the tables only guide the search and the sampler's proposals. Each
    transformer's probabilities are then raised to its power in `tempering` (I,).
    """

    def __init__(
        self,
        reported: Ints,
        misreport: Floats,
        verified: Bools,
        runs: int | None,
        seed: int,
        tempering: Floats | None = None,
    ) -> None:
        self._power = np.ones(len(reported)) if tempering is None else tempering
        self.reported, self.misreport = np.asarray(reported, dtype=np.int64), misreport
        self.approximate = np.zeros(len(reported), bool)
        # One more misreport may cost this much, and an estimate needs room for it.
        self._margin = 6 - math.log(misreport[misreport > 0].min())
        self._valued: dict[int, set[bytes]] = {}  # the cells tried for each approximate table
        self._depth = np.full(len(reported), np.inf)
        self._allowance = min(MAX_TABLE_CELLS, MAX_NETWORK_CELLS / len(reported))
        self.tables = [Cells(row[None], np.zeros(1)) for row in self.reported]
        whole = min(_WHOLE_TABLE_CELLS, _WHOLE_NETWORK_CELLS / len(reported))
        for i in np.flatnonzero(~verified).tolist():
            row = self.reported[i]
            if runs is not None or table_size(row, misreport) <= whole:
                table = count_table(row, misreport, runs=runs, seed=seed)
                self.tables[i] = Cells(table.counts, self._power[i] * table.log_likelihood)
            else:
                self._deepen(i, self._margin + 6, row)
        # The reports are the paper's start, unless the matrix rules them out as true counts.
        self.start = self.reported.copy()
        for i in np.flatnonzero(np.isinf(self.lookup(self.reported))).tolist():
            self.start[i] = self.tables[i].counts[self.tables[i].log_likelihood.argmax()]

    @property
    def largest(self) -> int:
        return max(len(table.counts) for table in self.tables)

    @cached_property
    def index(self) -> Index:
        strides, offsets = _hashing(*self.reported.shape)
        pairs = zip(self.tables, offsets, strict=True)
        keys = np.concatenate([table.counts @ strides + offset for table, offset in pairs])
        order = np.argsort(keys)
        values = np.concatenate([table.log_likelihood for table in self.tables])
        return Index(strides, offsets, keys[order], values[order])

    @cached_property
    def everything(self) -> Shortlist:
        return self.shortlist(self.largest, lambda _, cells: cells.log_likelihood)

    def lookup(self, counts: Ints) -> Floats:
        """(..., I) for counts (..., I, C); -inf outside the tables."""
        index = self.index
        keys = counts @ index.strides + index.offsets
        at = np.searchsorted(index.keys[:-1], keys)
        return np.where(index.keys[at] == keys, index.log_likelihood[at], -np.inf)

    def near_edge(self, counts: Ints, share: float = 1) -> Bools:
        """(..., I): whether counts have less than `share` of the usual room before the pruning."""
        return self._below_top(counts) + share * self._margin > self._depth

    def widen(self, counts: Ints) -> bool:
        """Make room around `counts` (I, C). Says whether any table grew."""
        if np.isinf(self._depth).all() and not self.approximate.any():
            return False
        before, drop = sum(len(table.counts) for table in self.tables), self._below_top(counts)
        for i in np.flatnonzero(self.near_edge(counts) | self.approximate).tolist():
            self._deepen(i, max(2 * self._depth[i], drop[i] + 2 * self._margin), counts[i])
        return sum(len(table.counts) for table in self.tables) > before

    def include(self, counts: Ints) -> Bools:
        """Widen the tables to hold `counts` (I, C). Says where they are possible at all."""
        for _ in range(_DEEPENINGS):
            partial = np.isfinite(self._depth) | self.approximate
            for i in np.flatnonzero(partial & np.isinf(self.lookup(counts))).tolist():
                self._deepen(i, 2 * self._depth[i], counts[i])
            if (found := np.isfinite(self.lookup(counts))).all():
                break
        return found

    def shortlist(self, size: int, rank: Callable[[int, Cells], Floats]) -> Shortlist:
        """Up to `size` cells of each table: those with the highest finite `rank`."""
        chosen = []
        for i, table in enumerate(self.tables):
            ranks = rank(i, table)
            best = np.arange(len(ranks))
            if len(ranks) > size:
                best = np.argpartition(-ranks, size - 1)[:size]
            chosen.append(best[np.isfinite(ranks[best])])
        shape = len(chosen), max(map(len, chosen))
        counts = np.empty((*shape, self.reported.shape[1]), np.int64)
        log_mass = np.full(shape, -np.inf)
        for i, (table, best) in enumerate(zip(self.tables, chosen, strict=True)):
            counts[i] = table.counts[best[0]]
            counts[i, : len(best)] = table.counts[best]
            log_mass[i, : len(best)] = table.log_likelihood[best]
        return Shortlist(counts, log_mass)

    def _below_top(self, counts: Ints) -> Floats:
        tops = np.array([table.log_likelihood.max() for table in self.tables])
        return tops - self.lookup(counts)

    def _deepen(self, i: int, depth: float, centre: Ints) -> None:
        row, power = self.reported[i], self._power[i]
        for stale in ("index", "everything"):
            vars(self).pop(stale, None)
        if (
            not self.approximate[i]
            and table_size(row, self.misreport, depth=depth / power) <= self._allowance
        ):
            try:
                table = count_table(row, self.misreport, depth=depth / power)
            except InputError:
                pass  # the size was an underestimate
            else:
                self.tables[i] = Cells(table.counts, power * table.log_likelihood)
                self._depth[i] = depth
                return
        self._extend(i, centre)

    def _extend(self, i: int, centre: Ints) -> None:
        row, valued = self.reported[i], self._valued.setdefault(i, set())
        moves = np.vstack([0 * row, single_moves(len(row))])
        if len(moves) ** 2 <= min(self._allowance, 4000):
            moves = (moves[:, None] + moves).reshape(-1, len(row))
        cells = centre + moves
        fresh = {cell.tobytes(): cell for cell in cells[(cells >= 0).all(1)]}
        new = [cell for key, cell in fresh.items() if key not in valued]
        if not new:
            return
        valued.update(fresh)
        cells = np.array(new)
        values = self._power[i] * approximate_log_likelihood(row, self.misreport, cells)
        if self.approximate[i]:
            cells = np.concatenate([self.tables[i].counts, cells])
            values = np.concatenate([self.tables[i].log_likelihood, values])
        if not np.isfinite(values).any():
            raise InputError(
                f"The table of true counts for the report {row.tolist()} is too large to build, "
                "and the misreport matrix rules out every count near it. Check the matrix, or "
                "simulate the table with h_runs."
            )
        self.tables[i] = Cells(cells[np.isfinite(values)], values[np.isfinite(values)])
        self.approximate[i], self._depth[i] = True, np.inf


@lru_cache(maxsize=8)
def _hashing(transformers: int, classes: int) -> tuple[Ints, Ints]:
    """Random strides, since place values would overflow with many classes."""
    rng = np.random.default_rng(0)
    return rng.integers(2**44, size=classes), rng.integers(2**61, size=transformers)


def pooled_log_prior(counts: Ints, weights: Floats) -> Floats:
    """Dirichlet-multinomial log mass of counts (..., C). Weights of 1 make it uniform."""
    total, weight = counts.sum(-1), weights.sum()
    by_class = gammaln(counts + weights) - gammaln(counts + 1) - gammaln(weights)
    return by_class.sum(-1) + gammaln(total + 1) + gammaln(weight) - gammaln(total + weight)
