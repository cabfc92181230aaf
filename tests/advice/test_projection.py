import re

import jax
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import stats
from typed_stocks import OGIVE, WEIGHT, YEARS, made_up, points_of

import jaxsa
from jaxsa import InputError, Table
from jaxsa.population import harvest

pytestmark = pytest.mark.extended

SETTINGS = {"years": 120, "draws": 250}
STEADY = SETTINGS | {"recruitment": {"sd": 0.0}}


@pytest.fixture(scope="module")
def typed():
    return points_of(made_up(sd=1e-9, f=0.6, seed=1))


def test_a_long_run_at_fmsy_gives_msy_and_no_fishing_gives_b0(typed):
    found = jaxsa.project(typed, f=["f_msy", 0], catch=[0, 1e9], **STEADY)
    at_msy = found.paths["f=f_msy"]
    assert (at_msy["ssb"][0, -1], at_msy["catch"][0, -1]) == pytest.approx(
        (typed["b_msy"], typed["msy"]), rel=1e-7
    )
    for name in ("f=0", "catch=0"):
        assert (found.paths[name]["catch"] == 0).all() and found.paths[name]["ssb"][
            0, -1
        ] == pytest.approx(typed["b0"])
    greedy = found.paths["catch=1000000000"]
    assert (
        greedy["short"].all() and np.isfinite(greedy["ssb"]).all() and (greedy["rate"] == 5).all()
    )
    assert found.options.p_short.tolist() == [0, 1, 0, 0]

    table, unfished = found.rebuilding("usr").set_index("scenario"), found.paths["f=0"]["ssb"][0]
    assert table.years_needed["f=0"] == np.argmax(unfished >= typed[typed.usr]) + 4
    assert table.year.isna().tolist() == [False, True, False, False]


def test_a_year_by_hand_with_a_rule_and_scenarios(typed):
    changes = [
        {"what": "m", "ages": [5, 15], "each_year": 0.9, "years": [2021, 2022]},
        {"what": "weight", "factor": 0.8, "years": [2022, 2200]},
        {"what": "selectivity", "ages": [1, 2], "values": 0},
    ]
    rule = {"f": 0.3, "lower": 100, "upper": 900}
    paths = jaxsa.project(typed, rule=[rule], changes=changes, **STEADY).paths["rule"]
    n = np.exp(typed.facts.next_year.log_n[0])
    for t in range(4):
        m, weight = 0.2 * 0.9 ** (min(t + 1, 2) * (np.arange(15) >= 4)), WEIGHT * (0.8 if t else 1)
        ssb = n @ (weight * OGIVE)
        f = 0.3 * (ssb - 100) / 800 * OGIVE * (np.arange(15) >= 2) / OGIVE[-2:].mean()
        catch, n = n * f * -np.expm1(-m - f) / (m + f) @ weight, n * np.exp(-m - f)
        assert (paths["ssb"][0, t], paths["catch"][0, t]) == pytest.approx((ssb, catch), rel=1e-7)
        n = np.array([3200 * ssb / (2046.29918 * 0.2 + 3 * ssb), *n[:-2], n[-2:].sum()])


def deviations(typed, paths):
    ssb = paths["ssb"][:, :-1]
    return np.log(paths["recruitment"][:, 1:] / (3200 * ssb / (2046.29918 * 0.2 + 3 * ssb)))


def test_each_way_of_generating_recruits(typed):
    def run(**recruitment):
        return jaxsa.project(typed, f=0.2, recruitment=recruitment, **SETTINGS).paths["f=0.2"]

    def among(values, pool):
        return np.abs(values[..., None] - pool).min(axis=-1).max() < 1e-6

    history = {
        "ssb": np.exp(typed.logs["ssb"])[None],
        "recruitment": np.exp(typed.facts.log_recruits)[None],
    }
    own = deviations(typed, run(sd=0.5, correlation=0.6))
    assert (np.exp(own).mean(), own.std()) == pytest.approx((1, 0.5), abs=0.015)
    assert np.corrcoef(own[:, 1:].ravel(), own[:, :-1].ravel())[0, 1] == pytest.approx(
        0.6, abs=0.02
    )
    assert among(
        run(method="resample", classes=[2010, 2014])["recruitment"],
        history["recruitment"][0, 10:15],
    )
    paths = run(method="rates")
    assert among(
        paths["recruitment"][:, 1:] / paths["ssb"][:, :-1],
        history["recruitment"][0, 1:] / history["ssb"][0, :-1],
    )
    pool = deviations(typed, history)[0]
    places = np.abs(deviations(typed, run(method="blocks", block=4))[..., None] - pool).argmin(
        axis=-1
    )
    assert (np.diff(places[:, 3:7]) == 1).all() and len(np.unique(places)) == 19


