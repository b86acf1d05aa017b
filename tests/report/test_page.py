import os
import re
import shutil
import subprocess
from dataclasses import replace

import numpy as np
import pytest
from matplotlib.figure import Figure

import aggbayes as ab
from aggbayes.data.network import network_from_arrays
from aggbayes.report import folder
from aggbayes.report.page import png
from aggbayes.results.fit import Fit, record_of
from tests import networks

NAMES = ("<script>document.title='ran'</script>", '=HYPERLINK("x")', r"$\bad{$", "變壓器")
CLASSES = ("<img src=x onerror=alert(1)>", r"_$5 \tariff$")
QUIET = [
    "--headless",
    "--no-first-run",
    *(
        f"--disable-{what}"
        for what in ("gpu", "quic", "sync", "background-networking", "component-update")
    ),
]
BROWSER = shutil.which("chromium") or shutil.which("google-chrome")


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
    folder.write_folder(hostile[1], out)
    return out


def test_names_stay_text_in_the_page_the_notebook_and_spreadsheets(hostile, written):
    page = (written / "report.html").read_text(encoding="utf-8")
    for html in (page, hostile[1]._repr_html_()):
        assert "<script" not in html
        assert "<img src=x" not in html
        assert "&lt;script&gt;" in html
    assert not re.search(r'(src|href)="(?!data:)', page)
    for table in written.glob("*.csv"):
        assert not re.search(r'(^|,)"?=', table.read_text(encoding="utf-8"), re.MULTILINE)


@pytest.mark.skipif(BROWSER is None, reason="needs Chromium")
def test_the_page_in_a_browser(written, tmp_path):
    def browse(action):
        flags = list(QUIET)
        flags += ["--no-sandbox"] * (hasattr(os, "geteuid") and os.geteuid() == 0)
        command = [
            BROWSER,
            *flags,
            f"--user-data-dir={tmp_path / 'profile'}",
            action,
            (written / "report.html").as_uri(),
        ]
        return subprocess.run(command, capture_output=True, check=True, timeout=180).stdout.decode()

    dom = browse("--dump-dom")
    assert "<title>Class load curves" in dom
    assert re.findall(r"<h2>(.*?)</h2>", dom) == [
        "The answer",
        "What one consumer draws",
        "Flagged transformers",
        "Where to inspect the records",
        "Data findings",
        "Method",
    ]
    assert len(re.findall("<img ", dom)) == 4
    browse(f"--print-to-pdf={tmp_path / 'report.pdf'}")
    assert 2 <= len(re.findall(rb"/Type /Page\b", (tmp_path / "report.pdf").read_bytes())) <= 6


def test_every_plot_draws_with_labelled_axes(hostile, mle_fit):
    data, fit = hostile
    plots = ab.plots
    figures = [
        plots.loads(data),
        plots.prediction(fit.predict({NAMES[2]: dict.fromkeys(CLASSES, 9)}), unit="kW"),
        plots.count_probabilities(fit, NAMES[2]),
        plots.fitted(fit, NAMES),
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
    assert len(page) < 1_000_000
    assert page.count("<tr>") + page.count("<li>") < 80
    assert "4,995 more" in page
    assert "Do not rely on this result" in page


def test_a_failure_while_writing_leaves_the_earlier_results(mle_fit, tmp_path, monkeypatch):
    (tmp_path / "curves.csv").write_text("earlier")
    (tmp_path / "sensitivity.csv").write_text("earlier")

    def interrupt(*_):
        raise KeyboardInterrupt

    with monkeypatch.context() as patch:
        patch.setattr(folder, "write_report", interrupt)
        with pytest.raises(KeyboardInterrupt):
            folder.write_folder(mle_fit, tmp_path)
    assert [file.read_text() for file in tmp_path.iterdir()] == ["earlier"] * 2
    folder.write_folder(mle_fit, tmp_path)
    assert {file.name for file in tmp_path.iterdir()} <= set(folder.FILES) - {"sensitivity.csv"}
