"""Class load curves and true consumer counts from transformer meters, with uncertainty."""

from importlib import import_module
from typing import Any

__version__ = "0.4.0"

# Imported on first use, so that `aggbayes --help` and `check` never pay for PyMC.
_PUBLIC = {
    "Fit": "results.fit",
    "FitWarning": "common.errors",
    "InputError": "common.errors",
    "Network": "data.network",
    "backtest": "studies.backtest.backtesting",
    "build_model": "api",
    "choose_meters": "metering.choice",
    "cluster": "clustering",
    "curve": "api",
    "fit": "api",
    "h_table": "api",
    "leave_one_out": "studies.checks",
    "load": "results.fit",
    "read": "data.reading",
    "sensitivity": "studies.checks",
    "simulate": "studies.simulated.simulation",
    "starts": "paper.sampler.steps",
    "steps": "paper.sampler.steps",
    "study": "studies.paper.study",
    "write_report": "report.page",
}
__all__ = [*_PUBLIC, "plots"]


def __getattr__(name: str) -> Any:
    if name == "plots":
        return import_module(f"{__name__}.report.plots")
    if name in _PUBLIC:
        return getattr(import_module(f"{__name__}.{_PUBLIC[name]}"), name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return sorted(__all__)
