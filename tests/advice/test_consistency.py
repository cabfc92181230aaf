"""What must hold whichever way a number of the advice is reached. The stocks are made up."""

from pathlib import Path

import numpy as np
import pytest
import small_stock
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from small_stock import AGES, YEARS, F, by_year, trawl

import jaxsa
from jaxsa import Table
from jaxsa.advice.frameworks.rule_catch import catch_by_rule

pytestmark = pytest.mark.extended

AGREED = {"b_lim": 30_000, "b_pa": 42_000, "f_msy": 0.3, "f_pa": 0.5, "f_lim": 0.7}
STORED = Path(__file__).parents[1] / "stored/format-1"


@settings(max_examples=8)
@given(st.lists(st.floats(0.05, 1.5), min_size=2, max_size=2), st.floats(2e3, 6e4))
def test_risk_rises_with_catch_however_the_option_is_set(example_points, rates, catch):
    options = {"f": [*rates, "flim"], "catch": [catch], "multiplier": [2], "rule": [{}]}
    rows = jaxsa.project(example_points, **options).options.sort_values("catch")
    for column in ("p_below_lrp", "p_below_usr", "p_above_flim", "p_decline"):
        assert rows[column].is_monotonic_increasing, column


def test_an_f_at_its_limit_is_not_above_it(example):
    points = jaxsa.reference_points(example, framework="ices", **AGREED)
    rows = jaxsa.project(points, deterministic=True).options.set_index("scenario")
    assert rows.fbar["Flim"] == pytest.approx(0.7) and rows.p_above_flim["Flim"] == 0


def test_a_long_run_at_a_reference_f_ends_at_its_biomass(example):
    points = jaxsa.reference_points(example, framework="us-alaska")
    last = jaxsa.project(points, years=80, deterministic=True).catch_limits.iloc[-1]
    assert last.ssb == pytest.approx(points[points.target], rel=1e-4)

    points = jaxsa.reference_points(example, equilibrium_recruits="mean", mean_classes=[2000, 2020])
    recruits = {"method": "resample", "classes": [2000, 2020]}
    ahead = jaxsa.project(points, f=["f_spr"], years=80, deterministic=True, recruitment=recruits)
    assert ahead.paths["f=f_spr"]["ssb"][0, -1] == pytest.approx(points["b_spr"], rel=1e-5)


def test_the_catch_by_the_rule_is_the_advised_one(example):
    rho = {"ssb": 0.5, "fbar": -0.3}
    points = jaxsa.reference_points(example, framework="us-northeast", rho=rho)
    advice = jaxsa.project(points, deterministic=True).advice
    function, year = catch_by_rule(points, {})
    catch = example.model.evaluate(function, example.theta, example.u)
    assert (year, catch) == (advice["advice_year"], pytest.approx(advice["advised_catch"], 1e-5))


def test_an_interim_catch_that_cannot_be_taken_is_said_with_its_size(example_points):
    ahead = jaxsa.project(example_points, f=[0], interim_catch=5e6)
    taken = np.median(ahead.paths["f=0"]["catch"][:, 0])
    assert f"in 100% of the draws. They take a median of {taken:,.0f}" in " ".join(ahead.notes)


def two_fleets(trawl_f, line_f, order=("Trawl", "Line")):
    described = small_stock.settings(trawl(f=by_year(trawl_f)))
    line = {"catch": {"data": by_year(50.0), "sd": 0.05}, "selectivity": [0, 0, 0, 0.5, 1, 1]}
    fleets = described["fleets"] | {"Line": line | {"f": by_year(line_f)}}
    return jaxsa.build(described | {"fleets": {name: fleets[name] for name in order}})


def test_a_closed_fishery_keeps_the_shares_of_its_last_catches_in_any_order_of_fleets():
    is_open = np.array(YEARS) <= 2015
    closed = two_fleets(F * is_open, 0.02 * F * is_open, ("Line", "Trawl"))
    points, expected = map(jaxsa.reference_points, (closed, two_fleets(F, 0.02 * F)))
    assert_allclose([points["f_spr"], points["msy"]], [expected["f_spr"], expected["msy"]], 1e-6)
    assert "Nothing was caught in 2016-2020" in " ".join(jaxsa.status(points).warnings)


def with_a_later_survey(recent_weights):
    """Its catch ends in 2019, and these are the catch weights of 2017-2019."""
    weights, fished = np.ones((19, 6)), YEARS[:-1]
    weights[-3:] *= np.array(recent_weights)[:, None]
    described = small_stock.settings()
    described["fleets"]["Trawl"] |= {
        "catch": {"data": Table(fished, None, 200.0), "sd": 0.05},
        "ages": {"data": Table(fished, AGES, 1.0), "sample_size": 200},
        "weight": {"data": Table(fished, AGES, weights), "extend": True},
        "f": 0.3,
    }
    return jaxsa.reference_points(jaxsa.build(described), window=[2017, 2019])


def test_the_interim_year_follows_the_last_catch_and_has_the_weights_of_the_window():
    catches = []
    for weights in ([0.7, 1.0, 1.6], [1.6, 0.7, 1.0], [1.1, 1.1, 1.1]):
        points = with_a_later_survey(weights)
        ahead = jaxsa.project(points, f=[0.2], interim_f=0.2, deterministic=True)
        assert ahead.years[0] == 2020 and ahead.advice["advice_year"] == 2021
        catches.append(ahead.paths["f=0.2"]["catch"][0])
    assert_allclose(catches[:2], [catches[2]] * 2, rtol=1e-10)


def test_a_production_model_counts_from_its_last_catch():
    """Its catch ends in 2019, and its index in 2020."""
    points = jaxsa.reference_points(jaxsa.load(STORED / "0.2.0-spict"), framework="ices")
    ahead, verdict = jaxsa.project(points, interim_catch=90), jaxsa.status(points).verdict
    assert ahead.years[0] == 2020 and ahead.advice["advice_year"] == 2021
    assert np.median(ahead.paths["FMSY"]["catch"][:, 0]) == pytest.approx(90)
    assert "Fishing pressure in 2019" in verdict and "Biomass in 2020" in verdict


def test_an_ssb_that_is_itself_the_limit_is_not_above_it(example):
    table = jaxsa.status(example, lrp="b_loss", target="b_max").table
    assert table.p_above_lrp[table.indicator.idxmin()] == 0
    quadrants = table.filter(regex="^p_(?!above)").dropna().sum(axis=1)
    assert len(quadrants) and np.allclose(quadrants, 1)
