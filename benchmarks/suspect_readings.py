"""How many clean readings are set aside as suspect, and how many planted faults are caught.

    python -m benchmarks.suspect_readings [--loads FILE ...] [--meters FILE ...]

`--loads` are transformers' loads. `--meters` are Parquet tables of consumer, timestamp and load,
which are summed at random into 100 transformers of 15 to 150 consumers, and 100 of 3 to 14.
Whatever is set aside from the files as they are counts as clean, though some of it may be faulty.
"""

import argparse
from collections import Counter
from collections.abc import Callable, Iterator
from pathlib import Path

import numpy as np
import pandas as pd

from aggbayes.common.arrays import Floats
from aggbayes.data.network import Loads
from aggbayes.data.reading import read_loads

Fault = Callable[[Floats, np.random.Generator], None]  # changes one transformer's (day, slot) loads


def scattered(share: float, wrong: Callable[[Floats], Floats | float]) -> Fault:
    def plant(own: Floats, rng: np.random.Generator) -> None:
        np.copyto(own, wrong(own), where=rng.random(own.shape) < share)

    return plant


def held(hours: float, times: float) -> Fault:
    """A stretch that stays at a multiple of its first reading."""

    def plant(own: Floats, rng: np.random.Generator) -> None:
        length = round(hours * own.shape[1] / 24)
        start = rng.integers(own.size - length)
        own.flat[start : start + length] = times * own.flat[start]

    return plant


def hovering(hours: float) -> Fault:
    """A stretch of noise around zero, at a thousandth of the mean load."""

    def plant(own: Floats, rng: np.random.Generator) -> None:
        length = round(hours * own.shape[1] / 24)
        start = rng.integers(own.size - length)
        own.flat[start : start + length] = rng.normal(0, np.nanmean(np.abs(own)) / 1000, length)

    return plant


def lumped(missed: int) -> Fault:
    """A gap whose energy arrives with the next reading."""

    def plant(own: Floats, rng: np.random.Generator) -> None:
        start = rng.integers(own.size - missed)
        own.flat[start + missed] = own.flat[start : start + missed + 1].sum()
        own.flat[start : start + missed] = np.nan

    return plant


FAULTS = {
    "-9999": scattered(1e-3, lambda own: -9999),
    "65535": scattered(1e-3, lambda own: 65535),
    "spike x30": scattered(1e-3, lambda own: 30 * own),
    "spike x10": scattered(1e-3, lambda own: 10 * own),
    "lone zeros": scattered(1e-2, lambda own: 0),
    "dead 6 days": held(144, 0),
    "dead 4 hours": held(4, 0),
    "stuck 4 days": held(96, 1),
    "stuck 8 hours": held(8, 1),
    "near zero 6 days": hovering(144),
    "near zero 8 hours": hovering(8),
    "lump of 2": lumped(1),
    "lump of 4": lumped(3),
    "lump of 13": lumped(12),
}


def cube_of(loads: Loads) -> Floats:
    block = loads.whole()
    cube = np.full((len(loads.transformers), len(loads.days), len(loads.hours)), np.nan)
    cube[block.transformer, block.day] = block.values
    return cube


def read_cube(cube: Floats, like: Loads) -> Loads:
    """A (transformer, day, slot) array, read with the dates and times of `like`."""
    times = like.days[:, None] + np.round(3600 * like.hours).astype("m8[s]")
    table = pd.DataFrame(cube.reshape(len(cube), -1).T).add_prefix("T")
    return read_loads(table.assign(timestamp=times.ravel()))


def lost(cube: Floats, like: Loads) -> Floats:
    """Which readings of an array the reader sets aside."""
    loads, left = read_cube(cube, like), np.full(cube.shape, np.nan)
    rows = np.array([int(name[1:]) for name in loads.transformers])
    left[np.ix_(rows, np.searchsorted(like.days, loads.days))] = cube_of(loads)
    return np.isnan(left) & ~np.isnan(cube)


def summed(meters: Floats, rng: np.random.Generator) -> Iterator[tuple[str, Floats]]:
    for least, most in ((15, 150), (3, 14)):
        sizes = np.exp(rng.uniform(np.log(least), np.log(most + 1), 100)).astype(int)
        sums = [meters[rng.integers(len(meters), size=size)].sum(0) for size in sizes]
        yield f"{least} to {most} consumers", np.array(sums)
    yield "single meters", meters


def measure(name: str, cube: Floats, like: Loads, rng: np.random.Generator) -> None:
    clean, readings = read_cube(cube, like), np.isfinite(cube).sum()
    reasons = clean.suspect.groupby("reason")["readings"].sum()
    scales = Counter(f.severity for f in clean.findings if f.code == "scale_change")
    print(f"{name}: {reasons.sum():,} of {readings:,} set aside {reasons.to_dict()}")
    print(f"  {1000 * reasons.sum() / readings:.3f} in 1,000; changes of scale {dict(scales)}")
    gappy = read_cube(np.where(rng.random(cube.shape) < 0.01, np.nan, cube), like).suspect
    print(f"  lumps, with 1% of readings blanked: {gappy['reason'].str.contains('lump').sum()}")
    caught = []
    for kind, plant in FAULTS.items():
        dirty = cube.copy()
        for own in dirty:
            plant(own, rng)
        dirty[np.isnan(cube)] = np.nan
        planted = (dirty != cube) & np.isfinite(dirty)
        caught.append(f"{kind} {lost(dirty, like)[planted].mean():.1%}")
    print(f"  caught: {', '.join(caught)}", flush=True)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--loads", type=Path, nargs="+", default=[])
    parser.add_argument("--meters", type=Path, nargs="+", default=[])
    parser.add_argument("--seed", type=int, default=0)
    given = parser.parse_args()
    rng = np.random.default_rng(given.seed)
    for path in given.loads:
        loads = read_loads(path, keep_suspect=True)
        measure(str(path), cube_of(loads), loads, rng)
    for path in given.meters:
        table = pd.read_parquet(path, columns=["consumer", "timestamp", "load"])
        loads = read_loads(table, keep_suspect=True)
        for name, cube in summed(cube_of(loads), rng):
            measure(f"{path.stem}, {name}", cube, loads, rng)


if __name__ == "__main__":
    main()
