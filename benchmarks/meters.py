"""Curves, predictions, peaks and suspects, with and without bills, on sums of real meters.

python -m benchmarks.meters METERS [--classes A,B] [--transformers 15,60] [--replicates N]
    [--conditions NAME,...] [--seed N]

METERS has the columns consumer, class, timestamp and load. Each replicate fits some transformers
three times: with no bills, good ones and poor ones (a year old, a tenth missing). Each fit then
predicts 20 other transformers from their records.
"""

import argparse
import warnings
from dataclasses import replace

import numpy as np
import pandas as pd
from scipy import stats

import aggbayes as ab
from aggbayes.data.calendar import day_types
from aggbayes.studies.backtest.meters import read_meters
from aggbayes.studies.backtest.summing import sum_network
from aggbayes.studies.simulated.conditions import read_conditions

HELD_OUT = 20
BINS = [0, 0.01, 0.03, 0.1, 0.2, 0.4, 0.6, 0.8, 1]
OVER_NO_BILLS = ["curve error", "unmetered mean day, error"]
KEY = """\
Errors are root mean square, as shares of the mean load. Coverage is of 90% intervals.
Found: the share of the misreported among as many top suspects. Lift: the misreported consumers
on the inspection list's top fifth of transformers, over those on the largest fifth."""


def rates(n_classes):
    """3% of the first class are reported as another, and 15% of the others as the first."""
    matrix = 0.85 * np.eye(n_classes)
    matrix[1:, 0] = 0.15
    matrix[0] = [0.97] + [0.03 / (n_classes - 1)] * (n_classes - 1)
    return matrix


def first_transformers(whole, size):
    """The network of the first transformers, with the consumers on record under them."""
    roster, listed = whole.roster, whole.roster.transformer < size
    columns = {name: value[listed] for name, value in vars(roster).items() if name != "shape"}
    known = replace(
        whole,
        transformers=whole.transformers[:size],
        loads=whole.loads[:size],
        faulty=None if whole.faulty is None else whole.faulty[:size],
        reported_counts=whole.reported_counts[:size],
        roster=replace(roster, shape=(size, len(whole.classes)), **columns),
    )
    return replace(known.network, consumers=known.roster.consumers())


def covered(lower, upper, values):
    return ((lower <= values) & (values <= upper))[~np.isnan(values)].mean()


def columns_of(table, shape, names=("lower", "upper")):
    return [table[name].to_numpy(float).reshape(shape) for name in names]


def error_and_coverage(table, truth):
    """Of a table of curves against (day type, class, hour) or (transformer, day type, hour)."""
    estimate, *band = columns_of(table, truth.shape, ("estimate", "lower", "upper"))
    return estimate - truth, covered(*band, truth)


def mean_days(loads, day_type):
    return np.stack([np.nanmean(loads[:, day_type == g], 1) for g in np.unique(day_type)], axis=1)


def peak_coverage(peaks, loads, day_type):
    """Of every single day's peak, and of the peak of each day type's mean day."""
    single, mean = (
        columns_of(peaks[peaks["day"] == d], (len(loads), -1)) for d in ("single", "mean")
    )
    return (
        covered(*(bound[:, day_type] for bound in single), loads.max(2)),
        covered(*mean, mean_days(loads, day_type).max(2)),
    )


def found(suspicion, wrong):
    return wrong[np.argsort(-suspicion, kind="stable")[: wrong.sum()]].mean()


def by_bill_alone(people, classes, matrix):
    """Each consumer's chance of another class, if log bills are normal in each reported class."""
    reported = pd.Index(classes).get_indexer(people["reported"])
    logs = np.log(people["bill"].clip(lower=0).to_numpy() + people["bill"].mean() / 100)
    weights = []
    for position in range(len(classes)):
        own = logs[reported == position]
        density = np.nan_to_num(stats.norm.pdf(logs, np.nanmean(own), np.nanstd(own)), nan=1)
        weights.append(len(own) * density * matrix[position, reported])
    return 1 - np.choose(reported, weights) / np.sum(weights, axis=0)


