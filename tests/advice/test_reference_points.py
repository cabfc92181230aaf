"""Closed forms, and the checks that DFO Res. Docs 2024/029 and 2021/066 allow."""

import numpy as np
import pytest
import typed_stocks
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import optimize
from small_stock import by_year
from small_stock import settings as stock_settings
from typed_stocks import AGES, OGIVE, WEIGHT, made_up, points_of, redfish

import jaxsa
from jaxsa import InputError, Table
from jaxsa.advice.reference_points import expressions
from jaxsa.population.production import Surplus


def per_recruit(f, m=0.2):
    """SSB and yield, by following one cohort for 600 years."""
    at = np.minimum(np.arange(600), 14)
    z = m + f * OGIVE[at]
    alive = np.exp(z - np.cumsum(z))
    return alive @ (WEIGHT * OGIVE)[at], alive * f * OGIVE[at] * -np.expm1(-z) / z @ WEIGHT[at]


@pytest.mark.parametrize(
    ("h", "fmsy", "msy", "share"),
    [(0.4, 0.087418, 0.063824, 0.409393), (0.8, 0.265128, 0.129873, 0.295230)],
)
def test_the_made_up_stock(h, fmsy, msy, share):
    p = points_of(made_up(h))
    found = [p[name] for name in ("phi0", "f_spr", "f_01", "f_max", "f_msy")]
    assert found == pytest.approx([2.046299, 0.209356, 0.203686, 0.416525, fmsy], abs=1e-5)
    assert [p["msy"] / 1000, p["b_msy"] / p["b0"], p["steepness"]] == pytest.approx(
        [msy, share, h], abs=1e-5
    )
    assert (p.lrp, p.usr, p.flim) == ("0.4*b_msy", "0.8*b_msy", "f_msy")
    assert "Steepness is fixed" in p.table.warnings[0]
    assert p["b_model_curve"] == pytest.approx(p["b0"] * (1 - h) / (5 * h - 1), rel=1e-6)
    assert [p["f_m"], p["f_087m"]] == pytest.approx([0.2, 0.174])
    survivors = np.exp(-0.2 * np.arange(600)) * (WEIGHT * OGIVE)[np.minimum(np.arange(600), 14)]
    assert p["generation_time"] == pytest.approx(np.average(1 + np.arange(600), weights=survivors))


@settings(max_examples=8)
@given(h=st.floats(0.25, 0.95), m=st.floats(0.08, 0.35), spr=st.floats(0.25, 0.6))
def test_roots_and_their_order_for_any_stock(h, m, spr):
    p, phi0 = points_of(made_up(h, m), spr=spr), per_recruit(0, m)[0]
    assert per_recruit(p["rate_spr"], m)[0] / phi0 == pytest.approx(spr, rel=1e-8)

    def loss(f):
        phi, ypr = per_recruit(f, m)
        return -ypr * 1000 * (4 * h - (1 - h) * phi0 / phi) / (5 * h - 1)

    best = optimize.minimize_scalar(loss, bounds=(0, 3), options={"xatol": 1e-9})
    assert (p["rate_msy"], p["msy"]) == pytest.approx((best.x, -best.fun), rel=1e-5)
    assert p.why_not("f_max") or p["f_msy"] < p["f_max"]
    if not p.why_not("f_crash"):
        assert per_recruit(p["f_crash"], m)[0] / phi0 == pytest.approx((1 - h) / (4 * h), rel=1e-5)


def test_bmsy_over_b0_falls_from_a_half_as_steepness_rises():
    shares = [p["b_msy"] / p["b0"] for p in (points_of(made_up(h)) for h in (0.205, 0.5, 0.9))]
    assert shares[0] == pytest.approx(0.5, abs=0.005) and (np.diff(shares) < 0).all()


def test_a_stock_below_replacement_has_no_equilibrium_and_says_so():
    """M quadruples for the last ten years, and the curve keeps the alpha and beta of the first."""
    model = made_up(0.4, Table(typed_stocks.YEARS, None, np.repeat([0.2, 0.8], 10)))
    p = jaxsa.reference_points(model)
    rows = p.table.drop_duplicates("name").set_index("name")
    for name in ("b0", "b_msy", "f_msy", "msy", "r0", "f_crash", "0.4*b_msy"):
        assert np.isnan(rows.estimate[name]) and "No positive equilibrium" in rows.reason[name]
    assert (rows.estimate.dropna() > 0).all() and (
        rows.estimate.isna() == (rows.reason != "")
    ).all()
    with pytest.raises(InputError, match="No positive equilibrium"):
        jaxsa.status(model, lrp="0.4*b_msy")
    early = jaxsa.reference_points(model, window=[2001, 2005])
    assert (
        early["b0"] == pytest.approx(2046.299) and "Biology has drifted" in early.table.warnings[0]
    )
    by_year = p.by_year(1).set_index("year")
    assert by_year.phi0[[2005, 2015]].tolist() == pytest.approx(
        [per_recruit(0, m)[0] for m in (0.2, 0.8)]
    )


