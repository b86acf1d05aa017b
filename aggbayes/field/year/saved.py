"""What a saved fit holds of the year. `fit` and `remainders` give the equations."""

from dataclasses import dataclass

from aggbayes.common.arrays import Bools, Floats, Ints
from aggbayes.fitting.saved import Saved, stored


@dataclass(frozen=True, eq=False, kw_only=True)
class ClassYear(Saved):
    """What all the consumers of a class have in common from day to day, for each consumer."""

    response: Floats = stored("class", "predictor", "hour", name="class_response")
    # Of its error on a day's mean, over the level squared
    covariance: Floats = stored("predictor", "other_predictor", name="response_covariance")
    # Of its error, for each unit of variance in the transformers' own responses
    between_classes: Floats = stored("class", "other_class", name="class_response_covariance")
    shared: Floats = stored("day", "class", "hour", name="shared_day")
    # The factor by which a new day's shared departure is the larger
    new_day: Floats = stored("day", "class", name="new_day_factor")


@dataclass(frozen=True, eq=False, kw_only=True)
class OwnYears(Saved):
    """What each metered transformer does by itself, and the variances of unmetered ones."""

    # The exposure that the classes' terms act on, and its sum
    exposure: Floats = stored("transformer", "class", name="resized_exposure")
    network_exposure: Floats = stored("class")
    days_read: Bools = stored("transformer", "day")
    response: Ints = stored("transformer", "predictor", "hour", name="own_response")  # packed
    response_step: Floats = stored("transformer", name="own_response_step")
    response_variance: Floats = stored("predictor", name="own_response_variance")  # the prior's
    response_scale: Floats = stored("transformer", name="own_response_scale")  # a factor on that
    response_noise: Floats = stored("transformer", name="own_response_noise")
    remainder_sd: Floats = stored("transformer", "hour")
    remainder_variance: Floats = stored("class", "hour")  # for each unmetered consumer
    remainder_place_sd: Floats = stored(
        "class", "hour"
    )  # of the part that a place's have in common


@dataclass(frozen=True, eq=False, kw_only=True)
class KeptRemainders(Saved):
    """The standardised remainders of as many transformers as there is room for."""

    values: Ints = stored("sample", "day", "hour", name="remainder")  # packed
    step: Floats = stored("sample", name="remainder_step")
    days: Ints = stored("sample", name="remainder_days")  # those that are its own
    row: Ints = stored("transformer", name="kept")  # each transformer's among these, or -1
