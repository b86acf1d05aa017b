"""A simulated network in weather: its truth, its files, and the days that follow."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from numbers import Real
from typing import Any, Self

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from aggbayes.common.arrays import Floats, Ints
from aggbayes.common.errors import InputError
from aggbayes.data.network import Network
from aggbayes.fitting.period import ONE_DAY
from aggbayes.studies import settings
from aggbayes.studies.simulated import climate
from aggbayes.studies.simulated.panels import (
    SOLAR_COLUMN,
    UNREGISTERED,
    USUAL_SHARE,
    Panels,
    draw_panels,
)
from aggbayes.studies.simulated.roster import numbered
from aggbayes.studies.simulated.synthetic import FIRST_DAY, Simulation, curves_by_day_type
from aggbayes.studies.simulated.utility import Period, Utility, live_through

_HISTORY_YEARS, _HISTORY_SLOTS = 30, 8
_NO_PANELS = "This simulation has no solar panels. Simulate with solar=0.2, or another share."


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class WeatherSimulation(Simulation):
    """A simulation with weather. Its true curves are the means over the days of each type."""

    air: Floats  # (D, T) the temperature, in °C
    class_loads: Floats  # (D, C, T) the true load of each class's average consumer
    utility: Utility  # as it stands after the last day
    history_seed: int
    plans: Mapping[str, pd.DataFrame] = field(default_factory=dict)  # further tables, by file name
    panels: Panels | None = None  # in the order of any roster
    irradiance: Floats | None = None  # (D, T) in W/m², if there are panels

    def temperature(self) -> pd.DataFrame:
        """The weather of the simulated days: timestamp, temperature."""
        return _weather_table(self.days, self.air)

    def weather(self) -> pd.DataFrame:
        """Thirty earlier years of the same climate, every three hours: timestamp, temperature.

        With panels it has sunshine too.
        """
        year = FIRST_DAY.astype("M8[Y]")
        days = np.arange(year - np.timedelta64(_HISTORY_YEARS, "Y"), year, dtype="M8[D]")
        rng = np.random.default_rng(self.history_seed)
        table = _weather_table(days, air := climate.temperatures(days, _HISTORY_SLOTS, rng))
        if self.panels is not None:
            table["sunshine"] = climate.irradiance(days, air, rng).ravel().round()
        return table

    def sunshine(self) -> pd.DataFrame:
        """The irradiance of the simulated days, in W/m²: timestamp, sunshine."""
        if self.irradiance is None:
            raise InputError(_NO_PANELS)
        return _weather_table(self.days, self.irradiance, "sunshine")

    def solar(self) -> pd.DataFrame:
        """The kW of panels: transformer, registered, true."""
        if self.panels is None:
            raise InputError(_NO_PANELS)
        true = self.panels.total(self.panels.kw, len(self.transformers)).round(1)
        registered = self._registered().sum(1).round(1)
        return pd.DataFrame(
            {"transformer": self.transformers, "registered": registered, "true": true}
        )

    def with_panels(self, share: float = USUAL_SHARE, unregistered: float = UNREGISTERED) -> Self:
        """The same network with panels on a `share` of its roofs, some of them on no record.

        The loads and the bills become net of them, and the true curves stay the consumers' own.
        """
        for name, value in (("solar", share), ("unregistered", unregistered)):
            if not isinstance(value, Real) or not 0 <= value <= 1:
                raise InputError(f"{name} is {value!r}. Give a share from 0 to 1, such as 0.2.")
        if self.panels is not None:
            raise InputError("This simulation has panels already. Start from one without them.")
        rng, roster = np.random.default_rng([self.history_seed, 1]), self.roster
        where = self._on_record()[0] if roster is None else roster.true_transformer
        panels = draw_panels(where, share, unregistered, rng)
        roster = roster and replace(roster, billed_load=panels.billed(roster.billed_load))
        return replace(self, panels=panels, roster=roster)._in_sunshine(rng)

    def _in_sunshine(self, rng: np.random.Generator) -> Self:
        """From the consumers' own loads to net ones. A faulty meter's readings stay as they are."""
        if self.panels is None:
            return self
        sun = climate.irradiance(self.days, self.air, rng)
        generation = self.panels.generation(sun, self.days, len(self.transformers), rng)
        generation *= 1 if self.faulty is None else ~self.faulty
        return replace(self, loads=self.loads - generation, irradiance=sun)

    def _on_record(self) -> tuple[Ints, Ints]:
        """Each consumer's transformer and class."""
        if self.roster is not None:
            return self.roster.transformer, self.roster.reported
        counts = self.reported_counts
        return np.divmod(np.repeat(np.arange(counts.size), counts.ravel()), counts.shape[1])

    def _registered(self) -> Floats:
        """(I, C) kW."""
        assert self.panels is not None
        kw = np.zeros(self.reported_counts.shape)
        np.add.at(kw, self._on_record(), self.panels.registered)
        return kw

    @cached_property
    def network(self) -> Network:
        """What `aggbayes.read` would return for the written files, with any bills and panels."""
        if self.panels is None:
            return super().network
        roster = self.roster
        if roster is not None:  # the bills of consumers with panels are read as missing
            bills = np.where(self.panels.registered > 0, np.nan, roster.billed_load)
            roster = replace(roster, billed_load=bills)
        network = replace(self, panels=None, roster=roster).network
        loads = replace(network.loads, options=network.loads.options.but(solar_column=SOLAR_COLUMN))
        return replace(network, loads=loads, solar=self.solar()["registered"].to_numpy())

    def groups(self) -> pd.DataFrame:
        """The feeders, along which heating and cooling are alike: transformer, group."""
        feeder = self.utility.feeder
        feeders = np.array(numbered("F", int(feeder.max()) + 1))
        return pd.DataFrame({"transformer": self.transformers, "group": feeders[feeder]})

    def following(self, days: int = 365, seed: int = 0) -> "WeatherSimulation":
        """The same network over the next days, in new weather and with faultless meters.

        Each seed gives another future, so several show how often a predicted peak is passed.
        """
        days = settings.whole("days", days, high=settings.MAX_DAYS)
        settings.refuse_oversize(len(self.transformers), days, len(self.hours))
        dates = self.days[-1] + np.arange(1, days + 1) * ONE_DAY
        entropy = settings.checked_seed(seed), self.history_seed, int(dates[0].astype(int))
        rng = np.random.default_rng(entropy)
        fields = period_fields(dates, live_through(self.utility, dates, rng))
        if self.unmetered is not None:
            fields["loads"] += self.unmetered[:, None]
        return replace(self, faulty=None, **fields)._in_sunshine(rng)

    def tables(self) -> dict[str, pd.DataFrame]:
        tables = {
            **super().tables(),
            "temperature.csv": self.temperature(),
            "weather.csv": self.weather(),
            "groups.csv": self.groups(),
            **self.plans,
        }
        if self.panels is not None:
            tables |= {"sunshine.csv": self.sunshine(), "true_solar.csv": self.solar()}
            tables["counts.csv"][SOLAR_COLUMN] = self._registered().ravel().round(1)
            if "customers.csv" in tables:
                tables["customers.csv"][SOLAR_COLUMN] = self.panels.registered
        return tables


def period_fields(days: NDArray[Any], period: Period) -> dict[str, Any]:
    """The fields of a `WeatherSimulation` that change from one run of days to the next."""
    day_types, class_curves = curves_by_day_type(period.class_loads, days)
    return {
        "days": days,
        "loads": period.loads,
        "day_types": day_types,
        "class_curves": class_curves,
        "air": period.temperature,
        "class_loads": period.class_loads,
        "utility": period.utility,
    }


def _weather_table(days: NDArray[Any], air: Floats, name: str = "temperature") -> pd.DataFrame:
    """To a tenth of a degree, as a weather station gives it."""
    times = days[:, None] + np.arange(0, 86400, 86400 // air.shape[1]).astype("m8[s]")
    return pd.DataFrame({"timestamp": times.ravel(), name: air.ravel().round(1)})
