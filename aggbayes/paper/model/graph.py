"""The paper model as a PyMC graph. models/paper_model.py is the same model, written for reading.

The loads enter in one of two forms, with the same log density. `build_model` observes them day by
day, which PyMC's predictive draws and LOO need. `fit` adds their likelihood as a potential of
sufficient statistics, whose cost does not grow with the number of days.

Every number in that second form is a named shared variable, so one compiled function serves all
data sets of a `structure`.
"""

from typing import Any, NamedTuple
from weakref import WeakKeyDictionary, ref

import numpy as np
import pymc as pm
import pytensor
import pytensor.tensor as pt
from pytensor.graph.traversal import explicit_graph_inputs

from aggbayes.common.arrays import Floats, Ints
from aggbayes.paper.model.inputs import PaperInputs
from aggbayes.paper.model.neutral import SINGULAR
from aggbayes.paper.model.observed import (
    ReportLikelihood,
    load_log_density,
    observe_loads,
    observe_reports,
)
from aggbayes.paper.model.persistent_graph import (
    departure_likelihood,
    observe_transformers,
    persistent_data,
    persistent_variables,
    spline_coefficients,
)
from aggbayes.paper.model.priors import COUNT_WEIGHT_LOG_MEAN, COUNT_WEIGHT_LOG_SD
from aggbayes.paper.sampler.guard import Watched, refuse_unsuitable_caller

# The free variable behind Σ_c, for each covariance form.
SPREAD = {"scaled": "class_variances", "diagonal": "spline_variances", "full": "consumer_factor"}
TRUE_COUNTS = "TrueCounts"  # the name of their distribution
# Each transformer's share of the log likelihood, which a fit does not keep.
LIKELIHOODS = ("load_likelihood", "report_likelihood")
# What the model shows as `pm.Data`. The other arrays are workings, and would crowd its picture.
PRIOR_DATA = ("curve_mean", "curve_sd", "variance_shape", "variance_rate")
SHOWN_DATA = ("curve_basis", *PRIOR_DATA)

Structure = tuple[str, bool, bool, bool, bool]


class Source(NamedTuple):
    """What a model was built from, which its step methods need."""

    inputs: PaperInputs
    model: "ref[pm.Model]"  # the original, as against a copy
    terms: set[str]  # the names of its terms, before a user added any
    data: dict[str, Any]  # its arrays by name; copies share those that are not shown


# By the operation that draws the true counts, which copies such as `pm.do` makes have in common.
SOURCES: WeakKeyDictionary[Any, Source] = WeakKeyDictionary()


def terms(model: pm.Model) -> list[Any]:
    """All that adds to a model's log density."""
    return [*model.free_RVs, *model.observed_RVs, *model.potentials]


def source_of(model: pm.Model) -> Source | None:
    """None unless the true counts of a paper model are free variables of this one."""
    return next((SOURCES[v.owner.op] for v in model.free_RVs if v.owner.op in SOURCES), None)


def changed_data(model: pm.Model, inputs: PaperInputs) -> dict[str, Any]:
    """The values that a user has replaced, as `pm.set_data` does."""
    built = {name: value for name, value in model_data(inputs).items() if name in SHOWN_DATA}
    now = {name: model[name].get_value() for name in built}
    return {name: value for name, value in now.items() if not np.array_equal(value, built[name])}


def structure(inputs: PaperInputs) -> Structure:
    """All that the graph depends on, apart from its data, where the rates are known."""
    priors, persistent = inputs.priors, inputs.persistence is not None
    return inputs.likelihood.form, priors.flat, priors.neutral, inputs.pooled, persistent


def model_data(inputs: PaperInputs) -> dict[str, Any]:
    """The value of every shared variable, by name."""
    data, index, priors = inputs.likelihood.statistics, inputs.tables.index, inputs.priors
    classes, splines = np.nonzero(inputs.active)
    values = {
        "curve_basis": inputs.curve_basis,
        "coefficient_class": classes,
        "coefficient_spline": splines,
        "start_counts": inputs.tables.start,
        **{f"table_{name}": array for name, array in index._asdict().items()},
        "group_transformer": data.transformer,
        "group_days": data.days,
        "group_design": data.design,
        "group_mean": data.mean,
        "outside_gram": data.outside_gram,
        "outside_cross": data.outside_cross,
        "outside_squares": data.outside_squares,
        "readings": data.readings,
    }
    if inputs.likelihood.form == "scaled":
        values["group_eigenvalues"] = data.eigenvalues
        values["group_scatter"] = np.einsum("gkk->gk", data.scatter)
    else:
        values["group_root"], values["group_scatter"] = data.root, data.scatter
    if inputs.neutral:
        values["curve_weights"] = inputs.neutral.weights
        values["reference_counts"] = inputs.tables.reported
        values["start_coefficients"] = default_coefficients(inputs)
        values["curve_metric"] = inputs.neutral.metric[splines[:, None], splines]
    elif not priors.flat:
        values["curve_mean"] = priors.curve_mean[inputs.active]
        values["curve_sd"] = priors.curve_sd[classes]
    if not priors.flat:
        values["variance_shape"], values["variance_rate"] = priors.gamma()
    if inputs.persistence:
        values |= persistent_data(inputs.persistence)
    return {name: np.array(value) for name, value in values.items()}


