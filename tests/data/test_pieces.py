"""Parquet or text read piece by piece gives what it gives in memory, here or on a cluster."""

import pickle
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import aggbayes as ab
from aggbayes.data.loads import pieces
from aggbayes.data.network import Block
from aggbayes.data.reading import read_loads
from aggbayes.data.tables import batches
from tests.cluster import killing_midway, local_cluster
from tests.data.exports import codes, network, refused, saved

NAMES = [f"{k:03}" for k in range(8)]
PIECE = 900


def faulty():
    """With gaps, faults, a coarser meter, a stray stamp and repeats far from their originals."""
    table = network(NAMES, start="2025-02-08", days=8)
    table.loc[100:109, "load"], table.loc[900, "load"], table.loc[50:55, "load"] = 0, 5000, np.nan
    table.loc[2000:2130, "load"] = 41.5
    table = table[(table["transformer"] != "003") | (table["timestamp"].dt.minute == 0)]
    stray = table[:1].assign(timestamp=pd.Timestamp("2025-02-09 10:11"))
    return pd.concat([table, stray, table[200:203]], ignore_index=True)


def by_time(table):
    return table.sort_values("timestamp", kind="stable")


def as_periods(table):
    table = table[table["timestamp"].dt.minute % 30 == 0]
    stamps = table["timestamp"].dt
    period = stamps.hour * 2 + stamps.minute // 30 + 1
    return by_time(table).assign(timestamp=stamps.strftime("%d/%m/%Y"), period=period)


def write(table, path, size=300):
    table.to_parquet(path, index=False, row_group_size=size)


WRITERS = {
    "by transformer": write,
    "by time": lambda table, path: write(by_time(table), path),
    "shuffled": lambda table, path: write(table.sample(frac=1, random_state=0), path, 1000),
    "one row group": lambda table, path: write(table, path, 10**6),
    "end stamps in a zone": lambda table, path: write(
        by_time(table).assign(end=lambda t: t.pop("timestamp").dt.tz_localize("Asia/Tokyo")), path
    ),
    "dates and periods as text": lambda table, path: write(as_periods(table), path),
    "wide": lambda table, path: write(
        table.pivot_table("load", "timestamp", "transformer").reset_index(), path, 50
    ),
    "hive by transformer": lambda table, path: table.to_parquet(
        path, partition_cols=["transformer"]
    ),
    "hive by date": lambda table, path: table.assign(date=table["timestamp"].dt.date).to_parquet(
        path, partition_cols=["date"]
    ),
}


@pytest.fixture
def small_pieces(monkeypatch):
    monkeypatch.setattr(batches, "BATCH_CELLS", 1200)
    monkeypatch.setattr(pieces, "PIECE_READINGS", PIECE)

    def read(path, *counts, **options):
        with monkeypatch.context() as patch:
            patch.setattr(batches, "IN_MEMORY_CELLS", 0)
            patch.setattr(batches, "IN_MEMORY_BYTES", 0)
            return (ab.read if counts else read_loads)(path, *counts, **options)

    return read


def assert_same(loads, other):
    assert loads.transformers == other.transformers
    for field in ("hours", "interval", "days"):
        np.testing.assert_array_equal(getattr(loads, field), getattr(other, field))
    blocks = loads.whole(), other.whole()
    orders = [np.lexsort((block.day, block.transformer)) for block in blocks]
    for field in ("transformer", "day", "values"):
        first, second = (getattr(b, field)[order] for b, order in zip(blocks, orders, strict=True))
        np.testing.assert_array_equal(first, second)

    def told(loads):
        aside = {entry.reason.code for entry in loads.set_aside} | {"slow_order", "columns_ignored"}
        return set(loads.set_aside), {f for f in loads.findings if f.code not in aside}

    assert told(loads) == told(other)
    pd.testing.assert_frame_equal(loads.suspect, other.suspect)


@pytest.mark.parametrize("name", WRITERS)
def test_pieces_equal_the_whole(tmp_path, small_pieces, name):
    WRITERS[name](faulty(), path := tmp_path / "loads.parquet")
    loads = small_pieces(path)
    assert_same(loads, read_loads(path))
    assert sorted(loads.transformers) == NAMES
    assert {"outage", "spike", "stuck_meter", "gaps"} <= codes(loads)
    sizes = [
        np.isfinite(piece().values).sum() for piece in pickle.loads(pickle.dumps(loads.pieces))
    ]
    assert len(sizes) > 2
    assert max(sizes) < 1.5 * PIECE


def quoted(table, path):
    table.assign(remark=np.resize(["", "", "two\nlines"], len(table))).to_csv(path, index=False)


def in_folders(table, path):
    for (name, half), rows in table.groupby(["transformer", table["timestamp"].dt.day > 11]):
        saved(path, rows[["timestamp", "load"]], f"{name}/2025-02-{8 + 4 * half:02}.csv")
    saved(path, "Some words\non the survey\n", "notes.txt")


