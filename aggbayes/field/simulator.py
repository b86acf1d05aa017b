"""Draws of loads under the field model. A term that an older saved fit lacks is zero."""

from collections.abc import Iterable, Iterator, Mapping
from functools import cached_property
from typing import Any

import numpy as np

from aggbayes.common.arrays import Floats, ratio
from aggbayes.common.errors import InputError
from aggbayes.data.names import match_names
from aggbayes.field.base_load import base_sizes
from aggbayes.field.bills import BillModel
from aggbayes.field.counts import CountLaw
from aggbayes.field.level_density import PLACE_KINDS, bulk, level_draws
from aggbayes.fitting.record import Record
from aggbayes.fitting.simulator import FEWEST_DRAWS, Simulator, Supply, summed

_BORROWED_DOF = 4.0  # what pooling over slots adds to each slot's estimate of a shape's variance


def supplies_of(
    law: CountLaw, slope: float, rows: Iterable[int], recorded: bool
) -> Iterator[Supply]:
    exposure, covariance = law.exposure(slope), law.exposure_covariance(slope)
    unbilled = law.mean if law.unbilled is None else law.unbilled
    for i in rows:
        yield Supply(
            counts=law.mean[i],
            exposure=exposure[i],
            covariance=covariance[i],
            unbilled=unbilled[i],
            recorded=recorded,
        )