def default_coefficients(inputs: PaperInputs) -> Floats:
    """Their values in the model's initial point, under a proper prior."""
    chosen = inputs.plain_coefficients if inputs.neutral else inputs.priors.curve_mean
    return chosen[inputs.active]


def model_coords(inputs: PaperInputs) -> dict[str, list[Any]]:
    network, splines = inputs.problem.network, list(range(inputs.consumer_basis.shape[1]))
    sizes = zip(network.classes, inputs.active.sum(1), strict=True)
    return {
        "class": list(network.classes),
        **({"reported_class": list(network.classes)} if inputs.rates else {}),
        "transformer": list(network.transformers),
        "hour": network.loads.hours.tolist(),
        "coefficient": [f"{name} {k}" for name, size in sizes for k in range(size)],
        "spline": splines,
        "other_spline": splines,
    }


def graph(inputs: PaperInputs, *, by_day: bool = False) -> pm.Model:
    """With `by_day`, loads and reports are observed variables; otherwise they are potentials."""
    form, flat, neutral, pooled, _ = structure(inputs)
    with pm.Model(coords=model_coords(inputs)) as model:
        data = {name: _data(name, value, by_day) for name, value in model_data(inputs).items()}
        weights, known = _count_weights(data, pooled), inputs.tables.largest == 1
        drawn = _drawn_counts(data["start_counts"], weights)
        counts = _true_counts(
            drawn,
            data["start_counts"],
            weights,
            flat=flat and not pooled,
            known=known,
            watched=by_day,
        )
        if neutral:
            packed = _neutral_coefficients(data, counts, drawn if by_day else None)
        elif flat:
            packed = pm.Flat("coefficients", dims="coefficient")
        else:
            packed = pm.Normal(
                "coefficients", data["curve_mean"], data["curve_sd"], dims="coefficient"
            )
        if flat:
            noise = pm.HalfFlat("noise_variance")
        else:
            noise = pm.Gamma(
                "noise_variance", data["variance_shape"][-1], data["variance_rate"][-1]
            )
        spread = _spread(data, form, flat)
        coefficients = pt.zeros((model.dim_lengths["class"], data["curve_basis"].shape[1]))
        coefficients = coefficients[data["coefficient_class"], data["coefficient_spline"]].set(
            packed
        )
        curves = pm.Deterministic(
            "class_curves", coefficients @ data["curve_basis"].T, dims=("class", "hour")
        )
        mix = pt.cast(counts, "float64")
        summed = pt.tensordot(mix, spread, 1)
        if inputs.persistence:
            if by_day:
                coefficients = spline_coefficients(curves, inputs.curve_basis)
            lasting, daily = persistent_variables(data, mix, spread)
            totals = mix @ coefficients
            loads = _load_likelihood(data, totals, daily, noise)
            loads += departure_likelihood(data, totals, lasting, daily, noise)
            if by_day:
                _observe_transformers(model, inputs, (mix @ curves, lasting, daily, noise), loads)
        elif by_day:
            loads = _observe_days(model, inputs, mix @ curves, summed, noise)
        else:
            loads = _load_likelihood(data, mix @ coefficients, summed, noise)
        misreport, reports = _reports(inputs, data, counts)
        if by_day:
            verified = inputs.problem.verified
            observe_reports(inputs.tables.reported, counts, reports, misreport, verified)
        for name, value in zip(LIKELIHOODS, (loads, reports), strict=True):
            (pm.Deterministic if by_day else pm.Potential)(name, value, dims="transformer")
    own = {term.name for term in terms(model)}
    SOURCES[counts.owner.op] = Source(inputs, ref(model), own, data)
    return model


def _data(name: str, value: Any, by_day: bool) -> Any:
    """Predictive sampling redraws whatever depends on a shared variable that the model hides.

    So a model for PyMC's own tools hides constants, apart from the H tables, which may yet widen.
    """
    if name in SHOWN_DATA:
        return pm.Data(name, value)
    if by_day and not name.startswith("table_"):
        return pt.constant(value, name)
    return pytensor.shared(value, name)


