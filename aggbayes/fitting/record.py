"""Everything a fit knows, as labelled arrays. Tables, prediction and plots are made from it."""

import json
from collections.abc import Mapping
from dataclasses import asdict, dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
import xarray as xr

from aggbayes import __version__
from aggbayes.common.arrays import Floats, Ints
from aggbayes.common.findings import SEVERITIES
from aggbayes.data.options import SavedOptions
from aggbayes.data.units import Unit
from aggbayes.fitting.changes import Changes
from aggbayes.fitting.estimates import Estimates
from aggbayes.fitting.parts import CountSpread
from aggbayes.fitting.period import day_numbers
from aggbayes.fitting.problem import Problem
from aggbayes.fitting.recorded import RecordedPeaks, recorded_peaks
from aggbayes.fitting.spec import UNKNOWN
from aggbayes.fitting.timeline import FittedDays
from aggbayes.numerics.covariances import symmetric_root
from aggbayes.numerics.marginals import Marginals


@dataclass(frozen=True, eq=False)
class Record:
    estimates: xr.Dataset
    variation: xr.Dataset
    draws: Mapping[str, xr.Dataset]  # ArviZ groups
    summary: Mapping[str, Any]
    asked: Mapping[str, Any] = field(default_factory=dict)  # reading options for now; never saved

    @property
    def options(self) -> SavedOptions:
        """How to read the tables that come with a question: as the fit's own were read."""
        return SavedOptions(**{**self.summary.get("reading", {}), **self.asked}, anew=self.asked)

    @property
    def unit(self) -> Unit:
        return Unit.of(self.summary["unit"])

    @property
    def to_power(self) -> float:
        """The factor from loads to power. Loads that are energy all have the same interval."""
        return float(self.unit.to_power(self.estimates["interval"].values[0]))

    def factor_to(self, unit: str) -> float:
        """The factor from loads to `unit`, which is their own or their unit of power."""
        return 1.0 if unit == str(self.unit) else self.to_power

    def names(self, dim: str) -> list[str]:
        return [str(name) for name in self.estimates[dim].values]

    @cached_property
    def hours(self) -> Floats:
        return self.estimates["hour"].values

    @cached_property
    def days(self) -> FittedDays:
        day, day_type = (self.estimates[name].values for name in ("day_number", "day_type_of_day"))
        dated = not self.summary["first_day"].lstrip("-").isdigit()
        return FittedDays(day=day, day_type=day_type, dated=dated, seed=self.summary["seed"])

    @property
    def counted(self) -> bool:
        """False if the loads were read without counts, so that its one class is no consumer."""
        return bool(self.summary.get("counted", True))

    @property
    def has_bands(self) -> bool:
        return "posterior" in self.draws

    def has(self, name: str) -> bool:
        """Whether the posterior holds draws of this variable."""
        return name in self.draws.get("posterior", ())

    def drawn(self, name: str) -> Any:
        """A variable's draws with the chains joined, or its estimate as the only draw."""
        if not self.has_bands:
            return self.estimates[name].values[None]
        draws = self.draws["posterior"][name].transpose("chain", "draw", ...)
        return draws.values.reshape(-1, *draws.shape[2:])

    @cached_property
    def marginals(self) -> Marginals | None:
        if "entry_count" not in self.estimates:
            return None
        names = ("transformer", "consumer_class", "count", "probability")
        i, c, count, probability = (self.estimates[f"entry_{name}"].values for name in names)
        return Marginals(i.astype(int) * self.estimates.sizes["class"] + c, count, probability)

    @cached_property
    def expected_counts(self) -> Floats:
        """(I, C) the mean true counts."""
        if "expected_counts" in self.estimates:
            return self.estimates["expected_counts"].values
        counts, found = self.estimates["true_counts"].values, self.marginals
        return (
            counts.astype(float)
            if found is None
            else found.expected(found.count).reshape(counts.shape)
        )

    @cached_property
    def exposure(self) -> Floats:
        """(I, C) the average consumers that each class amounts to, given any bills."""
        return self.expected_counts + (self.count_spread.surplus if self.count_spread else 0)

    @cached_property
    def count_spread(self) -> CountSpread | None:
        return CountSpread.find(self.variation)

    @cached_property
    def changes(self) -> Changes | None:
        return Changes.find(self.variation)

    @cached_property
    def recorded(self) -> RecordedPeaks:
        return RecordedPeaks.read(self.estimates)

    @cached_property
    def shows_exports(self) -> bool:
        """Whether the meters do, as they may even if no class was allowed a negative curve."""
        if "shows_exports" in self.variation:
            return bool(self.variation["shows_exports"])
        return bool((self.variation["metered_load"].values < 0).mean() > 0.01)

    def take(self, positions: Ints) -> "Record":
        """What a simulator needs for some of the transformers, small enough to send to a worker."""

        def part(group: xr.Dataset) -> xr.Dataset:
            return group.isel(transformer=positions, missing_dims="ignore")

        needed = [
            "class_curves",
            "true_counts",
            "day_number",
            "day_type_of_day",
            *self.recorded.saved(),
        ]
        estimates = part(self.estimates[needed])
        estimates["expected_counts"] = ("transformer", "class"), self.expected_counts[positions]
        variation = part(self.variation)
        if "metered_load" in variation:
            variation["shows_exports"] = self.shows_exports
        draws = {"posterior": part(self.draws["posterior"])} if self.has_bands else {}
        return Record(estimates, variation, draws, {**self.summary, "findings": []})

    def count_draws(self, positions: Ints, size: int) -> Ints:
        """True counts (B, n, C) of some transformers, in step with `size` evenly spaced draws.

        The field model keeps none, since they would outweigh the rest of a large fit. They are
        made from each count's probabilities and the covariance of a transformer's counts, and
        move with the draw's errors in the records.
        """
        draws = self.drawn("count_shift" if self.count_spread else "true_counts")
        rows = np.arange(size) * len(draws) // size
        if self.count_spread is None or self.marginals is None:
            return draws[:, positions][rows].astype(int)
        root = symmetric_root(self.count_spread.covariance[positions])
        shape = size, root.shape[-1]
        seeds = ([self.summary["seed"], position] for position in positions.tolist())
        normals = np.array([np.random.default_rng(seed).standard_normal(shape) for seed in seeds])
        away = (normals @ root.swapaxes(1, 2)).swapaxes(0, 1)
        away += self.expected_counts[positions] @ draws[rows]
        totals = self.estimates["reported_counts"].values[positions].sum(1)
        return self.marginals.draws(
            positions, (away - away.mean(0)) / (away.std(0) + 1e-100), totals
        )


