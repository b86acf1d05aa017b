"""`pm.sample` as the models call it: by the specification, quietly, and whole or not at all."""

import logging
import os
import signal
import threading
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import pymc as pm
import xarray as xr

from aggbayes.common.errors import InputError
from aggbayes.fitting.compat import groups_of
from aggbayes.fitting.processes import ChainContext, usable_cores
from aggbayes.fitting.spec import Spec
from aggbayes.fitting.waiting import shows_progress


class _Interrupted(BaseException):
    """Ctrl-C, under a name that PyMC does not catch."""


def sample(
    model: pm.Model, spec: Spec, *, draws: int, tune: int, step: Any, initvals: Any
) -> dict[str, xr.Dataset]:
    """The groups `posterior` and `sample_stats`.

    `draws` and `tune` are the model's defaults, which `spec` overrides. On Ctrl-C PyMC would
    return the draws so far, and this raises KeyboardInterrupt.
    """
    draws = spec.draws or draws
    cores = min(spec.chains, spec.cores or usable_cores())
    with quiet(), _interruptible():
        idata = pm.sample(
            draws=draws,
            tune=tune if spec.tune is None else spec.tune,
            chains=spec.chains,
            cores=cores,
            mp_ctx=ChainContext() if cores > 1 else None,
            random_seed=spec.seed,
            progressbar=shows_progress(spec),
            compute_convergence_checks=False,
            model=model,
            step=step,
            initvals=initvals,
            **uncompiled(),
        )
    groups = groups_of(idata)
    sizes = groups["posterior"].sizes if "posterior" in groups else {}
    if (sizes.get("chain"), sizes.get("draw")) != (spec.chains, draws):
        raise KeyboardInterrupt
    stats = groups["sample_stats"]
    groups["sample_stats"] = stats[[name for name in stats if stats[name].dtype.kind in "biuf"]]
    return {name: groups[name].drop_attrs() for name in ("posterior", "sample_stats")}


def uncompiled() -> dict[str, Any]:
    """PyMC's option for a graph that runs once a draw, which is too seldom to repay compiling."""
    return {"compile_kwargs": {"mode": "FAST_COMPILE"}}


def extend(model: pm.Model, spec: Spec) -> list[str]:
    """Run the user's `extend` inside the model. Returns the names of the variables that it adds."""
    before = set(model.named_vars)
    if spec.extend is not None:
        with model:
            returned = spec.extend(model)
        if isinstance(returned, pm.Model) and returned is not model:
            raise InputError(
                "extend returned a new model, as pm.do and pm.observe make, which cannot be used. "
                "Add your terms to the model that it is given, as in pm.Normal(..., observed=...)."
            )
    return [name for name in model.named_vars if name not in before]


@contextmanager
def quiet() -> Iterator[None]:
    """Hold back PyMC's log, and its advice on compiled speed, which small graphs do not need."""
    logger = logging.getLogger("pymc")
    level = logger.level
    logger.setLevel(logging.ERROR)
    try:
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "PyTensor could not link to a BLAS")
            warnings.filterwarnings("ignore", "Numba will use object mode")
            yield
    finally:
        logger.setLevel(level)


@contextmanager
def _interruptible() -> Iterator[None]:
    parent = os.getpid()

    def interrupt(*_: object) -> None:
        raise _Interrupted if os.getpid() == parent else KeyboardInterrupt  # a forked chain

    usual = signal.getsignal(signal.SIGINT) is signal.default_int_handler
    if not usual or threading.current_thread() is not threading.main_thread():
        yield
        return
    signal.signal(signal.SIGINT, interrupt)
    try:
        yield
    except _Interrupted:
        raise KeyboardInterrupt from None
    finally:
        signal.signal(signal.SIGINT, signal.default_int_handler)
