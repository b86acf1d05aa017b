"""The field model's density for average loads, with the true counts summed out.

A transformer's level is its load averaged over all days and hours. Consumers differ in size by
a coefficient of variation, so the level is skewed, and its variance grows with each class's own
level. Levels are in units of the network's average consumer.
"""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from scipy.special import gammaln

from aggbayes.common.arrays import Bools, Floats, Ints
from aggbayes.numerics.class_mix import MIX_PRIOR_SD, log_mix_term

SIZE_CV_DOF = 2  # heavy tails let the consumers be all alike, as in the paper's model
SIZE_CV_SCALE = 0.6
# Setting outliers aside and assuming a gamma bias a level a little, which shows only with
# thousands of transformers. So levels carry an extra error: this share of a consumer's spread.
MODEL_ERROR = 0.01
_LARGEST_LOG = 16.0
NEIGHBOURHOOD = np.log(2000.0), 1.5  # mean and sd of its logarithm


@dataclass(frozen=True)
class LevelPriors:
    level_sd: float = 1.5  # of a class's log level, around the network's average consumer
    size_cv: float = 0.9  # median coefficient of variation of consumers' sizes
    class_cv_sd: float = 0.35  # of a class's log coefficient, around the common one
    outlier_rate: float = 0.01  # share of transformers whose counts are plain wrong


class Parameters(NamedTuple):
    """Unconstrained, each with any leading axes."""

    level: Any  # (C,) logarithms, except for classes that may be negative
    log_cv: Any  # (1,)
    class_cv: Any  # (C,) standardised
    log_neighbourhood: Any  # (1,) size at which a shared departure equals the consumers' own
    log_mix: Any  # (C,)


def unpack(vector: Floats) -> Parameters:
    n = (vector.shape[-1] - 2) // 3
    return Parameters(*np.split(vector, [n, n + 1, 2 * n + 1, 2 * n + 2], axis=-1))


@dataclass(frozen=True, eq=False)
class LevelModel:
    level: Floats  # (I,)
    noise: Floats  # (I,) variance that is known beforehand, such as that of having few days
    log_outlier: Floats  # (I,) log density of the level if the counts are plain wrong
    used: Bools  # (I,) false where the level is no evidence
    counts: Ints  # (I, S, C) candidates
    log_weight: Floats  # (I, S)
    signed: Bools  # (C,) classes that may be negative
    swing: Floats  # (C,) a signed class's typical magnitude, which its level understates; else 0
    skewed: bool  # gamma; otherwise normal, for net loads
    priors: LevelPriors

    def class_levels(self, p: Parameters) -> Floats:
        return np.where(self.signed, p.level, np.exp(np.where(self.signed, 0, p.level)))

    def class_sd(self, p: Parameters) -> tuple[Floats, Floats]:
        """One consumer's own standard deviation, and its part shared by a neighbourhood."""
        magnitude = np.hypot(self.class_levels(p), self.swing)
        own = magnitude * np.exp(p.log_cv + self.priors.class_cv_sd * p.class_cv)
        return own, magnitude * np.exp(p.log_cv - p.log_neighbourhood / 2)

    def log_explained(self, p: Parameters, counts: Ints, who: Any) -> Floats:
        """Log density (B, n) of the levels of transformers `who` (n,) given counts (n, C)."""
        own, shared = self.class_sd(p)
        consumers = counts.T.astype(float)
        mean = self.class_levels(p) @ consumers
        variance = own**2 @ consumers + (shared @ consumers) ** 2 + self.noise[who]
        level = self.level[who]
        if not self.skewed:
            return -0.5 * (np.log(2 * np.pi * variance) + (level - mean) ** 2 / variance)
        positive, mean = np.maximum(level, 1e-300), mean + 1e-12
        rate = mean / variance
        shape = mean * rate
        density = shape * np.log(rate * positive) - rate * positive - gammaln(shape)
        return density + np.where(level > 0, -np.log(positive), -1e4)

    def log_evidence(self, p: Parameters, counts: Ints, who: Any) -> tuple[Floats, Floats]:
        """As `log_explained` but allowing for outliers; and the outlying part of that (n,)."""
        rate = self.priors.outlier_rate
        outlier = np.log(rate) + self.log_outlier[who]
        ratio = np.log1p(-rate) + self.log_explained(p, counts, who) - outlier
        # np.logaddexp is several times slower than this.
        either = np.maximum(ratio, 0) + np.log1p(np.exp(-np.minimum(abs(ratio), 40)))
        return (outlier + either) * self.used[who], outlier

    def log_likelihood(self, vectors: Floats) -> Floats:
        """(B, I) for parameter vectors (B, d): each transformer's level and report."""
        return _log_sum(self._joint(unpack(vectors))[0])

    def outlier_probability(self, vector: Floats) -> Floats:
        joint, outlying = self._joint(unpack(vector[None]))
        return np.exp(_log_sum(outlying) - _log_sum(joint))[0] * self.used

    def log_prior(self, vectors: Floats) -> Floats:
        """Up to a constant."""
        p = unpack(vectors)
        size = (p.log_cv[:, 0] - np.log(self.priors.size_cv)) / SIZE_CV_SCALE
        standardised = [
            p.level / self.level_sd,
            p.class_cv,
            (p.log_neighbourhood - NEIGHBOURHOOD[0]) / NEIGHBOURHOOD[1],
            p.log_mix / MIX_PRIOR_SD,
        ]
        normal = -0.5 * (np.concatenate(standardised, axis=1) ** 2).sum(1)
        return normal - (SIZE_CV_DOF + 1) / 2 * np.log1p(size**2 / SIZE_CV_DOF)

    @property
    def level_sd(self) -> Floats:
        return self.priors.level_sd * np.where(self.signed, 2 * np.maximum(self.swing, 1), 1)

    def log_posterior(self, vectors: Floats) -> Floats:
        batch = max(1, 50_000 // self.log_weight.size)  # small enough to stay in cache
        with np.errstate(all="ignore"):
            parts = [
                self.log_likelihood(vectors[start : start + batch]).sum(1)
                for start in range(0, len(vectors), batch)
            ]
        # Far out, differences of log gammas are all rounding and could look like a high peak.
        p = unpack(vectors)
        logs = np.hstack([p.level * ~self.signed, p.log_cv, p.class_cv, p.log_mix])
        likelihood = np.concatenate(parts)
        sound = (abs(logs).max(1) < _LARGEST_LOG) & np.isfinite(likelihood)
        return np.where(sound, likelihood, -100.0 * len(self.level) - 1e4) + self.log_prior(vectors)

    def _joint(self, p: Parameters) -> tuple[Floats, Floats]:
        """Log probability (B, I, S) of each candidate with the data, and with an outlier."""
        n, size, n_classes = self.counts.shape
        counts, who = self.counts.reshape(-1, n_classes), np.repeat(np.arange(n), size)
        prior = self.log_weight.ravel() + log_mix_term(counts, np.exp(p.log_mix))
        evidence, outlier = self.log_evidence(p, counts, who)
        return (prior + evidence).reshape(-1, n, size), (prior + outlier).reshape(-1, n, size)


def _log_sum(values: Floats) -> Floats:
    top = values.max(-1)
    return top + np.log(np.exp(np.maximum(values - top[..., None], -60)).sum(-1))
