"""Text, tables and progress on a terminal."""

import codecs
import re
import shutil
import sys
import textwrap
import unicodedata
from typing import Any

from rich import box
from rich.console import Console
from rich.table import Table
from rich.text import Text

SPELL_OUT = "aggbayes-spell-out"  # the `errors` of a stream that lacks some characters
_SPELLINGS = {"–": "-", "—": "-", "−": "-", "±": "+/-", "×": "x", "≤": "<=", "≥": ">=", "°": "deg "}


def _spell_out(error: UnicodeError) -> tuple[str, int]:
    assert isinstance(error, UnicodeEncodeError)
    sign, end = error.object[error.start], error.start + 1
    if sign == "–" and error.object[end : end + 1] == "-":  # an interval that ends below zero
        return " to ", end
    bare = unicodedata.normalize("NFKD", sign).encode("ascii", "ignore").decode()
    return _SPELLINGS.get(sign) or bare or sign.encode("ascii", "backslashreplace").decode(), end


codecs.register_error(SPELL_OUT, _spell_out)


def plain(text: str) -> str:
    """Text that the terminal can show. Names come from files, and may hold control codes."""
    encoding = getattr(sys.stdout, "encoding", None) or "utf-8"
    shown = text.encode(encoding, SPELL_OUT).decode(encoding)
    return re.sub(r"[\x00-\x09\x0b-\x1f\x7f-\x9f]", " ", shown)


def say(text: str = "", label: str = "") -> None:
    """Print a paragraph. On a terminal it is wrapped, hanging from its label."""
    line = label + plain(text).replace("\n", " ")
    if sys.stdout.isatty():
        width, indent = max(shutil.get_terminal_size().columns, 60), " " * len(label)
        line = textwrap.fill(line, width, subsequent_indent=indent, break_on_hyphens=False)
    print(line)


def show_table(frame: Any, title: str, words: int = 1) -> None:
    """Print a DataFrame whose first `words` columns are text and the rest figures."""
    table = Table(box=box.SIMPLE_HEAD, pad_edge=False, show_edge=False)
    for k, name in enumerate(frame.columns):
        table.add_column(
            Text(plain(name)), justify="left" if k < words else "right", overflow="fold"
        )
    for row in frame.itertuples(index=False):
        table.add_row(*(Text(plain(str(cell))) for cell in row))
    say()
    say(title)
    Console(width=None if sys.stdout.isatty() else 160).print(table)


def announce(step: str) -> None:
    """Say on standard error what is being done. A long step adds a bar of its own."""
    print(f"{step}...", file=sys.stderr, flush=True)
