"""Time and peak memory of the whole `aggbayes fit` process on Parquet files of growing size.

python -m benchmarks.scale [TRANSFORMERSxDAYS[xCONSUMERS] ...] [--method sample]

Each network has 96 slots a day, 3 classes and, by default, about 100 consumers a transformer.
Needs Linux.
"""

import argparse
import multiprocessing
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa
from pyarrow import parquet

from tests import networks

CLASSES = ["a", "b", "c"]
CURVES = networks.class_curves(3, 96)


def write_network(folder, transformers, days, consumers=100):
    rng = np.random.default_rng(0)
    names = np.array([f"T{i:05}" for i in range(transformers)])
    true = rng.multinomial(
        rng.integers(0.7 * consumers, 1.3 * consumers, transformers),
        rng.dirichlet([3, 1.5, 1], transformers),
    )
    matrix = networks.rates(3, 0.06)
    counts = pd.DataFrame(
        rng.multinomial(true, matrix).sum(1), pd.Index(names, name="transformer"), CLASSES
    )
    counts.to_csv(folder / "counts.csv")
    pd.DataFrame(matrix, pd.Index(CLASSES, name="true"), CLASSES).to_csv(folder / "misreport.csv")
    stamps = networks.MONDAY + np.arange(days * 96) * np.timedelta64(900, "s")
    waves = np.array([networks.bump(np.arange(96) / 4, at, 2) for at in range(0, 24, 3)])
    schema = pa.schema(
        {"transformer": pa.string(), "timestamp": pa.timestamp("s"), "load": pa.float32()}
    )
    step = max(1, 1_000_000 // len(stamps))
    with parquet.ParquetWriter(folder / "loads.parquet", schema) as writer:
        for start in range(0, transformers, step):
            part = true[start : start + step]
            mean = (
                rng.gamma(2 * part, 0.5)
                @ CURVES
                * (1 + rng.normal(0, 0.03, (len(part), 8)) @ waves)
            )
            loads = mean[:, None] * (
                1 + 0.06 * rng.standard_normal((len(part), days, 96), np.float32)
            )
            columns = [
                pa.array(names[start : start + step]).take(
                    np.repeat(np.arange(len(part)), len(stamps))
                ),
                np.tile(stamps, len(part)),
                loads.astype(np.float32).ravel(),
            ]
            writer.write_table(pa.table(columns, schema=schema))


def run(*arguments):
    """Seconds and peak GiB of one command."""
    start = time.perf_counter()
    command = [sys.executable, "-m", "aggbayes", *map(str, arguments)]
    process = subprocess.Popen(command, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL)
    _, status, usage = os.wait4(process.pid, 0)
    if status:
        sys.exit(f"{command} failed")
    return time.perf_counter() - start, usage.ru_maxrss / 2**20


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("sizes", nargs="*", default=["10000x30", "10000x30x10000", "100000x30"])
    parser.add_argument("--method", default="map")
    arguments = parser.parse_args()
    print(
        "size              check s   fit s  over check  over first  peak GiB  fit MB  curve error"
    )
    first = None
    for size in arguments.sizes:
        with tempfile.TemporaryDirectory() as name:
            folder, out = Path(name), Path(name, "out")
            # In a process of its own, since a child's peak memory starts at its parent's.
            writer = multiprocessing.Process(
                target=write_network, args=(folder, *map(int, size.split("x")))
            )
            writer.start()
            writer.join()
            files = folder / "loads.parquet", folder / "counts.csv"
            reading, _ = run("check", *files)
            options = "--misreport", folder / "misreport.csv", "--method", arguments.method
            seconds, memory = run("fit", *files, *options, "--out", out)
            first = first or seconds
            estimate = pd.read_csv(out / "curves.csv")["estimate"].to_numpy().reshape(-1, 3, 96)
            saved = (out / "fit.nc").stat().st_size / 1e6
            error = np.sqrt(((estimate / CURVES - 1) ** 2).mean())
            print(
                f"{size:16} {reading:8.1f} {seconds:7.1f} {seconds / reading:11.1f} "
                f"{seconds / first:11.1f} {memory:9.2f} {saved:7.0f} {error:12.1%}",
                flush=True,
            )


if __name__ == "__main__":
    main()