def measure(whole, size, seed):
    """One fit's scores, and its consumers' probabilities beside the truth."""
    matrix = whole.misreport.to_numpy()
    data = first_transformers(whole, size)
    fit = ab.fit(data, matrix if whole.rates_known else "unknown", seed=seed)
    people = whole.consumers()
    metered = people["transformer"].isin(data.transformers)
    new = people.loc[~metered, ["consumer", "transformer", "reported", "bill"]]
    new = new.sort_values("transformer").rename(columns={"reported": "class"})
    new, people = new.dropna(axis=1, how="all"), people[metered]

    loads = whole.loads if whole.faulty is None else np.where(whole.faulty, np.nan, whole.loads)
    day_type = day_types(whole.days)[1]
    share, means = np.bincount(day_type) / len(day_type), mean_days(loads[size:], day_type)
    curve_miss, curve_coverage = error_and_coverage(fit.curves(), whole.class_curves)
    curve_miss /= (share @ np.abs(whole.class_curves).mean(2))[:, None]
    miss, coverage = error_and_coverage(fit.predict(new), means)
    miss /= np.nanmean(np.abs(means), (1, 2), keepdims=True)
    single_peak, mean_peak = peak_coverage(fit.peaks(new, meters=False), loads[size:], day_type)

    wrong = (people["true"] != people["reported"]).to_numpy()
    suspects = pd.Series(wrong).groupby(people["transformer"].to_numpy()).agg(["sum", "size"])
    ranked = fit.inspection()["transformer"][: size // 5]
    chance = fit.consumers().set_index("consumer").loc[people["consumer"], "p_misreported"]
    scores = {
        "curve error": np.sqrt(share @ (curve_miss**2).mean((1, 2))),
        "curve coverage": curve_coverage,
        "count coverage": covered(*columns_of(fit.counts(), (size, -1)), whole.true_counts[:size]),
        "unmetered mean day, error": np.sqrt(share @ np.nanmean(miss**2, (0, 2))),
        "unmetered mean day, coverage": coverage,
        "unmetered mean day's peak, coverage": mean_peak,
        "unmetered single day's peak, coverage": single_peak,
        "metered single day's peak, coverage": peak_coverage(fit.peaks(), loads[:size], day_type)[
            0
        ],
        "on the list": suspects.loc[ranked, "sum"].sum(),
        "on the largest": suspects.nlargest(size // 5, "size")["sum"].sum(),
        "found by chance": wrong.mean(),
        "found by the fit": found(chance.to_numpy(), wrong),
    }
    if data.bills is not None:
        scores["found by the bill alone"] = found(
            by_bill_alone(people, whole.classes, matrix), wrong
        )
    return scores, pd.DataFrame({"predicted": chance.to_numpy(), "observed": wrong})


def networks(meters, size, conditions, seed):
    """The same consumers and loads, with three kinds of bills."""

    def summed(conditions):
        rng, matrix = np.random.default_rng([size, *seed]), rates(len(meters.classes))
        return sum_network(meters, matrix, rng, transformers=size + HELD_OUT, conditions=conditions)

    good = summed(replace(conditions, poor_bills=0))
    unbilled = replace(good.roster, billed_load=np.full_like(good.roster.billed_load, np.nan))
    return {
        "no bills": replace(good, roster=unbilled),
        "good bills": good,
        "poor bills": summed(replace(conditions, poor_bills=conditions.poor_bills or 0.1)),
    }


def show(scores, chances):
    table = pd.DataFrame({kind: pd.DataFrame(rows).mean() for kind, rows in scores.items()})
    for name in OVER_NO_BILLS:
        table.loc[f"{name}, over no bills"] = table.loc[name] / table.at[name, "no bills"]
    table.loc["found, over the bill alone"] = (
        table.loc["found by the fit"] / table.loc["found by the bill alone"]
    )
    table.loc["lift of the inspection list"] = (
        table.loc["on the list"] / table.loc["on the largest"]
    )
    print(table.drop(["on the list", "on the largest"]).sort_index().round(3).to_string(na_rep=""))
    shares = {}
    for kind, parts in chances.items():
        pooled = pd.concat(parts, ignore_index=True)
        groups = pooled.groupby(
            pd.cut(pooled["predicted"], BINS, include_lowest=True), observed=False
        )
        shares[kind] = groups.mean().assign(consumers=groups.size())
    print("\nShares misreported, by p_misreported")
    print(pd.concat(shares, axis=1).rename_axis(None).round(3).to_string(na_rep=""))


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("meters")
    parser.add_argument("--classes")
    parser.add_argument("--transformers", default="15,60")
    parser.add_argument("--replicates", type=int, default=30)
    parser.add_argument("--conditions")
    parser.add_argument("--seed", type=int, default=0)
    arguments = parser.parse_args()
    warnings.filterwarnings("ignore", "Mean of empty slice")  # days that a campaign did not meter
    conditions = read_conditions(arguments.conditions)
    classes = arguments.classes and arguments.classes.split(",")
    meters = read_meters(arguments.meters, classes=classes, bills=True)
    print(KEY, *(f.message for f in meters.findings if f.code.startswith("bills")), sep="\n")
    for size in map(int, arguments.transformers.split(",")):
        scores, chances = {}, {}
        for number in range(arguments.replicates):
            for kind, whole in networks(meters, size, conditions, [arguments.seed, number]).items():
                row, chance = measure(whole, size, number)
                scores.setdefault(kind, []).append(row)
                chances.setdefault(kind, []).append(chance)
        print(f"\n{size} transformers, {arguments.replicates} replicates")
        show(scores, chances)


if __name__ == "__main__":
    main()
