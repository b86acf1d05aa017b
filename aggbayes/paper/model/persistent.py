"""Consumers who keep a size and a shape of their own from day to day.

Each consumer's spline coefficients depart from its class's for good, in two ways:

    size:   S_c[k, l] = size_sd_c² g_ck g_cl
    shape:  Λ_c[k, l] = shape_sd_c² g_ck g_cl exp(-hours between splines k and l / shape_hours)

A large consumer also departs further, both in shape and from day to day. So transformer i's daily
variance is τ_i times the paper's Σ_c M_ci σ²_c, where τ_i is log-normal, and all its days share a
departure of covariance Σ_c M_ci (S_c + τ_i Λ_c). That departure is integrated out.

The variable is the daily variance and not τ_i, because the days fix it whatever the counts are.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from scipy.linalg import block_diag

from aggbayes.common.arrays import Floats, Ints
from aggbayes.numerics.covariances import covariance_root
from aggbayes.paper.model.likelihood import Form, Likelihood, ScaledLikelihood, Variances
from aggbayes.paper.model.regression import Regression

Others = Mapping[str, Floats]  # the model's variables that a `Point` lacks, by name
DEPARTURE = ("size_sd", "shape_sd", "shape_hours")  # the variables of S and Λ
DAILY = "log_daily_variance"  # the only one that may be negative
VARIABLES = (*DEPARTURE, "daily_spread", DAILY)
# Of the inverse gamma prior on `daily_spread`. That prior vanishes fast at zero, where the joint
# density would otherwise have a spike, with every daily variance exactly at its median.
SPREAD_SHAPE = 3.0
# The prior correlation of two classes' log `size_sd`, and of their log `shape_sd`. Few transformers
# cannot tell whose consumers differ. As in the field model, classes may differ by about 0.35.
_ALIKE = 7 / 8
_JITTER = 1e-13  # of a matrix's trace; it gives a root to one that gaps or rounding leave singular
_KEPT = 4  # sets of mean days: the chain's own, and the latest that it was offered


@dataclass(frozen=True, eq=False, kw_only=True)
class PersistentPriors:
    """The fields are keys of the option `priors`."""

    departure_scale: Floats  # g (C, Q); zero for a spline that is not the class's
    size_sd: Floats  # (C,) the median of a log-normal prior, as are the next two
    shape_sd: Floats  # (C,)
    shape_hours: float
    departure_width: float  # the standard deviation of the logarithms of those three
    daily_spread: float  # the mean of its prior

    def log_normal(self, name: str) -> tuple[Floats, Floats]:
        """The mean (n,) and the precision (n, n) of the logarithm of one of the `DEPARTURE`."""
        mean = np.log(np.atleast_1d(getattr(self, name)))
        correlation = _ALIKE + (1 - _ALIKE) * np.eye(len(mean))
        return mean, np.linalg.inv(correlation) / self.departure_width**2

    @cached_property
    def _joined(self) -> tuple[Floats, Floats]:
        means, precisions = zip(*map(self.log_normal, DEPARTURE), strict=True)
        return np.concatenate(means), block_diag(*precisions)

    def log_density(self, others: Others) -> float:
        """Up to a constant, and without `DAILY`, whose prior depends on the counts."""
        (mean, precision), spread = self._joined, float(others["daily_spread"])
        logs = np.log(np.concatenate([others[name].ravel() for name in DEPARTURE]))
        away, scale = logs - mean, (SPREAD_SHAPE - 1) * self.daily_spread
        by_spread = (SPREAD_SHAPE + 1) * math.log(spread) + scale / spread
        return -float(away @ precision @ away / 2 + logs.sum() + by_spread)


def hours_apart(basis: Floats, hours: Floats) -> Floats:
    """(Q, Q) between the splines' centres, along the chord of a clock that is 24 hours round."""
    centres = np.exp(1j * np.angle(np.exp(2j * np.pi * hours / 24) @ basis))
    return 12 / np.pi * np.abs(centres[:, None] - centres)


