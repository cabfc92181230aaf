"""A refit inside the loop is the fit that the same SIMULATED data give outside it."""

import dataclasses

import large_ss3_folder
import numpy as np
import pytest
import small_stock
from typed_stocks import made_up, points_of

import jaxsa
from jaxsa import Table
from jaxsa.data.description import copied
from jaxsa.models.building import EXAMPLE, settings_of
from jaxsa.mse import plans, tuning

pytestmark = pytest.mark.extended


def fitted(model):
    model.compile_for_one_fit()
    fit = jaxsa.fit(model, starts=1)
    assert fit.converged, fit
    return fit


@pytest.mark.parametrize("method", ["errors_in_variables", "yearly"])
def test_a_production_model(method):
    stock = points_of(
        made_up(
            f=Table(
                range(2001, 2021), None, np.interp(range(20), [0, 9, 13, 19], [0.1, 0.7, 0.1, 0.1])
            ),
            seed=1,
        )
    )
    history = np.exp(stock.logs["ssb"] + np.random.default_rng(0).normal(0, 0.1, 20))
    settings = {"method": method, "r": {"prior": {"lognormal": [0.4, 0.3]}}} | (
        {"process_sd": 0.1} if method == "yearly" else {"rho": 0.7}
    )
    plan = {
        "years": 6,
        "replicates": 2,
        "paths": ["estimate", "advice", "catch", "seen.S"],
        "observations": {
            "S": {"sd": 0.15, "every": 2, "history": Table(range(2001, 2021), None, history)}
        },
        "estimator": {"type": "production", "production": settings},
        "procedures": {
            "a": {"rule": {"f": "0.8*f_msy", "lower": "0.4*b_msy", "upper": "3*b_msy", "update": 1}}
        },
    }
    found = jaxsa.closed_loop(stock, plan)
    estimate, advice, catch, seen = (found.paths(name)[0, 0, 1].ravel() for name in plan["paths"])
    catches = np.append(stock.facts.series["catch"], catch[:5])
    fleets = {"All": {"catch": Table(range(2001, 2026), None, catches)}}
    index = Table(range(2001, 2026), None, np.append(history, seen[:5]))
    fit = fitted(
        jaxsa.build({"production": settings, "fleets": fleets, "surveys": {"S": {"index": index}}})
    )

    def forecast(p, tree):
        return tree.at(p).history().log_biomass[-1], tree.at(p).reference_points()

    log_b, points = fit.model.evaluate(forecast, fit.theta, fit.u)
    b = np.exp(log_b)
    assert not found.paths("failed").any() and estimate[5] == pytest.approx(b, rel=1e-3)
    assert advice[5] == pytest.approx(
        0.8 * points["fmsy"] * b * (b / points["bmsy"] - 0.4) / 2.6, rel=2e-3
    )


def longer(table, rows):
    return Table(
        range(table.years[0], table.years.stop + len(rows)),
        table.ages,
        np.vstack([table.values, rows]),
    )


def tags_of(fit):
    """Recaptures that put the last years' numbers a third higher than the fit has them."""
    numbers = jaxsa.age_table(fit).set_index(["year", "age"]).numbers
    releases = [(year, age) for year in fit.model.outline.years[-8:-2] for age in (2, 3)]
    return {
        "release_year": [year for year, _ in releases],
        "recapture_year": [year + 1 for year, _ in releases],
        "year_class": [year - age for year, age in releases],
        "scanned": [5e5] * len(releases),
        "released": [2e5] * len(releases),
        "recaptured": [round(0.6 * 1e8 / (1.33 * numbers[release])) for release in releases],
        "survival": {"value": 0.6},
        "phi": {"value": 0.5},
    }


