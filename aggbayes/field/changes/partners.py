"""The other side of a shift: transformers that gain, at just that time, what one loses."""

from functools import cache, partial

import numpy as np

from aggbayes.common.arrays import Floats
from aggbayes.field.changes.departures import QUIET, Departures
from aggbayes.field.changes.robust import core_spread, mean
from aggbayes.field.changes.shifts import SPELL, STEP_WINDOW, Search, Shift

_MOST = 4  # partners of one shift
_UNMATCHED = 0.3  # of the load moved, that the two sides may differ by beyond their errors
_BEYOND_CHANCE = 2.0  # added to the highest score that chance gives among so many transformers


class Partners:
    def __init__(self, departures: Departures) -> None:
        self.departures, self.n_parts = departures, departures.values.shape[2]
        values = departures.values.reshape(len(departures.values), -1).T
        self.total, self.count = np.zeros((2, len(values) + 1, values.shape[1]), np.float32)
        np.cumsum(np.nan_to_num(values), 0, out=self.total[1:])
        np.cumsum(np.isfinite(values), 0, out=self.count[1:])
        self.spread = np.fmax(core_spread(mean(departures.values) - departures.usual), QUIET)
        self.least = np.sqrt(2 * np.log(values.shape[1])) + _BEYOND_CHANCE
        # A partner's shift may be smaller than the weather's, which only its peers can take out.
        self.search = cache(partial(Search, departures, trust_peers=departures.peers.shape[1] > 2))

    def of(self, shift: Shift) -> list[Shift]:
        """The fewest shifts on other transformers that balance it, or none."""
        opposite = np.nan_to_num(-np.sign(shift.size) * self._sizes(shift) / self.spread)
        rows = np.flatnonzero(opposite > self.least / 2)
        found = []
        for row in rows[np.argsort(-opposite[rows], kind="stable")][: 2 * _MOST].tolist():
            search, stop = self.search(row), shift.stop
            other = search.step(shift.start) if stop is None else search.episode(shift.start, stop)
            if other and other.size * shift.size < 0 and other.score >= self.least:
                found.append(other)
        moved = left = self._moved(shift)
        chosen: list[Shift] = []
        for other in sorted(found, key=lambda other: -other.score)[:_MOST]:
            if abs(rest := left + self._moved(other)) < abs(left):
                chosen, left = [*chosen, other], rest
        error = np.linalg.norm([self._moved(other) * other.error / other.size for other in chosen])
        return chosen if abs(left) <= _UNMATCHED * abs(moved) + error else []

    def _sizes(self, shift: Shift) -> Floats:
        """(I,) roughly, each transformer's shift at the same time."""
        reach = self.n_parts * (STEP_WINDOW if shift.stop is None else SPELL)
        before = self._mean(shift.start - reach, shift.start)
        if shift.stop is None:
            return self._mean(shift.start, shift.start + reach) - before
        after = self._mean(shift.stop, shift.stop + reach)
        return self._mean(shift.start, shift.stop) - mean(np.c_[before, after])

    def _mean(self, start: int, stop: int) -> Floats:
        ends = np.clip([start, stop], 0, len(self.total) - 1)
        total, count = (np.diff(sums[ends], axis=0)[0] for sums in (self.total, self.count))
        return total / np.where(count, count, np.nan)

    def _moved(self, shift: Shift) -> float:
        """The mean load that it added."""
        stop = shift.stop or shift.start + STEP_WINDOW * self.n_parts
        found, span = self.departures, slice(shift.start, stop)
        load = found.load[shift.transformer].ravel()[span]
        if shift.stop is None:
            return float(mean(load) * -np.expm1(-shift.size))
        away = (found.values[shift.transformer] - found.usual[shift.transformer, :, None]).ravel()
        return float(mean(load * -np.expm1(-away[span])))
