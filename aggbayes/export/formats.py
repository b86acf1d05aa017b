"""One writer for each format. None holds more than a piece of the network in memory."""

from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from tempfile import TemporaryFile

import numpy as np
import pandas as pd

from aggbayes.common.arrays import Floats
from aggbayes.common.errors import InputError
from aggbayes.data.tables.writing import write_csv
from aggbayes.export.names import distinct, for_header, for_opendss
from aggbayes.export.power import Power
from aggbayes.results.profile import Profile
from aggbayes.results.warning import warn

_KEYS = ("names.csv", "steps.csv")
FILES = {
    "csv": ("profiles.csv",),
    "opendss": ("loads.dss", "loadshapes.dss", "yearly.dss", "std_dev_kw.csv", *_KEYS),
    "pandapower": ("p_mw.csv", "q_mvar.csv", "std_dev_mw.csv", *_KEYS),
}
# A file of each format, with text from its first line, that shows a folder to hold an export.
_MARKS = {
    "csv": ("profiles.csv", b",estimate,lower,upper,std_dev"),
    "opendss": ("std_dev_kw.csv", b"step,"),
    "pandapower": ("std_dev_mw.csv", b"step,"),
}
_LARGE, _MOST_ROWS = 2_000_000, 500_000_000  # loads of one transformer at one time
_BYTES = {"csv": 70, "opendss": 20, "pandapower": 35}  # that each takes, roughly
_MOST_AMPS = 10_000  # the largest switchgear is rated at about 6,300
_CELLS_AT_ONCE = 2_000_000


def leftovers(folder: Path, to: str) -> list[str]:
    """The files of earlier exports that one in this format would not replace."""
    earlier: set[str] = set()
    for other, (name, text) in _MARKS.items():
        with suppress(OSError), (folder / name).open("rb") as file:
            if text in file.readline(1000):
                earlier.update(FILES[other])
    return sorted(name for name in earlier - set(FILES[to]) if (folder / name).is_file())


def checked_size(profile: Profile, to: str) -> str:
    """What is about to be written, in words. A job that no tool could read back is refused."""
    period, record = profile.period, profile.scenario.record
    steps = len(record.hours) * (period.length or len(record.names("day_type")))
    rows = len(profile.scenario.names) * steps
    size = f"{rows:,} loads, which take about {rows * _BYTES[to] / 1e9:,.1f} GB"
    if rows > _MOST_ROWS:
        raise InputError(
            f"This export has {size}, and the limit is {_MOST_ROWS:,}. Ask for fewer days with "
            "--start and --end, for fewer transformers in a counts file, or for their sums with "
            "--groups."
        )
    return f"Writing {size}" if rows > _LARGE else "Writing"


def to_csv(profile: Profile, folder: Path) -> None:
    # Single precision is far finer than the bands, and halves the file.
    parts = (t.astype(dict.fromkeys(t.columns[-4:], np.float32)) for t in profile.tables())
    write_csv(parts, folder / "profiles.csv")


def to_opendss(profile: Profile, folder: Path, power: Power, kv: float) -> None:
    """Each load's `kw` is its largest flow, with its sign, which is what a snapshot solves."""
    hours = profile.scenario.record.hours
    if not np.allclose(np.diff(hours), 24 / len(hours)):
        raise InputError(
            "OpenDSS needs even steps through the whole day, which this fit's loads lack. Export "
            "them to csv or pandapower."
        )
    if not 0 < kv < np.inf:
        raise InputError(f"--kv is {kv}. Give the buses' line voltage in kV, such as 0.4.")
    estimate, std_dev = _gathered(profile, folder, power.kw)
    seconds, largest = 86400 / len(hours), max(estimate.max(), -estimate.min())
    if largest / (3**0.5 * kv) > _MOST_AMPS:
        warn(
            f"A load of {largest:,.0f} kW at {kv:g} kV is more current than a bus carries, so "
            "OpenDSS may not solve it. Check the loads' unit, and give the voltage with --kv."
        )
    names = _indexed(
        profile, folder, distinct(profile.scenario.names, for_opendss, ("step", "none"))
    )
    with (
        (folder / "loadshapes.dss").open("w", encoding="ascii") as shapes,
        (folder / "loads.dss").open("w", encoding="ascii") as loads,
    ):
        loads.write("Redirect loadshapes.dss\n")
        for name, series in zip(names, estimate, strict=True):
            peak = float(series[abs(series).argmax()])
            values = " ".join(f"{value:.6g}" for value in (series / (peak or 1)).tolist())
            shapes.write(
                f"New Loadshape.{name} npts={len(series)} sinterval={seconds:g} mult=({values})\n"
            )
            # Outside vminpu to vmaxpu, OpenDSS turns a constant power into an impedance.
            loads.write(
                f"New Load.{name} bus1={name} phases=3 kv={kv:g} kw={peak:.7g} pf={power.factor:g} "
                f"model=1 vminpu=0.8 vmaxpu=1.2 daily={name} yearly={name}\n"
            )
    # Setting the mode resets the step to an hour, so the step must come after it.
    (folder / "yearly.dss").write_text(
        f"Set mode=yearly\nSet stepsize={seconds:g}s number={estimate.shape[1]}\n", encoding="ascii"
    )
    write_csv(_by_step(std_dev, names), folder / "std_dev_kw.csv")


def to_pandapower(profile: Profile, folder: Path, power: Power) -> None:
    """A row for each step and a column for each load, as `DFData` takes them."""
    estimate, std_dev = _gathered(profile, folder, power.kw / 1000)
    names = _indexed(profile, folder, distinct(profile.scenario.names, for_header, ("step",)))
    write_csv(_by_step(estimate, names), folder / "p_mw.csv")
    write_csv(_by_step(estimate, names, power.reactive), folder / "q_mvar.csv")
    write_csv(_by_step(std_dev, names), folder / "std_dev_mw.csv")


def _gathered(profile: Profile, folder: Path, scale: float) -> tuple[Floats, Floats]:
    """The estimates and their standard deviations (I, steps), held on disk."""
    with TemporaryFile(dir=folder) as file:
        for _, values in profile.pieces():
            file.write((scale * values[[0, -1]]).swapaxes(0, 1).astype(np.float32).tobytes())
        file.flush()
        held = np.memmap(file, np.float32, "r").reshape(len(profile.scenario.names), 2, -1)
    return held[:, 0], held[:, 1]


def _indexed(profile: Profile, folder: Path, names: list[str]) -> list[str]:
    """Write what each name and each step stands for."""
    write_csv(
        pd.DataFrame({"transformer": profile.scenario.names, "name": names}), folder / "names.csv"
    )
    write_csv(profile.steps.rename_axis("step").reset_index(), folder / "steps.csv")
    return names


def _by_step(values: Floats, names: list[str], factor: float = 1.0) -> Iterator[pd.DataFrame]:
    size = max(_CELLS_AT_ONCE // len(names), 1)
    for start in range(0, values.shape[1], size):
        part = pd.DataFrame(factor * np.array(values[:, start : start + size]).T, columns=names)
        part.insert(0, "step", np.arange(start, start + len(part)))
        yield part
