"""The laws of what the paper model observes, as PyMC variables: loads and reported counts."""

from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pytensor.gradient import DisconnectedType
from pytensor.graph.basic import Apply
from pytensor.raise_op import CheckAndRaise

from aggbayes.common.arrays import Bools, Floats, Ints
from aggbayes.numerics.reports import LEAST_RATE, expected_tables
from aggbayes.paper.model.ops import NumPyOp
from aggbayes.paper.model.rates import Rates

_REPORTS_UNCHANGED = CheckAndRaise(
    ValueError,
    "This model's H tables hold only the reported counts that it was built from. To use other "
    "reports, read them with aggbayes.read and call build_model again.",
)


def observe_loads(values: Floats, mean: Any, spread: Any, noise: Any, basis: Floats) -> Any:
    """Y ~ Normal(mean, Ψ S Ψ' + σ² I) for each transformer-day, with NaN for a missing reading.

    `values` and `mean` are (n, T), and `basis` is Ψ (T, K). `spread` is S (n, K, K), the summed
    covariance of the consumers' coefficients, or (n,) where that is a multiple of the identity.
    """
    return pm.CustomDist(
        "load",
        mean,
        spread,
        noise,
        basis,
        logp=load_log_density,
        random=draw_loads,
        support_point=lambda rv, size, mean, *_: mean,
        signature=f"(t),({'k,k' if spread.ndim > 1 else ''}),(),(t,k)->(t)",
        observed=pt.constant(values),  # given an array, PyMC would impute the missing readings
        dims=("transformer_day", "hour"),
        class_name="MvNormal",
    )


def load_log_density(value: Any, mean: Any, spread: Any, noise: Any, basis: Any) -> Any:
    """Of each day's readings, by the Woodbury identity, so that no matrix is larger than K × K."""
    basis = basis[(0,) * (basis.ndim - 2)]  # PyMC adds a leading axis to every parameter
    seen = ~pt.isnan(value)
    residuals = (pt.switch(seen, value, 0) - mean) * seen
    projected = residuals @ basis
    # Ψ'Ψ over each day's readings. For observed loads it is a constant, worked out once.
    gram = pt.tensordot(seen.astype(basis.dtype), basis[:, :, None] * basis[:, None, :], 1)
    if spread.ndim < mean.ndim:
        _, eigenvalues, axes = pt.linalg.svd(gram)
        ratio = (spread / noise)[..., None]
        log_det = pt.log1p(ratio * eigenvalues).sum(-1)
        rotated = (axes * projected[..., None, :]).sum(-1)
        explained = (ratio * rotated**2 / (1 + ratio * eigenvalues)).sum(-1)
    else:
        ratio = spread / noise[..., None, None]
        system = pt.eye(basis.shape[1]) + ratio @ gram
        log_det = pt.linalg.slogdet(system)[1]
        shrunk = pt.linalg.solve(system, (ratio * projected[..., None, :]).sum(-1), b_ndim=1)
        explained = (projected * shrunk).sum(-1)
    squares = ((residuals**2).sum(-1) - explained) / noise
    return -0.5 * (seen.sum(-1) * pt.log(2 * np.pi * noise) + log_det + squares)


def draw_loads(
    mean: Floats, spread: Floats, noise: Floats, basis: Floats, rng: np.random.Generator, size: Any
) -> Floats:
    basis = basis[(0,) * (basis.ndim - 2)]
    days: tuple[int, ...] = mean.shape[:-1] if size is None else tuple(size)
    normal = rng.standard_normal((*days, basis.shape[-1]))
    if spread.ndim < mean.ndim:
        departure = np.sqrt(spread)[..., None] * normal
    else:
        variances, axes = np.linalg.eigh(spread)
        departure = (axes @ (np.sqrt(variances.clip(0)) * normal)[..., None])[..., 0]
    return rng.normal(mean + departure @ basis.T, np.sqrt(noise)[..., None])


def observe_reports(
    reported: Ints, counts: Any, log_likelihood: Any, misreport: Any, verified: Bools
) -> Any:
    """R given M: each consumer reports a class by its true class's row of F.

    `log_likelihood` (I,) is log P(`reported` | `counts`), worked out by the caller.
    """
    rates = misreport / misreport.sum(1, keepdims=True)

    def logp(value: Any, counts: Any, rates: Any, tabled: Any, log_likelihood: Any) -> Any:
        return _REPORTS_UNCHANGED(log_likelihood, pt.eq(value, tabled).all())

    return pm.CustomDist(
        "reported_counts",
        counts,
        pt.where(verified[:, None, None], np.eye(reported.shape[1]), rates),
        reported,
        log_likelihood,
        logp=logp,
        random=_draw_reports,
        support_point=lambda rv, size, counts, *_: counts,
        signature="(c),(c,c),(c),()->(c)",
        dtype="int64",
        observed=reported,
        dims=("transformer", "class"),
        class_name="Misreported",
    )


class ReportLikelihood(NumPyOp):
    """log P(reported | true) (I,) as a function of the counts (I, C) and the rates (C, C).

    With `slopes` it is the gradient (I, C, C) of that in the rates.
    """

    __props__ = ("rates", "slopes")

    def __init__(self, rates: Rates, *, slopes: bool = False) -> None:
        self.rates, self.slopes = rates, slopes

    def make_node(self, counts: Any, misreport: Any) -> Any:
        result = pt.dtensor3() if self.slopes else pt.dvector()
        return Apply(self, [pt.as_tensor(counts), pt.as_tensor(misreport)], [result])

    def perform(self, node: Any, inputs: list[Any], outputs: list[Any]) -> None:
        counts, misreport = inputs
        possible = bool((misreport >= 0).all())  # NUTS can overflow, and offer NaN
        if self.slopes:
            found, rows = np.zeros((len(counts), *misreport.shape)), self.rates.uncertain(counts)
            if possible:
                tables = expected_tables(self.rates.reported[rows], counts[rows], misreport)
                found[rows] = tables / (misreport + LEAST_RATE)
        elif possible:
            found = self.rates.log_likelihood(counts, misreport)
        else:
            found = np.full(len(counts), -np.inf)
        outputs[0][0] = found

    def connection_pattern(self, node: Any) -> list[list[bool]]:
        return [[False], [True]]

    def pullback(self, inputs: list[Any], outputs: list[Any], gradients: list[Any]) -> list[Any]:
        slopes = ReportLikelihood(self.rates, slopes=True)(*inputs)
        return [DisconnectedType()(), (gradients[0][:, None, None] * slopes).sum(0)]


def _draw_reports(
    counts: Ints, rates: Floats, *_: Any, rng: np.random.Generator, size: Any
) -> Ints:
    shape = None if size is None else (*size, counts.shape[-1])
    return rng.multinomial(counts, rates, shape).sum(-2)
