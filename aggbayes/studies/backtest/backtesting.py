"""Checking the models on a utility's own consumers, whose true curves and classes are known."""

import hashlib
import os
from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass
from functools import lru_cache, partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from aggbayes.common.arrays import Floats
from aggbayes.common.errors import InputError
from aggbayes.common.files import refuse_overwriting, staged
from aggbayes.common.findings import Finding
from aggbayes.data import calendar
from aggbayes.data.side.rates import read_misreport
from aggbayes.data.tables.writing import write_csv
from aggbayes.fitting.options import checked_level
from aggbayes.studies import settings
from aggbayes.studies.backtest import choice as backtest_choice
from aggbayes.studies.backtest import rivals
from aggbayes.studies.backtest import tables as backtest_tables
from aggbayes.studies.backtest.meters import Meters, read_meters
from aggbayes.studies.backtest.summing import sum_network
from aggbayes.studies.replicates import Outcome, run_replicates
from aggbayes.studies.scoring import Answer, fitted
from aggbayes.studies.simulated.conditions import read_conditions
from aggbayes.studies.simulated.synthetic import Simulation

_MISREPORTING = 0.1  # the share of each class that reports another, unless rates are given
_TABLES = ("summary.csv", "scores.csv", "findings.csv")
_METHODS = {"field": ("map", "sample"), "paper": ("mle", "map", "sample", "none")}
# Scores are averages over many fits, so each needs far fewer draws than a fit that is to be read.
_PERSISTENT = {"persistent": True, "chains": 2, "draws": 400, "tune": 30}
_MOST_CONSUMERS = 50_000  # on the average transformer; the paper model tabulates every count


@dataclass(frozen=True, eq=False, repr=False)
class Backtest:
    """What `aggbayes.backtest` returns. Printing it shows the table and the verdict."""

    scores: pd.DataFrame  # a row for each replicate, model and class
    level: float
    description: str  # of the meters and the networks summed from them
    findings: tuple[Finding, ...]
    resumed: int  # fits that an earlier run had finished

    def summary(self, *, by_class: bool = False) -> pd.DataFrame:
        """Each model's mean error, coverage, width and count error, with standard errors.

        `error_ratio` and `width_ratio` are over the calibrated regression's.
        """
        return backtest_tables.summary(self.scores, by_class)

    def verdict(self) -> str:
        """Whether the field model's bands held and whether it beat regression, in plain words."""
        return backtest_tables.verdict(self.scores, self.level)

    def write(self, folder: str | os.PathLike[str]) -> None:
        """Write summary.csv, scores.csv, findings.csv and backtest.txt."""
        findings = pd.DataFrame(map(asdict, self.findings), columns=list(Finding.__annotations__))
        tables = self.summary(), self.scores, findings.rename(columns={"transformer": "consumer"})
        with staged(folder) as scratch:
            for table, name in zip(tables, _TABLES, strict=True):
                write_csv(table, scratch / name)
            (scratch / "backtest.txt").write_text(f"{self}\n", encoding="utf-8")

    def __repr__(self) -> str:
        return backtest_tables.text(self.scores, self.level, self.description, self.findings)


