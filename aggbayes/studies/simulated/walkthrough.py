"""What `aggbayes demo` does: simulate, write the inputs, fit them, and compare with the truth."""

from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd

from aggbayes import api
from aggbayes.data.reading import read
from aggbayes.report import plots
from aggbayes.report.folder import FILES, write_folder
from aggbayes.report.outlook import Outlook, fit_outlook
from aggbayes.report.risk import at_risk
from aggbayes.report.style import png
from aggbayes.results.fit import Fit
from aggbayes.results.readable import clock, number, percent, with_interval
from aggbayes.results.request import Request
from aggbayes.studies.simulated.demo import POWER_FACTOR, demo_network
from aggbayes.studies.simulated.own_files import refuse_replacing, simulated_folder
from aggbayes.studies.simulated.panels import SOLAR_COLUMN
from aggbayes.studies.simulated.roster import BILL_COLUMN
from aggbayes.studies.simulated.weather_simulation import WeatherSimulation

_RESULTS = (*FILES, "truth.png")
_ONE_NETWORK = (
    "A 90% band holds the truth 90% of the time over many networks, and one network can be far "
    "from that. It has one sample of consumers, so a curve that is a little high at one hour is "
    "high at the hours around it, and on every type of day. Its transformers also share next "
    "year's weather. Their intervals therefore hit or miss together. Try --seed 1 for another "
    "network."
)


class Demo(NamedTuple):
    fit: Fit
    outlook: Outlook
    curves: pd.DataFrame  # beside the truth, in words
    remarks: list[str]  # a paragraph each, on how the rest compares with the truth


def run_demo(out: Path, seed: int) -> Demo:
    refuse_replacing(out, _RESULTS, _recognise_results)
    network, inputs = demo_network(seed), out / "input"
    network.write(inputs)
    groups, weather = inputs / "groups.csv", inputs / "weather.csv"
    columns = {"bill_column": BILL_COLUMN, "solar_column": SOLAR_COLUMN, "unit": network.unit}
    data = read(inputs / "loads.csv", inputs / "customers.csv", groups=groups, **columns)
    series = {name: inputs / f"{name}.csv" for name in ("temperature", "sunshine")}
    fit = api.fit(data, inputs / "misreport.csv", seed=seed, **series)
    rated = Request(ratings=inputs / "ratings.csv", power_factor=POWER_FACTOR)
    outlook = fit_outlook(fit, replace(rated, weather=weather, groups=groups))
    assert outlook is not None
    with simulated_folder(out, _RESULTS, _recognise_results) as scratch:
        write_folder(fit, scratch, {"set_aside": data.loads.suspect}, outlook)
        (scratch / "truth.png").write_bytes(png(plots.curves(fit, truth=network.curves())))
    remarks = [_on_counts(fit, network), _on_next_year(outlook, network), _ONE_NETWORK]
    return Demo(fit, outlook, _curves_beside_truth(fit, network), remarks)


def same_fit_command(inputs: Path) -> str:
    """The command line that does what `run_demo` did."""
    options = ("misreport", "temperature", "sunshine", "weather", "groups", "ratings")
    return (
        f"aggbayes fit {inputs / 'loads.csv'} {inputs / 'customers.csv'} "
        f"--bill-column {BILL_COLUMN} --solar-column {SOLAR_COLUMN} --unit kW "
        f"--power-factor {POWER_FACTOR} "
        + "".join(f"--{option} {inputs / option}.csv " for option in options)
        + "--out results"
    )


def _curves_beside_truth(fit: Fit, network: WeatherSimulation) -> pd.DataFrame:
    rows, curves = [], fit.curves().merge(network.curves())
    for name in network.classes:
        for day_type, curve in curves[curves["class"] == name].groupby("day_type", sort=False):
            peak = curve.loc[curve["value"].idxmax()]
            rows.append(
                {
                    "Class": name,
                    "Day": day_type,
                    "At": clock(peak["hour"]),
                    f"True peak, {network.unit}": number(peak["value"]),
                    "Estimate there": with_interval(peak),
                    "Hours inside band": percent(
                        curve["value"].between(curve["lower"], curve["upper"]).mean()
                    ),
                }
            )
    return pd.DataFrame(rows)


def _on_counts(fit: Fit, network: WeatherSimulation) -> str:
    counts = fit.counts().merge(network.counts())
    reported, estimated = (
        abs(counts[name] - counts["true"]).mean() for name in ("reported", "estimate")
    )
    assert network.unmetered is not None
    shares = network.unmetered.mean(1) / network.loads.mean((1, 2))
    second, first = np.nan_to_num(shares).argsort()[-2:]
    return (
        f"A reported count is off by {reported:.1f} consumers on average, and an estimated one "
        f"by {estimated:.1f}. Every transformer was given a little load that is on no record, such "
        f"as street lights. It is {shares[first]:.0%} of the load at "
        f"{network.transformers[first]}, which was given a large one, and next most at "
        f"{network.transformers[second]}, with {shares[second]:.0%}."
    )


def _on_next_year(outlook: Outlook, network: WeatherSimulation) -> str:
    """Live through the year that was predicted, in weather that the fit has not seen."""
    assert outlook.question.period is not None
    loads = network.following(outlook.question.period.length).loads
    peaks = outlook.ranked.set_index("transformer").loc[list(network.transformers)]
    highest, metered = pd.Series(abs(loads).max((1, 2)), peaks.index), peaks["metered"]
    inside, over = highest.between(peaks["lower"], peaks["upper"]), highest > peaks["rating"]
    return (
        f"The simulation then ran on through the next year. The highest load fell inside its "
        f"interval at {inside[metered].sum()} of {metered.sum()} transformers with a meter, and at "
        f"{inside[~metered].sum()} of {(~metered).sum()} without. It passed the rating at "
        f"{over.sum()}, of which {(over & at_risk(peaks)).sum()} had been listed as at risk."
    )


def _recognise_results(folder: Path) -> tuple[str, ...]:
    """The results that every demo writes, if its plot is there and the counts are a fit's."""
    fitted = "p_differs" in pd.read_csv(folder / "counts.csv", nrows=0)
    tables = "curves.csv", "counts.csv", "class_statistics.csv", "inspection.csv"
    others = (name for name in _RESULTS if not name.endswith(".csv"))
    return (*tables, *others) if fitted and (folder / "truth.png").exists() else ()
