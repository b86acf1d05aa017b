"""What the field model noticed about the network."""

from collections.abc import Iterator

import numpy as np
from scipy.special import ndtri

from aggbayes.common.arrays import Floats, ratio
from aggbayes.common.errors import InputError, listed
from aggbayes.common.findings import Finding
from aggbayes.field.counts.clusters import Cluster
from aggbayes.field.design import Design
from aggbayes.field.levels.approximation import Particles
from aggbayes.field.self_check import BandCheck

_ENOUGH_DRAWS = 100
# R-hat may pass 1 by the first, plus the second over a run's particles: by chance alone, the
# largest R-hat of short runs is well above the 1.01 that suits long chains.
_R_HAT_EXCESS, _R_HAT_NOISE = 0.03, 4.0
_BAND_TOLERANCE = 0.05  # beyond twice the standard error of the left-out coverage
_SUSPECT = 0.2  # the probability of plainly wrong records from which a transformer is named
_UNBILLED = 0.1  # of what a transformer would usually be billed for, below which a gap is not named


def design_findings(
    design: Design, clusters: dict[int, Cluster], approximated: int
) -> Iterator[Finding]:
    yield from _unexplained(design, clusters)
    yield from _unbilled(design)
    yield from _held_at_zero(design)
    yield from _uninformative_groups(design)
    n_classes, loads = len(design.mix), design.problem.network.loads
    informative = design.weight > 0.5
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
            "rest largely on assumptions about how much consumers differ. Add transformers: "
            "`aggbayes choose` (choose_meters) ranks those that are worth a meter."
        )
        yield Finding("few_transformers", "warning", message)
    readers = design.mean_days.seen[informative].sum(0).reshape(len(design.day_types), -1)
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
        unknown = design.covariates.known.mean(1) < 0.5
        if unknown.any():
            message = (
                f"{listed(design.covariates.names)} is missing on {unknown.sum():,} of "
                f"{len(unknown):,} days. They count towards the curves but not the response."
            )
            yield Finding("covariate_gaps", "info", message)
    if approximated:
        message = (
            f"The count probabilities of {approximated:,} transformers are approximated from their "
            "means and variances, so those below about 0.01 are rough."
        )
        yield Finding("count_tables_sampled", "info", message)
    if (bills := design.levels.model.bills) is not None and (unsized := bills.mean == 0).any():
        message = (
            f"The bills of {listed(np.array(design.problem.network.classes)[unsized])} are "
            "missing, or exports cancel much of them, so they do not set those consumers' size."
        )
        yield Finding("bills_without_size", "info", message)
    if len(design.hours) < len(loads.hours):
        message = f"The {len(loads.hours)} slots of a day were averaged into {len(design.hours)}."
        yield Finding("slots_averaged", "info", message)


def _unexplained(design: Design, clusters: dict[int, Cluster]) -> Iterator[Finding]:
    network, levels = design.problem.network, design.levels
    names = network.transformers
    expected = levels.expected
    empty = (design.law.mean.sum(1) == 0) & (abs(levels.observed) > 0.05 * design.levels.unit)
    for i in np.flatnonzero((design.outlier_probability >= _SUSPECT) | empty).tolist():
        if empty[i]:
            what = f"draws {levels.observed[i]:.3g} on average but has no consumers on record"
        elif design.shapes.odd[i]:
            what = "has a daily shape unlike what its counts predict"
        elif expected[i] > 0 and levels.observed[i] > 0:
            what = f"draws {levels.observed[i] / expected[i]:.3g} times what its counts predict"
        else:
            what = f"draws {levels.observed[i]:.3g} where its counts predict {expected[i]:.3g}"
        remedy = "Check its meter, and look for consumers or generation missing from its records."
        weight = "less" if design.weight[i] > 0.5 else "little or no"
        message = (
            f"Transformer {names[i]} {what}, so it was given {weight} weight in the curves. "
            + (_explanation(design, i, clusters[i]) if i in clusters else remedy)
        )
        yield Finding("unexplained_load", "warning", message, names[i])
    for i, cluster in clusters.items():
        if design.outlier_probability[i] < _SUSPECT:
            why = _explanation(design, i, cluster)
            message = f"Transformer {names[i]} fits its counts badly. {why}"
            yield Finding("unexplained_load", "warning", message, names[i])


def _explanation(design: Design, position: int, cluster: Cluster) -> str:
    network = design.problem.network
    more = cluster.counts - network.reported_counts[position]
    return (
        f"Its load would fit if about {more.max():.0f} consumers on record as "
        f"{network.classes[more.argmin()]!r} were {network.classes[more.argmax()]!r}, or if a few "
        "were exceptionally large. Inspect its records."
    )


