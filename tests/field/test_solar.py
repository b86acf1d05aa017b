"""Solar panels: finding them in net loads, and simulating their generation."""

import pickle
import warnings
from dataclasses import replace
from functools import partial

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import aggbayes as ab
from aggbayes.data.network import network_from_arrays
from aggbayes.field.changes.stage import as_it_is_now
from aggbayes.field.solar import capacity
from aggbayes.field.solar.fit import separate_solar, with_generation
from aggbayes.field.solar.saved import Limits
from aggbayes.field.solar.slopes import Sample, Slopes, fit_slopes, surprise_in, with_placebos
from aggbayes.fitting.options import make_spec
from aggbayes.fitting.problem import make_problem
from aggbayes.results.fit import record_of

pytestmark = pytest.mark.filterwarnings("ignore::aggbayes.FitWarning")
SIZE = {"weather": True, "transformers": 16, "days": 120, "seed": 3}
MAY = {"start": "2025-05-01", "end": "2025-05-10"}
BAND = ["estimate", "lower", "upper"]


def fitted(truth, network=None, **options):
    weather = {"temperature": truth.temperature(), "sunshine": truth.sunshine()} | options
    with warnings.catch_warnings(action="ignore", category=ab.FitWarning):
        return ab.fit(network or truth.network, truth.misreport, **weather)


def codes(fit):
    return [finding["code"] for finding in fit.summary()["findings"]]


def separated(truth, network=None, **options):
    spec = make_spec(**{"temperature": truth.temperature(), "sunshine": truth.sunshine()} | options)
    return separate_solar(make_problem(network or truth.network, spec))


@pytest.fixture(scope="module")
def plain():
    return ab.simulate(**SIZE)


@pytest.fixture(scope="module")
def truth(plain):
    return plain.with_panels(0.3, unregistered=0.25)


@pytest.fixture(scope="module")
def fit(truth):
    return fitted(truth)


@pytest.fixture(scope="module")
def learnt(truth):
    return fitted(truth, sunshine=None)


@pytest.mark.parametrize("name", ["fit", "learnt"])
def test_the_installed_kw_beat_the_record(name, truth, request):
    table = request.getfixturevalue(name).solar().merge(truth.solar()[["transformer", "true"]])
    errors = table[["estimate", "registered"]].sub(table["true"], axis=0).abs().mean()
    assert errors["estimate"] < 0.6 * errors["registered"]
    assert table["true"].between(table["lower"], table["upper"]).mean() >= 0.7
    assert (table["registered"] <= table["lower"]).all()
    assert table["p_unregistered"].round(2).is_monotonic_decreasing


@pytest.mark.parametrize("name", ["fit", "learnt"])
def test_the_curves_are_the_consumers_own(name, plain, request):
    without = ab.fit(plain.network, plain.misreport).curves().query("10 <= hour < 15")
    found = request.getfixturevalue(name).curves().query("10 <= hour < 15")
    means = [table.groupby("class")["estimate"].mean().to_numpy() for table in (found, without)]
    assert means[0] == pytest.approx(means[1], abs=0.1)  # the panels hide 0.7 kW


def test_the_roofs_gain_in_winter_over_a_level_sensor(plain, truth):
    problem, solar = separated(truth)
    assert solar.gain.by_season[0] > 0.1
    again = pickle.loads(pickle.dumps(problem.network.loads)).whole().values
    own = plain.loads.reshape(again.shape)
    assert abs(again - own).mean() < 0.1 * (own - truth.loads.reshape(own.shape)).mean()


def test_a_meter_s_peaks_are_net(truth, fit):
    dates = {"start": str(truth.days[0]), "end": str(truth.days[-1])}
    exports = fit.peaks(flow="export", **dates)["estimate"]
    real = (-truth.loads).max((1, 2)).clip(0)
    assert abs(exports - real).mean() < 0.15 * real.mean()
    recorded = fit.peaks(days=1).query("day == 'highest'")["recorded"]
    assert recorded.to_numpy() == pytest.approx(abs(truth.loads).max((1, 2)))


