"""Networks simulated from consumer level up, with their truth."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from aggbayes.common.arrays import Floats
from aggbayes.common.errors import InputError, listed
from aggbayes.data import calendar
from aggbayes.data.side.rates import read_misreport
from aggbayes.fitting.period import ONE_DAY
from aggbayes.numerics.bases import bspline_basis
from aggbayes.studies import settings
from aggbayes.studies.settings import MAX_DAYS
from aggbayes.studies.simulated.cases import (
    BASIS,
    CLASSES,
    HOURS,
    Design,
    draw_reports,
    paper_design,
)
from aggbayes.studies.simulated.conditions import IDEAL, Conditions, read_conditions
from aggbayes.studies.simulated.own_curves import given_or_varied_counts, own_design, read_variances
from aggbayes.studies.simulated.roster import BILL_DAYS, make_roster
from aggbayes.studies.simulated.synthetic import FIRST_DAY, Simulation, lognormal
from aggbayes.studies.simulated.utility import (
    DAY_TYPES,
    appliance_curves,
    build_utility,
    live_through,
)
from aggbayes.studies.simulated.weather_simulation import WeatherSimulation, period_fields

_SIZE_SPREAD = 0.6  # of a persistent consumer's log size: 1 in 100 draws 3.4 times the mean
_BILL_SPREAD = 0.1  # of log use between the billed year and the simulated days
_DRAWS_AT_ONCE = 10_000_000
_UTILITY_MIX, _UTILITY_CONSUMERS = dict(zip(CLASSES, (3.0, 1.1), strict=True)), (35, 160)
# Businesses pass as homes, for the cheaper tariff, far more often than the reverse.
_UTILITY_MISREPORT = np.array([[0.98, 0.02], [0.15, 0.85]])


def simulate(
    case: int | None = None,
    *,
    curves: Any = None,
    counts: Any = None,
    misreport: Any = None,
    transformers: int | None = None,
    days: int | None = None,
    weather: bool = False,
    solar: float | None = None,
    persistent: bool = False,
    class_variances: Mapping[str, float] | None = None,
    noise_variance: float | None = None,
    bills: bool = False,
    conditions: Sequence[str] | Mapping[str, float] | str | None = None,
    seed: int = 0,
) -> Simulation:
    """Simulate a network: one of the paper's cases 1 to 4, your own curves, or a year of weather.

    The default is case 1. A case has 5 transformers, with the paper's true and reported counts,
    unless `transformers` says otherwise. Its curves are stand-ins, since the paper does not print
    its own.

    `curves` is a path or DataFrame with columns class, hour, value and optionally day_type; a
    fit's curves.csv will do. With it, `counts` gives the true counts (by default 20 transformers
    of varied mix are drawn) and `misreport` the rates (by default nobody misreports).

    Each day a consumer draws its class's curve plus nine B-splines with random coefficients,
    whose variance is in `class_variances`; a meter adds white noise of `noise_variance`. For your
    own curves these default to standard deviations of 30% of the class's mean and 1% of the mean
    transformer's. A `persistent` consumer also keeps a size and a shape of its own from day to
    day, as real ones do. There are 5 `days` by default, from a Monday.

    `weather=True` simulates residential and commercial consumers whose lights, heating and cooling
    follow the time of year and the temperature. They are metered hourly in kW, for 365 `days` by
    default. `counts`, `misreport` and `transformers` apply as with your own curves, but by default
    15% of businesses are on record as homes, and 2% of homes as businesses. The result also has
    `temperature()`, a history of `weather()`, feeders as `groups()`, and `following()`, which
    draws the same network's next year.

    `solar` is the share of those consumers who have panels, or True for a fifth. About 15% of the
    panels are on no record. The result then also has `sunshine()`, and the true kW in `solar()`.

    `bills` adds a list of consumers, each with a year's energy. `conditions` names the troubles
    of real networks to add, each alone or with a strength, as in ["unmetered", "places=0.3"]:
    unmetered, campaign, districts, neighbourhoods, connectivity, places, dirty, poor-bills and
    unknown-rates. docs/backtest.md describes them. Bills and neighbourhoods make consumers
    persistent.
    """
    troubles = read_conditions(conditions)
    if troubles.districts and counts is not None:
        raise InputError("The condition 'districts' draws its own counts. Leave it or counts out.")
    rng = np.random.default_rng(settings.checked_seed(seed))
    usual_days = 365 if weather else 5
    days = settings.whole("days", usual_days if days is None else days, high=MAX_DAYS)
    if transformers is not None:
        transformers = settings.whole("transformers", transformers)
    if not isinstance(weather, bool | np.bool_):
        raise InputError("A simulation makes its own weather. Give weather=True, or leave it out.")
    if solar is not None and solar is not False and not weather:
        raise InputError("Solar panels need the sunshine of a year. Give weather=True too.")
    if weather:
        others = {"case": case, "curves": curves, "class_variances": class_variances}
        others["noise_variance"] = noise_variance
        if given := [name for name, value in others.items() if value is not None]:
            raise InputError(
                "A simulation with weather has its own curves and its own noise. Leave out "
                f"{listed(given)}, or leave out weather."
            )
        design = utility_design(counts, misreport, transformers, rng)
    elif curves is None:
        if counts is not None or misreport is not None:
            raise InputError(
                "The paper's cases have their own counts and misreporting rates. Give curves "
                "too, or leave counts and misreport out."
            )
        settings.refuse_oversize(transformers or 5, days, len(HOURS))
        design = paper_design(1 if case is None else case, transformers or 5, rng)
    elif case is not None:
        raise InputError("Both case and curves are given. Keep one of them.")
    else:
        design = own_design(curves, counts, misreport, transformers, rng)
    if class_variances is not None:
        design = replace(design, class_variances=read_variances(class_variances, design))
    if noise_variance is not None:
        design = replace(design, noise_variance=settings.variance("noise_variance", noise_variance))
    if troubles.districts:
        true_counts = troubles.district_counts(design.true_counts, rng)
        reports = draw_reports(true_counts, design.misreport, rng)
        design = replace(
            design, true_counts=true_counts, reported_counts=reports.sum(1), reports=reports
        )
    bills = bills or bool(troubles.poor_bills)
    if weather:
        drawn = draw_in_weather(design, days, rng, bills=bills, conditions=troubles)
        if solar is None or solar is False:
            return drawn
        return drawn.with_panels() if solar is True else drawn.with_panels(solar)
    persistent = persistent or bills or bool(troubles.neighbourhoods)
    return draw(design, days, rng, persistent=persistent, bills=bills, conditions=troubles)


def draw(
    design: Design,
    days: int,
    rng: np.random.Generator,
    *,
    persistent: bool = False,
    bills: bool = False,
    conditions: Conditions = IDEAL,
) -> Simulation:
    """One data set from a design."""
    dates = FIRST_DAY + np.arange(days) * ONE_DAY
    typical = _daily_curves(design, dates)
    basis = bspline_basis(design.hours, size=BASIS)
    shape = len(design.transformers), days, len(design.hours)
    _refuse_oversize(design, days)
    (aside,) = rng.spawn(1)  # so that bills and conditions leave the other draws as they are
    neighbourhoods = aside.standard_normal(shape[0])
    loads, mean_loads = rng.normal(0, design.noise_variance**0.5, shape), []
    for load, counts, shared in zip(loads, design.true_counts, neighbourhoods, strict=True):
        for position, (count, variance) in enumerate(
            zip(counts, design.class_variances, strict=True)
        ):
            sizes, kept = np.ones(count), np.zeros((count, BASIS))
            if persistent:
                scores = conditions.alike(rng.standard_normal(count), shared)
                sizes = lognormal(_SIZE_SPREAD * scores, _SIZE_SPREAD**2)
                kept = rng.standard_normal((count, BASIS))
            departures = _departures(sizes, kept, days, rng)
            load += sizes.sum() * typical[:, position] + variance**0.5 * departures @ basis.T
            if bills:
                habit = variance**0.5 * kept @ basis.mean(0)
                mean_loads.append(sizes * (typical[:, position].mean() + habit))
    roster = None
    if design.reports is not None and (bills or conditions):
        billed = billed_load(np.concatenate(mean_loads), aside) if bills else None
        roster = make_roster(design.reports, billed, aside)
    ideal = Simulation(
        **_record_fields(design),
        days=dates,
        loads=loads,
        day_types=design.day_types,
        class_curves=design.class_curves,
        roster=roster,
    )
    return conditions.impose(ideal, aside)


def utility_design(
    counts: Any, misreport: Any, transformers: int | None, rng: np.random.Generator, slots: int = 24
) -> Design:
    """The homes and businesses of a simulation with weather, which draws its own noise."""
    names, true_counts = given_or_varied_counts(
        counts, transformers, _UTILITY_MIX, _UTILITY_CONSUMERS, rng
    )
    rates = _UTILITY_MISREPORT if misreport is None else read_misreport(misreport, CLASSES)
    reports, hours = draw_reports(true_counts, rates, rng), np.arange(slots) * 24 / slots
    return Design(
        classes=CLASSES,
        transformers=names,
        hours=hours,
        day_types=DAY_TYPES,
        class_curves=appliance_curves(hours),
        class_variances=np.zeros(len(CLASSES)),
        noise_variance=0,
        misreport=rates,
        true_counts=true_counts,
        reported_counts=reports.sum(1),
        reports=reports,
    )


def draw_in_weather(
    design: Design,
    days: int,
    rng: np.random.Generator,
    *,
    bills: bool = False,
    conditions: Conditions = IDEAL,
) -> WeatherSimulation:
    """One data set from a `utility_design`. Its bills are for the year before the first day."""
    assert design.reports is not None
    _refuse_oversize(design, days)
    (aside,) = rng.spawn(1)  # so that bills and conditions leave the other draws as they are
    dates, billed_days = (
        FIRST_DAY + k * ONE_DAY for k in (np.arange(days), np.arange(-BILL_DAYS, 0))
    )
    utility, mean_loads = build_utility(
        design.true_counts, design.hours, billed_days, conditions, rng
    )
    billed = billed_load(mean_loads, aside) if bills else None
    ideal = WeatherSimulation(
        **_record_fields(design),
        unit="kW",
        roster=make_roster(design.reports, billed, aside) if bills or conditions else None,
        history_seed=int(rng.integers(2**63)),
        **period_fields(dates, live_through(utility, dates, rng)),
    )
    return replace(conditions, places=0).impose(ideal, aside)  # the utility has its places


def _record_fields(design: Design) -> dict[str, Any]:
    """The fields of a `Simulation` that come straight from its design."""
    names = "classes", "transformers", "hours", "reported_counts", "true_counts"
    rates = pd.DataFrame(design.misreport, list(design.classes), list(design.classes))
    return {name: getattr(design, name) for name in names} | {"misreport": rates}


def _refuse_oversize(design: Design, days: int) -> None:
    settings.refuse_oversize(len(design.transformers), days, len(design.hours))
    settings.refuse_crowds(int(design.true_counts.sum(1).max()), int(design.true_counts.sum()))


def _departures(sizes: Floats, kept: Floats, days: int, rng: np.random.Generator) -> Floats:
    """The (D, K) sum of consumers' departures from their class's curve, at unit variance."""
    # A few days at a time, so that a large transformer over years stays small in memory.
    step = max(_DRAWS_AT_ONCE // max(kept.size, 1), 1)
    blocks = [min(step, days - start) for start in range(0, days, step)]
    return np.concatenate([sizes @ (kept + rng.standard_normal((b, *kept.shape))) for b in blocks])


def billed_load(mean_load: Floats, rng: np.random.Generator) -> Floats:
    """Consumers' mean loads over the billed year, from those over the simulated days."""
    return mean_load * lognormal(rng.normal(0, _BILL_SPREAD, len(mean_load)), _BILL_SPREAD**2)


def _daily_curves(design: Design, days: NDArray[Any]) -> Floats:
    """(D, C, T): the design's curves for each of the days."""
    if len(design.day_types) == 1:
        return np.repeat(design.class_curves, len(days), axis=0)
    day_types, position = calendar.day_types(days)
    if absent := [name for name in day_types if name not in design.day_types]:
        raise InputError(
            f"The curves have no day type {listed(absent)}. Give weekday, saturday and sunday, "
            "or a single day type for all days."
        )
    return design.class_curves[[design.day_types.index(name) for name in day_types]][position]
