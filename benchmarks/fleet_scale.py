"""Time and peak memory of a year's overload list, for fleets that have the same 200 meters.

python -m benchmarks.fleet_scale [TRANSFORMERS ...] [--scheduler ADDRESS] [--keep FOLDER]

The networks are those of `benchmarks.scale --year`. Each is fitted with ratings, which brings the
hot spots. The smallest is also asked for one year's peaks, for those with the hot spots, and for a
plan of ten years. Memory is that of the largest process. Needs Linux.
"""

import argparse
import multiprocessing
import shutil
import tempfile
import time
import warnings
from pathlib import Path

import aggbayes as ab
from benchmarks.scale import run, write_network

METERS = 200


def questions(folder, fitting):
    """CPU seconds in this process. `fitting` are those of the whole command, with the heat."""
    fit, seconds = ab.load(folder / "out/fit.nc"), {}
    options = {"ratings": folder / "ratings.csv", "cores": 1}
    year = {"start": str(fit.summary()["last_day"]), "days": 365}
    for name, more in (("peaks", year), ("ageing", year), ("plan", {"growth": 0.01})):
        start = time.process_time()
        getattr(fit, name)(**options, **more)
        seconds[name] = time.process_time() - start
    heat = seconds["ageing"] - seconds["peaks"]
    print(", ".join(f"{name} {cpu:.1f} s" for name, cpu in seconds.items()))
    print(f"The heat adds {heat / (fitting - heat):.0%} to the fit.")
    print(f"The plan takes {seconds['plan'] / seconds['peaks']:.1f} times the peaks.", flush=True)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("sizes", nargs="*", type=int, default=[2000, 20000, 100000])
    parser.add_argument("--scheduler")
    parser.add_argument("--keep", type=Path, help="a folder for the last fleet's results")
    args = parser.parse_args()
    warnings.simplefilter("ignore", ab.FitWarning)
    print("transformers  seconds  CPU s  peak GiB")
    for size in args.sizes:
        with tempfile.TemporaryDirectory() as name:
            folder = Path(name)
            writer = multiprocessing.Process(
                target=write_network, args=(folder, 48, True, size, 365, 100, METERS)
            )
            writer.start()
            writer.join()
            tables = {"misreport": "misreport", "temperature": "air", "ratings": "ratings"}
            options = [f"--{flag}={folder / table}.csv" for flag, table in tables.items()]
            options += [f"--scheduler={args.scheduler}"] * bool(args.scheduler)
            files = folder / "loads.parquet", folder / "counts.csv", f"--out={folder / 'out'}"
            seconds, cpu, memory = run("fit", *files, *options)
            print(f"{size:12,} {seconds:8.1f} {cpu:6.0f} {memory:9.2f}", flush=True)
            if size == min(args.sizes) <= 5000:
                # One process does all the work here, so that its CPU time is counted.
                questions(folder, run("fit", *files, *options[:3], "--cores=1")[1])
            if args.keep:
                shutil.copytree(folder / "out", args.keep, dirs_exist_ok=True)


if __name__ == "__main__":
    main()