def base_share(record: Record, consumers: Any) -> Any:
    """The share of a whole base load on transformers with so many consumers."""
    return base_sizes(consumers, float(record.variation.variables.get("whole_base_from", 1)))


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

    def __init__(self, record: Record, size: int, covariates: Mapping[str, Any]) -> None:
        super().__init__(record, size, covariates)
        parts, rng, (_, n_types, n_classes, n_slots) = self.parts, self.rng, self.curves.shape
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
        # Curves for the records as they are. Doubt about those moves counts and curves alike.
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
        self.level_noise = np.array([normals, branch])
        self.shape = self._shapes()
        self.daily, self.sampling = (
            self.normals(n_types, parts["daily_root"].shape[1]) @ parts["daily_root"].T
            for _ in range(2)
        )
        days = [
            rng.permutation(np.resize(np.flatnonzero(parts["day_type_of_day"] == g), size))
            for g in range(n_types)
        ]
        effects = parts["unexplained_day_effect" if covariates else "day_effect"]
        # A new day lies further from the mean of n days than they do themselves.
        n_days = np.bincount(parts["day_type_of_day"])[parts["day_type_of_day"]]
        effects = effects * np.sqrt((n_days + 1) / np.maximum(n_days - 1, 1))[:, None, None]
        # Classes come first, so that a transformer's part is one product.
        self.day_effects = np.moveaxis(effects[np.transpose(days)], 2, 0).reshape(n_classes, -1)
        if size <= FEWEST_DRAWS:  # a large job, which half the bytes make twice as fast
            self.daily, self.sampling, self.day_effects = (
                draws.astype(np.float32) for draws in (self.daily, self.sampling, self.day_effects)
            )
        self.response = self._response(covariates) if covariates else None
        if self.response is not None:
            self.conditioned_curves = self.curves + self.response
        self._usual = self.conditioned_curves.mean(0), self.base.mean(0)

    def base_load(self, consumers: float) -> Floats:
        return base_share(self.record, consumers) * self.base

    def _shapes(self) -> Floats:
        """Standard departures in shape (B, G, T): Student t, as their variance is estimated."""
        root, dof = self.parts["shape_root"], self.parts["shape_dof"] + _BORROWED_DOF
        normals = self.normals(*root.shape[::2]) / np.sqrt(
            self.rng.chisquare(dof, (self.size, 1, 1)) / dof
        )
        shapes = (normals.swapaxes(0, 1) @ root.swapaxes(1, 2)).swapaxes(0, 1)
        return shapes - shapes.mean(0)

    def _response(self, covariates: Mapping[str, Any]) -> Floats:
        """How the curves (B, G, C, T) move at the given values of the covariates."""
        change = np.zeros(self.curves.shape)
        names = self.record.summary["covariates"]
        for k, (name, value) in zip(
            match_names(covariates, names, "covariate"), covariates.items(), strict=True
        ):
            try:
                values = np.broadcast_to(np.asarray_chkfinite(value, float), change[0, :, 0].shape)
            except (TypeError, ValueError) as error:
                raise InputError(
                    f"{name} must be one number, or one for each of the day's "
                    f"{len(self.record.hours)} slots."
                ) from error
            self.conditions[names[k]] = values
            departure = values - self.parts["reference"][k]
            change += self.drawn("response")[:, k, None] * departure[:, None]
        return change

    def _level_variances(self, supply: Supply) -> tuple[Floats, Floats]:
        """The level's variance by class (B, C), and the place's part of it (B,).

        The terms are those of `LevelModel.moments`.
        """
        size = bulk(supply.counts, supply.exposure)
        shared, billed = size * self.shared_sd, supply.unbilled * self.bill_shared
        place = shared * shared.sum(1, keepdims=True) + billed * billed.sum(1, keepdims=True)
        place = self.kind[:, None] * (place + (size * self.place_sd) ** 2)
        return size * self.own_sd**2 + supply.unbilled * self.bill_variance + place, place.sum(1)

    def unmetered(self, supply: Supply, *, whole: bool = True) -> Floats:
        parts, size = self.parts, bulk(supply.counts, supply.exposure)
        share = whole * base_share(self.record, supply.counts.sum())
        load = summed(
            self.exposures(supply), self.recorded_curves if supply.recorded else self.curves
        )
        load += share * self.base
        by_class, place = self._level_variances(supply)
        by_class += ((share * self.base_sd) ** 2 / len(size))[:, None]
        mean, variance = self.levels @ size + share * self.base_level, by_class.sum(1)
        level = level_draws(mean, variance, not self.signed.any(), *self.level_noise[:, :, 0])
        departure = level - mean - (level - mean).mean()
        load += (ratio(departure[:, None] * by_class, variance[:, None]) @ self.loading).reshape(
            load.shape
        )
        scatter = size @ parts["shape_variance"] + share**2 * parts.get("base_shape_variance", 0)
        scatter = scatter + place[:, None, None] * parts.get("place_shape_variance", 0)
        # A place that draws more also departs more in shape.
        realised = 1 + ratio(departure, self._magnitudes @ size).clip(-1)
        load += (
            (realised / np.sqrt(np.mean(realised**2)))[:, None, None]
            * np.sqrt(scatter)
            * self.shape
        )
        if self.upper_stretch > 1:
            load = stretched(load, self.upper_stretch)
        if self.response is not None:
            load += summed(supply.exposure, self.response)
        return np.maximum(load, self.floor, out=load)

    @cached_property
    def _magnitudes(self) -> Floats:
        return abs(self.curves).mean((1, 3))

    def reading_error(self, position: int) -> Floats:
        """How far a metered transformer's mean day may be from its readings' mean."""
        return np.sqrt(self.parts["metered_variance"][position]) * self.sampling

    def metered(self, position: int) -> Floats:
        load = self.parts["metered_load"][position] + self.reading_error(position)
        if self.response is None:
            return load
        return load + summed(self.record.exposure[position], self.response)

    @cached_property
    def _class_shapes(self) -> Floats:
        shapes = np.stack([self._shapes() for _ in self.signed], axis=2)
        return shapes * np.sqrt(self.parts["shape_variance"])

    def split(self, position: int) -> Floats:
        """Unmetered draws by class, corrected to the metered total in proportion to variance."""
        counts = self.record.count_draws(np.array([position]), self.size)[:, 0]
        exposure, parts = self.record.exposure[position], self.parts
        supply = Supply(
            counts=counts.mean(0),
            exposure=exposure,
            covariance=np.zeros((len(exposure),) * 2),
            unbilled=0 * exposure,
            recorded=False,
        )
        size = bulk(supply.counts, exposure)
        mean, variance = size * self.levels, self._level_variances(supply)[0]
        departures = level_draws(mean, variance, ~self.signed, *self.level_noise) - mean
        loads = (counts + exposure - supply.counts)[:, None, :, None] * self.curves
        loads += departures[:, None, :, None] * parts["level_loading"]
        loads += np.sqrt(size)[:, None] * self._class_shapes
        if self.record.has("base_load"):
            base = self.base_load(float(supply.counts.sum()))
            loads = np.concatenate([loads, base[:, :, None]], axis=2)
        total, away = parts["metered_load"][position][:, None], loads - loads.mean(0)
        covariance = (away * away.sum(2, keepdims=True)).mean(0).clip(0)
        loads += ratio(covariance, covariance.sum(1, keepdims=True)) * (
            total - loads.sum(2, keepdims=True)
        )
        if self.floor == 0:
            return total * ratio(loads.clip(0), loads.clip(0).sum(2, keepdims=True))
        return loads

    def single_day(self, mean_day: Floats, exposure: Floats, position: int | None) -> Floats:
        curves, base = self._usual
        expected = exposure @ curves + base_share(self.record, abs(exposure).sum()) * base
        size = ratio(abs(mean_day).sum((1, 2)), abs(expected).sum())[:, None, None]
        variance = abs(exposure) @ self.parts["daily_variance"]
        if "daily_place_sd" in self.parts:
            variance = variance + (abs(exposure) @ self.parts["daily_place_sd"]) ** 2
        own = size if position is None else self.parts["own_daily_variance"][position]
        kind = self.daily.dtype
        day = np.sqrt(variance, dtype=kind) * self.daily
        day *= np.sqrt(own, dtype=kind)
        weather = (exposure.astype(kind) @ self.day_effects).reshape(day.shape)
        weather *= size.astype(kind)
        day += weather
        day += mean_day
        return np.maximum(day, self.floor, out=day)
