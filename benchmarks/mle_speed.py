"""Time `method="mle"` against the by-the-book baseline on the paper's eight studies.

Both fit the same data sets, on one thread, and are timed in CPU seconds. The package is timed
through `aggbayes.fit`, from the network to the finished Fit. The noise in a simulated H can tip a
close choice of counts, so answers are also compared with an untimed baseline whose H is exact.
The exit status is 1 unless mle is 50 times as fast and agrees with that one on every data set.

    python benchmarks/mle_speed.py [--replicates 5]
"""

import argparse
import sys
import time
from collections.abc import Callable, Sequence
from itertools import product
from typing import Any

import numpy as np
import pandas as pd
from mle_baseline import Estimate, by_the_book
from threadpoolctl import threadpool_limits

import aggbayes as ab

TARGET = 50
SAME_NATS = 0.01


def timed(function: Callable[[Any], Any], items: Sequence[Any]) -> tuple[list[Any], float]:
    """The results, and the milliseconds that each took."""
    start = time.process_time()
    results = [function(item) for item in items]
    return results, 1000 * (time.process_time() - start) / len(items)


def mle(simulation: Any) -> Any:
    return ab.fit(simulation.network, simulation.misreport, model="paper", method="mle")


def baseline(simulation: Any, seed: int | None = 0) -> Estimate:
    matrix = simulation.misreport.to_numpy()
    return by_the_book(simulation.loads, simulation.reported_counts, matrix, seed)


def same_counts(fit: Any, other: Estimate) -> bool:
    return np.array_equal(fit.counts()["estimate"], other.counts.ravel())


def compare(case: int, days: int, replicates: int) -> dict[str, float]:
    simulations = [ab.simulate(case, days=days, seed=seed) for seed in range(replicates)]
    slow, baseline_ms = timed(baseline, simulations)
    fits, mle_ms = timed(mle, simulations)
    exact = [baseline(simulation, seed=None) for simulation in simulations]
    pairs = list(zip(fits, exact, strict=True))
    return {
        "case": case,
        "days": days,
        "baseline_ms": baseline_ms,
        "mle_ms": mle_ms,
        "ratio": baseline_ms / mle_ms,
        "same_counts": sum(map(same_counts, fits, slow)),
        "same_with_exact_h": sum(map(same_counts, fits, exact)),
        "curve_gap": max(abs(f.curves()["estimate"] - e.curves.ravel()).max() for f, e in pairs),
        "nats_gap": max(abs(f.summary()["log_likelihood"] - e.log_likelihood) for f, e in pairs),
    }


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--replicates", type=int, default=5, help="data sets a study")
    replicates = parser.parse_args().replicates
    mle(ab.simulate(seed=replicates))  # imports are not timed
    with threadpool_limits(1):
        table = pd.DataFrame(compare(*study, replicates) for study in product((1, 2, 3, 4), (1, 5)))
    print(table.round(4).to_string(index=False))
    slow, fast, fits = table["baseline_ms"].mean(), table["mle_ms"].mean(), len(table) * replicates
    agreed, gap = table["same_with_exact_h"].sum(), table["nats_gap"].max()
    print(
        f"mle is {slow / fast:.0f} times as fast: {fast:.1f} ms against {slow:.0f} ms. Its counts "
        f"are the baseline's in {table['same_counts'].sum()} of {fits} data sets; with an exact H, "
        f"in {agreed}, and the log likelihoods are within {gap:.4f}."
    )
    return 0 if slow / fast >= TARGET and agreed == fits and gap <= SAME_NATS else 1


if __name__ == "__main__":
    sys.exit(main())
