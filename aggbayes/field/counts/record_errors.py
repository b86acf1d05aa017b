"""Step 3. Errors in the records that are common to the whole network.

Other misreporting rates, another class mix, or consumers on record under the wrong transformer
would move every expected count together. The loads cannot show that, since mixing the curves
undoes it: curves' = K curves. So each is carried as a Gaussian uncertainty about the matrix K.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np

from aggbayes.common.arrays import Floats
from aggbayes.fitting.problem import Problem
from aggbayes.numerics.class_mix import learn_mix, memberships, report_groups, unbiased_counts

# The standard deviation of the share of consumers who are on record under a neighbouring
# transformer, and so count as average consumers there.
WRONG_TRANSFORMER = 0.04
_DRAWS = 64
_CELLS = 400  # transformers times classes on which each draw is worked out


@dataclass(frozen=True, eq=False)
class RecordErrors:
    """The effects of independent standard normals, a row each."""

    on_curves: Floats  # (U, C, C) on K
    on_counts: Floats  # (U, C, C) the expected counts move by themselves times this
    on_log_mix: Floats  # (U, C)
    on_bills: Floats  # (U, C) on the logarithm of each class's mean bill

    def mixing(self, normals: Any, bill_slope: float) -> Any:
        """K (B, C, C) for normals (B, U), which are an array or a tensor."""
        identity = np.eye(self.on_bills.shape[1])
        effects = self.on_curves + bill_slope * self.on_bills[..., None] * identity
        return identity + (normals @ effects.reshape(len(effects), -1)).reshape(
            (-1, *identity.shape)
        )


def record_errors(
    problem: Problem,
    mix: Floats,
    bill_root: Floats | None,
    size_cv: float,
    rng: np.random.Generator,
) -> RecordErrors:
    """`size_cv` is the spread per consumer that the levels leave unexplained.

    A share w of misplaced consumers would add at least 2w to its square. So good bills, which
    leave little, rule them out.
    """
    n_classes = len(mix)
    on_curves, on_log_mix = _from_rates_and_mix(problem, rng)
    moved = min(WRONG_TRANSFORMER, size_cv**2 / 4) * (np.eye(n_classes) - mix / mix.sum())
    bills = np.zeros((0, n_classes)) if bill_root is None else bill_root.T
    others = np.zeros((len(bills) + 1, n_classes, n_classes))
    return RecordErrors(
        on_curves=np.concatenate([on_curves, [moved], others[1:]]),
        on_counts=np.concatenate([-on_curves, others]),
        on_log_mix=np.vstack([on_log_mix, others[:, 0]]),
        on_bills=np.vstack([np.zeros((len(on_curves) + 1, n_classes)), bills]),
    )


def _from_rates_and_mix(problem: Problem, rng: np.random.Generator) -> tuple[Floats, Floats]:
    """Principal components of K and log mix, over draws of the rates and a Bayesian bootstrap.

    For each draw, K is the regression that makes its expected counts give the usual loads.
    """
    reported, n_classes = problem.network.reported_counts, len(problem.misreport)
    chosen = rng.permutation(len(reported))[: max(_CELLS // n_classes, 3 * n_classes)]
    spread = np.sqrt(len(chosen) / len(reported))
    reported, verified = reported[chosen], problem.verified[chosen]
    rates = np.tile(problem.misreport, (_DRAWS, 1, 1))
    if problem.audit is not None:
        rates = np.stack([rng.dirichlet(row, _DRAWS) for row in problem.audit], axis=1) + 1e-12
    weights = 1 + spread * (rng.exponential(size=(_DRAWS, len(chosen))) - 1)
    mixes = np.array(
        [learn_mix(reported, f, verified, w) for f, w in zip(rates, weights, strict=True)]
    )
    every = np.tile(reported, (_DRAWS, 1)), rates.repeat(len(chosen), 0), np.tile(verified, _DRAWS)
    start = np.vstack([unbiased_counts(reported, f, verified) for f in rates])
    groups = report_groups(*every)
    counts = groups.total(memberships(groups, mixes.repeat(len(chosen), 0), start))
    shares = counts.reshape(_DRAWS, *reported.shape) / np.maximum(reported.sum(1), 1)[:, None]
    usual, transposed = shares.mean(0), shares.swapaxes(1, 2)
    # The ridge stands for the curves' prior, where a draw leaves the classes hard to tell apart.
    ridge = 0.01 * np.diag((usual**2).mean(0) + 1e-12)
    change = np.linalg.solve(transposed @ shares + ridge, transposed @ (usual - shares))
    draws = np.hstack([change.reshape(_DRAWS, -1), np.log(mixes)])
    _, sizes, directions = np.linalg.svd(draws - draws.mean(0), full_matrices=False)
    effects = sizes[:, None] * directions / np.sqrt(_DRAWS - 1)
    return effects[:, :-n_classes].reshape(-1, n_classes, n_classes), effects[:, -n_classes:]
