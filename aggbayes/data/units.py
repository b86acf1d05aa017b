"""Units of power and energy: finding them in text, and converting between them."""

import re
from collections.abc import Iterable
from dataclasses import dataclass
from functools import lru_cache
from numbers import Real
from typing import Any, Literal, NamedTuple

from aggbayes.common.errors import InputError, listed
from aggbayes.data.cells import vocabulary as words

UNIT_PATTERN = r"[kmg]?(?:wh|w|vah|varh|var|va)"
_UNIT_AFFIX = re.compile(
    rf"(?:^|[\s_/(\[-]+)(?:in\s+)?{UNIT_PATTERN}\s*[)\]]?$|^{UNIT_PATTERN}[\s_]+", re.IGNORECASE
)
_UNIT = re.compile(rf"(?<![a-wyz]){UNIT_PATTERN}(?![a-z])")
_BRACKETS = re.compile(r"[(\[]([^()\[\]]*)[)\]]")
_MULTIPLES = {
    **dict.fromkeys(("hundred", "hundreds", "百"), 1e2),
    **dict.fromkeys(
        ("thousand", "thousands", "tsd", "tausend", "mil", "000", "000s", "千", "천"), 1e3
    ),
    **dict.fromkeys(("million", "millions", "mio", "百万"), 1e6),
    **{"tenths": 0.1, "tens": 10.0, "万": 1e4, "萬": 1e4, "만": 1e4, "亿": 1e8, "億": 1e8},
}
_WORD = rf"(?<![a-z\d,.])({'|'.join(sorted(_MULTIPLES, key=len, reverse=True))})(?![a-z\d])"
_NUMBER = r"\d+(?: 000|[.,]\d+)?(?:(?:\^|e)-?\d+)?"
_TIMES = rf"(?<!\d)(?<!\d )(?:(?<![a-z])x|[×*])\s*{_NUMBER}"
_TENS = r"(?<![a-z\d,.])(?:10*(?:[, ]000)+|10+|0[.,]0*1|10\^-?\d|1e-?\d)"
_BEFORE = re.compile(rf"(?:({_TIMES})|({_TENS})|{_WORD}\.?(?: of)?)[\s_]*$")
# These scale a unit in a way that is not sure: "kW x 10" is written for both directions.
_SCALING = re.compile(rf"{_TIMES}|{_TENS}\s*[x×*](?![a-z])|/\s*10+\b(?!\s*m)|{_WORD}")
# What is a multiplier even in a name or a sentence, unlike the words of "Thousand Oaks X10".
_PLAINLY = re.compile(
    r"(?:(?<![^ _(])x|[×*]) ?10+(?![\d ]*kVA)|"
    r"[千万萬천만](?=\s*[kKM][WV])|\bin (?:thousand|10+ ?[kM]W)"
)
_NO_FACTOR = re.compile(r"[\d/\u2044]+\W*(?:min|h|ph|m\b)\w*|(?<![a-z])[lm]\W?\d\b|\b20\d\d\b")
_STATED_FACTOR = re.compile(r"(?i)(?:multiplier|scal(?:e|ing) factor)\W+(\d+(?:\.\d+)?)")
_HARMLESS = (
    (words.LOAD | words.LOAD_QUALIFIER | words.TIME | words.TIME_QUALIFIER | words.MINUTE)
    | (words.PHASE | words.FILLER | words.UNIT | words.RATED | words.REACTIVE | words.UTC)
    | words.word_set("a b c h m s x e el ac rms peak gross sum each every en em mins hourly daily")
    | words.word_set("monthly annual month year yr kwp bezug delivered imported consumed three")
)
_KILO = {"": 1e-3, "k": 1.0, "M": 1e3, "G": 1e6}
_KINDS: dict[str, Any] = {"W": "real", "VA": "apparent", "var": "reactive"}


@dataclass(frozen=True)
class Unit:
    """A unit of power, or of energy in each interval. Any other is unknown, and only a label."""

    symbol: str = ""  # such as "kWh", or the user's own text; empty if no unit is stated
    kind: Literal["real", "apparent", "reactive", "unknown"] = "unknown"
    kilo: float = 1.0  # the kW, kVA, kWh or kVAh in one of it
    is_energy: bool = False

    @classmethod
    def of(cls, text: object) -> "Unit":
        """The unit that an option, a cell or a saved fit states, in any letter case."""
        written = "" if text is None else str(text).strip()
        found = re.fullmatch(r"([kMG]?)(W|VA|var)(h?)", unit_in(written) or "")
        if not found:
            return cls(written)
        return cls(found[0], _KINDS[found[2]], _KILO[found[1]], bool(found[3]))

    def __str__(self) -> str:
        return self.symbol

    @property
    def known(self) -> bool:
        return self.kind != "unknown"

    @property
    def power(self) -> "Unit":
        """kW for both kW and kWh."""
        return Unit.of(self.symbol[:-1]) if self.is_energy else self

    @property
    def energy(self) -> "Unit":
        """kWh for both kW and kWh. An unknown unit has none."""
        return Unit.of(f"{self.power}h") if self.known else Unit()

    def to_power(self, hours: Any) -> Any:
        """The factor that turns readings, each of which covers `hours`, into `self.power`."""
        return 1 / hours if self.is_energy else 1.0

    def to(self, other: "Unit", power_factor: float | None = None) -> float:
        """The factor to another unit of power, or from energy to energy. It is 1 if one is unknown.

        Real and apparent power are converted at `power_factor`, or else at 1.
        """
        if not (self.known and other.known):
            return 1.0
        exponent = (self.kind == "apparent") - (other.kind == "apparent")
        return float(self.kilo / other.kilo * (power_factor or 1.0) ** exponent)


