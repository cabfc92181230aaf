"""Writes the SIMULATED stand-ins in simulated/. The stock is made up, but for its trend in M."""

import sys
from pathlib import Path

import numpy as np
import pandas as pd

sys.path.insert(0, str(Path(__file__).resolve().parents[1]))
from study import write_simulated

import jaxsa
from jaxsa import Table

years, ages = range(1950, 2019), range(2, 13)
age, rng = np.array(ages), np.random.default_rng(1)
weight, maturity = 6 * (1 - np.exp(-0.15 * age)) ** 3, 1 / (1 + np.exp(-(age - 4.5) / 0.7))
ends = np.repeat([[0.42, 0.42], [0.19, 0.84], [0.35, 0.86]], [3, 4, 4], axis=0)
m = np.transpose([np.exp(np.interp(years, [1971, 2018], np.log(own))) for own in ends])
f = np.interp(years, [1950, 1974, 1980, 1992, 1994, 2018], [0.13, 0.5, 0.3, 0.8, 0.05, 0.01])
trend = np.interp(years, [1950, 1970, 1980, 1995, 2018], [0, -0.5, 0.6, -0.8, -2.2])
SURVEYS = {
    "rv": (range(1971, 2019), 2, 3.3, 0.7, 0.708),
    "ms": (range(2003, 2019), 2, 3.0, 0.4, 0.583),
    "ll": (range(1995, 2018), 5, 7.0, 0.002, 0.667),
}


def samples(years, ages):
    blank = Table(years, ages, 1.0)
    return {"data": blank, "likelihood": "logistic_normal", "sd": 0.3, "plus_group": 12 in ages}


def logistic(midpoint, **more):
    return {"form": "logistic", "midpoint": midpoint, "width": 0.7, **more}


truth = {
    "population": {
        **{"years": years, "ages": ages, "start": "equilibrium", "start_f": 0.13, "fbar": [5, 8]},
        **{"weight": list(weight), "maturity": list(maturity)},
    },
    "mortality": {"m": Table(years, ages, m)},
    "recruitment": {
        **{"mean": 250_000, "sd": 0.8},
        "deviations": Table(years, None, trend + rng.normal(0, 0.25, len(years))),
    },
    "fleets": {
        "fishery": {
            "catch": {"data": Table(years, None, 1.0), "sd": 0.03},
            "ages": samples(years, ages),
            "f": Table(years, None, f),
            "selectivity": [logistic(5.0), logistic(6.5) | {"from": 1994}],
        }
    },
    "surveys": {
        name: {
            "index": {"data": Table(when, None, 1.0), "sd": 0.25},
            "ages": samples(when, range(first, 12)),
            "selectivity": logistic(midpoint, first=first, last=11),
            **{"catchability": q, "timing": timing},
        }
        for name, (when, first, midpoint, q, timing) in SURVEYS.items()
    },
}
made = jaxsa.simulate(jaxsa.build(truth), seed=1, process=False)
tables = made.tables
catch = tables["fishery.catch"].to_frame("catch_t")
early = pd.DataFrame({"year": range(1917, 1950), "catch_t": rng.normal(33_683, 4000, 33)})
biology = Table(years, ages, weight).to_frame("stock_weight_kg")
compositions = pd.concat(
    tables[f"{name}.ages"].to_frame("proportion").assign(fleet=name)
    for name in ("fishery", *SURVEYS)
)
write_simulated(
    __file__,
    {
        "catch": catch,
        "landings_1917_2018": pd.concat([early, catch]).rename(columns={"catch_t": "landings_t"}),
        "survey_indices": pd.concat(
            tables[f"{name}.index"].to_frame("biomass_index").assign(survey=name)
            for name in SURVEYS
        ),
        "age_composition": compositions.assign(weight_kg=weight[compositions.age - 2]),
        "biology_at_age": biology.assign(proportion_mature=maturity[biology.age - 2]),
    },
)
