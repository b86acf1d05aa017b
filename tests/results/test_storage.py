import json
import subprocess
import sys
from pathlib import Path

import h5py
import numpy as np
import pandas as pd
import pytest
import xarray as xr

import aggbayes as ab
from aggbayes.fitting.compat import groups_of
from aggbayes.results.storage import FORMAT_VERSION

SAVED = Path(__file__).parent / "saved"
TABLES = (
    "curves",
    "counts",
    "count_probabilities",
    "peaks",
    "inspection",
    "residuals",
    "responses",
)


@pytest.mark.parametrize("name", ["field_fit", "mle_fit"])
def test_a_fit_comes_back_whole_and_saves_again(name, request, tmp_path):
    fit = request.getfixturevalue(name)
    fit.save(tmp_path / "fit.nc")
    ab.load(tmp_path / "fit.nc").save(tmp_path / "fit.nc")
    again = ab.load(tmp_path / "fit.nc")
    assert again.summary() == fit.summary()
    for table in TABLES:
        pd.testing.assert_frame_equal(getattr(again, table)(), getattr(fit, table)())
    assert groups_of(again.idata).keys() == groups_of(fit.idata).keys()
    for group, draws in groups_of(fit.idata).items():
        xr.testing.assert_equal(groups_of(again.idata)[group], draws)


@pytest.mark.parametrize("version", range(1, FORMAT_VERSION + 1))
@pytest.mark.parametrize("kind", ["field", "paper_mle", "paper_sample"])
def test_files_of_every_format_version_open(version, kind, tmp_path):
    fit = ab.load(SAVED / f"v{version}_{kind}.nc")
    expected = pd.read_csv(SAVED / f"v{version}_{kind}.csv")
    pd.testing.assert_frame_equal(fit.curves(), expected, check_dtype=False, atol=1e-5)
    assert all(len(getattr(fit, table)()) for table in ("counts", "peaks", "split", "inspection"))
    assert fit.predict(dict.fromkeys(fit.summary()["classes"], 10))["estimate"].min() > 0
    ab.write_report(fit, tmp_path / "report.html")


@pytest.mark.parametrize("version", [1, 2])
@pytest.mark.parametrize("kind", ["field", "paper_sample"])
def test_an_upgrade_keeps_all_that_was_saved_and_happens_once(version, kind, tmp_path):
    path = SAVED / f"v{version}_{kind}.nc"
    fit = ab.load(path)
    fit.save(tmp_path / "fit.nc")
    with (
        xr.open_datatree(path, engine="h5netcdf") as old,
        xr.open_datatree(tmp_path / "fit.nc", engine="h5netcdf") as new,
    ):
        assert new.attrs["format_version"] == FORMAT_VERSION
        assert json.loads(old.attrs["summary"]).items() <= fit.summary().items()
        for group, node in old.children.items():
            for name, variable in node.variables.items():
                np.testing.assert_array_equal(new[group][name], variable, f"{group}/{name}")
    again = ab.load(tmp_path / "fit.nc")
    assert again.summary()["upgraded_from"] == version
    pd.testing.assert_frame_equal(again.peaks(), fit.peaks())


def test_a_saved_fleet_keeps_its_feeder_its_bills_and_its_panels():
    fit = ab.load(SAVED / "v4_field.nc")
    peaks = fit.peaks(days=7).query("day == 'highest'").set_index("transformer")
    assert peaks["metered"].tolist() == [True] * 8 + [False] * 4
    expected = pd.read_csv(SAVED / "v4_field_peaks.csv", index_col=0)["estimate"]
    pd.testing.assert_series_equal(peaks["estimate"], expected, rtol=0.15, check_index_type=False)
    assert "F1" in set(fit.solar()["transformer"]) and "billed_months" in fit.summary()
    assert set(fit.consumers()["transformer"]) == set(peaks.index)
    assert fit.changes()["kind"].tolist() == ["step"]
    misreported = fit.summary()["misreported"]["estimate"]
    assert misreported == pytest.approx(fit.inspection()["expected_misreported"].sum())


def test_loading_does_not_import_pymc():
    code = (
        "import sys, aggbayes; aggbayes.load(sys.argv[1]).peaks();"
        "sys.exit('pytensor' in sys.modules)"
    )
    assert (
        subprocess.run([sys.executable, "-c", code, SAVED / "v1_paper_sample.nc"]).returncode == 0
    )


def test_damaged_foreign_and_newer_files_are_refused(field_fit, tmp_path):
    path = tmp_path / "fit.nc"
    field_fit.save(path)
    whole = path.read_bytes()
    with h5py.File(path) as file:
        offset = file["posterior/class_curves"].id.get_chunk_info(0).byte_offset
    flipped = whole[: offset + 9] + bytes([whole[offset + 9] ^ 1]) + whole[offset + 10 :]
    for content in (
        b"",
        b"text",
        whole[: len(whole) // 2],
        flipped,
        whole.replace(b'"field"', b'"paper"'),
    ):
        path.write_bytes(content)
        with pytest.raises(ab.InputError, match="damaged"):
            ab.load(path)
    path.write_bytes(whole)
    with h5py.File(path, "r+") as file:
        file.attrs["format_version"] = FORMAT_VERSION + 1
    with pytest.raises(ab.InputError, match="Upgrade"):
        ab.load(path)
    xr.Dataset({"x": ("n", np.arange(3))}).to_netcdf(tmp_path / "other.nc", engine="h5netcdf")
    with pytest.raises(ab.InputError, match="not a saved fit"):
        ab.load(tmp_path / "other.nc")
    with pytest.raises(ab.InputError, match="no file"):
        ab.load(tmp_path / "absent.nc")


def test_an_interrupted_save_keeps_the_old_file(mle_fit, tmp_path, monkeypatch):
    def interrupted(self, store, **options):
        store.set_attribute("half", 1)
        raise KeyboardInterrupt

    (tmp_path / "fit.nc").write_bytes(b"old")
    monkeypatch.setattr(xr.Dataset, "dump_to_store", interrupted)
    with pytest.raises(KeyboardInterrupt):
        mle_fit.save(tmp_path / "fit.nc")
    assert [file.read_bytes() for file in tmp_path.iterdir()] == [b"old"]
