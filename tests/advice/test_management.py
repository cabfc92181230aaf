"""Yield curves, next year's status, fleets, rebuilding and density dependence, on typed stocks."""

import numpy as np
import pytest
import small_stock
from numpy.testing import assert_allclose
from typed_stocks import YEARS, made_up, points_of

import jaxsa
from jaxsa import Table
from jaxsa.advice.projection import rebuilding
from jaxsa.models.predictions import log_contraction

pytestmark = pytest.mark.extended


@pytest.fixture(scope="module")
def stock():
    return points_of(made_up(f=0.3, seed=1))


@pytest.fixture(scope="module")
def two_fleets():
    return small_stock.with_two_fleets_and_trends()


def path(projection, quantity):
    return next(iter(projection.paths.values()))[quantity][0]


def test_a_yield_curve_has_the_values_of_a_separate_calculation(stock):
    curve = stock.yield_curve([0.1, 0.5, stock["f_msy"]])
    assert_allclose(curve.landings[:2] / stock["r0"], [0.101145, 0.113257], atol=1e-6)
    assert_allclose(curve.depletion[:2], [0.570244, 0.148111], atol=1e-6)
    assert_allclose(curve.iloc[2][["landings", "ssb"]], [stock["msy"], stock["b_msy"]], rtol=1e-7)
    assert jaxsa.plot.yield_curves(stock).axes


def test_a_schaefer_stock_yields_64_percent_of_msy_at_its_limit():
    fleets = {"All": {"catch": Table(YEARS, None, 10.0)}}
    survey = {"index": {"data": Table(YEARS, None, 1.0), "sd": 0.1}, "catchability": 1}
    production = {"method": "yearly", "r": 0.4, "k": 1000, "process_sd": 0.05}
    model = jaxsa.build({"production": production, "fleets": fleets, "surveys": {"S": survey}})
    curve = jaxsa.reference_points(model).yield_curve([0.32, 0.5])
    assert_allclose(curve[["biomass", "landings"]], [[200, 64], [0, 0]], atol=1e-6)


def test_the_intervals_of_a_curve_are_those_of_its_point(example_points):
    row = example_points.table.query("name == 'b0'").iloc[-1]
    unfished = example_points.yield_curve([0.0]).iloc[0]
    assert unfished.ssb == pytest.approx(row.estimate)
    assert np.log(unfished.ssb_upper / unfished.ssb_lower) == pytest.approx(
        np.log(row.upper / row.lower), rel=0.25
    )


def test_next_years_status_is_the_first_year_of_a_projection(example_points):
    status = jaxsa.status(example_points).next_year
    expected = jaxsa.project(example_points, multiplier=[1], deterministic=True)
    assert status["indicator"] == pytest.approx(path(expected, "ssb")[0])
    risks = jaxsa.project(example_points, multiplier=[1], draws=4000).risks.iloc[0]
    assert (status["year"], status["p_above_usr"]) == pytest.approx(
        (risks.year, 1 - risks.p_below_usr)
    )


def test_the_fleets_sum_to_the_whole_in_a_projection_and_in_the_loop(two_fleets):
    points = jaxsa.reference_points(two_fleets)
    shares = {"old": {"ages": [4, 6]}, "young": {"ages": [1, 3]}}
    projection = jaxsa.project(
        points, f=[0.3], by_fleet=True, age_shares=shares, deterministic=True
    )
    landings = path(projection, "landings.Trawl") + path(projection, "landings.Line")
    assert_allclose(landings, path(projection, "landings"))
    assert_allclose(path(projection, "releases.Trawl"), path(projection, "catch") - landings)
    assert_allclose(path(projection, "dead_releases.Trawl"), path(projection, "releases.Trawl") / 2)
    assert_allclose(path(projection, "share.old") + path(projection, "share.young"), 1)

    measures = {name: {"of": "landings", "fleet": name} for name in ("Trawl", "Line")}
    plan = {"years": 3, "replicates": 4, "measures": measures | {"all": {"of": "landings"}}}
    plan["procedures"] = {"a": {"rule": {"f": 0.3}, "implementation": {"kill_ratio": 1.2}}}
    means = jaxsa.closed_loop(points, plan).overall.iloc[0]
    assert means["Trawl"] + means["Line"] == pytest.approx(means["all"]) and means["Line"] > 0


