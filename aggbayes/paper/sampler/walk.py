"""A Metropolis proposal for a few continuous variables, shaped by a pilot run."""

import numpy as np

from aggbayes.common.arrays import Floats

_FREEDOM = 4  # of the Student law: its tails must be no lighter than the posterior's
_SHORTEST = 0.2  # step, as a share of a fresh draw
_FRESH = 0.6  # the share of a fitted walk's steps that are fresh draws


class Walk:
    """Crank-Nicolson steps that keep a Student law, for n independent rows of d variables.

    The longest step is a fresh draw from that law, which is best where the posterior is like it.
    The short ones are a random walk, which works where it is not.
    """

    def __init__(self, centre: Floats, covariance: Floats | float, fresh: float = 0) -> None:
        """`centre` is (n, d), `covariance` (n, d, d) or a variance, and `fresh` a share."""
        if np.ndim(covariance) == 0:
            covariance = covariance * np.tile(np.eye(centre.shape[1]), (len(centre), 1, 1))
        self._centre, self._covariance, self._fresh = centre, covariance, fresh
        self._root = np.linalg.cholesky(covariance)
        self._whiten = np.linalg.inv(self._root)

    def fitted(self, positions: Floats) -> "Walk":
        """The walk that suits a pilot's `positions` (draws, n, d)."""
        centre = positions.mean(0)
        away = (positions - centre).swapaxes(0, 1)
        # A little of the old covariance keeps open any direction in which the pilot did not move.
        return Walk(centre, away.mT @ away / len(positions) + 0.03 * self._covariance, _FRESH)

    def __call__(self, position: Floats, rng: np.random.Generator) -> tuple[Floats, Floats]:
        """A new position (n, d), and what the proposal adds to the log Metropolis ratios (n,)."""
        rows, size = position.shape
        length = 1.0 if rng.random() < self._fresh else _SHORTEST ** rng.random()
        old = (self._whiten @ (position - self._centre)[..., None])[..., 0]
        before = _FREEDOM + np.square(old).sum(1)
        scale = np.sqrt(before / rng.chisquare(_FREEDOM + size, rows))[:, None]
        new = (1 - length**2) ** 0.5 * old + length * scale * rng.standard_normal(old.shape)
        log_ratio = (_FREEDOM + size) / 2 * np.log((_FREEDOM + np.square(new).sum(1)) / before)
        return self._centre + (self._root @ new[..., None])[..., 0], log_ratio