def test_a_state_space_model_with_tags(example, example_points):
    names, tags = list(example.model.data.observations), tags_of(example)
    estimator = {"type": "age_structured", "model": fitted(jaxsa.build(EXAMPLE, {"tags": tags}))}
    rule = {"f": "f_spr", "lower": 0, "upper": 0, "update": 3, "interval": 3}
    plan = {
        "years": 4,
        "replicates": 2,
        "draws": 2,
        "paths": ["estimate", "ssb", "catch", "advice", *(f"seen.series {k}" for k in names)],
    }
    found = jaxsa.closed_loop(
        example_points,
        plan | {"procedures": {"a": {"estimator": estimator, "rule": rule}}},
    )
    assert not found.paths("failed").any()
    assert any("No fish are tagged" in warning for warning in found.warnings)
    seen = {name: found.paths(f"seen.series {name}")[0, 0, 1, :3, 0] for name in names}
    stock, settings = example.model.specification.stock, example.model.specification.settings

    def extended(record):
        tables = {
            k: longer(v, v.values[-3:]) for k, v in vars(record).items() if isinstance(v, Table)
        }
        own = (
            {"observations": longer(record.observations, seen[record.name])}
            if hasattr(record, "observations")
            else {}
        )
        return tables | own

    fleets = {
        k: tuple(dataclasses.replace(x, **extended(x)) for x in getattr(stock, k))
        for k in ("catches", "surveys")
    }
    longer_model = jaxsa.sam(dataclasses.replace(stock, **fleets, **extended(stock)), settings)
    fit = fitted(jaxsa.build(settings_of(longer_model) | {"tags": tags}))
    outside = jaxsa.reference_points(fit)
    year, log_n = outside.facts.year, outside.facts.next_year.log_n
    ssb = (np.exp(log_n) * year.maturity * year.weight).sum()
    assert found.paths("estimate")[0, 0, 1, 3, 0] == pytest.approx(ssb, rel=1e-3)
    assert found.paths("advice")[0, 0, 1, 3] == pytest.approx(outside["catch_at_f_spr"], rel=1e-3)
    caught = seen["Catch"] @ stock.catches[0].catch_weight.values[-1]
    assert caught == pytest.approx(found.paths("catch")[0, 0, 1, :3, 0], rel=0.3)


@pytest.mark.parametrize("f", ["free", "catch"])
def test_a_catch_at_age_model_with_compositions_tracks_the_truth(f):
    truth = jaxsa.simulate(jaxsa.build(small_stock.settings()), seed=2)
    exact = [small_stock.trawl(f="catch", catch={"sd": None})] * (f == "catch")
    changes = (
        {"deviations": "penalised", "recruitment": {"sd": 0.4}},
        small_stock.spring(ages={"pool_tails": 0.02}),
    )
    fit = fitted(small_stock.with_data(truth, *changes, *exact))
    procedure = {
        "estimator": {"type": "age_structured"},
        "rule": {"interval": 3, "f": "f_msy", "update": 3},
    }
    found = jaxsa.closed_loop(
        fit,
        {
            "years": 13,
            "replicates": 30,
            "paths": ["ssb", "estimate"],
            "procedures": {"a": procedure},
        },
    )
    errors = np.log(found.paths("estimate") / found.paths("ssb"))[0, 0, :, 3::3, 0]
    print(errors.mean(), errors.std(), found.overall.estimator_failures)
    assert not found.paths("failed").any() and abs(errors.mean()) < 0.08 and errors.std() < 0.25


