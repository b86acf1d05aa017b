"""Draws from the field model's posterior, by sequential Monte Carlo or by NUTS.

PyMC is imported only where it is needed: for NUTS, and for the user's own terms.
"""

from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
import xarray as xr

from aggbayes.common.arrays import Floats
from aggbayes.common.findings import Finding
from aggbayes.field.design import Design
from aggbayes.field.findings import approximation_findings
from aggbayes.field.levels.approximation import Particles
from aggbayes.field.levels.fit import group_effects, named
from aggbayes.field.shapes.curves import Named, all_variables, coords, normal_shapes
from aggbayes.fitting.diagnostics import convergence, diagnose

if TYPE_CHECKING:
    from aggbayes.field.levels.extension import UserTerms

_DRAWS = 250  # a chain, for method="map"
_FEWEST_EXTENDED = 250  # particles in a run towards the user's terms


class Drawn(NamedTuple):
    groups: dict[str, xr.Dataset]  # ArviZ's
    summary: dict[str, Any]
    findings: list[Finding]


def posterior_draws(design: Design, rng: np.random.Generator) -> Drawn:
    spec = design.problem.spec
    drawn = (_sampled if spec.method == "sample" else _approximated)(design, rng)
    posterior = drawn.groups["posterior"]
    if spec.method == "sample" and spec.extras:
        from aggbayes.field.levels.nuts import extras

        drawn.groups.update(extras(design, posterior, rng))
    if design.levels.model.members is not None:
        posterior = _with_group_effects(design, posterior, rng)
    drawn.groups["posterior"] = _without_inputs(design, posterior)
    return drawn


def _approximated(design: Design, rng: np.random.Generator) -> Drawn:
    """Each chain is one run of sequential Monte Carlo."""
    spec, found = design.problem.spec, design.levels.particles
    runs, draws = found.by_run[: spec.chains], spec.draws or _DRAWS
    summary, findings = _checked(found)
    if spec.extend is None:
        posterior = _completed(design, _resized(runs, draws, rng), rng)
    else:
        from aggbayes.field.levels.extension import UserTerms

        posterior, found = _extended(UserTerms(design), runs, draws, rng)
        summary, more = _checked(found)
        findings += [finding for finding in more if finding not in findings]
    return Drawn({"posterior": posterior}, summary, findings)


def _sampled(design: Design, rng: np.random.Generator) -> Drawn:
    """NUTS on the levels. The rest is drawn afresh given those, so it cannot mix any worse."""
    if design.problem.spec.extend is None:
        groups, chains = _sampled_levels(design)
        checked = groups["posterior"]
        groups["posterior"] = _completed(design, chains, rng)
    else:
        groups = _sampled_with_terms(design, rng)
        checked = groups["posterior"]
    summary, findings, _ = diagnose(_without_inputs(design, checked), groups["sample_stats"])
    return Drawn(groups, summary, findings)


def _sampled_levels(design: Design) -> tuple[dict[str, xr.Dataset], Floats]:
    """ArviZ's groups, and the `_points` in them."""
    from aggbayes.field.levels.nuts import sample_levels

    groups = sample_levels(design)
    return groups, _points(design, groups["posterior"])


def _sampled_with_terms(design: Design, rng: np.random.Generator) -> dict[str, xr.Dataset]:
    """Carry each chain on to the user's terms, or if that fails run NUTS on the whole model."""
    from aggbayes.field.levels.extension import NeedsNuts, UserTerms
    from aggbayes.field.levels.nuts import sample_whole

    try:
        terms = UserTerms(design)
        groups, chains = _sampled_levels(design)
        posterior, found = _extended(terms, chains, chains.shape[1], rng)
    except NeedsNuts:
        return sample_whole(design)
    _, findings = _checked(found)
    return sample_whole(design) if findings else groups | {"posterior": posterior}


def _extended(
    terms: "UserTerms", chains: Floats, draws: int, rng: np.random.Generator
) -> tuple[xr.Dataset, Particles]:
    from aggbayes.field.levels.extension import extended

    found = extended(terms, _resized(chains, max(draws, _FEWEST_EXTENDED), rng), draws, rng)
    return _dataset(found.variables, found.coords, len(chains)), found.particles


def _checked(found: Particles) -> tuple[dict[str, Any], list[Finding]]:
    """The summary and the findings of some runs. One run has nothing to be compared with."""
    r_hat = float(np.nanmax(convergence(found.by_run)[0])) if found.runs > 1 else None
    about = {
        "importance_draws": round(found.first_effective),
        "effective_draws": round(found.effective),
        "particles": len(found.points),
        "stages": found.stages,
    }
    return {"approximation": about, "r_hat_max": r_hat}, list(approximation_findings(found, r_hat))


def _resized(chains: Floats, size: int, rng: np.random.Generator) -> Floats:
    """(chains, size, d). A kernel that keeps each chain's own moments tells any copies apart."""
    _, n, _ = chains.shape
    if size <= n:
        return chains[:, :size]
    mean = chains.mean(1, keepdims=True)
    away = chains - mean
    root = np.linalg.qr(away, mode="r") / np.sqrt(n)
    jitter = rng.standard_normal((len(chains), size, root.shape[1])) @ root
    return mean + 0.96 * away[:, np.arange(size) % n] + 0.28 * jitter


def _completed(design: Design, chains: Floats, rng: np.random.Generator) -> xr.Dataset:
    """Every variable, for draws (chains, n, d) of the level model's parameters."""
    points = np.vstack(list(chains))
    shapes = normal_shapes(design).items()
    normals = {name: rng.standard_normal((len(points), *shape)) for name, shape in shapes}
    variables = all_variables(design, named(design.levels.model, points) | normals)
    return _dataset(variables, coords(design), len(chains))


def _points(design: Design, posterior: xr.Dataset) -> Floats:
    """The level model's parameters (chains, draws, d)."""
    return np.dstack([posterior[name] for name in design.levels.model.priors])


def _with_group_effects(
    design: Design, posterior: xr.Dataset, rng: np.random.Generator
) -> xr.Dataset:
    """The density has the effects integrated out, so they are drawn given each draw."""
    model, points, groups = design.levels.model, _points(design, posterior), design.problem.groups
    assert groups is not None
    effects = group_effects(model, named(model, np.vstack(list(points))), rng)
    drawn = ("chain", "draw", "group"), effects.reshape(*points.shape[:2], -1)
    return posterior.assign(group_effect=drawn).assign_coords(group=list(groups.names))


def _dataset(variables: Named, labels: dict[str, Any], chains: int) -> xr.Dataset:
    arrays = {
        name: (("chain", "draw", *dims), values.reshape(chains, -1, *values.shape[1:]))
        for name, (dims, values) in variables.items()
    }
    used = {dim for dims, _ in arrays.values() for dim in dims}
    steps = {"chain": np.arange(chains), "draw": np.arange(len(variables["level"][1]) // chains)}
    return xr.Dataset(arrays, {dim: v for dim, v in labels.items() if dim in used} | steps)


def _without_inputs(design: Design, posterior: xr.Dataset) -> xr.Dataset:
    """Without the parameters and standard normals, which mean nothing by themselves."""
    inputs = [*design.levels.model.priors, *normal_shapes(design)]
    return posterior.drop_vars(inputs, errors="ignore")
