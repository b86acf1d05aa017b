"""The laws of what the paper model observes, as PyMC variables: loads and reported counts."""

from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pytensor.raise_op import CheckAndRaise

from aggbayes.common.arrays import Bools, Floats, Ints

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
        random=_draw_loads,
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


def _draw_loads(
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
    reported: Ints, counts: Any, log_likelihood: Any, misreport: Floats, verified: Bools
) -> Any:
    """R given M: each consumer reports a class by its true class's row of F.

    `log_likelihood` (I,) is log P(`reported` | `counts`), from the H tables.
    """
    rates = misreport / misreport.sum(1, keepdims=True)

    def logp(value: Any, counts: Any, rates: Any, tabled: Any, log_likelihood: Any) -> Any:
        return _REPORTS_UNCHANGED(log_likelihood, pt.eq(value, tabled).all())

    return pm.CustomDist(
        "reported_counts",
        counts,
        np.where(verified[:, None, None], np.eye(len(rates)), rates),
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


def _draw_reports(
    counts: Ints, rates: Floats, *_: Any, rng: np.random.Generator, size: Any
) -> Ints:
    shape = None if size is None else (*size, counts.shape[-1])
    return rng.multinomial(counts, rates, shape).sum(-2)
