"""Step 5. What varies from day to day: effects common to the network, and each transformer's noise.

    load_id(t) = mean_ig(t) + X_i effect_d(t) + noise_id(t)

There are two passes over the readings. The first takes their means and keeps a sample of the
transformers, from which the day effects are found. The second takes the effects out of the rest.
"""

from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from aggbayes.common.arrays import Bools, Floats, Ints, ratio
from aggbayes.data.loads.summaries import map_rows, sum_by
from aggbayes.data.network import Block, Loads
from aggbayes.field.shapes.pilot import MeanDays, Pilot, rough_variance
from aggbayes.field.shapes.variances import class_variances, correlation_root, with_place
from aggbayes.fitting.recorded import Recorded, recorded_in

_SHRINKAGE = 10.0  # consumers' worth of evidence that a class's day effect is the network's
_MAX_ROUNDS = 20
_RESIZED = 0.05  # a change in the sizes of the sample, past which its day effects are found again


@dataclass(frozen=True, eq=False)
class Days:
    mean: Floats  # (I, G, T) as if read on every day of the network; NaN if never read
    readings: Floats  # (I, G, T)
    effects: Floats  # (D, C, T) per consumer, averaging zero over each day type
    variance: Floats  # (C + 1, G, T) per unit of each of `sources`; zero with single days
    sources: Floats  # (I, C + 1) the exposures and the place, from `with_place`
    own_variance: Floats  # (I,) a transformer's variance over what those imply
    root: Floats  # (T, T) of the correlation between slots
    exposure: Floats  # (I, C) resized to each transformer's load; the effects act on these
    read: Bools  # (I, D)
    shift: Floats  # (I, G, T) the part of `mean` that the second pass added
    squares: Floats  # (I, T) of the noise, summed over days
    cross: Floats  # (I, K, T) sums over days of the predictors times (noise + shift)
    sample: Block  # the noise of the transformers in the sample
    recorded: Recorded

    @property
    def daily(self) -> Floats:
        """(I, G, T) the variance of one reading about its transformer's mean."""
        return np.tensordot(self.sources, self.variance, 1)


@dataclass(frozen=True, eq=False)
class _State:
    """What a pass over the readings needs. It is sent to every piece."""

    day_type: Ints  # (D,)
    counts: Floats  # (I, C) exposures, resized to each transformer's load
    weight: Floats  # (I,)
    mean: Floats  # (I, G, T)
    effects: Floats  # (D, C, T)

    def residuals(self, block: Block) -> Floats:
        residual = block.values - self.mean[block.transformer, self.day_type[block.day]]
        for day, rows in _rows_by_day(block):
            residual[rows] -= self.counts[block.transformer[rows]] @ self.effects[day]
        return residual


def fit_days(
    loads: Loads,
    sample: Block,
    day_type: Ints,
    mean: Floats,
    read: Bools,
    exposure: Floats,
    pilot: Pilot,
    rough: MeanDays,
    effects: Floats,
    predictors: Floats,
) -> Days:
    """Separate the transformers' means (I, G, T) from day effects, starting from `effects`.

    The second pass also sums the noise against `predictors` (D, K, T), for `field.year`.
    """
    n, n_types, n_slots = mean.shape
    state = _day_effects(sample, day_type, mean, read, exposure, pilot, rough, effects)
    everything = len(np.unique(sample.transformer)) == n
    sums, products = np.zeros((3, n * n_types, n_slots)), np.zeros((n_slots, n_slots))
    cross, recorded = (
        np.zeros((n, *predictors.shape[1:]), np.float32),
        Recorded.none(n, len(day_type)),
    )
    for (keys, part, product), (rows, crossed), highest in map_rows(
        replace(loads, pieces=(sample,), scheduler=None) if everything else loads,
        partial(_second_pass, state, predictors.transpose(2, 0, 1).astype(np.float32, order="C")),
    ):
        sums[:, keys] += part
        products += product
        cross[rows] += crossed
        recorded.update(*highest)
    total, squares, readings = sums.reshape(3, n, -1)
    shift, dof = ratio(total, readings), np.maximum(readings - 1, 0)
    squares = (squares - shift * total).clip(0)
    # Days within a transformer are no fresh evidence about its class, so each counts once.
    share = rough.weight[:, None] * ratio(np.minimum(dof, 1), dof)
    sources, default = with_place(abs(exposure), pilot.scale)
    variance = class_variances(share * squares, share * dof, sources, default)
    state = replace(state, mean=mean + shift.reshape(mean.shape))
    return Days(
        mean=state.mean,
        readings=readings.reshape(mean.shape),
        effects=state.effects,
        variance=variance.reshape(-1, n_types, n_slots),
        sources=sources,
        own_variance=(ratio(squares, sources @ variance).sum(1) + n_slots) / (dof.sum(1) + n_slots),
        root=correlation_root(products, dof.mean(1).sum()),
        exposure=state.counts,
        read=read,
        shift=shift.reshape(mean.shape).astype(np.float32),
        squares=squares.reshape(mean.shape).sum(1),
        cross=cross,
        sample=replace(sample, values=state.residuals(sample)),
        recorded=recorded,
    )


