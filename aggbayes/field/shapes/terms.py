"""Step 8. What the mean days are regressed on, and how a departure in level shows in a curve.

The base load is one more column beside the exposures, so K terms stand for C classes.
"""

from dataclasses import dataclass

import numpy as np

from aggbayes.common.arrays import Bools, Floats
from aggbayes.field.levels.fit import Levels

# `loading_correction` is shrunk towards zero as if so many further transformers showed none.
CORRECTION_PRIOR_SIZE = 6.0
_LEAST_SCALE = 0.2  # share of a class's level that its variance follows even where its curve is 0


@dataclass(frozen=True, eq=False, kw_only=True)
class Terms:
    """What the mean days are regressed on, and the priors of the curves."""

    exposure: Floats  # (I, K)
    level: Floats  # (K,)
    magnitude: Floats  # (K,) positive
    usual: Floats  # (K, P) the shape expected of each term, with a level of 1
    prior_sd: Floats  # (K, P)
    signed: Bools  # (K,)
    slot_weight: Floats  # (P,) a level is a curve times this

    def scale(self, curves: Floats) -> Floats:
        """The curves' magnitude, kept away from zero."""
        floor = _LEAST_SCALE * self.magnitude[:, None] * self.usual
        return np.hypot(np.where(self.signed[:, None], curves, curves.clip(0)), floor)

    def loading(self, curves: Floats) -> Floats:
        """(K, P) the curve of a unit departure in each term's level."""
        return self.scale(curves) / (self.scale(curves) @ self.slot_weight)[:, None]


def make_terms(levels: Levels, profile: Floats, slot_weight: Floats) -> Terms:
    """A class is expected to follow the network's profile, and the base load to be flat."""
    model = levels.model
    kept = slice(len(model.signed) + model.base_load)
    usual = np.vstack(
        [np.tile(profile / (profile @ slot_weight), (len(model.signed), 1)), 1 + 0 * profile]
    )
    magnitude = np.append(levels.magnitude, levels.base_scale)
    return Terms(
        exposure=np.column_stack([model.law.exposure(levels.bill_slope), model.base_size])[:, kept],
        level=np.append(levels.usual.level, levels.usual.base)[kept],
        magnitude=magnitude[kept],
        usual=usual[kept],
        prior_sd=(model.settings.shape_sd * magnitude[:, None] * np.hypot(usual, 1))[kept],
        signed=np.append(model.signed, False)[kept],
        slot_weight=slot_weight,
    )


def expected_loading(levels: Levels, terms: Terms, curves: Floats) -> Floats:
    """(I, P) Cov(curve, level) / Var(level), if whatever is larger keeps its own shape."""
    usual, size, n_classes = levels.usual, levels.model.floored_exposure, len(levels.magnitude)
    covariance = levels.model.law.exposure_covariance(levels.bill_slope)
    by_class = size * usual.consumer_sd**2 + (size * usual.place_sd) ** 2
    by_class += (size @ usual.shared_sd)[:, None] * size * usual.shared_sd
    loading = (
        by_class @ terms.loading(curves)[:n_classes]
        + (covariance @ usual.level) @ curves[:n_classes]
    )
    loading += np.outer(
        levels.noise + (usual.base_sd * levels.model.base_size) ** 2, terms.usual[0]
    )
    return loading / np.maximum(loading @ terms.slot_weight, 1e-100)[:, None]


def loading_correction(
    levels: Levels, residual: Floats, variance: Floats, weight: Floats, slot_weight: Floats
) -> tuple[Floats, Floats]:
    """A change (I, P) to the loadings, as large consumers differ in shape; and its leverage.

    It is a ridge regression, in each slot, of the standardised residuals of the mean days on those
    of the levels. The change is then centred, so that it moves no level.
    """
    z, sd = levels.standardised, np.sqrt(variance)
    precision = z**2 @ weight + CORRECTION_PRIOR_SIZE
    change = sd * (z @ (weight * residual / sd) / precision) / np.sqrt(levels.variance)[:, None]
    change -= sd * (change @ slot_weight / (sd @ slot_weight))[:, None]
    return change, weight * z[:, None] ** 2 / precision
