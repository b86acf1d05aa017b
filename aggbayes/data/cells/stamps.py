"""The text of one date, clock time or timestamp."""

import re
from datetime import date
from functools import lru_cache
from typing import NamedTuple

from aggbayes.data.cells.vocabulary import fold

DAY = 86_400
ORDERS = ("dmy", "mdy", "ymd")
_EPOCH = date(1970, 1, 1).toordinal()
_SERIAL_EPOCH = 25_569  # 1970-01-01 in a spreadsheet's count of days

_MONTH_NAMES = (
    "january janeiro januar janner gennaio enero janvier",
    "february fevereiro februar febbraio febrero fevrier",
    "march marco marz maerz mrz marzo mars",
    "april abril aprile avril",
    "may maio mai maggio mayo",
    "june junho juni giugno junio juin",
    "july julho juli luglio julio juillet",
    "august agosto aout",
    "september setembro settembre septiembre septembre",
    "october outubro oktober ottobre octubre octobre",
    "november novembro novembre noviembre",
    "december dezembro dezember dicembre diciembre decembre",
)
_MONTHS = {
    name[:length]: month
    for month, names in enumerate(_MONTH_NAMES, 1)
    for name in names.split()
    for length in (3, 4, None)
    if name[:length] != "jui"
}
_WEEKDAYS = (
    "monday tuesday wednesday thursday friday saturday sunday segunda terca quarta quinta sexta "
    "sabado domingo montag dienstag mittwoch donnerstag freitag samstag sonntag lunedi martedi "
    "mercoledi giovedi venerdi sabato domenica"
)
_IGNORED = {name[:length] for name in _WEEKDAYS.split() for length in (2, 3, 4, None)}
_IGNORED |= {"feira", "st", "nd", "rd", "th", "of", "de", "at", "as", "um", "alle", "ore", "t"}
_IGNORED |= {"年", "月", "日"}
ZONES = {
    **dict.fromkeys(("z", "utc", "gmt", "wet"), 0),
    **dict.fromkeys(("bst", "cet", "mez", "west"), 1),
    **dict.fromkeys(("cest", "mesz", "eet"), 2),
    **{"eest": 3, "brt": -3, "brst": -2, "aest": 10, "aedt": 11, "nzst": 12, "nzdt": 13},
    **{"est": -5, "edt": -4, "cst": -6, "cdt": -5, "mst": -7, "mdt": -6, "pst": -8, "pdt": -7},
}

_REPEAT_MARKS = ("dst", "std", "*", "a", "b")  # after a time, on the night that clocks go back

_ISO = re.compile(r"(\d{4}-\d\d-\d\d)[ T](\d\d:\d\d(?::\d\d)?)")
_DATE_AND_HOUR = re.compile(r"19\d\d(?:0[1-9]|1[0-2])[0-3]\d[0-2]\d")  # rather than Unix time
_REWRITES = [
    (re.compile(pattern), replacement)
    for pattern, replacement in (
        (r"^(\d{8})[t _]?(\d\d)(\d\d)(\d\d)(\D.*)?$", r"\1 \2:\3:\4\5"),
        (r"^(\d{8})[t _:]?(\d\d)(\d\d)(\D.*)?$", r"\1 \2:\3\4"),
        (r"^((?:19|20)\d{6}|\d{4}-\d\d-\d\d(?=[t ]))[t ]?(\d\d?)$", r"\1 \2:00"),
        (r"(^|\s)(\d\d)(\d\d) ?(utc|gmt|z)$", r"\1\2:\3 \4"),
        (r"(\d\s+\d\d?)\.(\d\d)\.(\d\d)", r"\1:\2:\3"),
        (r"(\d\s+\d\d?)\.(\d\d)($|\s)", r"\1:\2\3"),
        (r"^(\d\d?)\.(\d\d)\s*-\s*(\d\d?)\.(\d\d)$", r"\1:\2-\3:\4"),
        (r"^(\d\d?:[\d:]+(?:\s*[ap]m)?)[\s,]+(\d+[-/. ]\w+[-/. ]\d+)$", r"\2 \1"),
        (r"^(\D+\d\d?) (\d\d:[\d:]+(?: [a-z]+)?) (\d{4})$", r"\1 \3 \2"),
    )
]
_CLOCK_START = re.compile(r"(?:^|(?<=[\s,_t:]))\d\d?(?:[:h]\d\d|\s*[ap]\.?m\b|h\b)")
_TIME = r"(\d\d?)(?:[:h](\d\d)(?::(\d\d(?:[.,]\d+)?))?)?\s*(?:([ap])\.?m\.?|h|uhr|hrs)?"
_CLOCK = re.compile(_TIME + r"\s*(.*?)\s*(?:\[[\w/+-]+\])?")
_OFFSET = re.compile(r"(?:utc|gmt)?\s*([+-])(\d\d?)(?::?(\d\d))?(?: [a-z]+)?")
_UNTIL = re.compile(
    r"(?:[-/~]|to|bis|as?|ate|(?=\d\d?:))\s*(?:\S+[-/.]\d+[ t])?" + _TIME + r"(?: \(.*\))?"
)


class Clock(NamedTuple):
    """A cell such as 10:00-05:00 has both an offset and an end: its column tells which."""

    second: int  # after midnight; 24:00 is 86,400
    offset: int | None = None  # seconds east of UTC
    until: int | None = None  # the end of a range


