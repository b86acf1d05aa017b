"""Draws of mean days under the field model. `field.year.series` carries them through time."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from aggbayes.common.arrays import Bools, Floats, Ints, ratio
from aggbayes.common.errors import InputError
from aggbayes.data.customers.bills import check_scale
from aggbayes.data.customers.counts import Counts
from aggbayes.data.names import name_key
from aggbayes.data.notes import Notes
from aggbayes.field.changes.causes import changes_in
from aggbayes.field.counts.bills import BillModel, with_bills
from aggbayes.field.levels.base_load import base_sizes
from aggbayes.field.levels.density import PLACE_KINDS, floored_exposure, level_draws
from aggbayes.field.neighbours import GroupDraws, SavedGroups
from aggbayes.field.saved import MeteredDays, Spread
from aggbayes.field.solar.generation import Roofs
from aggbayes.field.solar.saved import Gain
from aggbayes.field.upgrade import with_year
from aggbayes.field.year.conditions import days_at_temperature, weather_of
from aggbayes.field.year.feeders import FeederReadings, Feeders
from aggbayes.field.year.loads import FieldLoad
from aggbayes.field.year.months import BilledMonths
from aggbayes.field.year.own_class import fit_series
from aggbayes.field.year.responses import slopes
from aggbayes.field.year.saved import ClassYear
from aggbayes.field.year.series import DRIFT, Year, concentration, predictors_of
from aggbayes.fitting.own_class import ClassModel, ClassSeries
from aggbayes.fitting.parts import BilledLevels
from aggbayes.fitting.period import Period
from aggbayes.fitting.record import Record
from aggbayes.fitting.simulator import (
    Customers,
    Load,
    Member,
    Simulator,
    customers_of,
    joining_floor,
    stacked,
    summed,
)
from aggbayes.numerics.count_law import CountLaw
from aggbayes.numerics.series import Layer

_POOLS = 4  # in which the unmetered transformers of one group are drawn for a sum
_COUNTED = 200  # transformers of a sum whose counts are drawn; the others' errors follow theirs
_BORROWED_DOF = 4.0  # what pooling over slots adds to each slot's estimate of a shape's variance


def stretched(draws: Floats, factor: float) -> Floats:
    """Draws (B, ...) whose upper tail is `factor` times as far from their mean.

    Those within a standard deviation move down to keep the mean, and the lower tail stays put.
    """
    away = draws - draws.mean(0)
    above, middle = (factor - 1) * away.clip(0), (away.std(0) - abs(away)).clip(0)
    return draws + above - middle * ratio(above.sum(0), middle.sum(0))


class FieldSimulator(Simulator):
    """Consumers and places keep a size and a shape of their own, and share each day's weather."""

    _own_noise = "_count_normals", "kind", "level_noise", "shape", "sampling", "order"
    drift = DRIFT
    changes_in = staticmethod(changes_in)

    def __init__(self, record: Record, size: int) -> None:
        super().__init__(record, size)
        _, n_types, n_classes, n_slots = self.curves.shape
        self.spread, self.mean_days = (
            Spread.read(record.variation),
            MeteredDays.read(record.variation),
        )
        self.signed = self.spread.may_be_negative.astype(bool)
        self.floor = -np.inf if self.signed.any() or record.shows_exports else 0.0
        self.loading = self.spread.level_loading.swapaxes(0, 1).reshape(n_classes, -1)
        self.class_levels = self.drawn("class_levels")
        self._magnitudes = abs(self.curves).mean((1, 3))
        self.upper_stretch = record.summary.get("band_check", {}).get("upper_stretch", 1)
        self.own_sd, self.shared_sd = self.drawn("consumer_sd"), self.drawn("shared_sd")
        self.place_sd = self.drawn("place_sd", np.zeros(n_classes))
        self.base = self.drawn("base_load", np.zeros((n_types, n_slots)))
        self.base_sd = self.drawn("base_sd", 0.0)
        self.base_level = self.drawn("base_level", 0.0)
        # Curves for the records as they are. An error in those moves counts and curves alike.
        mixing = self.drawn("curve_mixing", np.eye(n_classes))
        self.recorded_curves = np.linalg.inv(mixing)[:, None] @ self.curves
        self.bill_variance = self.bill_shared = np.zeros(self.class_levels.shape)
        if bills := BillModel.find(record.variation):
            billed = BilledLevels.read(record.variation).slope * self.class_levels
            self.bill_variance = billed**2 * bills.own_variance
            self.bill_shared = abs(billed) * bills.shared_sd
        # The level decides most of a band, so its three random numbers are spread on a lattice.
        normals = self.normals(n_classes)
        branch, kind = (
            np.multiply.outer([0.7548776662, 0.5698402910], normals.argsort(0).argsort(0)) % 1
        )
        shares, factors = np.transpose(PLACE_KINDS)
        self.kind = factors[np.searchsorted(shares.cumsum(), kind[:, 0])]
        self.level_noise = np.stack([normals, branch], 1)
        self.shape = self._shapes()
        self.sampling = (
            self.normals(n_types, self.spread.daily_root.shape[1]) @ self.spread.daily_root.T
        )
        self.class_shapes = np.stack([self._shapes() for _ in self.signed], axis=2)
        self.year, self.order = Year(self), np.arange(size)
        self.feeders = Feeders(self.year) if FeederReadings.find(record.variation) else None
        self.roofs = Gain.find(record.variation) and Roofs(self, self.year.predictors)
        if record.has("group_effect"):
            self.groups = GroupDraws(record, self.drawn, self._shapes())

    @classmethod
    def customers(
        cls, record: Record, given: Counts, verified: Bools, notes: Notes
    ) -> tuple[CountLaw, list[Customers]]:
        law, slope = cls.count_law(record, given.values, verified), 0.0
        if given.bills is not None and (model := BillModel.find(record.variation)):
            usual = law.mean @ model.mean
            try:
                check_scale(
                    given.bills, given.values, usual[:, None], record.summary["unit"], notes
                )
            except InputError as error:  # a planned transformer may really have unusual consumers
                notes.add("bill_scale", "warning", str(error))
            law = with_bills(law, given.bills, given.consumers, model, cls.mix(record))
            slope = BilledLevels.read(record.variation).slope
        recorded, n = given.bills is not None or not verified.all(), len(verified)
        known = groups.by_member() if (groups := SavedGroups.find(record.variation)) else {}
        months = (seasons := BilledMonths.find(record.variation)) and seasons.factors(given.bills)
        found = zip(
            given.transformers,
            customers_of(law, slope, range(n), recorded),
            months or [None] * n,
            strict=True,
        )
        return law, [
            replace(own, group=known.get(name_key(name)), months=by) for name, own, by in found
        ]

    @staticmethod
    def base_share(record: Record, consumers: Any) -> Any:
        return base_sizes(consumers, Spread.read(record.variation).whole_base_from)

    @staticmethod
    def fitted_weather(record: Record, name: str) -> Floats:
        predictors, covariate = predictors_of(record), record.summary["covariates"].index(name)
        return predictors.signals[:, np.argmax(predictors.covariate == covariate)]

    @staticmethod
    def response(record: Record, name: str, held: Floats | None) -> Floats:
        return slopes(record, predictors_of(record), name, held)

    @staticmethod
    def class_model(record: Record, series: ClassSeries) -> ClassModel:
        return fit_series(series, predictors_of(record), record.summary["seed"])

    @staticmethod
    def class_days(record: Record) -> Floats:
        year, curves = ClassYear.read(record.variation), record.estimates["class_curves"].values
        moved = np.einsum("dkt,ckt->dct", predictors_of(record).design, year.response)
        return curves[record.days.day_type] + year.shared + moved

    @staticmethod
    def upgraded(record: Record) -> Record:
        return with_year(record)

    def air(self, period: Period) -> Layer:
        predictors, names = self.year.predictors, self.record.summary["covariates"]
        days = weather_of(predictors, names, "temperature", period, self.timeline(period))
        now = np.argmax(predictors.covariate == names.index("temperature"))
        return Layer(days.signals[:, now], days.rows)

    def days_like(self, period: Period) -> Ints:
        if "temperature" not in period.held or not self.year.predictors.harmonics:
            return super().days_like(period)
        covariate = self.record.summary["covariates"].index("temperature")
        return days_at_temperature(self.year.predictors, covariate, period.held["temperature"])

    def own_loads(self, members: Sequence[Member]) -> list[Load]:
        return self.loads(members, self.roofs.bounded) if self.roofs else self.loads(members)

    def generation(self, members: Sequence[Member]) -> list[Load]:
        return [self.roofs.load(members)] if self.roofs else []

    def base_load(self, consumers: Any) -> Floats:
        return np.sum(base_sizes(consumers, self.spread.whole_base_from)) * self.base

    def _shapes(self) -> Floats:
        """Standard departures in shape (B, G, T): Student t, as their variance is estimated."""
        root, dof = self.spread.shape_root, self.spread.shape_dof + _BORROWED_DOF
        normals = self.normals(*root.shape[::2]) / np.sqrt(
            self.rng.chisquare(dof, (self.size, 1, 1)) / dof
        )
        shapes = (normals.swapaxes(0, 1) @ root.swapaxes(1, 2)).swapaxes(0, 1)
        return shapes - shapes.mean(0)

    def _level_variances(
        self, size: Floats, unbilled: Floats, lumps: Floats
    ) -> tuple[Floats, Floats]:
        """The variance by class (B, C) of a sum of levels, and the places' part of it (B,).

        The arguments are (n, C), a row a transformer. The terms are those of `LevelModel.moments`.
        """
        place = self.shared_sd * (self.shared_sd @ (size.T @ size))
        place += self.bill_shared * (self.bill_shared @ (unbilled.T @ unbilled))
        place = self.kind[:, None] * (place + (size**2).sum(0) * self.place_sd**2)
        own = lumps.sum(0) * self.own_sd**2 + unbilled.sum(0) * self.bill_variance
        return own + place, place.sum(1)

    def unmetered(self, customers: Customers, *, whole: bool = True) -> Floats:
        return self._pooled([customers], whole)

    def unmetered_sum(self, members: Sequence[Member]) -> Floats:
        """Those of one group are drawn in a few pools, since only their sum is wanted."""
        alike = defaultdict[Any, list[Member]](list)
        for member in members:
            assert member.customers is not None
            alike[member.customers.group, member.customers.recorded].append(member)
        pools = [own[k::_POOLS] for own in alike.values() for k in range(min(len(own), _POOLS))]
        total: Any = 0.0
        for k, pool in enumerate(pools):
            source = self.apart(pool[0].name) if k else self
            total += source._pooled([m.customers for m in pool if m.customers], pool[0].whole)
        return total

    def _pooled(self, pool: Sequence[Customers], whole: bool) -> Floats:
        """The summed mean day of transformers that are in one group, or in none."""
        counts, exposure, covariance, unbilled = (
            np.array([getattr(customers, name) for customers in pool])
            for name in ("counts", "exposure", "covariance", "unbilled")
        )
        sizes, first = floored_exposure(counts, exposure), pool[0]
        size, shares = sizes.sum(0), whole * base_sizes(counts.sum(1), self.spread.whole_base_from)
        exposures = self.exposures(
            replace(first, exposure=exposure.sum(0), covariance=covariance.sum(0))
        )
        load = summed(exposures, self.recorded_curves if first.recorded else self.curves)
        load += shares.sum() * self.base
        lumps = sizes * (1 if self.year.noise is None else self.year.noise.lumps(pool))
        by_class, place = self._level_variances(sizes, unbilled, lumps)
        by_class += (shares @ shares * self.base_sd**2 / len(size))[:, None]
        mean, variance = self.class_levels @ size + shares.sum() * self.base_level, by_class.sum(1)
        moments, shape, skewed = (mean, variance), self.shape, not self.signed.any()
        if first.group is not None:
            alike = 1 / concentration(sizes @ self._magnitudes.mean(0))
            moments = self.groups.level(
                first.group, mean, variance, place, self.kind, skewed, alike
            )
            shape = self.groups.shape(first.group, shape, alike)
        level = level_draws(*moments, skewed, *self.level_noise[:, :, 0].T)
        departure = level - mean - (level - moments[0]).mean()
        load += (ratio(departure[:, None] * by_class, variance[:, None]) @ self.loading).reshape(
            load.shape
        )
        scatter = (
            lumps.sum(0) @ self.spread.shape_variance
            + shares @ shares * self.spread.base_shape_variance
        )
        scatter = scatter + place[:, None, None] * self.spread.place_shape_variance
        # A place that draws more also departs more in shape.
        realised = 1 + ratio(departure, self._magnitudes @ size).clip(-1)
        load += (realised / np.sqrt(np.mean(realised**2)))[:, None, None] * np.sqrt(scatter) * shape
        if self.upper_stretch > 1:
            load = stretched(load, self.upper_stretch)
        return np.maximum(load, self.floor, out=load)

    def is_feeder(self, position: int) -> bool:
        return self.feeders is not None and self.feeders.has(position)

    def reading_error(self, positions: Ints) -> Floats:
        """How far the mean day of some metered transformers may be from their readings' mean."""
        return np.sqrt(self.mean_days.variance[positions].sum(0)) * self.sampling

    def metered(self, positions: Ints) -> Floats:
        mean = self.mean_days.load[positions].sum(0, dtype=float)
        return mean + self.reading_error(positions)

    def metered_load(self, positions: Ints, kept: Floats, mean_days: Floats) -> FieldLoad:
        split = partial(self._metered_split, positions, kept, mean_days)
        load = self.year.metered(positions, kept, mean_days, split, self.order)
        return self.feeders.as_read(load, positions) if self.feeders else load

    def unmetered_load(self, members: Sequence[Member], mean_days: Floats) -> FieldLoad:
        counts, exposures = stacked(members, "counts"), stacked(members, "exposure")
        consumers = counts.sum(1) * [member.whole for member in members]
        split = partial(self._split, counts, exposures, 0.0, consumers, mean_days)
        floor = joining_floor(members, mean_days, self.floor)
        pool = [member.customers for member in members if member.customers]
        load = self.year.unmetered(pool, mean_days, floor, split, self.order)
        if self.feeders is None or (position := members[0].feeder) is None:
            return load
        return self.feeders.given(load, pool, position)

    def class_loads(self) -> list[FieldLoad]:
        return [self.year.average(c) for c in range(len(self.signed))]

    def split(self, position: int) -> Floats:
        everyone = np.ones((1, len(self.signed)))
        total = self.mean_days.load[position][None]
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
        sizes = floored_exposure(counts, exposures)
        mean, variance = (
            sizes.sum(0) * self.class_levels,
            self._level_variances(sizes, 0 * sizes, sizes)[0],
        )
        levels = level_draws(mean, variance, ~self.signed, *self.level_noise.swapaxes(0, 1))
        loads = np.atleast_2d(exposures.sum(0) + miscount)[:, None, :, None] * self.curves
        loads += (levels - mean)[:, None, :, None] * self.spread.level_loading
        loads += np.sqrt(sizes.sum(0)[:, None] * self.spread.shape_variance) * self.class_shapes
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
