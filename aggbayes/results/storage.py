"""A fit as a netCDF file.

The root's attributes hold `format`, `format_version`, and `summary` as JSON with its SHA-256.
The groups are `estimates`, `variation` and the ArviZ groups under their usual names.
"""

import hashlib
import json
import os
from pathlib import Path

import xarray as xr

from aggbayes.common.errors import InputError
from aggbayes.common.netcdf import write_tree
from aggbayes.fitting.record import Record
from aggbayes.results.upgrade import upgraded

FORMAT = "aggbayes fit"
FORMAT_VERSION = 4
_ARRAYS = {"class_curves", "true_counts", "reported_counts", "mean_load", "misreport"}


def save(record: Record, path: str | os.PathLike[str]) -> None:
    summary = json.dumps(record.summary)
    root = xr.Dataset(
        attrs={
            "format": FORMAT,
            "format_version": FORMAT_VERSION,
            "summary": summary,
            "summary_sha256": _digest(summary),
            "draw_groups": json.dumps(list(record.draws)),
        }
    )
    groups = {"estimates": record.estimates, "variation": record.variation, **record.draws}
    # Checksums turn a flipped bit into an error on loading rather than a wrong number.
    encoding = {
        f"/{name}": {
            key: {"fletcher32": True, "zlib": variable.dtype.kind in "iub", "complevel": 1}
            for key, variable in group.variables.items()
            if variable.dtype.kind in "fiub" and variable.ndim and variable.size
        }
        for name, group in groups.items()
    }
    for settings in (s for group in encoding.values() for s in group.values() if not s["zlib"]):
        del settings["complevel"]
    tree = xr.DataTree.from_dict({"/": root, **{k: g.drop_encoding() for k, g in groups.items()}})
    write_tree(tree, path, encoding)


def load(path: str | os.PathLike[str]) -> Record:
    if not Path(path).is_file():
        raise InputError(f"There is no file {path}. Give the fit.nc that `aggbayes fit` wrote.")
    try:
        with xr.open_datatree(path, engine="h5netcdf") as tree:
            return _record(tree, path)
    except (InputError, MemoryError):
        raise
    except Exception as error:  # HDF5 reports damage through many unrelated exception types.
        raise InputError(
            f"{path} is damaged or is not a saved fit ({error}). Copy it again from its "
            "source, or run the fit again."
        ) from error


def _record(tree: xr.DataTree, path: str | os.PathLike[str]) -> Record:
    if tree.attrs.get("format") != FORMAT:
        raise InputError(f"{path} is not a saved fit. Give the fit.nc that `aggbayes fit` wrote.")
    version = int(tree.attrs["format_version"])
    if version > FORMAT_VERSION:
        raise InputError(
            f"{path} was saved by a newer aggbayes (format version {version}; this one reads "
            f"up to {FORMAT_VERSION}). Upgrade aggbayes to open it."
        )
    if _digest(tree.attrs["summary"]) != tree.attrs["summary_sha256"]:
        raise ValueError("its summary fails its checksum")

    def group(name: str) -> xr.Dataset:
        return tree.children[name].to_dataset().load()

    estimates = group("estimates")
    if missing := _ARRAYS - set(estimates):
        raise ValueError(f"it lacks {sorted(missing)}")
    draws = {name: group(name) for name in json.loads(tree.attrs["draw_groups"])}
    record = Record(estimates, group("variation"), draws, json.loads(tree.attrs["summary"]))
    # Format 4 only added parts, which a fit may lack anyway.
    return record if version >= 3 else upgraded(record, version)


def _digest(text: str) -> str:
    return hashlib.sha256(text.encode()).hexdigest()
