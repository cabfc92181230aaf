"""The frameworks of ICES and of the United States, against closed forms and published advice."""

import json

import numpy as np
import numpy_equilibrium
import pytest
from numpy.testing import assert_allclose

import jaxsa
from jaxsa import InputError
from jaxsa.advice.frameworks import ices, united_states
from jaxsa.advice.frameworks.base import Rule
from jaxsa.advice.reference_points import stochastic_equilibrium

AGREED = {"b_lim": 30_000, "b_pa": 42_000, "f_msy": 0.3, "f_pa": 0.5, "f_lim": 0.7}


def test_ices_rounding():
    found = [ices.rounded(x) for x in (0.35776, 0.202, 0.12665, 584)]
    assert found == ["0.36", "0.20", "0.127", "580"]


def test_the_rules_in_closed_form():
    forty_ten = Rule("f", "lower", "upper", on_catch=True)
    assert forty_ten.share(0.25, {"lower": 0.1, "upper": 0.4}) == pytest.approx(0.8, abs=1e-12)
    tier_3 = Rule("f", "lower", "upper").share(0.5, {"lower": 0.05, "upper": 1.0})
    assert tier_3 == pytest.approx(9 / 19, abs=1e-12)
    share = Rule("f", None, "upper").share(120_000, {"upper": 149_098})
    assert 0.363 * share == pytest.approx(0.29216, abs=1e-5)


def test_the_buffers_of_petrale_sole():
    sigma = 0.5 * (1 + 0.075 * np.array([1, 10]))
    assert united_states.buffer(0.45, sigma).tolist() == [0.935, 0.896]


@pytest.mark.extended
@pytest.mark.parametrize("times", [0.5, 2.0])
def test_ices_scenarios_meet_their_definitions(example, times):
    last = jaxsa.series_table(example).query("quantity == 'ssb'").estimate.iloc[-1]
    agreed = AGREED | {"b_lim": 0.3 * last, "b_pa": 0.4 * last, "msy_btrigger": times * last}
    points = jaxsa.reference_points(example, framework="ices", **agreed)
    found = jaxsa.project(points, deterministic=True, last_tac=last / 10)
    rows = found.options.set_index("scenario")
    advised = rows.loc["MSY approach"]
    assert advised.fbar == pytest.approx(0.3 * min(advised.ssb / (times * last), 1), rel=1e-5)
    assert (advised.fbar < 0.299) == (times > 1)
    assert found.advice["advised_catch"] == pytest.approx(advised.catch)
    assert found.advice["advice_year"] == 2026
    assert rows.next_ssb["SSB in 2027 at Bpa"] == pytest.approx(0.4 * last, rel=1e-4)
    assert rows.catch["The last TAC +15%"] == pytest.approx(0.115 * last)
    assert rows.tac_change["The last TAC -15%"] == pytest.approx(-0.15)
    assert ("below MSY Btrigger" in jaxsa.status(points).verdict) == (times > 1)


@pytest.mark.extended
def test_the_stochastic_equilibrium_matches_a_plain_loop(example_points):
    grid, trigger = np.linspace(0, 1, 51), 2 * example_points["b_loss"]
    past, futures = numpy_equilibrium.inputs(example_points, 30)
    found = stochastic_equilibrium.simulate(past, futures, grid, trigger)
    expected = numpy_equilibrium.run(past, futures, grid, trigger).reshape(2, len(grid), -1)
    assert_allclose([found.ssb, found.landings], expected, rtol=1e-8)


@pytest.mark.extended
def test_the_stochastic_equilibrium_orders_its_points(example):
    points = jaxsa.reference_points(
        example, framework="ices", lrp="b_loss", eqsim={"replicates": 100}
    )
    assert points["b_lim"] == pytest.approx(points["b_loss"])
    assert points["b_pa"] == pytest.approx(points["b_lim"] * np.exp(1.645 * 0.2))
    rates = [points[name] for name in ("f_msy_lower", "f_msy", "f_msy_upper", "f_pa", "f_lim")]
    assert rates == sorted(rates) and rates[0] > 0