def test_a_fit_is_projected_with_its_uncertainty(example, example_points):
    found = jaxsa.project(
        example_points, catch=150_000, multiplier=1, risk=0.1, draws=4000, years=10
    )
    assert_allclose(
        found.paths["catch=150000"]["catch"][~found.paths["catch=150000"]["short"]],
        150_000,
        rtol=2e-3,
    )
    assert_allclose(found.options.catch[0], 150_000, rtol=1e-9)
    last = jaxsa.series_table(example).query("quantity == 'fbar'").iloc[-1]
    logs = np.log(found.paths["multiplier=1"]["fbar"][:, 0])
    assert (np.exp(logs.mean()), logs.std()) == pytest.approx(
        (last.estimate, last.log_se), rel=0.04
    )
    assert found.options.p_below_lrp[2] == pytest.approx(0.1, abs=0.002)
    assert set(found.table.quantity) >= {"ssb", "catch", "fbar"} and found.table.year.min() == 2025

    later = jaxsa.project(example_points, f=0, interim_catch=150_000, draws=4000, years=9)
    assert np.array_equal(
        later.paths["f=0"]["ssb"][:, :2], found.paths["catch=150000"]["ssb"][:, :2]
    )
    assert later.options.year[0] == 2026
    with pytest.raises(InputError, match='Did you mean "multiplier"'):
        jaxsa.project(example_points, multipliers=[1])
    with pytest.raises(InputError, match="not a reference point of that kind"):
        jaxsa.project(example_points, f="b0")


def test_a_production_model_at_fmsy():
    known = {"method": "yearly", "r": 0.4, "k": 1000, "shape": 3.0, "process_sd": 1e-8}
    index = {"index": {"data": Table(YEARS, None, 1.0), "sd": 0.1}, "catchability": 1.0}
    stock = {
        "production": known,
        "fleets": {"All": {"catch": Table(YEARS, None, 50.0)}},
        "surveys": {"S": index},
    }
    p = jaxsa.reference_points(jaxsa.build(stock))
    assert (p["b_msy"], p["f_msy"], p["b0"]) == pytest.approx((1000 / 3**0.5, 0.4 / 3, 1000))
    assert np.exp(p.logs["ssb"][:3]) == pytest.approx([1000, 950, 900 + 190 * (1 - 0.95**2)])
    assert p["dynamic_b0"] == pytest.approx(1000) and "needs M, weight" in p.why_not("f_spr")
    found = jaxsa.project(p, f="f_msy", catch=60, **SETTINGS)
    at_msy = found.paths["f=f_msy"]
    assert (at_msy["biomass"][0, -1], at_msy["catch"][0, -1]) == pytest.approx(
        (p["b_msy"], p["msy"]), rel=1e-5
    )
    assert_allclose(found.paths["catch=60"]["catch"], 60, rtol=1e-9)
    with pytest.raises(InputError, match=r"has not been fitted.*production\.r"):
        jaxsa.reference_points(jaxsa.build(stock, {"production": {"r": {}}}))


def test_spict_is_projected_from_its_own_state(peers):
    model = jaxsa.build(peers / "spict/albacore.csv")
    model.compile_for_one_fit()
    fit = jaxsa.fit(model)
    found = jaxsa.project(fit, catch=15, f="f_msy", **SETTINGS)
    first = np.exp(fit.estimates["log_biomass"][-17])
    assert np.median(found.paths["catch=15"]["biomass"][:, 0]) == pytest.approx(first, rel=0.05)
    assert found.options.catch[0] == pytest.approx(15)
    assert np.median(found.paths["f=f_msy"]["catch"][:, -1]) == pytest.approx(
        found.points["msy"], rel=0.05
    )


@given(seed=st.integers(0, 10**6), f=st.just(0.0) | st.floats(1e-4, 4.9))
def test_the_rate_for_one_fleets_catch_and_its_derivative(seed, f):
    n, selected, m = np.random.default_rng(seed).uniform(0.02, 1, (3, 1, 8))

    def catch(rate):
        return (n * selected * rate * -np.expm1(-m - rate * selected) / (m + rate * selected)).sum()

    rate, slope = solved(catch(f), n * selected, selected, m, 5.0)
    assert catch(float(rate)) == pytest.approx(catch(f), rel=1e-8, abs=1e-300)
    assert f == 0 or float(slope) * (catch(f + 1e-5) - catch(f - 1e-5)) / 2e-5 == pytest.approx(
        1, rel=0.01
    )


