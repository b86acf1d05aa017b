"""Between a PyMC model's values and the NumPy sampler's points."""

from typing import Any

import numpy as np
import pymc as pm

from aggbayes.paper.graph import BUILT_FROM, SPREAD, model_data, terms
from aggbayes.paper.likelihood import Variances
from aggbayes.paper.objective import Objective, Point
from aggbayes.paper.sampler import Added

Values = dict[str, Any]  # by the names of a model's value variables


class Binding:
    """The variables that the sampler moves, and whatever a user has added to their density."""

    def __init__(self, model: pm.Model) -> None:
        inputs, own = BUILT_FROM[model]
        self._active, self._rotation = inputs.active, inputs.likelihood.rotation
        self._factored = inputs.likelihood.form == "full"  # which PyMC does not take in logs
        self.names = ["true_counts", "coefficients", "noise_variance"]
        self.names.append(SPREAD[inputs.likelihood.form])
        self.variables = [model.rvs_to_values[model[name]] for name in self.names]
        added = [term for term in terms(model) if term.name not in own]
        data = model_data(inputs).items()
        # Once the data have been replaced, all of the model's density may differ from NumPy's.
        self._whole = not all(np.array_equal(model[name].get_value(), v) for name, v in data)
        self._logp = None
        if added or self._whole:
            # An added variable's Jacobian counts: its bounds may depend on what the sampler moves.
            logp = model.logp(added) if added else 0
            if self._whole:
                logp += model.logp([model[name] for name in sorted(own)], jacobian=False)
            self._logp = model.compile_fn(logp, inputs=model.value_vars, on_unused_input="ignore")

    @property
    def extended(self) -> bool:
        return self._logp is not None

    def added(self, objective: Objective, values: Values) -> Added | None:
        """The model's log density less the `objective`'s, with other variables at `values`."""
        if (logp := self._logp) is None:
            return None

        def difference(point: Point) -> float:
            height = logp(values | self.values(point))
            return float(height - objective.value(point) if self._whole else height)

        return difference

    def point(self, values: Values) -> Point:
        counts, packed, log_noise, spread = (values[variable.name] for variable in self.variables)
        coefficients = np.zeros(self._active.shape)
        coefficients[self._active] = packed
        variances = Variances(spread if self._factored else np.exp(spread), np.exp(log_noise))
        return Point(counts, coefficients @ self._rotation, variances)

    def values(self, point: Point) -> Values:
        counts, packed, noise, spread = self.initvals(point).values()
        values = counts, packed, np.log(noise), spread if self._factored else np.log(spread)
        return {v.name: np.asarray(value) for v, value in zip(self.variables, values, strict=True)}

    def initvals(self, point: Point) -> dict[str, Any]:
        """By the variables' own names, and not transformed."""
        packed = (point.coefficients @ self._rotation.T)[self._active]
        values = point.counts, packed, point.variances.noise, point.variances.spread
        return dict(zip(self.names, values, strict=True))