def month_number(word: str) -> int | None:
    """From 1, if the word names a month."""
    return _MONTHS.get(word)


def is_month(word: str) -> bool:
    return word in _MONTHS


@lru_cache(maxsize=2**15)
def split_stamp(text: str) -> tuple[str, str]:
    """The date and the clock time in a cell. Either may be empty."""
    if iso := _ISO.fullmatch(text):
        return iso[1], iso[2]
    text = fold(text[:100]).replace("\u2013", "-").replace("\u2212", "-")
    if counted := _split_count(text):
        return counted
    for pattern, replacement in _REWRITES:
        text = pattern.sub(replacement, text)
    clock = _CLOCK_START.search(text)
    return (text[: clock.start()].strip(" ,_:-"), text[clock.start() :]) if clock else (text, "")


def _split_count(text: str) -> tuple[str, str] | None:
    """A spreadsheet's serial number, or Unix time in seconds or a thousandth of them."""
    if re.fullmatch(r"[2-6]\d{4}(?:[.,]\d+)?", text):
        serial = float(text.replace(",", "."))
        seconds, zone = round((serial - _SERIAL_EPOCH) * DAY), ""
    elif re.fullmatch(r"1\d{9}(?:\d{3}){0,3}(?:\.\d+)?", text) and not _DATE_AND_HOUR.fullmatch(
        text
    ):
        seconds, zone = int(text[:10]), "z"
    else:
        return None
    day, second = divmod(seconds, DAY)
    clock = f"{second // 3600}:{second // 60 % 60:02}:{second % 60:02}{zone}"
    return date.fromordinal(day + _EPOCH).isoformat(), clock


@lru_cache(maxsize=2**15)
def date_readings(text: str) -> tuple[int | None, ...]:
    """Days since 1970 under each of ORDERS, or None where the text is no date in that order."""
    compact = re.fullmatch(r"((?:19|2\d)\d\d)(\d\d)(\d\d)t?", text)
    if compact and (day := _day(*compact.groups())) is not None:
        return (day,) * 3
    parts = re.findall(r"[0-9]+|[^\W\d_]+", re.sub(r"^(\d\d)(\d\d)(\d{4})$", r"\1 \2 \3", text))
    numbers = [part for part in parts if part.isascii() and part.isdigit()]
    words = [part for part in parts if part not in numbers]
    months = [str(_MONTHS[word]) for word in words if word in _MONTHS]
    if any(word not in _MONTHS and word not in _IGNORED for word in words):
        return (None,) * 3
    if len(numbers) == 2 and months:
        first, last = numbers
        if len(first) == 4:
            return (_day(first, months[-1], last),) * 3
        day = _day(last, months[-1], first)
        return day, day, day if len(last) == 4 else _day(first, months[-1], last)
    if len(numbers) != 3:
        return (None,) * 3
    first, middle, last = numbers
    if len(first) == 4:
        return (_day(first, middle, last),) * 3
    return _day(last, middle, first), _day(last, first, middle), _day(first, middle, last)


def _day(year: str, month: str, day: str) -> int | None:
    if len(year) not in (2, 4) or len(month) > 2 or len(day) > 2:
        return None
    century = 0 if len(year) == 4 else 2000 if int(year) < 70 else 1900
    try:
        return date(century + int(year), int(month), int(day)).toordinal() - _EPOCH
    except ValueError:
        return None


@lru_cache(maxsize=2**17)
def parse_clock(text: str) -> Clock | None:
    match = _CLOCK.fullmatch(text)
    if not match or (second := _second(*match.groups()[:4])) is None:
        return None
    rest = match[5].strip("()") if match[5].startswith("(") else match[5]
    if not rest or rest in _REPEAT_MARKS:
        return Clock(second)
    offset = ZONES[rest] * 3600 if rest in ZONES else None
    if (shift := _OFFSET.fullmatch(rest)) and int(shift[2]) <= 14:
        offset = int(f"{shift[1]}1") * (int(shift[2]) * 3600 + int(shift[3] or 0) * 60)
    until = _second(*end.groups()) if (end := _UNTIL.fullmatch(rest)) else None
    if end and end[4] and not match[4]:  # "1:00-1:30 pm"
        halves = (second % (DAY // 2), second % (DAY // 2) + DAY // 2)
        second = min(halves, key=lambda start: ((until or 0) - start) % DAY)
    return None if offset is None and until is None else Clock(second, offset, until)


def offset_of_zone(zone: str) -> int | None:
    """Seconds east of UTC, for a zone that is written as "UTC", "UTC+10", "-03:00" or "AEST"."""
    clock = parse_clock(f"0:00 {zone.lower()}")
    return clock.offset if clock else None


def _second(hour: str, minute: str | None, second: str | None, half: str | None) -> int | None:
    hours, minutes, seconds = int(hour), int(minute or 0), float((second or "0").replace(",", "."))
    if half:
        if hours > 12:
            return None
        hours = hours % 12 + 12 * (half == "p")
    total = hours * 3600 + minutes * 60 + round(seconds)
    return total if minutes < 60 and seconds < 61 and total <= DAY else None


def show_clock(second: int) -> str:
    return f"{second // 3600:02}:{second // 60 % 60:02}" + f":{second % 60:02}" * bool(second % 60)
