"""Hot spots and ageing against Alliander's transformer-thermal-model, on a year of real loads.

python -m benchmarks.heat LOADS

LOADS has the columns transformer, timestamp and load, in Parquet. Each transformer is rated so that
its highest load is 1.3 times its rating, in an invented temperate climate. First the equations are
compared on the real readings. Then `fit.ageing`, which works out only a sample of days, is compared
with the equations on all the days of the same draws, as for a small fleet and for a large one.

Needs `pip install transformer-thermal-model`, which takes Python 3.12 or later and pandas 3.
"""

import sys
import warnings
from unittest import mock

import numpy as np
import pandas as pd
from transformer_thermal_model.aging import days_aged
from transformer_thermal_model.model import Model
from transformer_thermal_model.schemas import InputProfile, UserTransformerSpecifications
from transformer_thermal_model.transformer import DistributionTransformer, PaperInsulationType

import aggbayes as ab
from aggbayes.numerics.heat import Thermal
from aggbayes.studies.simulated import climate

USUAL = Thermal()


def theirs(load, air):
    """The highest hot spot, and the days of life used in a day."""
    specifications = UserTransformerSpecifications(
        load_loss=1000 * USUAL.loss_ratio,
        no_load_loss=1000,
        nom_load_sec_side=1,
        amb_temp_surcharge=0,
        top_oil_temp_rise=USUAL.oil_rise,
        winding_oil_gradient=USUAL.gradient,
        hot_spot_fac=1,
        time_const_oil=USUAL.oil_time_constant,
        time_const_windings=USUAL.winding_time_constant,
        oil_exp_x=USUAL.oil_exponent,
        winding_exp_y=USUAL.winding_exponent,
    )
    profile = InputProfile.create(load.index, abs(load), air)
    hot = Model(profile, DistributionTransformer(specifications)).run().hot_spot_temp_profile
    return hot.max(), days_aged(hot, PaperInsulationType.NORMAL) * 24 / len(hot)


def ours(loads, air):
    """The same for hourly loads (..., L), from two days at a time."""
    loads, air = (np.reshape(x, (*np.shape(x)[:-1], -1, 24)) for x in (loads, air))
    before = (np.arange(len(air)) - 1).clip(0)
    pairs = (np.concatenate([x[..., before, :], x], -1) for x in (loads, air))
    hot = USUAL.hot_spots(*pairs, 60, 24)
    return hot.max((-2, -1)), USUAL.ageing(hot).mean((-2, -1))


def report(name, found, wanted):
    kelvins, share = found[0] - wanted[0], found[1] / wanted[1] - 1
    print(
        f"{name}: the hot spot is within {abs(kelvins).max():.2f} K, and the ageing within "
        f"{abs(share).max():.1%}. On average they differ by {kelvins.mean():+.2f} K and "
        f"{share.mean():+.1%}."
    )


def main():
    warnings.simplefilter("ignore", ab.FitWarning)
    loads = pd.read_parquet(sys.argv[1]).pivot(index="timestamp", columns="transformer")["load"]
    loads = loads.loc[:, loads.notna().all() & (loads.mean() > 1)].iloc[:, :20].astype(float)
    days = np.unique(loads.index.to_numpy().astype("M8[D]"))
    air = pd.Series(climate.temperatures(days, 24, np.random.default_rng(0)).ravel(), loads.index)
    ratings = (loads.max() / 1.3).set_axis(loads.columns.astype(str))
    relative = loads / ratings.to_numpy()
    wanted = np.transpose([theirs(relative[name], air) for name in relative])
    report("The equations", ours(relative.to_numpy().T, air.to_numpy()), wanted)

    fit, table = ab.fit(ab.read(loads)), air.rename("temperature").reset_index()
    with mock.patch("aggbayes.results.scenario.MOST_DRAWS", 200):
        draws = fit.draws("profile")["load"]
        each = [
            ours(draws.sel(transformer=n).values / ratings[n], air.values) for n in ratings.index
        ]
        for name, sampled in (("A small fleet", (48, 48)), ("A large fleet", (8, 8))):
            with mock.patch("aggbayes.results.ageing._DAYS", sampled):
                found = fit.ageing(ratings=ratings, temperature=table).set_index("transformer")
            found = found.loc[ratings.index, ["hot_spot", "ageing"]].to_numpy().T
            report(name, found, np.median(each, 2).T)


if __name__ == "__main__":
    main()
