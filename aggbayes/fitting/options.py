"""Keyword arguments and TOML model files in, one validated `Spec` out."""

import difflib
from collections.abc import Iterable, Mapping
from dataclasses import fields
from itertools import pairwise
from numbers import Integral, Real
from pathlib import Path
from typing import Any, get_args

from aggbayes.common.errors import InputError, listed
from aggbayes.common.limits import MAX_BASIS
from aggbayes.data.model_file import is_model_file, read_model_file
from aggbayes.data.options import READING_OPTIONS
from aggbayes.fitting.spec import UNKNOWN, Spec

_DEFAULTS = {field.name: field.default for field in fields(Spec)}
OPTIONS = tuple(_DEFAULTS)
_CHOICES = {
    "model": ("field", "paper"),
    "method": ("map", "mle", "sample"),
    "search": ("paper", "global"),
    "covariance": ("scaled", "diagonal", "full"),
    "count_prior": ("flat", "pooled"),
    "day_types": ("week", "pooled"),
}
_RANGES = {
    "seed": (0, 2**63 - 1),
    "basis": (4, MAX_BASIS),
    "consumer_basis": (4, MAX_BASIS),
    "h_runs": (1, 10**8),
    "draws": (10, 10**6),
    "tune": (0, 10**6),
    "chains": (1, 64),
    "cores": (1, 1024),
}
_BELONGS_TO = {
    "paper": (
        "persistent",
        "search",
        "covariance",
        "consumer_basis",
        "consumer_knots",
        "h_runs",
        "start",
    ),
    "field": (
        "holidays",
        "seasons",
        "temperature",
        "sunshine",
        "covariates",
        "groups",
        "allow_negative",
        "base_load",
        "known_changes",
        "find_changes",
    ),
}
_EXCLUSIVE = (("misreport", "audit"), ("basis", "knots"), ("consumer_basis", "consumer_knots"))
_PATHS = (
    "known_changes",
    "misreport",
    "audit",
    "holidays",
    "temperature",
    "sunshine",
    "covariates",
    "groups",
)
_SWITCHES = ("find_changes", "progress", "base_load", "periodic", "persistent")
_EXTRAS = get_args(get_args(Spec.__annotations__["extras"])[0])


def make_spec(**options: Any) -> Spec:
    """Validate options. `model` may be a TOML file, whose values the other options override."""
    given = {name: value for name, value in options.items() if value is not None}
    _refuse_unknown(options, OPTIONS, "")
    if is_model_file(given.get("model")):
        from_file = _options_in(Path(given.pop("model")))
        for pair in _EXCLUSIVE:
            if any(name in given for name in pair):
                from_file = {key: value for key, value in from_file.items() if key not in pair}
        given = from_file | given
    checked = {name: _checked(name, value) for name, value in given.items()}
    spec = Spec(**checked)
    _refuse_conflicts(spec)
    return spec


def checked_level(level: Any) -> float:
    if not isinstance(level, Real) or not 0 < float(level) < 1:
        raise InputError(f"level is {level!r}. Give a probability between 0 and 1, such as 0.9.")
    return float(level)


def _options_in(path: Path) -> dict[str, Any]:
    """Those of the fit. The reading options in the file are for `read`."""
    saved = read_model_file(path)
    _refuse_unknown(saved, OPTIONS + READING_OPTIONS, f" in {path}")
    options = {name: value for name, value in saved.items() if name in OPTIONS}
    for name in _PATHS:
        if isinstance(options.get(name), str) and options[name] != UNKNOWN:
            options[name] = path.parent / options[name]
    return options


def _refuse_unknown(names: Iterable[str], known: tuple[str, ...], where: str) -> None:
    for name in names:
        if name not in known:
            close = difflib.get_close_matches(name, known, n=1)
            hint = f"Did you mean {close[0]!r}?" if close else f"Use {listed(known, 99)}."
            if name in READING_OPTIONS:
                hint = "It is a reading option: give it to aggbayes.read."
            raise InputError(f"Unknown option {name!r}{where}. {hint}")


