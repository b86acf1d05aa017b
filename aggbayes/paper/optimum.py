"""Point estimates: maximum likelihood, and the mode of the PyMC model."""

from typing import Any

from aggbayes.common.findings import Finding
from aggbayes.fitting.estimates import Estimates
from aggbayes.fitting.problem import Problem
from aggbayes.paper.climb import paper_search
from aggbayes.paper.inputs import prepare
from aggbayes.paper.objective import make_objective
from aggbayes.paper.reporting import by_class, report
from aggbayes.paper.search import global_search


def maximise(problem: Problem) -> Estimates:
    spec, inputs = problem.spec, prepare(problem)
    objective = make_objective(inputs)
    peak, path = paper_search(inputs, objective)
    summary: dict[str, Any] = {"search": spec.search, "iterations": len(path), "search_path": path}
    findings = []
    if spec.search == "global":
        first, peak = peak, global_search(objective, peak, spec.seed).top
        summary["global_gain"] = gain = float(peak.value - first.value)
        summary["paper_search_log_likelihood"] = objective.log_likelihood(first.point)
        if moved := int((peak.point.counts != first.point.counts).any(1).sum()):
            message = (
                f"The global search found a peak {gain:,.2f} nats higher than the paper's search, "
                f"with other counts on {moved:,} of {len(inputs.tables.start):,} transformers. "
                "The highest peak is not always nearer the truth; method 'sample' weighs them all."
            )
            findings.append(Finding("higher_peak", "info", message))
    if spec.method == "map":
        from aggbayes.paper.mode import find_mode

        peak, objective = find_mode(inputs, objective, peak)
        summary["log_density"] = peak.value
        if objective.count_weights is not None:
            summary["class_mix"] = by_class(inputs, objective.count_weights)
    if not peak.converged:
        message = (
            "The search reached its limit of iterations before it converged, so these are not "
            "the best estimates. Try a smaller basis, or the scaled covariance."
        )
        findings.append(Finding("not_converged", "error", message))
    return report(
        inputs, objective, peak.point, converged=peak.converged, summary=summary, findings=findings
    )
