"""The base of the few operations in the graph that run in NumPy."""

import warnings
from typing import Any

from pytensor.graph.op import Op

_MARK = "aggbayes."


class NumPyOp(Op):
    """One with a gradient defines `pullback`, which PyMC 5 knows as `L_op`."""

    def __str__(self) -> str:
        return _MARK + type(self).__name__

    if not hasattr(Op, "pullback"):

        def L_op(self, inputs: list[Any], outputs: list[Any], gradients: list[Any]) -> list[Any]:
            return self.pullback(inputs, outputs, gradients)


def quieten() -> None:
    """PyMC 6 warns that it cannot compile them, which no user could do anything about."""
    warnings.filterwarnings("ignore", f"Numba will use object mode to run {_MARK}")
