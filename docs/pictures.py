"""Run the tutorial's commands as they are printed, and make the docs' pictures from the results.

python -m docs.pictures

Needs Chromium.
"""

import contextlib
import os
import re
import shlex
import subprocess
import sys
import tempfile
from pathlib import Path

from PIL import Image, ImageOps

import aggbayes as ab
from tests.report.browser import browse

DOCS = Path(__file__).resolve().parent
WIDTH, TALL_ENOUGH = 1250, 2400
ROWS = 6  # on a page of a long table, so that a picture has room for the charts below it
# The folder of a report, and the section of it that is pictured
SHOTS = {
    "at-risk.png": ("results", "Transformers at risk"),
    "year.png": ("results", "Through the year"),
}


def follow_tutorial():
    text = (DOCS / "tutorial.md").read_text(encoding="utf-8")
    tables = iter(re.findall(r"Save this as `(.*?)`", text))
    for language, block in re.findall(r"^```(\w+)\n(.*?)^```", text, re.M | re.S):
        if language == "csv":
            Path(next(tables)).write_text(block, encoding="utf-8")
            continue
        for program, *words in map(shlex.split, block.replace("\\\n", " ").splitlines()):
            if program == "cd":
                os.chdir(*words)
            else:
                subprocess.run([sys.executable, "-m", program, *words], check=True)


def keep(name):
    """Without the blank end, and with a palette, which makes the file several times smaller."""
    with Image.open(name) as image:
        colours = image.convert("RGB")
    bottom = min(ImageOps.invert(colours).getbbox()[3] + 15, colours.height)
    colours = colours.crop((0, 0, colours.width, bottom))
    colours.quantize().save(DOCS / Path(name).name)


def paper_bands():
    """The paper model's posterior on one day of its fourth simulated case, beside the truth."""
    case = ab.simulate(4, days=1)
    fit = ab.fit(case.network, case.misreport, model="paper", method="sample")
    ab.plots.curves(fit, truth=case.curves()).savefig("paper-bands.png")
    keep("paper-bands.png")


def section(report, heading):
    """A copy of the page that has only that section, and its first row of charts."""
    page = report.read_text(encoding="utf-8")
    head, script = page[: page.index("<h1>")], page[page.index('<script type="module">') :]
    body = next(part for part in page.split("<h2>") if part.startswith(heading))
    body = re.sub(r'data-page="\d+"', f'data-page="{ROWS}"', body)
    style = "<style>h2 { margin-top: 0 } .charts > :nth-child(n + 4) { display: none }</style>"
    copy = Path("section.html").resolve()
    copy.write_text(f"{head}{style}<h2>{body}{script}", encoding="utf-8")
    return copy


def main():
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        follow_tutorial()
        keep("plan/plan.png")
        paper_bands()
        for name, (out, heading) in SHOTS.items():
            page = section(Path(out, "report.html"), heading)
            size = f"--window-size={WIDTH},{TALL_ENOUGH}"
            browse(page, size, "--hide-scrollbars", f"--screenshot={Path(name).resolve()}")
            keep(name)


if __name__ == "__main__":
    main()
