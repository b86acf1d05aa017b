"""The clock that a header, a cell or the lines above a table state for its stamps."""

import re
from datetime import datetime
from functools import lru_cache
from zoneinfo import ZoneInfo, available_timezones

from aggbayes.data.cells import vocabulary as words
from aggbayes.data.cells.stamps import ZONES, offset_of_zone

LOCAL, STANDARD = "local time", "local standard time"  # both are the network's
_NAME = re.compile(r"\b[A-Z][a-z]+/[\w/+-]+")
_OFFSET = re.compile(
    r"(?i)(?:utc|gmt) ?([+-]\d\d?(?:[:.]?\d\d?)?)(?!\d)|(?:^|\()([+-]\d\d:?\d\d)(?:$|\))"
)
_NUMBER = re.compile(
    r"(?im)^\W*(?:time.?zone|tz|utc.offset)(?:.seconds| \(\w+\))?[:= ]+([+-]?\d+(?:\.\d+)?)$"
)
_REGIONS = {
    "e": "America/New_York",
    "c": "America/Chicago",
    "m": "America/Denver",
    "p": "America/Los_Angeles",
}
_AMERICAN = re.compile(
    r"(?i)\b(?:(eastern|central|mountain|pacific) (standard |prevailing )?time|([ecmp])pt)\b"
)
# Windows' names for zones, and remarks on summer time, describe a clock that changes.
_CHANGING = re.compile(
    r"\(UTC[+-][\d:]+\) [A-Z]|(?:GMT|Europe|Romance) Standard Time|(?i:gmt\W+bst|in summer)"
)
# When a file was made says nothing of its stamps, and neither does a zone that they are not in.
_MADE = re.compile(
    r"(?i)\b(?:export|generat|creat|download|print|updat|extract)\w*\b[^\n]{0,30}?\d:\d\d[^\n,;]*"
    r"|\d:\d\d\s*(?:UTC|GMT)\S*|\bnot (?:in )?\w+"
)
_ABOUT_TIME = words.TIME | words.word_set("times timestamps stamps zone timezone tz clock dates")
_IN_UTC = re.compile(r"(?:^|\bin |[(:] ?)(?:UTC|GMT)(?! [A-Z][a-z])|\bUTC\b")
_SIDE = re.compile(
    r"(?i)\b(?:(?:interval|hour)[ -](end|begin|start)\w*(?![ :]*\d)|"
    r"(end|begin|start)\w* of (?:the |each )?(?:interval|period|hour|half.hour))\b"
)


def zone_in(text: str, network: str | None = None) -> str | None:
    """A name such as "Europe/Rome", "UTC+10" or "AEST", or LOCAL or STANDARD."""
    if (name := _NAME.search(text)) and name[0] in _zone_names():
        return name[0]
    if _CHANGING.search(text):
        return LOCAL
    if shift := _OFFSET.search(text.replace("\u2212", "-")):
        written = shift[1] or shift[2]
        seconds = float(written) * 3600 if "." in written else offset_of_zone(written)
        return None if seconds is None else fixed_zone(seconds)
    if words.mentions(text, words.UTC) or re.search(r"\bUT\b|\(Z\)", text):
        return "UTC"
    known = ZONES.keys() - {"z", "west", "wet"} | abbreviations(network).keys()
    if short := words.tokens(text) & known:  # two, as in "CET/CEST", are a clock that changes
        return min(short).upper() if len(short) == 1 else LOCAL
    american = (network or "").startswith(("America/", "US/", "Canada/"))
    if american and (found := _AMERICAN.search(text.replace("_", " "))):
        letter = (found[1] or found[3])[0].lower()
        return f"{letter.upper()}ST" if "standard" in found[0].lower() else _REGIONS[letter]
    if words.mentions(text, {"lst"}) or re.search(
        r"(?i)(standard|winter|normal).?(time|zeit)", text
    ):
        return STANDARD
    return LOCAL if words.mentions(text, words.LOCAL) else None


def zone_in_title(title: str, network: str | None = None) -> str | None:
    """As `zone_in`. In prose, only a line about times is taken to mean a zone by "EST"."""
    if found := _NUMBER.search(title):
        number = float(found[1])
        return fixed_zone(number if abs(number) > 14 else number * 3600)
    lines = _MADE.sub("", title).splitlines()
    timely = [n for n in lines if words.mentions(n, _ABOUT_TIME) or _IN_UTC.search(n)]
    stated = filter(None, (zone_in(line, network) for line in timely))
    return min(stated, key=lambda zone: zone == LOCAL, default=None)


def ends_in_title(title: str) -> bool | None:
    """Whether a title says that stamps mark the ends of their intervals, or their starts."""
    sides = {(a or b).lower() == "end" for a, b in _SIDE.findall(title)}
    return sides.pop() if len(sides) == 1 else None


def fixed_zone(seconds: float) -> str:
    hours, minutes = divmod(round(abs(seconds) / 60), 60)
    sign = "-" if seconds < 0 else "+"
    return f"UTC{sign}{hours}" + f":{minutes:02}" * bool(minutes) if seconds else "UTC"


@lru_cache
def abbreviations(zone: str | None) -> dict[str, int]:
    """A zone's own names for its winter and summer times, such as "ist", with their offsets."""
    seasons = [datetime(2024, month, 1, tzinfo=ZoneInfo(zone)) for month in (1, 7)] if zone else []
    offsets = {str(time.tzname()).lower(): time.utcoffset() for time in seasons}
    return {name: int(shift.total_seconds()) for name, shift in offsets.items() if shift}


@lru_cache
def _zone_names() -> set[str]:
    return available_timezones()
