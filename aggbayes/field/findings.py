"""What the field model noticed about the network."""

from collections.abc import Iterator

import numpy as np

from aggbayes.common.arrays import Floats
from aggbayes.common.errors import listed
from aggbayes.common.findings import Finding
from aggbayes.field.clusters import Cluster
from aggbayes.field.design import Design


def design_findings(design: Design, clusters: dict[int, Cluster]) -> Iterator[Finding]:
    yield from _unexplained(design, clusters)
    n_classes, loads = len(design.counts.mix), design.problem.network.loads
    informative = design.levels.trust > 0.5
    if informative.mean() < 2 / 3:
        message = (
            f"The counts explain the loads of only {informative.sum():,} of {len(informative):,} "
            "transformers, so the curves are not to be trusted. Check that all loads share one "
            "unit and sign and that the counts are theirs. Name any class that exports in "
            "allow_negative."
        )
        yield Finding("mostly_unexplained", "error", message)
    elif informative.sum() < n_classes + 3:
        message = (
            f"Only {informative.sum()} transformers inform {n_classes} class curves, so the bands "
            "rest largely on assumptions about how much consumers differ. Add transformers."
        )
        yield Finding("few_transformers", "warning", message)
    readers = design.pilot.seen[informative].sum(0).reshape(len(design.day_types), -1)
    if (thin := (readers < n_classes).any(1)).any() and informative.sum() >= n_classes:
        message = (
            f"At some hours of {listed(np.array(design.day_types)[thin])} fewer transformers have "
            "readings than there are classes, so those parts of the curves are mostly assumed, "
            "with wide bands. Add readings, or set day_types to 'pooled'."
        )
        yield Finding("few_readings", "warning", message)
    if not design.days.variance.any():
        message = (
            "No transformer has two days of one type, so the variation from day to day is "
            "unknown. Curves and predictions describe the days observed, not a typical one."
        )
        yield Finding("single_day", "info", message)
    if design.covariates is not None:
        unknown = np.isnan(design.covariates.departure).any(1).mean(1) > 0.5
        if unknown.any():
            message = (
                f"{listed(design.covariates.names)} is missing on {unknown.sum():,} of "
                f"{len(unknown):,} days. They count towards the curves but not the response."
            )
            yield Finding("covariate_gaps", "info", message)
    if sampled := design.counts.candidates.sampled.sum():
        message = (
            f"{sampled:,} transformers have too many possible true counts "
            "to list, so theirs were sampled. Probabilities below about 0.01 are rough."
        )
        yield Finding("count_tables_sampled", "info", message)
    if len(design.hours) < len(loads.hours):
        message = f"The {len(loads.hours)} slots of a day were averaged into {len(design.hours)}."
        yield Finding("slots_averaged", "info", message)


def _unexplained(design: Design, clusters: dict[int, Cluster]) -> Iterator[Finding]:
    network, levels = design.problem.network, design.levels
    names = network.transformers
    clusters = {i: cluster for i, cluster in clusters.items() if cluster.probability >= 0.5}
    expected = design.counts.mean @ levels.by_class
    empty = (design.counts.mean.sum(1) == 0) & (abs(levels.observed) > 0.05 * design.levels.unit)
    for i in np.flatnonzero((design.levels.outlier_probability >= 0.5) | empty).tolist():
        if empty[i]:
            what = f"draws {levels.observed[i]:.3g} on average but has no consumers on record"
        elif design.pilot.odd_shape[i]:
            what = "has a daily shape unlike what its counts predict"
        elif expected[i] > 0 and levels.observed[i] > 0:
            what = f"draws {levels.observed[i] / expected[i]:.3g} times what its counts predict"
        else:
            what = f"draws {levels.observed[i]:.3g} where its counts predict {expected[i]:.3g}"
        remedy = "Check its meter, and look for consumers or generation missing from its records."
        message = (
            f"Transformer {names[i]} {what}, so it was given little or no weight in the curves. "
            + (_explanation(design, i, clusters[i]) if i in clusters else remedy)
        )
        yield Finding("unexplained_load", "warning", message, names[i])
    for i, cluster in clusters.items():
        if design.levels.outlier_probability[i] < 0.5:
            why = _explanation(design, i, cluster)
            message = f"Transformer {names[i]} fits its counts badly. {why}"
            yield Finding("unexplained_load", "warning", message, names[i])


def _explanation(design: Design, position: int, cluster: Cluster) -> str:
    network = design.problem.network
    more = cluster.chance @ cluster.counts - network.reported_counts[position]
    return (
        f"Its load would fit if about {more.max():.0f} consumers on record as "
        f"{network.classes[more.argmin()]!r} were {network.classes[more.argmax()]!r}, or if a few "
        "were exceptionally large. Inspect its records."
    )


def zero_findings(design: Design, free: Floats) -> Iterator[Finding]:
    """Classes whose draws (B, G, C, T) lie well below zero before they are cut off there."""
    margin = 0.05 * design.levels.magnitude[:, None]
    below = (np.quantile(free, 0.99, axis=0) < -margin).mean(2).max(0) > 0.05
    for c in np.flatnonzero(below & ~design.levels.model.signed):
        message = (
            f"The data put the curve of {design.problem.network.classes[c]!r} below zero at some "
            "hours, where it is shown as zero. If the class exports power, as with solar panels, "
            "name it in allow_negative."
        )
        yield Finding("curve_held_at_zero", "warning", message)
