"""The solar panels under the metered transformers, as a saved fit holds them."""

from dataclasses import dataclass

import numpy as np
from scipy.special import ndtr

from aggbayes.common.arrays import Floats
from aggbayes.fitting.saved import Saved, stored

SUNSHINE = "sunshine"  # its name among the covariates
QUANTILES = ndtr(np.linspace(-3, 3, 41))  # at which the unregistered kW are saved
PROBABLE = 0.9  # the chance of unregistered panels from which a transformer is named


@dataclass(frozen=True, eq=False, kw_only=True)
class Panels(Saved):
    """In kW, whatever the loads' unit."""

    prefix = "solar_"

    registered: Floats = stored("transformer")
    unregistered: Floats = stored("transformer", "solar_quantile")
    p_unregistered: Floats = stored("transformer")
    effective: Floats = stored("transformer")  # the kW of average panels that generate as much
    learnt: bool = stored()  # whether the sunshine came from the loads
    has_output: bool = stored()  # false if there was neither sunshine nor a panel to learn it from

    @property
    def ranking(self) -> np.ndarray:
        """The transformers in order of their chance of unregistered panels, and then of its kW."""
        return np.lexsort((-self.unregistered.mean(1), -self.p_unregistered.round(2)))
