"""Draws of transformers' loads under a fitted model: what each model has to provide.

Every transformer gets the same random numbers. So a result does not depend on what else is
asked for, and two scenarios differ by their consumers alone.
"""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy.special import ndtri

from aggbayes.common.arrays import Floats
from aggbayes.common.errors import InputError, listed
from aggbayes.fitting.record import Record

FEWEST_DRAWS = 200


@dataclass(frozen=True, eq=False, kw_only=True)
class Supply:
    """The consumers that a transformer is asked to supply, by true class."""

    counts: Floats  # (C,) expected
    exposure: Floats  # (C,) the average consumers that they amount to; without bills, the counts
    covariance: Floats  # (C, C) of the exposure, from misreporting
    unbilled: Floats  # (C,) consumers whose size no bill tells
    recorded: bool  # whether they come from records like those that were fitted

    @staticmethod
    def exactly(counts: Floats) -> "Supply":
        """So many consumers of each true class, without bills."""
        certain = np.zeros((len(counts),) * 2)
        return Supply(
            counts=counts, exposure=counts, covariance=certain, unbilled=counts, recorded=False
        )


class Simulator(ABC):
    """Loads are (B, G, T), a row a draw."""

    floor = -np.inf  # below which no load goes

    def __init__(self, record: Record, size: int, covariates: Mapping[str, Any]) -> None:
        self.record, self.size = record, size
        self.parts = {str(name): part.values for name, part in record.variation.items()}
        self.rng = np.random.default_rng(record.summary["seed"])
        if covariates and not record.summary.get("covariates"):
            raise InputError(
                f"This fit has no response to {listed(covariates)}. Fit the field model with "
                "that as temperature or covariates, or leave it out."
            )
        self.conditions: dict[str, Floats] = {}  # (G, T) of each covariate given, by the fit's name
        self.curves = self.conditioned_curves = self.drawn("class_curves")
        self._count_normals = self.normals(self.curves.shape[2])

    @cached_property
    def unconditioned(self) -> "Simulator":
        """The same draws, in the conditions of the days fitted."""
        return type(self)(self.record, self.size, {}) if self.conditions else self

    def base_load(self, consumers: float) -> Any:
        """The load that is no consumer's, on a transformer with so many."""
        return 0.0

    def drawn(self, name: str, otherwise: Any = None) -> Any:
        """A variable's draws, or `otherwise` in every draw if the fit has no such variable."""
        if otherwise is not None and not self.record.has(name):
            return np.broadcast_to(otherwise, (self.size, *np.shape(otherwise)))
        draws = self.record.drawn(name)
        return draws[np.arange(self.size) * len(draws) // self.size]

    def normals(self, *shape: int) -> Floats:
        """Standard normals (B, ...) whose draws each take one of B equally likely values."""
        values = ndtri((np.arange(self.size) + 0.5) / self.size)
        return self.rng.permuted(np.tile(values, (*shape, 1)), axis=-1).transpose(
            -1, *range(len(shape))
        )

    def exposures(self, supply: Supply) -> Floats:
        """(B, C) Gaussian, with the supply's mean and covariance."""
        values, vectors = np.linalg.eigh(supply.covariance)
        return (
            supply.exposure + self._count_normals @ (vectors * np.sqrt(values.clip(0))) @ vectors.T
        )

    @abstractmethod
    def unmetered(self, supply: Supply, *, whole: bool = True) -> Floats:
        """The mean day of consumers that no meter has seen.

        `whole` is true for a transformer, and false for consumers who join another.
        """

    @abstractmethod
    def metered(self, position: int) -> Floats:
        """The mean day of a metered transformer."""

    @abstractmethod
    def split(self, position: int) -> Floats:
        """The same by class (B, G, K, T), with any base load after the classes."""

    @abstractmethod
    def single_day(self, mean_day: Floats, exposure: Floats, position: int | None) -> Floats:
        """One day about that mean day, for exposures (C,)."""


def summed(exposures: Floats, curves: Floats) -> Floats:
    """Loads (B, G, T) from exposures (C,) or (B, C), and curves (B, G, C, T)."""
    return (np.atleast_2d(exposures)[:, None, None] @ curves)[:, :, 0]