def _unbilled(design: Design) -> Iterator[Finding]:
    """Transformers whose unbilled share is far below, or far above, the network's."""
    levels, billed = design.levels, design.billed_level
    for name in np.array(design.problem.network.transformers)[design.overbilled].tolist():
        message = (
            f"The bills of transformer {name} are far more than its meter shows, so they were "
            "taken as missing. Look for a mistyped bill, or a fault in the meter."
        )
        yield Finding("overbilled", "warning", message, name)
    if billed is None or not (known := (levels.observed > 0) & ~np.isnan(billed)).any():
        return
    share = 1 - ratio(billed, levels.observed, np.nan)
    usual = float(np.median(share[known]))
    # Bills are judged against what ordinary transformers draw, however heavy the model's tails.
    score = (levels.observed - levels.expected) / levels.ordinary_sd
    limit = max(3.0, ndtri(1 - 0.05 / known.sum()))
    for i in np.flatnonzero(known & (score > limit) & (share > usual + _UNBILLED * (1 - usual))):
        name = design.problem.network.transformers[i]
        message = (
            f"Of the energy metered at transformer {name}, {share[i]:.0%} is not billed, against "
            f"{usual:.0%} at a typical one. Look for consumers on record under another "
            "transformer, a faulty meter, or theft."
        )
        yield Finding("unbilled_load", "warning", message, name)


def _held_at_zero(design: Design) -> Iterator[Finding]:
    """Classes whose curves lie well below zero before they are cut off there."""
    terms, classes = design.shapes.terms, design.problem.network.classes
    upper = [b.mean(terms.level) + 2.3 * np.linalg.norm(b.spread, axis=2) for b in design.blocks]
    below = (upper < -0.05 * terms.magnitude[:, None]).mean(2).max(0) > 0.05
    for c in np.flatnonzero((below & ~terms.signed)[: len(classes)]):
        message = (
            f"The data put the curve of {classes[c]!r} below zero at some hours, where it is shown "
            "as zero. If it has solar panels, give their kW with solar_column. If it exports "
            "otherwise, name it in allow_negative."
        )
        yield Finding("curve_held_at_zero", "warning", message)


def _uninformative_groups(design: Design) -> Iterator[Finding]:
    """How much a group shares shows only in pairs of neighbours, set against another group."""
    model = design.levels.model
    if model.members is None:
        return
    sizes = np.unique(model.members.group[model.used], return_counts=True)[1]
    if len(sizes) == 1 or sizes.max() == 1:
        how = "all in one group" if len(sizes) == 1 else "each in a different group"
        message = (
            f"The metered transformers are {how}, so the data cannot show how much neighbours "
            "have in common, and that is left to the prior. Give several groups with two or more "
            "metered transformers in some of them, or leave the groups out."
        )
        yield Finding("uninformative_groups", "warning", message)


def approximation_findings(found: Particles, r_hat: float | None) -> Iterator[Finding]:
    """Whether the runs of sequential Monte Carlo mixed, and whether they agree."""
    remedy = "Fit again with method 'sample'."
    if found.effective < _ENOUGH_DRAWS:
        message = (
            f"The default fit's draws have an effective sample size of {found.effective:.0f}, so "
        )
        if found.effective < _ENOUGH_DRAWS / 4:
            yield Finding("not_converged", "error", f"{message}it did not converge. {remedy}")
        else:
            yield Finding(
                "few_effective_draws", "warning", f"{message}its bands are rough. {remedy}"
            )
    allowed = _R_HAT_EXCESS + _R_HAT_NOISE * found.runs / len(found.points)
    if r_hat is not None and r_hat > 1 + allowed:
        bad = r_hat > 1 + 4 * allowed
        message = (
            f"The default fit's {found.runs} independent runs disagree (R-hat {r_hat:.2f}; it "
            f"should be at most {1 + allowed:.2f}), so its bands are "
            f"{'not to be trusted' if bad else 'rough'}. {remedy}"
        )
        yield Finding("chains_disagree", "error" if bad else "warning", message)


def band_findings(check: BandCheck, level: float) -> list[Finding]:
    if abs(check.coverage - level) <= 2 * check.error + _BAND_TOLERANCE:
        return []
    message = (
        f"With each transformer left out in turn, {level:.0%} bands cover {check.coverage:.0%} of "
        "its mean days, so the bands are too "
    )
    if check.coverage > level:
        return [Finding("bands_too_wide", "warning", message + "wide: they are cautious.")]
    message += (
        "narrow. Look at the transformers that fit worst, and for kinds of consumer or "
        "generation that the classes do not tell apart."
    )
    return [Finding("bands_too_narrow", "warning", message)]


def refuse_absurd(design: Design, curves: Floats) -> None:
    """Refuse curves (G, C, T) by which one consumer draws far more than any transformer does."""
    largest = np.nanmax(abs(design.mean_load))
    if not (absurd := ~(abs(curves).max((0, 2)) < 10 * largest)).any():
        return
    raise InputError(
        f"The fit puts one consumer of {listed(np.array(design.problem.network.classes)[absurd])} "
        f"far above the largest mean load in the data, {largest:.3g}. The counts do not explain "
        "the loads: check that all loads share one unit and that the counts are theirs, or merge "
        "classes that few transformers have."
    )
