"""Step 11. Everything that is reported about the classes, from parameters and standard normals.

It is written once over `xp`, which is `numpy` for draws or `pytensor.tensor` for the PyMC model.
"""

from typing import Any

import numpy as np

from aggbayes.field.design import Design
from aggbayes.field.levels.density import Parameters
from aggbayes.field.levels.fit import in_unit
from aggbayes.field.shapes.regression import GaussianCurves

Named = dict[str, tuple[tuple[str, ...], Any]]  # dims, and values with a first axis of draws


def normal_shapes(design: Design) -> dict[str, tuple[int, ...]]:
    """The standard normals that `reported` takes beside the level model's parameters."""
    return {
        "shape": (len(design.blocks), design.blocks[0].base.size),
        "records": (len(design.record_errors.on_counts),),
    }


def level_variables(xp: Any, design: Design, p: Parameters) -> Named:
    """What follows from the level model's parameters alone."""
    q = in_unit(design.levels.model.quantities(xp, p), design.levels.unit)
    by_class = {"consumer_sd": q.consumer_sd, "shared_sd": q.shared_sd, "place_sd": q.place_sd}
    return {
        "fitted_levels": (("class",), q.level),
        **{name: (("class",), values) for name, values in by_class.items()},
        "base_level": ((), q.base[:, 0]),
        "base_sd": ((), q.base_sd[:, 0]),
        **({"group_share": ((), q.group_share[:, 0])} if design.levels.model.members else {}),
    }


def reported(xp: Any, design: Design, p: Parameters) -> Named:
    """class_curves = K × Gaussian curves given the levels, cut off at zero unless signed."""
    model, errors, slots = design.levels.model, design.record_errors, design.slot_bin
    n_classes, n_terms = len(model.signed), len(design.shapes.terms.level)
    named = level_variables(xp, design, p)
    levels = named["fitted_levels"][1]
    terms = xp.concatenate([levels, named["base_level"][1][:, None]], axis=1)[:, :n_terms]
    curves = _drawn(xp, design.blocks, terms, p["shape"])[..., slots]
    mixing = errors.mixing(p["records"], design.levels.bill_slope)
    floor = np.where(model.signed, -np.inf, 0)
    free = mixing[:, None] @ curves[:, :, :n_classes]
    named |= {
        "class_curves": (("day_type", "class", "hour"), xp.maximum(free, floor[:, None])),
        "class_levels": (("class",), xp.maximum((mixing * levels[:, None]).sum(2), floor)),
        "class_mix": (("class",), design.mix * xp.exp(p["records"] @ errors.on_log_mix)),
        "curve_mixing": (("class", "fitted_class"), mixing),
        "count_shift": (
            ("fitted_class", "class"),
            (p["records"][:, :, None, None] * errors.on_counts).sum(1),
        ),
    }
    if model.base_load:
        named["base_load"] = (("day_type", "hour"), xp.maximum(curves[:, :, n_classes], 0))
    if model.bills is not None:
        bills = (errors.mixing(p["records"], 1.0) * model.bills.mean).sum(2)
        named["billed_load"] = (
            ("class",),
            xp.maximum(bills, 0.1 * model.bills.mean) * (model.bills.mean > 0),
        )
    return named


def all_variables(design: Design, p: Parameters) -> Named:
    """`reported` with its inputs: the PyMC model's variables, by their names and dims there."""
    inputs: Named = {
        name: (("class",), p[name]) if prior.by_class else ((), p[name][:, 0])
        for name, prior in design.levels.model.priors.items()
    }
    for name, shape in normal_shapes(design).items():
        inputs[name] = (tuple(f"{name}_dim_{k}" for k in range(len(shape))), p[name])
    return inputs | reported(np, design, p)


def coords(design: Design) -> dict[str, Any]:
    network = design.problem.network
    return {
        "day_type": list(design.day_types),
        "class": list(network.classes),
        "fitted_class": list(network.classes),
        "hour": network.loads.hours,
        "transformer": list(network.transformers),
    }


def _drawn(xp: Any, blocks: tuple[GaussianCurves, ...], levels: Any, normals: Any) -> Any:
    return xp.stack([block.curves(levels, normals[:, k]) for k, block in enumerate(blocks)], axis=1)
