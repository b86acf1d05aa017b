"""The paper's H table, and from it the probability of a report given the true counts.

H is the law of a sum of multinomials, one for each reported class. It is built by adding
consumers one at a time. Only positive numbers are ever added, so the far tails keep their
relative accuracy, which a simulation or a Fourier transform would lose.
"""

import math
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import gammaln, xlogy

from aggbayes.common.arrays import Floats, Ints
from aggbayes.common.errors import InputError

MAX_CELLS = 4_000_000  # held at once while a table is built
MAX_WORK = 2_000_000_000  # cells times consumers added: several seconds
MAX_RUNS = 100_000_000
_LOG_COST = 10  # of adding logarithms, against adding numbers
_CACHED_CELLS = 10_000


@dataclass(frozen=True, eq=False)
class CountTable:
    """Possible true counts of one transformer, in lexical order. The arrays are read-only."""

    counts: Ints  # (S, C)
    log_h: Floats  # (S,)
    log_likelihood: Floats  # (S,) log P(reported | true)


def count_table(
    reported: ArrayLike,
    misreport: ArrayLike,
    *,
    depth: float | None = None,
    runs: int | None = None,
    seed: int = 0,
) -> CountTable:
    """Tabulate the true counts that could have given `reported` (C,) under `misreport` (C, C).

    `depth` keeps the cells whose log likelihood is within that many nats of the highest; their
    values stay exact. None keeps every possible cell. `runs` simulates H as the paper does, and
    the table then has only the cells that were drawn.
    """
    key = _key(reported, misreport)
    build = _cached_table if _size(*key, depth) <= _CACHED_CELLS else _table
    return build(*key, depth, runs, seed if runs else 0)


def table_size(reported: ArrayLike, misreport: ArrayLike, *, depth: float | None = None) -> float:
    """Roughly how many cells `count_table` would keep; infinite if it would refuse."""
    return _size(*_key(reported, misreport), depth)


def _key(reported: ArrayLike, misreport: ArrayLike) -> tuple[tuple[int, ...], bytes]:
    return tuple(np.asarray(reported, np.int64).tolist()), np.asarray(misreport, float).tobytes()


@lru_cache(maxsize=4096)
def _size(report: tuple[int, ...], matrix: bytes, depth: float | None) -> float:
    reported, misreport = _checked(report, matrix)
    if _is_certain(reported, misreport):
        return 1.0
    free = len(reported) - 1
    whole = math.comb(int(reported.sum()) + free, free)
    if depth is None:
        return float(whole) if _affordable(whole, reported, _LOG_COST) else math.inf
    centre, covariance = _normal_approximation(reported, misreport)
    box = math.prod(np.delete(_reach(reported, centre, covariance, depth), centre.argmax()) + 1.0)
    if free > 1 and not _affordable(box, reported):
        return _size(report, matrix, None)
    ball = (2 * math.pi * depth) ** (free / 2) / math.gamma(free / 2 + 1)
    spread = math.sqrt(np.linalg.det(covariance[:-1, :-1] + 0.1 * np.eye(free)))
    return max(1.0, float(min(whole, box, ball * spread)))


def _checked(report: tuple[int, ...], matrix: bytes) -> tuple[Ints, Floats]:
    reported, misreport = np.array(report), np.frombuffer(matrix).reshape(len(report), -1)
    impossible = (reported > 0) & ~misreport.any(0)
    if impossible.any():
        raise InputError(
            f"The report {list(report)} is impossible: column {impossible.argmax() + 1} of the "
            "misreport matrix is all zeros, so nobody reports that class. Correct the counts or "
            "the matrix."
        )
    return reported, misreport


def _is_certain(reported: Ints, misreport: Floats) -> bool:
    return bool(((misreport > 0).sum(0)[reported > 0] == 1).all())


def _affordable(cells: float, reported: Ints, cost: int = 1) -> bool:
    added = int(reported.sum() - reported.max())
    return cells <= MAX_CELLS and cells * added * cost <= MAX_WORK


