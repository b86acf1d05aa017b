"""The paper model's joint log density in NumPy, which the searches climb and the sampler keeps."""

from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from typing import NamedTuple, Self

import numpy as np
from scipy.special import xlogy

from aggbayes.common.arrays import Floats, Ints
from aggbayes.paper.model.counts import CountTables, Shortlist, pooled_log_prior
from aggbayes.paper.model.inputs import PaperInputs
from aggbayes.paper.model.likelihood import Likelihood, Variances
from aggbayes.paper.model.neutral import NeutralPrior
from aggbayes.paper.model.persistent import (
    DAILY,
    DEPARTURE,
    Others,
    Persistence,
    PersistentLikelihood,
    daily_log_prior,
)
from aggbayes.paper.model.priors import COUNT_WEIGHT_LOG_MEAN, COUNT_WEIGHT_LOG_SD
from aggbayes.paper.model.rates import Rates
from aggbayes.paper.model.regression import Conditional, CurvePrior, Regression


class Point(NamedTuple):
    """Values of all the parameters. Coefficients are in the likelihood's rotation."""

    counts: Ints
    coefficients: Floats
    variances: Variances


@dataclass(frozen=True, eq=False)
class Objective:
    """Priors enter up to a constant, so with flat ones the value is the log likelihood.

    It is a function of a `Point`, with the model's other variables held at `others`.
    """

    likelihood: Likelihood
    tables: CountTables
    curve_prior: CurvePrior
    shape: Floats  # (C + 1,) of the gamma priors on the class variances, then the noise's
    rate: Floats  # (C + 1,)
    least_noise: float
    count_weights: Floats | None  # (C,) of the pooled prior on counts
    neutral: NeutralPrior | None  # with it, `curve_prior` is flat
    persistence: Persistence | None = None
    rates: Rates | None = None  # with them, `tables` is only a guide
    others: Others = field(default_factory=dict)

    def given(self, others: Others) -> Self:
        """With some of the other variables at new values."""
        others = {**self.others, **others}
        likelihood = self.likelihood
        if self.persistence:
            likelihood = PersistentLikelihood(self.persistence, others)
        weights = others.get("class_mix", self.count_weights)
        return replace(self, likelihood=likelihood, count_weights=weights, others=others)

    def searchable(self) -> Self:
        """Without the priors whose highest points are not where the posterior's mass is.

        Those are the neutral prior, and a gamma prior with a shape below 1. Unknown rates are left
        to the tables that stand for them.
        """
        return replace(self, shape=np.maximum(self.shape, 1), neutral=None, rates=None)

    def others_prior(self) -> float:
        """The terms in the other variables alone, which `value` leaves out."""
        total = self.persistence.priors.log_density(self.others) if self.persistence else 0.0
        if self.rates:
            total += self.rates.log_prior(self.others["misreport"])
        if self.count_weights is not None:
            logs = np.log(self.count_weights)
            away = (logs - COUNT_WEIGHT_LOG_MEAN) / COUNT_WEIGHT_LOG_SD
            total -= away @ away / 2 + logs.sum()
        return total

    def value(self, point: Point) -> Floats:
        return (
            self.by_transformer(point).sum(-1)
            + self.curve_prior.log_density(point.coefficients)
            + self.variance_prior(point.variances)
            + self.coupling(point.counts)
        )

    def by_transformer(self, point: Point) -> Floats:
        """The terms that depend on each transformer's own counts: (..., I)."""
        terms = self.likelihood.log_density(*point) + self.count_mass(point.counts)
        if self.persistence:
            terms = terms + self.daily_prior(point)
        if self.neutral is None:
            return terms
        return terms + self.neutral.by_transformer(point.counts, point.coefficients)

    def daily_prior(self, point: Point) -> Floats:
        return daily_log_prior(self.others, point.counts, point.variances.spread)

    def coupling(self, counts: Ints) -> Floats | float:
        """The one term that depends on all transformers' counts together."""
        return 0.0 if self.neutral is None else self.neutral.log_normaliser(counts)

    def log_likelihood(self, point: Point) -> float:
        return float((self.likelihood.log_density(*point) + self.report_mass(point.counts)).sum())

    def count_mass(self, counts: Ints) -> Floats:
        """The reports' log likelihood and the counts' log prior: (..., I)."""
        return self.report_mass(counts) + self.count_prior(counts)

    def report_mass(self, counts: Ints) -> Floats:
        if self.rates:
            return self.rates.log_likelihood(counts, self.others["misreport"])
        return self.tables.lookup(counts)

    def count_prior(self, counts: Ints) -> Floats | float:
        return 0.0 if self.count_weights is None else pooled_log_prior(counts, self.count_weights)

    def with_prior(self, cells: Shortlist) -> Shortlist:
        if self.count_weights is None:
            return cells
        return Shortlist(cells.counts, cells.log_mass + self.count_prior(cells.counts))

    def regression(self, counts: Ints, variances: Variances) -> Regression:
        regression = self.likelihood.regression(counts, variances)
        return regression if self.neutral is None else self.neutral.added_to(regression)

    def conditional(self, counts: Ints, variances: Variances) -> Conditional:
        return self.regression(counts, variances).solve(counts, self.curve_prior)

    def gamma_prior(self, parameters: Floats) -> Floats:
        """At (..., C + 1) scaled class variances and noise."""
        return (xlogy(self.shape - 1, parameters) - self.rate * parameters).sum(-1)

    def variance_prior(self, variances: Variances) -> Floats:
        spread, noise = variances
        if self.likelihood.form == "scaled":
            return self.gamma_prior(stacked(variances))
        total = xlogy(self.shape[-1] - 1, noise) - self.rate[-1] * noise
        if self.likelihood.form == "full":
            return total - spread.shape[1] * self.rate[:-1] @ np.square(spread).sum((1, 2)) / 2
        return total + (xlogy(self.shape[:-1] - 1, spread.T) - self.rate[:-1] * spread.T).sum()


