"""Where a Markov chain is, and the test that lets it move under a user's own terms."""

from collections.abc import Callable
from typing import Generic, TypeVar

import numpy as np

Place = TypeVar("Place")


class Chain(Generic[Place]):
    """The present place, which moves only if the `added` log density agrees."""

    def __init__(
        self, now: Place, added: Callable[[Place], float] | None, rng: np.random.Generator
    ) -> None:
        self.now, self._added, self.rng = now, added, rng
        self._height = added(now) if added else 0.0

    def offer(self, place: Place) -> bool:
        if self._added:
            height = self._added(place)
            if not height - self._height > -self.rng.exponential():
                return False
            self._height = height
        self.now = place
        return True
