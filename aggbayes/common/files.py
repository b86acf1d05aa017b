"""Writing files whole or not at all."""

import os
import secrets
import tempfile
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path

from aggbayes.common.errors import InputError


@contextmanager
def atomic(path: str | os.PathLike[str]) -> Iterator[Path]:
    """Yield a scratch path that replaces `path` only if the block finishes."""
    target = Path(path)
    with _writing(target):
        if target.is_dir():
            raise IsADirectoryError(0, "it is a folder")
        scratch = target.with_name(f".{secrets.token_hex(4)}.{target.name}")
        target.parent.mkdir(parents=True, exist_ok=True)
        try:
            yield scratch
            scratch.replace(target)
        finally:
            scratch.unlink(missing_ok=True)


@contextmanager
def staged(folder: str | os.PathLike[str], replaces: Iterable[str] = ()) -> Iterator[Path]:
    """Yield a scratch folder whose files move into `folder` only if the block finishes.

    The files named in `replaces` are then removed from `folder` unless they were written anew.
    """
    target = Path(folder)
    with _writing(target):
        target.mkdir(parents=True, exist_ok=True)
        with tempfile.TemporaryDirectory(prefix=".writing-", dir=target) as scratch:
            yield Path(scratch)
            names = [file.name for file in Path(scratch).iterdir()]
            if blocked := [name for name in names if (target / name).is_dir()]:
                raise IsADirectoryError(0, f"{blocked[0]} in it is a folder")
            for name in set(replaces) - set(names):
                (target / name).unlink(missing_ok=True)
            for name in names:
                Path(scratch, name).replace(target / name)


def refuse_unwritable(folder: Path) -> None:
    """Fail before long work, not after it, if `folder` could not take the results."""
    existing = next(
        path for path in (folder.absolute(), *folder.absolute().parents) if path.exists()
    )
    with _writing(folder):
        tempfile.TemporaryFile(dir=existing).close()


def refuse_overwriting(outputs: Iterable[Path], inputs: Iterable[object]) -> None:
    files = [Path(given) for given in inputs if isinstance(given, str | os.PathLike)]
    for output in outputs:
        if output.exists() and any(file.exists() and output.samefile(file) for file in files):
            raise InputError(
                f"The results would overwrite {output}, which is an input. Choose another --out."
            )


@contextmanager
def _writing(target: Path) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise InputError(
            f"Cannot write {target}: {error.strerror or error}. Choose another place for it."
        ) from error
