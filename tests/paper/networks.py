"""Small networks drawn from the paper model, and its likelihood by dense algebra."""

import numpy as np
from scipy.stats import multivariate_normal

from aggbayes.data.network import network_from_arrays
from aggbayes.fitting.options import make_spec
from aggbayes.fitting.problem import make_problem
from aggbayes.numerics.bases import bspline_basis
from aggbayes.paper.model.inputs import prepare


def rates(classes, wrong=0.05):
    return (1 - wrong) * np.eye(classes) + wrong / (classes - 1) * (1 - np.eye(classes))


def network(
    seed=0, *, transformers=5, classes=2, days=3, consumers=30, slots=24, size=5, gaps=False, unit=1
):
    """The network, and its true counts."""
    rng = np.random.default_rng(seed)
    basis = bspline_basis(np.arange(slots) * 24 / slots, size=size)
    mixes = rng.dirichlet(np.full(classes, 2), transformers)
    true = rng.multinomial(consumers + rng.integers(0, 4, transformers), mixes)
    reported = rng.multinomial(true, rates(classes)).sum(1)
    curves = rng.uniform(0.2, 2, (classes, size))
    spread = np.sqrt(true @ np.linspace(0.02, 0.08, classes))[:, None, None]
    coefficients = (true @ curves)[:, None] + spread * rng.normal(size=(transformers, days, size))
    loads = coefficients @ basis.T + rng.normal(0, 0.7, (transformers, days, slots))
    if gaps:
        loads[rng.random(loads.shape) < 0.05] = np.nan
        loads[0, 0] = np.nan  # a day fewer
        loads[1, :, 1::2] = np.nan  # a coarser meter
        loads[2, -1, 2:] = np.nan  # fewer readings than splines
    names = tuple("abcdefghij"[:classes])
    return network_from_arrays(unit * loads, reported, classes=names), true


def options(data, **others):
    return {"misreport": rates(len(data.classes)), "model": "paper", "basis": 5, **others}


def inputs(data, **others):
    problem = make_problem(data, make_spec(**options(data, **others)))
    return prepare(problem)


def dense_log_density(data, counts, curves, covariances, noise):
    """Of each transformer-day, given curves (C, T) and one consumer's covariances (C, T, T)."""
    block, values = data.loads.whole(), []
    for i, load in zip(block.transformer, block.values, strict=True):
        seen = ~np.isnan(load)
        covariance = np.tensordot(counts[i], covariances, 1) + noise * np.eye(len(load))
        law = multivariate_normal((counts[i] @ curves)[seen], covariance[np.ix_(seen, seen)])
        values.append(law.logpdf(load[seen]))
    return np.array(values)
