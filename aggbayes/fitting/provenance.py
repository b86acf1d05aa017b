"""What it takes to repeat a fit: its options, the libraries' versions, and its inputs' digests."""

import hashlib
import os
import platform
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import fields, is_dataclass
from functools import cache
from importlib.metadata import PackageNotFoundError, version
from pathlib import Path
from typing import Any
from weakref import WeakKeyDictionary

import numpy as np
import pandas as pd

from aggbayes import __version__
from aggbayes.data.loads.summaries import map_rows
from aggbayes.data.network import Block, Loads, Network
from aggbayes.fitting.problem import Problem

_LIBRARIES = ("numpy", "scipy", "pandas", "xarray", "pymc", "pytensor", "arviz")
_DIGITS = 16  # of a digest, in hexadecimal
_MOST_VALUES = 2000  # a longer list is recorded by its digest
_TABLES = (
    "misreport",
    "audit",
    "holidays",
    "temperature",
    "covariates",
    "groups",
    "sunshine",
    "known_changes",
)
# What a network holds about its files. Two layouts of the same data differ in these.
_NOT_DATA = ("loads", "findings", "understood", "columns")
_ODD = np.uint64(0x9E3779B97F4A7C15)  # 2^64 over the golden ratio, whose multiples spread well
_KNOWN: WeakKeyDictionary[Loads, str] = WeakKeyDictionary()  # since a digest takes a pass


def provenance(problem: Problem) -> dict[str, Any]:
    """The summary's `options`, `versions` and `fingerprint`."""
    network, spec = problem.network, problem.spec
    options = {part.name: _described(part.name, getattr(spec, part.name)) for part in fields(spec)}
    fingerprint = {"loads": _loads_digest(network.loads), "records": _records_digest(network)}
    for name, value in options.items():
        if name in _TABLES and value is not None:
            fingerprint[name] = _digest(
                value.get("digest", value) if isinstance(value, dict) else value
            )
    return {"options": options, "versions": dict(_versions()), "fingerprint": fingerprint}


@cache
def _versions() -> dict[str, str]:
    """From the packages' metadata, so that PyMC is not imported for it."""
    versions = {"aggbayes": __version__, "python": platform.python_version()}
    for name in _LIBRARIES:
        with suppress(PackageNotFoundError):
            versions[name] = version(name)
    return versions


def _described(name: str, value: Any) -> Any:
    """An option as JSON. A file, a frame or a long list is its name or size, and a digest."""
    if value is None or isinstance(value, bool | int | float):
        return value
    if isinstance(value, os.PathLike) or (name in _TABLES and isinstance(value, str)):
        return _file(Path(value))
    if isinstance(value, pd.DataFrame | pd.Series):
        return {"rows": len(value), "digest": _digest(value)}
    if isinstance(value, Mapping | list | tuple | set | np.ndarray | pd.Index):
        if (
            np.size(value) > _MOST_VALUES
            if isinstance(value, np.ndarray)
            else len(value) > _MOST_VALUES
        ):
            return {"rows": len(value), "digest": _digest(value)}
        if isinstance(value, Mapping):
            return {str(key): _described("", item) for key, item in value.items()}
        items = sorted(value, key=str) if isinstance(value, set) else value
        return [_described(name, item) for item in items]
    if callable(value):
        return {"function": getattr(value, "__qualname__", type(value).__name__)}
    return value.item() if isinstance(value, np.number | np.bool_) else str(value)


def _file(path: Path) -> Any:
    """Without its folders, which say more about the analyst's machine than about the fit."""
    if not os.path.isfile(path):  # noqa: PTH113  # unlike Path's, it takes any text as a name
        return path.name
    with path.open("rb") as file:
        digest = hashlib.file_digest(file, "sha256").hexdigest()
    return {"file": path.name, "digest": digest[:_DIGITS]}


def _digest(*values: Any) -> str:
    digest = hashlib.sha256()
    for value in values:
        digest.update(_bytes(value) + b"\0")
    return digest.hexdigest()[:_DIGITS]


def _bytes(value: Any) -> bytes:
    if isinstance(value, pd.DataFrame | pd.Series):
        names = list(map(str, pd.DataFrame(value).columns))
        return repr(names).encode() + pd.util.hash_pandas_object(value).to_numpy().tobytes()
    if isinstance(value, np.ndarray) and value.dtype.kind in "biuf":
        return repr(value.shape).encode() + _bits(value).astype("<u8").tobytes()
    if isinstance(value, np.ndarray | pd.Index):
        return repr(list(map(str, value.ravel().tolist()))).encode()
    if is_dataclass(value):
        parts = (getattr(value, p.name) for p in fields(value) if p.name not in _NOT_DATA)
        return _digest(*parts).encode()
    return repr(value).encode()


def _bits(values: Any) -> Any:
    """Of the values in double precision, with one pattern for NaN and one for zero."""
    return (np.where(np.isnan(values), np.inf, values).astype(float) + 0.0).view(np.uint64)


def _records_digest(network: Network) -> str:
    """The counts, and whatever else was read with them, such as bills."""
    return _digest(network.transformers, network)


def _loads_digest(loads: Loads) -> str:
    """The same for the same readings, however they are cut into pieces."""
    if loads not in _KNOWN:
        total = sum(map_rows(loads, _summed_rows)) % 2**64
        _KNOWN[loads] = _digest(total, loads.transformers, loads.days, loads.hours, loads.unit)
    return _KNOWN[loads]


def _summed_rows(block: Block) -> int:
    """A hash of each transformer-day, summed. It catches a change, but not a forgery."""
    slots = np.arange(1, block.values.shape[1] + 1, dtype=np.uint64)
    rows = _mixed(_bits(block.values) + _ODD * slots).sum(1)
    for position in (block.transformer, block.day):
        rows = _mixed(rows + _ODD * position.astype(np.uint64))
    return int(rows.sum())


def _mixed(bits: Any) -> Any:
    bits = (bits ^ bits >> np.uint64(32)) * _ODD
    return bits ^ bits >> np.uint64(29)
