"""What one term of the user's own costs in the field model, and whether the result is right.

python -m benchmarks.extend LOADS COUNTS [--error 0.05] [--nuts]

The term is a survey that finds the first class's mean load a tenth above the default fit's, with
the given relative error. A short run first fills PyTensor's cache, so that is not timed.
--nuts adds the slow and obvious method, NUTS on the whole extended model.
"""

import argparse
import time
import warnings
from unittest import mock

import numpy as np
import pandas as pd
import pymc as pm

import aggbayes as ab
from aggbayes.field.levels import extension
from aggbayes.fitting.compat import groups_of


def surveyed(fit):
    """Draws of the first class's mean load on the first type of day."""
    return groups_of(fit.idata)["posterior"]["class_curves"].values[:, :, 0, 0].mean(-1).ravel()


def measured(data, **options):
    if options.get("method") == "sample":
        with warnings.catch_warnings(action="ignore", category=ab.FitWarning):
            ab.fit(data, cores=1, draws=10, tune=10, **options)
    start = time.process_time()
    fit = ab.fit(data, cores=1, **options)
    seconds, summary = time.process_time() - start, fit.summary()
    codes = {"chains_disagree", "few_effective_draws", "divergences", "not_converged"}
    return {
        "CPU seconds": seconds,
        **{f"{q:.0%}": np.quantile(surveyed(fit), q) for q in (0.05, 0.5, 0.95)},
        **{name: summary.get(name) for name in ("r_hat_max", "ess_bulk_min", "divergences")},
        "findings": [f["code"] for f in summary["findings"] if f["code"] in codes],
    }


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("loads")
    parser.add_argument("counts")
    parser.add_argument("--error", type=float, default=0.05)
    parser.add_argument("--nuts", action="store_true")
    arguments = parser.parse_args()
    data = ab.read(arguments.loads, arguments.counts)
    found = 1.1 * np.median(surveyed(ab.fit(data)))

    def survey(model):
        mean = ab.curve(model, data.classes[0], model.coords["day_type"][0]).mean()
        pm.Normal("survey", mean, arguments.error * found, observed=found)

    rows = {
        "sample": measured(data, method="sample"),
        "sample, survey": measured(data, method="sample", extend=survey),
        "map, survey": measured(data, extend=survey),
    }
    if arguments.nuts:
        with mock.patch.object(extension, "_MOST_FREE", -1):
            rows["whole NUTS, survey"] = measured(data, method="sample", extend=survey)
    print(pd.DataFrame(rows).T.infer_objects().round(3).to_string())
    ratio = rows["sample, survey"]["CPU seconds"] / rows["sample"]["CPU seconds"]
    print(f"With the survey, sample takes {ratio:.1f} times as long.")


if __name__ == "__main__":
    main()
