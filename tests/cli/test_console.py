import errno
import io
import os
import re
import sys

import pandas as pd
import pytest

from aggbayes import cli
from aggbayes.cli.printing import say, show_table
from aggbayes.common.parallel import map_tasks


def run(monkeypatch, command):
    monkeypatch.setattr(cli, "app", lambda prog_name: command())
    cli.main()


def test_an_ascii_console_shows_intervals_and_names(monkeypatch):
    monkeypatch.setattr(sys, "stdout", console := io.TextIOWrapper(io.BytesIO(), "ascii"))
    table = pd.DataFrame({"class": ["café", "東"], "mean": ["1.16–1.23", "-3–-2"]})
    run(monkeypatch, lambda: (show_table(table, "Loads"), say("4 ± 1"), print("1–2")))
    console.seek(0)
    text = console.read()
    assert all(s in text for s in ("cafe", r"\u6771", "1.16-1.23", "-3 to -2", "4 +/- 1", "1-2"))
    assert len({len(line) for line in text.splitlines() if "|" in line}) == 1


def wrapped():
    raise RuntimeError("Chain 0 failed") from OSError(errno.ENOMEM, "Cannot allocate memory")


@pytest.mark.parametrize(
    "command",
    [lambda: bytearray(2**60), wrapped, lambda: list(map_tasks(os._exit, [1], cores=2))],
    ids=["here", "wrapped", "worker"],
)
def test_running_out_of_memory_gives_a_plain_message(monkeypatch, capsys, command):
    with pytest.raises(SystemExit, match="1"):
        run(monkeypatch, command)
    assert capsys.readouterr().err.startswith("Error: There is not enough memory")


def test_other_errors_keep_their_traceback(monkeypatch):
    with pytest.raises(ZeroDivisionError):
        run(monkeypatch, lambda: 1 / 0)


@pytest.mark.parametrize(
    "command", ["", *(c.callback.__name__ for c in cli.app.registered_commands)]
)
def test_help_shows_no_python_types(command, capsys):
    with pytest.raises(SystemExit, match="0"):
        cli.app([*command.split(), "--help"])
    shown = capsys.readouterr().out
    assert "Usage" in shown
    assert not re.search(r"<[\w ]+>|<list|default: \(", shown)
