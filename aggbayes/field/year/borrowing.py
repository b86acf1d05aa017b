"""The remainders that a load borrows from metered transformers, where it has too few of its own."""

from functools import cached_property

import numpy as np
from scipy.special import ndtri

from aggbayes.common.arrays import Floats, Ints
from aggbayes.field.year.saved import KeptRemainders

_POOL_DAYS, _POOL_SIZE = 3000, (8, 64)  # days to borrow, from between so many transformers
_WEEKS = np.array([0, 1, -1, 2, -2, 3, -3])  # by which a borrower's days are moved
_SKEW_STEP, _MOST_SKEW = 0.05, 0.8


class Borrowed:
    def __init__(self, kept: KeptRemainders) -> None:
        self._kept, self._tables = kept, dict[tuple[int, float], Floats]()

    def table(self, concentration: float, skew: float = 0.0) -> Floats:
        """(P, D', T) standardised remainders.

        A sum of transformers is smoother than one, so it borrows sums of about as many. A few
        consumers are more skewed than any meter shows, since their load is never negative. With
        `skew`, the remainders keep their order in time and become log-normal, with that
        coefficient of variation.
        """
        pool = self._pool
        size = int(np.clip(np.rint(1 / max(concentration, 1e-9)), 1, -(-len(pool) // 2)))
        key = size, _SKEW_STEP * round(min(skew, _MOST_SKEW) / _SKEW_STEP)
        if key not in self._tables:
            total = np.sum([np.roll(pool, k, 0) for k in range(size)], 0)
            total /= np.sqrt(size, dtype=pool.dtype)
            self._tables[key] = _skewed(total, key[1]) if key[1] else total
        return self._tables[key]

    def rows(self, analogue: Ints, choice: Ints) -> Ints:
        """(B, D) in a flattened table, for each draw's `choice` (B,) of a transformer and a week.

        Moving the days by whole weeks keeps two borrowers from having the same noise.
        """
        lenders, days = self._pool.shape[:2]
        turn, lender = np.divmod(choice, lenders)
        moved = (np.arange(days) + 7 * _WEEKS[:, None]) % days
        week = (turn % len(_WEEKS) * days)[:, None]
        return moved.take(analogue + week) + (lender * days)[:, None]

    @cached_property
    def _pool(self) -> Floats:
        """The remainders of some well-read transformers."""
        kept = self._kept
        rows = np.flatnonzero(kept.days >= np.median(kept.days))
        wanted = np.clip(_POOL_DAYS // kept.values.shape[1], *_POOL_SIZE)
        rows = rows[:: -(-len(rows) // wanted)]
        return (kept.values[rows] * kept.step[rows, None, None]).astype(np.float32)


def _skewed(values: Floats, variation: float) -> Floats:
    """The same ranks, mean and standard deviation, in a log-normal distribution."""
    ranks = values.ravel().argsort().argsort().reshape(values.shape)
    drawn = np.exp(np.sqrt(np.log1p(variation**2)) * ndtri((ranks + 0.5) / values.size))
    return (values.mean() + values.std() * (drawn - drawn.mean()) / drawn.std()).astype(
        values.dtype
    )
