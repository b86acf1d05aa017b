"""Fitting the field model: draws of the level parameters, then everything else given them."""

from dataclasses import replace
from typing import Any

import numpy as np
import xarray as xr

from aggbayes.field.changes.stage import as_it_is_now
from aggbayes.field.counts.clusters import find_clusters
from aggbayes.field.counts.posterior import count_posterior
from aggbayes.field.design import Design, make_design
from aggbayes.field.findings import (
    band_findings,
    design_findings,
    refuse_absurd,
)
from aggbayes.field.levels.draws import posterior_draws
from aggbayes.field.self_check import check_bands
from aggbayes.field.shapes.curves import coords
from aggbayes.field.solar.fit import separate_solar
from aggbayes.field.unmetered import for_unmetered
from aggbayes.field.variation import variation
from aggbayes.fitting.clusters import cluster_findings
from aggbayes.fitting.estimates import CountProbabilities, Estimates
from aggbayes.fitting.problem import Problem
from aggbayes.fitting.record import make_record


def estimate(problem: Problem) -> Estimates:
    present = as_it_is_now(problem)
    return present.completed(_estimate(present.problem))


def _estimate(problem: Problem) -> Estimates:
    rng = np.random.default_rng(problem.spec.seed)
    problem, solar = separate_solar(problem)
    design = make_design(problem, rng)
    groups, summary, findings = posterior_draws(design, rng)
    posterior = groups["posterior"]
    curves = np.median(posterior["class_curves"].values, axis=(0, 1))
    refuse_absurd(design, curves)
    clusters = find_clusters(design)
    counts = count_posterior(design, clusters)
    found = counts.marginals
    observed = {"average_load": ("transformer", design.levels.model.level)}
    groups["observed_data"] = xr.Dataset(observed, {"transformer": coords(design)["transformer"]})
    summary |= _summary(design, posterior) | {"sampled_count_tables": counts.approximated}
    estimates = Estimates(
        day_types=design.day_types,
        class_curves=curves,
        true_counts=found.estimate(problem.network.reported_counts.sum(1)),
        mean_load=design.mean_load,
        days_observed=design.days_observed,
        variation=variation(design, counts).assign(solar.saved() if solar else {}),
        # Where the fit averaged or added to the loads, the peaks take a pass of their own.
        recorded=design.days.recorded
        if len(design.hours) == len(design.slot_bin) and not solar
        else None,
        converged=all(finding.severity != "error" for finding in findings),
        count_probabilities=CountProbabilities(
            *np.divmod(found.cell.astype(np.int32), len(design.mix)),
            found.count.astype(np.int32),
            found.probability,
        ),
        consumer_chance=counts.consumer_chance,
        draws=groups,
        summary=summary,
        findings=(*findings, *design_findings(design, clusters, counts.approximated)),
    )
    record = make_record(problem, estimates)
    check, kinds = check_bands(design, record), cluster_findings(record)
    summary |= {"band_check": check._asdict()}
    record = replace(record, summary={**record.summary, "band_check": summary["band_check"]})
    record, learnt, doubts = for_unmetered(design, record)
    return replace(
        estimates,
        variation=record.variation,
        summary=summary | learnt,
        findings=(*kinds, *estimates.findings, *band_findings(check, problem.spec.level), *doubts),
    )


def _summary(design: Design, posterior: xr.Dataset) -> dict[str, Any]:
    network, levels = design.problem.network, design.levels

    def by_class(values: Any) -> dict[str, Any]:
        return dict(zip(network.classes, values, strict=True))

    def typical(name: str) -> dict[str, Any]:
        return by_class(np.median(posterior[name].values, axis=(0, 1)))

    informative = design.weight > 0.5
    size = levels.model.floored_exposure @ levels.magnitude + levels.usual.base
    summary = {
        "priors": vars(levels.model.settings),
        "basis": by_class(design.resolution.sizes),
        **{name: typical(name) for name in ("class_levels", "consumer_sd", "class_mix")},
        "place_spread": np.median(np.sqrt(levels.place_variance) / (size + 1e-100)),
        "base_load": levels.usual.base[0] if levels.model.base_load else None,
        "transformers_used": informative.sum(),
        "seasonal": design.year.predictors.harmonics > 0,
        "covariates": [] if design.covariates is None else design.covariates.names,
    }
    if (groups := design.shapes.groups) is not None:
        summary["groups"] = {
            "metered_groups": len(np.unique(groups.members.group)),
            "group_share": levels.usual.group_share[0],
            "shape_share": groups.share,
        }
    if (bills := network.bills) is not None:
        share = bills.consumers.sum() / network.reported_counts.sum()
        about = {"columns": bills.columns, "days": bills.days, "share_billed": share}
        summary["bills"] = about | {"slope": levels.bill_slope}
    return summary
