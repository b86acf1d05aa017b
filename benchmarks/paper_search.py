"""How often the global search reaches the highest peak, on the paper's cases.

python -m benchmarks.paper_search

The reference scores every set of counts within five of the reports with the variances held at
the search's estimate, then refits the best thousand in full.
"""

import argparse
import itertools

import numpy as np
import pandas as pd

import aggbayes as ab
from aggbayes.fitting.options import make_spec
from aggbayes.fitting.problem import make_problem
from aggbayes.paper.model.inputs import prepare
from aggbayes.paper.model.likelihood import Variances
from aggbayes.paper.model.objective import make_objective
from aggbayes.paper.search.refit import refit


def highest_peak(network, misreport, summary, reach=5, refits=1000):
    """The highest log likelihood by enumeration, for two classes."""
    problem = make_problem(network, make_spec(model="paper", method="mle", misreport=misreport))
    objective = make_objective(prepare(problem))
    spread = np.array(list(summary["class_variances"].values()))
    variances = Variances(spread, np.array(summary["noise_variance"]))
    reported = network.reported_counts
    shifts = np.array(list(itertools.product(range(-reach, reach + 1), repeat=len(reported))))
    counts = reported + shifts[..., None] * [1, -1]
    counts = counts[counts.min((1, 2)) >= 0]
    regression, values = objective.likelihood.regression(reported, variances), []
    for part in np.array_split(counts, 40):
        curves = regression.solve(part, objective.curve_prior).mean
        values.append(regression.value(part, curves) + objective.count_mass(part).sum(1))
    best = counts[np.argsort(-np.concatenate(values))[:refits]]
    return max(peak.value for peak in refit(objective, best, variances))


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--replicates", type=int, default=5, help="for each case and length")
    rows = []
    for days, case, seed in itertools.product(
        (1, 5, 30, 100), (1, 2, 3, 4), range(parser.parse_args().replicates)
    ):
        data = ab.simulate(case, days=days, seed=seed)
        fit = ab.fit(data.network, data.misreport, model="paper", method="mle", search="global")
        summary = fit.summary()
        top = highest_peak(data.network, data.misreport, summary)
        rows.append(
            {
                "days": days,
                "paper_reaches": summary["paper_search_log_likelihood"] > top - 0.01,
                "global_reaches": summary["log_likelihood"] > top - 0.01,
                "gain": summary["global_gain"],
            }
        )
    by_days = pd.DataFrame(rows).groupby("days")
    table = by_days[["paper_reaches", "global_reaches"]].sum()
    print(table.assign(of=by_days.size(), largest_gain=by_days["gain"].max().round(1)))


if __name__ == "__main__":
    main()
