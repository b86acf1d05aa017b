"""The errors and the one warning that aggbayes raises on purpose."""

from collections.abc import Iterable


class InputError(ValueError):
    """Bad input. The message names the cause and the remedy; the command line exits with 2."""


class ClusterError(InputError, ConnectionError):
    """A Dask cluster cannot do the work. The message names the cause and the remedy."""


class FitWarning(UserWarning):
    """A fit finished, but its result should not be trusted as it stands."""


def listed(names: Iterable[object], most: int = 8) -> str:
    """Quote names for a message, cutting a long list short."""
    quoted = [repr(str(name)) for name in names]
    rest = f" and {len(quoted) - most} more" if len(quoted) > most else ""
    return ", ".join(quoted[:most]) + rest
