"""Whether a sampler's draws can be trusted, in numbers and in plain words.

R-hat and the bulk effective sample size are the rank-normalised ones of Vehtari, Gelman, Simpson,
Carpenter and Bürkner (2021). ArviZ works through values one at a time; here they are computed
for thousands of values at once.
"""

from typing import Any, NamedTuple

import numpy as np
import xarray as xr
from scipy import fft
from scipy.special import ndtri

from aggbayes.common.arrays import Floats
from aggbayes.common.findings import Finding

R_HAT_DOUBTFUL, R_HAT_BAD = 1.01, 1.05
ESS_DOUBTFUL, ESS_BAD = 400, 100
DIVERGENT_BAD = 0.01  # share of the draws
_RARE = 0.01  # a count that leaves its usual value less often than this is as good as constant
_CHUNK_VALUES = 2_000_000


class _Worst(NamedTuple):
    value: float
    place: str


def diagnose(
    posterior: xr.Dataset, sample_stats: xr.Dataset | None = None, remedy: str | None = None
) -> tuple[dict[str, Any], list[Finding], bool]:
    """Summary figures, findings with their remedies, and whether the chains converged.

    Values that never change are left out. So are counts that nearly never do, whose few
    excursions make both figures erratic while moving no probability by more than 0.01.

    `remedy` replaces the advice to run for longer, where the caller knows that it would not help.
    """
    r_hat, ess = _Worst(1.0, ""), _Worst(np.inf, "")
    for variable in posterior.data_vars.values():
        ordered = variable.transpose("chain", "draw", ...)
        r_hats, sizes = convergence(ordered.values.reshape(*ordered.shape[:2], -1))
        if not np.isnan(r_hats).all():
            r_hat = max(
                r_hat, _Worst(np.nanmax(r_hats).item(), _place(ordered, np.nanargmax(r_hats)))
            )
            ess = min(ess, _Worst(np.nanmin(sizes).item(), _place(ordered, np.nanargmin(sizes))))
    total = posterior.sizes["chain"] * posterior.sizes["draw"]
    stats = {} if sample_stats is None else sample_stats
    divergences = int(stats["diverging"].sum()) if "diverging" in stats else 0
    findings = []
    if r_hat.value > R_HAT_DOUBTFUL:
        bad = r_hat.value > R_HAT_BAD
        message = (
            f"The sampler's chains {'disagree' if bad else 'differ slightly'} about {r_hat.place} "
            f"(R-hat {r_hat.value:.3f}; it should be at most {R_HAT_DOUBTFUL}). "
            + ("Do not trust the bands or the counts' probabilities. " if bad else "")
            + (remedy or "Run again with larger values of tune and draws.")
        )
        findings.append(Finding("chains_disagree", "error" if bad else "warning", message))
    if ess.value < ESS_DOUBTFUL:
        bad, times = ess.value < ESS_BAD, np.ceil(1.5 * ESS_DOUBTFUL / ess.value)
        message = (
            f"Of {total:,} draws of {ess.place}, the effective sample size is only "
            f"{ess.value:.0f}, so its interval is {'not to be trusted' if bad else 'rough'}. "
            + (remedy or f"Run again with at least {times:.0f} times the draws.")
        )
        findings.append(Finding("few_effective_draws", "error" if bad else "warning", message))
    if divergences:
        bad = divergences > DIVERGENT_BAD * total
        message = (
            f"{divergences:,} of {total:,} draws diverged: the sampler could not follow part of "
            f"the posterior, so the bands {'are likely to' if bad else 'may'} be too narrow. "
            "Run again with a larger tune, a smaller basis or tighter priors."
        )
        findings.append(Finding("divergences", "error" if bad else "warning", message))
    summary = {
        "r_hat_max": float(r_hat.value),
        "ess_bulk_min": float(ess.value if np.isfinite(ess.value) else total),
        "divergences": divergences,
        "chains": posterior.sizes["chain"],
        "draws": posterior.sizes["draw"],
    }
    return summary, findings, all(finding.severity != "error" for finding in findings)


def convergence(draws: np.ndarray) -> tuple[Floats, Floats]:
    """R-hat and bulk effective size of (chain, draw, value) draws; NaN for a constant value."""
    half = draws.shape[1] // 2
    r_hat, ess = np.full((2, draws.shape[2]), np.nan)
    step = max(1, _CHUNK_VALUES // (draws.shape[0] * draws.shape[1]))
    for start in range(0, draws.shape[2], step):
        part = np.moveaxis(draws[..., start : start + step], 2, 0)
        split = np.concatenate([part[..., :half], part[..., -half:]], 1)
        away = np.abs(split - np.median(split, axis=(1, 2), keepdims=True))
        varies = (away != 0).mean((1, 2)) > (_RARE if draws.dtype.kind in "iub" else 0)
        if varies.any():
            at, bulk = start + np.flatnonzero(varies), _normal_scores(split[varies])
            r_hat[at] = np.fmax(_r_hat(bulk), _r_hat(_normal_scores(away[varies])))
            ess[at] = _effective_size(bulk)
    return r_hat, ess


def _normal_scores(draws: Floats) -> Floats:
    ranks = _ranks(draws.reshape(len(draws), -1))
    return ndtri((ranks - 3 / 8) / (ranks.shape[1] + 1 / 4)).reshape(draws.shape)


def _ranks(values: Floats) -> Floats:
    """Within each row, with ties averaged. Importing scipy.stats would outlast a small fit."""
    order = values.argsort(1)
    ordered = np.take_along_axis(values, order, 1)
    new = np.ones(values.shape, bool)
    new[:, 1:] = ordered[:, 1:] != ordered[:, :-1]
    starts = np.flatnonzero(new)
    ties = np.diff(starts, append=new.size)
    ranks = np.empty(values.shape)
    means = starts % values.shape[1] + (ties + 1) / 2
    np.put_along_axis(ranks, order, means.repeat(ties).reshape(values.shape), 1)
    return ranks


def _r_hat(draws: Floats) -> Floats:
    length = draws.shape[2]
    # Chains that each sit on a value of their own have no variance within them.
    within = draws.var(2, ddof=1).mean(1) + 1e-6
    return np.sqrt((length - 1) / length + draws.mean(2).var(1, ddof=1) / within)


def _effective_size(draws: Floats) -> Floats:
    """By Geyer's initial monotone sequence."""
    _, chains, length = draws.shape
    padded = fft.next_fast_len(2 * length)
    power = np.abs(fft.rfft(draws - draws.mean(2, keepdims=True), padded)) ** 2
    covariance = fft.irfft(power.mean(1), padded)[:, :length] / length
    total = covariance[:, :1] + draws.mean(2).var(1, ddof=1, keepdims=True)
    correlation = 1 - (covariance[:, :1] * length / (length - 1) - covariance) / total
    correlation[:, 0] = 1
    pairs = correlation[:, : length - 1 : 2] + correlation[:, 1::2]
    time = 2 * np.minimum.accumulate(np.maximum(pairs, 0), 1).sum(1) - 1
    return chains * length / np.maximum(time, 1 / np.log10(chains * length))


def _place(variable: xr.DataArray, position: np.intp) -> str:
    at = zip(variable.dims[2:], np.unravel_index(position, variable.shape[2:]), strict=True)
    labels = ", ".join(f"{dim} {variable[dim].values[k]}" for dim, k in at)
    return f"{variable.name} ({labels})" if labels else str(variable.name)
