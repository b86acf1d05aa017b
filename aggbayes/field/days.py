"""What varies from day to day: effects common to the network, and each transformer's own noise.

Everything here is summed piece by piece, so memory does not grow with the readings.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from aggbayes.common.arrays import Bools, Floats, Ints, ratio
from aggbayes.data.network import Block, Loads
from aggbayes.data.summaries import map_rows, sum_by
from aggbayes.field.pilot import Pilot
from aggbayes.field.variances import class_variances, correlation_root

_SHRINKAGE = 10.0  # consumers' worth of evidence that a class has no day effect
_MAX_ROUNDS = 20


@dataclass(frozen=True, eq=False)
class Days:
    mean: Floats  # (I, G, T) as if read on every day of the network; NaN if never read
    readings: Floats  # (I, G, T)
    effects: Floats  # (D, C, T) per consumer, averaging zero over each day type
    variance: Floats  # (C, G, T) of one consumer about its own mean; zero with single days
    own_variance: Floats  # (I,) a transformer's variance over what its counts imply
    root: Floats  # (T, T) of the correlation between slots


@dataclass(frozen=True, eq=False)
class _State:
    """What a pass over the readings needs. It is sent to every piece."""

    day_type: Ints  # (D,)
    counts: Floats  # (I, C) resized to each transformer's load
    weight: Floats  # (I,)
    mean: Floats  # (I, G, T)
    effects: Floats  # (D, C, T)

    def residuals(self, block: Block) -> Floats:
        residual = block.values - self.mean[block.transformer, self.day_type[block.day]]
        for c, counts in enumerate(self.counts.T):
            residual -= counts[block.transformer, None] * self.effects[block.day, c]
        return residual


def fit_days(
    loads: Loads, day_type: Ints, mean: Floats, counts: Floats, pilot: Pilot, effects: Floats
) -> Days:
    """Separate transformers' means from day effects by backfitting, starting from `effects`."""
    n_transformers, n_types, n_slots = mean.shape
    resized = counts * pilot.size.clip(0.2, 5)[:, None]
    scale = np.sqrt((pilot.scale**2).mean(1))
    weight = ratio(pilot.trust, counts @ scale**2 * pilot.size.clip(0.2, 5) ** 2)

    def over_days(function: Callable[[_State, Block], Any]) -> Iterator[Any]:
        return map_rows(loads, partial(function, _State(day_type, resized, weight, mean, effects)))

    def update_means() -> tuple[Floats, Floats, Floats, Floats]:
        sums, products = np.zeros((n_transformers * n_types, 3, n_slots)), np.zeros((n_slots,) * 2)
        for keys, part, product in over_days(_by_transformer):
            sums[keys] += part
            products += product
        total, squares, readings = sums.reshape(*mean.shape[:2], 3, -1).transpose(2, 0, 1, 3)
        shift = ratio(total, readings)
        return shift, (squares - shift * total).clip(0), readings, products

    if effects.any():
        mean = mean + update_means()[0]
    for _ in range(_MAX_ROUNDS):
        gram = np.zeros((*effects.shape[::2], len(scale), len(scale)))
        pull = np.zeros(gram.shape[:-1])
        for days, day_gram, day_pull in over_days(_by_day):
            gram[days] += day_gram
            pull[days] += day_pull
        step = np.linalg.solve(gram + np.diag(_SHRINKAGE / scale**2), pull[..., None])
        effects = _centred(effects + step[..., 0].swapaxes(1, 2), day_type, gram.sum((2, 3)) > 0)
        shift, squares, readings, products = update_means()
        mean = mean + shift
        # Each round leaves about the missing share of the change before it still to be made.
        missing = 1 - readings.sum() / (n_transformers * len(day_type) * n_slots)
        change = np.sqrt(pilot.trust @ (shift**2).mean((1, 2)) / pilot.trust.sum())
        if missing * change <= 2e-4 * np.median(counts @ scale):
            break

    dof = np.maximum(readings - 1, 0).reshape(n_transformers, -1)
    squares, trust = squares.reshape(dof.shape), pilot.trust[:, None]
    # Days within a transformer are no fresh evidence about its class, so each counts once.
    share = trust * ratio(np.minimum(dof, 1), dof)
    variance = class_variances(share * squares, share * dof, counts, pilot.scale**2)
    expected = counts @ variance
    own = ratio(ratio(squares, expected).sum(1) + n_slots, dof.sum(1) + n_slots)
    root = correlation_root(products, dof.mean(1).sum())
    return Days(mean, readings, effects, variance.reshape(-1, n_types, n_slots), own, root)


def _by_transformer(state: _State, block: Block) -> tuple[Ints, Floats, Floats]:
    residual = state.residuals(block)
    seen = ~np.isnan(residual)
    residual[~seen] = 0
    key = block.transformer * state.mean.shape[1] + state.day_type[block.day]
    keys, sums = sum_by(key, np.stack([residual, residual**2, seen], axis=1))
    return keys, sums, (residual.T * state.weight[block.transformer]) @ residual


def _by_day(state: _State, block: Block) -> tuple[Ints, Floats, Floats]:
    """Normal equations (days, T, C, C) and (days, T, C) for a change in the day effects."""
    residual, days = state.residuals(block), np.unique(block.day)
    n_classes = state.counts.shape[1]
    gram = np.zeros((len(days), residual.shape[1], n_classes, n_classes))
    pull = np.zeros(gram.shape[:-1])
    for k, day in enumerate(days):
        rows = np.flatnonzero(block.day == day)
        counts = state.counts[block.transformer[rows]]
        weighted = counts * state.weight[block.transformer[rows], None]
        pairs = (weighted[:, :, None] * counts[:, None]).reshape(len(rows), -1)
        gram[k] = (~np.isnan(residual[rows].T) @ pairs).reshape(gram.shape[1:])
        pull[k] = np.nan_to_num(residual[rows].T) @ weighted
    return days, gram, pull


def _centred(effects: Floats, day_type: Ints, read: Bools) -> Floats:
    """Effects that average zero over the days of each type on which a slot was read (D, T)."""
    effects = effects * read[:, None]
    means = ratio(sum_by(day_type, effects)[1], sum_by(day_type, read)[1][:, None])
    return (effects - means[day_type]) * read[:, None]
