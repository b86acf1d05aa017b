"""Point estimates: maximum likelihood, and the mode of the PyMC model."""

from typing import Any

from aggbayes.common.findings import Finding
from aggbayes.fitting.estimates import Estimates
from aggbayes.fitting.problem import Problem
from aggbayes.paper.model.inputs import prepare
from aggbayes.paper.model.objective import make_objective
from aggbayes.paper.reporting import by_class, report
from aggbayes.paper.search.global_counts import global_search
from aggbayes.paper.search.persistent import local_search
from aggbayes.paper.search.refit import Peak


def maximise(problem: Problem) -> Estimates:
    spec, inputs = problem.spec, prepare(problem)
    objective = make_objective(inputs)
    objective, (first, path) = local_search(inputs, objective)
    summary: dict[str, Any] = {"search": spec.search, "iterations": len(path), "search_path": path}
    search = global_search(objective, first, spec.seed) if spec.search == "global" else None
    peak, draws = search.top if search else first, {}
    gain = peak.value - first.value
    if spec.method == "map":
        from aggbayes.paper.sampler import extras
        from aggbayes.paper.search import global_mode, mode
        from aggbayes.paper.search.added import make_added

        added = make_added(inputs)
        found = mode.find_mode(inputs, objective, peak, added)
        if added and search:
            local = mode.find_mode(inputs, objective, first, added)
            found = global_mode.highest_mode(
                inputs, objective, [local, found], search.others, added
            )
            first, gain = local.peak, found.peak.value - local.peak.value
        mode.refuse_ruled_out(found)
        peak, draws = found.peak, {"mode": extras.mode_group(inputs, found, added)}
        summary["log_density"] = peak.value
        objective = mode.given(objective, found)
        if inputs.pooled:
            summary["class_mix"] = by_class(inputs, found.others["class_mix"])
    findings = []
    if search:
        summary["global_gain"] = float(gain)
        summary["paper_search_log_likelihood"] = objective.log_likelihood(first.point)
        findings += _higher_peak(first, peak, gain)
    if not peak.converged:
        message = (
            "The search stopped before it converged, so these are not the best estimates. Try a "
            "smaller basis, or the scaled covariance."
        )
        if spec.extend:
            message += " If extend sets a hard limit, replace it with a steep penalty."
        findings.append(Finding("not_converged", "error", message))
    return report(
        inputs,
        objective,
        peak.point,
        converged=peak.converged,
        summary=summary,
        findings=findings,
        draws=draws,
    )


def _higher_peak(first: Peak, top: Peak, gain: float) -> list[Finding]:
    moved = (top.point.counts != first.point.counts).any(1)
    if not moved.any() or not 0 < gain < float("inf"):
        return []
    message = (
        f"The global search found a peak whose log density is {gain:,.2f} higher than where the "
        f"paper's search stops, with other counts on {moved.sum():,} of {len(moved):,} "
        "transformers. The highest peak is not always nearer the truth; method 'sample' weighs "
        "them all."
    )
    return [Finding("higher_peak", "info", message)]