def test_dynamic_b0_is_history_without_fishing():
    model = made_up(0.7, seed=1)
    p, log_r = points_of(model), model.parameters["log_recruits"].value
    fished = np.exp(p.logs["ssb"])

    def curve(ssb):
        return 1000 * 4 * 0.7 * ssb / (2046.29918 * 0.3 + 2.5 * ssb)

    n = 1000 * np.exp(-0.2 * (AGES - 1)) / np.where(AGES == 15, -np.expm1(-0.2), 1)
    for year, expected in enumerate(np.exp(p.logs["dynamic_b0"])[:-1]):
        ssb, n = n @ (WEIGHT * OGIVE), n * np.exp(-0.2)
        assert ssb == pytest.approx(expected, rel=1e-6)
        n = np.array(
            [np.exp(log_r[year]) * curve(ssb) / curve(fished[year]), *n[:-2], n[-2:].sum()]
        )


def test_production_curves_in_closed_form():
    schaefer, fox = Surplus(0.3, 100.0, 2.0), Surplus(0.3, 100.0, 1.0)
    b = 50 * np.array([0.3, 0.4, 0.5])
    assert np.asarray(b * schaefer.rate(np.log(b)) / 7.5) == pytest.approx([0.51, 0.64, 0.75])
    assert float(0.4 * fox.reference_points()["bmsy"] / 100) == pytest.approx(0.147, abs=5e-4)
    assert float(Surplus(0.3, 100.0, 1.0001).rate(3.0)) == pytest.approx(
        float(fox.rate(3.0)), rel=1e-3
    )


@pytest.mark.extended
def test_redfish_umsy_maximises_the_retained_yield():
    """The source's values are on a grid of 0.001 in u."""
    first = redfish("mentella")

    def points(*arguments, **changes):
        model = redfish(*arguments, **changes)
        model.reuse_compiled(first)
        return jaxsa.reference_points(model)

    published = {
        "mentella": (0.041, 25.030, 606.522, 0.420, 0.435),
        "fasciatus": (0.094, 33.746, 391.676, 0.623, 0.620),
    }
    for species, (u, msy, ssb, r0, h) in published.items():
        p = points(species)
        assert round(p["rate_msy"], 3) == u and p["msy"] == pytest.approx(msy, rel=5e-4)
        assert p["b_msy"] == pytest.approx(ssb, rel=0.015) and p["r0"] == pytest.approx(
            r0, rel=0.004
        )
        assert p["steepness"] == pytest.approx(h, abs=0.001)
    assert jaxsa.reference_points(first, yield_of="catch")["msy"] == pytest.approx(26.2, abs=0.05)

    # Tables 7 and 8: SSB0, steepness, MSY and Umsy, and any change in M.
    rows = {
        "mentella": "1509 .44 25 .041; 1509 .34 20 .031 L; 1287 .43 21 .041; 1478 .57 26 .048 .75;"
        "1374 .54 29 .058;"
        "1623 .33 18 .025; 1500 .43 25 .042; 1519 .44 25 .041; 910 .45 16 .043; 2110 .43 35 "
        ".041; 1582 .43 26 .041; 1412 .44 24 .042",
        "fasciatus": "1116 .62 34 .094; 1140 .47 30 .079 L; 958 .62 29 .094; 1380 .60 40 .091;"
        "1183 .73 32 .090 .75;"
        "1078 .53 34 .096 1.25; 807 .78 29 .129; 1323 .47 30 .062; 1107 .62 34 .096; 1120 .62 33 "
        ".093; 701 .63 22 .096;"
        "1533 .62 46 .093; 1192 .61 36 .092; 1009 .63 31 .097",
    }
    for species, text in rows.items():
        for b0, h, msy, u, *m in map(str.split, text.split(";")):
            factor = 1.0 if m in ([], ["L"]) else float(m[0])
            p = points(species, float(b0), float(h), factor, m == ["L"])
            assert p["rate_msy"] == pytest.approx(float(u), abs=0.002), (species, b0)
            assert p["msy"] == pytest.approx(float(msy), abs=1), (species, b0)


