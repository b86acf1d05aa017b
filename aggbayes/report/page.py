"""report.html: one self-contained page for the whole job."""

import base64
import hashlib
import os
import re
from collections import Counter
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from functools import cached_property
from importlib.resources import files
from typing import Any

import jinja2
import pandas as pd

from aggbayes.common.files import atomic
from aggbayes.common.findings import SEVERITIES
from aggbayes.fitting.panels import Panels
from aggbayes.report import changes, listings, pictures, risk, year_pictures
from aggbayes.report.checks import checks
from aggbayes.report.outlook import CHARTS, Outlook, fit_outlook, fit_warnings
from aggbayes.report.plan import plan_section
from aggbayes.report.provenance import provenance
from aggbayes.report.responses import slopes_by_weather
from aggbayes.report.solar import solar_section
from aggbayes.report.unmetered import peak_check
from aggbayes.results import readable, views
from aggbayes.results.fit import Fit, record_of
from aggbayes.results.inspection import learnt_from_loads
from aggbayes.results.question import season_days
from aggbayes.results.request import Request
from aggbayes.results.verdict import verdict
from aggbayes.results.warning import warn

_FINDINGS_A_CODE = 5
_FEWEST_MONTHS = 5  # that must be fitted for the page to compare months
_GROUPS = (1, 3, 10, 30, 100, 300)  # consumers, for the demand after diversity
_FLAGS = ("unexplained_load", "unbilled_load")
_SUSPECT = ("suspect_readings", "error_code", "spike", "outage", "stuck_meter", "cumulative")
# Findings quote cells of the input files, which may be consumers' names.
_QUOTED_CELL = re.compile(r""" \((?:first: )?(?:'(?:[^'\\]|\\.)*'|"(?:[^"\\]|\\.)*")\)""")
_NAMES_RECUR = "Some consumers' names recur, and each was counted as another consumer."

Finding = Mapping[str, Any]


def write_report(
    fit: Fit,
    path: str | os.PathLike[str],
    *,
    ratings: Any = None,
    power_factor: float | None = None,
    days: int | None = None,
    start: Any = None,
    end: Any = None,
    weather: Any = None,
    groups: Any = None,
    flow: str | None = None,
) -> None:
    """Write the fit as one HTML page that needs no network and names no consumer.

    With any of the options, which are as in `Fit.peaks`, it opens with the highest load of each
    transformer and group. After a whole year of loads the default period is the next year. After
    less it is 90 days like those fitted, or as many as were fitted.
    """
    outlook = fit_outlook(fit, Request.among(locals() | {"level": record_of(fit).summary["level"]}))
    for message in outlook.warnings if outlook else ():
        warn(message)
    Report(fit, outlook).write(path)


