"""Peaks year by year."""

import numpy as np
import pandas as pd
import pytest

import aggbayes as ab
from tests import fleets
from tests.fleets import NEXT
from tests.years import highest

pytestmark = [
    pytest.mark.filterwarnings("ignore::aggbayes.FitWarning"),
    pytest.mark.usefixtures("few_draws"),
]
FLAT = {"flat": 2}


@pytest.fixture(scope="module")
def rated():
    fleet, fit = fleets.usual()
    return fit, {"ratings": 1.15 * fleet.loads.max()}


def wide(table, column):
    return table.pivot(index="transformer", columns="year", values=column)


def test_the_first_year_is_peaks_and_a_later_one_is_like_its_own_dates(rated):
    fit, options = rated
    table, first = fit.plan(years=4, **options), fit.peaks(**NEXT, **options)
    pd.testing.assert_frame_equal(
        table.query("year == 2026")[list(first)].reset_index(drop=True), first
    )
    later = highest(fit, start="2029-01-01", end="2029-12-31", **options)
    planned = table.query("year == 2029").set_index("transformer")
    for column, within in (("estimate", 0.02), ("upper", 0.03), ("hours_over", 0.25)):
        assert planned[column].sum() == pytest.approx(later[column].sum(), rel=within)
    each, by_then = wide(table, "p_exceeds"), wide(table, "p_exceeded_by")
    assert (by_then >= each.cummax(axis=1)).all(axis=None)
    # What is unknown of a transformer stays so, and its years are not independent tries.
    independent = (1 - (1 - each).prod(axis=1)).sum()
    assert 1.2 * each[2029].sum() < by_then[2029].sum() < 0.95 * independent


def test_a_second_year_without_growth_is_no_lighter_than_the_first(year_fit):
    first, second = wide(year_fit.plan(years=2, meters=False), "estimate").to_numpy().T
    assert np.mean(second / first) == pytest.approx(1, abs=0.005)


def test_more_growth_never_delays_an_overload(rated):
    fit, options = rated
    tables = [fit.plan(years=3, growth=rate, **options) for rate in (0, 0.001, 0.1)]
    for column in ("estimate", "p_exceeds", "p_exceeded_by", "hours_over"):
        assert (np.diff([table[column] for table in tables], axis=0) >= 0).all()
    assert (np.diff([t["first_overload"].fillna(9999) for t in tables], axis=0) <= 0).all()
    grown = wide(tables[2], "estimate") / wide(tables[0], "estimate")
    assert grown.mean().to_numpy() == pytest.approx([1.1, 1.21, 1.331], rel=1e-4)
    first = wide(tables[2], "p_exceeded_by").ge(0.5).loc[lambda x: x.any(axis=1)].idxmax(axis=1)
    assert wide(tables[2], "first_overload")[2026].dropna().to_dict() == first.to_dict()


def test_each_class_grows_at_its_own_rate(year_fit):
    def grown(growth):
        return wide(year_fit.plan(years=2, days=30, growth=growth), "estimate").iloc[:, 1]

    none, homes, both = map(grown, (0, {"residential": 0.1}, 0.1))
    counts = year_fit.counts().pivot(index="transformer", columns="class", values="estimate")
    assert ((none < homes) & (homes < both)).all()
    assert np.corrcoef(homes / none, counts["residential"] / counts.sum(axis=1))[0, 1] > 0.8


def test_additions_apply_from_their_year_by_transformer_or_everywhere(rated, tmp_path):
    fit, options = rated
    rows = "transformer,class,count,share,year\nT30,flat,3,,2027\nT30,flat,1,,\n,flat,,50%,2028\n"
    (tmp_path / "changes.csv").write_text(rows)
    table = fit.plan(tmp_path / "changes.csv", years=3, curves=FLAT, **options)
    more = wide(table, "estimate") - wide(fit.plan(years=3, **options), "estimate")
    assert more.loc["T30", [2026, 2027]].tolist() == pytest.approx([2, 8], abs=0.05)
    assert abs(more.drop("T30")[[2026, 2027]]).max(axis=None) < 0.2
    homes = fleets.usual()[0].where.value_counts().drop("T30")
    assert more[2028][homes.index].to_numpy() == pytest.approx(homes, abs=1.2)
    assert more[2028][homes.index].sum() == pytest.approx(homes.sum(), rel=0.02)


def test_the_totals_part_growth_from_uncertainty(rated):
    fit, options = rated
    options = {"years": 4, **options}
    totals, table = (fit.plan(growth=0.05, totals=kind, **options) for kind in (True, False))
    still = fit.plan(totals=True, **options)
    by_year = table.groupby("year")[["p_exceeds", "p_exceeded_by"]].sum().to_numpy()
    assert totals[["overloads", "overloaded_by"]].to_numpy() == pytest.approx(by_year)
    assert still["from_growth"].to_numpy() == pytest.approx(0)
    without = totals["overloads"] - totals["from_growth"]
    assert without.to_numpy() == pytest.approx(still["overloads"], abs=0.1)
    assert totals["from_uncertainty"].iloc[-1] > 0 < totals["from_growth"].iloc[0]
    assert totals["overloads"].between(totals["overloads_lower"], totals["overloads_upper"]).all()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"years": 0}, "from 1 to 30"),
        ({"growth": 2}, "0.01 for 1%"),
        ({"growth": {"shop": 0.1}}, "Unknown class 'shop'"),
        ({"totals": True}, "need ratings"),
        ({"changes": {"T99": {"home": 1, "year": 2027}}}, "Unknown transformer 'T99'"),
        ({"changes": {"T01": {"home": 1, "year": 27}}}, "Write a year"),
        ({"changes": pd.DataFrame({"class": ["home"], "share": [20]})}, "from 0 to 1"),
        ({"changes": {"T01": {"class": "home", "share": 0.2}}}, "applies everywhere"),
    ],
)
def test_a_bad_plan_is_refused(rated, options, message):
    with pytest.raises(ab.InputError, match=message):
        rated[0].plan(**options)