def _observe_days(model: pm.Model, inputs: PaperInputs, mean: Any, spread: Any, noise: Any) -> Any:
    """Observe `load`, given each transformer's mean and spread. Returns its sum by transformer."""
    block, labels = inputs.days
    model.add_coord("transformer_day", labels)
    values, owner = block.values.astype(float), block.transformer
    law = mean[owner], spread[owner], noise
    observe_loads(values, *law, inputs.consumer_basis)
    days = load_log_density(pt.constant(values), *law, pt.constant(inputs.consumer_basis))
    return pt.zeros(len(inputs.tables.start))[owner].inc(days)


def _observe_transformers(model: pm.Model, inputs: PaperInputs, law: Any, likelihood: Any) -> None:
    block, days = inputs.days[0], inputs.problem.network.loads.days
    model.add_coord("day", [str(day) for day in days])
    values = np.full((len(inputs.tables.start), len(days), block.values.shape[1]), np.nan)
    values[block.transformer, block.day] = block.values
    observe_transformers(values, law, (inputs.curve_basis, inputs.consumer_basis), likelihood)


def _count_weights(data: dict[str, Any], pooled: bool) -> Any:
    if pooled:
        return pm.LogNormal("class_mix", COUNT_WEIGHT_LOG_MEAN, COUNT_WEIGHT_LOG_SD, dims="class")
    return pt.ones((data["start_counts"].shape[1],))


def _drawn_counts(start: Any, weights: Any) -> Any:
    """The true counts of a draw from the prior. They are no variable of the model."""

    def random(start: Ints, weights: Floats, rng: np.random.Generator, size: Any) -> Ints:
        shares = rng.dirichlet(weights.ravel(), size or start.shape[:-1])
        return rng.multinomial(start.sum(-1), shares)

    return pm.CustomDist.dist(
        start, weights, random=random, signature="(c),(c)->(c)", dtype="int64"
    )


def _true_counts(
    drawn: Any, start: Any, weights: Any, *, flat: bool, known: bool, watched: bool
) -> Any:
    """Dirichlet-multinomial, which with weights of 1 is uniform over each transformer's cells."""

    def logp(value: Any, drawn: Any, start: Any, weights: Any) -> Any:
        refuse_unsuitable_caller(value, known=known)
        kept = pt.eq(value.sum(-1), start.sum(-1))
        if watched and not known:
            kept = Watched()(kept)
        # Like pm.Flat, a flat prior adds nothing, which leaves the log likelihood.
        mass = 0.0 if flat else pm.DirichletMultinomial.logp(value, start.sum(-1), weights)
        return pt.switch(kept & pt.all(value >= 0, -1), mass, -np.inf)

    # The distribution's own starting point, an even split, may lie outside a pruned table.
    return pm.CustomDist(
        "true_counts",
        drawn,
        start,
        weights,
        random=lambda drawn, *_, rng, size: drawn.copy(),
        logp=logp,
        support_point=lambda rv, size, drawn, start, weights: start,
        signature="(c),(c),(c)->(c)",
        dtype="int64",
        dims=("transformer", "class"),
        class_name=TRUE_COUNTS,
    )


def _neutral_coefficients(data: dict[str, Any], counts: Any, drawn: Any) -> Any:
    """Normal(0, precision M'WM ⊗ B), as `paper.model.neutral` explains.

    PyMC 5 redraws from its prior whatever descends from a variable that `pm.do` has set. So in a
    model for PyMC's own tools, which has the `drawn` counts, the coefficients do not descend from
    `counts`. Their density is taken at the reported counts, and the imaginary observation
    `neutral_prior` carries it to the true ones. The joint law is the same.
    """
    owner, start = data["coefficient_class"], data["start_coefficients"]

    def law(counts: Any) -> tuple[Any, Any]:
        counts = pt.cast(counts, "float64")
        gram = (counts.T * data["curve_weights"]) @ counts
        return gram, gram[owner][:, owner] * data["curve_metric"]

    def logp(value: Any, gram: Any, precision: Any) -> Any:
        log_det = pt.log(pt.diagonal(pt.linalg.cholesky(precision))).sum()
        density = log_det - (value @ precision @ value + value.shape[0] * np.log(2 * np.pi)) / 2
        values = pt.linalg.eigh(gram)[0]
        return pt.switch(values[0] > SINGULAR * values[-1], density, -np.inf)

    def random(precision: Floats, *_: Floats, rng: np.random.Generator, size: Any) -> Floats:
        covariance = np.linalg.pinv(precision.reshape(precision.shape[-2:]), hermitian=True)
        return rng.multivariate_normal(np.zeros(len(covariance)), covariance, size, "ignore")

    taken_at = law(counts if drawn is None else data["reference_counts"])
    packed = pm.CustomDist(
        "coefficients",
        taken_at[1] if drawn is None else law(drawn)[1],
        *taken_at,
        start,
        logp=lambda value, _, gram, precision, start: logp(value, gram, precision),
        random=random,
        support_point=lambda rv, size, *parameters: parameters[-1],
        signature="(p,p),(c,c),(p,p),(p)->(p)",
        dims="coefficient",
        class_name="Neutral",
    )

    def carried(value: Any, packed: Any, counts: Any) -> Any:
        if not list(explicit_graph_inputs([packed])):  # they have been set, so they have no prior
            return 0 * value
        return logp(packed, *law(counts)) - logp(packed, *taken_at)

    if drawn is not None:
        pm.CustomDist(
            "neutral_prior",
            packed,
            counts,
            logp=carried,
            random=lambda *_, rng, size: np.zeros(size or ()),
            signature="(p),(i,c)->()",
            observed=0.0,
            class_name="Imaginary",
        )
    return packed


