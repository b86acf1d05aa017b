"""Step 7. The density of transformers' levels, written once for NumPy and for PyMC.

A level is a load averaged over all days and hours, in units of the network's average consumer.
Every function takes `xp`, which is `numpy` or `pytensor.tensor`, and parameters by name, each
(B, k) for B draws. To add a term, name its parameters in `priors` and use them in `moments`.
"""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from scipy import special

from aggbayes.common.arrays import Bools, Floats
from aggbayes.field.counts.bills import BillModel
from aggbayes.field.groups import Membership, log_copula
from aggbayes.field.levels.base_load import BaseEvidence
from aggbayes.numerics.count_law import CountLaw

Parameters = Mapping[str, Any]
# Heavy tails: the share of places of each kind, and the factor on their variance. Its mean is 1.
PLACE_KINDS = ((0.9, 7 / 9), (0.1, 3.0))
_MOST_PLACE_SD = 1.5  # beyond that, a transformer's records are wrong
_MOST_BASE = 0.3  # of a typical level. Beyond that, it would stand in for the consumers.


@dataclass(frozen=True)
class PriorSettings:
    """What the option `priors` can set."""

    level_sd: float = 1.5  # of a class's log level, about the network's average consumer
    shape_sd: float = 1.0  # of a class's shape about the network's, relative to its level
    size_cv: float = 0.9  # how much consumers of one class differ in size
    class_cv_sd: float = 0.35  # of the logarithm of that, between classes
    place_sd: float = 0.04  # how much places differ, however many consumers they have
    base_share: float = 0.003  # the base load's share of a typical transformer's level
    outlier_rate: float = 0.01  # the share of transformers whose records are plain wrong


class Prior(NamedTuple):
    """A normal distribution."""

    centre: Any
    scale: Any
    by_class: bool = False

    def log_density(self, values: Floats) -> Floats:
        """Up to a constant."""
        return -(((values - self.centre) / self.scale) ** 2 / 2 + np.log(self.scale)).sum(-1)


class Quantities(NamedTuple):
    """What the parameters mean: (B, C) for a class, and (B, 1) otherwise."""

    level: Any  # of a class's average consumer
    consumer_sd: Any  # between the consumers of a class
    shared_sd: Any  # per consumer, of what all classes of a place share
    place_sd: Any  # per consumer, of what one class of a place shares
    base: Any
    base_sd: Any  # between transformers, whatever their size
    bill_slope: Any  # how much of a bill's departure from its class's mean shows in the load
    group_share: Any  # of a place's variance, that the members of a group have in common


class Moments(NamedTuple):
    """Of each transformer's level, all (B, I)."""

    mean: Any
    variance: Any  # all of it but the place's
    place_variance: Any


class Anchor(NamedTuple):
    """A first estimate, about which the class levels are measured."""

    level: Floats  # (C,)
    base: float
    base_slope: Floats  # (C,) how far the levels fall for each unit of base load


