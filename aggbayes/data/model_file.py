"""A TOML model file, which may hold reading options beside those of the fit."""

import os
import tomllib
from pathlib import Path
from typing import Any

from aggbayes.data.notes import Notes, refusing
from aggbayes.data.options import READING_OPTIONS
from aggbayes.data.tables.encodings import to_utf8

_TABLES = ("misreport", "audit", "holidays", "temperature", "sunshine", "covariates", "groups")


def is_model_file(model: Any) -> bool:
    return isinstance(model, os.PathLike) or str(model).lower().endswith(".toml")


def read_model_file(path: Path) -> dict[str, Any]:
    with refusing((OSError,), f"Cannot open the model file {path}", "Check its path."):
        text, _ = to_utf8(path.expanduser().read_bytes(), None, str(path), Notes())
    with refusing((tomllib.TOMLDecodeError,), f"{path} is not valid TOML", "Correct it there."):
        return tomllib.loads(text.decode())


def side_tables(model: Any) -> dict[str, Any]:
    """The options of a model file that give a table. Paths in it start from its own folder."""
    saved = read_model_file(Path(model)) if is_model_file(model) else {}
    given = {name: saved[name] for name in _TABLES if name in saved and saved[name] != "unknown"}
    return {k: Path(model).parent / v if isinstance(v, str) else v for k, v in given.items()}


def with_model_file(model: Any, given: dict[str, Any]) -> dict[str, Any]:
    """The reading options that were given, and any others in `model`, if that is a file."""
    if not is_model_file(model):
        return given
    saved = read_model_file(Path(model))
    unset = [name for name in READING_OPTIONS if name in saved and given.get(name) is None]
    return given | {name: saved[name] for name in unset}