def _spread(data: dict[str, Any], form: str, flat: bool) -> Any:
    """σ²_c (C,) for the scaled form, otherwise Σ_c (C, K, K)."""
    name, dims = SPREAD[form], ("class", "spline", "other_spline")
    if not flat:
        shape, rate = data["variance_shape"][:-1], data["variance_rate"][:-1]
    if form == "scaled":
        return (
            pm.HalfFlat(name, dims="class") if flat else pm.Gamma(name, shape, rate, dims="class")
        )
    size = data["group_root"].shape[1]
    if form == "diagonal":
        if flat:
            diagonal = pm.HalfFlat(name, dims=dims[:2])
        else:
            diagonal = pm.Gamma(name, shape[:, None], rate[:, None], dims=dims[:2])
        covariance = diagonal[:, :, None] * pt.eye(size)
    else:
        if flat:
            factor = pm.Flat(name, dims=dims)
        else:  # which makes Σ_c Wishart, with K degrees of freedom
            factor = pm.Normal(name, 0, (size * rate)[:, None, None] ** -0.5, dims=dims)
        covariance = pm.Deterministic("class_covariances", factor @ factor.mT, dims=dims)
    pm.Deterministic(
        "class_variances", (covariance * pt.eye(size)).sum((1, 2)) / size, dims="class"
    )
    return covariance


def _load_likelihood(data: dict[str, Any], totals: Any, spread: Any, noise: Any) -> Any:
    """Each transformer's Gaussian log density, with the consumers' daily departures integrated out.

    `totals` (I, Q) are the coefficients of its mean, and `spread` is its Σ_c M_ci Σ_c.
    """
    owner, days = data["group_transformer"], data["group_days"]
    residuals = data["group_mean"] - (data["group_design"] * totals[owner][:, None, :]).sum(2)
    if spread.ndim == 1:
        variance = spread[owner][:, None] * data["group_eigenvalues"] + noise
        log_det = pt.log(variance / noise).sum(1)
        squares = ((data["group_scatter"] + days[:, None] * residuals**2) / variance).sum(1)
    else:
        root = data["group_root"]
        identity = pt.eye(root.shape[1])
        covariance = root @ spread[owner] @ root.mT + noise * identity
        lower = pt.linalg.cholesky(covariance)
        log_det = pt.log((lower * identity).sum(2) ** 2 / noise).sum(1)
        products = days[:, None, None] * residuals[:, :, None] * residuals[:, None, :]
        squares = (pt.linalg.inv(covariance) * (data["group_scatter"] + products)).sum((1, 2))
    pulled = (data["outside_gram"] * totals[:, None, :]).sum(2)
    outside = data["outside_squares"] + ((pulled - 2 * data["outside_cross"]) * totals).sum(1)
    white = data["readings"] * pt.log(2 * np.pi * noise) + outside / noise
    return -0.5 * white[owner].inc(days * log_det + squares)


def _reports(inputs: PaperInputs, data: dict[str, Any], counts: Any) -> tuple[Any, Any]:
    """The rates F, and log P(reported | true) (I,)."""
    if inputs.rates is None:
        return inputs.problem.misreport, _report_likelihood(data, counts)
    misreport = pm.Dirichlet("misreport", inputs.rates.weights, dims=("class", "reported_class"))
    return misreport, ReportLikelihood(inputs.rates)(counts, misreport)


def _report_likelihood(data: dict[str, Any], counts: Any) -> Any:
    """log P(reported | true), looked up in the H tables."""
    keys = (counts * data["table_strides"]).sum(1) + data["table_offsets"]
    at = pt.minimum(pt.searchsorted(data["table_keys"], keys), data["table_keys"].shape[0] - 1)
    return pt.switch(pt.eq(data["table_keys"][at], keys), data["table_log_likelihood"][at], -np.inf)
