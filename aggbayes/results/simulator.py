"""Draws of transformers' loads under a fitted model.

Every transformer gets the same random numbers. So a result does not depend on what else is
asked for, and two scenarios differ by their counts alone.
"""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from typing import Any

import numpy as np

from aggbayes.common.arrays import Floats, Ints, ratio
from aggbayes.common.errors import InputError, listed
from aggbayes.data.names import match_names
from aggbayes.results.record import Record


class Simulator(ABC):
    """Counts are (B, C), a row a draw; loads are (B, G, T), or (B, G, C, T) by class."""

    def __init__(self, record: Record, transformers: int, covariates: Mapping[str, Any]) -> None:
        self.record = record
        self.parts = {str(name): part.values for name, part in record.variation.items()}
        self.size = int(np.clip(1_000_000 // max(transformers, 1), 200, 1000))
        self.rng = np.random.default_rng(record.summary["seed"])
        known = record.summary.get("covariates", [])
        if covariates and not known:
            raise InputError(
                f"This fit has no response to {listed(covariates)}. Fit the field model with "
                "that as temperature or covariates, or leave it out."
            )
        self.curves = self.drawn("class_curves")

    def drawn(self, name: str) -> Any:
        draws = self.record.drawn(name)
        return draws[np.arange(self.size) * len(draws) // self.size]

    @abstractmethod
    def class_loads(self, counts: Ints) -> Floats:
        """The mean day of each class's consumers on a transformer that is not metered."""

    @abstractmethod
    def metered(self, position: int, counts: Ints) -> Floats:
        """The mean day of a metered transformer."""

    @abstractmethod
    def split(self, position: int, counts: Ints) -> Floats:
        """The same, by class."""

    @abstractmethod
    def single_day(self, mean_day: Floats, counts: Ints, position: int | None) -> Floats:
        """One day about that mean day."""

    def expected(self, counts: Ints) -> Floats:
        return counts[:, None, :, None] * self.curves


class PaperSimulator(Simulator):
    """Consumers are new every day, so a mean day is exactly the counts times the curves."""

    def __init__(self, record: Record, transformers: int, covariates: Mapping[str, Any]) -> None:
        super().__init__(record, transformers, covariates)
        factor = self.parts["daily_factor"]
        normals = self.rng.standard_normal((self.size, len(factor), factor.shape[2]))
        self.consumer = np.einsum("ctk,bck->bct", factor, normals)
        self.noise = self.rng.normal(
            0, self.parts["noise_variance"] ** 0.5, self.curves[:, 0, 0].shape
        )

    def class_loads(self, counts: Ints) -> Floats:
        return self.expected(counts)

    def metered(self, position: int, counts: Ints) -> Floats:
        return self.expected(counts).sum(2)

    def split(self, position: int, counts: Ints) -> Floats:
        return self.expected(counts)

    def single_day(self, mean_day: Floats, counts: Ints, position: int | None) -> Floats:
        return mean_day + np.sqrt(counts)[:, None] @ self.consumer + self.noise[:, None]


class FieldSimulator(Simulator):
    """Consumers keep a size and a shape of their own, and share each day's weather."""

    def __init__(self, record: Record, transformers: int, covariates: Mapping[str, Any]) -> None:
        super().__init__(record, transformers, covariates)
        parts, rng, (size, n_types, n_classes, _) = self.parts, self.rng, self.curves.shape
        self.levels, self.own_sd = self.drawn("class_levels"), self.drawn("consumer_sd")
        self.signed = parts["may_be_negative"].astype(bool)
        # Meters may show exports even if no class was allowed a negative curve.
        exports = self.signed.any() or (parts["metered_load"] < 0).mean() > 0.01
        self.floor = -np.inf if exports else 0.0
        self.shared = self.drawn("shared_sd") * rng.standard_normal((size, 1))
        self.normals = rng.standard_normal((size, n_classes))
        self.seed = rng.integers(2**32)

        factors = parts["daily_root"].shape[1]
        dof = parts["shape_dof"] + 4
        normals = rng.standard_normal((size, n_types, n_classes, factors))
        normals /= np.sqrt(rng.chisquare(dof, (size, 1, 1, 1)) / dof)
        self.shape = normals @ parts["shape_root"].swapaxes(1, 2) * parts["shape_variance"] ** 0.5
        normals = rng.standard_normal((2, size, n_types, factors))
        self.daily, self.sampling = normals @ parts["daily_root"].T
        days = [
            rng.permutation(np.resize(np.flatnonzero(parts["day_type_of_day"] == g), size))
            for g in range(n_types)
        ]
        self.day_effects = parts["unexplained_day_effect" if covariates else "day_effect"][
            np.transpose(days)
        ]
        self.response = self._response(covariates)

    def _response(self, covariates: Mapping[str, Any]) -> Floats:
        """How the curves (B, G, C, T) move at the given values of the covariates."""
        change = np.zeros(self.curves.shape)
        names = self.record.summary["covariates"]
        for k, (name, value) in zip(
            match_names(covariates, names, "covariate"), covariates.items(), strict=True
        ):
            try:
                values = np.broadcast_to(
                    np.asarray_chkfinite(value, float), self.record.hours.shape
                )
            except (TypeError, ValueError) as error:
                raise InputError(
                    f"{name} must be one number, or one for each of the day's "
                    f"{len(self.record.hours)} slots."
                ) from error
            departure = values - self.parts["reference"][k]
            change += self.drawn("response")[:, k, None] * departure[:, None]
        return change

    def class_loads(self, counts: Ints) -> Floats:
        loads = self._unbounded(counts) + counts[:, None, :, None] * self.response
        return np.maximum(loads, self.floor)

    def _unbounded(self, counts: Ints) -> Floats:
        mean, sd = counts * self.levels, np.sqrt(counts) * self.own_sd
        skewed = ~self.signed & (mean > 0)
        shape = np.where(skewed, ratio(mean, sd) ** 2, 1)
        gamma = np.random.default_rng(self.seed).standard_gamma(shape)
        level = sd * np.where(skewed, (gamma - shape) / np.sqrt(shape), self.normals)
        level += counts * self.shared
        departure = level[:, None, :, None] * self.parts["level_loading"]
        return self.expected(counts) + departure + np.sqrt(counts)[:, None, :, None] * self.shape

    def metered(self, position: int, counts: Ints) -> Floats:
        error = np.sqrt(self.parts["metered_variance"][position]) * self.sampling
        response = (counts[:, None, None] @ self.response)[:, :, 0]
        return self.parts["metered_load"][position] + error + response

    def split(self, position: int, counts: Ints) -> Floats:
        """Unmetered draws, corrected to the metered total in proportion to their variance."""
        loads, total = self._unbounded(counts), self.parts["metered_load"][position][:, None]
        from_size = (self.own_sd[:, None, :, None] * self.parts["level_loading"]) ** 2
        variance = counts[:, None, :, None] * (from_size + self.parts["shape_variance"])
        share = ratio(variance, variance.sum(2, keepdims=True))
        loads += share * (total - loads.sum(2, keepdims=True))
        if self.floor == 0:
            return total * ratio(loads.clip(0), loads.clip(0).sum(2, keepdims=True))
        return loads

    def single_day(self, mean_day: Floats, counts: Ints, position: int | None) -> Floats:
        rows = counts[:, None, None]
        expected = abs((rows @ (self.curves + self.response))[:, :, 0]).sum((1, 2))
        size = ratio(abs(mean_day).sum((1, 2)), expected)[:, None, None]
        variance = (rows @ self.parts["daily_variance"])[:, :, 0]
        variance *= size if position is None else self.parts["own_daily_variance"][position]
        day = mean_day + size * (rows @ self.day_effects)[:, :, 0] + np.sqrt(variance) * self.daily
        return np.maximum(day, self.floor)


def simulator(
    record: Record, transformers: int, covariates: Mapping[str, Any] | None = None
) -> Simulator:
    kind = FieldSimulator if record.summary["model"] == "field" else PaperSimulator
    return kind(record, transformers, covariates or {})