@pytest.mark.extended
def test_the_west_coast_limits_follow_from_the_ofl(example):
    points = jaxsa.reference_points(example, framework="us", p_star=0.4)
    assert points[points.lrp] == pytest.approx(0.25 * points["b0"])
    limits = jaxsa.project(points, years=4, draws=50).catch_limits
    at_limit = jaxsa.project(
        jaxsa.reference_points(example, spr=0.45), f=["f_spr"], deterministic=True
    )
    assert limits.ofl[0] == pytest.approx(at_limit.options.catch[0], rel=1e-5)
    assert_allclose(limits.abc, limits.ofl * limits.buffer, rtol=1e-6)
    b = np.clip(limits.ssb / points["b0"], 0.1, 0.4)
    assert_allclose(limits.acl, limits.abc * (0.4 / b) * (b - 0.1) / 0.3, rtol=1e-5)
    assert limits.buffer.iloc[-1] < 0.88


@pytest.mark.extended
def test_tier_3_keeps_the_abc_under_the_ofl(example):
    points = jaxsa.reference_points(example, framework="us-alaska")
    first = jaxsa.project(points, years=2, draws=50).catch_limits.iloc[0]
    share = np.clip((first.ssb / points[points.target] - 0.05) / 0.95, 0, 1)
    assert first.fbar == pytest.approx(share * points["f_abc"], rel=1e-4)
    assert first.acl == first.abc < first.ofl


@pytest.mark.extended
def test_a_strong_retrospective_pattern_is_adjusted_for(example):
    def advice(rho):
        points = jaxsa.reference_points(example, framework="us-northeast", rho=rho)
        return jaxsa.project(points, years=1, draws=50).catch_limits.ssb[0]

    plain = advice(False)
    assert advice({"ssb": 0.01, "fbar": 0.0}) == pytest.approx(plain)
    assert advice({"ssb": 1.0, "fbar": -0.4}) == pytest.approx(plain / 2, rel=0.1)


@pytest.mark.parametrize(
    ("settings", "words"),
    [({"framework": "ice"}, 'Did you mean "ices"'), ({"b_lim": 1}, "b_lim")],
)
def test_a_setting_of_no_such_framework_is_refused(example, settings, words):
    with pytest.raises(InputError, match=words):
        jaxsa.reference_points(example, **settings)


def test_the_25_5_rule_gives_the_recorded_catches_of_petrale_sole(peers):
    lines = (peers / "ss3/petrale-2023/ss_summary.sso").read_text().splitlines()
    rows, years = {x[0]: x[1] for x in map(str.split, lines) if x[1:]}, np.arange(2025, 2035)
    ofl, ssb, acl = (
        np.array([rows[f"{name}_{year}"] for year in years], float)
        for name in ("OFLCatch", "SSB", "ForeCatch")
    )
    rule, b = Rule("f", "lower", "upper", on_catch=True), ssb / float(rows["SSB_unfished"])
    buffers = united_states.buffer(0.45, 0.5 * (1 + 0.075 * (years - 2024)))
    assert_allclose(ofl * buffers * rule.share(b, {"lower": 0.05, "upper": 0.25}), acl, rtol=1.5e-3)


@pytest.mark.slow
def test_the_ofl_of_petrale_sole(peers):
    fit = fitted(peers / "ss3/petrale-2023", {"data": {"start_from": "par"}})
    forecast = {"window": 1, "f_ratios": {"North": 0.44562, "South": 0.55438}, "errors": False}
    points = jaxsa.reference_points(fit, framework="us-west-coast-flatfish", **forecast)
    assert points["b_spr"] == pytest.approx(5.80297, abs=1e-4)
    last = points.framework.status_tables(points)["fishing_intensity"].set_index("year").loc[2022]
    assert_allclose([last.one_minus_spr, last.exploitation_rate], [0.65779, 0.180354], atol=1e-4)
    limits = jaxsa.project(points, deterministic=True).catch_limits
    assert limits.ofl[0] == pytest.approx(3193.96, abs=0.01)
    steady = jaxsa.project(points, f=["f_spr"], years=300, deterministic=True)
    dead = steady.paths["f=f_spr"]["quota"][0, -1]
    assert dead == pytest.approx(2479.89, abs=0.01)


def fitted(source, config=None):
    model = jaxsa.build(source, config)
    model.compile_for_one_fit()
    return jaxsa.fit(model, starts=1)


