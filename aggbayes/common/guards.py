"""Keeping other runs, and signals, out of a step that must not be disturbed."""

import os
import signal
import sys
import threading
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path

_RETRY_SECONDS = 0.02
_LOCK_FILE = ".aggbayes-lock"


@contextmanager
def locked(folder: Path, patience: float = 0) -> Iterator[bool]:
    """Lock a folder, and yield False if it allows no lock. The lock ends with its process.

    Raises `BlockingIOError` if another holds it for over `patience` seconds.
    """
    deadline = time.monotonic() + patience
    while True:
        try:
            handle: int | None = _lock(folder)
        except (BlockingIOError, FileExistsError) as error:
            if time.monotonic() >= deadline:
                # A crash of the machine, or a copy of the folder, may leave that file behind.
                file = folder / _LOCK_FILE
                stale = f". If none is, delete {file}" * isinstance(error, FileExistsError)
                raise BlockingIOError(0, f"another run is writing there{stale}") from None
            time.sleep(_RETRY_SECONDS)
            continue
        except OSError:  # as on some network drives
            handle = None
        break
    try:
        yield handle is not None
    finally:
        if handle is not None:
            os.close(handle)


def _lock(folder: Path) -> int:
    if sys.platform == "win32":  # the system deletes this file when it is closed
        return os.open(folder / _LOCK_FILE, os.O_CREAT | os.O_EXCL | os.O_TEMPORARY)
    import fcntl

    handle = os.open(folder, os.O_RDONLY)
    try:
        fcntl.flock(handle, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except OSError:
        os.close(handle)
        raise
    return handle


@contextmanager
def uninterrupted() -> Iterator[None]:
    """Put off Ctrl-C and requests to terminate until the block has ended."""
    received: list[int] = []
    try:
        with ExitStack() as stack:
            if threading.current_thread() is threading.main_thread():
                for number in (signal.SIGINT, signal.SIGTERM):
                    if signal.getsignal(number) is not None:  # None: it could not be put back
                        usual = signal.signal(number, lambda number, _: received.append(number))
                        stack.callback(signal.signal, number, usual)
            yield
    finally:
        for late in received:
            signal.raise_signal(late)
