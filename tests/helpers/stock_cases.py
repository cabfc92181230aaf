"""The made-up stock under the cases of `tests/settings/stock.txt`, and what is compared.

To pin a release, install it and run
`python tests/helpers/stock_cases.py > tests/released/likelihoods/VERSION.json`.
"""

import contextlib
import json
import tempfile
import tomllib
from pathlib import Path

import numpy as np
import pandas as pd
import setting_cases

import jaxsa

CASES = setting_cases.cases_in("stock.txt")
YEARS, AGES, LENGTHS = range(2001, 2007), range(1, 5), range(15, 65, 10)
BASE = tomllib.loads("""
population = { years = [2001, 2006], ages = [1, 4], fbar = [2, 3], start = "unfished" }
mortality.m = 0.2
recruitment = { mean = 1000, sd = 0.4 }
fleets.Trawl.catch = { data = "catch.csv", sd = 0.1 }
fleets.Trawl.f = 0.3
fleets.Trawl.selectivity = { form = "logistic", midpoint = 2, width = 0.5 }
surveys.Spring.index = { data = "index.csv", sd = 0.2 }
surveys.Spring.selectivity = [0.5, 1, 1, 1]
surveys.Spring.catchability = 0.5
surveys.Spring.timing = 0.3
""")
BASE["population"] |= {"weight": [0.2, 0.6, 1.1, 1.6], "maturity": [0, 0.5, 1, 1]}


def write_tables(folder):
    def wavy(level, columns=("value",)):
        positions = np.add.outer(1.3 * np.arange(len(YEARS)), 2.1 * np.arange(len(columns)))
        values = level * (1 + 0.4 * np.sin(positions + level))
        return pd.DataFrame(values, pd.Index(YEARS, name="year"), list(columns))

    tables = {"catch": wavy(300), "index": wavy(900), "shares": wavy(0.5), "small": wavy(40)}
    tables |= {"ages": wavy(100, AGES), "weights": wavy(1, AGES), "lengths": wavy(50, LENGTHS)}
    tables["mature"] = wavy(0.5, AGES)
    tables |= {"two": wavy(700, ["north", "south"]), "early": wavy(0.3).iloc[:4]}
    tables["gaps"] = tables["ages"].mask(tables["ages"] > 135, 0)
    gears = {"trap": tables["index"], "net": tables["catch"]}
    tables["gears"] = pd.concat(gears, names=["gear"])
    tables["lengths"] = tables["lengths"].rename_axis(columns="length").stack().rename("value")
    for name, table in tables.items():
        table.to_csv(folder / f"{name}.csv")
    with pd.ExcelWriter(folder / "book.xlsx") as book:
        for name, table in gears.items():
            table.to_excel(book, sheet_name=name)
    tags = {"release_year": [2002, 2003], "recapture_year": [2003, 2005], "year_class": 2001}
    tags |= {"scanned": 5e4, "released": 2e3, "recaptured": [90, 140]}
    pd.DataFrame(tags).to_csv(folder / "tags.csv", index=False)


def built(lines):
    return jaxsa.build(setting_cases.settings_of(BASE, lines))


def _beside_the_start(model):
    """At the start itself many deviations are 0, and their settings would not show."""
    starts = model.start, model.random_effects.start
    return [start + 0.05 * np.cos(np.arange(len(start))) for start in starts]


def nll_of(model):
    """The joint one, priors included."""
    program = model.trace(model.joint_nll, with_priors=True)
    return float(model.evaluate(program, *_beside_the_start(model)))


def series_of(model):
    logs = model.evaluate(model.log_series, *_beside_the_start(model))
    return {name: float(by_year.sum()) for name, by_year in logs.items()}


if __name__ == "__main__":
    pinned = {}
    with tempfile.TemporaryDirectory() as home, contextlib.chdir(home):
        write_tables(Path(home))
        for case in CASES:
            with contextlib.suppress(jaxsa.InputError):
                pinned[" >> ".join(case)] = nll_of(built(case))
    print(json.dumps(pinned, indent=0))
