"""The peaks of the posterior, which guide the sampler's jumps and start its chains."""

from typing import NamedTuple
from weakref import WeakKeyDictionary

import numpy as np

from aggbayes.common.arrays import Ints
from aggbayes.common.errors import InputError
from aggbayes.paper.model.inputs import PaperInputs
from aggbayes.paper.model.likelihood import Variances
from aggbayes.paper.model.objective import Objective, Point, make_objective
from aggbayes.paper.search.global_counts import global_search
from aggbayes.paper.search.persistent import local_search, settle
from aggbayes.paper.search.refit import refit, variance_units


class Peaks(NamedTuple):
    objective: Objective
    top: Point
    paper_counts: Ints  # where the paper's search stops
    counts: Ints  # (n, I, C) distinct: the top's, the paper's, then others, the better first

    def spread_out(self, number: int) -> list[Point]:
        """The highest peak, the paper's, and then those farthest from the ones taken."""
        chosen = [self.top.counts]
        chosen += [counts for counts in self.counts[1:2] if (counts == self.paper_counts).all()]
        while len(chosen) < number:
            distance = np.min([np.abs(self.counts - counts).sum((1, 2)) for counts in chosen], 0)
            chosen.append(self.counts[distance.argmax()])
        searchable = self.objective.searchable()
        found = refit(searchable, np.array(chosen[:number]), self.top.variances, 1e-2)
        return [_interior(self.objective, peak.point) for peak in found]


_FOUND: WeakKeyDictionary[PaperInputs, Peaks] = WeakKeyDictionary()


def find_peaks(inputs: PaperInputs) -> Peaks:
    """By the global search, which runs once for each model and may widen its H tables."""
    if inputs in _FOUND:
        return _FOUND[inputs]
    if inputs.priors.flat:
        raise InputError(
            "With flat priors the paper model has no proper posterior to sample. Leave priors "
            "out for wide defaults, or set your own."
        )
    objective = make_objective(inputs)
    _refuse_approximate(inputs)
    searchable = objective.searchable()
    searchable, (first, _) = local_search(inputs, searchable)
    top, others = global_search(searchable, first, 0)
    if objective.persistence:
        if top is not first:
            searchable, (top, _) = settle(inputs, searchable, top.point.counts, top.point.variances)
        objective = objective.given(searchable.others)
    peaks = np.concatenate([[top.point.counts, first.point.counts], others, [inputs.tables.start]])
    if objective.neutral:
        peaks = peaks[np.isfinite(objective.neutral.log_normaliser(peaks))]
        if not len(peaks):
            raise InputError(
                "The transformers that have readings cannot separate the classes. Add "
                "transformers with other class mixes, or set the priors curve_mean and curve_sd."
            )
        if (peaks[0] != top.point.counts).any():
            top = refit(searchable, peaks[:1], top.point.variances)[0]
    _refuse_approximate(inputs)
    peaks = np.array(list({counts.tobytes(): counts for counts in peaks}.values()))
    _FOUND[inputs] = Peaks(objective, _interior(objective, top.point), first.point.counts, peaks)
    return _FOUND[inputs]


def _refuse_approximate(inputs: PaperInputs) -> None:
    if inputs.tables.approximate.any():
        raise InputError(
            f"With {len(inputs.active)} classes and this many consumers, the tables of true counts "
            "are too large for the paper model's sampler. Use method 'map', or the field model."
        )


def _interior(objective: Objective, point: Point) -> Point:
    """The point with no variance at zero, where a chain in logarithms cannot start."""
    spread, noise = point.variances
    units = variance_units(objective, point.counts, point.variances)
    least = np.minimum(1e-3 * units, objective.shape[:-1] / objective.rate[:-1])
    if objective.likelihood.form == "full":
        spread = np.linalg.cholesky(
            spread @ spread.mT + least[:, None, None] * np.eye(spread.shape[1])
        )
    else:
        spread = np.maximum(spread.T, least).T
    return point._replace(variances=Variances(spread, noise))
