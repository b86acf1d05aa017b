"""Unmetered transformers' yearly peaks, against Velander's formula and load allocation.

python -m benchmarks.fleet HOMES [--weather FILE] [--as-transformers] [--without NAME]

HOMES is a Parquet table of a year's hourly kW, with a column for each home and the times as its
index. Each fleet has 150 transformers of 2 to 40 homes picked at random, of which 30 are metered.
With feeders, only the sums of ten transformers are. With --as-transformers the columns are real
transformers, each of which stands as one consumer, and 20 are metered.

Velander's formula is a x + b √x, fitted to the meters' peaks by their relative error, where x is
the number of homes, the year's energy or the highest month's. Allocation shares out a feeder's
readings by that month's bills. An error is the mean absolute one, as a share of the true peak.
"""

import argparse
import warnings
from contextlib import ExitStack
from unittest import mock

import numpy as np
import pandas as pd
from scipy.optimize import nnls

import aggbayes as ab

WITHOUT = {
    "peak-check": {"aggbayes.field.peak_check.FEWEST_METERS": 10**9},
    "lumpiness": {"aggbayes.numerics.count_law.LUMPY": 1},
    "consumer-noise": {"aggbayes.field.year.noise.CONSUMER_CV": 0},
    "skew": {"aggbayes.field.year.borrowing._MOST_SKEW": 0},
}


def customer_list(homes, people, bills):
    """`people` has the transformer and the home of each consumer."""
    table = people.rename_axis("consumer").reset_index().assign(kind="home")
    if bills == "annual":
        table["kwh"] = 8760 * homes.mean()[table["home"]].to_numpy()
    elif bills == "monthly":
        energy = homes.groupby(homes.index.strftime("%Y-%m")).sum().T
        table = table.join(energy, on="home").melt(list(table), var_name="month", value_name="kwh")
    return table.drop(columns="home").rename(columns={"kind": "class"})


def predicted(loads, table, weather, groups=None):
    bills = {"bill_column": "kwh"} if "kwh" in table else {}
    fit = ab.fit(ab.read(loads, table, groups=groups, unit="kW", **bills), temperature=weather)
    first, last = loads.index[[0, -1]].strftime("%Y-%m-%d")
    return fit.peaks(start=first, end=last).query("not metered").set_index("transformer")


def scores(task, table, rival, true):
    true = true[table.index]
    return {
        "task": task,
        "error": abs(table["estimate"] / true - 1).mean(),
        "rival's": abs(rival[table.index] / true - 1).mean(),
        "bias": (table["estimate"] / true - 1).median(),
        "coverage": true.between(table["lower"], table["upper"]).mean(),
    }


def velander(x, true, metered):
    terms = pd.concat([x, np.sqrt(x)], axis=1)
    relative = terms.loc[metered].div(true[metered], axis=0)
    return terms @ nnls(relative, np.ones(len(metered)))[0]


def one_fleet(homes, weather, rng, as_transformers):
    if as_transformers:
        people = pd.DataFrame({"transformer": homes.columns, "home": homes.columns})
    else:
        sizes = np.geomspace(2, 41, 151)[:-1].astype(int)
        names = np.repeat([f"T{k:03}" for k in range(len(sizes))], sizes)
        people = pd.DataFrame({"transformer": names, "home": rng.choice(homes.columns, len(names))})
    counts = pd.crosstab(people["home"], people["transformer"])
    loads = homes[counts.index] @ counts
    true, months = loads.max(), loads.groupby(loads.index.month)
    order = rng.permutation(loads.columns)
    metered = list(order[: 20 if as_transformers else 30])
    sizes = {"no": counts.sum(), "annual": loads.mean(), "monthly": months.mean().max()}
    for bills in ["monthly"] if as_transformers else sizes:
        table = predicted(loads[metered], customer_list(homes, people, bills), weather)
        yield scores(f"{bills} bills", table, velander(sizes[bills], true, metered), true)
    groups = pd.Series([f"F{k // 10}" for k in range(len(order))], order)
    feeders, energy = loads.T.groupby(groups).sum().T, months.transform("mean")
    shares = energy / energy.T.groupby(groups).transform("sum").T
    allocated = (shares * feeders[groups[shares.columns]].to_numpy()).max()
    table = predicted(feeders, customer_list(homes, people, "monthly"), weather, groups)
    yield scores("feeders' meters", table, allocated, true)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("homes")
    parser.add_argument("--weather", help="a Parquet table with the column temperature")
    parser.add_argument("--as-transformers", action="store_true")
    parser.add_argument("--replicates", type=int, default=4)
    parser.add_argument("--without", choices=WITHOUT)
    args = parser.parse_args()
    warnings.simplefilter("ignore", ab.FitWarning)
    homes = pd.read_parquet(args.homes)
    if "load" in homes:
        homes = homes.pivot(index="timestamp", columns="transformer", values="load")
        homes.columns = homes.columns.astype(str)
    homes = homes.loc[:, homes.groupby(homes.index.month).mean().min() > 0.05].astype(float)
    weather = args.weather and pd.read_parquet(args.weather)[["temperature"]].reset_index()
    with ExitStack() as stack:
        for name, value in WITHOUT.get(args.without, {}).items():
            stack.enter_context(mock.patch(name, value))
        rngs = (np.random.default_rng([27, k]) for k in range(args.replicates))
        rows = [row for rng in rngs for row in one_fleet(homes, weather, rng, args.as_transformers)]
    print(pd.DataFrame(rows).groupby("task", sort=False).mean().round(3).to_string())


if __name__ == "__main__":
    main()
