"""What reading has to report: findings, the rows that it set aside, and refusals."""

from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field, replace

import numpy as np

from aggbayes.common.arrays import Ints
from aggbayes.common.errors import InputError
from aggbayes.common.findings import Finding, Severity

ROWS_REMEMBERED = 10_000  # for each file and reason; the rest are only counted
FINDINGS_A_CODE = 20


@dataclass(frozen=True)
class Reason:
    code: str
    severity: Severity
    text: str


@dataclass(frozen=True)
class SetAside:
    """Rows of one file that were not used, for one reason."""

    source: str
    reason: Reason
    count: int
    rows: tuple[int, ...]  # as an editor numbers them
    example: str = ""

    def describe(self, most: int | None = None) -> str:
        """Such as "loads.csv, rows 2-4, 9", with at most `most` ranges."""
        rows = np.array(self.rows)
        runs = np.split(rows, np.flatnonzero(np.diff(rows) != 1) + 1)[:most]
        ranges = ", ".join(f"{run[0]}-{run[-1]}" if len(run) > 1 else f"{run[0]}" for run in runs)
        rest = self.count - sum(map(len, runs))
        return (
            f"{self.source}, row{'s' * (self.count > 1)} {ranges}"
            + (f" and {rest:,} more" if rest else "")
            + (f" ({'first: ' * (self.count > 1)}{self.example[:60]!r})" if self.example else "")
        )


@dataclass
class Notes:
    """A collector. The notes of separate pieces merge into those of the whole."""

    understood: list[tuple[str, str]] = field(default_factory=list)  # topics and statements
    temperature_unit: str | None = None  # the scale of the temperatures that were read, if known
    stated_scale: str | None = None  # the scale that their table gave, before any conversion
    daily_temperatures: bool = False  # whether each held for a whole day
    _findings: dict[Finding, None] = field(default_factory=dict)
    _aside: dict[tuple[str, Reason], SetAside] = field(default_factory=dict)

    def add(
        self, code: str, severity: Severity, message: str, transformer: str | None = None
    ) -> None:
        self._findings[Finding(code, severity, message, transformer)] = None

    def about(self, transformer: str, code: str, rest: str) -> None:
        """A warning whose message starts with the transformer's name."""
        self.add(code, "warning", f"Transformer {transformer!r} {rest}", transformer)

    def extend(self, findings: Iterable[Finding]) -> None:
        self._findings.update(dict.fromkeys(findings))

    def set_aside(
        self, source: str, rows: Sequence[int] | Ints, reason: Reason, example: str = ""
    ) -> None:
        if len(numbers := np.unique(rows)):
            kept = tuple(numbers[:ROWS_REMEMBERED].tolist())
            self._keep(SetAside(source, reason, len(numbers), kept, example))

    def merge(self, other: "Notes") -> None:
        self.extend(other._findings)
        for entry in other._aside.values():
            self._keep(entry)

    def _keep(self, entry: SetAside) -> None:
        if earlier := self._aside.get((entry.source, entry.reason)):
            rows = sorted({*earlier.rows, *entry.rows})
            shared = len(earlier.rows) + len(entry.rows) - len(rows)
            count = earlier.count + entry.count - shared
            entry = replace(earlier, count=count, rows=tuple(rows[:ROWS_REMEMBERED]))
        self._aside[entry.source, entry.reason] = entry

    @property
    def rows_set_aside(self) -> tuple[SetAside, ...]:
        return tuple(self._aside.values())

    def warnings(self) -> list[str]:
        return [finding.message for finding in self.findings() if finding.severity != "info"]

    def findings(self) -> tuple[Finding, ...]:
        """One finding for each reason to set rows aside, and the first few of every other code."""
        by_reason: dict[Reason, list[SetAside]] = {}
        for entry in self._aside.values():
            by_reason.setdefault(entry.reason, []).append(entry)
        found = []
        for reason, entries in by_reason.items():
            places = "; ".join(entry.describe(5) for entry in entries[:3])
            rest = f"; and {len(entries) - 3:,} more files" if len(entries) > 3 else ""
            rows = counted(sum(entry.count for entry in entries), "row")
            message = f"Set aside in {rows}: {reason.text}. See {places}{rest}."
            found.append(Finding(reason.code, reason.severity, message))

        by_code: dict[str, list[Finding]] = {}
        for finding in self._findings:
            by_code.setdefault(finding.code, []).append(finding)
        for code, group in by_code.items():
            found += group[:FINDINGS_A_CODE]
            if others := group[FINDINGS_A_CODE:]:
                message = f"{len(others):,} more findings of the kind {code} are not listed."
                found.append(Finding(code, others[0].severity, message))
        return tuple(found)


def counted(number: int, noun: str) -> str:
    return f"{number:,} {noun}{'' if number == 1 else 's'}"


@contextmanager
def refusing(errors: tuple[type[Exception], ...], fault: str, remedy: str) -> Iterator[None]:
    """Turn a library's errors into a refusal that gives the fault, its cause and the remedy."""
    try:
        yield
    except InputError:
        raise
    except errors as error:
        cause = getattr(error, "strerror", None) or str(error)[:200]
        raise InputError(f"{fault} ({cause}). {remedy}") from error
