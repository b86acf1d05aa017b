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

from PIL import Image

from tests.report.browser import browse

DOCS = Path(__file__).resolve().parent
WIDTH = 760
# A report, and the heights in it between which its picture is taken
SHOTS = {"at-risk.png": ("results", 135, 585), "scenario.png": ("plan", 135, 955)}


def follow_tutorial():
    text = (DOCS / "tutorial.md").read_text(encoding="utf-8")
    for language, block in re.findall(r"^```(\w+)\n(.*?)^```", text, re.M | re.S):
        if language == "csv":
            Path("change.csv").write_text(block, encoding="utf-8")
            continue
        for program, *words in map(shlex.split, block.replace("\\\n", " ").splitlines()):
            if program == "cd":
                os.chdir(*words)
            else:
                subprocess.run([sys.executable, "-m", program, *words], check=True)


def keep(source, name, box=None):
    """With a palette, which makes the file several times smaller."""
    with Image.open(source) as image:
        image.convert("RGB").crop(box).quantize().save(DOCS / name)


def main():
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        follow_tutorial()
        keep("../truth.png", "demo.png")
        for name, (out, top, bottom) in SHOTS.items():
            size = f"--window-size={WIDTH},{bottom + 200}"
            page = Path(out, "report.html").resolve()
            browse(page, size, "--hide-scrollbars", f"--screenshot={Path(name).resolve()}")
            keep(name, name, (0, top, WIDTH, bottom))


if __name__ == "__main__":
    main()