class Multiple(NamedTuple):
    """What stands beside a unit: a factor, as in "x10 kW", or text that is not understood."""

    factor: float = 1.0
    doubt: str = ""


@lru_cache(maxsize=2**15)
def multiple_in(text: str, prose: bool = False) -> Multiple:
    """In a header, any word before the unit in its brackets counts. In `prose`, only factors do."""
    folded = words.fold(re.sub("(?<=10)(?=[²³⁴⁶])", "^", text))
    if not (_UNIT.search(folded) or _SCALING.search(folded)):
        return Multiple()
    bracketed = next(filter(_UNIT.search, _BRACKETS.findall(folded)), "")
    outside = folded.replace(bracketed, "", 1)
    # Beside a name, a number or a word such as "thousand" is more likely a part of that name.
    named = _unknown_words(_SCALING.sub(" ", re.sub(r"\d", "", outside))) or re.match(
        r"x\d", folded
    )
    plain = not named or bool(_PLAINLY.search(text))
    phrase = bracketed or folded * plain
    if not (unit := max(_UNIT.finditer(phrase), key=lambda found: len(found[0]), default=None)):
        bare = not named and words.mentions(text, words.LOAD) and _SCALING.search(folded)
        return Multiple(1.0, bare[0] if bare else "")
    before, after, factor = phrase[: unit.start()], phrase[unit.end() :], 1.0
    found = _BEFORE.search(before)
    if found and not (found[2] and (not plain or "va" in unit[0])):  # or it may be a rating
        number = re.sub(r",(?=000)|[x×*\s]", "", found[1] or found[2] or "").replace(",", ".")
        base, _, power = number.partition("^")
        factor = _MULTIPLES[found[3]] if found[3] else float(base) ** int(power or 1)
        before = before[: found.start()]
    if scaling := _SCALING.search(f"{before} {after} {outside * (plain and bool(bracketed))}"):
        return Multiple(factor, scaling[0])
    # Numbers of minutes, phases, square metres and years are no factors.
    before, after = (_NO_FACTOR.sub("", side) for side in (before, after))
    odd = _unknown_words(before) or re.search(r"[\d%]", before + after)
    return Multiple(factor, bracketed if odd and not prose else "")


def word_beside_unit(header: str) -> str:
    """Unknown words after the unit of a load, or between a word such as "load" and its unit."""
    folded = _NO_FACTOR.sub("", words.fold(header))
    if multiple_in(header).factor != 1 or not (unit := _UNIT.search(folded)):
        return ""
    before = re.findall(r"[^\W\d_]+", folded[: unit.start()].rpartition("(")[2])
    between = before[-1] if words.LOAD.intersection(before) else ""
    return _unknown_words(f"{between} {folded[unit.end() :]}")


def _unknown_words(text: str) -> str:
    return " ".join(w for w in sorted(words.tokens(text) - _HARMLESS) if not words.is_export(w))


def checked_power_factor(value: Any) -> float | None:
    if value is None:
        return None
    if isinstance(value, bool) or not isinstance(value, Real) or not 0 < float(value) <= 1:
        raise InputError(
            f"power_factor is {value!r}. Give a number above 0 and up to 1, such as 0.95."
        )
    return float(value)


def spell_unit(unit: str) -> str:
    """'kwh' as 'kWh'."""
    prefix, rest = (unit[0].lower(), unit[1:]) if unit[0] in "kKmMgG" else ("", unit)
    base = rest.lower().replace("w", "W").replace("va", "VA").replace("VAr", "var")
    return (prefix if prefix == "k" else prefix.upper()) + base


def unit_in(text: str) -> str | None:
    """The unit of power or energy that a header or a title states, if there is just one."""
    units = {word for word in words.tokens(text) if re.fullmatch(UNIT_PATTERN, word)}
    if not re.search(
        r"^[Ww]$|[(\[](?:[x×]?[\d.^]+)?\s*W\s*[)\]]|(?i:(?:load|power|demand)[_ ]w)$", text
    ):
        units.discard("w")  # a lone W is as often "west"
    return spell_unit(units.pop()) if len(units) == 1 else None


def unit_in_title(title: str) -> str | None:
    """As `unit_in`, but "500 kVA" is one transformer's rating, and not the table's unit."""
    lines = title.splitlines()
    scaled = [line for line in lines if multiple_in(line, True).factor != 1]
    return unit_in(" ".join([re.sub(r"\d\s*[kKM]?[VW][Ah]?\b", "", title), *scaled]))


def multiple_in_title(title: str) -> Multiple:
    found = (multiple_in(line, True) for line in title.splitlines())
    stated = _STATED_FACTOR.search(title)
    named = Multiple(1.0, stated[0] if stated and float(stated[1]) != 1 else "")
    return next((multiple for multiple in found if multiple != Multiple()), named)


def without_unit(header: str) -> str:
    """Both "T1 (kW)" and "kW_T1" are T1."""
    if not unit_in(header):
        return header
    if multiple_in(header).factor != 1:
        scaled = rf"(?i)\s*(?:[(\[][^()\[\]]*[)\]]|[\s_]{_TIMES}[\s_]*{UNIT_PATTERN})$"
        header = re.sub(scaled, "", header) or header
    return _UNIT_AFFIX.sub("", header) or header


def is_other_measure(unit: str) -> bool:
    """Whether a cell gives the unit of reactive power, volts, amperes, degrees or the like."""
    return words.mentions(unit, words.MEASURED | {"a", "c"})


def only_unit(units: Iterable[str | None], subject: str, remedy: str = "") -> str | None:
    """The one unit that is stated, if any. Several are refused."""
    if len(stated := sorted(set(filter(None, units)))) > 1:
        remedy = remedy or "Convert them to one."
        raise InputError(f"{subject} are in several units: {listed(stated)}. {remedy}")
    return stated[0] if stated else None
