"""Index methods and adopted procedures on real tables, beside their own packages and sources."""

import jax
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import jaxsa
from jaxsa import InputError
from jaxsa.advice.procedures import random_walk, tables
from jaxsa.advice.procedures.table_records import TableRecords
from jaxsa.advice.stock.assumptions import section_of


def steps_of(data, rule, **more):
    advised = jaxsa.advise(data, {"rule": rule, **more})
    return dict(zip(advised.steps.name, advised.steps.value, strict=True)), advised


@pytest.fixture(scope="module")
def plaice(peers):
    def advise(rule, data=peers / "index/plaice-2022.csv"):
        if rule["type"] != "rb":
            rule = {"lengths": peers / "index/plaice-lengths.csv", "linf": 585, "lc": 260} | rule
        return steps_of(data, rule)

    return advise


def test_plaice_by_rb_and_rfb(plaice):
    steps, advised = plaice({"type": "rb", "discard_rate": 0.27})
    assert (advised.year, advised.record["last_year"]) == (2023, 2024)
    expected = {"r": 0.7387181, "trigger": 0.3924721, "b": 1, "catch_by_rule": 643.423}
    assert {name: steps[name] for name in expected} == pytest.approx(expected, rel=1e-6)
    assert advised.advice == pytest.approx(1219.4) and round(steps["landings"]) == 890

    rfb = {"type": "rfb", "k": 0.1, "l_ref": 344.25}
    steps, advised = plaice(rfb)
    expected = {"mean_length": 319.1974, "length_ratio": 0.9272255, "catch_by_rule": 1133.537}
    assert {name: steps[name] for name in expected} == pytest.approx(expected, rel=1e-6)
    assert advised.advice == pytest.approx(1219.4)
    steps, advised = plaice(rfb | {"trigger": {"year": 2007, "times": 3.7}})
    assert (steps["b"], advised.advice) == pytest.approx((0.9914986, 1123.901), rel=1e-6)


def test_plaices_lengths(plaice):
    def lengths(**settings):
        return plaice({"type": "rfb", **settings})[0]

    by_year = [lengths(lc={"years": [year, year]})["lc"] for year in range(2014, 2022)]
    assert by_year == [240, 260, 260, 270, 260, 260, 260, 270]
    assert lengths(lc={})["lc"] == 260
    averaged = lengths(lc={"years": [2017, 2021], "pooled": False})
    assert (averaged["lc"], averaged["l_ref"]) == pytest.approx((264, 344.25))
    assert averaged["mean_length"] == pytest.approx(322.7811, abs=1e-4)
    assert lengths(length_step=20)["mean_length"] == pytest.approx(314.2628, abs=1e-4)


def test_plaice_by_chr_and_with_a_gap(plaice, peers):
    with pytest.raises(InputError, match="does the mean length reach 344"):
        plaice({"type": "chr", "l_ref": 344.25})
    steps, advised = plaice({"type": "chr", "l_ref": 330})
    expected = 2212.270, 1137.582, 1219.4
    assert (steps["harvest_rate"], steps["catch_by_rule"], advised.advice) == pytest.approx(
        expected
    )
    _, advised = plaice({"type": "chr", "l_ref": 330, "last_advice": 800})
    assert advised.advice == pytest.approx(960) and "up to date" in advised.record["warnings"][0]

    table = pd.read_csv(peers / "index/plaice-2022.csv")
    table.loc[table.year == 2020, "index"] = np.nan
    assert plaice({"type": "rb"}, table)[0]["r"] == pytest.approx(0.9332808)


def test_plaices_tuned_chr(peers):
    rule = {"type": "chr", "index_years": 2, "m": 1, "trigger": {"year": 2007, "times": 3.7}}
    rule |= {"discard_rate": 0.2643168, "discard_survival": 0.5}
    rule["harvest_rate"] = {"years": [2003, 2023], "times": 0.66}
    steps, advised = steps_of(peers / "index/plaice-2024.csv", rule)
    expected = {"index": 0.7164368, "last_dead_catch": 1056.5, "harvest_rate": 1395.323}
    expected |= {"b": 0.6907094, "dead_catch": 690.475, "advice": 795.623}
    assert {name: steps[name] for name in expected} == pytest.approx(expected, rel=1e-6)
    assert advised.year == 2025 and "-35%" in advised.summary[1]


def test_ismooth_on_georges_bank_cod(peers):
    cod = pd.read_csv(peers / "index/gb-cod.csv").assign(catch=100.0)

    def multiplier(table=cod, **settings):
        return steps_of(table, {"type": "ismooth", **settings})[1].advice / 100

    assert steps_of(cod, {"type": "ismooth"})[0]["smoothed_index"] == pytest.approx(7.236951)
    by_year = [multiplier(cod[cod.Year <= year]) for year in (2017, 2016, 2015, 2014)]
    assert_allclose(by_year, [1.517272, 1.051285, 0.761694, 0.981962], atol=1e-6)
    assert multiplier(standardise=True) == pytest.approx(1.477443, abs=1e-6)
    assert multiplier(window=20) == pytest.approx(1.516674, abs=1e-6)
    gap = cod.assign(SPRING=cod.SPRING.where(cod.Year != 2016))
    _, advised = steps_of(gap, {"type": "ismooth"})
    assert advised.advice == pytest.approx(143.0679, abs=1e-4)
    assert advised.record["warnings"] == ["The trend rests on only two years."]


