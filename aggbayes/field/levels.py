"""Setting up the level model from a pilot fit, and finding its mode."""

from dataclasses import dataclass

import numpy as np

from aggbayes.common.arrays import Bools, Floats
from aggbayes.field.laplace import Mode, find_mode
from aggbayes.field.level_density import NEIGHBOURHOOD, LevelModel, LevelPriors, unpack
from aggbayes.field.pilot import Pilot
from aggbayes.numerics.class_mix import CountsLaw

# This share of the variance due to uncertain counts is added as noise. Without it, very precise
# loads would give the posterior a peak at every whole count, as they do in the paper's model.
_COUNT_SMOOTHING = 0.15
_METER_ERROR = 1e-3  # no level is known better than this share of itself
_CANDIDATES = 3000  # in the network, within 32 to 256 a transformer
_ALIKE = 0.05  # a second start for the consumers' spread, tried in small networks


@dataclass(frozen=True, eq=False, kw_only=True)
class Levels:
    """The level model, and its values at the mode in the loads' unit."""

    model: LevelModel
    mode: Mode
    unit: float  # the average consumer's load, in which the model works
    by_class: Floats  # (C,)
    magnitude: Floats  # (C,) positive
    class_variance: Floats  # (C,)
    observed: Floats  # (I,)
    noise: Floats  # (I,) the variance from few days and unread slots
    outlier_probability: Floats  # (I,)
    count_covariance: Floats  # (I, C, C)
    slot_weight: Floats  # (P,) a level is a curve times this

    @property
    def trust(self) -> Floats:
        """(I,) each transformer's weight in the curves."""
        return self.model.used * (1 - self.outlier_probability)


def fit_levels(
    pilot: Pilot,
    slot_weight: Floats,
    few_days: Floats,
    counts: CountsLaw,
    signed: Bools,
    priors: LevelPriors,
    rng: np.random.Generator,
) -> Levels:
    """`few_days` (I,) is the variance of each level that more days would remove."""
    n, unit = len(few_days), float(pilot.profile @ slot_weight)
    observed, rough = pilot.values @ slot_weight, pilot.curves @ slot_weight
    magnitude = pilot.scale @ slot_weight
    noise = few_days + (~pilot.seen @ slot_weight) ** 2 * (counts.mean @ magnitude**2) / 4
    noise += (_METER_ERROR * (counts.mean @ magnitude + unit)) ** 2
    smoothing = _COUNT_SMOOTHING * (counts.covariance @ rough @ rough)
    used = (counts.mean.sum(1) > 0) & pilot.seen.any(1) & ~pilot.odd_shape
    # An outlier's level is Cauchy, as wide as the level expected of it.
    reach = counts.mean @ magnitude / unit + 1e-9
    miss = (observed - counts.mean @ rough) / unit
    size = int(np.clip(_CANDIDATES // n, 32, 256))
    thinned, log_weight = counts.candidates.thinned(counts.mix, size, rng)
    model = LevelModel(
        level=observed / unit,
        noise=(noise + smoothing) / unit**2,
        log_outlier=-np.log(np.pi * reach * (1 + (miss / reach) ** 2)),
        used=used,
        counts=thinned,
        log_weight=log_weight,
        signed=signed,
        swing=signed * magnitude / unit,
        skewed=bool(not signed.any() and (observed[used] <= 0).mean() < 0.2),
        priors=priors,
    )
    first = np.where(signed, rough / unit, np.log(magnitude / unit))
    starts = [
        np.concatenate([first, [np.log(cv)], 0 * first, [NEIGHBOURHOOD[0]], np.log(counts.mix)])
        for cv in (priors.size_cv, _ALIKE)[: 2 if n < 100 else 1]
    ]
    mode = find_mode(model.log_posterior, starts)
    by_class = unit * model.class_levels(unpack(mode.point))
    return Levels(
        model=model,
        mode=mode,
        unit=unit,
        by_class=by_class,
        magnitude=np.hypot(by_class, unit * model.swing),
        class_variance=(unit * model.class_sd(unpack(mode.point))[0]) ** 2,
        observed=observed,
        noise=noise,
        outlier_probability=np.maximum(model.outlier_probability(mode.point), pilot.odd_shape),
        count_covariance=counts.covariance,
        slot_weight=slot_weight,
    )
