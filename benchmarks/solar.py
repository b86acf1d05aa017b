"""Solar panels and heat pumps, on networks summed from real homes.

    python -m benchmarks.solar FOLDER [--networks 6] [--parts kw peaks pumps diversity]

FOLDER has hourly Parquet tables with a time index: sydney.parquet and london.parquet (a column of
kW for each home), sydney_panels.parquet (a column of output for each kW), sydney_weather.parquet
(temperature and sunshine), london_weather.parquet (temperature) and hameln.parquet (heat_pumps,
homes and temperature). London's homes get Sydney's panels and sunshine, half a year later.
"""

import argparse
import warnings
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd

import aggbayes as ab

METERED, PUMPS = 40, 22
OWNERS = {"many panels": 0.35, "few panels": 0.06, "no panels": 0.0}  # the mean share of homes


class Place(NamedTuple):
    homes: pd.DataFrame
    roofs: pd.DataFrame
    weather: pd.DataFrame


def places(folder):
    def table(name):
        return pd.read_parquet(folder / f"{name}.parquet").astype(float).rename_axis("timestamp")

    homes, roofs, london = table("sydney"), table("sydney_panels"), table("london")
    weather = table("sydney_weather").reindex(homes.index)
    # Sydney's year starts on 1 July, so laying it on London's moves it by half a year.
    north = table("london_weather").reindex(london.index).interpolate()
    north["sunshine"] = weather["sunshine"].to_numpy()
    return {
        "Sydney": Place(homes, roofs, weather),
        "London": Place(london, roofs.set_axis(london.index), north),
    }


def network(place, owners, rng):
    """Twice `METERED` transformers of 5 to 60 homes, with a fifth of the roofs on no record."""
    sizes = np.geomspace(5, 60, 2 * METERED).round().astype(int)
    where = np.repeat(rng.permutation(len(sizes)), sizes)
    owns = rng.random(len(where)) < rng.uniform(0, 2 * owners, len(sizes))[where]
    kw = owns * rng.gamma(6, 0.75, len(where)).round(1)
    names = pd.Index([f"T{k}" for k in range(len(sizes))], name="transformer")

    def summed(series, weights):
        picks = np.zeros((series.shape[1], len(names)))
        np.add.at(picks, (rng.integers(len(picks), size=len(where)), where), weights)
        return (series @ picks).set_axis(names, axis=1)

    gross = summed(place.homes, 1)
    registered = np.bincount(where, kw * (rng.random(len(kw)) > 0.2))
    records = pd.DataFrame({"home": np.bincount(where), "pv_kw": registered}, names)
    return gross, gross - summed(place.roofs, kw), records, pd.Series(np.bincount(where, kw), names)


def judged(table, truth):
    table, scale = table.set_index("transformer").loc[truth.index], truth.mean() or 1
    inside = (table["lower"] - 1e-6 <= truth) & (truth <= table["upper"] + 1e-6)
    return {"error": (table["estimate"] - truth).abs().mean() / scale, "coverage": inside.mean()}


def solar_scores(place, owners, learnt, seed, peaks):
    gross, net, records, true = network(place, owners, np.random.default_rng(seed))
    metered, others = net.columns[:METERED], net.columns[METERED:]
    weather = {name: place.weather[name] for name in ("temperature", "sunshine")[: 2 - learnt]}
    data = ab.read(net[metered], records.loc[metered], solar_column="pv_kw", unit="kW")
    fit = ab.fit(data, **weather)
    midday = gross[(gross.index.day_of_week < 5) & gross.index.hour.isin(range(10, 15))]
    curve = fit.curves().query("day_type == 'weekday' and 10 <= hour < 15")["estimate"]
    kw, scale = fit.solar(), true[metered].mean() or 1
    named = kw.loc[kw["p_unregistered"] >= 0.9, "transformer"]
    scores = {f"kW {name}": value for name, value in judged(kw, true[metered]).items()}
    scores |= {
        "register": (true - records["pv_kw"])[metered].mean() / scale,
        "named": len(named),
        "wrongly": np.isclose(true[named], records["pv_kw"][named]).sum(),
        "midday": abs(curve.mean() * records["home"].sum() / midday.sum(axis=1).mean() - 1),
    }
    dates = {"start": str(net.index[0].date()), "end": str(net.index[-1].date())}
    for flow, sign in (("import", 1), ("export", -1)) if peaks else ():
        table = fit.peaks(records.loc[others], flow=flow, **dates, **weather)
        found = judged(table, (sign * net[others]).max().clip(0))
        scores |= {f"{flow} {name}": value for name, value in found.items()}
    return scores


