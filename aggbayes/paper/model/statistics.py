"""Sufficient statistics of the paper model.

The days of one transformer that have readings at the same slots form a group. Without gaps there
is one group a transformer, so the cost of a fit does not depend on the number of days or slots.
Letters: G groups, K splines of a consumer's departure (Ψ), Q splines of the class curves (Φ).
"""

from collections.abc import Iterable
from dataclasses import dataclass
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from scipy.optimize import brentq

from aggbayes.common.arrays import Floats, Ints, ratio
from aggbayes.common.errors import InputError

MAX_VALUES = 150_000_000  # in all the groups' matrices
SMOOTHER_FREEDOM = 10  # the paper's choice for its starting noise variance
_CHUNK_VALUES = 2_000_000


class DayGroups(NamedTuple):
    """Sums over each group's days. Scatter is taken about the group's own mean."""

    transformer: Ints  # (G,)
    days: Floats  # (G,)
    mean: Floats  # (G, T), NaN at the group's gaps
    scatter: Floats  # (G, K, K) of Ψ'y
    squares: Floats  # (G,) scatter of y, summed over slots
    roughness: Floats  # (G,) squared residuals of a smoothing spline; NaN with gaps


@dataclass(frozen=True, eq=False)
class LoadStatistics:
    """Each group in the eigenbasis U of its ΨΨ', and what lies outside that basis."""

    transformer: Ints  # (G,) ascending; every transformer has a group
    days: Floats  # (G,)
    eigenvalues: Floats  # (G, K); zero where gaps leave fewer than K directions
    root: Floats  # (G, K, K) U'Ψ
    design: Floats  # (G, K, Q) U'Φ
    mean: Floats  # (G, K)
    scatter: Floats  # (G, K, K)
    outside_gram: Floats  # (I, Q, Q)
    outside_cross: Floats  # (I, Q)
    outside_squares: Floats  # (I,)
    readings: Floats  # (I,)
    rough_variance: float  # about a smoothing spline through each complete day; NaN if none
    daily_variance: float  # of a reading from day to day; NaN without replicates


def group_days(transformer: Ints, values: Floats, hours: Floats, basis: Floats) -> DayGroups:
    """Reduce transformer-days (n, T), with NaN for gaps, given Ψ as `basis` (T, K)."""
    values = np.asarray(values, dtype=float)
    roughness = np.square(values @ _residual_maker(hours.astype(float).tobytes())).sum(1)
    return _pooled(transformer, np.ones(len(values)), values, roughness, basis, None)


def merge_groups(parts: Iterable[DayGroups], basis: Floats) -> DayGroups:
    """Combine the groups of several blocks, without holding many more than the result has."""

    def merged(held: list[DayGroups]) -> DayGroups:
        if len(held) == 1:
            return held[0]
        both = DayGroups(*map(np.concatenate, zip(*held, strict=True)))
        return _pooled(both.transformer, both.days, both.mean, both.roughness, basis, both)

    held: list[DayGroups] = []
    for part in parts:
        held.append(part)
        if sum(len(other.days) for other in held) > 2 * len(held[0].days):
            held = [merged(held)]
    return merged(held)


def _pooled(
    transformer: Ints,
    days: Floats,
    means: Floats,
    roughness: Floats,
    basis: Floats,
    within: DayGroups | None,
) -> DayGroups:
    gaps = np.isnan(means)
    key = np.column_stack([transformer.astype(">u4")[:, None].view("u1"), np.packbits(gaps, 1)])
    _, group, sizes = np.unique(_as_bytes(key), return_inverse=True, return_counts=True)
    size = basis.shape[1]
    if len(sizes) * (3 * size**2 + len(basis)) > MAX_VALUES:
        raise InputError(
            f"The readings have {len(sizes):,} different patterns of transformer and gaps, too "
            "many for the paper model's exact likelihood. Use a smaller basis, leave out the days "
            "with gaps, or use the field model."
        )
    order, starts = np.argsort(group, kind="stable"), sizes.cumsum() - sizes
    first = order[starts]

    def total(values: Floats) -> Floats:
        return np.add.reduceat(values[order], starts)

    filled, group_size = np.where(gaps, 0, means), total(days)
    mean = total(filled * days[:, None]) / group_size[:, None]
    departure = (filled - mean[group]) * np.sqrt(days)[:, None]
    projected = (departure @ basis)[order]
    scatter = np.zeros((len(sizes), size, size))
    for g in np.flatnonzero(sizes > 1):
        rows = projected[starts[g] : starts[g] + sizes[g]]
        scatter[g] = rows.T @ rows
    squares = total(np.square(departure).sum(1))
    if within is not None:
        scatter, squares = scatter + total(within.scatter), squares + total(within.squares)
    mean[gaps[first]] = np.nan
    return DayGroups(transformer[first], group_size, mean, scatter, squares, total(roughness))


def _as_bytes(rows: Ints) -> np.ndarray:
    return np.ascontiguousarray(rows).view(f"V{rows.shape[1]}")[:, 0]


