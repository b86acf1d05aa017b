"""Writing a netCDF file, with an error rather than a crash if the disk fills."""

import io
import os
import shutil
from contextlib import closing
from typing import TYPE_CHECKING, Any

from aggbayes.common.files import atomic
from aggbayes.common.guards import uninterrupted

if TYPE_CHECKING:
    import xarray as xr


def write_tree(
    tree: "xr.DataTree", path: str | os.PathLike[str], encoding: dict[str, Any] | None = None
) -> None:
    """Write the file whole or not at all."""
    from xarray.backends import H5NetCDFStore

    with atomic(path) as scratch, scratch.open("w+b", buffering=0) as disk:
        file: Any = _Unfailing(disk)
        # `tree.to_netcdf` would import Dask's scheduler, which takes longer than writing.
        with uninterrupted(), closing(H5NetCDFStore.open(file, "w", lock=False)) as root:
            for node in tree.subtree:
                store = root if node is tree else root.get_child_store(node.path)
                group = node.to_dataset(inherit=False)
                group.dump_to_store(store, encoding=(encoding or {}).get(node.path))
        if file.error:
            raise file.error


class _Unfailing(io.RawIOBase):
    """A file that carries on in memory once the disk fails, and keeps the error for later.

    HDF5 cannot close a file after a failed write, and then crashes the interpreter.
    """

    def __init__(self, disk: io.FileIO) -> None:
        self.file: io.FileIO | io.BytesIO = disk
        self.error: OSError | None = None

    def readable(self) -> bool:
        return True

    writable = seekable = readable

    def seek(self, offset: int, whence: int = os.SEEK_SET) -> int:
        return self.file.seek(offset, whence)

    def readinto(self, buffer: Any) -> int:
        return self.file.readinto(buffer)

    def write(self, buffer: Any) -> int:
        rest = whole = memoryview(buffer).cast("B")
        while rest:
            try:
                rest = rest[self.file.write(rest) :]
            except OSError as error:
                self._leave_disk(error)
        return len(whole)

    def truncate(self, size: int | None = None) -> int:
        try:
            return self.file.truncate(size)
        except OSError as error:
            self._leave_disk(error)
            return self.file.truncate(size)

    def _leave_disk(self, error: OSError) -> None:
        position, memory = self.file.tell(), io.BytesIO()
        self.file.seek(0)
        shutil.copyfileobj(self.file, memory)
        memory.seek(position)
        self.file, self.error = memory, error
