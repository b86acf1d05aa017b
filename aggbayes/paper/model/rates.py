"""Misreporting rates that are variables of the model. Each row of F has a Dirichlet prior."""

from dataclasses import dataclass

import numpy as np
from scipy.special import betainc, betaincinv, ndtr, ndtri, xlogy

from aggbayes.common.arrays import Bools, Floats, Ints
from aggbayes.common.errors import InputError
from aggbayes.numerics.reports import report_log_likelihood, transform_size

_MOST_VALUES = 500_000  # in one evaluation of the reports' likelihood: a run of about an hour
_EDGE = 1e-12  # keeps a share off 1, and a probability off 0 and 1
_LEAST_SHARE = 1e-100  # a small Dirichlet weight gives rates that would underflow


@dataclass(frozen=True, eq=False)
class Rates:
    weights: Floats  # (C, C) of the Dirichlet priors
    reported: Ints  # (I, C)
    verified: Bools  # (I,)

    @property
    def mean(self) -> Floats:
        return self.weights / self.weights.sum(1, keepdims=True)

    def log_prior(self, rates: Floats) -> float:
        """Up to a constant."""
        return float(xlogy(self.weights - 1, rates).sum())

    def log_likelihood(self, counts: Ints, rates: Floats) -> Floats:
        """log P(reported | true) (..., I), for counts (..., I, C)."""
        reported = np.broadcast_to(self.reported, counts.shape)
        values = np.where((counts == reported).all(-1), 0, -np.inf)
        rows = self.uncertain(counts)
        values[rows] = report_log_likelihood(reported[rows], counts[rows], rates)
        return values

    def uncertain(self, counts: Ints) -> Bools:
        """(..., I) where the counts are possible, and their probability depends on the rates."""
        return ~self.verified & (counts.min(-1) >= 0) & (counts.sum(-1) == self.reported.sum(1))

    def tempering(self) -> Floats:
        """(I,) the power that makes an H table at the mean rates as wide as unknown rates do.

        It is the variance of a multinomial over that of a Dirichlet-multinomial, for one class.
        """
        audited = self.weights.sum(1).mean()
        return (audited + 1) / (audited + np.maximum(self.reported.mean(1), 1))

    def scores(self, rates: Floats) -> Floats:
        """(C (C - 1),) coordinates in which the prior is standard normal, by stick-breaking."""
        rolled = _rolled(rates)
        shares = rolled[:, :-1] / _remaining(rolled)[:, :-1]
        return ndtri(betainc(*self._beta(), shares).clip(_EDGE, 1 - _EDGE)).ravel()

    def at(self, scores: Floats) -> Floats:
        """The inverse of `scores`."""
        chances = ndtr(scores).reshape(len(self.weights), -1)
        shares = betaincinv(*self._beta(), chances).clip(_LEAST_SHARE, 1 - _EDGE)
        left = np.cumprod(np.insert(1 - shares, 0, 1, axis=1), 1)
        rates = np.empty(self.weights.shape)
        np.put_along_axis(rates, _order(len(rates)), left * np.c_[shares, np.ones(len(left))], 1)
        return rates

    def _beta(self) -> tuple[Floats, Floats]:
        rolled = _rolled(self.weights)
        return rolled[:, :-1], _remaining(rolled)[:, 1:]


def _order(classes: int) -> Ints:
    """Each row's columns, with the diagonal last, so that the small rates keep their accuracy."""
    return (np.arange(classes)[:, None] + np.arange(1, classes + 1)) % classes


def _rolled(matrix: Floats) -> Floats:
    return np.take_along_axis(matrix, _order(len(matrix)), 1)


def _remaining(rows: Floats) -> Floats:
    return rows[:, ::-1].cumsum(1)[:, ::-1]


def make_rates(weights: Floats, reported: Ints, verified: Bools) -> Rates:
    rates = Rates(weights, reported, verified)
    if transform_size(reported[~verified], rates.mean) > _MOST_VALUES:
        raise InputError(
            f"With {len(weights)} classes and this many consumers, the paper model cannot sample "
            "the misreporting rates in a reasonable time. Give the rates, or use the field model."
        )
    return rates
