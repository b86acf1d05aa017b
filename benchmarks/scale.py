"""Time and peak memory of the whole `aggbayes fit` process on Parquet files of growing size.

python -m benchmarks.scale [TRANSFORMERSxDAYS[xCONSUMERS] ...] [--method sample] [--year]

Each network has 96 slots a day, 3 classes and, by default, about 100 consumers a transformer.
With `--year` it has 48 slots and follows the weather, and the default size is 2000x365. It is then
fitted with temperature and ratings, and once more with thirty years of weather too. Needs Linux.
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

from aggbayes.studies.simulated import climate
from tests import networks

CLASSES = ["a", "b", "c"]


def write_weather(path, days, slots, rng):
    air = climate.temperatures(days, slots, rng)
    times = days[:, None] + np.arange(0, 86400, 86400 // slots).astype("m8[s]")
    table = pd.DataFrame({"timestamp": times.ravel(), "temperature": air.ravel().round(1)})
    table.to_csv(path, index=False)
    return air


def write_network(folder, slots, year, transformers, days, consumers=100, meters=None):
    rng, curves = np.random.default_rng(0), networks.class_curves(3, slots)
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
    stamps = networks.MONDAY + np.arange(days * slots) * np.timedelta64(86400 // slots, "s")
    hours = np.arange(slots) * 24 / slots
    waves = np.array([networks.bump(hours, at, 2) for at in range(0, 24, 3)])
    heating = np.zeros((days, slots))
    if year:
        history = np.arange("1995", "2025", dtype="M8[D]")
        write_weather(folder / "weather.csv", history, 24, rng)
        air = write_weather(folder / "air.csv", networks.MONDAY + np.arange(days), slots, rng)
        heating = 0.02 * (abs(air - 17) - abs(air - 17).mean(0))
        ratings = {"transformer": names, "rating": 1.5 * (true @ curves).max(1)}
        pd.DataFrame(ratings).to_csv(folder / "ratings.csv", index=False)
    schema = pa.schema(
        {"transformer": pa.string(), "timestamp": pa.timestamp("s"), "load": pa.float32()}
    )
    step = max(1, 1_000_000 // len(stamps))
    with parquet.ParquetWriter(folder / "loads.parquet", schema) as writer:
        true, names = true[:meters], names[:meters]
        for start in range(0, len(true), step):
            part = true[start : start + step]
            mean = (
                rng.gamma(2 * part, 0.5)
                @ curves
                * (1 + rng.normal(0, 0.03, (len(part), 8)) @ waves)
            )
            loads = mean[:, None] * (
                1 + 0.06 * rng.standard_normal((len(part), days, slots), np.float32)
            )
            if year:
                loads *= 1 + rng.uniform(0.5, 1.5, (len(part), 1, 1)) * heating
            columns = [
                pa.array(names[start : start + step]).take(
                    np.repeat(np.arange(len(part)), len(stamps))
                ),
                np.tile(stamps, len(part)),
                loads.astype(np.float32).ravel(),
            ]
            writer.write_table(pa.table(columns, schema=schema))


def run(*arguments):
    """Seconds, CPU seconds and peak GiB of one command."""
    start = time.perf_counter()
    command = [sys.executable, "-m", "aggbayes", *map(str, arguments)]
    process = subprocess.Popen(command, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL)
    _, status, usage = os.wait4(process.pid, 0)
    if status:
        sys.exit(f"{command} failed")
    return time.perf_counter() - start, usage.ru_utime + usage.ru_stime, usage.ru_maxrss / 2**20


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("sizes", nargs="*")
    parser.add_argument("--method", default="map")
    parser.add_argument("--year", action="store_true")
    args = parser.parse_args()
    sizes = ["2000x365"] if args.year else ["10000x30", "10000x30x10000", "100000x30"]
    slots = 48 if args.year else 96
    print("size             command  seconds  over check  CPU s  peak GiB  fit MB  curve error")
    for size in args.sizes or sizes:
        with tempfile.TemporaryDirectory() as name:
            folder, out = Path(name), Path(name, "out")
            # In a process of its own, since a child's peak memory starts at its parent's.
            writer = multiprocessing.Process(
                target=write_network, args=(folder, slots, args.year, *map(int, size.split("x")))
            )
            writer.start()
            writer.join()
            files = folder / "loads.parquet", folder / "counts.csv"
            reading, cpu, memory = run("check", *files)
            print(
                f"{size:16} check   {reading:8.1f} {1:11.1f} {cpu:6.0f} {memory:9.2f}", flush=True
            )
            plain = "--misreport", folder / "misreport.csv", "--method", args.method, "--out", out
            jobs = {"fit": plain}
            if args.year:
                rated = "--temperature", folder / "air.csv", "--ratings", folder / "ratings.csv"
                history = "--weather", folder / "weather.csv"
                jobs = {"fit": plain + rated, "history": plain + rated + history}
            for job, options in jobs.items():
                seconds, cpu, memory = run("fit", *files, *options)
                curves = (
                    pd.read_csv(out / "curves.csv")["estimate"].to_numpy().reshape(-1, 3, slots)
                )
                error = np.sqrt(((curves / networks.class_curves(3, slots) - 1) ** 2).mean())
                print(
                    f"{size:16} {job:7} {seconds:8.1f} {seconds / reading:11.1f} {cpu:6.0f} "
                    f"{memory:9.2f} {(out / 'fit.nc').stat().st_size / 1e6:7.0f} {error:12.1%}",
                    flush=True,
                )


if __name__ == "__main__":
    main()