@pytest.mark.parametrize("seed", range(4))
def test_more_panels_never_raise_the_import_or_lower_the_export(seed, fit):
    rng = np.random.default_rng(seed)
    add, sizes = bool(seed % 2), [0, *np.sort(rng.uniform(0, 6, 2)) ** 3, 900]
    name, homes = ("T03", 0) if add else ("new", int(rng.integers(3, 80)))
    for flow, sign in (("import", -1), ("export", 1)):
        tables = [
            fit.peaks({name: {"residential": homes, "pv_kw": kw}}, add=add, flow=flow, **MAY)
            for kw in sizes
        ]
        steps = sign * np.diff(pd.concat(tables)[BAND].to_numpy(), axis=0)
        assert (steps >= -1e-4).all()
    assert 450 < tables[-1]["estimate"].item() < 900


@pytest.mark.parametrize("seed", range(3))
def test_a_network_without_panels_is_not_given_any(seed):
    truth = ab.simulate(**SIZE | {"seed": seed, "days": 30 + 40 * seed}, solar=0.0)
    # People use less on bright days, which must not pass for panels.
    truth = replace(truth, loads=truth.loads * (1 - 0.3 * truth.irradiance / 1000))
    for sunshine in (truth.sunshine(), None):
        problem, solar = separated(truth, sunshine=sunshine)
        assert not solar.panels.effective.any() and solar.panels.p_unregistered.max() < 0.5
        assert np.array_equal(problem.network.loads.whole().values.ravel(), truth.loads.ravel())


def test_an_array_on_no_record_is_found_without_any_register(plain):
    truth = plain.with_panels(0)
    loads = truth.loads.copy()
    loads[4] -= 40 * 0.85 * truth.irradiance / 1000
    fit = fitted(truth, replace(plain, loads=loads).network)
    table = fit.solar()
    assert table["transformer"][0] == "T05" and table["lower"][0] < 40 < table["upper"][0]
    assert table["p_unregistered"][0] > 0.95 > 0.5 > table["p_unregistered"][1]
    assert "unregistered_solar" in codes(fit)
    assert fit.predict({"residential": 5, "solar_kw": 100})["estimate"].min() < -20


def test_records_allow_for_unregistered_panels_and_a_plan_does_not(fit):
    def generation(counts_are):
        loads = [
            fit.predict({"residential": 50, "pv_kw": kw}, counts_are=counts_are)["estimate"].sum()
            for kw in (0, 100)
        ]
        return loads[0] - loads[1]

    assert 1.08 < generation("reported") / generation("true") < 1.5


def test_a_question_s_sunshine_is_followed(truth, fit):
    plan, sun = {"residential": 1, "pv_kw": 1000}, truth.sunshine()
    later = sun.assign(timestamp=sun["timestamp"] + pd.Timedelta(days=365))
    asked = {"counts_are": "true", "start": "2026-05-01", "end": "2026-05-21"}
    table = fit.profile(plan, sunshine=later, **asked).merge(later)
    assert table["estimate"].corr(table["sunshine"]) < -0.99
    history = truth.temperature().assign(sunshine=sun["sunshine"] / 2)
    halved = fit.profile(plan, weather=history, **asked)["estimate"].sum()
    assert halved == pytest.approx(table["estimate"].sum() / 2, rel=0.15)
    dark, noon = (fit.predict(plan, counts_are="true", sunshine=s)["estimate"] for s in (0, 1000))
    assert dark.min() >= 0 and noon[0] >= 0 and -1100 < noon.min() < -700


def test_the_panels_are_saved_reported_and_share_the_peak(fit, tmp_path):
    fit.save(tmp_path / "fit.nc")
    again = ab.load(tmp_path / "fit.nc")
    pd.testing.assert_frame_equal(again.solar(0.5), fit.solar(0.5))
    pd.testing.assert_frame_equal(
        *(x.predict({"residential": 9, "pv_kw": 9}) for x in (again, fit))
    )
    shares = fit.contributions({"T01": {"pv_kw": 9000}}, add=True, **MAY).query("period == 'all'")
    assert shares.set_index("class")["share"]["(solar)"] > 1
    ab.write_report(again, tmp_path / "report.html")
    assert "<h2>Solar panels</h2>" in (tmp_path / "report.html").read_text(encoding="utf-8")