def departure_covariances(xp: Any, scale: Any, apart: Any, values: Mapping[str, Any]) -> Any:
    """(2 C, Q, Q): every S_c, and then every Λ_c. `xp` is `numpy` or `pytensor.tensor`."""
    products = scale[:, :, None] * scale[:, None, :]
    size, shape = (values[name][:, None, None] ** 2 for name in ("size_sd", "shape_sd"))
    return xp.concatenate(
        [size * products, shape * products * xp.exp(-apart / values["shape_hours"])]
    )


def departure_weights(xp: Any, counts: Any, class_variances: Any, daily_variance: Any) -> Any:
    """(..., I, 2 C) how much of each of the `departure_covariances` a transformer has."""
    factor = daily_variance / (counts @ class_variances + 1e-100)  # τ
    return xp.concatenate([counts, counts * factor[..., None]], axis=-1)


def daily_log_prior(others: Others, counts: Ints, class_variances: Floats) -> Floats:
    """(..., I) the log density of each value of `DAILY`, up to a constant."""
    logs, spread = others[DAILY], others["daily_spread"]
    away = (logs - np.log(counts @ class_variances + 1e-100)) / spread
    return -np.square(away) / 2 - np.log(spread)


class MeanDays(NamedTuple):
    """All that a transformer's days say of the coefficients β of its own mean day.

    Their log likelihood is `height` - |`root`' (`own` - β)|² / 2.
    """

    own: Floats  # (I, Q)
    root: Floats  # (I, Q, Q)
    height: Floats  # (I,)


@dataclass(frozen=True, eq=False)
class Persistence:
    """The part of the model that stays the same while its variables move."""

    priors: PersistentPriors
    apart: Floats  # (Q, Q) from `hours_apart`
    daily: ScaledLikelihood  # of the days about each transformer's own mean day
    _kept: dict[bytes, MeanDays] = field(default_factory=dict)

    def covariances(self, others: Others) -> Floats:
        """The `departure_covariances`, not rotated."""
        return departure_covariances(np, self.priors.departure_scale, self.apart, others)

    def mean_days(self, daily_variance: Floats, noise: Floats) -> MeanDays:
        key = np.append(daily_variance, noise).tobytes()
        found = self._kept.pop(key, None) or self._mean_days(daily_variance, noise)
        self._kept[key] = found
        if len(self._kept) > _KEPT:
            del self._kept[next(iter(self._kept))]
        return found

    def _mean_days(self, daily_variance: Floats, noise: Floats) -> MeanDays:
        levels, variances = as_one_class(daily_variance, noise)
        regression = self.daily.regression(levels, variances)
        gram = regression.dense_gram()
        diagonal = np.einsum("iqq->iq", gram)
        diagonal += _JITTER * diagonal.sum(1, keepdims=True) + 1e-100
        if regression.gram.shape[-1] == 1:
            own, root = regression.cross / diagonal, np.sqrt(gram)
        else:
            own = np.linalg.solve(gram, regression.cross[..., None])[..., 0]
            root = np.linalg.cholesky(gram)
        return MeanDays(own, root, self.daily.at_totals(levels, own, variances))


def given_mean_day(covariance: Floats, root: Floats, gaps: Floats, normals: Floats) -> Floats:
    """Matheron's rule: a draw from a departure's prior, plus this times its `covariance`, is a draw
    from its posterior.

    `gaps` (..., B, Q) are `own` less the mean and that draw, and `normals` are standard ones.
    """
    whitened = np.eye(root.shape[-1]) + root.mT @ covariance @ root
    return (root @ np.linalg.solve(whitened, (gaps @ root - normals).mT)).mT


def as_one_class(daily_variance: Floats, noise: Floats) -> tuple[Any, Variances]:
    """Counts (I, 1) and variances with which the paper's likelihood has these daily variances."""
    return daily_variance[:, None], Variances(np.ones(1), noise)


