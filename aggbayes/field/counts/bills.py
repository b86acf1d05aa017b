"""Step 2. Bills: what they say about each consumer's class, and about its size."""

from dataclasses import dataclass, replace

import numpy as np
from scipy import optimize
from scipy.special import ndtr, softmax

from aggbayes.common.arrays import Bools, Floats, Ints, ratio
from aggbayes.data.customers.records import Bills, Consumers
from aggbayes.fitting.saved import Saved, stored
from aggbayes.numerics.class_mix import Groups, count_covariance, memberships
from aggbayes.numerics.count_law import CountLaw
from aggbayes.numerics.covariances import covariance_root

_BAND_SCORES = np.linspace(-2.5, 2.5, 21)  # normal scores of the edges between bands of bills
BEND = 0.8  # prior standard deviation of a second difference, over bands, of a class's log odds
SPARSITY = 0.75  # nats for each e-fold of a class's consumers in a band
_OVERBILLED = 10.0  # times the median transformer's ratio of billed to metered energy
_MOST_BILLS = 50_000  # that the bands are learnt from


@dataclass(frozen=True, eq=False, kw_only=True)
class BillModel(Saved):
    """How bills are spread in each true class. Prediction needs all of it."""

    prefix = "bill_"

    # The billed load of the average consumer; zero where bills cannot give a size
    mean: Floats = stored("class")
    edges: Floats = stored("bill_edge")  # between the bands of bills
    band_chance: Floats = stored("bill_band", "class")  # P(band | true class)
    own_variance: Floats = stored("class")  # of one consumer's bill over the mean
    shared_sd: Floats = stored("class")  # of the part of that which a place's consumers share


def overbilled(bills: Bills | None, mean_load: Floats) -> Bools:
    """(I,) where bills over the metered load (I, G, T) are far above the network's ratio.

    One mistyped bill would otherwise set the mean of its whole class.
    """
    if bills is None:
        return np.zeros(len(mean_load), bool)
    metered = ratio(np.nansum(abs(mean_load), (1, 2)), np.isfinite(mean_load).sum((1, 2)))
    ratios = ratio(abs(bills.load).sum(1), metered)
    return ratios > _OVERBILLED * (np.median(ratios[ratios > 0]) if ratios.any() else 0)


def without(bills: Bills, listed: Consumers | None, gone: Bools) -> tuple[Bills, Consumers | None]:
    """The bills, with those of some transformers (I,) missing."""
    kept = ~gone[:, None]
    if listed is not None:
        load = np.where(gone[listed.transformer], np.nan, listed.billed_load)
        listed = replace(listed, billed_load=load)
    return replace(bills, load=bills.load * kept, consumers=bills.consumers * kept), listed


def fit_bills(
    law: CountLaw, bills: Bills, listed: Consumers | None, mix: Floats
) -> tuple[BillModel, Floats]:
    """The model of the bills, and a root (C, C) of the relative covariance of its means."""
    mean, root = _mean_by_moments(law, bills)
    edges, band_chance = _bands(law, listed)
    zeros = np.zeros(len(mean))
    model = BillModel(
        mean=mean, edges=edges, band_chance=band_chance, own_variance=zeros, shared_sd=zeros
    )
    billed = _Billed.of(law, bills, listed, model, mix)
    load = billed.groups.size @ billed.load
    mean = ratio(load, billed.groups.size @ (billed.chance * billed.known))
    # Where exports cancel much of a class's imports, a bill says little about size.
    model = replace(model, mean=mean * (load > 0.5 * billed.groups.size @ abs(billed.load)))
    counts = billed.groups.total(billed.chance * billed.known)
    own, shared = _size_variances(billed.surplus(model.mean), counts)
    model = replace(model, own_variance=own, shared_sd=np.sqrt(shared))
    return model, ratio(root, model.mean[:, None])


def with_bills(
    law: CountLaw, bills: Bills, listed: Consumers | None, model: BillModel, mix: Floats
) -> CountLaw:
    """The law given the bills too: surplus_c = Σ_j P(j is of class c) (bill_j / mean_c - 1)."""
    billed = _Billed.of(law, bills, listed, model, mix)
    sizes = (ratio(billed.bill[:, None], model.mean, 1.0) - 1) * billed.known
    return CountLaw(
        groups=billed.groups,
        chance=billed.chance,
        mean=billed.groups.total(billed.chance),
        covariance=count_covariance(billed.groups, billed.chance, mix, sizes),
        surplus=billed.surplus(model.mean),
        group_surplus=sizes,
        unbilled=billed.groups.total(billed.chance * ~billed.known),
    )


@dataclass(frozen=True, eq=False)
class _Billed:
    """Groups that share a bill: single consumers of a list, or else a reported class's."""

    groups: Groups
    chance: Floats  # (n, C)
    known: Bools  # (n, 1)
    bill: Floats  # (n,) for each consumer; zero where it is missing
    load: Floats  # (n, C) the expected part of that bill in each class

    @staticmethod
    def of(
        law: CountLaw, bills: Bills, listed: Consumers | None, model: BillModel, mix: Floats
    ) -> "_Billed":
        source = law.groups
        i, r = source.transformer, source.reported
        if listed is not None:
            row, size = group_of(source, listed), np.ones(len(listed.names))
            bill, known = np.nan_to_num(listed.billed_load), ~np.isnan(listed.billed_load)[:, None]
            by_band = np.where(known, model.band_chance[np.searchsorted(model.edges, bill)], 1)
            groups = _regrouped(source, row, size, source.evidence[row] * by_band)
            chance = memberships(groups, mix, law.mean)
            return _Billed(groups, chance, known, bill, chance * bill[:, None])
        covered = bills.consumers[i, r].astype(float)
        average = ratio(bills.load[i, r], covered)
        row, size = np.tile(np.arange(len(i)), 2), np.append(covered, source.size - covered)
        known, bill = (np.arange(len(row)) < len(i))[:, None], np.append(average, 0 * average)
        chance = law.chance[row]
        # A total is shared among the true classes as their mean bills would share it.
        share = chance * (abs(model.mean) + 1e-9 * abs(model.mean).max() + 1e-100)
        load = bill[:, None] * share / share.sum(1, keepdims=True)
        return _Billed(
            _regrouped(source, row, size, source.evidence[row]), chance, known, bill, load
        )

    def surplus(self, mean: Floats) -> Floats:
        extra = self.groups.total(self.load - self.chance * self.known * mean)
        return ratio(extra, mean)


