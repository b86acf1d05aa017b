"""Checks of the values that a user gives as priors or starting values.

`what` names the value in an error, as in "The prior curve_sd".
"""

from collections.abc import Mapping, Sequence
from numbers import Real
from typing import Any

import numpy as np

from aggbayes.common.arrays import Floats
from aggbayes.common.errors import InputError
from aggbayes.data.names import match_names


def class_items(value: Any, classes: Sequence[str]) -> dict[int, Any]:
    """One value for all classes, or a table by class, as values by the class's position."""
    if not isinstance(value, Mapping):
        return dict.fromkeys(range(len(classes)), value)
    positions = match_names([str(name) for name in value], tuple(classes), "class")
    return dict(zip(positions, value.values(), strict=True))


def is_number(value: Any) -> bool:
    return isinstance(value, Real) and not isinstance(value, bool) and abs(float(value)) < 1e100


def numbers(value: Any) -> Floats | None:
    """A list of numbers as an array, and None for anything else."""
    listing = isinstance(value, Sequence | np.ndarray) and np.iterable(value)
    return np.array(value, dtype=float) if listing and all(map(is_number, value)) else None


def positive(what: str, value: Any, *, by_class: bool, or_zero: bool = False) -> float:
    if not is_number(value) or not (value >= 1e-100 or (or_zero and value >= 0)):
        others = " or zero" * or_zero + ", or a table of them by class" * by_class
        raise InputError(f"{what} is {value!r}. Give a positive number{others}.")
    return float(value)


def curve_coefficients(what: str, value: Any, basis: Floats) -> Floats:
    """From one load, a load for each slot of `basis` (T, Q), or the coefficients themselves."""
    slots, size = basis.shape
    if is_number(value):
        return np.full(size, float(value))  # B-splines sum to 1
    listing = numbers(value)
    if listing is not None and len(listing) in (slots, size):
        return np.linalg.lstsq(basis, listing)[0] if len(listing) == slots else listing
    raise InputError(
        f"{what} must be a number, a list of {slots} loads (one for each time of day), a "
        f"list of {size} spline coefficients, or a table of these by class."
    )
