"""True counts given the records, when class shares vary between transformers as a Dirichlet.

`mix` (C,) is that Dirichlet's parameter. Apart from `exact_table`, the work here does not grow
with the number of consumers.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse
from scipy.special import gammaln, softmax

from aggbayes.common.arrays import Bools, Floats, Ints, ratio
from aggbayes.numerics.htable import count_table

DEPTH = 16.0  # nats below an H table's top at which it is cut


@dataclass(frozen=True, eq=False, kw_only=True)
class Groups:
    """Consumers of one transformer whose records say the same about them, a row a group."""

    transformer: Ints  # (n,)
    reported: Ints  # (n,) the class on record
    size: Floats  # (n,) consumers
    evidence: Floats  # (n, C) the probability of one consumer's record under each true class
    n_transformers: int

    @cached_property
    def _adder(self) -> sparse.csr_array:
        rows = np.arange(len(self.size))
        shape = self.n_transformers, len(rows)
        return sparse.csr_array((self.size, (self.transformer, rows)), shape=shape)

    def total(self, values: Floats) -> Floats:
        """Sums (I, ...) over each transformer's consumers of values (n, ...) for one consumer."""
        return self._adder @ values


def report_groups(reported: Ints, misreport: Floats, verified: Bools) -> Groups:
    """A group for each transformer and reported class. `misreport` is (C, C) or (I, C, C)."""
    i, r = np.nonzero(reported)
    evidence = misreport[i, :, r] if misreport.ndim == 3 else misreport.T[r]
    return Groups(
        transformer=i,
        reported=r,
        size=reported[i, r].astype(float),
        evidence=np.where(verified[i, None], np.eye(reported.shape[1])[r], evidence),
        n_transformers=len(reported),
    )


def unbiased_counts(reported: Ints, misreport: Floats, verified: Bools) -> Floats:
    """R F⁻¹, whose mean is the true counts. It can be negative."""
    return np.where(verified[:, None], reported, reported @ np.linalg.pinv(misreport, 0.02))


def learn_mix(
    reported: Ints, misreport: Floats, verified: Bools, weight: Floats | float = 1.0
) -> Floats:
    """The Dirichlet whose mean and total variance are those of the true shares.

    The unbiased shares t = R F⁻¹ / N vary by the Dirichlet's (1 - |mean|²) / (Σ mix + 1), plus
    the multinomial noise of N consumers. Matching moments keeps the expected counts nearly
    unbiased even where the shares are not Dirichlet.
    """
    consumers = reported.sum(1)
    shares = ratio(unbiased_counts(reported, misreport, verified), consumers[:, None])
    squares = (np.linalg.pinv(misreport, 0.02) ** 2).sum(1)
    single = np.where(verified, 1, ratio(reported @ squares, consumers))
    noise = ratio(single - (shares**2).sum(1), consumers - 1)
    weight = weight * consumers / (consumers + 5) + 1e-12
    mean = weight @ shares / weight.sum()
    weight = weight * (consumers > 1)
    scatter = weight @ (((shares - mean) ** 2).sum(1) - noise)
    # A class on record exists, even if misreporting could account for all of its reports.
    mean = np.maximum(mean, (0.05 * reported.sum(0) + 0.1) / (consumers.sum() + 1))
    mean /= mean.sum()
    # One imaginary transformer, with Σ mix = 9, replaces the one spent on the mean.
    spread = np.maximum(scatter, 0) / (1 - mean @ mean + 1e-9)
    spread = (spread + 0.1) / np.maximum(weight.sum(), 1)
    return mean * (1 / np.clip(spread, 1e-3, 0.9) - 1)


def memberships(groups: Groups, mix: Floats, start: Floats) -> Floats:
    """P(true class) (n, C) for a consumer of each group, given the transformer's records.

    Each consumer's odds are evidence × (mix + the expected counts of its neighbours), repeated
    until they agree. `mix` is (C,) or (I, C), and `start` (I, C) is a guess at the counts.
    """
    counts, chance = start.clip(0), np.zeros(groups.evidence.shape)
    ones, moving = np.ones(start.shape[1]), np.ones(len(counts), bool)
    for _ in range(100):
        odds = ((counts + mix).take(groups.transformer, axis=0) - chance) * groups.evidence
        # Each transformer stops by itself, so its result does not depend on the others.
        np.divide(odds, (odds @ ones)[:, None], out=chance, where=moving[groups.transformer, None])
        before, counts = counts, groups.total(chance)
        moving &= ((counts - before) ** 2 / (counts + 1)) @ ones > 1e-5
        if not moving.any():
            break
    return chance


def count_covariance(groups: Groups, chance: Floats, mix: Floats, sizes: Floats | None) -> Floats:
    """Covariance (I, C, C) of the true counts M.

    Given the shares, consumers are independent, and the counts have covariance W. The shares'
    own uncertainty adds W (diag(mix + M) - W)⁻¹ W. With `sizes` (n, C), what a consumer would add
    to a second total in each class, the result (I, 2C, 2C) covers the counts and those totals.
    """
    n_classes = chance.shape[1]
    values = np.ones((1, n_classes)) if sizes is None else np.hstack([np.ones_like(sizes), sizes])
    kind = np.arange(values.shape[1]) % n_classes
    means = chance[:, kind] * values
    given = np.stack(
        [groups.total(means[:, [k]] * (values * (kind == c) - means)) for k, c in enumerate(kind)],
        axis=1,
    )
    with_counts = given[:, :n_classes]
    curvature = (mix + groups.total(chance))[..., None] * np.eye(n_classes)
    curvature -= with_counts[..., :n_classes]
    return given + with_counts.swapaxes(1, 2) @ np.linalg.solve(curvature, with_counts)


def exact_table(reported: Ints, misreport: Floats, mix: Floats) -> tuple[Ints, Floats]:
    """Possible true counts (S, C) of one transformer, and their probabilities given its report.

    By the paper's theorem, P(M | R) is proportional to H(M) Π_c Γ(mix_c + M_c).
    """
    table = count_table(reported, misreport, depth=DEPTH)
    chance = softmax(table.log_h + gammaln(mix + table.counts).sum(1))
    kept = chance > 1e-9
    return table.counts[kept], chance[kept]
