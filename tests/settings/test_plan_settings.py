"""Every documented key of a plan changes what the loop gives, or is named in a warning."""

import contextlib
import functools
import tomllib
from pathlib import Path

import jax
import numpy as np
import pandas as pd
import pytest
import setting_cases
import small_stock

import jaxsa
from jaxsa.mse import plans

pytestmark = pytest.mark.extended

CASES, ASKED_FOR = setting_cases.cases_in("plan.txt"), set()
STORED = Path(__file__).parents[1] / "stored/format-1"
REFITS = "production", "age_structured"
# Functions of the user's own are tested in tests/mse/test_parts.py. The other word names a measure.
NOT_IN_TOML = {"function", "columns", "estimator_failures"}
# A refit builds a stock, which asks for these. None is a key of a plan: stock.txt has their cases.
KEYS_OF_A_STOCK = {"fbar", "index", "landings", "last", "releases", "samples"}
BASE = tomllib.loads("""
stock = "member"
years = 6
replicates = 10
draws = 5
paths = ["ssb"]
procedures.p.estimator = { type = "truth", sd = 0.3 }
procedures.p.rule = { f = 0.4, lower = 500, upper = 3000 }
measures.m = { of = "ssb" }
""")


@pytest.fixture(scope="module", autouse=True)
def among_the_tables(tmp_path_factory):
    with contextlib.chdir(tmp_path_factory.mktemp("tables")):
        years = pd.Index(small_stock.YEARS, name="year")
        pd.Series(np.linspace(900, 3000, 20), years, name="index").to_csv("index.csv")
        yield


@functools.cache
def stock_named(name):
    if name == "changing":
        return small_stock.with_two_fleets_and_trends()
    if name == "lengths and areas":
        growth = {"linf": 80, "k": 0.3, "t0": 0, "cv": 0.1, "bins": [12, 76, 4]}
        areas = {
            "population": {"areas": ["In", "Off"]},
            "recruitment": {"shares": {"In": 1, "Off": 2}},
        }
        places = small_stock.trawl(area="Off"), small_stock.spring(area="In")
        return jaxsa.build(small_stock.settings({"growth": growth}, areas, *places))
    return jaxsa.load(STORED / f"0.2.0-{name}")


@functools.cache
def points_of(name):
    return jaxsa.reference_points(stock_named(name))


def arrays_of(procedures):
    """A loop with refits would be slow, so what is built for it is compared."""
    leaves = jax.tree.leaves(procedures)
    return [(leaf.shape, leaf.tobytes()) for leaf in leaves if isinstance(leaf, np.ndarray)]


@functools.cache
def performance_under(lines):
    """Its table as text with the shapes of its paths, and what it warns of."""
    plan = setting_cases.settings_of(BASE, lines)
    name = plan.pop("stock")
    for model in plan.get("operating_models", {}).values():
        if "source" in model:
            model["source"] = points_of(model["source"])
    if "model" in (estimator := plan["procedures"]["p"].get("estimator", {})):
        estimator["model"] = stock_named(estimator["model"])
    source = stock_named(name) if "reference_points" in plan else points_of(name)
    with setting_cases.recording(ASKED_FOR):
        if estimator.get("type") in REFITS:
            return arrays_of(plans.read(source, plans.described(plan)).procedures), ""
        performance = jaxsa.closed_loop(source, plan)
    shapes = {quantity: performance.paths(quantity).shape for quantity in plan["paths"]}
    return (performance.table.to_csv(float_format="%.9g"), shapes), " ".join(performance.warnings)


@pytest.mark.parametrize("case", CASES, ids=lambda case: case[-1][:70])
def test_a_setting_changes_the_performance_or_is_warned_of(case):
    (results, warnings), (earlier, warned) = performance_under(case), performance_under(case[:-1])
    assert results != earlier or ("has no effect" in warnings and warnings != warned)


def test_every_documented_key_has_a_case():
    for case in CASES:
        performance_under(case)
    keys = setting_cases.documented_keys(["closed-loop"], ASKED_FOR - KEYS_OF_A_STOCK)
    assert sorted(keys - setting_cases.changed_keys(CASES) - NOT_IN_TOML) == []
