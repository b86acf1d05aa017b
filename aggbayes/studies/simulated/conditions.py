"""The ways in which real networks are harder than ideal ones, for any synthetic network.

Two conditions decide who lives where, so whatever builds a network asks for them as it goes:
`district_counts` and `alike`. `impose` adds all the others to the finished network.
"""

import math
from collections.abc import Iterable, Mapping
from dataclasses import asdict, dataclass, replace
from typing import Any, TypeVar

import numpy as np

from aggbayes.common.arrays import Floats, Ints
from aggbayes.common.errors import InputError, listed
from aggbayes.studies.simulated.roster import Roster
from aggbayes.studies.simulated.synthetic import Simulation, lognormal

_Network = TypeVar("_Network", bound=Simulation)

# The usual strength of each condition, and the highest allowed.
_STRENGTHS = {
    "unmetered": (0.07, 10.0),
    "campaign": (0.25, 1.0),
    "districts": (0.75, 1.0),
    "neighbourhoods": (0.1, 1.0),
    "connectivity": (0.08, 1.0),
    "places": (0.2, 2.0),
    "dirty": (0.2, 1.0),
    "poor-bills": (0.1, 0.9),
    "unknown-rates": (1.0, 1.0),
}
# The rest of each condition is fixed, at round figures that are plausible rather than measured.
_ESTATE_SHARE, _MIX_CONCENTRATION = 0.95, 25  # of the first class; Dirichlet weight of a mix
_UNMETERED_SPREAD = 0.5  # of its logarithm, between transformers
_LIGHTS_OFF, _LIGHTS_ON, _LIT_OVER_UNLIT = 7, 17, 5
_BILL_DRIFT, _MOVED_HOUSE = 0.2, 0.1  # in a year: the spread of log use; premises that change hands
_FAULT_SPAN = 0.25  # of a meter's readings, while it is dead or stuck
_GLITCHES, _SPIKE, _ERROR_CODES = 0.003, 25, (-9999, 65535)  # share of readings at strength 1


@dataclass(frozen=True)
class Conditions:
    """The strength of each condition. At zero it is absent."""

    unmetered: float = 0  # load that is no consumer's, as a share of the consumers' load
    campaign: float = 0  # the share of the days on which a transformer is metered
    districts: float = 0  # the share of transformers that serve almost only the first class
    neighbourhoods: float = 0  # the correlation between neighbours' sizes, as normal scores
    connectivity: float = 0  # the share of consumers on record under the next transformer
    places: float = 0  # the standard deviation of the log of a factor on a whole transformer
    dirty: float = 0  # the share of meters that die or stick; glitches grow in proportion
    poor_bills: float = 0  # the share of bills that are missing; the others are a year old
    unknown_rates: float = 0  # the fit is not told the misreporting rates

    def __bool__(self) -> bool:
        return any(asdict(self).values())

    def __str__(self) -> str:
        present = {name.replace("_", "-"): value for name, value in asdict(self).items() if value}
        return ", ".join(n if n == "unknown-rates" else f"{n}={v:g}" for n, v in present.items())

    def district_counts(self, true_counts: Ints, rng: np.random.Generator) -> Ints:
        """Transformers of the same sizes, each now a housing estate or an even mix."""
        transformers, classes = true_counts.shape
        if not self.districts or classes == 1:
            return true_counts
        others = np.full(classes - 1, (1 - _ESTATE_SHARE) / (classes - 1))
        estate = rng.random((transformers, 1)) < self.districts
        usual = np.where(estate, np.append(_ESTATE_SHARE, others), 1 / classes)
        weights = rng.gamma(_MIX_CONCENTRATION * usual)
        return rng.multinomial(true_counts.sum(1), weights / weights.sum(1, keepdims=True))

    def alike(self, own: Floats, shared: Floats | float) -> Floats:
        """Normal scores of consumers' sizes, from their own and their neighbourhood's.

        Both are standard normal and so is the result, so that no class's mean changes.
        """
        return (1 - self.neighbourhoods) ** 0.5 * own + self.neighbourhoods**0.5 * shared

    def impose(self, network: _Network, rng: np.random.Generator) -> _Network:
        """Add the remaining conditions. Each has its own random numbers, whichever others apply."""
        steps = (
            (self.places, _vary_places),
            (self.connectivity, _misconnect),
            (self.poor_bills, _age_bills),
            (self.unmetered, _add_unmetered),
            (self.campaign, _stagger),
            (self.dirty, _soil),
        )
        for (strength, step), own_rng in zip(steps, rng.spawn(len(steps)), strict=True):
            if strength:
                network = step(network, strength, own_rng)
        return replace(network, rates_known=not self.unknown_rates)


IDEAL = Conditions()


