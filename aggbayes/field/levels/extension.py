"""The user's own terms, reached by sequential Monte Carlo from the posterior without them.

NUTS on the extended model has to move hundreds of standard normals, of which the terms usually
depend on a few combinations. Here the terms alone are compiled, and the proposals adapt to the
level model's parameters, the user's free variables and those combinations. The other normals move
too, and every move is tested against the whole density, so a missed combination costs only time.
"""

from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pytensor.gradient import NullTypeGradError
from pytensor.graph.replace import graph_replace

from aggbayes.common.arrays import Floats
from aggbayes.common.errors import InputError
from aggbayes.field.design import Design
from aggbayes.field.levels.approximation import Mode, Particles, pooled, temper
from aggbayes.field.levels.fit import log_posterior, named
from aggbayes.field.levels.graph import add_user_terms, reported_graph
from aggbayes.field.shapes.curves import Named, all_variables, coords, normal_shapes
from aggbayes.fitting.sampling import quiet

_MOST_FREE = 30  # values in the user's free variables. Beyond that, moves need gradients.
_GRADIENTS = 48  # draws at which the terms' gradient is taken
_MOST_DIRECTIONS = 24
_WEAK = 0.05  # the mean square gradient below which a direction is left to the prior's moves
_MOVES = 12  # in the last stage


class NeedsNuts(InputError):
    """The terms are of a kind that sequential Monte Carlo cannot take."""

    def __init__(self, reason: str) -> None:
        super().__init__(f"Method 'map' cannot fit these terms: {reason}. Use method 'sample'.")


class Extended(NamedTuple):
    particles: Particles  # in the coordinates to which the proposals adapt
    variables: Named  # the model's and the user's, for each run's draws in turn
    coords: dict[str, Any]  # of the user's dims


class UserTerms:
    """What `extend` adds to a copy of the model in which the model's own variables are data.

    The user's free variables are rows (B, m) of their values, on PyMC's unconstrained scale.
    """

    def __init__(self, design: Design) -> None:
        self.design = design
        zeros = {name: np.zeros((1, *shape)) for name, shape in normal_shapes(design).items()}
        first = named(design.levels.model, design.levels.particles.points[:1])
        example = all_variables(design, first | zeros)
        with pm.Model(coords=coords(design)) as model:
            for name, (dims, values) in example.items():
                pm.Data(name, values[0], dims=dims if set(dims) <= set(model.coords) else None)
            pm.Data("average_load", design.levels.model.level, dims="transformer")
        self.model = model
        add_user_terms(design, model)
        if model.discrete_value_vars:
            raise NeedsNuts("they have a discrete free variable")
        try:
            self._shapes = [np.shape(x) for x in self._compiled(self._unconstrained(), inputs=[])()]
        except NotImplementedError:
            raise NeedsNuts("a free variable has a prior that cannot be drawn from") from None
        self._ends = np.cumsum([0, *(np.prod(shape, dtype=int) for shape in self._shapes)])
        if self._ends[-1] > _MOST_FREE:
            raise NeedsNuts(f"their free variables have more than {_MOST_FREE} values")
        self._logs = self._compiled([pt.stack([model.varlogp, model.datalogp])], mode=None)

    def _unconstrained(self) -> list[Any]:
        """The free random variables, on the scale on which they move."""
        transforms = self.model.rvs_to_transforms
        return [
            rv if transforms[rv] is None else transforms[rv].forward(rv, *rv.owner.inputs)
            for rv in self.model.free_RVs
        ]

    def _compiled(self, outputs: list[Any], **options: Any) -> Any:
        """A function of the free variables, by default for too few calls to repay compiling."""
        usual = {"inputs": self.model.value_vars, "mode": "FAST_COMPILE"}
        with quiet():
            return self.model.compile_fn(
                outputs, point_fn=False, on_unused_input="ignore", **usual | options
            )

    def _each(self, function: Any, given: Named, free: Floats) -> Iterator[list[Floats]]:
        """The function's outputs at each draw."""
        used = {part.variable for part in function.maker.inputs}
        data = [(self.model[k], v) for k, (_, v) in given.items() if self.model[k] in used]
        parts = zip(np.hsplit(free, self._ends[1:-1]), self._shapes, strict=False)
        values = [part.reshape(-1, *shape) for part, shape in parts]
        for k in range(len(free)):
            for variable, draws in data:
                variable.set_value(draws[k, ...], borrow=True)
            yield function(*(draws[k, ...] for draws in values))

    def log_densities(self, given: Named, free: Floats) -> Floats:
        """(2, B): the log prior of the free variables, and the terms' log likelihood."""
        logs = np.array([found[0] for found in self._each(self._logs, given, free)]).T
        return np.where(np.isfinite(logs), logs, -np.inf)

    def prior_draws(self, given: Named, rng: np.random.Generator) -> Floats:
        free = np.zeros((len(given["level"][1]), self._ends[-1]))
        if free.size:
            drawn = pt.concatenate([rv.ravel() for rv in self._unconstrained()])
            draw = self._compiled([drawn], random_seed=int(rng.integers(2**32)))
            free = np.vstack(list(self._each(draw, given, free)))
        if not np.isfinite(free).all():
            raise NeedsNuts("a free variable has a prior whose draws overflow")
        return free

    def directions(self, given: Named, free: Floats) -> Floats:
        """Orthonormal combinations (k, Z) of the standard normals, which the terms vary along.

        They are the principal components of the terms' gradients.
        """
        model, normals = self.model, [self.model[name] for name in normal_shapes(self.design)]
        joined = {model[k]: v[0] for k, (_, v) in reported_graph(self.design, model).items()}
        logp = graph_replace(model.logp(), joined, strict=False)
        try:
            slopes = pt.grad(logp, normals, disconnected_inputs="ignore")
        except (NotImplementedError, NullTypeGradError):
            slopes = [0 * normal for normal in normals]
        slope = self._compiled([pt.concatenate([part.ravel() for part in slopes])])
        found = np.vstack(list(self._each(slope, given, free[:_GRADIENTS])))
        found = np.where(np.isfinite(found), found, 0) / np.sqrt(len(found))
        _, sizes, axes = np.linalg.svd(found, full_matrices=False)
        return axes[sizes**2 > _WEAK][:_MOST_DIRECTIONS]

    def variables(self, given: Named, free: Floats) -> Named:
        """The user's free and deterministic variables."""
        model, found = self.model, {}
        if kept := [*model.free_RVs, *model.deterministics]:
            rows = self._each(self._compiled(model.replace_rvs_by_values(kept)), given, free)
            for variable, values in zip(kept, zip(*rows, strict=True), strict=True):
                name = variable.name
                dims = model.named_vars_to_dims.get(name) or [None] * variable.ndim
                labels = tuple(dim or f"{name}_dim_{k}" for k, dim in enumerate(dims))
                found[name] = labels, np.array(values)
        return found