def test_ratios_of_f_give_their_shares_at_one_level_of_fishing_alone(two_fleets):
    settings = {"allocation": {"Trawl": 0.3, "Line": 0.7}, "hold_ratios_at": 0.2}
    points = jaxsa.reference_points(two_fleets, **settings)
    year = points.facts.year
    rates = year.rates * 0.2 / (year.rates @ year.selectivity.max(axis=(1, 2)))
    fbar = float(points.facts.fishing.fbar(np.zeros((1, 6)), year, rates))

    def share_of_trawl(f):
        projection = jaxsa.project(points, f=[f], by_fleet=True, years=150, deterministic=True)
        return path(projection, "landings.Trawl")[-1] / path(projection, "landings")[-1]

    assert share_of_trawl(fbar) == pytest.approx(0.3, abs=1e-6)
    assert share_of_trawl(3 * fbar) > 0.33


def test_the_two_dates_of_rebuilding_and_the_cost_of_a_catch():
    assert rebuilding.target_ssb(1, 0.15, 0.75) == pytest.approx(1.1065, abs=1e-4)
    depleted = points_of(made_up(f=0.8, seed=1), lrp="0.3*b0")
    projection = jaxsa.project(depleted, catch=[30], rebuild=True, years=25, draws=200)
    table = projection.rebuilding().set_index("scenario")
    risks = projection.risks.query("scenario == 'f=0'").set_index("year").p_below_lrp
    assert table.first_year["f=0"] == risks.index[risks <= 0.25][0] == table.year["f=0"] - 3
    medians = projection.table.query("quantity == 'ssb' and year == 2031")["median"].to_numpy()
    assert_allclose(table.ssb_against_no_catch, medians / medians[1] - 1)
    assert (table.p_critical_now == 1).all()

    rebuilt = {"of": "ssb", "above": "lrp", "over_years": "year_reached", "running": 4}
    plan = {"years": 25, "replicates": 200, "paths": ["ssb"], "measures": {"rebuilt": rebuilt}}
    loop = jaxsa.closed_loop(depleted, plan | {"procedures": {"none": {"rule": {"f": 0}}}})
    chances = (loop.paths("ssb")[0, 0, :, :, 0] > depleted[depleted.lrp]).mean(axis=0)
    assert loop.overall.rebuilt["none"] == 2021 + np.argmax(chances >= 0.75) + 3


def test_a_stock_whose_m_follows_its_density_ends_at_the_equilibrium_of_that_m(stock):
    def projected(*changes):
        return jaxsa.project(stock, f=[0.1], years=300, deterministic=True, changes=list(changes))

    without_effect = projected(
        {"what": "m", "density_power": 0}, {"what": "weight", "density_power": 0}
    )
    assert_allclose(path(without_effect, "ssb"), path(projected(), "ssb"))
    last = projected({"what": "m", "density_power": 0.5, "at_biomass": 500})
    factor = (path(last, "biomass")[-1] / 500) ** 0.5
    same_m = projected({"what": "m", "factor": factor})
    assert factor > 1.1 and path(last, "ssb")[-1] == pytest.approx(path(same_m, "ssb")[-1])


def test_history_has_its_own_density_and_dynamic_b0_has_more(stock):
    feedback = [{"what": "weight", "density_power": -0.3}]
    model = stock.basis.model
    assert_allclose(jaxsa.advice.rerun(model, changes=feedback).ssb, stock.facts.series["ssb"][1:])
    plain, crowded = (
        jaxsa.advice.rerun(model, multiplier=0, changes=x).ssb for x in ([], feedback)
    )
    assert crowded.iloc[-1] < 0.8 * plain.iloc[-1]


def test_catchability_falls_as_the_range_contracts():
    factors = np.exp(log_contraction(np.array([0.373, 0, 0.9]), 11.6, 0.5))
    assert_allclose(0.27 * factors, [0.0731, 0.0233, 0.27], atol=5e-5)

    def index(**survey):
        model = jaxsa.build(small_stock.settings(small_stock.spring(**survey)))
        return np.exp(
            small_stock.at_start(
                model, lambda tree: tree.observations["Spring.index"].expected(tree.history())
            )
        )

    amounts = index() / 0.01
    threshold = np.median(amounts)
    expected = index() / (4 - 3 * np.minimum(amounts / threshold, 1))
    assert_allclose(index(contraction={"ratio": 4, "below": threshold}), expected)
