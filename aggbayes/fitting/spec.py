"""The options of a fit. Each has one name: in Python, on the command line and in a model file."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Literal

UNKNOWN = "unknown"  # the value of `misreport` when nobody knows the rates
Knots = Sequence[float] | Mapping[str, Sequence[float]]


@dataclass(frozen=True, kw_only=True)
class Spec:
    """Validated options. None stands for the chosen model's own default."""

    model: Literal["field", "paper"] = "field"
    method: Literal["map", "mle", "sample"] = "map"
    seed: int = 0
    level: float = 0.9  # of the bands in written tables and the report
    misreport: Any = None  # a path, DataFrame, nested mapping or array; or "unknown"
    audit: Any = None  # tallies, true by reported, in place of `misreport`
    basis: int | None = None  # B-splines in a class curve
    knots: Knots | None = None  # interior knots in hours, for all classes or by class
    periodic: bool = False  # the curves join smoothly at midnight
    priors: Literal["flat", "default"] | Mapping[str, Any] | None = None
    count_prior: Literal["flat", "pooled"] | None = None
    verified: Sequence[str] = ()  # transformers whose reported counts are true
    extend: Callable[[Any], Any] | None = None  # adds the user's own terms to the PyMC model

    # The paper model
    persistent: bool = False  # each consumer keeps a size and a shape of its own
    search: Literal["paper", "global"] = "paper"
    covariance: Literal["scaled", "diagonal", "full"] = "scaled"
    consumer_basis: int | None = None
    consumer_knots: Sequence[float] | None = None
    h_runs: int | None = None  # simulate H with this many runs; None is exact
    start: Mapping[str, Any] | None = None  # the search's starting values, by name

    # The field model
    day_types: Literal["week", "pooled"] | None = None  # the paper model always pools
    holidays: Any = None  # dates, or a file of them
    seasons: Mapping[str, Sequence[int]] | None = None  # months by the season's name
    temperature: Any = None  # a path or DataFrame
    sunshine: Any = None
    covariates: Any = None
    groups: Any = None  # each transformer's group: a path, DataFrame or mapping
    allow_negative: Sequence[str] = ()  # classes whose curves may go below zero
    known_changes: Any = None  # steps, episodes and reversed meters: a path or DataFrame
    find_changes: bool = True  # search the loads for others
    base_load: bool = True  # allow for a load that belongs to no consumer

    # method="sample"
    draws: int | None = None
    tune: int | None = None
    chains: int = 4
    cores: int | None = None
    extras: Sequence[Literal["prior", "posterior_predictive", "log_likelihood"]] = ()
    progress: bool | None = None  # None shows a bar on a terminal or in a notebook

    @property
    def pools_days(self) -> bool:
        return self.model == "paper" or self.day_types == "pooled"