def test_a_model_with_samples(tmp_path):
    """It has SS3's recruits and F, lengths, and several samples of age at length in each year."""
    fit = fitted(jaxsa.build(large_ss3_folder.write(tmp_path / "model", 1, 12, 36)))
    names = ["index", "lengths", "ages_at_length", "catch"]
    records = [f"seen.series Fleet1.{name}" for name in names]
    procedure = {"estimator": {"type": "age_structured"}, "rule": {"f": 0.1, "interval": 2}}
    plan = {"years": 3, "replicates": 1, "draws": 1, "paths": ["estimate", "catch", *records]}
    loop = jaxsa.closed_loop(fit, plan | {"procedures": {"a": procedure}})
    assert not loop.paths("failed").any()

    settings = copied(fit.model.specification.settings)
    settings["population"]["years"][1] += 2
    fleet = settings["fleets"]["Fleet1"]
    fleet["by_season"]["1"]["landings"] += loop.paths("catch").ravel()[:2].tolist()
    for name, record in zip(names, records, strict=True):
        entry = fleet["samples"][name]
        count, latest = len(entry["year"]), entry["year"].count(2020)
        seen = loop.paths(record)[0, 0, 0, :2].reshape(2 * latest, *np.shape(entry["values"])[1:])
        entry["values"] = np.concatenate([entry["values"], seen])
        for key, values in entry.items():
            if isinstance(values, list) and len(values) == count:
                entry[key] = values + 2 * values[-latest:]
        entry["year"][count:] = [2021] * latest + [2022] * latest
    deviations = settings["recruitment"]["deviations"]
    for key, values in deviations.items():
        if isinstance(values, list):
            deviations[key] = (
                values + [0 if key in ("start", "fixed", "centred") else values[-1]] * 2
            )
    outside = jaxsa.reference_points(fitted(jaxsa.build(settings)))
    year, log_n = outside.facts.year, outside.facts.next_year.log_n
    ssb = (np.exp(log_n) * year.maturity * year.spawning_weight).sum()
    assert loop.paths("estimate").ravel()[2] == pytest.approx(ssb, rel=1e-3)


@pytest.mark.peers
def test_pacific_hake_is_refitted(peers):
    fit = fitted(jaxsa.build(peers / "ss3/hake-2018"))
    procedure = {"estimator": {"type": "age_structured"}, "rule": {"f": 0.1, "interval": 2}}
    plan = {"years": 3, "replicates": 2, "paths": ["estimate", "ssb"]}
    loop = jaxsa.closed_loop(fit, plan | {"procedures": {"a": procedure}})
    estimate, truth = (loop.paths(name)[0, 0, :, :, 0] for name in plan["paths"])
    assert not loop.paths("failed").any()
    # The first estimate rests on the real data alone, and each later one on its own replicate's.
    assert estimate[0, 0] == pytest.approx(estimate[1, 0])
    assert estimate[0, 2] != pytest.approx(estimate[1, 2], rel=0.01)
    assert np.abs(np.log(estimate / truth)[:, 2]).max() < 0.6


@pytest.mark.parametrize(
    "method", ["errors_in_variables", pytest.param("yearly", marks=pytest.mark.slow)]
)
def test_the_gradient_of_tuning_passes_through_the_refits(method):
    f = Table(range(2001, 2021), None, np.interp(range(20), [0, 9, 13, 19], [0.1, 0.7, 0.1, 0.1]))
    stock = points_of(made_up(f=f, seed=1))
    history = np.exp(stock.logs["ssb"] + np.random.default_rng(0).normal(0, 0.1, 20))
    production = {"method": method, "r": {"prior": {"lognormal": [0.4, 0.3]}}}
    production |= {"process_sd": 0.1} if method == "yearly" else {"rho": 0.7}
    settings = {
        "years": 6,
        "observations": {"S": {"sd": 0.15, "history": Table(range(2001, 2021), None, history)}},
        "estimator": {"type": "production", "production": production},
        "procedures": {"a": {"rule": {"f": "f_msy", "lower": 0, "upper": 0, "update": 1}}},
    }
    plan = plans.read(stock, plans.described(settings))
    loop = tuning._Loop(plan, plan.procedures["a"], {"multiplier": (0, 1)}, ["mean_catch"], 5, 0.05)
    pulls = {"mean_catch": 1.0}
    up, down = (loop(np.array([x]), pulls)[1]["mean_catch"][0] for x in (0.81, 0.79))
    assert loop(np.array([0.8]), pulls)[0] == pytest.approx((up - down) / 0.02, rel=5e-3)
