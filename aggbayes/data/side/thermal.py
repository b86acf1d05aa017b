"""Transformers' own thermal constants, which a table of ratings may hold beside the ratings."""

import numpy as np

from aggbayes.common.arrays import Floats, Ints
from aggbayes.common.errors import InputError
from aggbayes.data.cells import vocabulary as words
from aggbayes.data.roles import Roles

# Each field of `numerics.heat.Thermal`: the words of its header, and the values that it may have
_NUMBERS = {
    "oil_rise": (("oil rise", "top oil rise"), 20, 90),
    "gradient": (("gradient", "hot spot gradient"), 2, 60),
    "loss_ratio": (("loss ratio",), 0.5, 40),
    "oil_exponent": (("oil exponent",), 0.5, 1),
    "winding_exponent": (("winding exponent",), 1, 2),
    "oil_time_constant": (("oil time constant",), 30, 480),
    "winding_time_constant": (("winding time constant",), 1, 30),
}
_PAPER = "paper", "paper type", "insulation paper"
_UNITS = words.word_set("k c min minutes")
_UPGRADED = words.word_set("upgraded tuk tup")
_ORDINARY = words.word_set("ordinary normal kraft standard non not")


def thermal_columns(roles: Roles) -> dict[str, int]:
    """The column of each constant that the table has."""
    found, known = (
        dict[str, int](),
        {name: own[0] for name, own in _NUMBERS.items()} | {"upgraded": _PAPER},
    )
    for k in roles.free():
        header = words.tokens(roles.table.headers[k]) - _UNITS
        found |= {name: k for name, forms in known.items() if header in map(words.tokens, forms)}
    if found:
        roles.give("thermal constants", list(found.values()))
    return found


def read_constant(roles: Roles, name: str, column: int, who: Ints, size: int) -> Floats:
    """(size,) from the table's rows, each of which is the transformer `who`. NaN is a blank."""
    table = roles.table
    if name in _NUMBERS:
        _, low, high = _NUMBERS[name]
        values = table.numbers([column], roles.options).values
        wrong, remedy = (values < low) | (values > high), f"Give a number from {low} to {high}"
    else:
        values = np.array([_paper(text) for text in table.texts(column)])
        wrong, remedy = np.isinf(values), "Write ordinary or upgraded"
    for row in np.flatnonzero(wrong)[:1]:
        raise InputError(f"{table.showing(row, column)}. {remedy}, or leave it blank.")
    found, known = np.full(size, np.nan), np.flatnonzero(~np.isnan(values))
    found[who[known]] = values[known]
    for row in known[found[who[known]] != values[known]][:1]:
        raise InputError(
            f"{table.showing(row, column)}, but another row of that transformer has another value. "
            "Give all its rows the same one."
        )
    return found


def _paper(text: str) -> float:
    """1 for thermally upgraded paper, 0 for ordinary, NaN for a blank and otherwise infinity."""
    said = words.tokens(text)
    if said & {"non", "not"} or (said & _ORDINARY and not said & _UPGRADED):
        return 0.0
    return 1.0 if said & _UPGRADED else np.inf if text.strip() else np.nan
