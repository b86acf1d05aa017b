"""A path, folder, glob or list of them, as the files that it stands for."""

import glob
import hashlib
import os
import re
from contextlib import AbstractContextManager
from dataclasses import dataclass, replace
from functools import lru_cache
from pathlib import Path, PurePath
from typing import Any
from urllib.parse import unquote

from aggbayes.common.errors import InputError, listed
from aggbayes.data.notes import Notes, refusing

_ENDINGS = re.compile(
    r"(?:\.(?:csv|tsv|tab|txt|dat|epw|xlsx|xlsm|xls|ods|parquet|parq|pq|snappy|zstd|gz|bz2|xz|zip))+$",
    re.IGNORECASE,
)


@dataclass(frozen=True)
class File:
    path: Path  # absolute, so that a cluster's workers find it
    source: str  # as the user would write it
    partitions: tuple[tuple[str, str], ...] = ()  # from folders named key=value
    digest: bytes | None = None  # of its content, by which a worker knows a copy of it

    @property
    def label(self) -> str:
        return label_of(self.path.name)

    @property
    def version(self) -> tuple[int, int]:
        """Its size, and when it last changed."""
        with _opening(self.source):
            status = self.path.stat()
        return status.st_size, status.st_mtime_ns

    def refuse_changed(self, version: tuple[int, int]) -> None:
        now = self.version
        is_copy = now != version and now[0] == version[0] and self.digest is not None
        if now != version and not (is_copy and self.signed().digest == self.digest):
            differs = ", or a worker has another file at its path" * (self.digest is not None)
            raise InputError(f"{self.source} changed after it was read{differs}. Read it again.")

    def signed(self) -> "File":
        with _opening(self.source):
            return replace(self, digest=_digest(self.path, self.version))

    def read(self, size: int = -1, start: int = 0) -> bytes:
        with _opening(self.source), self.path.open("rb") as file:
            if start:  # a pipe cannot seek
                file.seek(start)
            return file.read(size)


@lru_cache(maxsize=2**16)
def _digest(path: Path, version: tuple[int, int]) -> bytes:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").digest()


def _opening(source: object) -> AbstractContextManager[None]:
    return refusing((OSError, ValueError, RuntimeError), f"Cannot read {source}", "Check the path.")


def label_of(name: str) -> str:
    return _ENDINGS.sub("", PurePath(name).name)


def is_paths(source: Any) -> bool:
    if isinstance(source, list | tuple):
        return bool(source) and all(isinstance(item, str | os.PathLike) for item in source)
    return isinstance(source, str | os.PathLike)


def natural_order(name: object) -> list[tuple[int, str]]:
    """A sort key that puts T2 before T10."""
    return [(int(n or 0), text) for n, text in re.findall(r"([0-9]{0,18})([^0-9]*)", str(name))]


def data_files(names: list[str], where: str, notes: Notes) -> list[str]:
    """The members of a folder or archive that may hold data, in natural order."""
    visible = [name for name in names if not any(map(_is_hidden, PurePath(name).parts))]
    # The DWD packs tables about the station with its readings.
    kept = [n for n in visible if _ENDINGS.search(n) and "Metadaten_" not in n] or visible
    if others := sorted(set(visible) - set(kept)):
        message = (
            f"Files in {where} that are not tables of data were passed over: {listed(others)}."
        )
        notes.add("file_skipped", "info", message)
    if not kept:
        raise InputError(f"{where} holds no files. Check the path.")
    return sorted(kept, key=natural_order)


def _is_hidden(name: str) -> bool:
    markers = ("_SUCCESS", "_metadata", "_common_metadata", "_temporary", "_delta_log", "__MACOSX")
    return name.startswith((".", "~$", "_committed", "_started", *markers))


def partitions_of(name: str | PurePath) -> tuple[tuple[str, str], ...]:
    pairs = (part.split("=", 1) for part in PurePath(name).parts[:-1] if "=" in part)
    return tuple(
        (unquote(key), unquote(value).replace("__HIVE_DEFAULT_PARTITION__", ""))
        for key, value in pairs
    )


def find_files(source: Any, notes: Notes) -> list[File]:
    if isinstance(source, list | tuple):
        return [file for item in source for file in find_files(item, notes)]
    with _opening(source):
        path = Path(source).expanduser()
        if not os.fspath(source):
            raise InputError("The path is empty. Name a file, a folder or a glob.")
        if path.is_dir():
            inside = [str(p.relative_to(path)) for p in path.rglob("*") if p.is_file()]
            names = data_files(inside, str(path), notes)
            return [File((path / n).absolute(), str(path / n), partitions_of(n)) for n in names]
        if path.exists():
            return [File(path.absolute(), str(path))]
        # Path.glob cannot take an absolute pattern.
        matches = sorted(glob.glob(str(path), recursive=True), key=natural_order)  # noqa: PTH207
        fixed = next((k for k, part in enumerate(path.parts) if glob.has_magic(part)), 0)
        files = [Path(match) for match in matches if Path(match).is_file()]
        if not files:
            raise InputError(f"No such file: {path}. Check the path.")
        return [
            File(file.absolute(), str(file), partitions_of(PurePath(*file.parts[fixed:])))
            for file in files
        ]
