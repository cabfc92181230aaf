"""The checks of DFO Res. Docs 2025/010, 2024/053 and 2024/072, from other programs' estimates."""

import numpy as np
import pandas as pd
import pytest

import jaxsa
from jaxsa import Table
from jaxsa.advice.projection import configuration
from jaxsa.advice.reference_points import review, trends
from jaxsa.advice.stock import assumptions


def test_haddock(public):
    stock = jaxsa.read_estimates(public / "haddock/public/egb_ssb_recruitment_2023.csv")
    p = jaxsa.reference_points(
        stock,
        classes=[1969, 2019],
        recovery_years=[1991, 1996],
        lrp="b_recover",
        recovery_year=1993,
    )
    assert [p[k] for k in ("b_recover", "sb50_90", "b_large", "b_razor")] == pytest.approx(
        [8039, 4953, 7100, 48928], abs=1
    )
    assert (p.words["b_recover"], p.words["b_large"]) == ("1993", "1975")
    rows = p.table.query("kind == 'limit'").set_index("name")
    assert "with the class of 2020 it would be 3.8 times" in rows.warnings["b_large"]
    assert "under the lowest biomass" in rows.warnings["sb50_90"]
    assert all(
        rows.reason[k] or "outside the data" in rows.warnings[k]
        for k in ("b_beverton_holt", "b_ricker")
    )
    assert not any(own["triggered"] for own in review.checks(p)["triggers"].values())
    later = jaxsa.reference_points(stock, classes=[1969, 2020])
    assert [later["b_large"], later["b_razor"]] == pytest.approx([26725, 48928], abs=1)
    assert jaxsa.reference_points(stock, classes=[1969, 2020], razor_on="logs")[
        "b_razor"
    ] == pytest.approx(48928, abs=1)


@pytest.fixture(scope="module")
def cod(public):
    def column(file, name):
        return {"data": public / f"cod/public/{file}.csv", "column": name}

    biology = pd.read_csv(public / "cod/public/biology_at_age.csv")
    series = {
        "ssb": "ssb_t",
        "recruitment": "recruits_age2_n",
        "biomass": "biomass_age2plus_t",
        "catch": "catch_t",
    }
    return jaxsa.read_estimates(
        {key: column("sca_estimates_by_year", name) for key, name in series.items()},
        f=column("sca_rebuilt_f", "f_full_per_year"),
        biology={
            "ages": [2, 12],
            "m": column("sca_estimates_at_age", "m_per_year"),
            "selectivity": column("sca_estimates_at_age", "fishery_selectivity"),
            "weight": {"data": biology.assign(t=biology.stock_weight_kg / 1000), "column": "t"},
            "maturity": column("biology_at_age", "proportion_mature"),
        },
    )


def test_cod(cod):
    own = {"window": [1950, 1950], "mean_classes": [1981, 1984], "productive_years": [1978, 1982]}
    p = jaxsa.reference_points(cod, fit_to="recruits", lrp="0.25*b0", **own)
    holt, ricker, stick = (p.notes[k] for k in ("beverton_holt", "ricker", "hockey_stick"))
    assert [holt["alpha"] / holt["beta"], p["b_beverton_holt"]] == pytest.approx(
        [814_849_134, 518_444], rel=1e-3
    )
    assert [ricker["alpha"], ricker["beta"], p["b_ricker"]] == pytest.approx(
        [1436.26, 1.1910e-6, 195_000], rel=2e-3
    )
    assert [p["b_break"], stick["maximum"] / 2] == pytest.approx([335_375, 178_778_234], rel=1e-3)
    assert p["b_spline"] == pytest.approx(174_000, rel=0.05)
    assert [p["r0"], p["b0"], p["0.25*b0"], p["0.3*b0"]] == pytest.approx(
        [340_686_000, 838_363, 209_591, 251_509], rel=1e-4
    )
    assert p["phi0"] == pytest.approx(0.0025, abs=5e-5) and p["f_01"] == pytest.approx(
        0.271, abs=0.005
    )
    assert [p["b_productive"], p["b_max"]] == pytest.approx([348_000, 400_038], rel=1e-3)
    assert p["b_recover"] == pytest.approx(122_000, abs=500)
    assert p.words["unreplaced"] == "14 years from 2005 to 2018"
    at_published = jaxsa.reference_points(cod, fit_to="recruits", spr=0.000667 / p["phi0"], **own)
    assert at_published["f_spr"] == pytest.approx(0.375, rel=1e-3)

    status = jaxsa.status(p)
    critical = status.table.query("zone == 'critical'").year.tolist()
    assert critical == [*range(1959, 1962), *range(1964, 1978), *range(1990, 2019)]
    production = pd.Series(status.checks["1"]["surplus_production"])
    means = production.loc[:1985].mean(), production.loc[1994:].mean(), production.loc[2001:].mean()
    assert means == pytest.approx((59_000, -4_000, -7_000), abs=500)
    assert status.checks["1"]["depensation"]["found"] and p["b_allee"] < p[p.lrp]
    assert status.checks["1"]["low_production_at_low_biomass"]["years"][1] == 2017