def extended(terms: UserTerms, starts: Floats, draws: int, rng: np.random.Generator) -> Extended:
    """A run from each chain (chains, n, d) of the level model's parameters. Each keeps `draws`."""
    (chains, size, d), design = starts.shape, terms.design
    model, shapes = design.levels.model, normal_shapes(design)
    ends = np.cumsum([np.prod(shape) for shape in shapes.values()])

    def variables(levels: Floats, normals: Floats) -> Named:
        parts = zip(shapes.items(), np.hsplit(normals, ends[:-1]), strict=True)
        drawn = {name: part.reshape(-1, *shape) for (name, shape), part in parts}
        return all_variables(design, named(model, levels) | drawn)

    levels, normals = starts.reshape(-1, d), rng.standard_normal((chains * size, ends[-1]))
    with np.errstate(all="ignore"):
        given = variables(levels, normals)
        free = terms.prior_draws(given, rng)
        axes = terms.directions(given, free)
        adapted = np.hstack([levels, free, normals @ axes.T])
        edges = [d, d + free.shape[1], adapted.shape[1]]

        def unpacked(points: Floats) -> tuple[Named, Floats]:
            levels, free, along, rest = np.hsplit(points, edges)
            return variables(levels, rest + (along - rest @ axes.T) @ axes), free

        def bridge(points: Floats) -> Floats:
            levels, _, along, _ = np.hsplit(points, edges)
            prior, likelihood = terms.log_densities(*unpacked(points))
            prior += log_posterior(model, levels) - (along**2).sum(1) / 2
            return np.array([prior, likelihood])

        parts = np.split(adapted, chains), np.split(normals, chains), rng.spawn(chains)
        found = pooled([_run(bridge, *part) for part in zip(*parts, strict=True)])
        given, free = unpacked(found.by_run[:, :draws].reshape(chains * draws, -1))
        return Extended(
            replace(found, points=found.points[:, : edges[-1]]),
            given | terms.variables(given, free),
            {dim: list(labels) for dim, labels in terms.model.coords.items() if labels is not None},
        )


def _run(
    bridge: Callable[[Floats], Floats], adapted: Floats, normals: Floats, rng: np.random.Generator
) -> Particles:
    points = np.hstack([adapted, normals])
    if not np.isfinite(bridge(points)[1]).any():
        raise NeedsNuts("they rule out every draw of the fit without them")
    return temper(bridge, points, Mode(adapted.mean(0), np.cov(adapted.T)), rng, _MOVES)
