"""Given a SIMULATED replicate's data, `advise` returns that replicate's advice."""

import numpy as np
import pandas as pd
import pytest
from typed_stocks import YEARS, made_up, points_of

import jaxsa
from jaxsa import Table
from jaxsa.results import mse_files
from jaxsa.results.derived_files import Place

pytestmark = pytest.mark.extended

FIRST = YEARS.stop
CLASSES = np.arange(0, 130, 10)
CIRCUMSTANCES = [{"of": "S", "outside": 0.9}, {"of": "advice", "outside": 0.8}]
PROCEDURES = {
    "rfb": {"rule": {"type": "rfb", "observation": "S", "linf": 100, "k": 0.3, "m": 1}},
    "chr": {"rule": {"type": "chr", "observation": "S", "harvest_rate": {"years": [2011, 2020]}}},
    "ismooth": {"rule": {"type": "ismooth", "max_rise": 0.05}},
    "tier5": {"rule": {"type": "tier5", "m": 0.2}, "estimator": {"type": "rema"}},
    "line": {
        "rule": {
            "type": "index",
            "intercept": 100,
            "slope": 80,
            "max_fall": 0.1,
            "cap": [150, 120],
        },
        "estimator": {"type": "index", "relative_to": [2001, 2010]},
        "exceptional_circumstances": CIRCUMSTANCES,
    },
}


@pytest.fixture(scope="module")
def stock():
    return points_of(made_up(f=0.25, seed=1))


@pytest.fixture(scope="module")
def history(stock):
    return np.exp(stock.logs["ssb"] + np.random.default_rng(0).normal(0, 0.1, 20))


def plan_of(history, names, **more):
    lengths = pd.DataFrame({"year": 2020, "length": CLASSES, "numbers": 7 - abs(CLASSES - 60) / 10})
    observations = {"S": {"cv": 0.2, "catchability": 1, "history": Table(YEARS, None, history)}}
    plan = {"years": 7, "replicates": 2, "paths": ["advice", "catch", "seen.S"]}
    if "rfb" in names:
        growth = {"linf": 100, "k": 0.3}
        observations["L"] = {
            "of": "lengths",
            "growth": growth,
            "sample_size": 500,
            "history": lengths,
        }
        plan["paths"].append("seen.L")
    procedures = {name: PROCEDURES[name] for name in names}
    return plan | {"observations": observations, "procedures": procedures} | more, lengths


def data_of(performance, stock, history, replicate, count):
    """The first procedure's index and catches, with those of so many years of the loop."""
    catch = stock.facts.series["catch"]
    seen = performance.paths("seen.S")[0, 0, replicate, :count].ravel()
    caught = performance.paths("catch")[0, 0, replicate, :count].ravel()
    columns = {"S": np.append(history, seen), "cv": 0.2, "catch": np.append(catch, caught)}
    return pd.DataFrame({"year": range(YEARS.start, FIRST + count), **columns})


@pytest.mark.parametrize("name", PROCEDURES)
def test_the_advice_of_a_replicate(stock, history, name):
    plan, lengths = plan_of(history, [name])
    performance = jaxsa.closed_loop(stock, plan)
    advice = performance.paths("advice")[0, 0, 1]
    assert not performance.paths("failed").any() and len(set(advice)) > 2
    for t in (3, 4, 6):
        data = [data_of(performance, stock, history, 1, t)]
        if name == "rfb":
            samples = performance.paths("seen.L")[0, 0, 1, :t, 0]
            rows = [
                {"year": FIRST + k, "length": CLASSES, "numbers": x} for k, x in enumerate(samples)
            ]
            data.append(pd.concat([lengths, *map(pd.DataFrame, rows)]))
        procedure = PROCEDURES[name] | {"first_year": FIRST}
        procedure["rule"] = procedure["rule"] | {"last_advice": advice[t - 1]}
        assert jaxsa.advise(data, procedure).advice == pytest.approx(advice[t], rel=1e-8)


def test_fresh_replicates_are_exceptional_as_often_as_the_false_alarm_says(
    stock, history, tmp_path
):
    plan, _ = plan_of(history, ["line"], replicates=1000, keep=1000)
    mse_files.write(Place(tmp_path, ""), jaxsa.closed_loop(stock, plan), {}, {})
    fresh = jaxsa.closed_loop(stock, plan, seed=1, replicates=150)
    triggered = []
    for replicate in range(150):
        procedure = PROCEDURES["line"] | {"first_year": FIRST}
        last_advice = fresh.paths("advice")[0, 0, replicate, 3]
        procedure["rule"] = procedure["rule"] | {"last_advice": last_advice}
        data = data_of(fresh, stock, history, replicate, 4)
        record = jaxsa.advise(data, procedure, loop=tmp_path).record
        triggered.append([x["is_triggered"] for x in record["exceptional_circumstances"]])
    assert record["exceptional_circumstances"][0]["false_alarm"] == pytest.approx(0.1, abs=0.003)
    # Three standard errors of a share among 150.
    assert np.mean(triggered, axis=0)[0] == pytest.approx(0.1, abs=0.074)
    chances = record["false_alarm"]
    assert np.any(triggered, axis=1).mean() == pytest.approx(chances["this_year"], abs=0.1)
    assert chances["so_far"] > chances["this_year"] > 0.1


def test_the_advice_from_a_fit_is_that_of_its_projection(example, example_points):
    rule = {"f": "flim", "lower": "lrp", "upper": "3*b_max"}
    advised = jaxsa.advise(example_points, {"rule": rule, "estimator": {"sd": 0.3}})
    projected = jaxsa.project(example_points, rule=[rule], deterministic=True).options.iloc[0]
    assert (advised.year, advised.advice) == pytest.approx((projected.year, projected.catch))


def test_an_index_rule_can_be_tuned(stock, history):
    plan, _ = plan_of(history, ["chr"], replicates=500)
    plan["measures"] = {
        "mean_catch": {"of": "catch"},
        "size": {"of": "ssb", "over_years": "last", "at_least": 600},
    }
    tuned = jaxsa.tune(stock, plan, "chr", {"m": (0.2, 3)}, replicates=200, steps=30, margin=0)
    assert tuned.feasible and tuned.searched["size"] == pytest.approx(600, rel=0.05)
