"""Telling whoever is watching what a fit is waiting for."""

import sys

from aggbayes.fitting.spec import Spec


def shows_progress(spec: Spec) -> bool:
    """As the option says, and otherwise on a terminal or in a notebook."""
    if spec.progress is not None:
        return spec.progress
    return sys.stderr.isatty() or "ipykernel" in sys.modules


def explain_wait(spec: Spec, reason: str) -> None:
    if shows_progress(spec):
        print(f"{reason}...", file=sys.stderr, flush=True)