def backtest(
    meters: Any,
    *,
    labels: Any = None,
    classes: Sequence[str] | None = None,
    misreport: Any = None,
    transformers: int = 30,
    candidates: int | None = None,
    consumers: int = 60,
    days: int = 28,
    replicates: int = 20,
    method: str = "map",
    paper_method: str = "mle",
    persistent: bool = False,
    bills: bool = False,
    conditions: Sequence[str] | Mapping[str, float] | str | None = None,
    level: float = 0.9,
    seed: int = 0,
    out: str | os.PathLike[str] | None = None,
    scheduler: Any = None,
    cores: int | None = None,
    **read_options: Any,
) -> Backtest:
    """Score the field model, the paper model and two regressions on your own consumers.

    `meters` is a path or DataFrame of consumer, class, timestamp and load; or loads in any layout
    that `read` accepts, with `labels` as a table of consumer and class. `classes` keeps only some.

    Each replicate sums the fullest `days` days into `transformers` of varied mix, with half to one
    and a half times `consumers` each, and misreports their classes at the `misreport` rates (by
    default one in ten). `method` is the field model's. The paper model has bands only if
    `paper_method` is "sample", and "none" leaves it out. With `persistent`, the paper model with
    persistent departures is sampled too, and scored as the model "persistent".

    With `candidates`, each network has that many transformers, and the models get `transformers`
    of them at random. The field model is also scored on as many that `choose_meters` picks, and on
    the largest, as the models "chosen" and "largest".

    With `bills` the field model also gets each consumer's energy, from other days if there are
    enough. `conditions` are as for `simulate`. `out`, `scheduler` and `cores` are as for `study`.
    """
    seed, level = settings.checked_seed(seed), checked_level(level)
    replicates = settings.whole("replicates", replicates)
    consumers = settings.whole("consumers", consumers, 2, _MOST_CONSUMERS)
    transformers = settings.whole("transformers", transformers)
    models = {
        "field": settings.chosen("method", [method], _METHODS["field"])[0],
        "paper": settings.chosen("paper_method", [paper_method], _METHODS["paper"])[0],
        **({"persistent": "sample"} if persistent else {}),
        "regression": "reported",
        "calibrated": "regression",
    }
    if paper_method == "none":
        del models["paper"]
    if candidates is not None:
        candidates = settings.whole("candidates", candidates, transformers + 1)
        models |= dict.fromkeys(backtest_choice.WAYS, models["field"])
    troubles = read_conditions(conditions)
    bills = bills or bool(troubles.poor_bills)
    if out is not None:
        refuse_overwriting([Path(out, name) for name in _TABLES], [meters, labels, misreport])
    sample = read_meters(
        meters, labels=labels, classes=classes, days=days, bills=bills, **read_options
    )
    if transformers <= len(sample.classes):
        raise InputError(
            f"{transformers} transformers are too few to score {len(sample.classes)} classes. Ask "
            "for more transformers than classes."
        )
    matrix = _rates(misreport, sample.classes)
    fewest, most = consumers - consumers // 2, consumers + consumers // 2

    @lru_cache(1)
    def summed(number: int) -> tuple[Simulation, int]:
        rng = np.random.default_rng([seed, number])
        network = sum_network(
            sample,
            matrix,
            rng,
            transformers=candidates or transformers,
            consumers=(fewest, most),
            conditions=troubles,
        )
        return network, int(rng.integers(2**32))

    def prepare(key: tuple[str, str, int]) -> partial[Outcome]:
        # Summed here, so that a worker is sent one small network and never the meters.
        model, how, number = key
        (network, own_seed), expected = summed(number), {}
        if candidates is not None:
            network, errors = backtest_choice.metered_part(network, transformers, model, own_seed)
            if model not in ("paper", "persistent", "regression", "calibrated"):
                expected = {"expected_error": errors.tolist()}
        return partial(_replicate, network, model, how, level, own_seed, expected)

    outcomes, resumed = run_replicates(
        [(model, how, number) for number in range(replicates) for model, how in models.items()],
        prepare,
        settings={
            "command": "backtest",
            "meters": _fingerprint(sample),
            "classes": sample.classes,
            "misreport": matrix.tolist(),
            "transformers": transformers,
            "consumers": consumers,
            "conditions": asdict(troubles),
            "level": level,
            "seed": seed,
        }
        | ({"candidates": candidates} if candidates else {}),
        out=out,
        scheduler=scheduler,
        cores=cores,
    )
    scores = pd.concat(
        pd.DataFrame(
            {"replicate": k + 1, "model": model, "method": how, "class": sample.classes, **outcome}
        )
        for (model, how, k), outcome in outcomes.items()
    )
    sizes = ", ".join(f"{n:,} {c}" for c, n in zip(sample.classes, sample.class_sizes, strict=True))
    wrong = ", ".join(f"{share:.0%}" for share in 1 - matrix.diagonal())
    description = (
        f"Meters: {sizes}; {len(sample.days)} days of {len(sample.hours)} readings. Summed into "
        f"{replicates} networks of {candidates or transformers} transformers with {fewest} to "
        f"{most} consumers each. Misreporting by class: {wrong}."
    )
    if candidates:
        description += (
            f" The models get {transformers} of them at random. 'chosen' and 'largest' are the "
            f"field model on the {transformers} that aggbayes chooses, and on the largest."
        )
    if troubles:
        description += f" Conditions: {troubles}."
    if bills:
        description += " Only the field model uses the bills."
    result = Backtest(scores.reset_index(drop=True), level, description, sample.findings, resumed)
    if out is not None:
        result.write(out)
    return result


def _rates(misreport: Any, classes: tuple[str, ...]) -> Floats:
    if misreport is not None:
        return read_misreport(misreport, classes)
    same = np.eye(len(classes), dtype=bool)
    return np.where(same, 1 - _MISREPORTING, _MISREPORTING / (len(classes) - 1))


def _fingerprint(meters: Meters) -> str:
    digest = hashlib.sha256(repr(meters.loads.shape).encode())
    for array in (meters.loads, meters.consumer_class, meters.days.astype(np.int64)):
        digest.update(np.ascontiguousarray(array).data)
    if meters.billed_load is not None:
        digest.update(meters.billed_load.tobytes())
    return digest.hexdigest()


def _replicate(
    network: Simulation, model: str, method: str, level: float, seed: int, expected: Outcome
) -> Outcome:
    if model == "regression":
        answer = rivals.regression(network, level)
    elif model == "calibrated":
        answer = rivals.calibrated(network, level, seed)
    elif model == "persistent":
        answer = fitted(network, level, model="paper", method=method, seed=seed, **_PERSISTENT)
    else:
        kind = "paper" if model == "paper" else "field"
        answer = fitted(network, level, model=kind, method=method, seed=seed)
    return score(answer, network) | expected


def score(answer: Answer, network: Simulation) -> Outcome:
    """Scores by class, against the truth by day type, or pooled for a model that pools days."""
    day_types, position = calendar.day_types(network.days)
    share, truth = np.bincount(position) / len(position), network.class_curves
    scale = share @ np.abs(truth).mean(2)
    if answer.day_types == ("all",):
        share, truth = np.ones(1), np.tensordot(share, truth, 1)[None]
    else:
        order = [day_types.index(name) for name in answer.day_types]
        share, truth = share[order], truth[order]
    by_class = {
        "error": np.sqrt(share @ ((answer.curves - truth) ** 2).mean(2)) / scale,
        "coverage": share @ answer.coverage(truth).mean(2),
        "width": share @ (answer.upper - answer.lower).mean(2) / scale,
        "count_error": np.abs(answer.counts - network.true_counts).mean(0),
    }
    return {name: values.tolist() for name, values in by_class.items()} | {
        "converged": answer.summary["converged"]
    }
