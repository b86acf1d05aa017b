"""The paper's four simulation cases, and the counts it estimated in them."""

from dataclasses import dataclass

import numpy as np

from aggbayes.common.arrays import Floats, Ints
from aggbayes.common.errors import InputError
from aggbayes.numerics.bases import bspline_basis
from aggbayes.studies.simulated.roster import numbered

CASES = {
    1: "curves of one scale, balanced counts",
    2: "curves of one scale, mostly residential",
    3: "small residential curve, balanced counts",
    4: "small residential curve, mostly residential",
}
CLASSES = ("residential", "commercial")
MISREPORT = np.array([[0.98, 0.02], [0.05, 0.95]])
CONSUMERS = 75
BASIS = 9
HOURS = np.arange(96) / 4
STAND_IN = "The true curves are stand-ins: the paper does not print its own."

# B-spline coefficients of the stand-in curves.
_COEFFICIENTS = np.array(
    [
        [0.30, 0.18, 0.12, 0.22, 0.36, 0.20, 0.55, 0.80, 0.30],
        [0.90, 0.50, 0.10, 0.90, 2.00, 2.10, 3.00, 1.40, 0.90],
    ]
)
_CLASS_VARIANCES = np.array([0.03, 0.06])
_NOISE_VARIANCE = 3.5
# Residential consumers on its five transformers: true, then reported.
_BALANCED = np.array([[45, 29, 61, 24, 12], [45, 32, 60, 28, 16]])
_UNBALANCED = np.array([[66, 65, 69, 62, 72], [65, 66, 68, 63, 71]])

# By (case, days): how often in 200 data sets it gave each residential count to transformer 2.
PUBLISHED_COUNTS = {
    (1, 1): {28: 3, 29: 24, 30: 61, 31: 74, 32: 35, 33: 3},
    (3, 1): {28: 1, 29: 7, 30: 37, 31: 97, 32: 55, 33: 3},
    (1, 5): {30: 63, 31: 135, 32: 2},
    (3, 5): {30: 25, 31: 161, 32: 14},
    (2, 1): {64: 5, 65: 63, 66: 109, 67: 21, 68: 2},
    (4, 1): {65: 144, 66: 56},
    (2, 5): {65: 7, 66: 192, 67: 1},
    (4, 5): {65: 170, 66: 30},
}


@dataclass(frozen=True, eq=False, kw_only=True)
class Design:
    """All that stays fixed from one simulated data set to the next."""

    classes: tuple[str, ...]
    transformers: tuple[str, ...]
    hours: Floats  # (T,)
    day_types: tuple[str, ...]  # (G,)
    class_curves: Floats  # (G, C, T)
    class_variances: Floats  # (C,) of each B-spline coefficient of a consumer's day
    noise_variance: float
    misreport: Floats  # (C, C), true by reported
    true_counts: Ints  # (I, C)
    reported_counts: Ints  # (I, C)
    reports: Ints | None = None  # (I, C, C) true by reported; only a list of consumers needs it


def transformer_names(number: int) -> tuple[str, ...]:
    return numbered("T", number)


def draw_reports(true_counts: Ints, misreport: Floats, rng: np.random.Generator) -> Ints:
    """(I, C, C) true by reported, when each consumer reports a class by its row of the matrix."""
    return rng.multinomial(true_counts, misreport / misreport.sum(1, keepdims=True))


def misreported(true_counts: Ints, misreport: Floats, rng: np.random.Generator) -> Ints:
    """The (I, C) counts on record."""
    return draw_reports(true_counts, misreport, rng).sum(1)


def paper_design(case: int, transformers: int, rng: np.random.Generator) -> Design:
    """One of the paper's cases. Transformers after its five get true counts in the same range."""
    if case not in CASES:
        raise InputError(f"The paper has no case {case!r}. Choose 1, 2, 3 or 4.")
    spread = np.ptp(_COEFFICIENTS, axis=1)
    if case in (1, 2):
        coefficients = (_COEFFICIENTS - _COEFFICIENTS.min(1, keepdims=True)) / spread[:, None] + 2
        class_variances = _CLASS_VARIANCES
    else:
        coefficients, class_variances = _COEFFICIENTS, _CLASS_VARIANCES * spread**2
    published = _BALANCED if case in (1, 3) else _UNBALANCED
    true, reported = np.stack([published, CONSUMERS - published], axis=-1)[:, :transformers]
    residential = rng.integers(
        published[0].min(), published[0].max(), transformers - len(true), endpoint=True
    )
    further = np.column_stack([residential, CONSUMERS - residential])
    # The paper gives only totals, so its transformers get the fewest misreports that explain them.
    right = np.minimum(true, reported)[..., None]
    fewest = np.where(np.eye(2, dtype=bool), right, true[..., None] - right)
    reports = np.vstack([fewest, draw_reports(further, MISREPORT, rng)])
    return Design(
        classes=CLASSES,
        transformers=transformer_names(transformers),
        hours=HOURS,
        day_types=("all",),
        class_curves=(coefficients @ bspline_basis(HOURS, size=BASIS).T)[None],
        class_variances=class_variances,
        noise_variance=_NOISE_VARIANCE,
        misreport=MISREPORT,
        true_counts=np.vstack([true, further]),
        reported_counts=reports.sum(1),
        reports=reports,
    )
