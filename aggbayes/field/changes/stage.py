"""The field model's first stage: the network as it is now, in place of its past states."""

from dataclasses import dataclass, replace

import numpy as np

from aggbayes.common.errors import InputError
from aggbayes.data.names import match_names
from aggbayes.data.network import Network
from aggbayes.data.notes import Notes
from aggbayes.data.side.changes import read_changes
from aggbayes.data.side.weather import read_series
from aggbayes.field.changes.causes import Inquiry
from aggbayes.field.changes.feeders import with_feeders_mended
from aggbayes.field.changes.findings import change_findings
from aggbayes.field.changes.mending import mended, multipliers
from aggbayes.field.solar.fit import separate_solar
from aggbayes.fitting.changes import Change, Changes
from aggbayes.fitting.estimates import Estimates
from aggbayes.fitting.period import day_numbers, with_lead
from aggbayes.fitting.problem import Problem
from aggbayes.fitting.recorded import Recorded, recorded_peaks


@dataclass(frozen=True, eq=False)
class Present:
    problem: Problem  # with the loads mended
    changes: list[Change]
    recorded: Recorded | None  # as the meters read

    def completed(self, estimates: Estimates) -> Estimates:
        """Estimates for the mended loads, with the changes and the meters' own peaks."""
        loads = self.problem.network.loads
        about = {"searched": self.problem.spec.find_changes, "listed": len(self.changes)}
        estimates = replace(estimates, summary={**estimates.summary, "changes": about})
        if self.recorded is None or not self.changes:
            return replace(estimates, recorded=estimates.recorded or self.recorded)
        exports = (estimates.recorded or recorded_peaks(loads)).exports
        saved = Changes.pack(self.changes, len(loads.transformers)).saved()
        return replace(
            estimates,
            variation=estimates.variation.assign(saved),
            recorded=replace(self.recorded, exports=exports),
            findings=(*change_findings(self.changes, loads), *estimates.findings),
        )


def as_it_is_now(problem: Problem) -> Present:
    network, spec, loads = problem.network, problem.spec, problem.network.loads
    if not (spec.find_changes or spec.known_changes is not None or network.moves):
        return Present(problem, [], None)
    known = (
        [] if spec.known_changes is None else read_changes(spec.known_changes, loads, problem.notes)
    )
    on_every_day = replace(loads, days=with_lead(loads.days))
    signed = match_names(spec.allow_negative, network.classes, "class")
    inquiry = Inquiry(
        loads=loads,
        day_type=problem.day_types(pooled=False)[1],
        series=read_series(spec.temperature, spec.covariates, on_every_day),
        known=known,
        moves=network.moves,
        may_export=network.reported_counts[:, signed].sum(1) > 0,
        search=spec.find_changes,
    )
    changes, recorded = inquiry.changes()
    if (corrected := with_feeders_mended(network, changes)) is not None:
        loads = corrected
        changes, recorded = replace(inquiry, loads=loads).changes()
    changes = _not_sunshine(changes, inquiry, replace(network, loads=loads), problem)
    if changes:
        rows, table = multipliers(changes, day_numbers(loads.days))
        for row in rows[~(np.isfinite(table) & (recorded.daily[rows] >= 0)).any(1)]:
            raise InputError(
                f"The changes of transformer {loads.transformers[row]!r} leave it no day of loads. "
                "Shorten its episodes in known_changes, or leave it out of the loads."
            )
        problem = replace(problem, network=replace(network, loads=mended(loads, changes)))
    return Present(problem, changes, recorded)


def _not_sunshine(
    changes: list[Change], inquiry: Inquiry, network: Network, problem: Problem
) -> list[Change]:
    """Without the steps and episodes that vanish once the panels' generation is added back.

    A dull day multiplies a net load that is usually near zero. The factors stay those of the net
    loads, since those are what is mended.
    """
    doubted = [c for c in changes if c.source == "loads" and c.kind in ("step", "episode")]
    if not doubted:
        return changes
    try:
        gross, solar = separate_solar(replace(problem, network=network, notes=Notes()))
    except InputError:  # mending may cure it, and otherwise the fit raises it again
        return changes
    if solar is None or not solar.panels.effective.any():
        return changes
    again = replace(inquiry, loads=gross.network.loads).changes()[0]
    real = [
        c
        for c in doubted
        for other in again
        if c.transformer == other.transformer and (c.covers(other.start) or other.covers(c.start))
    ]
    events = {c.event for c in real} - {-1}
    return [c for c in changes if c not in doubted or c in real or c.event in events]
