"""Typed parts of a saved fit. The class that writes some arrays is the one that reads them back."""

from dataclasses import field, fields
from typing import Any, ClassVar, Self

import xarray as xr


def stored(*dims: str, name: str | None = None) -> Any:
    """A field of a `Saved` class, with its dimensions, and its name in the file if that differs."""
    return field(metadata={"dims": dims, "name": name})


class Saved:
    """The base of a dataclass whose fields are all `stored`.

    An array with the dimension `transformer` follows the metered transformers wherever some of them
    are taken from a fit.
    """

    __dataclass_fields__: ClassVar[dict[str, Any]]
    prefix: ClassVar[str] = ""  # of its names in the file

    @classmethod
    def _layout(cls) -> dict[str, tuple[str, tuple[str, ...]]]:
        return {
            part.name: (part.metadata["name"] or cls.prefix + part.name, part.metadata["dims"])
            for part in fields(cls)
        }

    def saved(self) -> dict[str, Any]:
        """Variables for an xarray Dataset."""
        return {name: (dims, getattr(self, own)) for own, (name, dims) in self._layout().items()}

    @classmethod
    def read(cls, group: xr.Dataset) -> Self:
        found = {own: group.variables[name].values for own, (name, _) in cls._layout().items()}
        return cls(**{own: array if array.ndim else array.item() for own, array in found.items()})

    @classmethod
    def find(cls, group: xr.Dataset) -> Self | None:
        """None if the fit has no such part."""
        name, _ = next(iter(cls._layout().values()))
        return cls.read(group) if name in group.variables else None