def test_the_written_files_read_as_the_network(tmp_path):
    truth = ab.simulate(weather=True, solar=0.3, transformers=3, days=7, bills=True)
    truth.write(tmp_path)
    loads, options = tmp_path / "loads.csv", {"solar_column": "pv_kw"}
    listed = ab.read(loads, tmp_path / "customers.csv", bill_column="bill", **options)
    for data in (listed, ab.read(loads, tmp_path / "counts.csv", **options)):
        assert data.solar == pytest.approx(truth.network.solar)
    assert listed.bills.consumers.sum() == truth.network.bills.consumers.sum()
    assert truth.following(200).loads.min() < 0 < (truth.solar()["true"] - listed.solar).sum()


def test_the_loads_unit_does_not_change_the_kw(truth):
    network = replace(truth, loads=truth.loads / 1000, unit="MW").network
    (_, kilo), (_, mega) = separated(truth), separated(truth, network)
    assert mega.panels.effective == pytest.approx(kilo.panels.effective, rel=0.02)
    assert 1000 * mega.gain.by_hour == pytest.approx(kilo.gain.by_hour, rel=0.02)
    with pytest.raises(ab.InputError, match="as if they had"):
        separated(truth, replace(network, loads=replace(network.loads, unit=None)))


def test_signs_of_panels_that_are_on_no_record_are_named(truth):
    network = replace(replace(truth, panels=None).network, classes=("pv", "commercial"))
    fit = ab.fit(network)
    found = {f["code"]: f["message"] for f in fit.summary()["findings"]}
    assert "solar_column" in found["midday_exports"] and "solar_column" in found["solar_class"]
    for ask in (fit.solar, lambda: fit.predict({"pv": 1, "solar_kw": 3})):
        with pytest.raises(ab.InputError, match="Fit the field model with"):
            ask()


def test_sunshine_that_cannot_serve_is_refused(truth):
    sun = truth.sunshine()
    few = replace(truth, loads=np.where(np.arange(16)[:, None, None] < 2, truth.loads, np.nan))
    for network, options, message in (
        (None, {"sunshine": sun[:500]}, "covers only"),
        (None, {"sunshine": sun.assign(sunshine=500)}, "does not rise"),
        (None, {"covariates": sun}, "One of the covariates is sunshine"),
        (few.network, {"sunshine": None}, "cannot be learnt"),
    ):
        with pytest.raises(ab.InputError, match=message):
            separated(truth, network, **options)


def test_sunshine_on_another_clock_is_named(truth):
    sun = truth.sunshine()
    for hours, said in ((0, False), (5, True)):
        moved = sun.assign(timestamp=sun["timestamp"] + pd.Timedelta(hours=hours))
        notes = separated(truth, sunshine=moved)[0].notes
        assert any("another zone" in message for message in notes.warnings()) == said


def test_slopes_match_two_stage_least_squares_despite_gaps():
    rng = np.random.default_rng(0)
    output, noise = rng.random((30, 4)), rng.normal(size=(3, 30, 4))
    surprise, net = output + rng.normal(size=output.shape), 9 + noise - 5 * output
    net[rng.random(net.shape) < 0.3] = np.nan
    loads = network_from_arrays(net, np.ones((3, 1), int), classes=("a",)).loads
    for load, slope in zip(net, fit_slopes(loads, 1, output, surprise).slope, strict=True):
        seen = ~np.isnan(load)
        slots = np.eye(4)[np.nonzero(seen)[1]]
        x, z = (np.column_stack([values[seen], slots]) for values in (output, surprise))
        assert slope == pytest.approx(-np.linalg.solve(z.T @ x, z.T @ load[seen])[0])


def test_a_coarse_reading_gets_the_mean_generation_of_its_slots():
    loads = network_from_arrays(np.zeros((2, 1, 4)), np.ones((2, 1), int), classes=("a",)).loads
    loads = replace(loads, interval=np.array([6.0, 12.0]))
    values = with_generation(loads, np.array([1, 10]), np.array([[0, 0.4, 0.6, 0]])).whole().values
    assert values[0].tolist() == [0, 0.4, 0.6, 0] and values[1, ::2].tolist() == [2, 3]


