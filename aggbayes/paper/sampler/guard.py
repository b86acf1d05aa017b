"""Refusing those of PyMC's tools that would leave the true counts where they started.

PyMC gives a distribution no say in which optimiser, or which step chosen by hand, is used on it.
But each of them has to ask for the counts' log density, so that density checks who is asking. The
check runs when a graph is built, and not when it is evaluated. It also holds for copies of the
model. Variational inference and the external NUTS samplers refuse discrete variables by themselves.
"""

import traceback
from types import FrameType
from typing import Any

from pytensor.graph.traversal import explicit_graph_inputs

from aggbayes.common.errors import InputError

_SAMPLE = "Call pm.sample(), and leave true_counts out of any step that you choose"
_MODE = "Use aggbayes.fit(..., model='paper', method='map'), which takes your own terms as extend"


def refuse_unsuitable_caller(value: Any, *, known: bool) -> None:
    """`value` is what the counts' density is being built for.

    The counts are `known` if the reports allow only one set, so that leaving them still is right.
    """
    free = {variable.name for variable in explicit_graph_inputs([value])}
    if not free:  # they are observed
        return
    for frame, _ in traceback.walk_stack(None):
        if not frame.f_globals.get("__name__", "").startswith("pymc"):
            continue
        if frame.f_code.co_name == "sample_smc":
            _refuse("pm.sample_smc", _SAMPLE)
        if frame.f_code.co_name == "find_MAP" and not known:
            _refuse("pm.find_MAP", _MODE)
        if free & _stepped(frame) and not known:
            _refuse(f"PyMC's {type(frame.f_locals['self']).__name__} step", _SAMPLE)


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
