"""One cell of the simulation study: its data sets, and an estimator's results on them."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from aggbayes.common.arrays import Floats
from aggbayes.studies.replicates import Outcome
from aggbayes.studies.simulated.cases import Design, paper_design
from aggbayes.studies.simulated.simulation import draw
from aggbayes.studies.simulated.synthetic import Simulation


class Scenario(NamedTuple):
    case: int
    transformers: int
    days: int
    seed: int

    @property
    def size(self) -> str:
        return f"{self.transformers}x{self.days}"

    @property
    def design(self) -> Design:
        """As in the paper, true and reported counts are drawn once, for all data sets."""
        return paper_design(self.case, self.transformers, np.random.default_rng(self.seed))

    def data_set(self, number: int) -> Simulation:
        return draw(self.design, self.days, np.random.default_rng([*self, number]))


@dataclass(frozen=True, eq=False)
class Results:
    """Arrays over the R replicates."""

    scenario: Scenario
    estimator: str
    curves: Floats  # (R, C, T)
    counts: Floats  # (R, I, C)
    coverage: Floats  # (R, C), NaN without bands
    class_variances: Floats  # (R, C)
    noise_variance: Floats  # (R,)
    log_likelihood: Floats  # (R,)
    converged: Floats  # (R,) 0 or 1

    @classmethod
    def of(cls, scenario: Scenario, estimator: str, outcomes: Sequence[Outcome]) -> "Results":
        arrays = {name: np.array([o[name] for o in outcomes], float) for name in outcomes[0]}
        return cls(scenario, estimator, **arrays)