@pytest.mark.extended
def test_cods_pools_of_recruitment(cod, public):
    numbers = {
        "data": public / "cod/public/sca_rebuilt_numbers_at_age.csv",
        "column": "abundance_n",
    }
    given = cod.model.data
    years, ages = cod.years, range(2, 13)
    names = {"m": "m", "weight": "weight", "maturity": "maturity", "selectivity": "selectivity"}
    biology = {
        k: Table(years, ages, getattr(given.years, x).reshape(69, 11)) for k, x in names.items()
    }
    series = {k: Table(years, None, getattr(given, k)) for k in ("ssb", "recruitment", "f")}
    stock = jaxsa.read_estimates(series, biology=biology | {"ages": ages, "numbers": numbers})
    p = jaxsa.reference_points(stock, window=[1950, 1950], mean_classes=[1981, 1984], lrp="0.25*b0")
    pools = {
        (1950, 2016): (1205, 795),
        (1997, 2016): (1142, 480),
        (1964, 1979): (1873, 1292),
        (1973, 1977): (3553, 955),
    }
    for classes, published in pools.items():
        settings = assumptions.section_of({"recruitment": {"method": "rates", "classes": classes}})
        future = configuration.read(lambda _, settings=settings: settings, p, 69, 5)
        rates = np.exp(future.projectors(p.basis.draws(1, 0)).pool.rates[0])
        assert (rates.mean(), rates.std(ddof=1)) == pytest.approx(published, abs=1)


def sablefish_fleets(by_sex, gears, years, f_of):
    return {
        gear: {
            "landings": {"data": Table(years, None, 1.0), "sd": 0.1},
            "f": f_of(gear),
            "selectivity": by_sex(f"sel_{gear}"),
            "retention": by_sex("retention"),
            "discard_mortality": d,
        }
        for gear, d in gears.items()
    }


def test_sablefish_dynamics_and_unfished_recruitment(public):
    """The 2018 model's own numbers, F, selectivity and retention give its catches and biomasses."""
    table = pd.read_csv(public / "sablefish/public/admb_2018_mpd_at_age.csv").fillna(0)
    last = pd.read_csv(public / "sablefish/public/admb_2018_mpd_series.csv").iloc[-1]

    def by_sex(column):
        return {sex: table[table.sex == sex][column].tolist() for sex in ("female", "male")}

    gears, years = {"trap": 0.16, "longline": 0.35, "trawl": 1.6}, range(2018, 2024)
    fleets = sablefish_fleets(by_sex, gears, years, lambda gear: last[f"f_{gear}_per_yr"])
    population = {
        "years": years,
        "ages": [1, 35],
        "sexes": 2,
        "start": "free",
        "process_error": "none",
    }
    population |= {"weight": by_sex("weight_kg"), "maturity": by_sex("maturity")["female"]}
    model = jaxsa.build(
        {
            "population": population | {"start_numbers": by_sex("numbers_2018_million")},
            "mortality": {"m": {"female": 0.0872389, "male": 0.0415649}},
            "recruitment": {"form": "beverton_holt", "b0": 53.3981, "steepness": 0.62414},
            "fleets": fleets,
        }
    )
    p = jaxsa.reference_points(model)
    assert p["r0"] == pytest.approx(3.20156, rel=1e-5)
    series, landed = p.facts.series, 0.936139 + 1.32022 + 0.142632
    assert series["landings"][0] == pytest.approx(landed, rel=1e-5)
    found = series["catch"][0] - landed, series["ssb"][0], landed / series["u"][0]
    assert found == pytest.approx((0.316378 + 0.186579 + 0.483365, 15.988, 33.477), rel=1e-4)