class State(NamedTuple):
    """Values of all the variables. Those that a `Point` lacks are the objective's `others`."""

    objective: Objective
    point: Point

    def named(self) -> dict[str, Floats]:
        """All but the counts and the coefficients."""
        spread, noise = self.point.variances
        return {"class_variances": spread, "noise_variance": noise, **self.objective.others}

    def changed(self, values: Others) -> "State":
        others = self.named() | dict(values)
        variances = Variances(others.pop("class_variances"), others.pop("noise_variance"))
        return State(self.objective.given(others), self.point._replace(variances=variances))

    def logs(self, names: Iterable[str]) -> Floats:
        """The logarithms of some positive variables, joined. `DAILY` is one already."""
        named = self.named()
        return np.hstack([named[name] if name == DAILY else np.log(named[name]) for name in names])

    def at_logs(self, names: Iterable[str], logs: Floats) -> "State":
        """The inverse of `logs`."""
        named, values = self.named(), {}
        for name in names:
            own, logs = (
                logs[: named[name].size].reshape(named[name].shape),
                logs[named[name].size :],
            )
            values[name] = own if name == DAILY else np.exp(own)
        return self.changed(values)


def stacked(variances: Variances) -> Floats:
    """Scaled class variances and the noise as one (..., C + 1) array."""
    return np.concatenate([variances.spread, np.asarray(variances.noise)[..., None]], -1)


def unstacked(parameters: Floats) -> Variances:
    return Variances(parameters[..., :-1], parameters[..., -1])


def make_objective(inputs: PaperInputs) -> Objective:
    priors, likelihood = inputs.priors, inputs.likelihood
    curve_prior = CurvePrior(
        priors.curve_mean @ likelihood.rotation,
        priors.curve_sd[:, None] ** -2.0,
        None if inputs.active.all() else inputs.active,
    )
    weights = _moment_weights(inputs.tables.start) if inputs.pooled else None
    neutral = inputs.neutral and inputs.neutral.rotated(likelihood.rotation)
    shape, rate = priors.gamma()
    objective = Objective(
        *(
            likelihood,
            inputs.tables,
            curve_prior,
            shape,
            rate,
            inputs.least_noise,
            weights,
            neutral,
        ),
        persistence=inputs.persistence,
        rates=inputs.rates,
    )
    others = _first_values(inputs) | ({} if weights is None else {"class_mix": weights})
    return objective.given(others) if others else objective


def _first_values(inputs: PaperInputs) -> dict[str, Floats]:
    """Of the variables that persistence and unknown rates add."""
    values = {"misreport": inputs.rates.mean} if inputs.rates else {}
    if inputs.persistence:
        priors = inputs.persistence.priors
        values |= {name: np.array(getattr(priors, name)) for name in (*DEPARTURE, "daily_spread")}
        values[DAILY] = np.full(len(inputs.tables.start), np.log(inputs.residual_variance))
    return values


def _moment_weights(counts: Ints) -> Floats:
    """A start for the pooled prior, from how much the class mix varies between transformers."""
    shares = (counts + 0.5) / (counts + 0.5).sum(1, keepdims=True)
    mix = shares.mean(0)
    concentration = (1 - mix @ mix) / (shares.var(0).sum() + 1e-9) - 1
    return mix * np.clip(concentration, 1, max(counts.sum(1).mean(), 1))
