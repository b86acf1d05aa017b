"""How often 90% intervals hold the highest load of a run of days, and one day's peak.

python -m benchmarks.season_peaks --meters METERS [--replicates N]
python -m benchmarks.season_peaks --network LOADS COUNTS [--periods START:END ...] [--folds N]

METERS has the columns consumer, class, timestamp and load, and is summed into transformers. Half
of the days are fitted: the earlier half, the later half, or alternate weeks. Metered transformers,
and unmetered ones that the fit never saw, are scored on each half. On the days fitted, a metered
transformer's highest load is known, so only its single days are a test. With METERS, the demand
after diversity is compared with that of groups of real consumers.
"""

import argparse
import warnings
from dataclasses import replace

import numpy as np
import pandas as pd

import aggbayes as ab
from aggbayes.data.calendar import day_types
from aggbayes.data.customers.records import Bills
from aggbayes.data.network import network_from_arrays
from tests.networks import rates

HELD_OUT = 20


def halves(days):
    early = np.arange(len(days)) < len(days) / 2
    return {"earlier": early, "later": ~early, "alternate": (days.astype(int) + 3) // 7 % 2 == 0}


def scores(fit, counts, loads, days):
    """Of the peaks of loads (I, D, T) on those days."""
    table = fit.peaks(counts, days=len(days), meters=counts is None)
    daily, found = np.fmax.reduce(abs(loads), 2), table.query("day == 'highest'")
    highest, (names, kind) = np.fmax.reduce(daily, 1), day_types(days)
    read = highest > 0
    highest, found = highest[read], found[read]
    inside = []
    for g, name in enumerate(names):
        if len(band := table[(table["day"] == "single") & (table["day_type"] == name)]):
            lower, upper = band[["lower", "upper"]].to_numpy().T[..., None]
            own = daily[:, kind == g]
            inside.extend(((lower <= own) & (own <= upper))[~np.isnan(own)])
    return {
        "covered": ((found["lower"] <= highest) & (highest <= found["upper"])).mean(),
        "above": (highest > found["upper"]).mean(),
        "width": np.median((found["upper"] - found["lower"]) / highest),
        "bias": np.median(found["estimate"] / highest) - 1,
        "single day": np.mean(inside),
    }


def trial(loads, days, counts, classes, held, kept, bills=None, misreport=None):
    """Fit the days `kept` of the transformers that are not `held`."""
    data = network_from_arrays(
        loads[~held][:, kept], counts[~held], classes=classes, days=days[kept]
    )
    index = pd.MultiIndex.from_product(
        [np.flatnonzero(held), classes], names=["transformer", "class"]
    )
    new = pd.DataFrame({"count": counts[held].ravel()}, index)
    if bills is not None:
        known = Bills(load=bills[~held], consumers=counts[~held], columns=("bill",), days=365)
        data, new["bill"] = replace(data, bills=known), bills[held].ravel() * 24 * 365
    fit = ab.fit(data, misreport)
    for who, given, rows, when in (
        ("metered, days fitted", None, ~held, kept),
        ("metered, days withheld", None, ~held, ~kept),
        ("unmetered, days fitted", new.reset_index(), held, kept),
        ("unmetered, days withheld", new.reset_index(), held, ~kept),
    ):
        yield {"who": who, **scores(fit, given, loads[rows][:, when], days[when])}


def read_pools(path):
    """The days, the three largest classes, and their consumers' loads (n, D, T)."""
    meters = pd.read_parquet(path)
    wide = meters.pivot(index=["class", "consumer"], columns="timestamp", values="load")
    days = np.unique(wide.columns.to_numpy().astype("M8[D]"))
    classes = tuple(meters["class"].value_counts().index[:3])
    pools = [wide.loc[c].to_numpy().reshape(len(wide.loc[c]), len(days), -1) for c in classes]
    return days, classes, pools


def diversity(days, classes, pools):
    rng = np.random.default_rng(0)

    def summed(pool, size):
        return pool[rng.integers(len(pool), size=size)].sum(0)

    counts = rng.multinomial(rng.integers(15, 90, 100), rng.dirichlet([2] * len(classes), 100))
    loads = np.array([sum(map(summed, pools, row)) for row in counts])
    fit = ab.fit(network_from_arrays(loads, counts, classes=classes, days=days))
    table = fit.diversity(consumers=[1, 5, 20, 100])
    table["real"] = [
        np.mean([summed(pools[classes.index(name)], size).max() / size for _ in range(200)])
        for name, size in zip(table["class"], table["consumers"], strict=True)
    ]
    return table


def on_meters(days, classes, pools, replicates):
    misreport = rates(len(classes), 0.05)
    for k in range(replicates):
        rng, n = np.random.default_rng(k), (15, 60)[k % 2] + HELD_OUT
        true = rng.multinomial(rng.integers(15, 90, n), rng.dirichlet([2] * len(classes), n))
        table = rng.multinomial(true, misreport)
        by_report = np.zeros((n, len(classes), *pools[0].shape[1:]))
        for i, c, r in np.ndindex(table.shape):
            by_report[i, r] += pools[c][rng.integers(len(pools[c]), size=table[i, c, r])].sum(0)
        loads, held = by_report.sum(1), np.arange(n) < HELD_OUT
        for split, kept in halves(days).items():
            for name, bills in {
                "no bills": None,
                "bills": by_report[:, :, ~kept].mean((2, 3)),
            }.items():
                for row in trial(loads, days, table.sum(1), classes, held, kept, bills, misreport):
                    yield {"case": name, "fitted": split, **row}


def on_network(files, periods, folds):
    data = ab.read(*files)
    block, days = data.loads.whole(), data.loads.days
    loads = np.full((len(data.transformers), len(days), len(data.loads.hours)), np.nan)
    loads[block.transformer, block.day] = block.values
    for period in periods or [f"{days[0]}:{days[-1]}"]:
        start, end = map(np.datetime64, period.split(":"))
        within = (start <= days) & (days <= end)
        for split, kept in halves(days[within]).items():
            rows = ~np.isnan(loads[:, within][:, kept]).all((1, 2))
            fold = np.random.default_rng(0).permutation(rows.sum()) % folds
            known = loads[rows][:, within], days[within], data.reported_counts[rows], data.classes
            for k in range(folds):
                for row in trial(*known, fold == k, kept):
                    yield {"case": period, "fitted": split, **row}


def main():
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    source = parser.add_mutually_exclusive_group(required=True)
    source.add_argument("--meters")
    source.add_argument("--network", nargs=2, metavar=("LOADS", "COUNTS"))
    parser.add_argument("--periods", nargs="*")
    parser.add_argument("--folds", type=int, default=3)
    parser.add_argument("--replicates", type=int, default=6)
    args = parser.parse_args()
    warnings.simplefilter("ignore", ab.FitWarning)
    if args.meters:
        meters = read_pools(args.meters)
        print(diversity(*meters).round(2).to_string(), end="\n\n")
        table = pd.DataFrame(on_meters(*meters, args.replicates))
    else:
        table = pd.DataFrame(on_network(args.network, args.periods, args.folds))
    for by in (["who", "case"], ["who", "fitted"], ["who"]):
        print(table.groupby(by).mean(numeric_only=True).round(3).to_string(), end="\n\n")


if __name__ == "__main__":
    main()