def bytes_of(names: Any) -> Ints:
    """Many names as one array, which is saved far faster than a string apiece."""
    return np.frombuffer(json.dumps(list(names)).encode(), np.uint8)


def text_of(packed: Ints) -> list[str]:
    return json.loads(packed.tobytes())


def make_record(problem: Problem, estimates: Estimates) -> Record:
    network, spec = problem.network, problem.spec
    misreport = problem.misreport if estimates.misreport is None else estimates.misreport
    arrays: dict[str, Any] = {
        "class_curves": (("day_type", "class", "hour"), estimates.class_curves),
        "true_counts": (("transformer", "class"), estimates.true_counts.astype(np.int64)),
        "reported_counts": (("transformer", "class"), network.reported_counts.astype(np.int64)),
        "verified": ("transformer", problem.verified),
        "interval": ("transformer", network.loads.interval.copy()),
        "mean_load": (("transformer", "day_type", "hour"), estimates.mean_load),
        "days_observed": (("transformer", "day_type"), estimates.days_observed),
        "misreport": (("class", "reported_class"), misreport.copy()),
        "day_number": ("day", day_numbers(network.loads.days)),
        "day_type_of_day": ("day", problem.day_types(pooled=spec.pools_days)[1]),
        **(estimates.recorded or recorded_peaks(network.loads)).saved(network.loads),
    }
    if estimates.count_probabilities is not None:
        for name, values in vars(estimates.count_probabilities).items():
            arrays[f"entry_{name}"] = ("entry", values)
    if (listed := network.consumers) is not None and estimates.consumer_chance is not None:
        arrays |= {
            "consumer_names": ("name_byte", bytes_of(listed.names)),
            "consumer_transformer": ("consumer", listed.transformer.astype(np.int64)),
            "consumer_class": ("consumer", listed.reported.astype(np.int8)),
            "consumer_chance": (
                ("consumer", "class"),
                estimates.consumer_chance.astype(np.float32),
            ),
        }
    # Nothing selects by label, and building indexes would be a tenth of a small fit's time.
    coords = {
        "day_type": np.array(estimates.day_types),
        "class": np.array(network.classes),
        "reported_class": np.array(network.classes),
        "hour": network.loads.hours.copy(),
        "transformer": np.array(network.transformers),
    }
    findings = sorted(
        (*estimates.findings, *problem.findings, *problem.notes.findings(), *network.findings),
        key=lambda finding: list(SEVERITIES).index(finding.severity),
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
        "holidays": None if problem.holidays is None else problem.holidays.astype(str),
        "seasons": spec.seasons,
        "unit": network.loads.unit,
        "input": dict(network.loads.understood),
        "reading": network.loads.saved_options(problem.notes),
        "unmetered": len(network.unmetered.feeder) if network.unmetered else 0,
        "feeder_meters": int(network.is_feeder.sum()),
        "counted": network.counted,
        "counts_taken_as_true": problem.counts_taken_as_true,
        "rates_unknown": spec.misreport is UNKNOWN,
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
