"""Step 6. What the shapes of the loads say about the level of the base load.

Levels alone can hardly tell a small base load from none, so every network would pay for allowing
one. Street lights and losses do not follow the consumers' daily shape, and that shows clearly.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np

from aggbayes.common.arrays import Floats
from aggbayes.field.shapes.pilot import MeanDays, Pilot, rough_variance
from aggbayes.numerics.count_law import CountLaw

HARMONICS = 3  # of the day, at most
_AMPLITUDE = 0.5  # prior standard deviation of a base load's first harmonic, over its level
_DOF_A_HARMONIC = 8


@dataclass(frozen=True, eq=False)
class BaseEvidence:
    """Independent statistics that are Normal(base × slope, 1 + base² × spread), all (k,)."""

    observed: Floats
    slope: Floats
    spread: Floats
    separable: float  # scales the prior; see `separable`

    def log_likelihood(self, xp: Any, base: Any) -> Any:
        """(B,) for levels of the base load (B, 1)."""
        variance = 1 + base**2 * self.spread
        return -(xp.log(variance) + (self.observed - base * self.slope) ** 2 / variance).sum(1) / 2


def whole_base_from(law: CountLaw) -> float:
    """The consumers from which a transformer has a whole base load: a quarter of the median."""
    return max(float(np.median(law.mean.sum(1))) / 4, 1.0)


def base_sizes(consumers: Floats, whole_from: float) -> Floats:
    """Shares of a whole base load. A pole with one farm lacks the street lights of an estate."""
    return np.minimum(consumers / whole_from, 1)


def separable(law: CountLaw) -> float:
    """From about 0, if all transformers have as many consumers, to 1 if those differ by 15%.

    On transformers of one size a base load is in proportion to the consumers, so it is theirs.
    """
    consumers = law.mean.sum(1)
    return float(np.clip(np.log(consumers[consumers > 0]).std() / 0.15, 0.01, 1))


def base_evidence(days: MeanDays, pilot: Pilot, law: CountLaw, n_slots: int) -> BaseEvidence:
    """Regress each harmonic of the mean day on the exposures, the level and a constant.

    If the level's coefficient is g, the constant is base × (the base load's own harmonic - g).
    Its covariance is a jackknife sandwich. The base is in units of the average consumer.
    """
    unit, exposure = pilot.profile @ days.slot_weight, law.exposure(1)
    size = base_sizes(law.mean.sum(1), whole_base_from(law))
    scale = np.sqrt((pilot.scale**2).mean(1, keepdims=True)) / unit
    root = np.sqrt(days.weight * days.seen.mean(1) / rough_variance(exposure, scale)[:, 0])
    dof = (days.weight > 0.5).sum() - exposure.shape[1] - 2
    order = np.arange(1, min(HARMONICS, (n_slots - 1) // 2, dof // _DOF_A_HARMONIC) + 1)
    if not len(order):
        return BaseEvidence(np.zeros(0), np.zeros(0), np.zeros(0), separable(law))
    angles = 2 * np.pi / n_slots * np.outer(np.arange(len(days.slot_weight)), order)
    waves = 2 * days.slot_weight[:, None] * np.hstack([np.cos(angles), np.sin(angles)])
    level, harmonics = days.values @ days.slot_weight / unit, days.values @ waves / unit
    x, y = np.c_[size, level, exposure] * root[:, None], harmonics * root[:, None]
    norms = np.linalg.norm(x, axis=0) + 1e-100
    # Bills of the very days fitted make the level the exposure, whose coefficients then share it.
    gains = np.linalg.pinv(x / norms, rtol=1e-3) / norms[:, None]
    fitted = gains @ y
    free = 1 - (x * gains.T).sum(1, keepdims=True).clip(0, 0.99)
    influence = gains[0, :, None] * (y - x @ fitted) / free
    prior_sd = _AMPLITUDE / np.tile(order, 2)
    covariance = influence.T @ influence / np.outer(prior_sd, prior_sd)
    values, vectors = np.linalg.eigh(covariance * dof / (dof - 2 * len(order) - 1))
    sd = np.sqrt(values.clip(1e-12))
    observed, slope = (fitted[:2] / prior_sd) @ vectors / sd
    return BaseEvidence(observed, -slope, sd**-2.0, separable(law))
