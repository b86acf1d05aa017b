"""Whether transformers fall into clusters, each with class curves of its own.

A transformer is described by the logarithm of its level and a few principal components of its
shape. Among transformers that share their class curves, both are nearly linear in each class's
share of the load. So the clusters are those of a mixture of regressions on those shares.

The constants were chosen on simulated networks and on sums of the Swiss and UK meters.
"""

from dataclasses import dataclass, replace

import numpy as np

from aggbayes.common.arrays import Bools, Floats, Ints
from aggbayes.numerics.mixture import DOF, Mixture, Observations, fit_mixture, starting_labels

MOST_CLUSTERS = 8
# Values are measured in these units: how much consumers of a class are expected to differ in size
# and in shape, relatively. The mixture learns the real scatter, starting from these.
_LEVEL_CV, _SHAPE_CV = 0.6, 0.3
_ALIKE = 200  # consumers, at which the place adds as much variance as they do
_COMPONENTS = 3
# Prior standard deviations of the coefficients, in those units: of what the clusters share, of a
# cluster's departure in all classes together, and of its further departure in one class.
_SHARED_SD, _CLUSTER_SD, _CLASS_SD = 2.0, 0.8, 0.7
_CLASS_LEVEL_SD = 1.5  # of a class's log level about the average consumer's, as in the field model
_BASE_SHARE = 0.05  # of a typical transformer's load, that a base load might be
# The most directions in which transformers' days of metering may differ, and the least spread of
# one. Two equal sets with no day in common have a spread of 0.7, and scattered gaps have far less.
_WAVES, _LEAST_WAVE = 6, 0.15
_FEWEST, _LEAST_SHARE = 3, 0.03  # a cluster has so many transformers, and this share of them
# No network fits the mixture exactly, and a further cluster takes up some misfit. It must gain
# this much log probability for each transformer before it counts as evidence.
_MISFIT = 0.05
_EACH_FURTHER = 1.5  # the log prior odds against a third cluster, a fourth, and so on
_SAMPLE = 400  # transformers that the search uses. The others are assigned afterwards.
_PATIENCE = 2  # further clusters that are tried after the best number so far


@dataclass(frozen=True, eq=False)
class Partition:
    """Clusters are numbered from 0, the largest first."""

    labels: Ints  # (I,)
    probability: Floats  # (I, k)
    log_odds: dict[int, float]  # against one cluster, for each number of clusters that was tried
    differ_in: str | None  # "level", "shape" or "level and shape"; None for one cluster

    @property
    def k(self) -> int:
        return self.probability.shape[1]

    @property
    def likeliest_k(self) -> int:
        """The number of clusters that the data favour, which differs from a `k` that was given."""
        return _likeliest(self.log_odds)


@dataclass(frozen=True, eq=False, kw_only=True)
class _Candidate:
    differ_in: str
    mixture: Mixture
    log_odds: float


def fewest_members(n: int, n_classes: int) -> int:
    """The size of the smallest cluster allowed among n transformers."""
    return max(_FEWEST, n_classes, int(_LEAST_SHARE * min(n, _SAMPLE)))


