"""A backtest's table and its verdict."""

import textwrap
from collections.abc import Sequence

import numpy as np
import pandas as pd
from scipy import stats

from aggbayes.common.findings import Finding
from aggbayes.studies.scoring import standard_error

_MEASURES = ["error", "coverage", "width", "count_error"]
_RIVAL, _RATIOS = "calibrated", ["error", "width"]
_FEWEST_FOR_A_VERDICT = 5
_SHORTFALL = 0.05  # of coverage below the level, that still counts as holding
_KEY = (
    "Error: root mean square miss of a class curve, as a share of the class's mean load. Coverage: "
    "how much of the true curve lies in the {level:.0%} band. Width: of that band, on the scale of "
    "the error. Count error: consumers a transformer and class; plain regression keeps the "
    "reported counts, and calibrated regression takes those expected from the reports and the "
    "rates. ± is one standard error."
)


def _by_replicate(scores: pd.DataFrame, keys: list[str]) -> pd.DataFrame:
    return scores.groupby([*keys, "replicate"], sort=False)[[*_MEASURES, "converged"]].mean()


def summary(scores: pd.DataFrame, by_class: bool) -> pd.DataFrame:
    keys = ["model", "method", "class"] if by_class else ["model", "method"]
    groups = _by_replicate(scores, keys).groupby(keys, sort=False)
    means, errors = groups.mean(), groups[_MEASURES].sem().add_suffix("_se")
    columns = [column for name in _MEASURES for column in (name, f"{name}_se")]
    table = means.join(errors)[[*columns, "converged"]]
    return table.join(_ratios(_by_replicate(scores, keys), keys)).reset_index()


def _ratios(table: pd.DataFrame, keys: list[str]) -> pd.DataFrame:
    """Mean scores over the rival's on the same networks, with delta-method standard errors."""
    ours = table[_RATIOS]
    rival = ours.loc[_RIVAL].droplevel("method").reindex(ours.index.droplevel(keys[:2]))
    rival = rival.set_axis(ours.index)
    scale = rival.groupby(keys, sort=False).transform("mean")
    ratio = ours.groupby(keys, sort=False).transform("mean") / scale
    errors = ((ours - ratio * rival) / scale).groupby(keys, sort=False).sem()
    ratios = ratio.groupby(keys, sort=False).first()
    return ratios.add_suffix("_ratio").join(errors.add_suffix("_ratio_se"))


def verdict(scores: pd.DataFrame, level: float) -> str:
    table = _by_replicate(scores, ["model"])
    field, regression = table.loc["field"], table.loc["regression"]
    if len(field) < _FEWEST_FOR_A_VERDICT:
        return f"No verdict: it needs at least {_FEWEST_FOR_A_VERDICT} replicates."
    coverage = field["coverage"].mean()
    covered = f"its {level:.0%} bands covered {coverage:.0%} of the true curves"
    if coverage >= level - _SHORTFALL:
        sentences = [f"The field model's bands hold on these meters: {covered}."]
    elif coverage + _margin(field["coverage"]) >= level - _SHORTFALL:
        sentences = [f"The field model's bands may be too narrow: {covered}. Run more replicates."]
    else:
        sentences = [f"The field model's bands are too narrow on these meters: {covered}."]
    for name, values in scores[scores["model"] == "field"].groupby("class", sort=False)["coverage"]:
        if values.mean() + _margin(values) < level - _SHORTFALL:
            sentences.append(f"Do not rely on them for {name!r}, at {values.mean():.0%}.")
    sentences += [
        _compared("curve error", field["error"], regression["error"], "plain regression's"),
        _compared(
            "curve error", field["error"], table.loc[_RIVAL]["error"], "calibrated regression's"
        ),
        _compared("count error", field["count_error"], regression["count_error"], "the records'"),
    ]
    if "persistent" in table.index:
        own = table.loc["persistent"]
        sentences += [
            f"The persistent paper model's bands covered {own['coverage'].mean():.0%}.",
            _compared("curve error", own["error"], field["error"], "the field model's"),
        ]
    if "expected_error" in scores:
        sentences += _choice(scores, table)
    for model, converged in table.groupby("model", sort=False)["converged"]:
        if failed := int((converged < 1).sum()):
            sentences.append(f"{failed} {model} model fits did not converge, and are counted.")
    return " ".join(sentences)


def _choice(scores: pd.DataFrame, table: pd.DataFrame) -> list[str]:
    chosen = table.loc["chosen"]
    expected = scores.loc[scores["model"] == "chosen", "expected_error"].mean()
    return [
        f"On the transformers that aggbayes chooses, the field model's curve error is "
        f"{chosen['error'].mean():.1%} where {expected:.1%} was expected, and its bands covered "
        f"{chosen['coverage'].mean():.0%}.",
        _compared("error there", chosen["error"], table.loc["field"]["error"], "a random choice's"),
        _compared(
            "error there", chosen["error"], table.loc["largest"]["error"], "that on the largest"
        ),
    ]


def _margin(values: pd.Series) -> float:
    """Half of a 95% interval for the mean."""
    return float(stats.t.ppf(0.975, len(values) - 1)) * standard_error(values.to_numpy())


def _compared(what: str, ours: pd.Series, theirs: pd.Series, whose: str) -> str:
    difference = ours - theirs  # paired: both saw the same networks
    if abs(difference.mean()) <= _margin(difference):
        return f"Its {what} cannot be told apart from {whose}."
    side = "below" if difference.mean() < 0 else "above"
    size = f"{abs(difference.mean()) / theirs.mean():.0%} " if theirs.mean() else ""
    return f"Its {what} is {size}{side} {whose}."


def text(scores: pd.DataFrame, level: float, description: str, findings: Sequence[Finding]) -> str:
    table = summary(scores, by_class=False)
    shown = pd.DataFrame({"model": table["model"] + " (" + table["method"] + ")"})
    for name in _MEASURES:
        form = ".2f" if name == "count_error" else ".1%"
        shown[name.replace("_", " ")] = [
            _with_error(mean, error, form)
            for mean, error in zip(table[name], table[f"{name}_se"], strict=True)
        ]
    field = table.set_index("model").loc["field"]
    error, width = (
        _with_error(field[f"{n}_ratio"], field[f"{n}_ratio_se"], ".2f") for n in _RATIOS
    )
    parts = [
        "\n".join(map(_wrapped, [description, *_notes(findings)])),
        shown.to_string(index=False, col_space=14),
        f"Field model over calibrated regression: error {error}, width {width}.",
        _wrapped(_KEY.format(level=level)),
        _wrapped(verdict(scores, level)),
    ]
    return "\n\n".join(parts)


def _notes(findings: Sequence[Finding]) -> list[str]:
    """Every finding about the sample, and the first of each kind about single meters."""
    kinds: dict[str, list[Finding]] = {}
    for finding in findings:
        kinds.setdefault(finding.code, []).append(finding)
    notes = []
    for first, *rest in kinds.values():
        if first.transformer is None or not rest:
            notes += [f"- {finding.message}" for finding in (first, *rest)]
        else:
            notes.append(f"- {first.message} The findings list more like this.")
    return notes


def _with_error(mean: float, error: float, form: str) -> str:
    if np.isnan(mean):
        return "no bands"
    return format(mean, form) + ("" if np.isnan(error) else f" ± {error:{form}}")


def _wrapped(paragraph: str) -> str:
    return textwrap.fill(paragraph, 88, subsequent_indent="  " * paragraph.startswith("- "))
