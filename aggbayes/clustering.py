"""Clusters of transformers, each with a fit of its own."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from numbers import Integral
from typing import Any

import numpy as np
import pandas as pd

from aggbayes.api import solve
from aggbayes.common.arrays import Bools
from aggbayes.common.errors import InputError, listed
from aggbayes.common.findings import Finding
from aggbayes.common.progress import track
from aggbayes.data.customers.separability import separability
from aggbayes.data.network import Network
from aggbayes.data.notes import counted
from aggbayes.data.subset import subset
from aggbayes.fitting.clusters import CLEAR, load_per_consumer, partition_of
from aggbayes.fitting.options import make_spec
from aggbayes.fitting.problem import Problem, make_problem
from aggbayes.fitting.spec import Spec
from aggbayes.numerics.load_clusters import MOST_CLUSTERS, Partition
from aggbayes.results.fit import Fit, record_of
from aggbayes.results.warning import warn


@dataclass(frozen=True, eq=False, repr=False)
class Clusters:
    """What `aggbayes.cluster` returns. Clusters are numbered from 1, the largest first.

    `fits` maps each cluster's number to an ordinary `Fit` of its transformers.
    """

    fits: Mapping[int, Fit]
    _whole: Fit  # of all the transformers together, from which the clusters were found
    _partition: Partition

    @property
    def k(self) -> int:
        """The number of clusters."""
        return len(self.fits)

    def memberships(self, *, every: bool = False) -> pd.DataFrame:
        """Each transformer's cluster: transformer, cluster, probability.

        With `every`, a transformer has a row for every cluster, and its probabilities sum to 1.
        """
        found, names = self._partition, np.array(record_of(self._whole).names("transformer"))
        rows, labels = np.nonzero(every | (found.labels[:, None] == np.arange(self.k)))
        probability = found.probability[rows, labels]
        return pd.DataFrame(
            {"transformer": names[rows], "cluster": labels + 1, "probability": probability}
        )

    def curves(self, level: float = 0.9) -> pd.DataFrame:
        """Load per consumer: cluster, day_type, class, hour, estimate, lower, upper.

        The bands take the memberships as known.
        """
        tables = {number: fit.curves(level) for number, fit in self.fits.items()}
        return pd.concat(tables, names=["cluster"]).reset_index(0).reset_index(drop=True)

    def summary(self) -> dict[str, Any]:
        """The clusters' sizes and loads, how they differ, and the evidence for them.

        `log_odds` has each number of clusters that was tried, against a single cluster.
        """
        found = self._partition
        return {
            "k": self.k,
            "transformers": np.bincount(found.labels).tolist(),
            "load_per_consumer": load_per_consumer(record_of(self._whole), found).tolist(),
            "differ_in": found.differ_in,
            "log_odds": dict(found.log_odds),
            "verdict": _verdict(found),
        }

    def __repr__(self) -> str:
        sizes = ", ".join(f"{size:,}" for size in np.bincount(self._partition.labels))
        clusters = counted(self.k, "cluster")
        return f"<{clusters} of {sizes} transformers. {_verdict(self._partition)}>"


def cluster(
    data: Network, k: int | None = None, *, misreport: Any = None, **options: Any
) -> Clusters:
    """Divide the transformers into clusters whose class curves differ, and fit each cluster.

    data: what `aggbayes.read` returns.
    k: the number of clusters. Left out, it is chosen from the data, and may be 1.

    `misreport` and the other options are those of `aggbayes.fit`, and apply to every cluster's
    fit. The memberships always come from the field model. docs/clusters.md has the method.

    The result has `memberships()`, `curves()`, `summary()`, and `fits` by the cluster's number.
    Raises InputError for bad input, and warns with FitWarning of a result not to be trusted.
    """
    k = checked_k(k)
    result = find_clusters(make_problem(data, make_spec(misreport=misreport, **options)), k)
    for number, fit in result.fits.items():
        for finding in record_of(fit).summary["findings"]:
            if finding["severity"] == "error" or finding["code"] == "cluster_lacks_classes":
                warn(f"Cluster {number}: {finding['message']}")
    return result


def checked_k(k: Any) -> int | None:
    if k is None:
        return None
    if isinstance(k, bool) or not isinstance(k, Integral) or not 1 <= int(k) <= MOST_CLUSTERS:
        given = f"k is {k!r}" if np.isscalar(k) else f"k is a {type(k).__name__}"
        raise InputError(
            f"{given}. Give a whole number of clusters from 1 to {MOST_CLUSTERS}, or leave it out. "
            "Misreporting rates go by name, as misreport=..."
        )
    return int(k)


def find_clusters(problem: Problem, k: int | None) -> Clusters:
    first = _quick_field_problem(problem)
    whole = solve(first)
    found = partition_of(record_of(whole), k)
    if found.k == 1:
        return Clusters({1: whole if first is problem else solve(problem)}, whole, found)
    fits = {}
    for label in track(range(found.k), "Fitting each cluster"):
        members = found.labels == label
        try:
            fits[label + 1] = solve(_part(problem, members))
        except InputError as error:
            names = listed(np.array(problem.network.transformers)[members])
            raise InputError(
                f"Cluster {label + 1} of {found.k}, which is {names}, cannot be fitted alone. "
                f"{error} A smaller k may also help."
            ) from error
    return Clusters(fits, whole, found)


def _quick_field_problem(problem: Problem) -> Problem:
    """The memberships need only the field model's default fit, whatever the clusters are to get."""
    spec = problem.spec
    if spec.model == "paper":
        return replace(problem, spec=Spec(seed=spec.seed, misreport=spec.misreport))
    if spec.method == "map" and spec.extend is None:
        return problem
    return replace(problem, spec=replace(spec, method="map", extend=None, extras=()))


def _part(problem: Problem, members: Bools) -> Problem:
    """The problem for some transformers, under the whole network's misreporting rates.

    A cluster may well lack a class, as a rural one lacks shops. The field model can still fit the
    other classes, so that is a warning here, where `fit` would refuse.
    """
    network = subset(problem.network, members)
    findings = [finding for finding in problem.findings if finding.severity == "info"]
    if problem.network.unmetered is not None:
        message = (
            "Only meters show a transformer's cluster, so this fit leaves out the unmetered ones. "
            "To predict any with it, give their counts."
        )
        findings.append(Finding("unmetered_left_out", "warning", message))
    for finding in separability(network.reported_counts, network.classes):
        if finding.severity != "error":
            findings.append(finding)
        elif problem.spec.model == "paper":
            raise InputError(finding.message)
        else:
            message = (
                "This cluster cannot estimate every class, so some of its curves show only the "
                f"prior. {finding.message}"
            )
            findings.append(Finding("cluster_lacks_classes", "warning", message))
    verified = problem.verified[members]
    network = replace(network, findings=tuple(f for f in network.findings if f.code != "unmetered"))
    return replace(problem, network=network, verified=verified, findings=tuple(findings))


def _verdict(found: Partition) -> str:
    if len(found.log_odds) == 1:
        return "There are too few transformers to look for clusters."
    if found.likeliest_k != found.k:
        favoured = counted(found.likeliest_k, "cluster")
        return f"The data favour {favoured} over the {found.k} that you asked for."
    if found.k == 1:
        return "No division into clusters explains the loads better than one set of class curves."
    differ = f"The clusters differ in {found.differ_in}"
    if found.log_odds[found.k] >= CLEAR:
        return f"{differ}, and the evidence for them is clear."
    return f"{differ}, but the evidence for them is weak, and they may be due to chance."
