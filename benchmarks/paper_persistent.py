"""The persistent model: its speed on real substations, its calibration, and its exactness.

python -m benchmarks.paper_persistent speed LOADS COUNTS
python -m benchmarks.paper_persistent calibration [NETWORKS]
python -m benchmarks.paper_persistent exact
python -m benchmarks.paper_persistent homes HOMES.parquet [REPLICATES]

HOMES has a column of hourly loads for each home. Its classes are made by the homes' share of load
at night, so they are model-labelled. On labelled meters, use `aggbayes backtest --persistent`.
"""

import sys
import time
import warnings

import numpy as np
import pandas as pd
import pymc as pm

import aggbayes as ab
from aggbayes.data.network import network_from_arrays
from aggbayes.fitting.compat import groups_of
from benchmarks import paper_enumeration as tiny

SAMPLE = {"model": "paper", "method": "sample", "cores": 1}


def speed(loads, counts):
    data, rates = ab.read(loads, counts), [[0.95, 0.05], [0.05, 0.95]]
    for persistent in (False, True):
        start = time.process_time()
        summary = ab.fit(data, rates, basis=24, persistent=persistent, **SAMPLE).summary()
        print(
            f"persistent={persistent}: {time.process_time() - start:.1f} s of CPU, R-hat "
            f"{summary['r_hat_max']:.3f}, {summary['ess_bulk_min']:.0f} effective draws"
        )


def calibration(networks=40):
    """On networks from the prior, whose every scale is given so that none depends on the data."""
    priors = tiny.DAILY | tiny.LASTING | {"curve_mean": 1.0, "curve_sd": 0.7}
    options = {"audit": [[27, 3], [4, 20]], "basis": 5, "persistent": True, "priors": priors}
    options |= {"model": "paper", "count_prior": "flat"}
    rng, classes = np.random.default_rng(0), ("a", "b")
    counts = np.array([[25, 5], [20, 10], [15, 15], [10, 20], [5, 25], [12, 18], [28, 2], [2, 28]])
    blank = network_from_arrays(rng.normal(30, 1, (8, 4, 12)), counts, classes=classes)
    with ab.build_model(blank, **options):
        drawn = groups_of(pm.sample_prior_predictive(int(networks), random_seed=0))
    rows = []
    for k in range(int(networks)):
        truth, seen = (drawn[name].isel(chain=0, draw=k) for name in ("prior", "prior_predictive"))
        data = network_from_arrays(
            seen["load"].values, seen["reported_counts"].values, classes=classes
        )
        posterior = ab.fit(
            data, **SAMPLE | options, chains=1, draws=400, tune=20, seed=k
        ).idata.posterior
        row = {}
        for name in ("class_curves", "true_counts", "misreport", "size_sd", "shape_sd"):
            draws, true = posterior[name].values[0].squeeze(), truth[name].values
            # Ties are broken at random, so that whole numbers too should be covered at 90%.
            rank = (draws < true).mean(0) + rng.random(true.shape) * (draws == true).mean(0)
            row[name] = (abs(rank - 0.5) <= 0.45).mean()
        rows.append(row)
    print("Coverage of 90% intervals:", pd.DataFrame(rows).agg(["mean", "sem"]).round(3), sep="\n")


def exact():
    loads, reported = tiny.tiny_case()
    data = network_from_arrays(loads, reported, classes=("a", "b"))
    for persistent, audited in ((True, False), (True, True), (False, True)):
        kind = {"persistent": persistent, "audited": audited}
        with ab.build_model(data, **tiny.tiny_options(**kind)):
            idata = pm.sample(2000, tune=100, chains=2, cores=1, random_seed=0, progressbar=False)
        drawn = idata.posterior["true_counts"].values[..., 0].reshape(-1, len(reported))
        chances = tiny.enumerate_posterior(loads, reported, points=8192, **kind)[0]
        print(f"PyMC {pm.__version__}, {kind}: total variation {tiny.distance(drawn, chances):.3f}")


def homes(path, replicates=10):
    loads = pd.read_parquet(path)
    loads = loads.set_index("timestamp") if "timestamp" in loads else loads
    night = loads[loads.index.hour < 7].sum() / loads.sum()
    kinds = np.where(night > night.median(), "night", "day")
    labels = pd.DataFrame({"consumer": loads.columns, "class": kinds})
    options = {"transformers": 20, "replicates": int(replicates), "cores": 1}
    print(ab.backtest(loads, labels=labels, persistent=True, **options))


if __name__ == "__main__":
    warnings.simplefilter("ignore", ab.FitWarning)
    commands = {f.__name__: f for f in (speed, calibration, exact, homes)}
    if len(sys.argv) < 2 or sys.argv[1] not in commands:
        sys.exit(__doc__)
    commands[sys.argv[1]](*sys.argv[2:])