def _table(
    report: tuple[int, ...], matrix: bytes, depth: float | None, runs: int | None, seed: int
) -> CountTable:
    reported, misreport = _checked(report, matrix)
    column_sums = misreport.sum(0)
    shares = misreport / np.where(column_sums > 0, column_sums, 1)
    log_h: Floats
    if _is_certain(reported, misreport):
        counts, log_h = ((shares > 0) @ reported)[None], np.zeros(1)
    elif runs is not None:
        counts, log_h = _simulated(reported, shares, runs, seed)
    else:
        near = None if depth is None else _near_the_top(reported, misreport, shares, depth)
        counts, log_h = near or _every_cell(reported, shares)
    constant = (xlogy(reported, column_sums) - gammaln(reported + 1)).sum()
    log_likelihood = constant + _log_factorials(counts) + log_h
    keep = np.flatnonzero(log_likelihood > log_likelihood.max() - (depth or np.inf))
    keep = keep[np.lexsort(counts[keep].T[::-1])]
    arrays = counts[keep], log_h[keep], log_likelihood[keep]
    for array in arrays:
        array.flags.writeable = False
    return CountTable(*arrays)


_cached_table = lru_cache(maxsize=1024)(_table)


def _log_factorials(counts: Ints) -> Floats:
    """Σ_c log m_c! for each row."""
    return gammaln(np.arange(1.0, counts.max() + 2))[counts] @ np.ones(counts.shape[1])


def _log_multinomial(counts: Ints, shares: Floats) -> Floats:
    log_mass = counts @ np.log(np.where(shares > 0, shares, 1)) - _log_factorials(counts)
    log_mass[counts[:, shares == 0].any(1)] = -np.inf
    return log_mass + gammaln(counts[0].sum() + 1)


def _simulated(reported: Ints, shares: Floats, runs: int, seed: int) -> tuple[Ints, Floats]:
    if not 1 <= runs * len(reported) <= MAX_RUNS:
        raise InputError(
            f"Simulate H with 1 to {MAX_RUNS // len(reported):,} runs, not {runs:,}; "
            "or leave the number of runs out for the exact table."
        )
    rng = np.random.default_rng([seed, *reported.tolist()])
    draws = np.zeros((runs, len(reported)), dtype=np.int64)
    for column in np.flatnonzero(reported):
        draws += rng.multinomial(reported[column], shares[:, column], size=runs)
    draws = draws[np.lexsort(draws.T)]
    first = np.flatnonzero(np.r_[True, (draws[1:] != draws[:-1]).any(1)])
    return draws[first], np.log(np.diff(first, append=runs) / runs)


def _every_cell(reported: Ints, shares: Floats) -> tuple[Ints, Floats]:
    """The whole table, in logarithms. A cell is its first C - 1 counts; the last is the rest."""
    total, free = int(reported.sum()), len(reported) - 1
    if not _affordable(math.comb(total + free, free), reported, _LOG_COST):
        raise InputError(
            f"The table of true counts for {total:,} consumers in {free + 1} classes is too "
            "large to build exactly. Use fewer classes, or simulate it with a number of runs."
        )
    cells = np.zeros((1, 0), dtype=np.int64)
    for _ in range(free):
        room = total - cells.sum(1) + 1
        values = np.arange(room.sum()) - np.repeat(room.cumsum() - room, room)
        cells = np.column_stack([np.repeat(cells, room, axis=0), values])
    # Taking one from a class maps the cells that have one, in order, onto those with room.
    used = cells.sum(1)
    moves = [(np.flatnonzero(cells[:, c]), np.flatnonzero(used < total)) for c in range(free)]
    largest = reported.argmax()
    start = used <= reported[largest]
    log_h = np.full(len(cells), -np.inf)
    log_h[start] = _log_multinomial(
        np.column_stack([cells[start], reported[largest] - used[start]]), shares[:, largest]
    )
    with np.errstate(divide="ignore"):
        log_shares = np.log(shares)
    for column in np.repeat(np.arange(free + 1), reported):
        if column == largest:
            continue
        grown = log_h + log_shares[-1, column]
        for (target, source), log_share in zip(moves, log_shares[:, column], strict=False):
            grown[target] = np.logaddexp(grown[target], log_h[source] + log_share)
        log_h = grown
    return np.column_stack([cells, total - used]), log_h


