"""What every method hands to `Fit`."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import xarray as xr

from aggbayes.common.arrays import Floats, Ints
from aggbayes.common.findings import Finding
from aggbayes.fitting.recorded import Recorded


@dataclass(frozen=True, eq=False)
class CountProbabilities:
    """Marginal probabilities of the true counts: an entry a (transformer, class, count)."""

    transformer: Ints
    consumer_class: Ints
    count: Ints
    probability: Floats


@dataclass(frozen=True, eq=False, kw_only=True)
class Estimates:
    """Arrays follow the network's order of transformers (I), classes (C) and hours (T).

    `draws` holds ArviZ groups by name. Its `posterior`, absent for a method without bands, has
    `class_curves` (chain, draw, day_type, class, hour), whose quantiles are the bands, and
    either `true_counts` (chain, draw, transformer, class) or what `Record.count_draws` needs.

    `variation` is what prediction needs beyond the curves; see each model's simulator.
    """

    day_types: tuple[str, ...]  # (G,)
    class_curves: Floats  # (G, C, T)
    true_counts: Ints  # (I, C); each row sums to the transformer's total
    mean_load: Floats  # (I, G, T) observed, NaN where there is no reading
    days_observed: Ints  # (I, G)
    variation: xr.Dataset
    converged: bool
    misreport: Floats | None = None  # (C, C) the mean rates, if the fit learnt them
    recorded: Recorded | None = None  # if the fit found the highest readings on its way
    count_probabilities: CountProbabilities | None = None
    consumer_chance: Floats | None = None  # (n, C) of each true class, for a list of consumers
    draws: Mapping[str, xr.Dataset] = field(default_factory=dict)
    summary: Mapping[str, Any] = field(default_factory=dict)  # JSON values, merged into summary()
    findings: tuple[Finding, ...] = ()
