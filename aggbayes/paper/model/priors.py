"""Priors of the paper model: none, defaults scaled to the data, or the user's own."""

from collections.abc import Mapping
from dataclasses import dataclass, fields
from typing import Any

import numpy as np

from aggbayes.common.arrays import Bools, Floats, ratio
from aggbayes.common.errors import InputError, listed
from aggbayes.fitting.problem import Problem
from aggbayes.paper.model.given import class_items, curve_coefficients, positive
from aggbayes.paper.model.persistent import PersistentPriors

# The pooled prior on counts is Dirichlet-multinomial, with log-normal weights.
COUNT_WEIGHT_LOG_MEAN, COUNT_WEIGHT_LOG_SD = 1.5, 2.0
_PERSISTENT_KEYS = tuple(field.name for field in fields(PersistentPriors))
# Of the average consumer's load. Consumers still differ at hours when their class draws nothing,
# and a regression on few transformers can put a class's curve at zero by chance.
_LEAST_SCALE = 0.3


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
    """Resolve `spec.priors`, where None means flat unless sampling, or persistent.

    By default each curve is centred on the average consumer's, and one class may carry twice the
    whole load and several times all the variation. The scales come from `mean_load` (I, T) and
    the `variance` of a reading about plain regression, so a change of unit changes nothing else.

    Sampling integrates over the curves, so there their default is the neutral prior. A mode does
    not, and the neutral prior's determinant would push its counts apart.
    """
    given, classes = problem.spec.priors, problem.network.classes
    consumers, ones = np.maximum(problem.network.reported_counts.sum(0), 1), np.ones(len(classes))
    if given == "flat" and problem.spec.persistent:
        raise InputError("The persistent model needs priors. Leave priors out, or set your own.")
    wants_priors = problem.spec.method == "sample" or problem.spec.persistent
    if given == "flat" or (given is None and not wants_priors):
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
        if key in _PERSISTENT_KEYS:
            if problem.spec.persistent:
                continue
            raise InputError(f"The prior {key} needs persistent=True. Set that, or leave it out.")
        if key not in values:
            known = listed([*values, *_PERSISTENT_KEYS * problem.spec.persistent], 99)
            raise InputError(f"The paper model has no prior {key!r}. Its priors are {known}.")
        if key == "class_variance_shape" and problem.spec.covariance == "full":
            raise InputError(f"A full covariance has a Wishart prior, so leave {key} out.")
        what = f"The prior {key}"
        if key.startswith("noise"):
            values[key] = positive(what, value, by_class=False)
            continue
        for c, item in class_items(value, classes).items():
            if key == "curve_mean":
                values[key][c, active[c]] = curve_coefficients(what, item, basis[:, active[c]])
            else:
                values[key][c] = positive(what, item, by_class=True)
    priors = Priors(**values)
    if problem.spec.method == "map" and priors.gamma()[0].min() < 1:
        raise InputError(
            "A variance's prior with a shape below 1 is infinite at zero, so there is no mode "
            "to find. Use a shape of at least 1, or method 'sample'."
        )
    return priors


def make_persistent_priors(
    problem: Problem, basis: Floats, active: Bools, mean_load: Floats, pilot: Floats
) -> PersistentPriors:
    """`pilot` (C, T) holds the curves of a regression on the reported counts.

    Each spline's scale is the size of that curve over the spline's hours. The other priors are
    relative to the scale, so they need no unit.
    """
    classes, given = problem.network.classes, problem.spec.priors
    least = _LEAST_SCALE * _average_consumer(problem, np.abs(mean_load), basis, active)
    values: dict[str, Any] = {
        "departure_scale": active * np.maximum(ratio(np.abs(pilot) @ basis, basis.sum(0)), least),
        "size_sd": np.full(len(classes), 0.5),
        "shape_sd": np.full(len(classes), 0.5),
        "shape_hours": 3.0,
        "departure_width": 1.0,
        "daily_spread": 0.5,
    }
    own = given if isinstance(given, Mapping) else {}
    for key in set(own) & set(values):
        what = f"The prior {key}"
        if np.ndim(values[key]) == 0:
            values[key] = positive(what, own[key], by_class=False)
            continue
        for c, item in class_items(own[key], classes).items():
            if key == "departure_scale":
                values[key][c, active[c]] = curve_coefficients(what, item, basis[:, active[c]])
            else:
                values[key][c] = positive(what, item, by_class=True)
    return PersistentPriors(**values)


def _average_consumer(problem: Problem, mean_load: Floats, basis: Floats, active: Bools) -> Floats:
    """Each spline's coefficient is the load per consumer, averaged over the spline's hours."""
    consumers = problem.network.reported_counts.sum(1) @ np.isfinite(mean_load) @ basis
    load = np.nansum(mean_load, 0) @ basis
    return active * ratio(load, consumers)
