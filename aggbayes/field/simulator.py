"""Draws of mean days under the field model. `field.year.series` carries them through time."""

from collections.abc import Iterable, Iterator, Sequence
from functools import cached_property, partial
from typing import Any

import numpy as np

from aggbayes.common.arrays import Floats, Ints, ratio
from aggbayes.field.counts.bills import BillModel
from aggbayes.field.counts.law import CountLaw
from aggbayes.field.levels.base_load import base_sizes
from aggbayes.field.levels.density import PLACE_KINDS, floored_exposure, level_draws
from aggbayes.field.neighbours import GroupDraws
from aggbayes.field.year.conditions import days_at_temperature
from aggbayes.field.year.series import FieldLoad, Year
from aggbayes.fitting.period import Period
from aggbayes.fitting.record import Record
from aggbayes.fitting.simulator import Customers, Member, Simulator, joining_floor, stacked, summed

_COUNTED = 200  # transformers of a sum whose counts are drawn; the others' errors follow theirs
_BORROWED_DOF = 4.0  # what pooling over slots adds to each slot's estimate of a shape's variance


def customers_of(
    law: CountLaw, slope: float, rows: Iterable[int], recorded: bool
) -> Iterator[Customers]:
    exposure, covariance = law.exposure(slope), law.exposure_covariance(slope)
    unbilled = law.mean if law.unbilled is None else law.unbilled
    for i in rows:
        yield Customers(
            counts=law.mean[i],
            exposure=exposure[i],
            covariance=covariance[i],
            unbilled=unbilled[i],
            recorded=recorded,
        )


def base_share(record: Record, consumers: Any) -> Any:
    """The share of a whole base load on transformers with so many consumers."""
    return base_sizes(consumers, float(record.variation.variables["whole_base_from"].values))


def bill_model(record: Record) -> tuple[BillModel, float] | None:
    """The saved model of the bills, and the slope from bills to loads."""
    if "bill_slope" not in record.variation:
        return None
    saved = {name: record.variation[f"bill_{name}"].values for name in BillModel.__annotations__}
    return BillModel(**saved), float(record.variation["bill_slope"])


def stretched(draws: Floats, factor: float) -> Floats:
    """Draws (B, ...) whose upper tail is `factor` times as far from their mean.

    Those within a standard deviation move down to keep the mean, and the lower tail stays put.
    """
    away = draws - draws.mean(0)
    above, middle = (factor - 1) * away.clip(0), (away.std(0) - abs(away)).clip(0)
    return draws + above - middle * ratio(above.sum(0), middle.sum(0))