def _day_effects(
    sample: Block,
    day_type: Ints,
    mean: Floats,
    read: Bools,
    exposure: Floats,
    pilot: Pilot,
    rough: MeanDays,
    effects: Floats,
) -> _State:
    """The effects, and the sizes that they are scaled by, each found given the other."""
    scale, size = np.sqrt((pilot.scale**2).mean(1, keepdims=True)), rough.size
    for _ in range(2):
        resized = exposure * size.clip(0.2, 5)[:, None]
        weight = rough.weight / rough_variance(resized, scale)[:, 0]
        state = _State(day_type, resized, weight, mean, effects)
        effects = _backfit(state, sample, scale[:, 0])
        # A transformer that was read only on light days is larger than its mean suggests.
        lighter = ratio(read @ effects.mean(2), read.sum(1, keepdims=True))
        usual = abs(exposure @ pilot.curves).mean(1)
        change = 1 / (1 + ratio((exposure * lighter).sum(1), usual)).clip(0.3, 3)
        before, size = size, rough.size * change
        if np.allclose(before[sample.transformer], size[sample.transformer], rtol=_RESIZED):
            break
    return replace(state, counts=exposure * size.clip(0.2, 5)[:, None], effects=effects)


def _second_pass(state: _State, predictors: Floats, block: Block) -> tuple[Any, Any, Any]:
    """The results of `_by_transformer`, `_crossed` and `recorded_in`."""
    residual = state.residuals(block)
    crossed = _crossed(predictors, block, residual)
    return _by_transformer(state, block, residual), crossed, recorded_in(block)


def _crossed(predictors: Floats, block: Block, residual: Floats) -> tuple[Ints, Floats]:
    """Transformers, and their sums (n, K, T) over days of predictors (T, D, K) times residuals."""
    (rows, row), (days, day) = (
        np.unique(labels, return_inverse=True) for labels in (block.transformer, block.day)
    )
    if not predictors.size:
        return rows, np.zeros((len(rows), 0, len(predictors)), np.float32)
    dense = np.zeros((len(rows), len(days), len(predictors)), np.float32)
    dense[row, day] = np.where(np.isnan(residual), 0, residual)
    return rows, (dense.transpose(2, 0, 1).copy() @ predictors[:, days]).transpose(1, 2, 0)


def _backfit(state: _State, sample: Block, scale: Floats) -> Floats:
    """Day effects, by updating the sample's means and the effects in turn."""
    rows, position = np.unique(sample.transformer, return_inverse=True)
    sample = replace(sample, transformer=position)
    state = _State(
        state.day_type, state.counts[rows], state.weight[rows], state.mean[rows], state.effects
    )
    prior = np.linalg.inv(np.eye(len(scale)) / _SHRINKAGE + 1) / np.outer(scale, scale)
    missing = 1 - (~np.isnan(sample.values)).sum() / (len(rows) * state.effects[:, 0].size)
    typical = np.sqrt(np.median(state.weight * (state.counts @ scale) ** 2))
    for step in range(_MAX_ROUNDS):
        if step or state.effects.any():
            keys, (total, _, readings), _ = _by_transformer(state, sample, state.residuals(sample))
            shift = np.zeros(state.mean.shape)
            shift.reshape(-1, total.shape[-1])[keys] = ratio(total, readings)
            state = replace(state, mean=state.mean + shift)
            # Each round leaves about the missing share of the change before it still to be made.
            change = np.sqrt(np.mean(state.weight * (shift**2).mean((1, 2))))
            if step and missing * change <= 2e-4 * typical:
                break
        gram, moment = _by_day(state, sample)
        moved = state.effects + np.linalg.solve(gram + prior, moment[..., None])[..., 0].swapaxes(
            1, 2
        )
        state = replace(state, effects=_centred(moved, state.day_type, gram.sum((2, 3)) != 0))
    return state.effects


def _rows_by_day(block: Block) -> list[tuple[int, Ints]]:
    order = np.argsort(block.day, kind="stable")
    days, starts = np.unique(block.day[order], return_index=True)
    return list(zip(days.tolist(), np.split(order, starts[1:]), strict=True))


def _by_transformer(state: _State, block: Block, residual: Floats) -> tuple[Ints, Floats, Floats]:
    """Sums (3, keys, T) of residuals, their squares and readings; and weighted cross products.

    It overwrites the residuals.
    """
    seen = ~np.isnan(residual)
    residual[~seen] = 0
    key = block.transformer * state.mean.shape[1] + state.day_type[block.day]
    sums = [sum_by(key, values) for values in (residual, residual**2, seen)]
    residual *= np.sqrt(state.weight[block.transformer, None])
    return sums[0][0], np.array([part for _, part in sums]), residual.T @ residual


def _by_day(state: _State, block: Block) -> tuple[Floats, Floats]:
    """Normal equations (D, T, C, C) and (D, T, C) for a change in the day effects."""
    residual, (n_days, n_classes, n_slots) = state.residuals(block), state.effects.shape
    gram = np.zeros((n_days, n_slots, n_classes, n_classes))
    moment = np.zeros(gram.shape[:-1])
    for day, rows in _rows_by_day(block):
        counts = state.counts[block.transformer[rows]]
        weighted = counts * state.weight[block.transformer[rows], None]
        pairs = (weighted[:, :, None] * counts[:, None]).reshape(len(rows), -1)
        seen = ~np.isnan(residual[rows].T)
        gram[day] = (seen @ pairs).reshape(gram.shape[1:])
        moment[day] = np.where(seen, residual[rows].T, 0) @ weighted
    return gram, moment


def _centred(effects: Floats, day_type: Ints, read: Bools) -> Floats:
    """Effects that average zero over the days of each type on which a slot was read (D, T)."""
    effects = effects * read[:, None]
    means = ratio(sum_by(day_type, effects)[1], sum_by(day_type, read)[1][:, None])
    return (effects - means[day_type]) * read[:, None]