def test_the_sablefish_composite_is_a_weighted_mean():
    """Table 5, with each member as a table of estimates whose error is that of its ratio."""
    b, bmsy = [30.29, 29.86, 29.38, 22.93, 36.17], [22.82, 21.93, 23.49, 22.58, 22.49]
    ratio_sd, u = [0.19, 0.19, 0.19, 0.16, 0.24], [0.69, 0.63, 0.80, 0.87, 0.60]
    members = [
        jaxsa.reference_points(
            jaxsa.read_estimates(
                pd.DataFrame({"year": range(2018, 2023), "ssb": x, "f": f}), log_se=sd * y / x
            ),
            target=y,
            lrp="0.4*b_max",
            flim=1.0,
            usr=100,
        )
        for x, y, sd, f in zip(b, bmsy, ratio_sd, u, strict=True)
    ]
    status = jaxsa.status(members, weights=[4, 1, 1, 1, 1], combine="mean")
    found = [status.last[k] for k in ("indicator", "b_over_target", "f_over_flim")]
    # The source prints 0.72 for U/UMSY, but the weighted mean of its five columns is 0.7075.
    assert found == pytest.approx([29.94, 1.32, 0.7075], rel=0.005)
    assert np.average(bmsy, weights=list(status.weights.values())) == pytest.approx(
        22.72, rel=0.005
    )
    assert status.last["p_above_target"] == pytest.approx(0.918, abs=0.01)


def test_the_allee_threshold_is_found_where_there_is_one():
    rng, b = np.random.default_rng(0), np.geomspace(400, 20, 50)
    for rate, expected in ((np.minimum(0.003 * (b - 60), 0.2), 127), (0.4 - 0.0008 * b, np.nan)):
        catch = (rate + rng.normal(0, 0.02, 50)) * b - np.append(np.diff(b), 0)
        assert trends.allee_threshold(b, b, catch) == pytest.approx(expected, rel=0.1, nan_ok=True)
        assert trends.depensation(b, catch)["found"] == np.isfinite(expected)


def test_haddock_shows_no_depensation(public):
    ages = pd.read_csv(public / "haddock/public/egb_om_at_age.csv")
    biomass = (ages.n_thousands * ages.stock_weight_kg).groupby(ages.year).sum()[:-1]
    catch = pd.read_csv(public / "haddock/public/egb_catch.csv").catch_t
    assert not trends.depensation(biomass.to_numpy(), catch.to_numpy())["found"]


