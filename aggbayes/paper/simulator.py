"""Draws of loads under the paper model."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from aggbayes.common.arrays import Floats
from aggbayes.fitting.record import Record
from aggbayes.fitting.simulator import Simulator, Supply, summed


class PaperSimulator(Simulator):
    """Consumers are new every day, so a mean day is exactly the counts times the curves."""

    def __init__(self, record: Record, size: int, covariates: Mapping[str, Any]) -> None:
        super().__init__(record, size, covariates)
        factor = self.parts["daily_factor"]
        self.consumer = np.einsum("ctk,bck->bct", factor, self.normals(*factor.shape[::2]))
        self.noise = self.parts["noise_variance"] ** 0.5 * self.normals(factor.shape[1])
        self.counts = self.drawn("true_counts")

    def unmetered(self, supply: Supply, *, whole: bool = True) -> Floats:
        return summed(self.exposures(supply), self.curves)

    def metered(self, position: int) -> Floats:
        return self.split(position).sum(2)

    def split(self, position: int) -> Floats:
        return self.counts[:, position, None, :, None] * self.curves

    def single_day(self, mean_day: Floats, exposure: Floats, position: int | None) -> Floats:
        return mean_day + (np.sqrt(exposure.clip(0)) @ self.consumer + self.noise)[:, None]