def _normal_approximation(reported: Ints, misreport: Floats) -> tuple[Floats, Floats]:
    """Centre (C,) and covariance (C, C) of the true counts under the likelihood alone."""
    inverse = np.linalg.inv(misreport + 1e-6 * np.eye(len(reported)))
    centre = np.clip(reported @ inverse, 0, reported.sum()) + 0.5
    centre *= reported.sum() / centre.sum()
    scatter = np.diag(centre @ misreport) - (misreport.T * centre) @ misreport
    return centre, inverse.T @ scatter @ inverse


def _reach(reported: Ints, centre: Floats, covariance: Floats, depth: float) -> Ints:
    """A count of each class that the cells within `depth` are unlikely to pass."""
    reach = centre + np.sqrt(2 * depth * np.abs(covariance.diagonal())) + depth / 4 + 2
    return np.minimum(reach, reported.sum()).astype(np.int64)


def _near_the_top(
    reported: Ints, misreport: Floats, shares: Floats, depth: float
) -> tuple[Ints, Floats] | None:
    """Exact cells around the likelihood's top, or None if they need logarithms throughout.

    Weighting class c by θ_c multiplies H by Π θ_c^m_c. With θ at the likelihood's centre, the
    cells wanted are the large ones and plain arithmetic does not underflow.
    """
    total = int(reported.sum())
    centre, covariance = _normal_approximation(reported, misreport)
    order = np.argsort(centre)  # the largest class is last, and implied by the others
    tilted = (shares * centre[:, None])[order]
    scale = np.where(reported > 0, tilted.sum(0), 1)
    reach = _reach(reported, centre, covariance, depth)[order[:-1]]
    while len(reach) == 1 or _affordable(math.prod(reach + 1.0), reported):
        mass = _convolved(reported, tilted / scale, reach)
        cells = np.argwhere(mass)
        if not len(cells):
            return None
        counts = np.column_stack([cells, total - cells.sum(1)])
        log_mass = np.log(mass[mass > 0])
        log_h = log_mass + reported @ np.log(scale) - counts @ np.log(centre[order])
        height = log_h + _log_factorials(counts)
        keep = height > height.max() - depth
        if log_mass[keep].min() < -600:
            return None
        cut = (cells[keep].max(0) >= reach) & (reach < total)
        if not cut.any():
            return counts[keep][:, np.argsort(order)], log_h[keep]
        reach = np.minimum(reach + cut * (reach // 2 + 2), total)
    return None


def _convolved(reported: Ints, shares: Floats, reach: Ints) -> Floats:
    """The law of the sum on the box 0..reach. Counts only grow, so cutting it there is exact."""
    if len(reach) == 1:
        return _two_binomials(reported, shares)[: reach[0] + 1]
    # One spare layer on each axis catches what leaves the box, so a shift is a flat slice.
    mass = np.zeros(reach + 2)
    largest = reported.argmax()
    cells = np.indices(np.minimum(reach, reported[largest]) + 1).reshape(len(reach), -1).T
    cells = cells[cells.sum(1) <= reported[largest]]
    counts = np.column_stack([cells, reported[largest] - cells.sum(1)])
    mass[tuple(cells.T)] = np.exp(_log_multinomial(counts, shares[:, largest]))
    spare = np.flatnonzero(np.pad(np.zeros(reach + 1, bool), (0, 1), constant_values=True))
    shifts = [stride // mass.itemsize for stride in mass.strides]
    flat = mass.ravel()
    for column in np.delete(np.arange(len(reported)), largest):
        *moving, staying = shares[:, column].tolist()
        for _ in range(reported[column]):
            grown = staying * flat
            for shift, share in zip(shifts, moving, strict=True):
                grown[shift:] += share * flat[:-shift]
            grown[spare] = 0
            flat = grown
    return flat.reshape(mass.shape)


def _two_binomials(reported: Ints, shares: Floats) -> Floats:
    skipped, mass = 0, np.ones(1)
    for column in np.flatnonzero(reported):
        first = np.arange(reported[column] + 1)
        part = np.exp(_log_multinomial(np.column_stack([first, first[::-1]]), shares[:, column]))
        skipped += int(np.flatnonzero(part)[0])
        mass = np.convolve(mass, part[part > 0])
    return np.concatenate([np.zeros(skipped), mass])
