"""True counts given the reports, when class shares vary between transformers as a Dirichlet.

`mix` (C,) is that Dirichlet's parameter. The candidates for a transformer's true counts are its
exact H table or, where that is too large, Gibbs draws of its true-by-reported table.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import optimize
from scipy.special import digamma, gammaln, logsumexp

from aggbayes.common.arrays import Bools, Floats, Ints
from aggbayes.common.progress import track
from aggbayes.numerics.htable import count_table, table_size

MIX_PRIOR_SD = 2.0  # of log mix, around 0
DEPTH = 16.0  # nats below a table's top at which it is cut
MAX_TABLE = 8_000  # cells of one exact table
MAX_TOTAL = 25_000_000  # cells of all exact tables


@dataclass(frozen=True, eq=False)
class Candidates:
    """All transformers' candidates end to end. P(true, reported) ∝ weight × `log_mix_term`."""

    counts: Ints  # (n, C)
    log_weight: Floats  # (n,)
    sizes: Ints  # (I,) candidates of each transformer
    sampled: Bools  # (I,)

    @cached_property
    def starts(self) -> Ints:
        return np.cumsum(self.sizes) - self.sizes

    def of(self, transformer: int) -> slice:
        return slice(self.starts[transformer], self.starts[transformer] + self.sizes[transformer])

    def normalised(self, log_values: Floats) -> Floats:
        """Probabilities (n,) that sum to 1 within each transformer."""
        top = np.maximum.reduceat(log_values, self.starts)
        values = np.exp(log_values - np.repeat(top, self.sizes))
        return values / np.repeat(np.add.reduceat(values, self.starts), self.sizes)

    def moments(self, mix: Floats) -> tuple[Floats, Floats]:
        """Mean (I, C) and covariance (I, C, C) of the true counts given the reports."""
        probability = self.normalised(self.log_weight + log_mix_term(self.counts, mix))
        mean, covariance = [], []
        for cells in map(self.of, range(len(self.sizes))):
            counts, weight = self.counts[cells], probability[cells]
            mean.append(weight @ counts)
            covariance.append(((counts - mean[-1]).T * weight) @ (counts - mean[-1]))
        return np.array(mean), np.array(covariance)

    def thinned(self, mix: Floats, size: int, rng: np.random.Generator) -> tuple[Ints, Floats]:
        """At most `size` weighted candidates each: counts (I, S, C) and log weights (I, S).

        A table that fits is kept whole. A larger one is sampled systematically, favouring its
        tails a little, so that any sum over it stays unbiased.
        """
        size = min(size, int(self.sizes.max()))
        chance = self.normalised(0.7 * (self.log_weight + log_mix_term(self.counts, mix)))
        n, steps = len(self.sizes), np.arange(size)
        targets = np.arange(n)[:, None] + (steps + rng.random((n, 1))) / size
        whole = (self.sizes <= size)[:, None]
        first, last = self.starts[:, None], (self.starts + self.sizes - 1)[:, None]
        picks = np.where(whole, first + steps, np.searchsorted(chance.cumsum(), targets))
        padding = whole & (picks > last)
        picks = np.clip(picks, first, last)
        correction = np.where(whole, 0, np.log(size * chance[picks] + 1e-300))
        # Padding is finite, because gradients cannot pass through minus infinity.
        log_weight = self.log_weight[picks] - correction - 1e4 * padding
        return self.counts[picks], log_weight


@dataclass(frozen=True, eq=False)
class CountsLaw:
    """What the reports alone say about the true counts."""

    mix: Floats  # (C,) the most probable
    candidates: Candidates
    mean: Floats  # (I, C)
    covariance: Floats  # (I, C, C)


def log_mix_term(counts: Ints, mix: Floats) -> Floats:
    """The Dirichlet-multinomial log probability of counts (..., C), less its N!/ΠM! factor.

    `mix` is (C,), or (B, C) for a result with a leading axis B.
    """
    totals = counts.sum(-1)
    grid = np.arange(totals.max() + 1)
    rising = gammaln(mix[..., None] + grid) - gammaln(mix[..., None])
    total = mix.sum(-1, keepdims=True)
    term = (gammaln(total) - gammaln(total + grid))[..., totals]
    for c in range(counts.shape[-1]):
        term += rising[..., c, :][..., counts[..., c]]
    return term


def learn_mix(
    reported: Ints, misreport: Floats, verified: Bools, rng: np.random.Generator
) -> CountsLaw:
    """Start from the reports' moments, then alternate the best mix and candidates under it."""
    shares = (reported + 0.5) / (reported + 0.5).sum(1, keepdims=True)
    mean = shares.mean(0)
    spread = (mean * (1 - mean)).sum() / (shares.var(0).sum() + 1e-9)
    mix = mean * np.clip(spread - 1, 1, 100)
    tables = _exact_tables(reported, misreport, verified)
    found = _with_draws(tables, reported, misreport, mix, 100, rng)
    for _ in range(5 if found.sampled.any() else 2):
        mix = _best_mix(*found.thinned(mix, 100, rng), mix)
        if found.sampled.any():
            found = _with_draws(tables, reported, misreport, mix, 100, rng)
    if found.sampled.any():
        found = _with_draws(
            tables, reported, misreport, mix, _n_draws(int(found.sampled.sum())), rng
        )
    return CountsLaw(mix, found, *found.moments(mix))