@pytest.fixture(scope="module")
def sablefish(public):
    """The base model's points at its printed estimates, and the same from a grid in NumPy.

    Selectivity, retention, the female weight exponent and the ratios of F are the 2018 model's.
    """
    table = pd.read_csv(public / "sablefish/public/admb_2018_mpd_at_age.csv").fillna(0)
    gears, years = {"trap": 0.16, "longline": 0.35, "trawl": 1.6}, range(2016, 2022)
    ratios, ages = np.array([0.225, 0.449, 0.326]), np.arange(1, 36)

    def by_sex(column):
        return {sex: table[table.sex == sex][column].tolist() for sex in ("female", "male")}

    population = {"years": years, "ages": [1, 35], "sexes": 2, "start": "unfished"}
    population["maturity"] = {"form": "logistic", "midpoint": 5, "at_95": 12}
    growth = {"linf": {"female": 72, "male": 68}, "k": {"female": 0.25, "male": 0.29}}
    growth |= {"length_at_1": 32.5, "weight_a": 1.04e-5, "weight_b": {"female": 3.06, "male": 3.08}}
    model = jaxsa.build(
        {
            "population": population | {"process_error": "none"},
            "growth": growth,
            "mortality": {"m": {"female": 0.094, "male": 0.052}},
            "recruitment": {"form": "beverton_holt", "b0": 56.56, "steepness": 0.67},
            "fleets": sablefish_fleets(by_sex, gears, years, lambda _: 0.03),
        }
    )
    points = jaxsa.reference_points(model, f_ratios=dict(zip(gears, ratios, strict=True)))

    kept, *selected = (
        np.array(list(by_sex(k).values())) for k in ("retention", *(f"sel_{g}" for g in gears))
    )
    lengths = [top + (32.5 - top) * np.exp(-k * (ages - 1)) for top, k in ((72, 0.25), (68, 0.29))]
    weight = 1.04e-5 * np.array(lengths) ** np.array([[3.06], [3.08]])
    lethal = [s * (kept + (1 - kept) * d) for s, d in zip(selected, gears.values(), strict=True)]

    def per_recruit(total):
        z = np.array([[0.094], [0.052]]) + np.tensordot(total * ratios, lethal, 1)
        n = 0.5 * np.exp(z - z.cumsum(axis=1))
        n[:, -1] /= -np.expm1(-z[:, -1])
        landed = (
            total * ratios @ (n * weight * selected * kept * -np.expm1(-z) / z).sum(axis=(1, 2))
        )
        return n[0] @ (weight[0] / (1 + 19 ** ((5 - ages) / 7))), landed, (n * weight * kept).sum()

    def equilibrium(total):
        phi, landed, legal = per_recruit(total)
        ssb = 56.56 * (4 * 0.67 * phi / per_recruit(0.0)[0] - 0.33) / 2.35
        return ssb / phi * landed, ssb, landed / legal

    return points, max(map(equilibrium, np.arange(0.02, 0.4, 0.0001)))


@pytest.mark.extended
def test_the_sablefish_base_model_at_its_printed_estimates(sablefish):
    points, by_grid = sablefish
    assert points["r0"] == pytest.approx(3.81, rel=0.02)
    assert points["b_msy"] == pytest.approx(22.82, abs=1.55)
    assert [points[k] for k in ("msy", "b_msy", "u_msy")] == pytest.approx(by_grid, rel=2e-3)


@pytest.mark.extended
@pytest.mark.parametrize(("name", "printed", "sd"), [("u_msy", 0.065, 0.006), ("msy", 3.50, 0.29)])
def test_the_sablefish_base_models_printed_yield(sablefish, name, printed, sd):
    assert sablefish[0][name] == pytest.approx(printed, abs=sd)


def test_the_cod_schaefer_model(public):
    """The source gives no prior on K, nor the error variances. These are left to their defaults."""
    depletion = {"1917": [0.4, 0.8], "1985": [0.1, 0.5], "2018": [0.01, 0.1]}
    production = {"method": "yearly", "r": {"prior": {"range": [0.095, 0.4]}}, "depensation": 0.25}
    production["priors"] = {"depletion": {year: {"range": x} for year, x in depletion.items()}}
    index = {"data": public / "cod/public/survey_indices.csv", "column": "biomass_index"}
    catch = {"data": public / "cod/public/landings_1917_2018.csv", "column": "landings_t"}
    survey = {"index": index, "catchability": {"prior": {"range": [0.70, 0.72]}}}
    fit = jaxsa.fit(
        jaxsa.build(
            {
                "production": production,
                "fleets": {"All": {"catch": catch}},
                "surveys": {"rv": survey},
            }
        )
    )
    posterior = jaxsa.sample(fit, target_acceptance=0.95)
    p = jaxsa.reference_points(posterior)
    print(posterior, 2 * p["f_msy"], p["b0"], p["msy"])
    assert (
        0.16 < 2 * p["f_msy"] < 0.36
        and 773_626 < p["b0"] < 1_310_919
        and 42_522 < p["msy"] < 87_361
    )
