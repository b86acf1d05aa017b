"""Any source of a table: files are told by their content, not by their names."""

import io
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from typing import Any, TypeVar

import pandas as pd

from aggbayes.common.errors import InputError, listed
from aggbayes.data.notes import Notes
from aggbayes.data.options import ReadOptions, file_flag
from aggbayes.data.tables import archives, parquet, paths, workbook
from aggbayes.data.tables.filters import filtered
from aggbayes.data.tables.frames import is_xarray, read_frame
from aggbayes.data.tables.table import NotThisTable, Table, stack
from aggbayes.data.tables.text import read_text

Item = TypeVar("Item")
Understood = TypeVar("Understood")

_OLD_WORKBOOK = b"\xd0\xcf\x11\xe0"
_ZIP = (b"PK\x03\x04", b"PK\x05\x06")
_DEEPEST = 3  # archives within archives


class _Unpacker:
    """Reads files into tables, keeping a running total of the bytes for the size limit."""

    def __init__(self, options: ReadOptions, notes: Notes) -> None:
        self.options, self.notes, self.size = options, notes, 0
        self.passed_over: list[NotThisTable] = []

    def tables(self, data: bytes, source: str, label: str, depth: int = 0) -> Iterator[Table]:
        if depth > _DEEPEST:
            raise InputError(f"{source} is an archive within archives. Unpack it first.")
        if (content := archives.decompress(data, source)) is not None:
            yield from self.tables(content, source, label, depth + 1)
            return
        self.size += len(data)
        archives.check_size(self.size, source)
        try:
            if data.startswith(_ZIP):
                yield from self._zipped(data, source, label, depth)
            elif data.startswith(_OLD_WORKBOOK):
                yield from workbook.read_workbook(data, source, label, self.options)
            elif data.startswith(parquet.MAGIC):
                yield parquet.read_parquet(data, source, label)
            else:
                yield read_text(data, source, label, self.options)
        except NotThisTable as error:
            self.passed_over.append(error)

    def joined(self, tables: list[Table]) -> list[Table]:
        _pass_over(self.passed_over, bool(tables), self.notes)
        return stack(tables)

    def _zipped(self, data: bytes, source: str, label: str, depth: int) -> Iterator[Table]:
        archive = archives.open_zip(data, source)
        if workbook.is_workbook(archive, source):
            workbook.check_extent(archive, source)
            yield from workbook.read_workbook(data, source, label, self.options)
            return
        members = [name for name in archive.namelist() if not name.endswith("/")]
        if len(set(members)) < len(members):
            raise InputError(f"{source} has several members of one name. Unpack it first.")
        for name in paths.data_files(members, source, self.notes):
            with archives.unpacking(source):
                content = archive.read(name)
            for table in self.tables(content, f"{source}/{name}", paths.label_of(name), depth + 1):
                yield table.with_constants(dict(paths.partitions_of(name)))


def read_files(files: Sequence[paths.File], options: ReadOptions, notes: Notes) -> list[Table]:
    """The tables in some files, joined where their headers agree."""
    unpacker, tables = _Unpacker(options, notes), []
    for file in files:
        archives.check_size(file.path.stat().st_size, file.source)
        for table in unpacker.tables(file.read(), file.source, file.label):
            tables.append(table.with_constants(dict(file.partitions)))
    return unpacker.joined(tables)


def is_packed(data: bytes) -> bool:
    """Whether a file's first bytes are those of anything but plain text."""
    return archives.is_stream(data) or data.startswith((*_ZIP, _OLD_WORKBOOK, parquet.MAGIC))


def read_tables(source: Any, what: str, options: ReadOptions, notes: Notes) -> list[Table]:
    """The tables of `what` in files, in an open file, or in a frame or the like."""
    if paths.is_paths(source):
        return read_files(paths.find_files(source, notes), options, notes)
    if not isinstance(source, io.IOBase):
        return [read_frame(_as_frame(source, what), what)]
    unpacker, content = _Unpacker(options, notes), source.read()
    data = content.encode() if isinstance(content, str) else content
    return unpacker.joined(list(unpacker.tables(data, f"the {what} file", "T1")))


def passing_over(
    items: Iterable[Item], read: Callable[[Item], Understood], notes: Notes
) -> list[Understood]:
    """Read files or tables, passing over notes and the like if something is left."""
    results, errors = [], []
    for item in items:
        try:
            results.append(read(item))
        except NotThisTable as error:
            errors.append(error)
    _pass_over(errors, bool(results), notes)
    return results


def _pass_over(errors: list[NotThisTable], others: bool, notes: Notes) -> None:
    if errors and not others:
        raise InputError(" ".join(str(error) for error in errors[:3]))
    for error in errors:
        notes.add("file_skipped", "warning", f"Passed over: {error}")


def understand(
    tables: Iterable[Table],
    interpret: Callable[[Table], Understood],
    options: ReadOptions,
    notes: Notes,
) -> list[Understood]:
    """Filter and interpret tables. A table's own notes count only if it is understood."""

    def read(table: Table) -> Understood:
        result = interpret(filtered(table, options, notes))
        notes.merge(table.notes)
        return result

    return passing_over(tables, read, notes)


def read_one(
    source: Any,
    what: str,
    interpret: Callable[[Table], Understood],
    options: ReadOptions,
    notes: Notes,
) -> Understood:
    """Interpret the one table of `what` in a file, a frame or a mapping of columns."""
    tables = read_tables(source, what, options.beside_loads(), notes)
    found = understand(tables, lambda table: (table.source, interpret(table)), options, notes)
    if len(found) > 1:
        choice = f", or name it with {file_flag('sheet', found[0][0], 'NAME')}"
        raise InputError(
            f"Several tables could be the {what}: {listed(name for name, _ in found)}. Save the "
            f"right one as a file of its own{choice * ('(sheet' in found[0][0])}."
        )
    return found[0][1]


def _as_frame(source: Any, what: str) -> pd.DataFrame | pd.Series:
    if isinstance(source, pd.DataFrame | pd.Series):
        return source
    try:
        if is_xarray(source) and len(source.dims) > 2 - hasattr(source, "data_vars"):
            return source.to_dataframe()
        if isinstance(source, Mapping):
            if all(isinstance(row, Mapping) for row in source.values()):
                names = pd.Index(list(source), dtype=object, name="name")
                return pd.DataFrame([dict(row) for row in source.values()], names).fillna(0)
            return pd.DataFrame(source)
        if hasattr(source, "to_pandas"):  # an Arrow, Polars or xarray object
            return source.to_pandas()
    except (TypeError, ValueError) as error:
        raise InputError(f"Cannot make a table of the {what}: {error}") from error
    raise InputError(
        f"Cannot read the {what} from this {type(source).__name__}. Give a path or a DataFrame."
    )
