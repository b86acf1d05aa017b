"""How a fit was made, as the report lists it."""

import json
from collections.abc import Mapping
from typing import Any

_LONGEST = 12  # numbers in a list; summary.json has the rest
_TOPICS = {
    "options": "Options",
    "priors": "Priors",
    "versions": "Versions",
    "fingerprint": "Fingerprints of the inputs",
}


def provenance(summary: Mapping[str, Any]) -> list[tuple[str, str]]:
    """Topics and their text. Fits that were saved by earlier releases have few or none."""
    return [(topic, _text(summary[key])) for key, topic in _TOPICS.items() if key in summary]


def _text(value: Any, *, nested: bool = False) -> str:
    if isinstance(value, Mapping):
        given = {key: item for key, item in value.items() if item is not None and item != []}
        text = ", ".join(f"{key} {_text(item, nested=True)}" for key, item in given.items())
        return f"({text})" if nested else text
    if isinstance(value, list):
        items = ", ".join(_text(item, nested=True) for item in value[:_LONGEST])
        return f"[{items}{f', and {len(value) - _LONGEST:,} more' * (len(value) > _LONGEST)}]"
    if isinstance(value, float):
        return f"{value:.4g}"
    return value if isinstance(value, str) else json.dumps(value)
