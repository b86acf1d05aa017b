"""Everything a fit knows, as labelled arrays. Tables, prediction and plots are made from it."""

from collections.abc import Mapping
from dataclasses import asdict, dataclass
from typing import Any

import numpy as np
import xarray as xr

from aggbayes import __version__
from aggbayes.common.arrays import Floats
from aggbayes.fitting.estimates import Estimates
from aggbayes.fitting.problem import Problem

_SEVERITIES = ("error", "warning", "info")


@dataclass(frozen=True, eq=False)
class Record:
    estimates: xr.Dataset
    variation: xr.Dataset
    draws: Mapping[str, xr.Dataset]  # ArviZ groups
    summary: Mapping[str, Any]

    def names(self, dim: str) -> list[str]:
        return [str(name) for name in self.estimates[dim].values]

    @property
    def hours(self) -> Floats:
        return self.estimates["hour"].values

    @property
    def has_bands(self) -> bool:
        return "posterior" in self.draws

    def drawn(self, name: str) -> Any:
        """A variable's draws with the chains joined, or its estimate as the only draw."""
        if not self.has_bands:
            return self.estimates[name].values[None]
        draws = self.draws["posterior"][name].transpose("chain", "draw", ...)
        return draws.values.reshape(-1, *draws.shape[2:])


def make_record(problem: Problem, estimates: Estimates) -> Record:
    network, spec = problem.network, problem.spec
    arrays: dict[str, Any] = {
        "class_curves": (("day_type", "class", "hour"), estimates.class_curves),
        "true_counts": (("transformer", "class"), estimates.true_counts.astype(np.int64)),
        "reported_counts": (("transformer", "class"), network.reported_counts.astype(np.int64)),
        "verified": ("transformer", problem.verified),
        "interval": ("transformer", network.loads.interval.copy()),
        "mean_load": (("transformer", "day_type", "hour"), estimates.mean_load),
        "days_observed": (("transformer", "day_type"), estimates.days_observed),
        "misreport": (("class", "reported_class"), problem.misreport.copy()),
    }
    if estimates.count_probabilities is not None:
        for name, values in vars(estimates.count_probabilities).items():
            arrays[f"entry_{name}"] = ("entry", values)
    # Nothing selects by label, and building indexes would be a tenth of a small fit's time.
    coords = {
        "day_type": np.array(estimates.day_types),
        "class": np.array(network.classes),
        "reported_class": np.array(network.classes),
        "hour": network.loads.hours.copy(),
        "transformer": np.array(network.transformers),
    }
    findings = sorted(
        (*estimates.findings, *problem.findings, *network.findings),
        key=lambda finding: _SEVERITIES.index(finding.severity),
    )
    summary = {
        "model": spec.model,
        "method": spec.method,
        "converged": bool(estimates.converged),
        "transformers": len(network.transformers),
        "classes": list(network.classes),
        "day_types": list(estimates.day_types),
        "days": len(network.loads.days),
        "first_day": str(network.loads.days[0]),
        "last_day": str(network.loads.days[-1]),
        "unit": network.loads.unit,
        "input": dict(network.loads.understood),
        "counts_taken_as_true": problem.counts_taken_as_true,
        "extended": spec.extend is not None,
        "level": spec.level,
        "seed": spec.seed,
        **estimates.summary,
        "findings": [asdict(finding) for finding in findings],
        "aggbayes_version": __version__,
    }
    return Record(
        xr.Dataset(arrays, xr.Coordinates(coords, indexes={})),
        estimates.variation,
        dict(estimates.draws),
        _plain(summary),
    )


def _plain(value: Any) -> Any:
    """Strict JSON: no NumPy scalars, and None for NaN and infinity."""
    if type(value) in (str, int, bool):
        return value
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, Mapping):
        return {str(key): _plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    if isinstance(value, float) and not np.isfinite(value):
        return None
    return value
