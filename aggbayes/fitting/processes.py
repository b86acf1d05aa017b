"""The processes in which PyMC runs chains."""

import multiprocessing
import os
from collections.abc import Callable
from functools import cache
from typing import Any

from aggbayes.common.errors import InputError
from aggbayes.common.parallel import end_with_parent


def usable_cores() -> int:
    # A daemon, such as a worker of a cluster, may not start processes of its own.
    if multiprocessing.current_process().daemon:
        return 1
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def default_context() -> Any:
    """The multiprocessing context that PyMC would choose, which on macOS depends on its version."""
    from pymc.sampling.parallel import _initialize_multiprocessing_context

    return _initialize_multiprocessing_context(None, quiet=True)


class ChainContext:
    """PyMC's usual multiprocessing context, with processes that end when their parent does."""

    def __init__(self) -> None:
        self._context = default_context()
        if self._context.get_start_method() != "fork":
            _refuse_unguarded_script(self._context)

    def __getattr__(self, name: str) -> Any:
        return getattr(self._context, name)

    def Process(self, *, target: Callable[..., None], args: tuple[Any, ...], **options: Any) -> Any:
        return self._context.Process(target=_run_chain, args=(target, *args), **options)


def _run_chain(target: Callable[..., None], *args: Any) -> None:
    end_with_parent()
    target(*args)


@cache
def _refuse_unguarded_script(context: Any) -> None:
    """Try an empty process. A chain's would die unread, and leave its parent waiting for ever."""
    trial = context.Process(daemon=True)
    try:
        trial.start()
    except RuntimeError:  # This is the trial itself, running the script again. Its parent explains.
        raise SystemExit(1) from None
    except (OSError, EOFError):  # a fork server died in the same way
        pass
    else:
        trial.join()
    if trial.exitcode != 0:
        raise InputError(
            "The chains could not be started. On this system each chain's process begins by "
            'running your script again, so put its work under `if __name__ == "__main__":`. '
            "Or set cores to 1, to run the chains one after another."
        )
