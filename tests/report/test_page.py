import html
import json
import re
import warnings
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure

import aggbayes as ab
from aggbayes.data.network import network_from_arrays
from aggbayes.report import folder
from aggbayes.report.outlook import fit_outlook
from aggbayes.report.page import Report
from aggbayes.report.style import png
from aggbayes.results.fit import Fit, record_of
from aggbayes.results.request import Request
from tests import networks
from tests.report.browser import BROWSER, browse

NAMES = ("<script>document.title='ran'</script>", '=HYPERLINK("x")', r"$\bad{$", "變壓器")
CLASSES = ("<img src=x onerror=alert(1)>", r"_$5 \tariff$")
SAVED = Path(__file__).parents[1] / "results/saved"


@pytest.fixture(scope="module")
def hostile():
    truth = networks.simulate(0, 16, days=7, slots=12)
    truth.loads[0] *= 4
    names = (*NAMES, *(f"T{i}" for i in range(12)))
    data = network_from_arrays(
        truth.loads, truth.reported, classes=CLASSES, transformers=names, days=truth.days, unit="kW"
    )
    return data, ab.fit(data, truth.misreport, draws=50)


@pytest.fixture(scope="module")
def written(hostile, tmp_path_factory):
    out = tmp_path_factory.mktemp("results")
    folder.write_folder(hostile[1], out, outlook=fit_outlook(hostile[1], Request(ratings=100)))
    return out


def test_names_stay_text_in_the_page_the_notebook_and_spreadsheets(hostile, written):
    page = (written / "report.html").read_text(encoding="utf-8")
    for text in (page, hostile[1]._repr_html_()):
        assert "<script>" not in text
        assert "<img src=x" not in text
        assert "&lt;script&gt;" in text
    assert not re.search(r'(src|href)="(?!data:)', page)
    for table in written.glob("*.csv"):
        assert not re.search(r'(^|,)"?=', table.read_text(encoding="utf-8"), re.MULTILINE)


# Holds a report in a frame as wide as a phone, uses its first table, and writes down what it saw.
READER = """<iframe src="report.html" style="width: 360px; border: 0"></iframe><pre></pre>
<script>onload = () => {
  const page = frames[0].document, all = (selector) => [...page.querySelectorAll(selector)];
  const one = (selector) => page.querySelector("#peaks " + selector);
  const rows = () => all("#peaks tbody tr").map((row) => [...row.cells].map((c) => c.textContent));
  const click = (selector) => (one(selector).click(), rows());
  const search = (text) => {
    one("input").value = text;
    one("input").dispatchEvent(new Event("input"));
    return rows();
  };
  const widths = all("html, .scroll").map((box) => box.scrollWidth - box.clientWidth);
  document.querySelector("pre").textContent = JSON.stringify({
    overflow: Math.max(...widths),
    label: Math.min(...all("svg text").map((text) => text.getBoundingClientRect().height)),
    first: rows(),
    byName: click("th button"),
    largest: click("th:nth-child(3) button"),
    smallest: click("th:nth-child(3) button"),
    next: click("[name=next]"),
    found: search(" t999"),
    hostile: search("<script"),
    none: search("no such name"),
    status: one("output").textContent,
    title: page.title,
    images: all("img").length,
  });
}</script>"""


@pytest.mark.skipif(BROWSER is None, reason="needs Chromium")
def test_ten_thousand_rows_sort_and_search_on_a_phone(hostile, tmp_path):
    fit, n = hostile[1], 10_000
    outlook, rng = fit_outlook(fit, Request(ratings=100)), np.random.default_rng(0)
    names = [*NAMES, *(f"T{i}" for i in range(len(NAMES), n))]
    loads = rng.permutation(n) + 100.0
    peaks = outlook.peaks.iloc[[-1] * n].assign(
        transformer=names,
        estimate=loads,
        lower=loads - 200,
        upper=2 * loads,
        p_exceeds=rng.random(n),
    )
    Report(fit, replace(outlook, peaks=peaks)).write(tmp_path / "report.html")
    (tmp_path / "reader.html").write_text(READER)
    dom = browse(tmp_path / "reader.html", "--dump-dom")
    seen = json.loads(html.unescape(re.search("<pre>(.*)</pre>", dom)[1]))

    def listed(step):
        return [row[0] for row in seen[step]]

    by_load = peaks.sort_values("estimate")["transformer"].tolist()
    assert listed("first") == peaks.nlargest(10, "p_exceeds")["transformer"].tolist()
    page = (tmp_path / "report.html").read_text(encoding="utf-8")
    unscripted = re.findall("<td.*?>(.*?)</td>", page.partition("</tbody>")[0])
    cells = [html.unescape(re.sub("<.*?>", "", cell)) for cell in unscripted]
    assert cells == [cell for row in seen["first"] for cell in row]
    assert listed("byName")[3:] == [f"T{i}" for i in range(4, 11)]
    assert listed("largest") == by_load[:-11:-1]
    assert listed("smallest") + listed("next") == by_load[:20]
    assert seen["smallest"][0][2] == "100 (-100 to 200)"
    assert listed("found") == [name for name in by_load if "T999" in name][:10]
    assert (listed("hostile"), seen["none"], seen["status"]) == ([NAMES[0]], [], "No row matches.")
    assert (seen["title"][:5], seen["images"], seen["overflow"]) == ("Peak ", 0, 0)
    assert seen["label"] >= 11


