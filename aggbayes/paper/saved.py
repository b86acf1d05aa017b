"""What a fit of the paper model keeps for its simulator."""

from dataclasses import dataclass

from aggbayes.common.arrays import Floats
from aggbayes.fitting.saved import Saved, stored


@dataclass(frozen=True, eq=False, kw_only=True)
class DailyNoise(Saved):
    daily_factor: Floats = stored("class", "hour", "factor")  # a root of Ψ Σ_c Ψ'
    noise_variance: float = stored()


@dataclass(frozen=True, eq=False, kw_only=True)
class Lasting(Saved):
    """The persistent model's departures, at its estimates. Coefficients are not rotated."""

    prefix = "lasting_"

    basis: Floats = stored("hour", "lasting_spline")  # Φ
    size: Floats = stored("class", "lasting_spline")  # g_c
    shape: Floats = stored("class", "lasting_spline", "lasting_factor")  # a root of Λ_c / shape_sd²
    size_sd: Floats = stored("class")
    shape_sd: Floats = stored("class")
    daily_spread: float = stored()
    factor: Floats = stored("transformer")  # τ_i
    own: Floats = stored("transformer", "lasting_spline")  # these two as in `MeanDays`
    root: Floats = stored("transformer", "lasting_spline", "lasting_factor")
