"""`pm.sample` as the models call it: by the specification, quietly, and whole or not at all."""

import logging
import multiprocessing
import os
import signal
import sys
import threading
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import pymc as pm
import xarray as xr

from aggbayes.fitting.compat import groups_of
from aggbayes.fitting.spec import Spec


class _Interrupted(BaseException):
    """Ctrl-C, under a name that PyMC does not catch."""


def sample(
    model: pm.Model, spec: Spec, *, draws: int, tune: int, **options: Any
) -> dict[str, xr.Dataset]:
    """The groups `posterior` and `sample_stats`.

    `draws` and `tune` are the model's defaults, which `spec` overrides; `options` go to
    `pm.sample`. On Ctrl-C PyMC would return the draws so far, and this raises KeyboardInterrupt.
    """
    draws = spec.draws or draws
    on_display = sys.stderr.isatty() or "ipykernel" in sys.modules
    with quiet(), _interruptible():
        idata = pm.sample(
            draws=draws,
            tune=tune if spec.tune is None else spec.tune,
            chains=spec.chains,
            cores=min(spec.chains, spec.cores or _usable_cores()),
            random_seed=spec.seed,
            progressbar=on_display if spec.progress is None else spec.progress,
            compute_convergence_checks=False,
            model=model,
            **options,
        )
    groups = groups_of(idata)
    sizes = groups["posterior"].sizes if "posterior" in groups else {}
    if (sizes.get("chain"), sizes.get("draw")) != (spec.chains, draws):
        raise KeyboardInterrupt
    stats = groups["sample_stats"]
    groups["sample_stats"] = stats[[name for name in stats if stats[name].dtype.kind in "biuf"]]
    return {name: groups[name].drop_attrs() for name in ("posterior", "sample_stats")}


def extend(model: pm.Model, spec: Spec) -> list[str]:
    """Run the user's `extend` inside the model. Returns the names of the variables that it adds."""
    before = set(model.named_vars)
    if spec.extend is not None:
        with model:
            spec.extend(model)
    return [name for name in model.named_vars if name not in before]


def _usable_cores() -> int:
    # A daemon, such as a worker of a cluster, may not start processes of its own.
    if multiprocessing.current_process().daemon:
        return 1
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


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