TEXT_WRITERS = {
    "plain": lambda table, path: table.to_csv(path, index=False),
    "periods": lambda table, path: as_periods(table).to_csv(path, index=False, lineterminator="\r"),
    "legacy": lambda table, path: path.write_bytes(
        (
            "Survey\n\n" + table.replace("007", "Süd").to_csv(index=False, sep=";", decimal=",")
        ).encode("cp1252")
    ),
    "quoted": quoted,
    "folders": in_folders,
}


@pytest.mark.parametrize("name", TEXT_WRITERS)
def test_text_in_pieces_equals_the_whole(tmp_path, small_pieces, name):
    TEXT_WRITERS[name](faulty(), path := tmp_path / "loads.csv")
    loads = small_pieces(path)
    assert_same(loads, read_loads(path))
    assert (len(loads.transformers), len(pickle.loads(pickle.dumps(loads.pieces))) > 2) == (8, True)


@pytest.mark.parametrize(
    "options",
    [
        {"where": "kind=b"},
        {"where": "kind=b", "cumulative": True},
        {"subtract": "kind=a", "interval": 120},
    ],
)
def test_options_act_alike_in_pieces(tmp_path, small_pieces, options):
    table = by_time(network(NAMES, days=6))
    if "cumulative" in options:
        table["load"] = table.groupby("transformer")["load"].cumsum()
    both = pd.concat([table.assign(kind="a", load=table["load"] / 9), table.assign(kind="b")])
    write(both, path := tmp_path / "loads.parquet")
    assert_same(small_pieces(path, **options), read_loads(path, **options))


@pytest.mark.parametrize("order", [lambda table: table, by_time])
def test_sorted_data_is_read_about_once_a_pass(tmp_path, small_pieces, monkeypatch, order):
    write(
        order(network([f"T{k}" for k in range(40)], days=4)),
        path := tmp_path / "loads.parquet",
        100,
    )
    monkeypatch.setattr(pieces, "PIECE_READINGS", 2000)
    chunks = [chunk.read for piece in small_pieces(path).pieces for chunk in piece.piece.chunks]
    assert len(chunks) < 1.6 * len(set(chunks))


def test_pieces_leave_out_unmatched_transformers(tmp_path, small_pieces):
    write(faulty(), path := tmp_path / "loads.parquet")
    counts = {name: {"home": 3} for name in NAMES[3:7]}
    loads = small_pieces(path, counts, unmatched="drop").loads
    assert_same(loads, ab.read(path, counts, unmatched="drop").loads)
    assert list(loads.transformers) == NAMES[3:7]


def test_a_conflict_between_distant_rows_is_refused(tmp_path, small_pieces):
    table = network(NAMES, days=8)
    write(pd.concat([table, table[:1].assign(load=1.0)]), path := tmp_path / "loads.parquet")
    with pytest.raises(ab.InputError, match=r"row 1\) and 1 .*row 3073"):
        small_pieces(path)


def test_a_file_that_changes_between_passes_is_refused(tmp_path, small_pieces):
    write(faulty(), path := tmp_path / "loads.parquet")
    loads = small_pieces(path)
    write(faulty()[5:], path)
    with pytest.raises(ab.InputError, match="changed after it was read"):
        loads.whole()


def test_a_cluster_gives_the_same_even_if_a_worker_dies(tmp_path, small_pieces, monkeypatch):
    WRITERS["hive by date"](faulty(), path := tmp_path / "loads.parquet")
    local = small_pieces(path)
    with local_cluster() as client:
        remote = read_loads(path, scheduler=client.scheduler.address)
        assert_same(remote, local)
        workers = set(client.nthreads())
        dying = replace(remote, scheduler=client, pieces=killing_midway(client, remote.pieces))
        for block, piece in zip(dying.map(Block.__call__), local.pieces, strict=True):
            np.testing.assert_array_equal(block.values, piece().values)
        assert set(client.nthreads()) != workers
        write(faulty().assign(load="none at all"), bad := tmp_path / "bad.parquet")
        refused(bad, "cannot be used", scheduler=client, load_column="load")


def test_a_fit_reduced_on_a_cluster_equals_the_local_one(tmp_path, small_pieces):
    WRITERS["hive by date"](faulty(), path := tmp_path / "loads.parquet")
    counts = np.column_stack([np.arange(10, 50, 5), np.arange(8) % 3 * 6])

    def curves(loads):
        return ab.fit(ab.Network(loads, ("a", "b"), counts), [[0.9, 0.1], [0.1, 0.9]]).curves()

    local = small_pieces(path)
    assert len(local.pieces) > 1
    with local_cluster() as client:
        assert curves(read_loads(path, scheduler=client)).equals(curves(local))
