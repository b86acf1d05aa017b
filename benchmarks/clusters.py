"""How often `cluster` recovers kinds of transformer, and how often it sees some that are not there.

python -m benchmarks.clusters [--only TEXT ...] [--replicates N] [--seed N]
python -m benchmarks.clusters --meters METERS [--classes A,B] [--replicates N] [--seed N]
python -m benchmarks.clusters --network LOADS COUNTS [--periods FIRST:LAST ...]

The first simulates networks, or only the cases whose names hold one of the texts. The second sums
real meters into transformers, all of one kind or with some loads doubled. The third shows what a
fit finds in a real network.
"""

import argparse
import warnings

import numpy as np
import pandas as pd

import aggbayes as ab
from aggbayes.fitting.clusters import CLEAR
from aggbayes.studies.backtest.meters import read_meters
from aggbayes.studies.backtest.summing import sum_network
from aggbayes.studies.simulated.conditions import read_conditions
from benchmarks.meters import rates
from tests import networks
from tests.kinds import THREE, TWO, later, matched, of_kinds

KINDS = {
    "one kind, 10": ([10], [THREE]),
    "one kind, 60": ([60], [THREE]),
    "twice the level, 6 + 4": ([6, 4], [THREE, 2 * THREE]),
    "twice the level, 18 + 12": ([18, 12], [TWO, 2 * TWO]),
    "1.5 times the level, 18 + 12": ([18, 12], [TWO, 1.5 * TWO]),
    "two hours later, 18 + 12": ([18, 12], [TWO, later(TWO, 2)]),
    "three hours later, 6 + 4": ([6, 4], [THREE, later(THREE, 3)]),
    "three kinds, 12 each": ([12, 12, 12], [TWO, 2 * TWO, later(TWO, 3)]),
}
TROUBLES = ["districts", "unmetered", "neighbourhoods", "campaign", "dirty"]
KEY = """\
Right k: the share of networks with the true number of clusters. In those networks, placed is the
share of transformers in their true cluster, stated is the mean of their probabilities, and covered
is how often the clusters' 90% bands hold their true curves. Warned: an ordinary fit says
that there are clusters."""


def measure(data, misreport, kinds, curves=None):
    found = ab.cluster(data, misreport=misreport)
    members, right = found.memberships(), found.k == kinds.max() + 1
    scores = {"right k": right, "warned": found.summary()["log_odds"][found.k] >= CLEAR}
    if right and found.k > 1:
        labels = members["cluster"].to_numpy() - 1
        kind = matched(labels, kinds)
        scores |= {
            "placed": np.mean(kind[labels] == kinds),
            "stated": members["probability"].mean(),
        }
        if curves is not None:
            scores["covered"] = networks.coverage(found.curves(), np.ravel(np.array(curves)[kind]))
    return scores


def show(name, rows):
    means = pd.DataFrame(rows).astype(float).mean()
    print(f"{name:32s}", ", ".join(f"{key} {mean:.0%}" for key, mean in means.items()), flush=True)


def simulated(seeds, only):
    def wanted(name):
        return any(text in name for text in only)

    for name in filter(wanted, KINDS):
        cases, curves = (of_kinds(seed, *KINDS[name]) for seed in seeds), KINDS[name][1]
        show(name, [measure(t.network, t.misreport, kinds, curves) for t, kinds in cases])
    for size in (10, 40):
        if wanted(name := f"places differ by 30%, {size}"):
            cases = (networks.places(s, size, (20, 5000), spread=0.3, base=0.1) for s in seeds)
            show(name, [measure(t.network, None, np.zeros(size, int)) for t in cases])


def summed(meters, seeds):
    for name, size, doubled, troubles in (
        ("one kind, 12", 12, 0, None),
        ("one kind, 60, with troubles", 60, 0, TROUBLES),
        ("twice the level, 18 + 12", 30, 12, None),
    ):
        rows, kinds = [], (np.arange(size) < doubled).astype(int)
        for seed in seeds:
            rng, matrix = np.random.default_rng(seed), rates(len(meters.classes))
            whole = sum_network(
                meters, matrix, rng, transformers=size, conditions=read_conditions(troubles)
            )
            whole.loads[:doubled] *= 2
            rows.append(measure(whole.network, matrix, kinds))
        show(name, rows)


def real(loads, counts, periods):
    for period in periods or [None]:
        first, last = period.split(":") if period else (None, None)
        found = ab.cluster(ab.read(loads, counts, first_date=first, last_date=last))
        odds = {k: round(value, 1) for k, value in found.summary()["log_odds"].items()}
        print(period or "All days", found, f"Log odds: {odds}", flush=True)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", nargs="+", default=[""])
    parser.add_argument("--meters")
    parser.add_argument("--classes")
    parser.add_argument("--network", nargs=2)
    parser.add_argument("--periods", nargs="+")
    parser.add_argument("--replicates", type=int, default=20)
    parser.add_argument("--seed", type=int, default=100)
    arguments = parser.parse_args()
    warnings.simplefilter("ignore", ab.FitWarning)
    seeds = range(arguments.seed, arguments.seed + arguments.replicates)
    if arguments.network:
        return real(*arguments.network, arguments.periods)
    print(KEY)
    if arguments.meters is None:
        return simulated(seeds, arguments.only)
    classes = arguments.classes and arguments.classes.split(",")
    return summed(read_meters(arguments.meters, classes=classes, days=14), seeds)


if __name__ == "__main__":
    main()
