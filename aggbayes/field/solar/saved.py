"""What a saved fit holds to simulate generation. `fitting.panels` has each transformer's kW."""

from dataclasses import dataclass

import numpy as np

from aggbayes.common.arrays import Floats, Ints
from aggbayes.fitting.saved import Saved, stored
from aggbayes.fitting.timeline import YEAR


@dataclass(frozen=True, eq=False, kw_only=True)
class Gain(Saved):
    """What turns sunshine into the output of an average kW: a factor by hour and one by season."""

    prefix = "solar_gain_"

    by_hour: Floats = stored("hour")
    by_season: Floats = stored("solar_season")  # the logarithm's coefficients of `yearly`

    def output(self, sunshine: Floats, days: Ints) -> Floats:
        """(D, T) from the sunshine on those days."""
        return sunshine * self.by_hour * np.exp(yearly(days) @ self.by_season)[:, None]


def yearly(days: Ints) -> Floats:
    angle = 2 * np.pi * days / YEAR
    return np.column_stack([np.cos(angle), np.sin(angle)])


@dataclass(frozen=True, eq=False, kw_only=True)
class Parameters(Saved):
    """Draws of what the transformers share. `capacity` gives the equations."""

    prefix = "solar_"

    yields: Floats = stored("solar_draw")  # of an average kW, over the output that was assumed
    relief: Floats = stored("solar_draw")  # the share of the load that a unit of output takes away
    habit_sd: Floats = stored("solar_draw")  # of one consumer's own relief
    yield_sd: Floats = stored("solar_draw")  # of one roof's yield, from its direction and shade
    roof: Floats = stored("solar_draw")  # kW
    missed: Floats = stored("solar_draw")  # unregistered roofs for each registered one
    hidden: Floats = stored("solar_draw")  # and for each consumer
    alike: Floats = stored("solar_draw")  # the gamma shape of a place's factor on those two


@dataclass(frozen=True, eq=False, kw_only=True)
class Limits(Saved):
    """What bounds an export. A standing load is a share of the mean, and negative for none."""

    prefix = "solar_"

    standing: Floats = stored("transformer")
    usual_standing: Floats = stored("solar_term")  # a and b in a - b / √consumers
    ceiling: float = stored()  # of a kW's output in the brightest sunshine that was fitted
    top: float = stored()  # what that sunshine would give without a ceiling

    def capped(self, output: Floats) -> Floats:
        """Level from the ceiling to the top. Brighter sunshine than was fitted still adds to it."""
        return output - (output - self.ceiling).clip(0, self.top - self.ceiling)
