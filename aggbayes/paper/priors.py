"""Priors of the paper model: none, defaults scaled to the data, or the user's own."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, fields
from numbers import Real
from typing import Any

import numpy as np

from aggbayes.common.arrays import Bools, Floats, ratio
from aggbayes.common.errors import InputError, listed
from aggbayes.data.names import match_names
from aggbayes.fitting.problem import Problem

# The pooled prior on counts is Dirichlet-multinomial, with log-normal weights.
COUNT_WEIGHT_LOG_MEAN, COUNT_WEIGHT_LOG_SD = 1.5, 2.0


@dataclass(frozen=True, eq=False)
class Priors:
    """Normal coefficients and gamma variances. Flat priors have infinite scales.

    If `curve_sd` alone is infinite, the coefficients have the prior of `paper.neutral` instead.
    """

    curve_mean: Floats  # (C, Q)
    curve_sd: Floats  # (C,)
    class_variance_mean: Floats  # (C,)
    class_variance_shape: Floats  # (C,)
    noise_variance_mean: float
    noise_variance_shape: float

    @property
    def flat(self) -> bool:
        return bool(np.isinf(self.noise_variance_mean))

    @property
    def neutral(self) -> bool:
        return not self.flat and bool(np.isinf(self.curve_sd).all())

    def gamma(self) -> tuple[Floats, Floats]:
        """Shape and rate (C + 1,) for each class's variance, then the noise's."""
        shape = np.append(self.class_variance_shape, self.noise_variance_shape)
        return shape, shape / np.append(self.class_variance_mean, self.noise_variance_mean)


def make_priors(
    problem: Problem, basis: Floats, active: Bools, mean_load: Floats, variance: float
) -> Priors:
    """Resolve `spec.priors`, where None means flat unless sampling.

    By default each curve is centred on the average consumer's, and one class may carry twice the
    whole load and several times all the variation. The scales come from `mean_load` (I, T) and
    the `variance` of a reading about plain regression, so a change of unit changes nothing else.

    Sampling integrates over the curves, so there their default is the neutral prior. A mode does
    not, and the neutral prior's determinant would push its counts apart.
    """
    given, classes = problem.spec.priors, problem.network.classes
    consumers, ones = np.maximum(problem.network.reported_counts.sum(0), 1), np.ones(len(classes))
    if given == "flat" or (given is None and problem.spec.method != "sample"):
        return Priors(np.zeros(active.shape), np.inf * ones, np.inf * ones, ones, np.inf, 1.0)
    peaks = np.nan_to_num(np.abs(mean_load)).max(1)
    values: dict[str, Any] = {
        "curve_mean": _average_consumer(problem, mean_load, basis, active),
        "curve_sd": 2 * peaks.sum() / consumers,
        "class_variance_mean": 4 * variance * len(peaks) / consumers,
        "class_variance_shape": ones,
        "noise_variance_mean": 4 * variance,
        "noise_variance_shape": 1.0,
    }
    own = given if isinstance(given, Mapping) else {}
    if problem.spec.method == "sample" and not {"curve_mean", "curve_sd"} & set(own):
        values |= {"curve_mean": np.zeros(active.shape), "curve_sd": np.inf * ones}
    for key, value in own.items():
        if key not in values:
            known = listed(field.name for field in fields(Priors))
            raise InputError(f"The paper model has no prior {key!r}. Its priors are {known}.")
        if key == "class_variance_shape" and problem.spec.covariance == "full":
            raise InputError(f"A full covariance has a Wishart prior, so leave {key} out.")
        if key.startswith("noise"):
            values[key] = _positive(key, value)
            continue
        for c, item in _by_class(value, classes).items():
            if key == "curve_mean":
                values[key][c, active[c]] = _curve(item, basis[:, active[c]])
            else:
                values[key][c] = _positive(key, item)
    priors = Priors(**values)
    if problem.spec.method == "map" and priors.gamma()[0].min() < 1:
        raise InputError(
            "A variance's prior with a shape below 1 is infinite at zero, so there is no mode "
            "to find. Use a shape of at least 1, or method 'sample'."
        )
    return priors


def _average_consumer(problem: Problem, mean_load: Floats, basis: Floats, active: Bools) -> Floats:
    """Each spline's coefficient is the load per consumer, averaged over the spline's hours."""
    consumers = problem.network.reported_counts.sum(1) @ np.isfinite(mean_load) @ basis
    load = np.nansum(mean_load, 0) @ basis
    return active * ratio(load, consumers)


def _by_class(value: Any, classes: Sequence[str]) -> dict[int, Any]:
    if not isinstance(value, Mapping):
        return dict.fromkeys(range(len(classes)), value)
    positions = match_names([str(name) for name in value], tuple(classes), "class")
    return dict(zip(positions, value.values(), strict=True))


def _is_number(value: Any) -> bool:
    return isinstance(value, Real) and not isinstance(value, bool) and abs(float(value)) < 1e100


def _positive(key: str, value: Any) -> float:
    if not _is_number(value) or value < 1e-100:
        by_class = "" if key.startswith("noise") else ", or a table of them by class"
        raise InputError(f"The prior {key} is {value!r}. Give a positive number{by_class}.")
    return float(value)


def _curve(value: Any, basis: Floats) -> Floats:
    slots, size = basis.shape
    if _is_number(value):
        return np.full(size, float(value))  # B-splines sum to 1
    if (
        isinstance(value, Sequence | np.ndarray)
        and np.iterable(value)
        and all(map(_is_number, value))
    ):
        if len(value) == slots:
            return np.linalg.lstsq(basis, np.array(value, dtype=float))[0]
        if len(value) == size:
            return np.array(value, dtype=float)
    raise InputError(
        f"The prior curve_mean must be a number, a list of {slots} loads (one a slot), a list of "
        f"{size} spline coefficients, or a table of these by class."
    )
