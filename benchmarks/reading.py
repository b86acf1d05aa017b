"""Reading speed beside pyarrow's own reader, and memory for files read piece by piece.

    python benchmarks/reading.py csv [--transformers 10000] [--days 32]
    python benchmarks/reading.py parquet [--transformers 10000] [--days 30 300]
    python benchmarks/reading.py csv-pieces [--transformers 10000] [--days 30]

Each measurement runs in a fresh process, after its imports. Files go in a temporary folder.
"""

import argparse
import multiprocessing
import resource
import sys
import tempfile
import time
from collections.abc import Callable, Iterator
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.csv
import pyarrow.parquet

from aggbayes.data.network import Block
from aggbayes.data.reading import read_loads
from aggbayes.data.tables import batches

SLOTS = 96
TARGET_RATIO = 3.0


def tables(transformers: int, days: int, by_time: bool) -> Iterator[pa.Table]:
    """A plain table of noisy daily curves, about a million rows at a time."""
    rng, steps = np.random.default_rng(0), days * SLOTS
    names = pa.array([f"T{k:05}" for k in range(transformers)])
    for start in range(0, transformers * steps, 2**20):
        row = np.arange(start, min(start + 2**20, transformers * steps))
        who, step = np.divmod(row, transformers)[::-1] if by_time else np.divmod(row, steps)
        load = (60 + 30 * np.sin(step * 2 * np.pi / SLOTS) + rng.normal(0, 5, len(row))).round(3)
        stamps = np.datetime64("2025-01-01", "s") + step * np.timedelta64(900, "s")
        yield pa.table({"transformer": names.take(who), "timestamp": stamps, "load": load})


def write(path: Path, transformers: int, days: int, by_time: bool = False) -> None:
    schema = next(tables(1, 1, False)).schema
    if path.suffix == ".csv":
        plain = pyarrow.csv.WriteOptions(quoting_style="none")
        writer = pyarrow.csv.CSVWriter(path, schema, write_options=plain)
    else:
        writer = pyarrow.parquet.ParquetWriter(path, schema)
    with writer:
        for table in tables(transformers, days, by_time):
            writer.write_table(table)


def timed(function: Callable[..., Any], *arguments: Any) -> tuple[Any, float, float]:
    """The result, and the wall and CPU seconds."""
    wall, cpu = time.perf_counter(), time.process_time()
    result = function(*arguments)
    return result, time.perf_counter() - wall, time.process_time() - cpu


def peak_gib() -> float:
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    return peak / (2**30 if sys.platform == "darwin" else 2**20)


def read_once(reader: Callable[[Path], Any], path: Path) -> tuple[float, float, float]:
    return *timed(reader, path)[1:], peak_gib()


def arrow_alone(path: Path) -> pa.Table:
    return pyarrow.csv.read_csv(path)


def count(block: Block) -> int:
    return int(np.isfinite(block.values).sum())


def read_and_pass(path: Path) -> str:
    batches.IN_MEMORY_BYTES = 0  # so that a text file need not be huge to come in pieces
    loads, reading, reading_cpu = timed(read_loads, path)
    readings, one_pass, cpu = timed(lambda: sum(loads.map(count)))
    return (
        f"{readings:,} readings, {len(loads.pieces)} pieces: read {reading:.1f} s "
        f"({reading_cpu:.1f} s CPU), "
        f"a pass {one_pass:.1f} s ({cpu:.1f} s CPU), peak {peak_gib():.2f} GiB"
    )


def fresh(function: Callable[..., Any], *arguments: Any) -> Any:
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        return pool.submit(function, *arguments).result()


def compare_with_arrow(folder: Path, transformers: int, days: int, repeats: int) -> bool:
    fresh(write, path := folder / "loads.csv", transformers, days)
    print(f"{transformers * days * SLOTS:,} rows, {path.stat().st_size / 2**30:.2f} GiB")
    readers = {"pyarrow": arrow_alone, "aggbayes": read_loads}
    runs = [[fresh(read_once, reader, path) for reader in readers.values()] for _ in range(repeats)]
    best = np.min(runs, axis=0)
    for name, (wall, cpu, peak) in zip(readers, best, strict=True):
        print(f"{name:9} {wall:5.1f} s, {cpu:5.1f} s CPU, peak {peak:.1f} GiB")
    wall, cpu, _ = best[1] / best[0]
    print(f"ratio     {wall:.2f} ({cpu:.2f} in CPU time); the target is at most {TARGET_RATIO:g}")
    return bool(wall <= TARGET_RATIO)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("form", choices=["csv", "parquet", "csv-pieces"])
    parser.add_argument("--transformers", type=int, default=10_000)
    parser.add_argument("--days", type=int, nargs="+")
    parser.add_argument("--repeats", type=int, default=3, help="the best is reported")
    given = parser.parse_args()
    with tempfile.TemporaryDirectory() as name:
        if given.form == "csv":
            days = given.days[0] if given.days else 32
            sys.exit(not compare_with_arrow(Path(name), given.transformers, days, given.repeats))
        parquet = given.form == "parquet"
        for days in given.days or ((30, 300) if parquet else (30,)):
            for order in ("transformer", "time"):
                path = Path(name) / ("loads.parquet" if parquet else "loads.csv")
                fresh(write, path, given.transformers, days, order == "time")
                print(f"{days} days sorted by {order}: {fresh(read_and_pass, path)}", flush=True)


if __name__ == "__main__":
    main()