def read_conditions(given: Any) -> Conditions:
    """From names, each alone or as name=strength, in a list or one text; or from a mapping."""
    if isinstance(given, Mapping):
        given = [name if value is True else f"{name}={value}" for name, value in given.items()]
    elif isinstance(given, str):
        given = [item for item in given.split(",") if item.strip()]
    elif given is not None and not isinstance(given, Iterable):
        given = [given]
    strengths = {}
    for item in () if given is None else given:
        name, equals, text = str(item).partition("=")
        name = name.strip().replace("_", "-")
        if name not in _STRENGTHS:
            raise InputError(
                f"There is no condition {name!r}. Choose among {listed(_STRENGTHS, 99)}."
            )
        usual, highest = _STRENGTHS[name]
        try:
            strength = float(text) if equals else usual
        except ValueError:
            strength = math.nan
        if not 0 <= strength <= highest:
            raise InputError(
                f"The strength of {name!r} is {text.strip()!r}. Give a number from 0 to "
                f"{highest:g}, as in {name}={usual:g}, or the name alone."
            )
        strengths[name.replace("-", "_")] = strength
    return Conditions(**strengths)


def _roster(network: Simulation) -> Roster:
    assert network.roster is not None, "a network under conditions lists its consumers"
    return network.roster


def _vary_places(network: _Network, spread: float, rng: np.random.Generator) -> _Network:
    """All of a place's consumers use more or less, and their bills show it."""
    factor = lognormal(rng.normal(0, spread, len(network.loads)), spread**2)
    roster = _roster(network)
    roster = replace(roster, billed_load=roster.billed_load * factor[roster.true_transformer])
    return replace(network, loads=network.loads * factor[:, None, None], roster=roster)


def _misconnect(network: _Network, share: float, rng: np.random.Generator) -> _Network:
    roster = _roster(network)
    home = roster.true_transformer
    step = rng.choice([-1, 0, 1], len(home), p=[share / 2, 1 - share, share / 2])
    step[np.unique(home, return_index=True)[1]] = 0  # so that no transformer's record is emptied
    roster = replace(roster, transformer=(home + step) % len(network.loads))
    return replace(network, roster=roster, reported_counts=roster.reported_counts())


def _age_bills(network: _Network, missing: float, rng: np.random.Generator) -> _Network:
    """Use drifts, and where premises changed hands the bill is that of another of the class."""
    roster = _roster(network)
    size = len(roster.billed_load)
    old = roster.billed_load * lognormal(rng.normal(0, _BILL_DRIFT, size), _BILL_DRIFT**2)
    moved = rng.random(size) < _MOVED_HOUSE
    for position in range(len(network.classes)):
        movers = moved & (roster.true_class == position)
        old[movers] = rng.permutation(old[movers])
    old[rng.random(size) < missing] = np.nan
    return replace(network, roster=replace(roster, billed_load=old))


def _add_unmetered(network: _Network, share: float, rng: np.random.Generator) -> _Network:
    """Street lights over a steady loss, of a size that owes nothing to the number of consumers."""
    lit = (network.hours < _LIGHTS_OFF) | (network.hours >= _LIGHTS_ON)
    shape = np.where(lit, _LIT_OVER_UNLIT, 1)
    sizes = lognormal(rng.normal(0, _UNMETERED_SPREAD, len(network.loads)), _UNMETERED_SPREAD**2)
    mean = share * np.abs(network.loads).mean()
    return network.with_unmetered(mean * np.outer(sizes, shape / shape.mean()))


def _stagger(network: _Network, share: float, rng: np.random.Generator) -> _Network:
    """The days fall into runs, and the meters move to other transformers after each."""
    transformers, days, _ = network.loads.shape
    runs = round(min(1 / share, days, transformers))
    metered = rng.permutation(transformers)[:, None] % runs == np.arange(days) * runs // days
    return replace(network, loads=np.where(metered[..., None], network.loads, np.nan))


def _soil(network: _Network, share: float, rng: np.random.Generator) -> _Network:
    """Dead and stuck stretches on some meters, and spikes and error codes on all."""
    loads = network.loads.copy()
    for meter in loads.reshape(len(loads), -1):
        read = np.flatnonzero(~np.isnan(meter))
        if rng.random() < share:
            length = int(_FAULT_SPAN * len(read))
            start = rng.integers(len(read) - length)
            meter[read[start : start + length]] = rng.choice([0, meter[read[start]]])
        for position in read[rng.random(len(read)) < share * _GLITCHES]:
            spike = rng.random() < 0.5
            meter[position] = _SPIKE * meter[position] if spike else rng.choice(_ERROR_CODES)
    return replace(network, loads=loads, faulty=(loads != network.loads) & ~np.isnan(loads))