class FieldSimulator(Simulator):
    """Consumers and places keep a size and a shape of their own, and share each day's weather."""

    _own_noise = "_count_normals", "kind", "level_noise", "shape"

    def __init__(self, record: Record, size: int) -> None:
        super().__init__(record, size)
        parts, (_, n_types, n_classes, n_slots) = self.parts, self.curves.shape
        self.signed = parts["may_be_negative"].astype(bool)
        self.floor = -np.inf if self.signed.any() or record.shows_exports else 0.0
        self.loading = parts["level_loading"].swapaxes(0, 1).reshape(n_classes, -1)
        self.levels = self.drawn("class_levels")
        self.upper_stretch = record.summary.get("band_check", {}).get("upper_stretch", 1)
        self.own_sd, self.shared_sd = self.drawn("consumer_sd"), self.drawn("shared_sd")
        self.place_sd = self.drawn("place_sd", np.zeros(n_classes))
        self.base = self.drawn("base_load", np.zeros((n_types, n_slots)))
        self.base_sd = self.drawn("base_sd", 0.0)
        self.base_level = self.drawn("base_level", 0.0)
        # Curves for the records as they are. An error in those moves counts and curves alike.
        mixing = self.drawn("curve_mixing", np.eye(n_classes))
        self.recorded_curves = np.linalg.inv(mixing)[:, None] @ self.curves
        self.bill_variance = self.bill_shared = np.zeros(self.levels.shape)
        if (bills := bill_model(record)) is not None:
            self.bill_variance = (bills[1] * self.levels) ** 2 * bills[0].own_variance
            self.bill_shared = abs(bills[1] * self.levels) * bills[0].shared_sd
        # The level decides most of a band, so its three random numbers are spread on a lattice.
        normals = self.normals(n_classes)
        branch, kind = (
            np.multiply.outer([0.7548776662, 0.5698402910], normals.argsort(0).argsort(0)) % 1
        )
        shares, factors = np.transpose(PLACE_KINDS)
        self.kind = factors[np.searchsorted(shares.cumsum(), kind[:, 0])]
        self.level_noise = np.stack([normals, branch], 1)
        self.shape = self._shapes()
        self.sampling = self.normals(n_types, parts["daily_root"].shape[1]) @ parts["daily_root"].T
        self.class_shapes = np.stack([self._shapes() for _ in self.signed], axis=2)
        self.year = Year(self)
        if record.has("group_effect"):
            self.groups = GroupDraws(record, self.drawn, self._shapes())

    def days_like(self, period: Period) -> Ints:
        if "temperature" not in period.held or not self.year.predictors.harmonics:
            return super().days_like(period)
        covariate = self.record.summary["covariates"].index("temperature")
        return days_at_temperature(self.year.predictors, covariate, period.held["temperature"])

    def base_load(self, consumers: Any) -> Floats:
        return np.sum(base_share(self.record, consumers)) * self.base

    def _shapes(self) -> Floats:
        """Standard departures in shape (B, G, T): Student t, as their variance is estimated."""
        root, dof = self.parts["shape_root"], self.parts["shape_dof"] + _BORROWED_DOF
        normals = self.normals(*root.shape[::2]) / np.sqrt(
            self.rng.chisquare(dof, (self.size, 1, 1)) / dof
        )
        shapes = (normals.swapaxes(0, 1) @ root.swapaxes(1, 2)).swapaxes(0, 1)
        return shapes - shapes.mean(0)

    def _level_variances(self, size: Floats, unbilled: Floats) -> tuple[Floats, Floats]:
        """The variance by class (B, C) of a sum of levels, and the places' part of it (B,).

        Both arguments are (n, C), a row a transformer. The terms are those of `LevelModel.moments`.
        """
        place = self.shared_sd * (self.shared_sd @ (size.T @ size))
        place += self.bill_shared * (self.bill_shared @ (unbilled.T @ unbilled))
        place = self.kind[:, None] * (place + (size**2).sum(0) * self.place_sd**2)
        own = size.sum(0) * self.own_sd**2 + unbilled.sum(0) * self.bill_variance
        return own + place, place.sum(1)

    def unmetered(self, customers: Customers, *, whole: bool = True) -> Floats:
        parts, size = self.parts, floored_exposure(customers.counts, customers.exposure)
        share = whole * base_share(self.record, customers.counts.sum())
        load = summed(
            self.exposures(customers), self.recorded_curves if customers.recorded else self.curves
        )
        load += share * self.base
        by_class, place = self._level_variances(size[None], customers.unbilled[None])
        by_class += ((share * self.base_sd) ** 2 / len(size))[:, None]
        mean, variance = self.levels @ size + share * self.base_level, by_class.sum(1)
        moments, shape, skewed = (mean, variance), self.shape, not self.signed.any()
        if customers.group is not None:
            moments = self.groups.level(customers.group, mean, variance, place, self.kind, skewed)
            shape = self.groups.shape(customers.group, shape)
        level = level_draws(*moments, skewed, *self.level_noise[:, :, 0].T)
        departure = level - mean - (level - moments[0]).mean()
        load += (ratio(departure[:, None] * by_class, variance[:, None]) @ self.loading).reshape(
            load.shape
        )
        scatter = size @ parts["shape_variance"] + share**2 * parts["base_shape_variance"]
        scatter = scatter + place[:, None, None] * parts["place_shape_variance"]
        # A place that draws more also departs more in shape.
        realised = 1 + ratio(departure, self._magnitudes @ size).clip(-1)
        load += (realised / np.sqrt(np.mean(realised**2)))[:, None, None] * np.sqrt(scatter) * shape
        if self.upper_stretch > 1:
            load = stretched(load, self.upper_stretch)
        return np.maximum(load, self.floor, out=load)

    @cached_property
    def _magnitudes(self) -> Floats:
        return abs(self.curves).mean((1, 3))

    def reading_error(self, positions: Ints) -> Floats:
        """How far the mean day of some metered transformers may be from their readings' mean."""
        return np.sqrt(self.parts["metered_variance"][positions].sum(0)) * self.sampling

    def metered(self, positions: Ints) -> Floats:
        mean = self.parts["metered_load"][positions].sum(0, dtype=float)
        return mean + self.reading_error(positions)

    def metered_load(self, positions: Ints, kept: Floats, mean_days: Floats) -> FieldLoad:
        split = partial(self._metered_split, positions, kept, mean_days)
        return self.year.metered(positions, kept, mean_days, split)

    def unmetered_load(self, members: Sequence[Member], mean_days: Floats) -> FieldLoad:
        counts, exposures = stacked(members, "counts"), stacked(members, "exposure")
        consumers = counts.sum(1) * [member.whole for member in members]
        split = partial(self._split, counts, exposures, 0.0, consumers, mean_days)
        floor = joining_floor(members, mean_days, self.floor)
        return self.year.unmetered(exposures, mean_days, floor, split)

    def class_loads(self) -> list[FieldLoad]:
        return [self.year.average(c) for c in range(len(self.signed))]

    def split(self, position: int) -> Floats:
        everyone = np.ones((1, len(self.signed)))
        total = self.parts["metered_load"][position][None]
        return self._metered_split(np.array([position]), everyone, total)

    def _metered_split(self, positions: Ints, kept: Floats, total: Floats) -> Floats:
        counts, step = self.record.expected_counts[positions], -(-len(positions) // _COUNTED)
        drawn = (self.record.count_draws(positions[::step], self.size) * kept[::step]).sum(1)
        miscount = (drawn - drawn.mean(0)) * counts.sum() / max(float(counts[::step].sum()), 1)
        exposures = kept * self.record.exposure[positions]
        return self._split(kept * counts, exposures, miscount, counts.sum(1), total)

    def _split(
        self, counts: Floats, exposures: Floats, miscount: Any, consumers: Floats, total: Floats
    ) -> Floats:
        """Unmetered draws by class, corrected to the `total` in proportion to their variance.

        `counts` and `exposures` are (n, C), and `miscount` (B, C) is the error of their sum.
        """
        parts, sizes = self.parts, floored_exposure(counts, exposures)
        mean, variance = sizes.sum(0) * self.levels, self._level_variances(sizes, 0 * sizes)[0]
        levels = level_draws(mean, variance, ~self.signed, *self.level_noise.swapaxes(0, 1))
        loads = np.atleast_2d(exposures.sum(0) + miscount)[:, None, :, None] * self.curves
        loads += (levels - mean)[:, None, :, None] * parts["level_loading"]
        loads += np.sqrt(sizes.sum(0)[:, None] * parts["shape_variance"]) * self.class_shapes
        if self.record.has("base_load"):
            loads = np.concatenate([loads, self.base_load(consumers)[:, :, None]], axis=2)
        total, away = total[:, :, None], loads - loads.mean(0)
        covariance = (away * away.sum(2, keepdims=True)).mean(0).clip(0)
        loads += ratio(covariance, covariance.sum(1, keepdims=True)) * (
            total - loads.sum(2, keepdims=True)
        )
        if self.floor == 0:
            return total * ratio(loads.clip(0), loads.clip(0).sum(2, keepdims=True))
        return loads
