"""The classes' shares of a coincident peak, against the classes' own meters.

python -m benchmarks.contributions METERS [--classes A,B] [--transformers N] [--days N] [--bills]
    [--conditions NAME,...] [--replicates N] [--seed N]

METERS has the columns consumer, class, timestamp and load. They are summed into transformers, whose
records are then spoilt. The truth is what each class's consumers drew at the moment when the sum
of the transformers was highest.
"""

import argparse
import warnings
from dataclasses import replace

import numpy as np
import pandas as pd

import aggbayes as ab
from aggbayes.studies.backtest.meters import read_meters
from aggbayes.studies.backtest.summing import sum_network
from aggbayes.studies.simulated.conditions import read_conditions
from benchmarks.meters import rates

FEEDERS = 5
KEY = """\
The system is all the transformers, and a feeder is a fifth of them. Miss is the mean absolute error
of a class's share, and width is that of its 90% interval, both in points. The rival takes the
shares from the typical day's curves and the reported counts, at the hour when their sum is highest.
The error of a class's own peak is a percentage of it. Covered is in percent."""


def summed(meters, seed, **options):
    """A network, and its loads by true class (C, I, D, T), from the same draw of consumers."""

    def network(loads):
        rng, matrix = np.random.default_rng(seed), rates(len(meters.classes))
        return sum_network(replace(meters, loads=loads), matrix, rng, **options)

    members = meters.consumer_class == np.arange(len(meters.classes))[:, None]
    parts = [network(meters.loads * member[:, None, None]) for member in members]
    loads = [p.loads if p.unmetered is None else p.loads - p.unmetered[:, None] for p in parts]
    return network(meters.loads), np.array(loads)


def at_peak(total, by_class):
    """The shares (C,) of the highest of `total` (D, T), from loads (C, D, T)."""
    return by_class.reshape(len(by_class), -1)[:, total.argmax()] / total.max()


def scores(table, whole, by_class, members, curves):
    """A row for each period and class of one group, which is the transformers `members`."""
    total, by_class = whole.loads[members].sum(0), by_class[:, members].sum(1)
    typical = whole.reported_counts[members].sum(0)[:, None, None] * curves.swapaxes(0, 1)
    months = whole.days.astype("M8[M]").astype(str)
    for period, rows in table[table["class"].isin(whole.classes)].groupby("period", sort=False):
        days = (months == period) | (period == "all")
        share, own = at_peak(total[days], by_class[:, days]), by_class[:, days].max((1, 2))
        yield pd.DataFrame(
            {
                "period": "whole period" if period == "all" else "by month",
                "miss": abs(rows["share"] - share),
                "covered": (rows["lower"] <= share) & (share <= rows["upper"]),
                "width": rows["upper"] - rows["lower"],
                "rival's miss": abs(at_peak(typical.sum(0), typical) - share),
                "own peak's error": abs(rows["own_peak"] / own - 1),
                "own peak covered": (rows["own_peak_lower"] <= own)
                & (own <= rows["own_peak_upper"]),
            }
        )


def measure(fit, whole, by_class):
    curves = fit.curves()["estimate"].to_numpy().reshape(whole.class_curves.shape)
    feeder = np.arange(len(whole.transformers)) % FEEDERS
    groups = {name: f"F{k}" for name, k in zip(whole.transformers, feeder, strict=True)}
    parts = [("system", fit.contributions(), feeder >= 0)]
    by_feeder = fit.contributions(groups=groups)
    parts += [("feeder", by_feeder.query(f"group == 'F{k}'"), feeder == k) for k in range(FEEDERS)]
    for kind, table, members in parts:
        for rows in scores(table, whole, by_class, members, curves):
            yield rows.assign(sum=kind)


def show(rows):
    table = 100 * pd.concat(rows).groupby(["sum", "period"], sort=False).mean()
    print(table.round(1).to_string(), flush=True)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("meters")
    parser.add_argument("--classes")
    parser.add_argument("--transformers", type=int, default=60)
    parser.add_argument("--days", type=int, default=56)
    parser.add_argument("--bills", action="store_true")
    parser.add_argument("--conditions", help="Any but campaign and dirty, which hide the truth.")
    parser.add_argument("--replicates", type=int, default=20)
    parser.add_argument("--seed", type=int, default=0)
    arguments = parser.parse_args()
    warnings.simplefilter("ignore", ab.FitWarning)
    classes = arguments.classes and arguments.classes.split(",")
    meters = read_meters(
        arguments.meters, classes=classes, days=arguments.days, bills=arguments.bills
    )
    conditions, rows = read_conditions(arguments.conditions), []
    for number in range(arguments.replicates):
        seed = [arguments.seed, number]
        whole, by_class = summed(
            meters, seed, transformers=arguments.transformers, conditions=conditions
        )
        fit = ab.fit(whole.network, whole.misreport if whole.rates_known else "unknown")
        rows += measure(fit, whole, by_class)
    print(KEY)
    show(rows)


if __name__ == "__main__":
    main()
