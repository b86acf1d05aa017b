"""The persistent model's part of the PyMC graph. `paper.model.persistent` has the formulas."""

from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pymc.logprob.transforms import LogTransform
from pytensor.graph.basic import Apply
from pytensor.raise_op import CheckAndRaise

from aggbayes.common.arrays import Floats
from aggbayes.numerics.covariances import covariance_root
from aggbayes.paper.model.observed import draw_loads
from aggbayes.paper.model.ops import NumPyOp
from aggbayes.paper.model.persistent import (
    DAILY,
    DEPARTURE,
    SPREAD_SHAPE,
    Persistence,
    departure_covariances,
    departure_weights,
)

_LOADS_UNCHANGED = CheckAndRaise(
    ValueError,
    "This model's likelihood holds only the loads that it was built from, and they have been "
    "replaced. To use other loads, read them with aggbayes.read and call build_model again.",
)
_SPLINES = CheckAndRaise(
    ValueError,
    "The persistent model's class curves must be sums of its splines. Fix them at such curves, "
    "for example a fit's, or fix the coefficients instead.",
)


def persistent_data(persistence: Persistence) -> dict[str, Any]:
    priors = persistence.priors
    data = {
        "departure_scale": priors.departure_scale,
        "hours_apart": persistence.apart,
        "daily_spread_scale": (SPREAD_SHAPE - 1) * priors.daily_spread,
    }
    for name in DEPARTURE:
        data[f"{name}_log_mean"], data[f"{name}_log_precision"] = priors.log_normal(name)
    return data


def persistent_variables(
    data: dict[str, Any], counts: Any, class_variances: Any
) -> tuple[Any, Any]:
    """The covariance (I, Q, Q) of each transformer's lasting departure, and its daily variance."""
    laws = {name: (data[f"{name}_log_mean"], data[f"{name}_log_precision"]) for name in DEPARTURE}
    mean, precision = laws.pop("shape_hours")
    values = {name: _log_normal_by_class(name, *law) for name, law in laws.items()}
    values["shape_hours"] = pm.LogNormal("shape_hours", mean[0], tau=precision[0, 0])
    spread = pm.InverseGamma("daily_spread", SPREAD_SHAPE, data["daily_spread_scale"])
    daily = pt.exp(
        pm.Normal(DAILY, pt.log(counts @ class_variances + 1e-100), spread, dims="transformer")
    )
    covariances = departure_covariances(pt, data["departure_scale"], data["hours_apart"], values)
    weights = departure_weights(pt, counts, class_variances, daily)
    return pt.tensordot(weights, covariances, 1), daily


class _VectorLog(LogTransform):
    """PyMC's own is for variables whose elements are independent."""

    def log_jac_det(self, value: Any, *inputs: Any) -> Any:
        return value.sum(-1)


def _log_normal_by_class(name: str, mean: Any, precision: Any) -> Any:
    def logp(value: Any, mean: Any, precision: Any) -> Any:
        away, root = pt.log(value) - mean, pt.linalg.cholesky(precision)
        terms = (away @ root) ** 2 + np.log(2 * np.pi)
        return (pt.log(pt.diagonal(root) / value) - terms / 2).sum()

    def random(mean: Floats, precision: Floats, rng: np.random.Generator, size: Any) -> Floats:
        covariance = np.linalg.inv(precision.reshape(precision.shape[-2:]))
        return np.exp(rng.multivariate_normal(mean.ravel(), covariance, size))

    return pm.CustomDist(
        name,
        mean,
        precision,
        logp=logp,
        random=random,
        support_point=lambda rv, size, mean, precision: pt.exp(mean),
        signature="(c),(c,c)->(c)",
        default_transform=_VectorLog(),
        dims="class",
        class_name="MvLogNormal",
    )


def spline_coefficients(curves: Any, basis: Floats) -> Any:
    """Of curves (C, T), so that the likelihood follows them where `pm.do` has set them."""
    coefficients = curves @ np.linalg.pinv(basis, 1e-10).T
    missed = abs(coefficients @ basis.T - curves).max() > 1e-6 * abs(curves).max()
    return _SPLINES(coefficients, ~missed)


