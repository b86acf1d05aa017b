"""A simulated network in weather: its truth, its files, and the days that follow."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from aggbayes.common.arrays import Floats
from aggbayes.fitting.period import ONE_DAY
from aggbayes.studies import settings
from aggbayes.studies.simulated import climate
from aggbayes.studies.simulated.roster import numbered
from aggbayes.studies.simulated.synthetic import FIRST_DAY, Simulation, curves_by_day_type
from aggbayes.studies.simulated.utility import Period, Utility, live_through

_HISTORY_YEARS, _HISTORY_SLOTS = 30, 8


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class WeatherSimulation(Simulation):
    """A simulation with weather. Its true curves are the means over the days of each type."""

    air: Floats  # (D, T) the temperature, in °C
    class_loads: Floats  # (D, C, T) the true load of each class's average consumer
    utility: Utility  # as it stands after the last day
    history_seed: int
    plans: Mapping[str, pd.DataFrame] = field(default_factory=dict)  # further tables, by file name

    def temperature(self) -> pd.DataFrame:
        """The weather of the simulated days: timestamp, temperature."""
        return _weather_table(self.days, self.air)

    def weather(self) -> pd.DataFrame:
        """Thirty earlier years of the same climate, every three hours: timestamp, temperature."""
        year = FIRST_DAY.astype("M8[Y]")
        days = np.arange(year - np.timedelta64(_HISTORY_YEARS, "Y"), year, dtype="M8[D]")
        rng = np.random.default_rng(self.history_seed)
        return _weather_table(days, climate.temperatures(days, _HISTORY_SLOTS, rng))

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
        fields = period_fields(
            dates, live_through(self.utility, dates, np.random.default_rng(entropy))
        )
        if self.unmetered is not None:
            fields["loads"] += self.unmetered[:, None]
        return replace(self, faulty=None, **fields)

    def tables(self) -> dict[str, pd.DataFrame]:
        return {
            **super().tables(),
            "temperature.csv": self.temperature(),
            "weather.csv": self.weather(),
            "groups.csv": self.groups(),
            **self.plans,
        }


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


def _weather_table(days: NDArray[Any], air: Floats) -> pd.DataFrame:
    """To a tenth of a degree, as a weather station gives it."""
    times = days[:, None] + np.arange(0, 86400, 86400 // air.shape[1]).astype("m8[s]")
    return pd.DataFrame({"timestamp": times.ravel(), "temperature": air.ravel().round(1)})
