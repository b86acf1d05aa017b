from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import aggbayes as ab
from aggbayes.data.network import network_from_arrays
from aggbayes.field.levels.density import PriorSettings
from aggbayes.fitting.options import make_spec

MODELS = Path(__file__).parents[2] / "models"


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"bases": 9}, "Did you mean 'basis'"),
        ({"model": "papers"}, "or a .toml model file"),
        ({"model": "absent.toml"}, "Cannot open"),
        ({"method": "mle"}, "belongs to the paper model"),
        ({"search": "global"}, "belongs to the paper model"),
        ({"model": "paper", "temperature": "t.csv"}, "belongs to the field model"),
        ({"model": "paper", "method": "mle", "priors": "default"}, "no priors"),
        ({"basis": 10**9}, "from 4 to"),
        ({"basis": 9.5}, "whole number"),
        ({"basis": 9, "knots": [12]}, "Keep one"),
        ({"knots": [12, 6]}, "increasing"),
        ({"seed": -1}, "seed"),
        ({"seasons": {"a": [1], "b": [1]}}, "each month once"),
        ({"extras": ["prior"]}, "need method 'sample'"),
        ({"misreport": np.eye(2), "audit": np.eye(2)}, "Keep one"),
    ],
)
def test_bad_options_are_refused(options, message):
    with pytest.raises(ab.InputError, match=message):
        make_spec(**options)


def test_arguments_override_a_model_file_and_paths_follow_it(tmp_path):
    path = tmp_path / "m.toml"
    path.write_text('model = "paper"\nseed = 3\nknots = [12]\nmisreport = "rates.csv"\n')
    spec = make_spec(model=path, basis=12, method=None)
    assert (spec.model, spec.seed, spec.basis, spec.knots) == ("paper", 3, 12, None)
    assert spec.misreport == tmp_path / "rates.csv"
    for text, message in (("sead = 3", "Unknown option 'sead' in"), ("seed =", "not valid")):
        path.write_text(text)
        with pytest.raises(ab.InputError, match=message):
            make_spec(model=path)


def test_the_starter_file_lists_every_prior_at_its_default():
    assert make_spec(model=MODELS / "starter.toml").priors == vars(PriorSettings())


def test_the_shipped_model_files_fit(truth, mle_fit):
    starter = ab.fit(truth.network, model=MODELS / "starter.toml")
    assert starter.curves().equals(ab.fit(truth.network).curves())
    simulation = ab.fit(ab.simulate(3, seed=1).network, model=MODELS / "paper_simulation.toml")
    assert simulation.curves().equals(mle_fit.curves())
    reported = np.array([[5, 29, 7], [4, 43, 3], [48, 26, 3]])
    loads = (reported @ [0.3, 0.5, 2])[:, None, None] + np.random.default_rng(0).normal(
        size=(3, 5, 96)
    )
    data = network_from_arrays(loads, reported, classes=("monophasic", "biphasic", "commercial"))
    levels = (
        ab.fit(data, model=MODELS / "paper_data_analysis.toml")
        .curves()
        .groupby("class")["estimate"]
        .mean()
    )
    assert levels["commercial"] > levels["biphasic"] > levels["monophasic"]


def test_networks_that_cannot_be_fitted_are_refused(truth):
    with pytest.raises(ab.InputError, match=r"aggbayes\.read"):
        ab.fit(pd.DataFrame())
    with pytest.raises(ab.InputError, match="'b', which is impossible"):
        ab.fit(truth.network, [[1, 0], [1, 0]])
    same_mix = network_from_arrays(
        truth.loads[:3], np.outer([1, 2, 3], [10, 5]), classes=("a", "b")
    )
    with pytest.raises(ab.InputError, match=r"'a'.*'b'"):
        ab.fit(same_mix)
    with pytest.raises(ab.InputError, match="Unknown transformer 'X'"):
        ab.fit(truth.network, verified="X")


def test_h_table_takes_sequences_and_mappings():
    matrix = pd.DataFrame([[0.98, 0.02], [0.05, 0.95]], ["home", "shop"], ["home", "shop"])
    table = ab.h_table([32, 43], matrix)
    assert list(table) == ["home", "shop", "h", "log_likelihood"]
    assert table.set_index("home").loc[31, "h"] == pytest.approx(0.256, abs=0.002)
    swapped = ab.h_table({"shop": 43, "home": 32}, matrix).sort_values("home")
    assert swapped["h"].to_numpy() == pytest.approx(table["h"])
    assert ab.h_table((32, 43), matrix.to_numpy())["h"].equals(table["h"])
    simulated = ab.h_table([32, 43], matrix, h_runs=100_000, seed=1).merge(table, on="home")
    assert 0 < abs(simulated["h_x"] - simulated["h_y"]).max() < 0.005
    for reported in ([-1, 3], [1.5, 2], [1, 2, 3], [10**9, 1], "many"):
        with pytest.raises(ab.InputError):
            ab.h_table(reported, matrix)
