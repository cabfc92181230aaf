"""Forms of growth, recruitment and sex change, against closed forms. The stock is made up."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats
from small_stock import at_start

import jaxsa
from jaxsa.population import curves, stock_recruit
from jaxsa.population.recruitment import Parents

AGES, YEARS = np.arange(9), range(2001, 2011)
GROWTH = {"first_length": 10, "second_length": 60, "k": 0.3, "ages": [0, 999]}
GROWTH |= {"edges": list(range(5, 90, 5)), "spread_young": 0.1, "spread_old": 0.1}
BEVERTON_HOLT = {"form": "beverton_holt", "r0": 1000, "steepness": 0.7}
CURVES = [
    {"form": "flat_beverton_holt", "steepness": 0.7},
    {"form": "shepherd", "steepness": 0.6, "shape": 1.4},
    {"form": "power_ricker", "steepness": 0.6, "shape": 0.8},
    {"form": "hockey_stick_by_depletion", "depletion": 0.3, "least": 0.1},
]


def stock(population=None, sample=None, recruitment=BEVERTON_HOLT, **tables):
    index = {"of": "numbers", "year": [2002, 2005], "values": [900, 700], "sd": 0.2}
    settings = {
        "population": {"years": [2001, 2010], "ages": [0, 8], "fbar": [3, 5], "start": "unfished"},
        "mortality": {"m": 0.3},
        "recruitment": recruitment,
        "growth": GROWTH,
        "fleets": {"Trawl": {"f": 0.2, "selectivity": [0, 0.2, 0.6, *[1] * 6]}},
        "surveys": {"Net": {"selectivity": [1] * 9, "samples": {"fish": sample or index}}},
    }
    catch = jaxsa.Table(YEARS, None, np.full(10, 300.0))
    settings["fleets"]["Trawl"]["catch"] = {"data": catch, "sd": 0.1}
    settings["population"] |= {"process_error": "none", "maturity": [0, 0, 0.5, *[1] * 6]}
    settings["population"] |= {"weight": {"formula": "1e-5 * length ** 3"}} | (population or {})
    if settings["population"]["weight"] is None:
        del settings["population"]["weight"]
    return jaxsa.build(settings | tables)


def lengths(**growth):
    model = stock(growth=GROWTH | growth)
    by_year = at_start(model, lambda tree: tree.history().grid.mean_length)
    return np.broadcast_to(by_year, (10, 1, 9))[:, 0]


def terms(model):
    return at_start(model, lambda tree: tree.nll_terms())


def test_richards_curve():
    expected = (60**0.5 + (10**0.5 - 60**0.5) * np.exp(-0.3 * AGES)) ** 2
    assert_allclose(lengths(shape=0.5)[0], expected)


def test_growth_that_ceases_starts_at_its_greatest_rate_and_ends_at_the_second_length():
    assert_allclose(lengths(k=12.5, cessation=20)[0], np.minimum(10 + 12.5 * AGES, 60), atol=0.5)


def test_k_by_age_and_by_season_add_up_over_a_life():
    factors = np.array([1, 1, 1, 0.5, 0.5, 0.2, 0.2, 0.2, 0.2])
    expected = 60 - 50 * np.exp(-0.3 * (np.cumsum(factors) - factors))
    assert_allclose(lengths(k_by_age=factors.tolist())[0], expected)
    model = stock({"seasons": [6, 6]}, growth=GROWTH | {"k_by_season": {"1": 1.5, "2": 0.5}})
    in_july = at_start(model, lambda tree: tree.history().grid_at(0.5).mean_length)[0, 0]
    assert_allclose(in_july, 60 - 50 * np.exp(-0.3 * (AGES + 0.75)))


def test_each_season_may_have_its_own_weight_at_length():
    by_season = {str(k): {"formula": f"{k}e-5 * length ** 3"} for k in (1, 2)}
    sample = {"of": "weight", "year": [2001, 2001], "season": [1, 2], "values": 900, "sd": 0.2}
    seasonal = stock({"seasons": [6, 6], "weight": None, "weight_by_season": by_season}, sample)
    plain = stock({"seasons": [6, 6]}, sample)

    def expected_index(tree):
        return tree.predictions(tree.history())["Net.fish"]

    def weights(model):
        return at_start(model, lambda tree: [tree.history().grid_at(t).weight for t in (0, 0.5)])

    january, july = weights(plain)
    assert_allclose(weights(seasonal), [january, 2 * july])
    indices = [at_start(model, expected_index) for model in (seasonal, plain)]
    assert_allclose(np.exp(indices[0] - indices[1]).ravel(), [1, 2], rtol=1e-3)


def test_each_year_class_carries_its_length_on_when_k_changes():
    k = np.where(np.array(YEARS) < 2005, 0.3, 0.15)
    expected = [60 - 50 * np.exp(-0.3 * AGES)]
    for rate in k[:-1]:
        expected.append(np.append(10, 60 - (60 - expected[-1][:-1]) * np.exp(-rate)))
    computed = lengths(k={"base": 0.3, "terms": [{"replaces": 0.15, "years": [2005, 2010]}]})
    assert_allclose(computed[:, :-1], np.array(expected)[:, :-1])


def test_a_factor_on_one_year_class_changes_its_lengths_alone():
    slower = lengths(cohort={"base": 1, "terms": [{"replaces": 0.8, "years": [2004, 2004]}]})
    is_born_in_2004 = np.array(YEARS)[:, None] - AGES == 2004
    assert_allclose(slower[~is_born_in_2004], lengths()[~is_born_in_2004])
    assert slower[4, 1] == pytest.approx(10 + 0.8 * 50 * (1 - np.exp(-0.3)))


@pytest.mark.parametrize("curve", CURVES, ids=lambda curve: curve["form"])
def test_a_projection_ends_at_the_equilibrium_of_its_curve(curve):
    points = jaxsa.reference_points(stock(recruitment=curve | {"r0": 1000}))
    f = 0.7 * points["f_msy"]
    assert ssb_in_the_end(points, 0) == pytest.approx(points["b0"], rel=1e-4)
    assert points["b_msy"] < ssb_in_the_end(points, f) < points["b0"]
    if curve["form"] != "hockey_stick_by_depletion":
        assert ssb_in_the_end(points, "f_msy") == pytest.approx(points["b_msy"], rel=1e-3)


def ssb_in_the_end(points, f):
    projection = jaxsa.project(points, f=[f], years=100, deterministic=True)
    return next(iter(projection.paths.values()))["ssb"][0, -1]


def test_curves_pass_through_the_unfished_stock_and_their_steepness():
    parents = Parents(np.array([400.0, 2000.0]), np.zeros(2), np.arange(2), unfished_spr=2.0)

    def recruits(curve, *parameters):
        return np.exp(curve(parents, 1000.0, *parameters))

    assert_allclose(recruits(stock_recruit.flat_beverton_holt, 0.7), [700, 1000])
    assert_allclose(recruits(stock_recruit.shepherd, 0.7, 1.0), [700, 1000])
    assert_allclose(recruits(stock_recruit.power_ricker, 0.7, 1.4), [700, 1000], rtol=1e-6)
    assert_allclose(recruits(stock_recruit.hockey_stick_by_depletion, 0.4, 0.1), [550, 1000])
    assert_allclose(recruits(stock_recruit.survival, 0.5, 1.0), [400 * 2**-0.6, 1000])


def test_fish_that_change_sex_are_conserved_in_the_history_and_in_advice():
    model = stock({"sexes": 2}, sex_change={"from": "female", "proportion": 0.2})
    numbers = np.exp(at_start(model, lambda tree: tree.history().log_n))
    female_share = numbers[:, 0, :-1] / numbers[:, :, :-1].sum(axis=1)
    assert_allclose(female_share, np.tile(0.5 * 0.8 ** AGES[:-1], (10, 1)))
    assert_allclose(numbers[0].sum(axis=0)[:-1], 1000 * np.exp(-0.3 * AGES[:-1]))
    points = jaxsa.reference_points(model)
    assert points["b0"] == pytest.approx(at_start(model, lambda tree: tree.history().ssb)[0])
    assert ssb_in_the_end(points, 0) == pytest.approx(points["b0"], rel=1e-4)
    assert ssb_in_the_end(points, "f_msy") == pytest.approx(points["b_msy"], rel=1e-3)


def test_a_penalty_on_rows_of_deviations_is_that_of_a_separable_normal():
    values = np.random.default_rng(1).normal(size=(4, 3))
    model = stock(
        parameters={"changes": {"first_year": 2003, "start": values.tolist()}},
        mortality={"m": {"base": 0.3, "terms": [{"adds_to_log": "changes", "times": 0.1}]}},
        processes={"changes": {"sd": 0.7, "correlation": 0.5, "age_correlation": 0.3}},
    )
    by_year, by_age = (
        rho ** abs(np.subtract.outer(range(n), range(n))) for rho, n in ((0.5, 4), (0.3, 3))
    )
    normal = stats.multivariate_normal(cov=0.49 * np.kron(by_year, by_age))
    expected = normal.logpdf(np.zeros(12)) - normal.logpdf(values.ravel())
    assert terms(model)["changes.penalty"] == pytest.approx(expected)


def test_a_ballpark_f():
    model = stock(ballpark={"f": 0.4, "year": 2004, "weight": 3})
    assert terms(model)["ballpark"] == pytest.approx(1.5 * np.log(2) ** 2, rel=1e-4)


def test_an_index_may_be_negative():
    sample = {"of": "quantity", "quantity": {"formula": "year - 2004"}, "catchability": 0.5}
    sample |= {"year": [2002, 2005], "values": [-1.2, 0.1], "sd": 0.2}
    model = stock(sample=sample)
    assert terms(model)["observations.Net.fish"] == pytest.approx(0.5 + 2 + 2 * np.log(0.2))


def test_estimated_ageing_error_is_that_of_its_table():
    ages = {"of": "ages", "year": [2005], "edges": list(range(7)), "sample_size": 50}
    ages["values"] = [[9, 7, 6, 4, 3, 2, 2]]
    estimated = {"estimated_ageing": {"youngest": 0, "bias": [0, 0.8], "sd": [0.2, 1]}}
    table = {"ageing_means": [(1.1 * AGES + 0.5).tolist()]}
    table["ageing_sds"] = [(0.2 + 0.1 * AGES).tolist()]
    nlls = [terms(stock(sample=ages | x))["observations.Net.fish"] for x in (estimated, table, {})]
    assert nlls[0] == pytest.approx(nlls[1]) and nlls[0] != pytest.approx(nlls[2])


def test_a_line_whose_second_knot_is_not_above_its_first_starts_at_the_second_height():
    heights = curves.line(AGES.astype(float), np.array([0, -1e-5, 8]), np.array([5.0, 1.0, 3.0]))
    assert_allclose(heights, 1 + AGES / 4, atol=1e-5)