def test_north_sea_saithe(peers):
    fit, classes = fitted(peers / "real/saithe"), [1995, 2014]
    points = jaxsa.reference_points(
        fit, framework="ices", b_lim="b_loss", classes=classes, msy_btrigger=149_098
    )
    expected = {
        "b_lim": (107_297, 10.7),
        "f_msy": (0.327, 0.015),
        "f_msy_lower": (0.196, 0.01),
        "f_msy_upper": (0.532, 0.01),
        "f_p05": (0.562, 0.01),
        "f_lim": (0.655, 0.01),
        "msy": (99_600, 996),
    }
    for name, (value, tolerance) in expected.items():
        assert points[name] == pytest.approx(value, abs=tolerance), name
    assert points["f_msy"] == pytest.approx(0.363, abs=0.05)

    published = AGREED | {"b_lim": 107_297, "b_pa": None, "f_msy": 0.363}
    points = jaxsa.reference_points(fit, framework="ices", **published)
    assert points["b_pa"] == points["msy_btrigger"] == pytest.approx(149_098, abs=1)
    recruits = {"method": "resample", "classes": classes}
    row = jaxsa.project(points, deterministic=True, recruitment=recruits).options.iloc[0]
    assert_allclose([row.ssb, row.catch, row.next_ssb], [239_756, 103_963, 247_269], rtol=1e-3)
    advised = jaxsa.project(points, recruitment=recruits).advice["advised_catch"]
    assert advised == pytest.approx(103_327, rel=0.05)


def test_the_rule_for_spict_on_albacore(peers):
    fit = fitted(peers / "spict/albacore.csv", {"production": {"method": "spict"}})
    rows = jaxsa.project(fit, framework="ices", draws=50).options.set_index("scenario")
    expected = {
        "multiplier=1": (24.7, 0.89, 1.20),
        "FMSY": (21.3, 0.95, 1.00),
        "multiplier=0.75": (19.4, 0.98, 0.90),
        "multiplier=1.25": (29.5, 0.81, 1.50),
        "f=0": (0, 1.30, 0),
        "MSY approach": (19.3, 0.98, 0.89),
    }
    for name, (catch, *ratios) in expected.items():
        assert rows.catch[name] == pytest.approx(catch, abs=0.051), name
        assert_allclose([rows.b_over_bmsy[name], rows.f_over_fmsy[name]], ratios, atol=0.0051)
    assert rows.catch["FMSY"] == pytest.approx(21.25495, abs=1e-3)


@pytest.mark.parametrize("case", range(3))
def test_sams_own_forecast(peers, case):
    """SAM's results are those of survival out of 2015 at the averaged M, so 2015 is given that."""
    recorded = json.loads((peers / "sam/nscod/expected-forecast.json").read_text())["options"][case]
    own, kinds = recorded["settings"], {"fscale": "multiplier", "fval": "f", "catchval": "catch"}
    targets = [
        {kind: own[key][k] for key, kind in kinds.items() if own.get(key, [None] * 4)[k]}
        for k in range(4)
    ]
    window = [own["ave.years"][0], own["ave.years"][-1]]
    m = jaxsa.read_lowestoft(peers / "sam/nscod").natural_mortality
    averaged = m.values[np.isin(m.years, own["ave.years"])].mean(axis=0).tolist()
    table = jaxsa.project(
        jaxsa.reference_points(fitted(peers / "sam/nscod"), window=window),
        targets={"own": targets},
        base_year=own["year.base"],
        f_process_error=own["processNoiseF"],
        recruitment={"method": "resample", "classes": [own["rec.years"][k] - 1 for k in (0, -1)]},
        changes=[{"what": "m", "years": [2015, 2015], "values": averaged}],
        draws=20_000,
    ).table
    for quantity in {"ssb", "fbar", "catch", "landings"} & set(recorded):
        rows, expected = table[table.quantity == quantity], recorded[quantity]
        assert rows.year.tolist() == recorded["years"]
        # The standard error of the difference between two runs, in a median or in a 2.5% limit.
        sd = np.log(np.divide(expected["high"], expected["low"])) / 3.92 * np.sqrt(2 / 20_000)
        for ours, theirs, factor in (
            ("median", "median", 1.25),
            ("lower", "low", 2.67),
            ("upper", "high", 2.67),
        ):
            errors = np.log(rows[ours].to_numpy() / expected[theirs]) / (factor * sd)
            assert np.abs(errors).max() < 3.5, (quantity, ours, errors)