@pytest.mark.extended
def test_an_allocation_gives_each_fleet_its_share_with_two_sexes_and_discards():
    weights = {"female": list(1.3 * WEIGHT), "male": list(WEIGHT)}
    population = {"years": [2001, 2020], "ages": [1, 15], "sexes": 2, "start": "unfished"}
    young, catch = (
        np.exp(-(((AGES - 3) / 2) ** 2)),
        {"data": Table(typed_stocks.YEARS, None, 1.0), "sd": 0.1},
    )
    model = jaxsa.build(
        {
            "population": population
            | {"weight": weights, "maturity": list(OGIVE), "process_error": "none"},
            "mortality": {"m": {"female": 0.2, "male": 0.3}},
            "recruitment": {"form": "ricker", "r0": 1000, "steepness": 0.9},
            "fleets": {
                "Line": {"landings": catch, "f": 0.1, "selectivity": list(OGIVE)},
                "Trawl": {
                    "landings": catch,
                    "f": 0.1,
                    "selectivity": list(young),
                    "retention": list(OGIVE),
                    "discard_mortality": 0.4,
                },
            },
        }
    )
    p = jaxsa.reference_points(model, allocation={"Line": 3, "Trawl": 1})

    def equilibrium(line, trawl):
        at = np.minimum(np.arange(400), 14)
        z = (
            np.array([[0.2], [0.3]])
            + (line * OGIVE + trawl * young * (OGIVE + 0.4 * (1 - OGIVE)))[at]
        )
        biomass = 0.5 * np.exp(z - np.cumsum(z, axis=1)) * np.outer([1.3, 1], WEIGHT[at])
        exposed = (biomass * -np.expm1(-z) / z).sum(axis=0)
        return (
            biomass[0] @ OGIVE[at],
            line * exposed @ OGIVE[at],
            trawl * exposed @ (young * OGIVE)[at],
        )

    def landings(line):
        trawl = optimize.brentq(
            lambda x: equilibrium(line, x)[1] - 3 * equilibrium(line, x)[2], 0, 5
        )
        (phi, *parts), phi0 = equilibrium(line, trawl), equilibrium(0, 0)[0]
        ssb = 1000 * phi0 * (1 - np.log(phi0 / phi) / (1.25 * np.log(4.5)))
        return sum(parts) * ssb / phi

    best = optimize.minimize_scalar(
        lambda x: -landings(x), bounds=(0.01, 0.6), options={"xatol": 1e-8}
    )
    assert p["msy"] == pytest.approx(-best.fun, rel=1e-6)
    with pytest.raises(InputError, match='Did you mean "Trawl"'):
        jaxsa.reference_points(model, allocation={"Trowl": 1})


def test_expressions():
    names = ["b_msy", "b0"]
    assert expressions.parse("0.4 BMSY", names) == [(0.4, "b_msy")]
    assert (
        expressions.written(expressions.parse("max(.4*b_msy, 8e4)", names))
        == "max(0.4*b_msy, 80000)"
    )
    for wrong in ("", "0", "-1", "b_msy/2", "min(b0, 1)", "0.4*f_msy", "1e999"):
        with pytest.raises(InputError):
            expressions.parse(wrong, names)
    p = points_of(made_up(0.99), lrp="max(0.4*b_msy, 0.1*b0)")
    assert p[p.lrp] == pytest.approx(204.6299) and p["0.4*b_msy"] < p[p.lrp]
    assert "under a tenth of B0" in p.table.set_index("name").warnings["0.4*b_msy"]
    with pytest.raises(InputError, match='Did you mean "window"'):
        points_of(made_up(), windows=3)


@pytest.mark.extended
def test_ratios_of_f_take_the_place_of_the_recent_ones():
    def points(first, second, **more):
        other = {"catch": {"data": by_year(1.0), "sd": 0.1}, "selectivity": [1] * 6}
        fleets = {"Trawl": {"f": by_year(first)}, "Line": other | {"f": by_year(second)}}
        return jaxsa.reference_points(jaxsa.build(stock_settings({"fleets": fleets})), **more)

    held = points(0.3, 0.05, f_ratios={"Trawl": 1, "Line": 3})
    assert held["msy"] == pytest.approx(points(0.1, 0.3)["msy"])
    assert held["msy"] != pytest.approx(points(0.3, 0.05)["msy"], rel=0.01)