def candidates(
    reported: Ints, misreport: Floats, mix: Floats, rng: np.random.Generator
) -> Candidates:
    """Candidates for new transformers under a known mix."""
    tables = _exact_tables(reported, misreport, np.zeros(len(reported), bool))
    return _with_draws(tables, reported, misreport, mix, _n_draws(len(reported)), rng)


def _n_draws(transformers: int) -> int:
    return int(np.clip(400_000 // transformers, 200, 2000))


def _exact_tables(
    reported: Ints, misreport: Floats, verified: Bools
) -> list[tuple[Ints, Floats] | None]:
    limit = min(MAX_TABLE, MAX_TOTAL // len(reported))
    tables: list[tuple[Ints, Floats] | None] = []
    for report, is_true in zip(track(reported, "Tabulating counts"), verified, strict=True):
        if is_true:
            tables.append((report[None].astype(np.int32), np.zeros(1)))
        elif table_size(report, misreport, depth=DEPTH) <= limit:
            table = count_table(report, misreport, depth=DEPTH)
            # By the paper's theorem, P(R | M) N!/ΠM! is H(M) times a constant.
            tables.append((table.counts.astype(np.int32), table.log_h))
        else:
            tables.append(None)
    return tables


def _with_draws(
    tables: list[tuple[Ints, Floats] | None],
    reported: Ints,
    misreport: Floats,
    mix: Floats,
    n_draws: int,
    rng: np.random.Generator,
) -> Candidates:
    sampled = np.array([table is None for table in tables])
    drawn = list(gibbs(reported[sampled], misreport, mix, n_draws, rng)) if sampled.any() else []
    weighted = ((counts, -log_mix_term(counts, mix)) for counts in drawn)
    parts = [table or next(weighted) for table in tables]
    return Candidates(
        np.concatenate([counts for counts, _ in parts]),
        np.concatenate([log_weight for _, log_weight in parts]),
        np.array([len(counts) for counts, _ in parts]),
        sampled,
    )


def gibbs(
    reported: Ints, misreport: Floats, mix: Floats, n_draws: int, rng: np.random.Generator
) -> Ints:
    """Draws (I, n_draws, C) of the true counts, alternating shares and true-by-reported tables."""
    burn_in, chains = 20, max(1, n_draws // 100)
    start = mean_field(reported, misreport[None], mix, refit_mix=False)[0]
    counts, kept = np.tile(start, (chains, 1, 1)), []
    for _ in range(burn_in + -(-n_draws // chains)):
        odds = rng.gamma(counts + mix)[..., None, :] + 1e-200
        odds = odds * misreport.T + 1e-300
        counts = rng.multinomial(reported, odds / odds.sum(-1, keepdims=True)).sum(-2)
        kept.append(counts.astype(np.int32))
    return np.concatenate(kept[burn_in:])[:n_draws].swapaxes(0, 1)


def mean_field(reported: Ints, misreports: Floats, mix: Floats, refit_mix: bool = True) -> Floats:
    """Approximate expected true counts (B, I, C) under each of several matrices (B, C, C)."""
    counts = np.tile(reported.astype(float), (len(misreports), 1, 1))
    for _ in range(40):
        shares = counts.sum(1, keepdims=True) / max(reported.sum(), 1)
        odds = counts + (mix.sum() * shares + 1e-9 if refit_mix else mix)
        counts = odds * ((reported / (odds @ misreports + 1e-300)) @ misreports.swapaxes(1, 2))
    return counts


def _best_mix(counts: Ints, log_weight: Floats, start: Floats) -> Floats:
    grid = np.arange(counts.sum(-1).max() + 1)
    totals = counts[:, 0].sum(-1)

    def loss(log_mix: Floats) -> tuple[float, Floats]:
        mix = np.exp(log_mix)
        joint = log_weight + log_mix_term(counts, mix)
        marginal = logsumexp(joint, axis=1, keepdims=True)
        posterior = np.exp(joint - marginal)
        slopes = [
            (posterior * (digamma(a + grid) - digamma(a))[counts[..., c]]).sum()
            for c, a in enumerate(mix)
        ]
        shared = (digamma(mix.sum()) - digamma(mix.sum() + totals)).sum()
        gradient = mix * (np.array(slopes) + shared) - log_mix / MIX_PRIOR_SD**2
        return (log_mix**2).sum() / (2 * MIX_PRIOR_SD**2) - marginal.sum(), -gradient

    bounds = [(-8.0, 12.0)] * len(start)
    return np.exp(optimize.minimize(loss, np.log(start), jac=True, bounds=bounds).x)