class PersistentLikelihood(Likelihood):
    """At given values of the `VARIABLES`. The variances take no batch."""

    form: Form = "scaled"

    def __init__(self, persistence: Persistence, others: Others) -> None:
        daily = persistence.daily
        self.statistics, self.rotation = daily.statistics, daily.rotation
        self.cost = 4 * len(daily.statistics.readings) * daily.rotation.size
        self._persistence, self.daily_variance = persistence, np.exp(others[DAILY])
        self._others = others
        self._last: tuple[Any, Floats] = None, np.zeros(0)

    @cached_property
    def covariances(self) -> Floats:
        """The `departure_covariances`, in the likelihood's rotation."""
        return self.rotation.T @ self._persistence.covariances(self._others) @ self.rotation

    def mean_days(self, variances: Variances) -> MeanDays:
        return self._persistence.mean_days(self.daily_variance, variances.noise)

    def lasting(self, counts: Ints, variances: Variances) -> Floats:
        """(..., I, Q, Q) the covariance of each transformer's lasting departure."""
        weights = departure_weights(np, counts, variances.spread, self.daily_variance)
        summed = weights @ self.covariances.reshape(len(self.covariances), -1)
        return summed.reshape(*counts.shape[:-1], *self.rotation.shape)

    def draw_totals(
        self,
        counts: Ints,
        coefficients: Floats,
        variances: Variances,
        rng: np.random.Generator,
        *,
        seen: bool,
    ) -> Floats:
        """The coefficients (I, Q) of each transformer's mean day, as `seen` or drawn afresh."""
        lasting, days = self.lasting(counts, variances), self.mean_days(variances)
        first, second = rng.standard_normal((2, len(counts), 1, lasting.shape[-1]))
        totals = (counts @ coefficients)[:, None] + first @ covariance_root(lasting).mT
        if seen:
            totals += (
                given_mean_day(lasting, days.root, days.own[:, None] - totals, second) @ lasting
            )
        return totals[:, 0]

    def _whitened_covariance(self, counts: Ints, variances: Variances, days: MeanDays) -> Floats:
        """Of `root`' (`own` - M γ): (..., I, Q, Q)."""
        covariance = days.root.mT @ self.lasting(counts, variances) @ days.root
        diagonal = np.einsum("...qq->...q", covariance)
        diagonal += 1 + _JITTER * diagonal.sum(-1, keepdims=True)
        return covariance

    def log_density(self, counts: Ints, coefficients: Floats, variances: Variances) -> Floats:
        """Each move of a chain begins by asking for the density where the last one ended."""
        key = b"".join(np.asarray(part).tobytes() for part in (counts, coefficients, *variances))
        if self._last[0] != (key, counts.shape):
            self._last = (key, counts.shape), self._log_density(counts, coefficients, variances)
        return self._last[1]

    def _log_density(self, counts: Ints, coefficients: Floats, variances: Variances) -> Floats:
        days, size = self.mean_days(variances), len(self.rotation)
        gap = ((days.own - counts @ coefficients)[..., None, :] @ days.root)[..., 0, :]
        # With the gap as a last row, one Cholesky factor gives the determinant and the solution.
        bordered = np.empty((*gap.shape[:-1], size + 1, size + 1))
        bordered[..., :-1, :-1] = self._whitened_covariance(counts, variances, days)
        bordered[..., -1, :-1] = bordered[..., :-1, -1] = gap
        bordered[..., -1, -1] = 2 * np.square(gap).sum(-1) + 1
        lower = np.linalg.cholesky(bordered)
        log_root = np.log(np.einsum("...qq->...q", lower)[..., :-1]).sum(-1)
        return days.height - log_root - np.square(lower[..., -1, :-1]).sum(-1) / 2

    def regression(self, counts: Ints, variances: Variances) -> Regression:
        days = self.mean_days(variances)
        gram = days.root @ np.linalg.solve(
            self._whitened_covariance(counts, variances, days), days.root.mT
        )
        return Regression(gram[..., None, :, :], (gram @ days.own[..., None])[..., 0])

    def factor(self, spread: Floats) -> Floats:
        return self._persistence.daily.factor(spread)