solved = jax.jit(jax.value_and_grad(harvest.baranov_rate))


def test_the_block_bootstrap_of_redfish_keeps_large_classes_rare():
    pool = np.arange(1970, 2014)
    large = np.isin(pool, [1972, 1980, 1981, 2011, 2012, 2013])
    rows = jaxsa.advice.spasmodic_blocks(
        large, 40, 10_000, exceptional=large & (pool != 1972), since_large=5
    )
    counts = large[rows].sum(axis=1)
    shares = len(rows) / 10_000, (pool[rows] == 2011).any(axis=1).mean(), (counts == 0).mean()
    assert shares == pytest.approx((0.57, 0.28, 0.14), abs=0.02) and counts.mean() == pytest.approx(
        2, abs=0.1
    )
    assert len(np.unique(rows[:, 0])) == 28 and stats.mode(np.diff(rows).ravel()).mode == 1


def test_the_parametric_recruitment_of_redfish_meets_its_targets():
    both = jaxsa.advice.linked_deviations(40, 5000, sd=(1.06, 1.56), correlation=(0.5, 0.11))
    lag_one = [np.corrcoef(x[:, 1:].ravel(), x[:, :-1].ravel())[0, 1] for x in both]
    assert both.std(axis=(1, 2)) == pytest.approx([1.06, 1.56], abs=0.05)
    assert lag_one == pytest.approx([0.5, 0.32], abs=0.03)
    assert np.corrcoef(both.reshape(2, -1))[0, 1] == pytest.approx(0.74, abs=0.03)


def test_a_rerun_gives_history_back_and_without_fishing_a_fished_stock_recovers():
    model = made_up(seed=1)
    truth = model.evaluate(model.log_series, model.start, model.random_effects.start)
    again = jaxsa.advice.rerun(model)
    assert_allclose(again.ssb, np.exp(truth["ssb"][1:]), rtol=1e-9)
    assert_allclose(again.catch, np.exp(truth["catch"][1:]), rtol=1e-9)
    spared = jaxsa.advice.rerun(model, multiplier=0)
    assert spared.catch.max() == 0 and (spared.ssb[1:] > again.ssb[1:]).all()


def test_a_note_says_when_future_recruits_are_unlike_the_recent_ones():
    recruits = np.log(np.repeat([900.0, 150.0], [9, 10]))
    points = points_of(made_up(steepness=0.99).with_parameter("log_recruits", value=recruits))

    def notes(**recruitment):
        return " ".join(jaxsa.project(points, f=[0], recruitment=recruitment, **SETTINGS).notes)

    ratio = re.search(r"Projected recruitment is (\S+) times", notes(sd=0.0))[1]
    assert 5 < float(ratio) < 1000 / 150
    assert "Projected" not in notes(method="resample", classes=[2011, 2019])


@pytest.mark.extended
def test_a_poorly_known_process_error_does_not_collapse_an_unfished_stock():
    rng, biomass = np.random.default_rng(16), [1000.0]
    catch = np.tile(np.repeat([40.0, 120], 5), 4)
    for taken in catch[:-1]:
        grown = biomass[-1] * (1.4 - 0.4 * biomass[-1] / 1000) - taken
        biomass.append(grown * np.exp(rng.normal(0, 0.03)))
    years, index = range(1981, 2021), np.array(biomass) * np.exp(rng.normal(0, 0.1, 40))
    stock = {
        "production": {"method": "yearly", "r": 0.4, "k": 1000, "process_sd": {}},
        "fleets": {"All": {"catch": Table(years, None, catch)}},
        "surveys": {"S": {"index": {"data": Table(years, None, index), "sd": 0.1}}},
    }
    fit, name = jaxsa.fit(jaxsa.build(stock)), "production.process_sd"
    column = fit.model.names.index(name)
    assert fit.uncertainty.covariance[column, column] > 2**2
    points = jaxsa.reference_points(fit)
    high = np.exp(np.quantile(points.basis.draws(4000, 0).theta[:, column], 0.975))
    profile = jaxsa.diagnostics.profile(fit, name, [high / 1.5, high * 1.5]).table
    # A 95% profile interval ends at a change of 1.92. A lognormal's ends at about 30 times that sd.
    under, over = profile[profile.source == "total"].change.iloc[-2:]
    assert under < 1.92 < over
    assert jaxsa.project(points, f=0, years=3).risks.p_below_lrp.max() < 0.01