def group_of(groups: Groups, listed: Consumers) -> Ints:
    """Each listed consumer's row among groups by transformer and reported class."""
    row = np.zeros((groups.n_transformers, groups.evidence.shape[1]), int)
    row[groups.transformer, groups.reported] = np.arange(len(groups.size))
    return row[listed.transformer, listed.reported]


def _regrouped(source: Groups, row: Ints, size: Floats, evidence: Floats) -> Groups:
    transformer, reported = source.transformer[row], source.reported[row]
    return replace(source, transformer=transformer, reported=reported, size=size, evidence=evidence)


def _mean_by_moments(law: CountLaw, bills: Bills) -> tuple[Floats, Floats]:
    """Solve (bills on record as class r) = Σ_c (billed consumers of class c among them) × mean_c.

    The root of the covariance is a sandwich over transformers, so it allows for neighbours who
    are alike. A class with no bills gets a mean of zero.
    """
    i, r = law.groups.transformer, law.groups.reported
    table = np.zeros((*bills.load.shape, law.mean.shape[1]))
    table[i, r] = bills.consumers[i, r, None] * law.chance
    inverse = np.linalg.pinv(table.sum(0))
    mean = inverse @ bills.load.sum(0)
    influence = (bills.load - table @ mean) @ inverse.T
    n = bills.consumers.any(1).sum()
    return mean, covariance_root(influence.T @ influence * n / max(n - 3, 1))


def _bands(law: CountLaw, listed: Consumers | None) -> tuple[Floats, Floats]:
    """Edges between bands of bills, and each true class's share (K, C) of each band.

    The shares maximise Σ_j log Σ_c P(j is of class c | reports) P(band_j | c), less two
    penalties. One keeps the odds between classes smooth. The other empties a class from bands
    where misreporting explains its few records, since noise can only add to a share of zero and
    would inflate the mean of a class of small consumers. No form is assumed for the bills: a
    mixture of log-normals would find clusters that are not the classes.
    """
    n_classes = law.mean.shape[1]
    if listed is None or not len(known := np.flatnonzero(~np.isnan(listed.billed_load))):
        return np.zeros(0), np.ones((1, n_classes))
    known = known[:: len(known) // _MOST_BILLS + 1]
    bill, chance = listed.billed_load[known], law.chance[group_of(law.groups, listed)[known]]
    edges = np.unique(np.quantile(bill, ndtr(_BAND_SCORES), method="lower"))
    band, n_bands = np.searchsorted(edges, bill), len(edges) + 1
    overall = np.log(np.bincount(band, minlength=n_bands) + 0.5)[:, None]
    second, identity = np.diff(np.eye(n_bands), 2, axis=0) / BEND, np.eye(n_classes)
    penalty = (
        np.kron(second.T @ second, identity - 1 / n_classes) + np.eye(n_bands * n_classes) / 400
    )
    # The search runs in coordinates that make the curvature about 1.
    root = np.linalg.cholesky(
        np.linalg.inv(penalty + np.kron(np.diagflat(np.exp(overall)), identity) / 10)
    )

    def loss(flat: Floats) -> tuple[float, Floats]:
        logs = root @ flat
        shares = softmax(overall + logs.reshape(n_bands, -1), axis=0)
        joint = chance * shares[band]
        total = joint.sum(1)
        seen = np.column_stack([np.bincount(band, column / total, n_bands) for column in joint.T])
        expected = shares * chance.sum(0)
        seen -= SPARSITY * expected / (1 + expected)
        slope = (seen - shares * seen.sum(0)).ravel() - penalty @ logs
        penalties = logs @ penalty @ logs / 2 + SPARSITY * np.log1p(expected).sum()
        return penalties - np.log(total).sum(), -root.T @ slope

    best = optimize.minimize(loss, np.zeros(n_bands * n_classes), jac=True, method="L-BFGS-B").x
    return edges, softmax(overall + (root @ best).reshape(n_bands, -1), axis=0)


def _size_variances(surplus: Floats, billed: Floats) -> tuple[Floats, Floats]:
    """Fit surplus² ≈ billed × own + billed² × shared in each class, by maximum likelihood."""
    own, shared = np.ones(billed.shape[1]), np.full(billed.shape[1], 0.01)
    for _ in range(60):
        total = billed * own + billed**2 * shared + 1e-9
        # One imaginary consumer, who differs from the mean by the mean, steadies a thin class.
        seen, expected = surplus**2 / total**2, 1 / total
        own = (own**2 * (billed * seen).sum(0) + 1) / (own * (billed * expected).sum(0) + 1)
        shared = shared * ratio((billed**2 * seen).sum(0), (billed**2 * expected).sum(0))
    return own, shared
