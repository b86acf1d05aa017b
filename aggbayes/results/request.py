"""What a user asks of a fit, as it was given. The commands' flags are made from these fields."""

# ruff: noqa: RUF009 (`_option` returns a dataclass field)

from collections.abc import Mapping
from dataclasses import dataclass, field, fields
from os import PathLike
from typing import Any, Self

PERIOD, SCENARIO, RISK, WORK = "Dates and weather", "Scenario", "Risk of overload", "Large jobs"


def _option(panel: str | None, metavar: str | None, text: str, default: Any = None) -> Any:
    """`metavar` is what its flag takes, and None for a switch."""
    return field(default=default, metadata={"panel": panel, "metavar": metavar, "help": text})


@dataclass(frozen=True, eq=False, kw_only=True)
class Request:
    """`Fit.peaks` describes each option in full."""

    counts: Any = None
    level: float = _option(None, "P", "The probability of the bands and intervals.", 0.9)

    days: int | None = _option(
        PERIOD,
        "N",
        "A period of so many days like those fitted. By default, an overload list is for the next "
        "year if a whole one was fitted, and otherwise for 90 days or as many as were.",
    )
    start: Any = _option(PERIOD, "DATE", "The first day of the period.")
    end: Any = _option(PERIOD, "DATE", "Its last day, which is included.")
    holidays: Any = _option(PERIOD, "FILE", "Holidays of the period, besides the fit's.")
    weather: Any = _option(
        PERIOD,
        "FILE",
        "A history of temperatures. The period is simulated in each of its years in turn.",
    )
    temperature: Any = _option(
        PERIOD, "FILE|NUMBER", "A series that covers the period, or one temperature throughout."
    )
    sunshine: Any = _option(
        PERIOD,
        "FILE|NUMBER",
        "Irradiance in W/m², or the output of one kW: a series, or one value for every noon.",
    )
    covariates: Any = _option(
        PERIOD,
        "NAME=VALUE|FILE",
        "Another covariate's value, repeated for each; or one file of their series.",
    )

    counts_are: str = _option(
        SCENARIO, "reported|true", "Reported counts may be wrong. Use true for a plan.", "reported"
    )
    add: bool = _option(
        SCENARIO, None, "The counts are added to the transformers of those names.", False
    )
    meters: bool = _option(
        SCENARIO, None, "Use the meters' readings, or else predict from the records alone.", True
    )
    curves: Any = _option(SCENARIO, "FILE", "Your own curves for further classes.")
    groups: Any = _option(
        SCENARIO, "FILE", "Each transformer's group, such as its feeder, whose loads are summed."
    )

    ratings: Any = _option(
        RISK,
        "FILE|NUMBER",
        "Transformers' ratings. Without a unit, they are in the loads' unit of power or, with "
        "--power-factor, in kVA for loads in kW and MVA for loads in MW.",
    )
    power_factor: float | None = _option(
        RISK, "P", "The power factor, such as 0.95, for ratings in kVA."
    )
    flow: str | None = _option(
        RISK, "import|export", "The direction of the peaks. By default it is the larger of the two."
    )
    hot_spot_limit: float = _option(RISK, "NUMBER", "The hot spot, in °C, that is too hot.", 120.0)

    scheduler: Any = _option(WORK, "ADDRESS", "A Dask scheduler to work on.")
    cores: int | None = _option(WORK, "N", "Local cores to work on. The default is all.")

    # Options for reading the tables above, on top of those that the fit's own were read with
    reading: Mapping[str, Any] = field(default_factory=dict)

    @classmethod
    def among(cls, arguments: Mapping[str, Any]) -> Self:
        """From those of a function's arguments that are its options."""
        return cls(**{name: arguments[name] for name in OPTIONS if name in arguments})

    def gives(self, *names: str) -> bool:
        """Whether any of these options is given."""
        return any(getattr(self, name) is not None for name in names)

    @property
    def files(self) -> list[Any]:
        """The paths that it reads, which no output may replace."""
        tables = [self.counts]
        tables += [
            getattr(self, n) for n, about in FLAGS.items() if "FILE" in str(about["metavar"])
        ]
        return [table for table in tables if isinstance(table, str | PathLike)]


OPTIONS = tuple(option.name for option in fields(Request))
FLAGS = {option.name: option.metadata for option in fields(Request) if option.metadata}
# Those that ask a fit, or its report, for an overload list
OUTLOOK = (
    "ratings",
    "power_factor",
    "days",
    "start",
    "end",
    "weather",
    "groups",
    "flow",
)
