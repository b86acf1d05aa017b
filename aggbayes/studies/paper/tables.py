"""The simulation study's tables."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
import pandas as pd

from aggbayes.common.arrays import Floats
from aggbayes.studies.paper.scenarios import Results
from aggbayes.studies.scoring import standard_error
from aggbayes.studies.simulated.cases import CLASSES, PUBLISHED_COUNTS, STAND_IN

_TABULATED = 1  # the paper prints the estimates of its transformer 2
_ZERO = 1e-6  # a variance below this share of the true one counts as zero
_SAME_PEAK = 0.01  # nats


def summary(results: Sequence[Results]) -> pd.DataFrame:
    """Curve figures are root mean squares over the day, as shares of the class's mean load."""
    papers = {r.scenario: r for r in results if r.estimator == "paper"}
    return pd.DataFrame([row for r in results for row in _rows(r, papers.get(r.scenario))])


def bias_and_spread(errors: Floats) -> tuple[float, float, float]:
    """Root mean square bias, its jackknife standard error, and the spread of (R, n) errors.

    The mean of few replicates is off by chance too; that share is taken out of the bias.
    """
    n = len(errors)
    if n < 3:
        return np.nan, np.nan, np.nan
    total, squares = errors.sum(0), (errors**2).sum(0)

    def bias(total: Floats, squares: Floats, n: int) -> Floats:
        # The mean product of two different replicates' errors is the squared bias.
        return np.sqrt(np.maximum((total**2 - squares).mean(-1) / (n * (n - 1)), 0))

    left_out = bias(total - errors, squares - errors**2, n - 1)
    spread = errors.var(0, ddof=1).mean() ** 0.5
    return float(bias(total, squares, n)), float(left_out.std() * (n - 1) ** 0.5), float(spread)


def _labels(results: Results) -> dict[str, Any]:
    case, transformers, days, _ = results.scenario
    return {
        "case": case,
        "transformers": transformers,
        "days": days,
        "estimator": results.estimator,
    }


def _rows(results: Results, paper: Results | None) -> Iterator[dict[str, Any]]:
    design = results.scenario.design
    truth = design.class_curves[0]
    totals = design.true_counts @ truth
    total_errors = (results.counts @ results.curves - totals) / totals.mean(1, keepdims=True)
    gain = np.array([np.nan])
    if paper is not None and results.estimator == "global":
        gain = results.log_likelihood - paper.log_likelihood
    for c, name in enumerate(CLASSES):
        errors = (results.curves[:, c] - truth[c]) / truth[c].mean()
        sizes = np.sqrt((errors**2).mean(1))
        count_errors = results.counts[..., c] - design.true_counts[:, c]
        variances = results.class_variances[:, c]
        yield {
            **_labels(results),
            "class": name,
            "replicates": len(errors),
            "converged": results.converged.mean(),
            "error": sizes.mean(),
            "error_se": standard_error(sizes),
            **dict(zip(("bias", "bias_se", "spread"), bias_and_spread(errors), strict=True)),
            "coverage": results.coverage[:, c].mean(),
            "coverage_se": standard_error(results.coverage[:, c]),
            "count_error": np.abs(count_errors).mean(),
            "reported_error": np.abs(design.reported_counts - design.true_counts)[:, c].mean(),
            **dict(
                zip(
                    ("count_bias", "count_bias_se", "count_spread"),
                    bias_and_spread(count_errors),
                    strict=True,
                )
            ),
            "total_error": np.sqrt((total_errors**2).mean((1, 2))).mean(),
            "true_variance": design.class_variances[c],
            "median_variance": np.median(variances),
            "zero_variance": (variances < _ZERO * design.class_variances[c]).mean(),
            "noise_variance": results.noise_variance.mean(),
            "higher_peak": np.where(np.isnan(gain), np.nan, gain > _SAME_PEAK).mean(),
            "mean_gain": gain.mean(),
        }


def counts(results: Sequence[Results]) -> pd.DataFrame:
    rows = []
    for r in results:
        design = r.scenario.design
        for i, name in enumerate(design.transformers):
            ours = _frequencies(r, i)
            published = _published(r) if i == _TABULATED else {}
            rows += [
                {
                    **_labels(r),
                    "transformer": name,
                    "true": design.true_counts[i, 0],
                    "reported": design.reported_counts[i, 0],
                    "estimate": estimate,
                    "frequency": ours.get(estimate, 0),
                    "published": published.get(estimate, 0) if published else None,
                }
                for estimate in sorted(ours | published)
            ]
    return pd.DataFrame(rows).astype({"published": "Int64"})


def _frequencies(results: Results, transformer: int) -> dict[int, int]:
    values, times = np.unique(results.counts[:, transformer, 0].astype(int), return_counts=True)
    return dict(zip(values.tolist(), times.tolist(), strict=True))


def _published(results: Results) -> dict[int, int]:
    case, transformers, days, _ = results.scenario
    return PUBLISHED_COUNTS.get((case, days), {}) if transformers == 5 else {}


def text(results: Sequence[Results]) -> str:
    parts = [STAND_IN, _overview(results)]
    for cases in ((1, 3), (2, 4)):
        if group := [r for r in results if r.scenario.case in cases and _published(r)]:
            parts.append(_beside_the_paper(group))
    if failed := int(sum((1 - r.converged).sum() for r in results)):
        parts.append(f"{failed:,} fits did not converge. They are counted in these figures.")
    return "\n\n".join(parts)


def _overview(results: Sequence[Results]) -> str:
    table = summary(results)
    first, second = (table[table["class"] == name].reset_index() for name in CLASSES)

    def pair(column: str, digits: int = 1) -> list[str]:
        return [
            "" if np.isnan(a) else f"{100 * a:.{digits}f} /{100 * b:{4 + digits}.{digits}f}"
            for a, b in zip(first[column], second[column], strict=True)
        ]

    columns = {
        "case": first["case"],
        "size": [r.scenario.size for r in results],
        "estimator": first["estimator"],
        "error %": pair("error"),
        "bias %": pair("bias"),
        "zero var %": pair("zero_variance", 0),
        "count error": first["count_error"].round(2),
    }
    if first["coverage"].notna().any():
        columns["covered %"] = pair("coverage", 0)
    return (
        f"Curves over {len(results[0].curves):,} data sets a row, residential / commercial. "
        "Size is transformers x days.\n" + pd.DataFrame(columns).to_string(index=False)
    )


def _beside_the_paper(group: Sequence[Results]) -> str:
    """The paper's table for transformer 2, with our rows under each of its own."""
    rows = {}
    for r in sorted(group, key=lambda r: (r.scenario.days, r.scenario.case)):
        study = f"case {r.scenario.case}, {r.scenario.size}"
        rows[study, "published"] = _published(r)
        rows[study, r.estimator] = _frequencies(r, _TABULATED)
    table = pd.DataFrame(rows).fillna(0).astype(int).sort_index().T
    table["most common"] = table.idxmax(axis=1)
    design = group[0].scenario.design
    return (
        f"Estimated residential count of transformer 2 (true {design.true_counts[_TABULATED, 0]}, "
        f"reported {design.reported_counts[_TABULATED, 0]}). Published rows are of 200.\n"
        + table.to_string()
    )
