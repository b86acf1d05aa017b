"""What a saved fit holds of the field model's mean days, beyond the posterior draws."""

from dataclasses import dataclass

from aggbayes.common.arrays import Bools, Floats
from aggbayes.fitting.saved import Saved, stored

_BY_CLASS = "day_type", "class", "hour"
_BY_SLOT = "day_type", "hour"
_BY_TRANSFORMER = "transformer", "day_type", "hour"


@dataclass(frozen=True, eq=False, kw_only=True)
class Spread(Saved):
    """How a transformer's mean days depart from those of average consumers."""

    level_loading: Floats = stored(*_BY_CLASS)  # how a departure in level is spread over the day
    shape_variance: Floats = stored(*_BY_CLASS)  # for each consumer
    base_shape_variance: Floats = stored(*_BY_SLOT)
    place_shape_variance: Floats = stored(*_BY_SLOT)
    whole_base_from: float = stored()  # consumers, from which a transformer has a whole base load
    shape_root: Floats = stored(*_BY_SLOT, "factor")  # of the correlation between times
    shape_dof: float = stored()
    daily_root: Floats = stored("hour", "factor")  # likewise, of one day's noise
    may_be_negative: Bools = stored("class")


@dataclass(frozen=True, eq=False, kw_only=True)
class MeteredDays(Saved):
    """The metered transformers' mean days, with their gaps filled."""

    prefix = "metered_"

    load: Floats = stored(*_BY_TRANSFORMER)
    variance: Floats = stored(*_BY_TRANSFORMER)  # from having read only some days and times
