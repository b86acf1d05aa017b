"""A user's own terms, as the search for the mode needs them: their log density and its gradient."""

from typing import Any

import numpy as np
import pytensor
import pytensor.tensor as pt
import xarray as xr
from pymc.initial_point import make_initial_point_fn
from pymc.pytensorf import compile as compile_graph
from pytensor.gradient import NullTypeGradError
from pytensor.graph.replace import clone_replace
from pytensor.graph.traversal import ancestors

from aggbayes.common.arrays import Floats
from aggbayes.common.errors import InputError, listed
from aggbayes.fitting.sampling import extend, quiet
from aggbayes.paper.model.graph import changed_data, graph, terms
from aggbayes.paper.model.inputs import PaperInputs

ADDED = "added variables"  # the key of all of them, transformed and joined in one vector


class AddedTerms:
    """Calls take the model's own variables by name and not transformed, and `ADDED`."""

    def __init__(self, inputs: PaperInputs) -> None:
        self._model = model = graph(inputs)
        own = {variable.name: model.rvs_to_values[variable] for variable in model.free_RVs}
        names = extend(model, inputs.problem.spec)
        self.changed_data = changed_data(model, inputs)
        self._variables = [model.rvs_to_values[v] for v in model.free_RVs if v.name in names]
        if discrete := [v.name for v in self._variables if v in model.discrete_value_vars]:
            raise InputError(
                f"The method 'map' cannot search over the discrete variable {listed(discrete)} "
                "that extend adds. Use method 'sample', or sum the variable out."
            )
        self._arguments = {name: value.type(name=name) for name, value in own.items()}
        self._replacements = {
            value: self._arguments[name] if value.name == name else pt.log(self._arguments[name])
            for name, value in own.items()
        }
        self._shapes: list[tuple[int, ...]] = []
        self._kept = [v for v in model.unobserved_RVs if v.name in names]
        added = [term for term in terms(model) if term.name in names]
        logp = model.logp(added, jacobian=False) if added else pt.zeros(())
        logp = clone_replace(logp, self._replacements)
        self.uses_counts = self._arguments["true_counts"] in ancestors([logp])
        self._smooth = [name for name in own if name != "true_counts"]
        free = [*(self._arguments[name] for name in self._smooth), *self._variables]
        try:
            slopes = pytensor.grad(logp, free, disconnected_inputs="ignore")
        except (NotImplementedError, NullTypeGradError) as error:
            raise InputError(
                "The method 'map' needs the gradient of the terms that extend adds, and PyTensor "
                "cannot work it out. Use differentiable terms, or method 'sample'."
            ) from error
        self._density = self._compiled([logp, *slopes])

    def start(self, values: dict[str, Any], seed: int) -> Floats:
        """PyMC's starting values for the added variables, given those of the others."""
        first = make_initial_point_fn(model=self._model, overrides=values)(seed)
        self._shapes = [first[v.name].shape for v in self._variables]
        return _joined([first[v.name] for v in self._variables])

    def __call__(self, values: dict[str, Any]) -> tuple[float, dict[str, Floats]]:
        value, *slopes = self._density(values)
        named = dict(zip(self._smooth, slopes, strict=False))
        return float(value), named | {ADDED: _joined(slopes[len(named) :])}

    def variables(self, values: dict[str, Any]) -> xr.Dataset:
        """The added variables and deterministics at these values, with their dims."""
        model, found = self._model, xr.Dataset()
        outputs = clone_replace(model.replace_rvs_by_values(self._kept), self._replacements)
        for variable, value in zip(self._kept, self._compiled(outputs)(values), strict=True):
            given = model.named_vars_to_dims.get(variable.name) or [None] * value.ndim
            dims = [dim or f"{variable.name}_dim_{k}" for k, dim in enumerate(given)]
            coords = {dim: list(model.coords[dim]) for dim in dims if model.coords.get(dim)}
            found[variable.name] = xr.DataArray(value, coords, dims)
        return found

    def _compiled(self, outputs: list[Any]) -> Any:
        arguments = [*self._arguments.values(), *self._variables]
        function = compile_graph(arguments, outputs, mode="FAST_COMPILE", on_unused_input="ignore")

        def call(values: dict[str, Any]) -> list[Any]:
            cuts = np.cumsum([np.prod(shape, dtype=int) for shape in self._shapes], dtype=int)
            parts = map(np.reshape, np.split(values[ADDED], cuts), self._shapes)
            given = zip(arguments, [*map(values.get, self._arguments), *parts], strict=True)
            with np.errstate(all="ignore"):
                return function(*(np.asarray(value, v.dtype) for v, value in given))

        return call


def make_added(inputs: PaperInputs) -> AddedTerms | None:
    if inputs.problem.spec.extend is None:
        return None
    with quiet(), pytensor.config.change_flags(cxx="", mode="FAST_COMPILE"):
        return AddedTerms(inputs)


def _joined(arrays: list[Any]) -> Floats:
    return np.concatenate([np.zeros(0), *map(np.ravel, arrays)])