def _checked(name: str, value: Any) -> Any:
    if name in _CHOICES:
        if not isinstance(value, str) or value not in _CHOICES[name]:
            file = ", or a .toml model file" if name == "model" else ""
            raise InputError(f"{name} is {value!r}. Use one of {listed(_CHOICES[name])}{file}.")
    elif name in _RANGES:
        low, high = _RANGES[name]
        if not _is_whole(value) or not low <= value <= high:
            raise InputError(f"{name} is {value!r}. Give a whole number from {low} to {high:,}.")
        return int(value)
    elif name == "level":
        return checked_level(value)
    elif name == "knots" and isinstance(value, Mapping):
        return {str(key): _knots(f"knots for {key!r}", knots) for key, knots in value.items()}
    elif name in ("knots", "consumer_knots"):
        return _knots(name, value)
    elif name in ("verified", "allow_negative", "extras"):
        names = tuple(str(item) for item in _items(value))
        if name == "extras" and not set(names) <= set(_EXTRAS):
            raise InputError(f"extras is {value!r}. Choose among {listed(_EXTRAS)}.")
        return names
    elif name == "seasons":
        return _seasons(value)
    elif name == "priors" and not isinstance(value, Mapping) and value not in ("flat", "default"):
        raise InputError(f"priors is {value!r}. Use 'flat', 'default' or a table of priors.")
    elif name in _SWITCHES and not isinstance(value, bool):
        raise InputError(f"{name} is {value!r}. Use true or false.")
    elif name == "misreport" and isinstance(value, str | Path) and str(value) == UNKNOWN:
        return UNKNOWN
    elif name == "start" and not isinstance(value, Mapping):
        raise InputError(f"start is {value!r}. Give a table of starting values by name.")
    elif name == "extend" and not callable(value):
        raise InputError(f"extend is {value!r}. Give a Python function that takes the PyMC model.")
    return value


def _is_whole(value: Any) -> bool:
    return isinstance(value, Integral) and not isinstance(value, bool)


def _items(value: Any) -> list[Any]:
    return list(value) if isinstance(value, Iterable) and not isinstance(value, str) else [value]


def _knots(name: str, value: Any) -> tuple[float, ...]:
    knots = _items(value)
    if (
        not all(isinstance(knot, Real) for knot in knots)
        or not all(before < after for before, after in pairwise([0, *knots, 24]))
        or len(knots) + 4 > MAX_BASIS
    ):
        raise InputError(
            f"{name} is {value!r}. Give at most {MAX_BASIS - 4} increasing hours strictly "
            "between 0 and 24, such as [6, 12, 18]."
        )
    return tuple(float(knot) for knot in knots)


def _seasons(value: Any) -> dict[str, tuple[int, ...]]:
    if isinstance(value, Mapping) and value:
        seasons = {str(name): _items(months) for name, months in value.items()}
        months = [month for listing in seasons.values() for month in listing]
        if all(_is_whole(m) and 1 <= m <= 12 for m in months) and len(set(months)) == len(months):
            return {name: tuple(map(int, listing)) for name, listing in seasons.items()}
    raise InputError(
        f"seasons is {value!r}. Name each season and list its months (1 to 12), each month "
        "once, as in {'winter': [12, 1, 2], 'spring': [3, 4, 5]}."
    )


def _is_set(spec: Spec, name: str) -> bool:
    value, default = getattr(spec, name), _DEFAULTS[name]
    return value is not None if default is None else value != default


def _refuse_conflicts(spec: Spec) -> None:
    for first, second in _EXCLUSIVE:
        if _is_set(spec, first) and _is_set(spec, second):
            raise InputError(f"Both {first} and {second} are given. Keep one of them.")
    other = "paper" if spec.model == "field" else "field"
    for name in _BELONGS_TO[other]:
        if _is_set(spec, name):
            raise InputError(
                f"{name} belongs to the {other} model. Leave it out, or choose model {other!r}."
            )
    if spec.method == "mle" and spec.model == "field":
        raise InputError(
            "The method 'mle' belongs to the paper model. Choose model 'paper', or method 'map'."
        )
    if spec.method == "mle" and (spec.priors not in (None, "flat") or spec.count_prior == "pooled"):
        raise InputError("The method 'mle' uses no priors. Leave them out, or use method 'map'.")
    if spec.extras and spec.method != "sample":
        raise InputError("extras need method 'sample'. Choose it, or leave extras out.")
    if spec.extend and spec.method == "mle":
        raise InputError(
            "The method 'mle' does not use the PyMC model, so extend would have no effect. Use "
            "method 'map' or 'sample'."
        )
    if spec.persistent and spec.method == "mle":
        raise InputError(
            "The method 'mle' fits the model as it was published, without persistent departures. "
            "Use method 'map' or 'sample'."
        )
    learns_rates = spec.misreport is UNKNOWN or spec.audit is not None
    if learns_rates and spec.model == "paper" and spec.method != "sample":
        raise InputError(
            "The paper model needs the misreporting rates, unless it samples them. Give them, use "
            "method 'sample', or choose model 'field'."
        )
    if learns_rates and spec.h_runs is not None:
        raise InputError(
            "h_runs simulates the H tables at known rates. Leave it out, or give the rates."
        )
    if spec.holidays is not None and spec.day_types == "pooled":
        raise InputError(
            "holidays have no effect when day_types is 'pooled'. Leave one of them out."
        )
