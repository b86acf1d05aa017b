"""Each change in a sentence or two, with what the fit did about it."""

from collections.abc import Sequence

from aggbayes.common.errors import listed
from aggbayes.common.findings import Finding
from aggbayes.data.network import Loads
from aggbayes.data.notes import Notes
from aggbayes.data.times.zones import show_day
from aggbayes.fitting.changes import Change, other_sides

_CODES = {"step": "scale_change", "episode": "transfer", "reversed": "reversed_sign"}
_DONE = {
    "earlier days rescaled": "Later dates are predicted at the new level.",
    "earlier days left out": "Its earlier days were left out.",
    "days left out": "Those days were left out, and are not repeated in predictions.",
    "sign mended": "The sign was mended.",
    "kept": "Its readings were kept as they are.",
}
_REMEDY = "If that is wrong, list it with the kind 'none' in known_changes (--known-changes)."


def change_findings(changes: Sequence[Change], loads: Loads) -> tuple[Finding, ...]:
    """One for each change, or for each transfer, the largest first."""
    notes, told = Notes(), {-1: False}
    pairs = zip(changes, other_sides(changes), strict=True)
    # The side with most partners speaks for a transfer, and otherwise the side that fell.
    for change, others in sorted(pairs, key=lambda two: (-len(two[1]), two[0].factor > 1)):
        if change.source == "given" or told.get(change.event):
            continue
        told[change.event] = change.event >= 0
        doubtful = change.source == "loads" and change.action != "kept"
        words = [_what(change, others, loads), _DONE[change.action], *[_REMEDY] * doubtful]
        about = max([change, *others], key=lambda side: side.factor).transformer
        severity = "warning" if doubtful else "info"
        notes.add(_CODES[change.kind], severity, " ".join(words), loads.transformers[about])  # type: ignore[arg-type]
    return notes.findings()


def _what(change: Change, others: Sequence[Change], loads: Loads) -> str:
    name, rose = repr(loads.transformers[change.transformer]), change.factor > 1
    first = show_day(change.start, loads.has_calendar)
    when = f"From {first} on"
    if change.end is not None:
        last = show_day(change.end, loads.has_calendar)
        when = f"On {first}" if first == last else f"From {first} to {last}"
    if change.kind == "reversed":
        if change.end is None and change.start == loads.days[0].astype(int):
            when = "Throughout"
        return (
            f"{when}, the sign of transformer {name} looks reversed: it reads below zero by night, "
            "and is lowest when an imported load is highest."
        )
    size = (
        f"{change.factor:.3g} times its"
        if change.factor >= 2
        else f"{abs(change.factor - 1):.0%} {'above' if rose else 'below'} its"
    )
    level = "earlier level" if change.kind == "step" else "usual level"
    what = f"{when}, the load of transformer {name} is about {size} {level}"
    if change.source == "records":
        what += f", as consumers {'join' if rose else 'leave'} it in the records"
    if not others:
        return what + (", as if load had been switched." if change.source == "loads" else ".")
    names = listed([loads.transformers[other.transformer] for other in others])
    return f"{what}. That load seems to have been {'taken' if rose else 'fed'} from {names}."