@dataclass(frozen=True, eq=False)
class Report:
    """A fit's page, and the tables behind it, which are worked out once for it and the folder."""

    fit: Fit
    outlook: Outlook | None = None

    @cached_property
    def summary(self) -> dict[str, Any]:
        summary = record_of(self.fit).summary
        return {**summary, "findings": [_nameless(finding) for finding in summary["findings"]]}

    @property
    def counted(self) -> bool:
        """Whether the fit has consumers to speak of."""
        return record_of(self.fit).counted

    @cached_property
    def days(self) -> int:
        period = self.outlook and self.outlook.question.period
        return period.length if period else season_days(record_of(self.fit))

    @cached_property
    def tables(self) -> dict[str, pd.DataFrame]:
        fit, level = self.fit, self.summary["level"]
        tables = self._of_classes() if self.counted else {}
        if "changes" in self.summary:
            tables["changes"] = fit.changes()
        if Panels.find(record_of(fit).variation):
            tables["solar"] = fit.solar(level)
        return tables

    def _of_classes(self) -> dict[str, pd.DataFrame]:
        fit, level = self.fit, self.summary["level"]
        tables = {
            "curves": fit.curves(level),
            "class_statistics": fit.class_statistics(level),
            "inspection": fit.inspection(),
        }
        with fit_warnings():  # the outlook has given any about the groups
            groups = self.outlook.groups if self.outlook else None
            tables["contributions"] = fit.contributions(None, level, groups=groups)
        if self.summary.get("covariates"):
            tables["responses"] = fit.responses(level)
        if record_of(fit).has("base_load"):
            tables["base_load"] = fit.base_load(level)
        if self.summary.get("bills"):
            tables["balance"] = fit.balance(level)
        # The paper model has new consumers every day, so it cannot speak of one's own peak.
        if self.summary["model"] == "field":
            with fit_warnings() as raised:
                tables["diversity"] = fit.diversity(self.days, level, consumers=_GROUPS)
            tables["diversity"].attrs["warnings"] = raised
        return tables

    def write(self, path: str | os.PathLike[str]) -> None:
        environment = jinja2.Environment(
            loader=jinja2.PackageLoader("aggbayes.report", "templates"),
            autoescape=True,
            undefined=jinja2.StrictUndefined,
            trim_blocks=True,
            lstrip_blocks=True,
        )
        environment.filters |= {
            "percent": readable.percent,
            "number": readable.number,
            "grouped": "{:,.0f}".format,
        }
        environment.globals |= {
            "PAGE": listings.PAGE,
            "SEVERITIES": SEVERITIES,
            "interval": readable.interval,
        }
        environment.policies["json.dumps_kwargs"] = {"separators": (",", ":")}
        script = files(__package__).joinpath("templates/listing.js").read_text(encoding="utf-8")
        digest = base64.b64encode(hashlib.sha256(script.encode()).digest()).decode()
        page = environment.get_template("page.html").render(
            script=script,
            script_digest=digest,
            outlook=self.outlook,
            counted=self.counted,
            fleet=readable.readable_fleet(self.summary),
            plan=self.outlook and plan_section(self.outlook.plan, self.outlook.subject),
            solar=solar_section(record_of(self.fit), self.tables.get("solar")),
            **self._risk(),
            **self._changes(),
            **(self._classes() | self._shares() | self._records() if self.counted else {}),
            **self._trust(),
        )
        with atomic(path) as scratch:
            scratch.write_text(page, encoding="utf-8", newline="\n")

    def _risk(self) -> dict[str, Any]:
        if (outlook := self.outlook) is None:
            return {}
        record, ranked, unit = record_of(self.fit), outlook.ranked, outlook.unit
        first, pictured = ranked.head(CHARTS), dict[str, Any](peak_days=[], metered_days=[])
        if outlook.mean_day is not None or outlook.subject == "group":
            pictured["peak_days"] = year_pictures.peak_days(record, first, outlook.peak_days, unit)
        elif record.estimates["recorded"].notnull().any() and record.summary["days"] > 1:
            first = ranked[ranked["transformer"].isin(record.names("transformer"))].head(CHARTS)
            pictured["metered_days"] = year_pictures.at_risk(record, first, outlook.level, unit)
        groups = None if outlook.group_peaks is None else risk.ranked_peaks(outlook.group_peaks)
        period, limits = outlook.question.period, outlook.question.limits
        years = period is not None and period.history is not None
        return pictured | {
            "years": years,
            "changed": "estimate_before" in ranked,
            "risk": outlook.sentences(ranked, outlook.subject),
            "rated": ranked["rating"].notna().any(),
            "grade": risk.grade(ranked, bool(outlook.warnings)),
            "all_metered": ranked["metered"].all(),
            "seasonal": limits is not None and len(limits.ratings.seasons) > 1,
            "thermal": limits and risk.thermal_sentence(limits),
            "peaks": listings.peaks(ranked, unit, outlook.subject, years),
            "group_peaks": None if groups is None else listings.peaks(groups, unit, "group", years),
            "group_risk": None if groups is None else outlook.sentences(groups, "group"),
        }

    def _changes(self) -> dict[str, Any]:
        record, level = record_of(self.fit), self.summary["level"]
        section, charts = changes.section(record), []
        if record.changes:
            charts = year_pictures.at_risk(record, section["pictured"], level, str(record.unit))
        return {"changes": section, "change_charts": charts}

    def _classes(self) -> dict[str, Any]:
        record, tables, unit = record_of(self.fit), self.tables, self.summary["unit"]
        per_consumer, days = pictures.with_unit("Load per consumer", unit), views.class_days(record)
        year = days if days and len(set(days.month)) >= _FEWEST_MONTHS else None
        content = {
            "headlines": readable.headlines(record, tables["class_statistics"], year),
            "absent_days": readable.absent_days(self.summary),
            "statistics": readable.readable_statistics(record, tables["class_statistics"]),
            "curves": pictures.by_day_type(tables["curves"], "class", per_consumer),
            "by_month": year and year_pictures.by_month(record, year),
            "by_temperature": None,
            "columns": pictures.season_columns(tables["curves"]),
            "exporting": (
                tables["class_statistics"].query("statistic == 'peak'").estimate < 0
            ).any(),
            "responses": None,
            "base_load": None,
            "diversity": None,
        }
        if days is not None and days.temperature is not None:
            content["by_temperature"] = year_pictures.by_temperature(record, days)
        if "responses" in tables:
            content["responses"] = pictures.responses(
                slopes_by_weather(self.fit, tables["responses"]), unit
            )
        if "base_load" in tables:
            label = pictures.with_unit("Load", unit)
            # It differs little between types of day, whose wide bands would hide each other.
            base = tables["base_load"].assign(name="One transformer")
            weekday = base["day_type"].str.endswith("weekday")
            content["base_load"] = pictures.by_day_type(
                base[weekday | ~weekday.any()], "name", label
            )
        if (table := tables.get("diversity")) is not None:
            content["diversity"] = {
                "days": self.days,
                "charts": pictures.diversity(table, unit),
                "table": readable.readable_diversity(table),
                "smallest": record.estimates["reported_counts"].values.sum(1).min(),
                "warnings": table.attrs["warnings"],
            }
        return content

    def _shares(self) -> dict[str, Any]:
        whole, unit, by_group = self.tables["contributions"], self.summary["unit"], None
        if self.outlook and self.outlook.groups is not None:
            by_group = listings.group_shares(whole, unit)
            whole = self.fit.contributions(None, self.summary["level"])
        return {
            "network_peak": float(f"{whole['group_peak'].iloc[0]:.3g}"),
            "shares": readable.readable_shares(whole, unit),
            "group_shares": by_group,
        }

    def _records(self) -> dict[str, Any]:
        record, inspection = record_of(self.fit), self.tables["inspection"]
        flagged = inspection.loc[inspection["unexplained"], "transformer"].tolist()
        first, names = flagged[:CHARTS], record.names("transformer")
        findings = [f for f in self.summary["findings"] if f["code"] in _FLAGS]
        balance = self.tables.get("balance")
        return {
            "residuals": pictures.residuals(record, inspection[inspection["metered"]]),
            "n_flagged": len(flagged),
            "flagged": [f for name in first for f in findings if f["transformer"] == name],
            "fitted": pictures.fitted(record, [names.index(n) for n in first]) if first else [],
            "inspection": listings.inspection(inspection),
            "places": readable.places(inspection),
            "per_consumer": inspection.nsmallest(3, "rank_per_consumer")["transformer"].tolist(),
            "learnt": learnt_from_loads(record),
            "expected_misreported": inspection["expected_misreported"].sum(),
            "totals": readable.readable_totals(record),
            "misreport": readable.readable_misreport(record),
            "names_consumers": "consumer_chance" in record.estimates,
            "balance": None if balance is None else listings.balance(balance, self.summary["unit"]),
            "usual_unbilled": None if balance is None else balance["unbilled_share"].median(),
        }

    def _trust(self) -> dict[str, Any]:
        record = record_of(self.fit)
        findings = [f for f in self.summary["findings"] if f["code"] not in _FLAGS]
        return {
            "summary": self.summary,
            "has_bands": record.has_bands,
            "verdict": verdict(self.summary, record.has_bands),
            "provenance": provenance(self.summary),
            "checks": checks(self.summary),
            "peak_check": peak_check(self.summary),
            "set_aside": _a_few_of_each(filter(_sets_aside, findings)),
            "findings": _a_few_of_each(f for f in findings if not _sets_aside(f)),
        }


def _nameless(finding: Finding) -> Finding:
    if finding["code"] == "consumer_names":
        return {**finding, "message": _NAMES_RECUR}
    if _sets_aside(finding):
        return {**finding, "message": _QUOTED_CELL.sub("", finding["message"])}
    return finding


def _sets_aside(finding: Finding) -> bool:
    return finding["code"] in _SUSPECT or finding["message"].startswith("Set aside")


def _a_few_of_each(findings: Iterable[Finding]) -> list[Finding]:
    findings = list(findings)
    totals, seen, shown = Counter(f["code"] for f in findings), Counter[str](), list[Finding]()
    for finding in findings:
        code = finding["code"]
        seen[code] += 1
        if seen[code] <= _FINDINGS_A_CODE:
            more = totals[code] - _FINDINGS_A_CODE if seen[code] == _FINDINGS_A_CODE else 0
            shown.append({**finding, "more": more})
    return shown
