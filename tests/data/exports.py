"""Small networks, and the many ways in which a utility might write one."""

import gzip
import zipfile
from dataclasses import dataclass

import numpy as np
import pandas as pd
import pytest

from aggbayes import InputError
from aggbayes.data.reading import read_loads


def network(names=("007", "012"), start="2025-01-13", days=3, minutes=30, seed=0, scale=90):
    """Readings in the plainest layout, with two decimals."""
    stamps = pd.date_range(start, periods=days * 1440 // minutes, freq=f"{minutes}min", unit="s")
    index = pd.MultiIndex.from_product([list(names), stamps], names=["transformer", "timestamp"])
    loads = np.random.default_rng(seed).uniform(0.2, 1, len(index)) * scale
    return pd.DataFrame({"load": loads.round(2)}, index).reset_index()


def readings_of(loads):
    """{(transformer, start): load}, straight from the blocks."""
    block = loads.whole()
    found = {}
    for who, day, values in zip(block.transformer, block.day, block.values, strict=True):
        for hour, value in zip(loads.hours, values, strict=True):
            if not np.isnan(value):
                start = pd.Timestamp(loads.days[day]) + pd.Timedelta(seconds=round(hour * 3600))
                assert (loads.transformers[who], start) not in found
                found[loads.transformers[who], start] = value
    return found


def assert_reads_as(source, plain, **options):
    loads = read_loads(source, **options)
    wanted = {(name, start): load for name, start, load in plain.dropna().itertuples(index=False)}
    found = readings_of(loads)
    assert found.keys() == wanted.keys()
    np.testing.assert_allclose([found[key] for key in wanted], list(wanted.values()), rtol=1e-12)
    return loads


def refused(source, message, **options):
    with pytest.raises(InputError, match=message):
        read_loads(source, **options)


def codes(result):
    return {finding.code for finding in result.findings}


def saved(folder, content, name="loads.csv", **how):
    path = folder / name
    path.parent.mkdir(parents=True, exist_ok=True)
    if isinstance(content, pd.DataFrame):
        content.to_csv(path, index=False, **how)
    else:
        path.write_bytes(content.encode() if isinstance(content, str) else content)
    return path


HEADERS = {
    "english": ("Transformer", "Timestamp", "Date", "Time", "Period", "Load"),
    "british": ("FEEDER_ID", "READ_TIME", "SETTLEMENT_DATE", "START", "SETTLEMENT_PERIOD", "KW"),
    "portuguese": ("Transformador", "Data/Hora", "Data", "Hora", "Período", "Potência"),
    "german": ("Station", "Zeitstempel", "Datum", "Uhrzeit", "Intervall", "Leistung"),
    "italian": ("Cabina", "Data e ora", "Giorno", "Ora", "Quarto", "Potenza"),
    "unknown": ("kto", "kiedy", "dzien", "godzina", "okres", "ile"),
}
LAYOUTS = ("long", "apart", "periods", "wide", "daily", "daily ranges", "daily periods", "files")
DATES = ("%Y-%m-%d", "%d/%m/%Y", "%m/%d/%Y", "%d.%m.%Y", "%d-%b-%y", "%b %d, %Y", "%Y/%m/%d")
CLOCKS = ("%H:%M", "%H:%M:%S", "%I:%M %p")


@dataclass(frozen=True)
class Style:
    layout: str = "long"
    language: str = "english"
    date: str = DATES[0]
    clock: str = CLOCKS[0]
    ends: bool = False
    separator: str = ","
    decimal: str = "."
    thousands: str = ""
    gap: str = ""
    encoding: str = "utf-8"
    newline: str = "\n"
    title: bool = False
    padded: bool = False
    container: str = "csv"

    def number(self, value):
        if np.isnan(value):
            return self.gap
        return f"{value:,.2f}".translate({44: self.thousands, 46: self.decimal})


def tables(plain, minutes, style):
    """The readings as tables of text, by the stem of their file."""
    name, stamp, date, time, period, load = HEADERS[style.language]
    step, starts = pd.Timedelta(minutes=minutes), plain["timestamp"]
    stamps = starts + step * int(style.ends and style.layout in ("long", "wide", "files"))
    text = pd.DataFrame(
        {
            name: plain["transformer"],
            stamp + " End" * style.ends: stamps.dt.strftime(f"{style.date} {style.clock}"),
            date: starts.dt.strftime(style.date),
            time: starts.dt.strftime(style.clock),
            period: ((starts - starts.dt.normalize()) // step + 1).astype(str),
            load: plain["load"].map(style.number),
        }
    )
    stamp = text.columns[1]

    def across(index, columns):
        cells = text.set_index([*index, columns])[load]
        # unstack(sort=False) would keep this order, but mixes up the cells under pandas 2.
        rows, names = cells.index.droplevel(-1).unique(), cells.index.unique(-1)
        wide = cells.unstack().reindex(index=rows, columns=names)
        return {"loads": wide.reset_index()}

    if style.layout == "daily ranges":
        text[time] = starts.dt.strftime("%H:%M") + (starts + step).dt.strftime("-%H:%M")
    return {
        "long": lambda: {"loads": text[[name, stamp, load]]},
        "apart": lambda: {"loads": text[[date, time, name, load]]},
        "periods": lambda: {"loads": text[[name, date, period, load]]},
        "wide": lambda: across([stamp], name),
        "daily": lambda: across([name, date], time),
        "daily ranges": lambda: across([name, date], time),
        "daily periods": lambda: across([name, date], period),
        "files": lambda: {stem: rows[[stamp, load]] for stem, rows in text.groupby(name)},
    }[style.layout]()


def export(plain, minutes, style, folder):
    """Write the readings, and return what to read."""
    for stem, table in tables(plain, minutes, style).items():
        path = folder / f"{stem}.{style.container}"
        if style.container == "xlsx":
            table.to_excel(path, index=False, startrow=2 * style.title, startcol=style.padded)
            continue
        if style.container == "parquet":
            table.to_parquet(path)
            continue
        if style.padded:
            table = table.map(lambda cell: f" {cell} ")
        text = "Load survey, winter\nExported by;planning\n\n" * style.title
        text += table.to_csv(index=False, sep=style.separator, lineterminator="\n")
        data = text.replace("\n", style.newline).encode(style.encoding)
        if style.container == "zip":
            with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED) as archive:
                archive.writestr(f"{stem}.txt", data)
        else:
            path.write_bytes(gzip.compress(data) if style.container == "csv.gz" else data)
    return folder if style.layout == "files" else path