def test_the_sum_over_roofs_matches_weighted_draws():
    rng, n = np.random.default_rng(0), 400_000
    p = capacity.parameters_of(np.zeros((1, 8)))
    slopes = Slopes(slope=np.array([46.0]), variance=np.array([4.0]), level=np.zeros(1))
    evidence = capacity.Evidence(slopes, np.array([40.0]), np.array([20.0]))
    mean = capacity.expected_roofs(p, evidence.registered, evidence.consumers).item()
    roofs = rng.poisson(mean * rng.gamma(p.alike, 1 / p.alike, n))
    more = p.roof * (roofs + capacity.ROOF_CV * np.sqrt(roofs) * rng.standard_normal(n))
    sd = np.sqrt(4 + capacity.yield_variance(p, 40 + more[None])[0])
    weight = stats.norm.pdf(46, 40 + more, sd)
    cases = evidence.cases(p)
    chance = np.exp(cases.log_chance.ravel()) / np.exp(cases.log_chance).sum()
    assert chance[0] == pytest.approx(np.average(roofs == 0, weights=weight), abs=0.01)
    assert chance @ cases.mean.ravel() == pytest.approx(np.average(more, weights=weight), rel=0.03)


def test_placebos_give_the_slopes_their_real_noise():
    rng, days = np.random.default_rng(0), np.arange(200)
    season, output = np.sin(days / 30)[:, None], rng.random((200, 1)) * [0, 1, 1, 0]
    net = 20 * rng.normal(size=(60, 1, 1)) * season + rng.normal(size=(60, 200, 4)) - 5 * output
    design = np.tile(season[..., None], 4)
    surprise = partial(surprise_in, known=np.ones((200, 4), bool), design=design, day_type=0 * days)
    loads = network_from_arrays(net, np.ones((60, 1), int), classes=("a",)).loads
    rough = fit_slopes(loads, 1, output, surprise(output))
    found = with_placebos(rough, Sample(np.arange(60), net), output, surprise, rng)
    assert np.median(rough.variance) > 20 * rough.slope.var()
    assert np.median(found.variance) == pytest.approx(rough.slope.var(), rel=0.6)


def test_a_standing_load_and_a_ceiling_bound_the_export(truth):
    """Clouds pass over each place by itself, but no roof gives more than its inverter can."""
    rng, kw = np.random.default_rng(0), np.linspace(10, 60, 16)
    output = (truth.irradiance / 1000 * rng.lognormal(0, 0.25, truth.loads.shape)).clip(0, 0.65)
    loads = 4 + rng.gamma(1, 4, output.shape) - kw[:, None, None] * output
    data = network_from_arrays(loads, np.full((16, 1), 12), classes=("a",), days=truth.days)
    fit = ab.fit(replace(data, solar=kw), sunshine=truth.sunshine())
    record = record_of(fit)
    limits = Limits.read(record.variation)
    free = replace(limits, standing=0 * limits.standing, ceiling=limits.top)
    unbounded = ab.Fit(replace(record, variation=record.variation.assign(free.saved())))
    asked = {"flow": "export", "start": str(truth.days[0]), "end": str(truth.days[-1])}
    real = (-loads).max((1, 2))
    errors = [abs(one.peaks(**asked)["estimate"] - real).mean() for one in (fit, unbounded)]
    assert errors[0] < 0.8 * errors[1]


def test_a_feeder_s_generation_is_shared_among_its_transformers(truth):
    names, times = list(truth.transformers), truth.temperature()["timestamp"]
    loads = pd.DataFrame(truth.loads.reshape(16, -1).T, times, names)
    loads = loads[names[4:]].assign(F=loads[names[:4]].sum(axis=1))
    groups = dict.fromkeys(names[:4], "F") | dict.fromkeys(names[4:], "G")
    data = ab.read(loads, truth.tables()["counts.csv"], groups=groups, solar_column="pv_kw")
    fit = fitted(truth, data)
    true = truth.solar()["true"][:4].sum()
    assert fit.solar().set_index("transformer")["estimate"]["F"] == pytest.approx(true, rel=0.12)
    table = fit.profile(**MAY)
    total = table[table["transformer"].isin(names[:4])].groupby("timestamp")["estimate"].sum()
    assert abs(total - loads["F"][total.index]).mean() < 0.05 * abs(loads["F"]).mean()


def test_a_dull_day_is_no_episode_but_borrowed_load_is():
    truth = ab.simulate(weather=True, solar=0.25, transformers=16)
    loads = truth.loads.copy()
    loads[2, 300:310] += 2 * loads[2].mean()
    present = as_it_is_now(make_problem(replace(truth, loads=loads).network, make_spec()))
    assert [(change.transformer, change.kind) for change in present.changes] == [(2, "episode")]
