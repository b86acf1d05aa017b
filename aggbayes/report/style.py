"""What all figures share: colours, clock axes, and names that stay text."""

import warnings
from io import BytesIO
from typing import Any

from matplotlib.axes import Axes
from matplotlib.figure import Figure

# Okabe and Ito's palette, which stays distinct under the common kinds of colour blindness
COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000", "#999999")
GREY = "#555555"
_DASHES = ("-", "--", ":", "-.")
_LONGEST_NAME = 32


class Plot(Figure):
    """A figure that shows itself in a notebook, whether or not pyplot has been imported."""

    def _repr_png_(self) -> bytes:
        image = BytesIO()
        self.savefig(image, format="png", dpi=90)
        return image.getvalue()


def png(figure: Figure) -> bytes:
    image = BytesIO()
    with warnings.catch_warnings():
        # The tables beside a figure show every name, whatever its font lacks.
        warnings.filterwarnings("ignore", "Glyph .* missing from font")
        figure.savefig(image, format="png", dpi=130, metadata={"Software": None})
    return image.getvalue()


def line_style(position: int) -> dict[str, Any]:
    """A colour and a dash pattern, so that lines also differ in black and white."""
    return {"color": COLOURS[position % len(COLOURS)], "linestyle": _DASHES[position % 4]}


def text(name: object) -> str:
    """A user's name for something, safe as a matplotlib label and short enough to fit."""
    shown = "".join(c if c.isprintable() else " " for c in str(name))
    if len(shown) > _LONGEST_NAME:
        shown = f"{shown[: _LONGEST_NAME // 2]}…{shown[-_LONGEST_NAME // 2 + 1 :]}"
    # A legend drops labels that begin with an underscore.
    return (" " if shown.startswith("_") else "") + shown.replace("$", r"\$")


def panels(count: int, columns: int = 3, height: float = 2.9) -> tuple[Figure, list[Axes]]:
    columns = 2 if count == 4 and columns == 3 else min(count, columns)
    rows = -(-count // columns)
    figure = Plot(figsize=(min(10, 2.4 + 3.6 * columns), 0.6 + height * rows), layout="constrained")
    axes = [figure.add_subplot(rows, columns, k + 1) for k in range(count)]
    for panel in axes:
        panel.spines[["top", "right"]].set_visible(False)
        panel.grid(color="#e6e6e6", linewidth=0.6)
        panel.set_axisbelow(True)
    return figure, axes


def clock_axis(axes: Axes) -> None:
    axes.set_xlim(0, 24)
    axes.set_xticks(range(0, 25, 6), [f"{hour:02d}:00" for hour in range(0, 25, 6)])
    axes.set_xlabel("Time of day")
