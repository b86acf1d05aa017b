"""What the fit notices about solar panels, whether or not any are on record."""

import numpy as np

from aggbayes.common.arrays import Bools, Floats
from aggbayes.common.errors import InputError, listed
from aggbayes.data.cells import vocabulary as words
from aggbayes.data.network import Block, Loads
from aggbayes.data.notes import Notes, counted
from aggbayes.data.options import flag
from aggbayes.field.solar.capacity import Evidence
from aggbayes.field.solar.output import from_noon
from aggbayes.fitting.panels import PROBABLE, Panels
from aggbayes.fitting.problem import Problem

_PANELS = words.word_set("pv solar photovoltaic photovoltaics photovoltaik fotovoltaica rooftop")
_MIDDAY, _NOON = (8, 17), (10, 14.5)  # hours
_ROUGH, _UNKNOWN = 0.08, 0.25  # errors of a learnt output at noon, for each kW
_FAR = 4  # times, by which the panels' yield cannot fall short of a usual one
_UNIT_APART = 100  # times the record, which is a wrong unit and no longer unregistered panels
_SUNSHINE = f"Give a table of irradiance or of a reference installation with {flag('sunshine')}"


def note_signs_of_panels(problem: Problem, sample: Block, hours: Floats, signed: Bools) -> None:
    """In a fit that has no sunshine: classes named for panels, and exports that follow the sun."""
    classes = np.array(problem.network.classes)
    if named := [name for name in classes[~signed].tolist() if words.mentions(name, _PANELS)]:
        message = (
            f"The class {listed(named)} seems to stand for solar panels, but was fitted as "
            f"consumers of energy. Give the panels' kW in a column of their own, and name it with "
            f"{flag('solar_column')}."
        )
        problem.notes.add("solar_class", "warning", message)
    if problem.sunshine is not None or signed.any():
        return
    midday, exports = (hours >= _MIDDAY[0]) & (hours < _MIDDAY[1]), sample.values < 0
    by_day, by_night = (
        np.bincount(sample.transformer, exports[:, slots].any(1)) for slots in (midday, ~midday)
    )
    if len(rows := np.flatnonzero((by_day >= 3) & (by_day > 1.5 * by_night))):
        names = listed(np.array(problem.network.transformers)[rows].tolist(), 4)
        message = (
            f"The loads of {names} turn to exports around midday, but no solar panels are on "
            "record, so the class curves are too low by day. Name the column of the panels' kW "
            f"with {flag('solar_column')}, or give {flag('sunshine')} to find them from the loads."
        )
        problem.notes.add("midday_exports", "warning", message)


def note_nothing_to_learn_from(problem: Problem) -> None:
    unmetered = problem.network.unmetered
    if unmetered is not None and np.any(unmetered.records.solar):
        raise InputError(
            "Only unmetered transformers have panels on record, so the loads cannot show the "
            f"sunshine. {_SUNSHINE}."
        )
    message = (
        "No metered transformer has panels on record, so the loads cannot show the sunshine, and "
        f"the record was taken as true. {_SUNSHINE} to look for unregistered panels."
    )
    problem.notes.add("solar_not_sought", "info", message)


def refuse_second_sunshine(twice: bool) -> None:
    if twice:
        raise InputError(
            f"One of the covariates is sunshine. Give it with {flag('sunshine')} alone, so that "
            f"the panels follow it, and name the others with {flag('covariate_column')}."
        )


def check_sunshine(sunshine: Floats, loads: Loads, notes: Notes) -> None:
    """`sunshine` (D, T) is on the loads' days and hours."""
    known = np.isfinite(sunshine)
    if known.mean() < 0.5:
        raise InputError(
            f"The sunshine covers only {known.mean():.0%} of the loads, which run from "
            f"{loads.days[0]} to {loads.days[-1]}. Check its dates, or leave it out so that it is "
            "learnt from the loads."
        )
    usual = np.nansum(sunshine, 0) / known.sum(0).clip(1)
    if not usual.max() > 0 or (len(usual) > 4 and usual.min() > 0.5 * usual.max()):
        raise InputError(
            "The sunshine does not rise by day and fall by night. Check that the right column "
            f"was read, or name it with {flag('sunshine_column')}."
        )
    noon = (loads.hours[0] - from_noon(loads.hours, usual)[0]) % 24
    if len(usual) >= 12 and not _NOON[0] <= noon <= _NOON[1]:
        message = (
            f"On the loads' clock, the sunshine is brightest at about {noon:.0f}:00, so its stamps "
            f"may be in another zone. Give that zone with {flag('weather_timezone')}, and the "
            f"network's with {flag('timezone')}."
        )
        notes.add("weather_clock", "warning", message)


def checked_output(output: Floats, error: float, notes: Notes) -> Floats:
    """A learnt output (D, T), unless its standard error at noon makes it useless."""
    if error > _UNKNOWN or not output.any():
        raise InputError(
            "The sunshine cannot be learnt from these loads. That takes several metered "
            f"transformers that differ in their panels for each consumer. {_SUNSHINE}."
        )
    if error > _ROUGH:
        message = (
            f"The sunshine was learnt from the loads, which show a kW's output at noon only to "
            f"within {error:.2f} kW. {_SUNSHINE} for better curves by day."
        )
        notes.add("sunshine_rough", "warning", message)
    return output


def check_yield(evidence: Evidence, problem: Problem) -> None:
    """Refuse registered panels that move the loads by nothing like their kW."""
    slopes, registered = evidence.slopes, evidence.registered
    used = (registered > 0) & np.isfinite(slopes.variance)
    if not used.any():
        return
    kw, shown = registered[used].sum(), slopes.slope[used].sum()
    # The consumers' own response to the sun may be as large as their load.
    slack = slopes.level[used].sum() + 3 * np.sqrt(slopes.variance[used]).sum()
    if shown + slack < kw / _FAR or shown - slack > _UNIT_APART * kw:
        raise InputError(
            f"The metered transformers have {kw:,.4g} kW of panels on record, but their loads fall "
            f"with the sunshine as if they had {max(shown, 0):,.3g}. Check that "
            f"{flag('solar_column')} is in kW, that {flag('unit')} is the loads', that any "
            "sunshine is on the loads' clock, and that the loads are net of the panels."
        )


def note_panels(panels: Panels, names: tuple[str, ...], notes: Notes) -> None:
    if likely := [names[i] for i in panels.ranking if panels.p_unregistered[i] >= PROBABLE]:
        message = (
            f"There are probably solar panels that are on no record under "
            f"{counted(len(likely), 'transformer')}: {listed(likely, 5)}. solar.csv and "
            "fit.solar() rank them."
        )
        notes.add("unregistered_solar", "warning", message)
    for i in np.flatnonzero(panels.effective < panels.registered / 2).tolist():
        notes.about(
            names[i],
            "solar_not_seen",
            f"has {panels.registered[i]:.3g} kW of panels on record, but its load shows only "
            f"{panels.effective[i]:.3g}. Check that they work, and that they are on its side of "
            "the meter.",
        )
