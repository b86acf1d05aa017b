"""How often clean real loads get a change, and how many planted changes are found.

    python -m benchmarks.changes LOADS [--temperature FILE] [--alone] [--homes N] [--list]

LOADS has whole years of transformers' loads, and each year is searched by itself. `--alone`
searches each transformer without the others. With `--homes`, LOADS are single consumers', which
are summed at random into 30 transformers of so many. `--list` prints what the clean loads get,
which may well be real.

A third of the transformers then get a step from a day between April and November, by a factor of
0.5 to 0.75 or 1.3 to 1.6. Another third get an episode of 1 to 10 days, by 1.4 to 1.7. Last,
pairs of about one size swap 30% to 100% of a load for as long. Each begins at a random reading.
"""

import argparse
import time
from collections import Counter
from dataclasses import replace

import numpy as np
import pandas as pd

from aggbayes.data.calendar import day_types
from aggbayes.data.network import network_from_arrays
from aggbayes.data.reading import read_loads
from aggbayes.data.side.weather import read_series
from aggbayes.field.changes.causes import Inquiry
from aggbayes.fitting.changes import other_sides
from aggbayes.fitting.period import with_lead
from aggbayes.results.changes import table_of
from benchmarks.suspect_readings import cube_of


def search(cube, days, temperature, alone):
    if alone:
        each = (search(own[None], days, temperature, False) for own in cube)
        return [replace(c, transformer=k, event=-1) for k, found in enumerate(each) for c in found]
    loads = network_from_arrays(cube, np.ones((len(cube), 1)), classes=("a",), days=days).loads
    return Inquiry(
        loads=loads,
        day_type=day_types(days)[1],
        series=read_series(temperature, None, replace(loads, days=with_lead(days))),
        may_export=np.zeros(len(cube), bool),
    ).changes()[0]


def planted(cube, rng):
    """The loads, and each planted change's transformer, kind, day and factor."""
    cube, truth, slots = cube.copy(), [], cube.shape[2]
    for row, kind in enumerate(rng.permutation(len(cube)) % 3):
        if kind == 0:
            start = rng.integers(91 * slots, 334 * slots)
            factor = rng.choice([rng.uniform(0.5, 0.75), rng.uniform(1.3, 1.6)])
            cube[row].flat[start:] *= factor
            truth.append((row, "step", start // slots, factor))
        elif kind == 1:
            start, factor = rng.integers(7 * slots, 345 * slots), rng.uniform(1.4, 1.7)
            cube[row].flat[start : start + rng.integers(slots, 10 * slots)] *= factor
            truth.append((row, "episode", start // slots, factor))
    return cube, truth


def swapped(cube, rng):
    """The loads, and each transfer's giver, taker and day."""
    cube, truth, slots = cube.copy(), [], cube.shape[2]
    by_size = np.argsort(np.nanmean(cube, (1, 2)))
    for pair in by_size[: len(cube) // 2 * 2].reshape(-1, 2):
        (giver, taker), start = rng.permutation(pair), rng.integers(7 * slots, 345 * slots)
        span = slice(start, start + rng.integers(slots, 10 * slots))
        moved = rng.uniform(0.3, 1) * cube[giver].flat[span]
        cube[giver].flat[span] -= moved
        cube[taker].flat[span] += moved
        truth.append((giver, taker, start // slots))
    return cube, truth


def measure(cube, days, names, given, rng, tally, errors):
    def near(found, row, kind, day):
        start = days[day].astype(int)
        return [
            c for c in found if (c.transformer, c.kind) == (row, kind) and abs(c.start - start) < 3
        ]

    began = time.process_time()
    clean = search(cube, days, given.temperature, given.alone)
    tally["CPU ms"] += round(1000 * (time.process_time() - began))
    tally["series"] += len(cube)
    tally["series with a change"] += len({change.transformer for change in clean})
    tally.update(f"clean {change.kind}" for change in clean)
    if given.list and clean:
        print(table_of(clean, names, True).to_string())
    changed, truth = planted(cube, rng)
    found = search(changed, days, given.temperature, given.alone)
    for row, kind, day, factor in truth:
        hits = near(found, row, kind, day)
        tally.update({f"{kind}s planted": 1, f"{kind}s found": bool(hits)})
        errors += [abs(hit.factor / factor - 1) for hit in hits if kind == "step"]
    changed, truth = swapped(cube, rng)
    found = search(changed, days, given.temperature, given.alone)
    sides = dict(zip(map(id, found), other_sides(found), strict=True))
    for giver, taker, day in truth:
        hits = near(found, taker, "episode", day)
        named = {other.transformer for hit in hits for other in sides[id(hit)]}
        tally.update({"transfers planted": 1, "transfers found": bool(hits)})
        tally.update({"right partner": giver in named, "wrong partner": bool(named - {giver})})


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("loads")
    parser.add_argument("--temperature")
    parser.add_argument("--homes", type=int)
    parser.add_argument("--seed", type=int, default=0)
    for switch in ("--alone", "--list"):
        parser.add_argument(switch, action="store_true")
    given = parser.parse_args()
    rng, tally, errors = np.random.default_rng(given.seed), Counter(), []
    loads = read_loads(pd.read_parquet(given.loads), keep_suspect=bool(given.homes))
    cube, names = cube_of(loads), loads.transformers
    if given.homes:
        picks = [rng.choice(len(cube), given.homes, replace=False) for _ in range(30)]
        cube, names = cube[np.array(picks)].sum(1), [f"T{k + 1}" for k in range(30)]
    for first in range(0, len(loads.days) - 360, 365):
        year = slice(first, first + 365)
        measure(cube[:, year], loads.days[year], names, given, rng, tally, errors)
    print(", ".join(f"{name} {int(count)}" for name, count in tally.items()))
    print(f"mean error of a step's factor {np.mean(errors or [np.nan]):.1%}")


if __name__ == "__main__":
    main()
