"""For a small network, a list of the likeliest sets of counts, to jump among directly.

With few transformers and little signal the posterior's peaks do not lie on one ridge. A wide
normal prior on the curves also favours counts that nearly fail to separate the classes.
"""

import numpy as np

from aggbayes.common.arrays import Ints
from aggbayes.paper.model.saddlepoint import single_moves
from aggbayes.paper.sampler.jumps import Jump, Placed, Surrogate, choose

MAX_FREE_COUNTS = 24  # past this, no list holds much of the posterior
_PASSES, _DEPTH = 12, 10


class CatalogueJump:
    """An independence proposal over sets of counts found by best-first search from `seeds`."""

    def __init__(self, surrogate: Surrogate, seeds: Ints) -> None:
        transformers, classes = seeds.shape[1:]
        moves = single_moves(classes)
        # One transformer's change, or the same change in all of them.
        who = np.vstack([np.eye(transformers, dtype=np.int64), np.ones(transformers, np.int64)])
        steps = (who[:, None, :, None] * moves[:, None]).reshape(-1, transformers, classes)
        unknowns = surrogate.regression.gram[0].size * classes**2
        width = max(2, min(2500, 2_000_000 // unknowns) // len(steps))
        self._index: dict[bytes, int] = {}
        self.counts, self._masses = seeds[:0], np.zeros(0)  # as the surrogate has them
        heights = self._masses
        fresh, expanded = np.concatenate([seeds, _flattened(seeds[0])]), np.zeros(0, bool)
        for _ in range(_PASSES):
            self._add(surrogate, fresh)
            added = self.counts[len(heights) :]
            heights = np.append(heights, self._masses[len(heights) :] + surrogate.coupling(added))
            expanded = np.pad(expanded, (0, len(self.counts) - len(expanded)))
            waiting = np.flatnonzero(~expanded & (heights > heights.max() - _DEPTH))
            if not len(waiting):
                break
            best = waiting[np.argsort(-heights[waiting])[:width]]
            expanded[best] = True
            fresh = (self.counts[best, None] + steps).reshape(-1, transformers, classes)
        # Flatter than the surrogate, and with a floor so that a chain can leave any entry.
        self._log_chance = np.maximum(0.85 * (heights - heights.max()), -_DEPTH - 4)

    def __contains__(self, counts: Ints) -> bool:
        return counts.tobytes() in self._index

    def _add(self, surrogate: Surrogate, counts: Ints) -> None:
        new = {key: one for one in counts if (key := one.tobytes()) not in self._index}
        counts = np.array(list(new.values()), np.int64).reshape(-1, *counts.shape[1:])
        counts = counts[(surrogate.positions(counts) >= 0).all(1)]
        if len(counts):
            self._index |= {one.tobytes(): n for n, one in enumerate(counts, len(self.counts))}
            masses = surrogate.weigh(counts, surrogate.positions(counts)).log_mass
            self.counts = np.concatenate([self.counts, counts])
            self._masses = np.concatenate([self._masses, masses])

    def __call__(self, now: Placed, tries: int, rng: np.random.Generator) -> Jump | None:
        old = self._index.get(now.counts.tobytes())
        if old is None:
            return None
        both = [old, int(choose(self._log_chance, rng))]
        before, after = self._masses[both] - self._log_chance[both]
        return Jump(self.counts[both[1]], after - before)


def _flattened(counts: Ints) -> Ints:
    """The counts with their class mixes drawn part or all of the way to the common mix."""
    totals = counts.sum(1, keepdims=True)
    common = totals * counts.sum(0) / totals.sum()
    blends = common + np.linspace(0, 0.8, 5)[:, None, None] * (counts - common)
    return np.diff(np.round(blends.cumsum(2)), prepend=0).astype(np.int64)