def pump_scores(folder):
    """Odd months of the pumps describe them, and the even months' weekly peaks are predicted."""
    year = pd.read_parquet(folder / "hameln.parquet").astype(float).rename_axis("timestamp")
    data = ab.read(year[["homes"]], {"homes": {"home": PUMPS}}, unit="kW")
    fit, odd = ab.fit(data, temperature=year["temperature"]), year.index.month % 2 == 1
    pump = year["heat_pumps"][odd] / PUMPS
    weeks = [week for _, week in year[~odd].resample("W") if len(week) == 168]
    truth = pd.Series([(week["homes"] + week["heat_pumps"]).max() for week in weeks])
    forms = {"dated series": pump, "average day": pump.groupby(pump.index.hour).mean()}
    for form, curve in forms.items():
        asked = {"add": True, "curves": {"pump": curve}, "temperature": year["temperature"]}
        tables = [
            fit.peaks({"homes": {"pump": PUMPS}}, start=str(w.index[0].date()), days=7, **asked)
            for w in weeks
        ]
        print(
            form,
            pd.Series(judged(pd.concat(tables).assign(transformer=truth.index), truth))
            .round(2)
            .to_dict(),
        )


def diversity_scores(place, networks):
    """Some homes describe a class. The truth is the peak of as many others, of the same energy."""
    homes, rng = place.homes, np.random.default_rng(0)
    data = ab.read(homes.iloc[:, :9].sum(axis=1).to_frame("T"), {"T": {"home": 9}}, unit="kW")
    fit = ab.fit(data, temperature=place.weather["temperature"])
    for read, added in ((1, 50), (10, 50), (50, 50), (50, 10)):
        ratios = []
        for _ in range(networks):
            order = rng.permutation(homes.columns)
            sample, others = homes[order[:read]], homes[order[read:][:added]].sum(axis=1)
            real = others.max() / others.mean() * added * sample.mean().mean()
            asked = {"curves": {"new": sample}, "start": str(homes.index[0].date()), "days": 365}
            ratios.append(fit.peaks({"new": added}, **asked)["estimate"].item() / real)
        print(
            f"{added} consumers from {read}: median peak over the true one {np.median(ratios):.2f}"
        )


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("folder", type=Path)
    parser.add_argument("--networks", type=int, default=6)
    parser.add_argument("--parts", nargs="+", default=["kw", "peaks", "pumps", "diversity"])
    args = parser.parse_args()
    warnings.simplefilter("ignore", ab.FitWarning)
    rows = {}
    for name, place in places(args.folder).items() if {"kw", "peaks"} & {*args.parts} else ():
        for label, owners in OWNERS.items():
            for learnt in (False, True)[: 1 + bool(owners)]:
                peaks = "peaks" in args.parts and label == "many panels"
                each = [solar_scores(place, owners, learnt, k, peaks) for k in range(args.networks)]
                rows[name, label, "learnt" if learnt else "given"] = pd.DataFrame(each).mean()
    if rows:
        print(pd.DataFrame(rows).T.round(3).to_string())
    if "pumps" in args.parts:
        pump_scores(args.folder)
    if "diversity" in args.parts:
        diversity_scores(places(args.folder)["London"], args.networks)


if __name__ == "__main__":
    main()