def partition(
    loads: Floats,
    exposure: Floats,
    slot_weight: Floats,
    k: int | None,
    rng: np.random.Generator,
    read: Bools | None = None,
) -> Partition:
    """Cluster mean days (I, P), given the consumers (I, C) and the slots' weights (P,).

    `read` (I, D) has the days on which each was metered, if those differ.
    Every transformer must have consumers and a load. Without `k`, the best number is found.
    """
    n, fewest = len(loads), fewest_members(*exposure.shape)
    log_odds, found = {1: 0.0}, {}
    if n >= 2 * fewest:
        views = _views(describe(loads, exposure, slot_weight, read), exposure.shape[1])
        sample = np.sort(rng.permutation(n)[:_SAMPLE])
        search = _Search({name: view.only(sample) for name, view in views.items()}, fewest)
        for size in range(2, min(n // fewest, MOST_CLUSTERS) + 1):
            if size > max(_likeliest(log_odds) + _PATIENCE, k or 1):
                break
            found[size] = search.best(size, rng)
            log_odds[size] = found[size].log_odds
    if (best := found.get(k or _likeliest(log_odds))) is None:
        return Partition(np.zeros(n, int), np.ones((n, 1)), log_odds, None)
    labels, probability = _assigned(best.mixture, views[best.differ_in], sample, fewest)
    # Both views together can win just because the shape explains part of the level's error.
    ways = [way for way in best.differ_in.split(" and ") if _differs(views[way], labels)]
    return Partition(labels, probability, log_odds, " and ".join(ways) or best.differ_in)


def _differs(view: Observations, labels: Ints) -> bool:
    """Whether an intercept for each of these clusters improves the view's regression, by BIC."""
    (n, d), values = view.values.shape, view.values / view.sd[:, None]
    apart, spread = np.eye(labels.max() + 1)[labels, 1:], []
    for terms in (view.terms, np.hstack([view.terms, apart])):
        terms = terms / view.sd[:, None]
        left = values - terms @ np.linalg.lstsq(terms, values, rcond=None)[0]
        spread.append(np.linalg.slogdet(left.T @ left + 1e-9 * np.eye(d))[1])
    return bool((n - terms.shape[1]) * (spread[0] - spread[1]) > d * apart.shape[1] * np.log(n))


def _likeliest(log_odds: dict[int, float]) -> int:
    return max(log_odds, key=log_odds.__getitem__)


class _Search:
    """Mixtures of each view of the transformers, scored against one regression on that view."""

    def __init__(self, views: dict[str, Observations], fewest: int) -> None:
        self.views, self.fewest, self.n = views, fewest, len(views["level"].values)
        together = np.zeros((1, self.n), int)
        self.single = {name: fit_mixture(view, together, self.n) for name, view in views.items()}

    def best(self, k: int, rng: np.random.Generator) -> _Candidate:
        starts, found = int(np.clip(400 // self.n, 8, 40)), []  # few transformers, many optima
        cost = _MISFIT * self.n * (k - 1) + _EACH_FURTHER * (k - 2)
        for name, view in self.views.items():
            labels = starting_labels(view, self.single[name], k, starts, self.fewest, rng)
            mixture = fit_mixture(view, labels, self.fewest)
            gain = mixture.evidence - self.single[name].evidence - cost
            found.append(_Candidate(differ_in=name, mixture=mixture, log_odds=gain))
        return max(found, key=lambda candidate: candidate.log_odds)


def _views(whole: Observations, n_classes: int) -> dict[str, Observations]:
    """The ways in which clusters may differ. Leaving out what they share sharpens the evidence."""
    one_factor = _own_prior(n_classes, whole.terms.shape[1], class_sd=0)
    return {
        "level": replace(whole, values=whole.values[:, :1], own_prior=one_factor),
        "shape": replace(whole, values=whole.values[:, 1:]),
        "level and shape": whole,
    }


def _assigned(
    mixture: Mixture, view: Observations, sample: Ints, fewest: int
) -> tuple[Ints, Floats]:
    """Each transformer goes to its likeliest cluster, unless that would leave one too small."""
    probability = mixture.probabilities(view, sample)
    labels, k = probability.argmax(1), probability.shape[1]
    if np.bincount(labels, minlength=k).min() < fewest:
        labels[sample] = mixture.labels
    first_member = np.unique(labels, return_index=True)[1]
    order = np.lexsort((first_member, -np.bincount(labels)))
    return order.argsort()[labels], probability[:, order]


def describe(
    loads: Floats, exposure: Floats, slot_weight: Floats, read: Bools | None = None
) -> Observations:
    """The values are the log level and the shape's components.

    The terms are each class's share of the load, the share that a base load would have, and when
    the transformer was metered. The last keeps the waves of a campaign from passing for clusters.
    """
    size = abs(loads) @ slot_weight
    parts = exposure * _class_levels(size, exposure)
    expected = parts.sum(1)
    shares = parts / expected[:, None]
    sd = np.sqrt((shares**2 / exposure.clip(1)).sum(1) + 1 / _ALIKE)
    base = _BASE_SHARE * np.median(expected)
    waves = shares[:, :0] if read is None else _waves(read)
    shapes = loads / size[:, None] * np.sqrt(slot_weight)
    shape = _shape_components(shapes, np.hstack([shares, waves]), sd)
    terms = np.column_stack([shares, base / (base + expected), waves])
    return Observations(
        values=np.column_stack([np.log(size / expected) / _LEVEL_CV, shape / _SHAPE_CV]),
        terms=terms,
        sd=sd,
        shared_prior=_SHARED_SD**2 * np.eye(terms.shape[1]),
        own_prior=_own_prior(exposure.shape[1], terms.shape[1], _CLASS_SD),
    )


def _waves(read: Bools) -> Floats:
    """(I, W) the principal components of the days metered, or none if those hardly differ."""
    step, root = len(read) // _SAMPLE + 1, np.sqrt(read.sum(1, keepdims=True).clip(1))
    sample = read[::step] / root[::step]
    _, lengths, axes = np.linalg.svd(sample - sample.mean(0), full_matrices=False)
    axes = axes[lengths > _LEAST_WAVE * np.sqrt(len(sample))][:_WAVES].T
    return np.einsum("id,dw->iw", read, axes) / root - sample.mean(0) @ axes


def _own_prior(n_classes: int, n_terms: int, class_sd: float) -> Floats:
    """Clusters share the terms after the classes'. A trace of variance keeps this invertible."""
    by_class = _CLUSTER_SD**2 + class_sd**2 * np.eye(n_classes)
    return np.pad(by_class, (0, n_terms - n_classes)) + 1e-4 * np.eye(n_terms)


def _class_levels(size: Floats, exposure: Floats) -> Floats:
    """(C,) a robust fit of log size = log(exposure @ levels), by Gauss-Newton steps."""
    average, logs = np.median(size / exposure.sum(1)), np.zeros(exposure.shape[1])
    prior = np.eye(len(logs)) / _CLASS_LEVEL_SD**2
    for _ in range(10):
        parts = average * exposure * np.exp(logs)
        shares, miss = parts / parts.sum(1, keepdims=True), np.log(size / parts.sum(1))
        variance = 2 * (np.median(miss**2) + 0.01 + miss**2 / DOF)  # far misses count for less
        weighted = shares.T / variance
        step = np.linalg.solve(weighted @ shares + prior, weighted @ miss - prior @ logs)
        logs += step.clip(-1, 1)
    return average * np.exp(logs)


def _shape_components(shapes: Floats, shares: Floats, sd: Floats) -> Floats:
    """(I, d) along the directions in which shapes (I, P) differ most from what shares explain."""
    rows = slice(None, None, len(shapes) // _SAMPLE + 1)
    centred = shapes - np.median(shapes[rows], 0)
    x, y = shares[rows] / sd[rows, None], centred[rows] / sd[rows, None]
    miss = y - x @ np.linalg.lstsq(x, y, rcond=None)[0]
    lengths = np.linalg.norm(miss, axis=1, keepdims=True)
    miss /= np.maximum(lengths, 2 * np.median(lengths) + 1e-100)  # no outlier sets a direction
    return centred @ np.linalg.svd(miss, full_matrices=False)[2][:_COMPONENTS].T
