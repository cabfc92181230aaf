"""Writes the SIMULATED stand-ins in simulated/. The stock is made up, but for its step in M."""

import sys
from pathlib import Path

import numpy as np
import pandas as pd

sys.path.insert(0, str(Path(__file__).resolve().parents[1]))
from model import SURVEYS
from study import write_simulated

import jaxsa
from jaxsa import Table

years, ages = range(1969, 2023), range(1, 10)
age = np.array(ages)
weight, maturity = 2.5 * (1 - np.exp(-0.4 * age)) ** 3, 1 / (1 + np.exp(-(age - 2.2) / 0.4))
selectivity, first = 1 / (1 + np.exp(-(age - 3.2) / 0.6)), 12_000 * 0.65 ** (age - 1)
f = np.interp(years, [1969, 1985, 1993, 1996, 2010, 2022], [0.45, 0.6, 1.0, 0.15, 0.2, 0.35])
m = np.where(np.array(years) < 2010, 0.2, 0.516)


def samples(years, ages):
    blank = Table(years, ages, 1.0)
    return {"data": blank, "likelihood": "logistic_normal", "sd": 0.4, "plus_group": 9 in ages}


def survey(first_year, timing, selectivity, ages=ages):
    years = range(first_year, 2019)
    return {
        "index": {"data": Table(years, None, 1.0), "sd": 0.3, "units": "numbers"},
        "ages": samples(years, ages),
        **{"timing": timing, "catchability": 0.5, "selectivity": selectivity},
    }


truth = {
    "population": {
        **{"years": years, "ages": ages, "start": "free", "start_numbers": list(first)},
        **{"process_error": "all", "survival_sd": 0.2, "spawning_time": 0.25, "fbar": [5, 8]},
        **{"weight": list(weight), "maturity": list(maturity)},
    },
    "mortality": {"m": Table(years, None, m)},
    "recruitment": {"mean": 18_000, "sd": 1.3},
    "fleets": {
        "All": {
            "catch": {"data": Table(years, None, 1.0), "sd": 0.05},
            "ages": samples(range(1969, 2019), ages),
            "f": Table(years, None, f),
            "selectivity": list(selectivity),
        }
    },
    "surveys": {
        "DFO": survey(1986, 0.15, {"form": "logistic", "midpoint": 2.0, "width": 0.6}),
        "Spring": survey(1969, 0.3, {"form": "logistic", "midpoint": 1.6, "width": 0.5}),
        "Fall": survey(1969, 0.8, [1] * 8 + [0], range(1, 9)),
    },
}
made = jaxsa.simulate(jaxsa.build(truth), seed=1)
tables, states = made.tables, made.parameters


def in_numbers(name):
    shares = tables[f"{name}.ages"]
    amounts = Table(shares.years, shares.ages, shares.values * tables[f"{name}.index"].values)
    return amounts.to_frame("abundance_thousands").assign(survey=SURVEYS[name])


later = np.column_stack([states["log_recruits"], states["log_survivors"][:, 0]])
columns = {"n_thousands": np.vstack([first, np.exp(later)]), "apical_f": f[:, None]}
columns |= {"selectivity": selectivity, "m": m[:, None], "proportion_mature": maturity}
columns |= {"catch_weight_kg": weight, "stock_weight_kg": weight}
at_age = [Table(years, ages, x).to_frame(k).set_index(["year", "age"]) for k, x in columns.items()]
series = {"ssb_t": made.series["ssb"], "recruits_age1_thousands": made.series["recruitment"]}
write_simulated(
    __file__,
    {
        "egb_catch": tables["All.catch"].to_frame("catch_t").query("year <= 2018"),
        "egb_catch_at_age": tables["All.ages"].to_frame("catch_thousands"),
        "egb_survey_at_age": pd.concat(map(in_numbers, SURVEYS)),
        "egb_om_at_age": pd.concat(at_age, axis=1).reset_index(),
        "egb_ssb_recruitment_2023": pd.DataFrame({"year": years} | series),
    },
)
