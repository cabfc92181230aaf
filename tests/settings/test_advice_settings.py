"""Every documented key of advice changes the advice, or is named in a warning."""

import contextlib
import functools
import tomllib
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import setting_cases
import small_stock

import jaxsa

pytestmark = pytest.mark.extended

CASES, ASKED_FOR = setting_cases.cases_in("advice.txt"), set()
STORED = Path(__file__).parents[1] / "stored/format-1"
BASE = tomllib.loads("""
stock = "fitted"
project = { years = 4, draws = 50 }
[estimates]
ssb = { data = "series.csv", column = "ssb" }
recruitment = { data = "series.csv", column = "recruitment" }
f = { data = "series.csv", column = "f" }
log_se = 0.15
[estimates.biology]
ages = [1, 4]
m = 0.2
weight = [1, 2, 3, 4]
maturity = [0, 0.5, 1, 1]
selectivity = [0.2, 0.8, 1, 1]
numbers = "numbers.csv"
""")


@pytest.fixture(scope="module", autouse=True)
def among_the_tables(tmp_path_factory):
    with contextlib.chdir(tmp_path_factory.mktemp("tables")):
        years, waves = pd.Index(small_stock.YEARS, name="year"), 2 + np.sin(np.arange(20))
        series = {"ssb": 500 * waves, "recruitment": 90 * waves[::-1], "f": waves / 8}
        pd.DataFrame(
            series | {"other": waves, "spasmodic": np.exp(4 * np.roll(waves, 1))}, years
        ).to_csv("series.csv")
        pd.DataFrame(100.0, years, range(1, 5)).to_csv("numbers.csv")
        pd.DataFrame(200.0, years, range(1, 5)).to_csv("more-numbers.csv")
        yield


@functools.cache
def stock_named(name):
    if name == "changing":
        return small_stock.with_two_fleets_and_trends()
    return jaxsa.load(STORED / {"fitted": "0.2.0-member", "sam": "0.2.0-ices"}[name])


@functools.cache
def advice_under(lines):
    """Its tables as text, and what it warns of."""
    settings = setting_cases.settings_of(BASE, lines)
    name, ahead, estimates = (settings.pop(key) for key in ("stock", "project", "estimates"))
    stock = None if name == "estimates" else stock_named(name)
    with setting_cases.recording(ASKED_FOR):
        source = jaxsa.read_estimates(estimates) if stock is None else stock
        points = jaxsa.reference_points(source, **settings)
        status = jaxsa.status(points)
        if name == "estimates" and "biology" not in estimates:
            return points.table.to_csv(), ""
        projection = jaxsa.project(points, **ahead)
    tables = points.table, status.table, projection.table, projection.options, projection.risks
    tables += (*points.framework.status_tables(points).values(), *projection.tables.values())
    text = [table.select_dtypes("number").to_csv(float_format="%.9g") for table in tables]
    text += [str(status.checks), str(list(projection.paths)), str(points.extras)]
    return text, " ".join([*status.warnings, *projection.notes])


@pytest.mark.parametrize("case", CASES, ids=lambda case: case[-1][:70])
def test_a_setting_changes_the_advice_or_is_warned_of(case):
    (results, warnings), (earlier, _) = advice_under(case), advice_under(case[:-1])
    key = case[-1].partition(" = ")[0].removeprefix("project.")
    assert (results != earlier) != (f"{key} has no effect" in warnings)


def test_every_documented_key_has_a_case():
    for case in CASES:
        advice_under(case)
    keys = setting_cases.documented_keys(["advice", "frameworks"], ASKED_FOR)
    assert sorted(keys - setting_cases.changed_keys(CASES)) == []
