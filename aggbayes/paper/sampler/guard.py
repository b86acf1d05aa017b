"""Refusing those of PyMC's tools that would leave the true counts where they started.

PyMC gives a distribution no say in which optimiser, or which step chosen by hand, is used on it.
But each of them has to ask for the counts' log density, so that density checks who is asking. The
check runs when a graph is built, and not when it is evaluated. It also holds for copies of the
model. Variational inference and the external NUTS samplers refuse discrete variables by themselves.

A later PyMC must not defeat it in silence. So the check is an error if it finds no caller, and it
knows the optimisers by their code, whatever they come to be called. `Watched` is the backstop for
steps, and knows nothing of PyMC: they give themselves away by changing a transformer's total.
"""

import inspect
import traceback
from types import FrameType
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pytensor.graph.basic import Apply
from pytensor.graph.traversal import explicit_graph_inputs

from aggbayes.common.errors import InputError
from aggbayes.paper.model.ops import NumPyOp

_SAMPLE = "Call pm.sample(), and leave true_counts out of any step that you choose"
_MODE = "Use aggbayes.fit(..., model='paper', method='map'), which takes your own terms as extend"
_PATIENCE = 8  # evaluations at impossible counts; a user who tries a few gets a density of zero


def refuse_unsuitable_caller(value: Any, *, known: bool) -> None:
    """`value` is what the counts' density is being built for.

    The counts are `known` if the reports allow only one set, so that leaving them still is right.
    """
    free = {variable.name for variable in explicit_graph_inputs([value])}
    if not free:  # they are observed
        return
    frames = [frame for frame, _ in traceback.walk_stack(None) if _is_pymcs(frame)]
    if not frames:  # although only PyMC asks for this density
        raise InputError(
            f"aggbayes cannot tell which tool of PyMC {pm.__version__} is in use, and some would "
            "leave the true counts where they started. Upgrade aggbayes, or use an earlier PyMC."
        )
    for frame in frames:
        if frame.f_code is _code(pm.sample_smc):
            _refuse("pm.sample_smc", _SAMPLE)
        if frame.f_code is _code(pm.find_MAP) and not known:
            _refuse("pm.find_MAP", _MODE)
        if free & _stepped(frame) and not known:
            _refuse(f"PyMC's {type(frame.f_locals['self']).__name__} step", _SAMPLE)


def _is_pymcs(frame: FrameType) -> bool:
    return frame.f_globals.get("__name__", "").startswith("pymc")


def _code(function: Any) -> Any:
    return getattr(inspect.unwrap(function), "__code__", None)


class Watched(NumPyOp):
    """Passes on whether each transformer keeps its total, until it has too often been false."""

    def __init__(self) -> None:
        self._broken = 0

    def make_node(self, kept: Any) -> Any:
        return Apply(self, [pt.as_tensor(kept)], [kept.type()])

    def perform(self, node: Any, inputs: list[Any], outputs: list[Any]) -> None:
        self._broken += not inputs[0].all()
        if self._broken > _PATIENCE:
            self._broken = 0
            _refuse("The step or optimiser in use", _SAMPLE)
        outputs[0][0] = np.array(inputs[0])


def _stepped(frame: FrameType) -> set[str]:
    """The variables of the step method that this frame is making, if it is making one."""
    in_steps = frame.f_globals["__name__"].startswith("pymc.step_methods")
    if not in_steps or frame.f_code.co_name != "__init__":
        return set()
    return {variable.name for variable in frame.f_locals.get("vars") or ()}


def _refuse(tool: str, remedy: str) -> None:
    raise InputError(
        f"{tool} cannot move the true counts of this model, because they are whole numbers that "
        f"must keep each transformer's total. {remedy}. Or fix the counts first, with "
        "pm.do(model, {'true_counts': counts})."
    )
