"""Work on long arrays in stretches that stay in the processor's cache, on as many threads as Arrow.

NumPy and Arrow release the interpreter's lock for such work.
"""

from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import TypeVar

import pyarrow as pa

Item = TypeVar("Item")
Result = TypeVar("Result")

STRETCH = 2**18


def on_threads(function: Callable[[Item], Result], items: Sequence[Item]) -> Iterator[Result]:
    """The results in order."""
    if len(items) < 2:
        yield from map(function, items)
        return
    with ThreadPoolExecutor(pa.cpu_count()) as pool:
        yield from pool.map(function, items)


def stretches(length: int, size: int = STRETCH) -> list[slice]:
    return [slice(start, start + size) for start in range(0, length, size)]
