"""The paper's simulation study, with the global search and the posterior beside its estimator."""

import os
import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import partial
from itertools import product
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from aggbayes.common.errors import InputError
from aggbayes.common.files import staged
from aggbayes.common.progress import track
from aggbayes.data.tables.writing import write_csv
from aggbayes.fitting.options import make_spec
from aggbayes.studies import settings
from aggbayes.studies.paper import tables as study_tables
from aggbayes.studies.paper.scenarios import Results, Scenario
from aggbayes.studies.replicates import Outcome, run_replicates
from aggbayes.studies.scoring import fitted
from aggbayes.studies.simulated.cases import CASES, HOURS
from aggbayes.studies.simulated.simulation import MAX_DAYS

# Transformers by days: the paper's main studies, then its four further scenarios.
SIZES = ("5x1", "5x5", "5x30", "5x100", "50x1", "50x5")
ESTIMATORS: dict[str, dict[str, Any]] = {
    "paper": {"method": "mle", "search": "paper"},
    "global": {"method": "mle", "search": "global"},
    "posterior": {"method": "sample"},
}
_LEVEL = 0.9
_FIGURES = ("case?-envelopes-*.png", "case?-consumers.png", "case?-totals.png", "bias.png")


@dataclass(frozen=True, eq=False, repr=False)
class Study:
    """What `aggbayes.study` returns. Printing it shows its main tables."""

    results: tuple[Results, ...]
    resumed: int  # fits that an earlier run had finished

    def summary(self) -> pd.DataFrame:
        """A row for each case, size, estimator and class: errors, biases and their spread."""
        return study_tables.summary(self.results)

    def counts(self) -> pd.DataFrame:
        """How often each residential count was estimated, beside the paper where it says."""
        return study_tables.counts(self.results)

    def figures(self) -> dict[str, Any]:
        """The paper's figures, and the bias by days, as matplotlib figures by name."""
        from aggbayes.studies.paper.figures import figures

        return figures(self.results)

    def write(self, folder: str | os.PathLike[str]) -> None:
        """Write summary.csv, estimated_counts.csv and figures/."""
        drawn = Path(folder, "figures")
        stale = [path.name for name in _FIGURES for path in drawn.glob(name)]
        with staged(folder) as tables, staged(drawn, stale) as images:
            write_csv(self.summary(), tables / "summary.csv")
            write_csv(self.counts(), tables / "estimated_counts.csv")
            for name, figure in track(self.figures().items(), "Drawing"):
                figure.savefig(images / f"{name}.png", dpi=110)

    def __repr__(self) -> str:
        return study_tables.text(self.results)


def study(
    *,
    cases: int | Sequence[int] = tuple(CASES),
    sizes: str | Sequence[str] = SIZES,
    estimators: str | Sequence[str] = "paper",
    replicates: int = 200,
    draws: int | None = None,
    tune: int | None = None,
    seed: int = 0,
    out: str | os.PathLike[str] | None = None,
    scheduler: Any = None,
    cores: int | None = None,
) -> Study:
    """Run the paper's simulation study, on stand-in curves since it does not print its own.

    A size is transformers by days. "5x1" and "5x5" with cases 1 to 4 are the paper's eight
    studies; the other defaults are its four further scenarios. `estimators` are "paper" (its
    search), "global" (the highest peak) and "posterior"; all see the same data sets. `draws` and
    `tune` shorten or lengthen the posterior's chains.

    With `out`, tables and figures are written there, and each fit is kept as it finishes: a
    later run with the same seed does only the fits that are missing. `scheduler` is a Dask address
    or client; without it, `cores` local processes (None: all) do the work, to the same result.
    """
    seed, replicates = settings.checked_seed(seed), settings.whole("replicates", replicates)
    scenarios = [
        Scenario(case, transformers, days, seed)
        for case, (transformers, days) in product(
            settings.chosen("cases", cases, CASES), _sizes(sizes)
        )
    ]
    names = settings.chosen("estimators", estimators, ESTIMATORS)
    if "posterior" not in names and (draws, tune) != (None, None):
        raise InputError("draws and tune are for the estimator 'posterior'. Add it, or omit them.")
    make_spec(draws=draws, tune=tune, method="sample")  # refuses bad values now, not in a worker
    # A label names a kept fit, so it holds all that the fit depends on.
    labels = {name: f"{name}_{draws}_{tune}" if name == "posterior" else name for name in names}
    chains = {"posterior": {"draws": draws, "tune": tune}}
    options = {labels[name]: ESTIMATORS[name] | chains.get(name, {}) for name in names}
    # A replicate of everything at a time, so that the progress bar's estimate holds.
    keys = [(*s, label, k) for k, s, label in product(range(replicates), scenarios, options)]
    outcomes, resumed = run_replicates(
        keys,
        lambda key: partial(_replicate, Scenario(*key[:-2]), options[key[-2]], key[-1]),
        settings={"command": "study", "seed": seed},
        out=out,
        scheduler=scheduler,
        cores=cores,
    )
    results = [
        Results.of(s, name, [outcomes[(*s, labels[name], k)] for k in range(replicates)])
        for s, name in product(scenarios, names)
    ]
    result = Study(tuple(results), resumed)
    if out is not None:
        result.write(out)
    return result


def _sizes(given: Any) -> list[tuple[int, int]]:
    several = isinstance(given, Iterable) and not isinstance(given, str)
    matches = [
        re.fullmatch(r"\s*(\d{1,9})\s*[xX×]\s*(\d{1,9})\s*", str(size))
        for size in (given if several else [given])
    ]
    sizes = [(int(match[1]), int(match[2])) for match in matches if match]
    if not sizes or len(sizes) < len(matches):
        raise InputError(f"sizes is {given!r}. Give transformers by days, such as 5x30.")
    for transformers, days in sizes:
        settings.whole("The number of transformers", transformers, low=2)
        settings.whole("The number of days", days, high=MAX_DAYS)
        settings.refuse_oversize(transformers, days, len(HOURS))
    return sorted(set(sizes))


def _replicate(scenario: Scenario, options: dict[str, Any], number: int) -> Outcome:
    simulation = scenario.data_set(number)
    seed = int(np.random.SeedSequence([*scenario, number]).generate_state(1)[0])
    answer = fitted(simulation, _LEVEL, model="paper", seed=seed, **options)
    summary = answer.summary
    return {
        "curves": answer.curves[0].tolist(),
        "counts": answer.counts.tolist(),
        "coverage": answer.coverage(simulation.class_curves)[0].mean(1).tolist(),
        "class_variances": [summary["class_variances"][name] for name in simulation.classes],
        "noise_variance": summary["noise_variance"],
        "log_likelihood": summary.get("log_likelihood"),
        "converged": summary["converged"],
    }