def departure_likelihood(
    data: dict[str, Any], totals: Any, covariance: Any, daily: Any, noise: Any
) -> Any:
    """(I,) what a lasting departure of `covariance` (I, Q, Q) adds to the days' log density.

    With G the days' precision about the coefficients of their mean, and r their score at
    `totals` (I, Q), it is (r' (G + covariance⁻¹)⁻¹ r - log |I + covariance G|) / 2.
    """
    owner, design = data["group_transformer"], data["group_design"]
    variance = daily[owner][:, None] * data["group_eigenvalues"] + noise
    weighted = (data["group_days"][:, None] / variance)[:, :, None] * design
    gram = (data["outside_gram"] / noise)[owner].inc(weighted.mT @ design)
    cross = (data["outside_cross"] / noise)[owner].inc(
        (weighted * data["group_mean"][:, :, None]).sum(1)
    )
    score = cross - (gram * totals[:, None, :]).sum(2)
    return _Integrated()(gram, covariance, score)[0]


class _Integrated(NumPyOp):
    """(r' K r - log |I + L G|) / 2 for each G, L and r, where K = L (I + G L)⁻¹.

    Its other outputs are its gradients in those three. PyTensor could derive them, but takes half
    a minute to work out the shapes in so many batched factorisations.
    """

    __props__ = ()

    def make_node(self, *inputs: Any) -> Any:
        outputs = [pt.dvector(), pt.dtensor3(), pt.dtensor3(), pt.dmatrix()]
        return Apply(self, [pt.as_tensor(value) for value in inputs], outputs)

    def infer_shape(self, fgraph: Any, node: Any, shapes: list[Any]) -> list[Any]:
        return [shapes[0][:1], *shapes]

    def perform(self, node: Any, inputs: list[Any], outputs: list[Any]) -> None:
        gram, covariance, score = inputs
        system = np.eye(gram.shape[-1]) + gram @ covariance
        try:
            inverse = np.linalg.inv(system)
        except np.linalg.LinAlgError:  # where a step of NUTS has overflowed
            inverse = np.full(system.shape, np.nan)
        left, kept = inverse @ score[..., None], covariance @ inverse
        departure = covariance @ left
        results = (
            ((score * departure[..., 0]).sum(1) - np.linalg.slogdet(system)[1]) / 2,
            -(departure * departure.mT + kept) / 2,
            (left * left.mT - inverse @ gram) / 2,
            departure[..., 0],
        )
        for output, result in zip(outputs, results, strict=True):
            output[0] = result

    def pullback(self, inputs: list[Any], outputs: list[Any], gradients: list[Any]) -> list[Any]:
        slopes = outputs[1:]
        return [pt.shape_padright(gradients[0], slope.ndim - 1) * slope for slope in slopes]


def observe_transformers(
    values: Floats,
    law: tuple[Any, Any, Any, Any],
    bases: tuple[Floats, Floats],
    log_likelihood: Any,
) -> Any:
    """Loads (I, D, T), with NaN for a missing reading. An observation is a whole transformer.

    `law` is their mean (I, T), lasting covariance (I, Q, Q), daily variances (I,) and noise, and
    `bases` is Φ and Ψ. `log_likelihood` (I,) is that of these values, from sufficient statistics.
    """

    def logp(value: Any, *parameters: Any) -> Any:
        *_, built, log_likelihood = parameters
        return _LOADS_UNCHANGED(log_likelihood, (pt.eq(value, built) | pt.isnan(built)).all())

    return pm.CustomDist(
        "load",
        *law,
        *bases,
        pt.constant(values),
        log_likelihood,
        logp=logp,
        random=_draw_transformers,
        support_point=lambda rv, size, *parameters: pt.zeros_like(parameters[-2]),
        signature="(t),(q,q),(),(),(t,q),(t,k),(d,t),()->(d,t)",
        observed=pt.constant(values),
        dims=("transformer", "day", "hour"),
        class_name="MvNormal",
    )


def _draw_transformers(*parameters: Floats, rng: np.random.Generator, size: Any) -> Floats:
    mean, covariance, daily, noise, curve_basis, consumer_basis, built, _ = parameters
    shape: tuple[int, ...] = mean.shape[:-1] if size is None else tuple(size)
    normal = rng.standard_normal((*shape, covariance.shape[-1], 1))
    own = mean + (curve_basis @ covariance_root(covariance) @ normal)[..., 0]
    law = own[..., None, :], daily[..., None], noise[..., None], consumer_basis
    return draw_loads(*law, rng, (*shape, built.shape[-2]))