@dataclass(frozen=True, eq=False, kw_only=True)
class LevelModel:
    level: Floats  # (I,) as observed
    noise: Floats  # (I,) the variance from few days, unread slots and the meter
    log_outlier: Floats  # (I,) log density of the level if the records are plain wrong
    used: Bools  # (I,) false where the level is no evidence
    law: CountLaw
    bills: BillModel | None
    signed: Bools  # (C,) classes that may be negative
    signed_magnitude: Floats  # (C,) a signed class's mean absolute load; 0 for any other class
    skewed: bool  # inverse Gaussian; otherwise normal, for net loads
    base_size: Floats  # (I,) each transformer's share of a whole base load
    typical: float  # a typical transformer's level, which scales the priors of the base load
    base: BaseEvidence | None  # None for a model without a base load
    settings: PriorSettings
    members: Membership | None = None  # None without groups
    anchor: Anchor | None = None  # see `level_scale`

    @property
    def base_load(self) -> bool:
        return self.base is not None

    @cached_property
    def priors(self) -> dict[str, Prior]:
        """`level` comes last, since `level_prior` restates its prior given the others."""
        given = self.settings
        priors = {
            "size_cv": Prior(0, 1.0),
            "class_cv": Prior(0, 1.0, by_class=True),
            "log_place_sd": Prior(np.log(given.place_sd), 1.5),
            "class_place": Prior(0, 1.0, by_class=True),
            "log_base_sd": Prior(np.log(0.01), 1.5),
        }
        if self.base_load:
            priors["log_base_share"] = Prior(np.log(given.base_share), 2.0)
        if self.bills is not None:
            priors["bill_slope"] = Prior(0.8, 0.4)
        if self.members is not None:
            priors["logit_group_share"] = Prior(-1.0, 2.0)
        # A level is a logarithm, unless its class is signed.
        level_sd = given.level_sd * np.where(
            self.signed, 2 * np.maximum(self.signed_magnitude, 1), 1
        )
        # PyTensor trips over a constant vector of equal values here.
        scale = level_sd if np.ptp(level_sd) else float(level_sd[0])
        return priors | {"level": Prior(0, scale, by_class=True)}

    @cached_property
    def floored_exposure(self) -> Floats:
        return floored_exposure(self.law.mean, self.law.exposure(1))

    def thinned(self, size: int) -> "LevelModel":
        """The same model for at most `size` of the transformers that are used."""
        used = np.flatnonzero(self.used)
        rows = used[:: -(-len(used) // size)]

        def cut(whole: Any, *names: str) -> Any:
            parts = {name: getattr(whole, name) for name in names}
            return replace(whole, **{k: v[rows] for k, v in parts.items() if v is not None})

        law = cut(self.law, "mean", "covariance", "surplus", "unbilled")
        members = self.members and cut(self.members, "group")
        few = cut(self, "level", "noise", "log_outlier", "used", "base_size")
        return replace(few, law=law, members=members)

    @cached_property
    def _few(self) -> "LevelModel":
        return self.thinned(12)

    def level_scale(self, xp: Any, p: Parameters) -> tuple[Any, Any]:
        """The class levels, or their logarithms, are centre + scale × the parameter `level`.

        This changes no distribution. It takes out how the levels' precision follows the
        variances and how they make room for the base load, which would otherwise form a funnel
        that no sampler explores.
        """
        if self.anchor is None:
            return 0.0, 1.0
        first, few = self.anchor, self._few
        q = self._given_levels(xp, p, first.level + 0 * p["class_cv"])
        _, variance, place = few.moments(xp, q)
        size = (abs(q.level) + few.signed_magnitude) @ few.floored_exposure.T
        precision = self.used.sum() * (size**2 / (variance + place)).mean(1, keepdims=True)
        moved = first.level - first.base_slope * (q.base - first.base)
        # A level that must be positive bends away from zero.
        share = moved / np.where(self.signed, 1, first.level)
        logarithm = xp.log(abs(first.level) * (share + xp.sqrt(share**2 + 0.01)) / 2)
        return xp.where(self.signed, moved, logarithm), (1 + precision / len(self.signed)) ** -0.5

    def level_prior(self, centre: Any, scale: Any) -> Prior:
        """The prior of the parameter `level`, for the results of `level_scale`."""
        return Prior(-centre / scale, self.priors["level"].scale / scale, by_class=True)

    def quantities(self, xp: Any, p: Parameters, scaling: Any = None) -> Quantities:
        """`scaling` is the result of `level_scale`, for a caller that already has it."""
        centre, scale = scaling or self.level_scale(xp, p)
        free = centre + scale * p["level"]
        return self._given_levels(xp, p, xp.where(self.signed, free, xp.exp(free * ~self.signed)))

    def _given_levels(self, xp: Any, p: Parameters, level: Any) -> Quantities:
        # A long lower tail lets the consumers be all alike, as in the paper's model. Bills leave a
        # third of their spread, or far less.
        share, width = (1, 0.45) if self.bills is None else (1 / 3, 0.9)
        skewed = p["size_cv"] + (1 - xp.exp(-p["size_cv"])) / 2
        size_cv = share * self.settings.size_cv * xp.exp(width * skewed)
        magnitude = xp.sqrt(level**2 + self.signed_magnitude**2)
        by_class = magnitude * xp.exp(self.settings.class_cv_sd * p["class_cv"])
        base = zero = 0 * p["size_cv"]
        if self.base is not None:
            base = self.typical * self.base.separable * _capped(xp, p["log_base_share"], _MOST_BASE)
        return Quantities(
            level=level,
            consumer_sd=by_class * size_cv,
            shared_sd=magnitude * _capped(xp, p["log_place_sd"], _MOST_PLACE_SD),
            place_sd=magnitude * _capped(xp, p["log_place_sd"] + p["class_place"], _MOST_PLACE_SD),
            base=base,
            base_sd=self.typical * xp.exp(p["log_base_sd"]),
            bill_slope=p.get("bill_slope", zero),
            group_share=zero if self.members is None else 1 / (1 + xp.exp(-p["logit_group_share"])),
        )

    def moments(self, xp: Any, q: Quantities) -> Moments:
        """With exposures X of covariance V, and class levels a:

        mean = X a + base
        variance = X consumer_sd² + a'Va + base_sd² + noise + what missing bills would have said
        place_variance = (X shared_sd)² + X² place_sd²
        """
        law, effect, size = self.law, q.level, self.floored_exposure
        mean = q.level @ law.mean.T + q.base * self.base_size
        variance = q.consumer_sd**2 @ size.T + (q.base_sd * self.base_size) ** 2 + self.noise
        place = (q.shared_sd @ size.T) ** 2 + q.place_sd**2 @ (size**2).T
        if self.bills is not None and law.surplus is not None and law.unbilled is not None:
            billed = q.bill_slope * q.level
            effect = xp.concatenate([q.level, billed], axis=1)
            mean = mean + billed @ law.surplus.T
            variance = variance + billed**2 @ (law.unbilled * self.bills.own_variance).T
            place = place + (billed @ (law.unbilled * self.bills.shared_sd).T) ** 2
        pairs = (effect[:, :, None] * effect[:, None]).reshape((-1, law.covariance[0].size))
        variance = variance + xp.maximum(pairs @ law.covariance.reshape(len(law.mean), -1).T, 0)
        return Moments(mean, variance, place)

    def log_parts(self, xp: Any, level: Any, moments: Moments) -> list[Any]:
        """Log joint densities of the level with each kind of place, and last with an outlier."""
        rate, mean, parts = self.settings.outlier_rate, moments.mean, []
        squares, constant = (level - mean) ** 2, -np.log(2 * np.pi)
        if self.skewed:
            # The inverse Gaussian is a normal whose variance is scaled by level / mean.
            scaling = xp.maximum(mean, 1e-6) / xp.maximum(level, 1e-30)
            squares, constant = squares * scaling, constant + 3 * xp.log(scaling)
        for share, factor in PLACE_KINDS:
            variance = moments.variance + factor * moments.place_variance
            density = (constant - xp.log(variance) - squares / variance) / 2
            parts.append(np.log(share * (1 - rate)) + density)
        return [*parts, np.log(rate) + self.log_outlier]

    def log_likelihood(self, xp: Any, level: Any, moments: Moments) -> Any:
        """(B, I) of each level by itself, and zero where it is no evidence."""
        return self._log_density(xp, level, moments) * self.used

    def _log_density(self, xp: Any, level: Any, moments: Moments) -> Any:
        """The logarithm of the sum of `log_parts`."""
        *kinds, top = parts = self.log_parts(xp, level, moments)
        for part in kinds:
            top = xp.maximum(top, part)
        return top + xp.log(sum(xp.exp(xp.maximum(p - top, -40)) for p in parts))

    def group_scores(self, xp: Any, q: Quantities, moments: Moments) -> tuple[Any, Any]:
        """The levels' normal scores, and their loadings on their groups' effects, both (B, I).

        An outlier says nothing of its group, so a loading falls with the probability of being one.
        """
        maths = special if xp is np else xp
        mean, level, below = moments.mean, self.level, 0
        for share, factor in PLACE_KINDS:
            scale = (2 * (moments.variance + factor * moments.place_variance)) ** -0.5
            if self.skewed:
                scale = scale * xp.sqrt(xp.maximum(mean, 1e-6) / np.maximum(level, 1e-30))
                tail = maths.erfcx((np.maximum(level, 0) + mean) * scale)
                below = below + share / 2 * tail * xp.exp(-(((level - mean) * scale) ** 2))
            below = below + share / 2 * maths.erfc((mean - level) * scale)
        score = np.sqrt(2) * maths.erfinv((2 * below - 1) * (1 - 1e-8))
        outlier = np.log(self.settings.outlier_rate) + self.log_outlier
        ordinary = self.used * (1 - xp.exp(outlier - self._log_density(xp, level, moments)))
        of_place = moments.place_variance / (moments.variance + moments.place_variance)
        return score, ordinary * xp.sqrt(q.group_share * of_place + 1e-12)

    def log_groups(self, xp: Any, q: Quantities, moments: Moments) -> Any:
        """(B,) what the groups add to the log likelihood of independent levels."""
        if self.members is None:
            return 0 * q.base[:, 0]
        return log_copula(xp, self.members, *self.group_scores(xp, q, moments))

    def log_other(self, xp: Any, q: Quantities) -> Any:
        """(B,) the log likelihood of evidence other than the levels."""
        return 0 * q.base[:, 0] if self.base is None else self.base.log_likelihood(xp, q.base)


def _capped(xp: Any, logarithm: Any, most: float) -> Any:
    """The exponential, bent smoothly so that it never passes `most`."""
    return (xp.exp(-2 * logarithm) + most**-2) ** -0.5


def floored_exposure(counts: Floats, exposure: Floats) -> Floats:
    """What variances grow with: the exposure, kept positive where bills are zero or negative."""
    return np.maximum(exposure, 0.2 * counts)


def level_draws(
    mean: Floats, variance: Floats, skewed: Any, normal: Floats, uniform: Floats
) -> Floats:
    """Levels from standard normals and uniforms, by Michael, Schucany and Haas's method."""
    skewed = skewed & (mean > 0)
    half = np.where(skewed, normal**2 * variance / (2 * np.where(skewed, mean, 1) ** 2), 0)
    larger = 1 + half + np.sqrt(half * (half + 2))
    factor = np.where(uniform * (1 + larger) < 1, larger, 1 / larger)
    return np.where(skewed, mean * factor, mean + np.sqrt(variance) * normal)
