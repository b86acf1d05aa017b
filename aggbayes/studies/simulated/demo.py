"""A small invented utility that behaves like a real one, for the demo and the docs."""

from dataclasses import replace

import numpy as np
import pandas as pd

from aggbayes.studies import settings
from aggbayes.studies.simulated.conditions import Conditions
from aggbayes.studies.simulated.simulation import draw_in_weather, utility_design
from aggbayes.studies.simulated.weather_simulation import WeatherSimulation

POWER_FACTOR = 0.95
_BASE_LOAD = 0.03  # street lights and losses, as a share of the consumers' load
_UNEXPLAINED = 0.6  # on one transformer, as a share of its consumers' load
_RATINGS = np.array([50, 75, 100, 125, 160, 200, 250, 315, 400, 500, 630])  # usual sizes, in kVA
_MARGIN = 1.2  # of a rating over the highest load
_ONE_IN = 3  # transformers has a meter
_WITH_PANELS = 0.08  # of the consumers
_OUTGROWN = 12  # transformers whose load has grown since they were sized
_PLANNED = {"transformer": ["estate", "parade"], "residential": [120, 15], "commercial": [4, 30]}
_PLANNED_FEEDERS = {"transformer": ["estate", "parade"], "group": ["F1", "F3"]}
_CHARGER_KW, _CHARGER_DAYS = 7, 200


def demo_network(seed: int = 0, transformers: int = 90) -> WeatherSimulation:
    """A fleet of homes and businesses on feeders of ten, with a year of hourly loads in kW.

    One transformer in three has a meter. Every consumer has a bill, and some have solar panels,
    not all of them on record. Every transformer has a small base load, and one metered one a large
    load that is on no record. Some have outgrown their ratings, and two more are planned.
    """
    rng = np.random.default_rng(settings.checked_seed(seed))
    design = utility_design(None, None, transformers, rng)
    network = draw_in_weather(
        design, 365, rng, bills=True, conditions=Conditions(unmetered=_BASE_LOAD)
    ).with_panels(_WITH_PANELS)
    metered = np.arange(transformers) % _ONE_IN == 0
    highest = network.loads.max((1, 2)) / POWER_FACTOR
    # The outgrown transformers are those whose load is closest below a usual size.
    tight = _RATINGS[np.searchsorted(_RATINGS[:-1], highest)]
    ratings = _RATINGS[np.searchsorted(_RATINGS[:-1], _MARGIN * highest)]
    outgrown = np.argsort(tight / highest)[:_OUTGROWN]
    ratings[outgrown] = tight[outgrown]

    unexplained, where = np.zeros_like(network.loads[:, 0]), rng.choice(np.flatnonzero(metered))
    lamps = (network.hours >= 18) | (network.hours < 6)  # twelve hours a night, as an indoor farm's
    unexplained[where] = _UNEXPLAINED * network.loads[where].mean() * lamps / lamps.mean()
    network = network.with_unmetered(unexplained)
    plans = {
        "planned.csv": pd.DataFrame(_PLANNED),
        "planned_groups.csv": pd.concat([network.groups(), pd.DataFrame(_PLANNED_FEEDERS)]),
        "chargers.csv": _charger_days(rng),
    }
    loads = np.where(metered[:, None, None], network.loads.round(2), np.nan)
    return replace(network, loads=loads, ratings=ratings, plans=plans)


def _charger_days(rng: np.random.Generator) -> pd.DataFrame:
    """Sample days of a car charger, used for an hour to five on two evenings in five."""
    start = rng.normal(19, 2, _CHARGER_DAYS).round()
    length = rng.uniform(1, 5, _CHARGER_DAYS) * (rng.random(_CHARGER_DAYS) < 0.4)
    day, hour = np.divmod(np.arange(_CHARGER_DAYS * 24), 24)
    share_on = (length[day] - (hour - start[day]) % 24).clip(0, 1)
    return pd.DataFrame(
        {"day": day + 1, "hour": hour, "charger": (_CHARGER_KW * share_on).round(2)}
    )