def load_statistics(
    groups: DayGroups, transformers: int, curve_basis: Floats, consumer_basis: Floats
) -> LoadStatistics:
    """Rotate every group into its eigenbasis, given Φ (T, Q) and Ψ (T, K)."""
    groups = _with_every_transformer(groups, transformers)
    (slots, size), days = curve_basis.shape, groups.days
    step = max(1, _CHUNK_VALUES // (slots * max(size, consumer_basis.shape[1])))
    gram, cross = np.zeros((transformers, size, size)), np.zeros((transformers, size))
    squares, parts = np.zeros(transformers), []
    for start in range(0, len(days), step):
        chunk = DayGroups._make(array[start : start + step] for array in groups)
        inside, outside = _rotated(chunk, curve_basis, consumer_basis)
        parts.append(inside)
        for target, part in zip((gram, cross, squares), outside, strict=True):
            np.add.at(target, chunk.transformer, part)
    eigenvalues, root, design, mean, scatter = map(np.concatenate, zip(*parts, strict=True))
    seen, complete = np.isfinite(groups.mean).sum(1), np.isfinite(groups.roughness)
    return LoadStatistics(
        *(groups.transformer, days, eigenvalues, root, design, mean, scatter, gram, cross, squares),
        readings=np.bincount(groups.transformer, days * seen).astype(float),
        rough_variance=_variance(
            groups.roughness[complete].sum(), days[complete].sum() * (slots - _freedom(slots))
        ),
        daily_variance=_variance(groups.squares.sum(), (days - 1) @ seen),
    )


def _variance(total: np.floating, freedom: Floats | float) -> float:
    return float(total / freedom) if freedom > 0 else np.nan


def _with_every_transformer(groups: DayGroups, transformers: int) -> DayGroups:
    absent = np.flatnonzero(np.bincount(groups.transformer, minlength=transformers) == 0)
    if not len(absent):
        return groups
    empty = DayGroups(absent, *(np.zeros((len(absent), *a.shape[1:])) for a in groups[1:]))
    empty.mean[:] = np.nan
    order = np.argsort(np.concatenate([groups.transformer, absent]), kind="stable")
    return DayGroups._make(np.concatenate(pair)[order] for pair in zip(groups, empty, strict=True))


def _rotated(
    groups: DayGroups, curve_basis: Floats, consumer_basis: Floats
) -> tuple[list[Floats], list[Floats]]:
    seen = np.isfinite(groups.mean)
    _, first, pattern = np.unique(
        _as_bytes(np.packbits(seen, 1)), return_index=True, return_inverse=True
    )
    slots, size = consumer_basis.shape
    masked = consumer_basis * seen[first, :, None]
    if slots < size:
        masked = np.pad(masked, ((0, 0), (0, size - slots), (0, 0)))
    left, singular, right = np.linalg.svd(masked, full_matrices=False)
    real = singular > 1e-7
    left, singular = left[:, :slots] * real[:, None], singular * real
    design = left.mT @ curve_basis
    spare = curve_basis * seen[first, :, None] - left @ design
    to_eigen = (right * ratio(real * 1.0, singular)[..., None])[pattern]
    scatter = to_eigen @ groups.scatter @ to_eigen.mT
    filled = np.where(seen, groups.mean, 0)[:, None]
    mean = filled @ left[pattern]
    rest, days = filled - mean @ left[pattern].mT, groups.days
    inside: list[Floats] = [
        (singular**2)[pattern],
        (singular[..., None] * right)[pattern],
        design[pattern],
    ]
    outside = [
        days[:, None, None] * (spare.mT @ spare)[pattern],
        days[:, None] * (rest @ spare[pattern])[:, 0],
        days * np.square(rest).sum((1, 2)) + groups.squares - np.trace(scatter, axis1=1, axis2=2),
    ]
    return [*inside, mean[:, 0], scatter], outside


def _freedom(slots: int) -> float:
    return min(SMOOTHER_FREEDOM, 1 + slots / 2)


@lru_cache(maxsize=4)
def _residual_maker(grid: bytes) -> Floats:
    """I - S, for the cubic smoothing spline S on these hours with the paper's freedom."""
    hours = np.frombuffer(grid)
    if len(hours) < 4:
        return np.full((len(hours), len(hours)), np.nan)
    width = np.diff(hours)
    second = np.diff(np.diff(np.eye(len(hours)), axis=0) / width[:, None], axis=0)
    overlap = np.diag(width[1:] + width[:-1]) / 3
    overlap += (np.diag(width[1:-1], 1) + np.diag(width[1:-1], -1)) / 6
    penalty, vectors = np.linalg.eigh(second.T @ np.linalg.solve(overlap, second))
    penalty = np.r_[0, 0, np.abs(penalty[2:])]  # straight lines are free

    def kept(log_weight: float) -> Floats:
        return 1 / (1 + np.exp(log_weight) * penalty)

    log_weight = brentq(lambda x: kept(x).sum() - _freedom(len(hours)), -60, 60)
    return (vectors * (1 - kept(log_weight))) @ vectors.T