def test_big_skate_under_tier_5(peers, tmp_path):
    procedure = {
        "rule": {"type": "tier5", "m": 0.1},
        "estimator": {"type": "rema", "last_year": 2025},
    }
    advised = jaxsa.advise(peers / "index/big-skate.csv", procedure, tmp_path)
    assert round(advised.record["ofl"]) == 3780 and advised.year == 2024
    assert [round(x) for x in advised.record["by_area"].values()] == [1749, 341, 745]
    table = pd.read_csv(tmp_path / "advice_estimates.csv").set_index(["series", "year"])
    total = table.loc[("total", 2023), ["estimate", "log_se", "lower", "upper"]].astype(float)
    assert_allclose(total, [37804.4, 0.132307, 29169.1, 48996.2], rtol=1e-4)
    assert table.log_se["total", 2025] == pytest.approx(0.165746, rel=1e-4)
    areas = [table.estimate[f"biomass.{area}GOA", 2023] for area in "CEW"]
    assert_allclose(areas, [21224.7, 4135.6, 9039.2], rtol=1e-4)


def random_walk_fit(files, last_year, **settings):
    entry = section_of({"estimator": settings})
    data = tables.Tables(files)
    records = TableRecords(data, "stock", entry, range(last_year + 1, last_year + 2))
    walk = random_walk.read(entry.child("estimator"), records).walks[-1]
    model = random_walk.models_of(entry.child("estimator"), records)[-1][0]
    seen = {name: records.seen(name, last_year + 1) for name in walk.series}
    fit = jaxsa.fit(model.with_data(jax.device_get(walk.data(seen))), starts=1)
    logs, errors = (x[-2, -1] for x in fit.derive(random_walk.log_biomasses))
    return fit, np.exp(logs + 1.96 * errors * np.array([0, -1, 1]))


def test_the_random_walk_of_three_areas(peers):
    fit, total = random_walk_fit(peers / "index/big-skate.csv", 2023)
    assert fit.nll == pytest.approx(59.803371, abs=2e-4)
    assert_allclose(fit.estimates["process_sd"], [0.130336, 0.366303, 0.274550], rtol=1e-4)
    assert_allclose(total, [34399.5, 26392.5, 44835.6], rtol=1e-4)


def test_thornyhead_with_two_surveys(peers):
    files = [peers / f"index/thornyhead-{name}.csv" for name in ("trawl", "longline")]
    settings = {
        "cpue": "cpue",
        "process_groups": ["CGOA", "EGOA", "WGOA"],
        "one_catchability": True,
    }
    fit, total = random_walk_fit(files, 2022, extra_cv=["biomass", "cpue"], **settings)
    assert fit.nll == pytest.approx(105.95538, abs=2e-4)
    assert_allclose(
        np.unique(fit.estimates["process_sd"]), [0.103106, 0.109403, 0.19363], rtol=1e-4
    )
    assert_allclose(fit.estimates["extra_cv"], [0.102566, 0.076396], rtol=1e-4)
    assert_allclose(total, [72447.0, 62958.5, 83365.5], rtol=1e-4)
    fit, total = random_walk_fit(files, 2022, cpue_weight=0.5, **settings)
    assert fit.nll == pytest.approx(138.51553, abs=2e-4)
    assert (fit.estimates["catchability"][0], total[0]) == pytest.approx((0.594788, 71402.8), 1e-4)


def test_the_index_of_redfish(public):
    survey = public / "redfish/public/unit1_survey_biomass_index.csv"
    estimator = {
        "type": "index",
        "observation": "stratified_mean_kg_per_tow",
        "relative_to": [1990, 2017],
    }
    procedure = {"estimator": estimator, "rule": {"type": "index", "intercept": 4, "slope": 2}}
    sizes = [
        jaxsa.advise(survey, procedure, year=year).steps.set_index("name").value["size"]
        for year in (2018, 2019)
    ]
    assert_allclose(sizes, [6.3486, 10.9591], atol=1e-4)


def test_the_procedure_of_sablefish(public):
    landings = pd.read_csv(public / "sablefish/public/catch_2018.csv", index_col="year")
    catch = (landings.filter(like="landed").sum(axis=1) / 1000).rename("landings").to_frame()
    production = {"method": "errors_in_variables", "rho": 0.95}
    production["msy"] = {"start": 3.4, "prior": {"normal": [3.4, 1.6]}}
    production["fmsy"] = {"start": 0.07, "prior": {"normal": [0.07, 0.005]}}
    rule = {"f": 0.079, "lower": "0.4*b_msy", "upper": "0.6*b_msy", "update": 1}
    steps, advised = steps_of(
        [catch, public / "sablefish/public/indices_2018.csv"],
        rule,
        estimator={"type": "production", "production": production},
    )
    results = [steps["msy"], steps["f_msy"], steps["size"], advised.advice]
    assert advised.year == 2019
    assert_allclose(results, [3.256, 0.0708, 35.41, 2.797], rtol=0.005)


def test_the_interim_update_of_cod(public):
    ssb = pd.read_csv(public / "cod/public/sca_estimates_by_year.csv")[["year", "ssb_t"]]
    surveys = pd.read_csv(public / "cod/public/survey_indices.csv").iloc[:, :3]
    data = [ssb.rename(columns={"ssb_t": "ssb"}), surveys]
    update = jaxsa.advise(data, {"interim": {"observation": "rv", "lrp": 209_591}}).record[
        "interim"
    ]
    figures = [update[name] for name in ("catchability", "proxy", "indicator")]
    assert_allclose(figures, [0.66814, 140_037, 11_051], rtol=1e-4)
    assert not update["is_triggered"]