@pytest.mark.skipif(BROWSER is None, reason="needs Chromium")
def test_the_page_prints(written, tmp_path):
    browse(written / "report.html", f"--print-to-pdf={tmp_path / 'report.pdf'}")
    assert 2 <= len(re.findall(rb"/Type /Page\b", (tmp_path / "report.pdf").read_bytes())) <= 8


@pytest.mark.parametrize("saved", sorted(SAVED.glob("*.nc")), ids=lambda path: path.stem)
def test_every_saved_fit_has_a_report(saved, tmp_path):
    with warnings.catch_warnings(record=True, action="always") as raised:
        ab.write_report(ab.load(saved), tmp_path / "report.html", ratings=100)
    page = html.unescape((tmp_path / "report.html").read_text(encoding="utf-8"))
    assert "Transformers at risk" in page
    assert not re.search(r"\b(nan|inf)\b|None\b(?!:)", page)
    assert all(w.category is ab.FitWarning and str(w.message) in page for w in raised)


def test_the_report_names_no_consumer_and_leaves_a_users_own_list(tmp_path, mle_fit):
    ab.simulate(3, transformers=8, days=2, bills=True).write(tmp_path)
    people = pd.read_csv(tmp_path / "customers.csv")
    people["consumer"] = "O'Brien (" + people["consumer"] + ")"
    moved = people.iloc[[1]].assign(transformer=people["transformer"].iloc[-1])
    pd.concat([people, people.iloc[[0]], moved]).to_csv(tmp_path / "consumers.csv", index=False)
    data = ab.read(tmp_path / "loads.csv", tmp_path / "consumers.csv", bill_column="bill")
    assert sum("Brien" in finding.message for finding in data.findings) == 2
    out = tmp_path / "out"
    folder.write_folder(ab.fit(data, tmp_path / "misreport.csv", draws=20), out)
    naming = {file.name for file in out.iterdir() if b"Brien" in file.read_bytes()}
    assert naming | {"fit.nc"} == {"consumers.csv", "summary.json", "fit.nc"}
    assert "not evidence against anyone" in (out / "report.html").read_text(encoding="utf-8")

    (out / "balance.csv").write_text("my own,figures\n")
    folder.write_folder(mle_fit, out)
    assert (out / "balance.csv").exists()
    assert not (out / "consumers.csv").exists()


def test_every_plot_draws_with_labelled_axes(hostile, mle_fit):
    data, fit = hostile
    plots = ab.plots
    figures = [
        plots.loads(data),
        plots.prediction(fit.predict({NAMES[2]: dict.fromkeys(CLASSES, 9)}), unit="kW"),
        plots.count_probabilities(fit, NAMES[2]),
        plots.fitted(fit, NAMES),
        plots.diversity(fit.diversity(consumers=[1, 10]), unit="$"),
        *(
            plot(one)
            for plot in (plots.curves, plots.counts, plots.residuals)
            for one in (fit, mle_fit)
        ),
    ]
    for figure in figures:
        assert isinstance(figure, Figure)
        assert png(figure).startswith(b"\x89PNG")
        assert all(axes.get_xlabel() and axes.get_ylabel() for axes in figure.axes)
    axes = plots.curves(fit).axes[0]
    assert axes.get_ylabel() == "Load per consumer (kW)"
    assert axes.lines[0].get_ydata() == pytest.approx(fit.curves()["estimate"][:12])
    assert plots.residuals(fit).axes[1].texts[0].get_text().startswith("<script>")
    with pytest.raises(ab.InputError, match="no probabilities"):
        plots.count_probabilities(mle_fit)


def test_the_page_stays_small_and_says_when_not_to_trust_it(tmp_path):
    truth = networks.simulate(0, 700, days=1, slots=6, consumers=(10, 20))
    record = record_of(ab.fit(truth.network, truth.misreport, draws=10))
    findings = [
        {
            "code": code,
            "severity": "warning",
            "message": "A message. " * 20,
            "transformer": f"T{i + 1}",
        }
        for code in ("unexplained_load", "stuck_meter")
        for i in np.arange(5000) % 700
    ]
    summary = {**record.summary, "findings": findings, "converged": False}
    ab.write_report(Fit(replace(record, summary=summary)), tmp_path / "report.html")
    page = (tmp_path / "report.html").read_text(encoding="utf-8")
    assert len(page) < 150_000
    assert page.count("<tr>") + page.count("<li>") < 80
    assert "4,995 more" in page
    assert "Do not rely on this result" in page


def test_a_failure_while_writing_leaves_the_earlier_results(mle_fit, tmp_path, monkeypatch):
    (tmp_path / "curves.csv").write_text("earlier")
    (tmp_path / "sensitivity.csv").write_text("relative_shift")

    def interrupt(*_):
        raise KeyboardInterrupt

    with monkeypatch.context() as patch:
        patch.setattr(Report, "write", interrupt)
        with pytest.raises(KeyboardInterrupt):
            folder.write_folder(mle_fit, tmp_path)
    assert sorted(file.read_text() for file in tmp_path.iterdir()) == ["earlier", "relative_shift"]
    folder.write_folder(mle_fit, tmp_path)
    assert {file.name for file in tmp_path.iterdir()} <= set(folder.FILES) - {"sensitivity.csv"}
