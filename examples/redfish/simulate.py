"""Writes the SIMULATED data in simulated/, since the source prints none of its own.

Each species has its printed parameters and year classes. Its history of harvest rates is made up,
and scaled so that SSB in 2017 is the printed one.
"""

import sys
from pathlib import Path

import numpy as np
import pandas as pd
from scipy.optimize import brentq

sys.path.insert(0, str(Path(__file__).resolve().parents[1]))
import model
from study import write_simulated

import jaxsa
from jaxsa import Table


def rates(species, scale):
    years = [1951, 1965, 1973, 1978, 1985, 1992, 1995, 2003, 2017]
    shape = scale * np.array([0.001, 0.05, 0.2, 0.1, 0.1, 0.48, 0.15, 0.15])
    return np.interp(model.YEARS, years, [*shape, model.printed(species)["u_2018"]])


def sampled(years, first_length, size):
    blank = Table(years, None, 1.0, lengths=range(first_length, 58))
    return {"data": blank, "sample_size": size}


def simulated(species):
    p = model.printed(species)

    def excess(scale):
        truth = model.as_printed(species, rates(species, scale))
        return jaxsa.advice.rerun(truth).ssb.iloc[-1] - p["ssb_2018"]

    # Four times the effective sizes that the source gave its samples, and that the fits give these.
    recent, alternate = range(1984, 2018), np.where(np.arange(17) % 2, np.nan, 1.0)
    surveys = {
        "Unit 1": {
            "index": {"data": Table(recent, None, 1.0), "sd": 0.25},
            "lengths": sampled(recent, 5, 100),
        },
        "Unit 2": {
            "index": {"data": Table(range(2000, 2017), None, alternate), "sd": 0.25},
            "lengths": sampled(range(2000, 2017), 5, 40),
        },
        "Large": {
            "index": {
                "data": Table(recent, None, 1.0),
                "sd": p["tau_unit1_large"],
                "bias_correction": True,
            },
            "selectivity": {"form": "size_limit", "limit": 30 if species == "mentella" else 29},
            **{"catchability": p["q_unit1_large"], "timing": 0},
        },
    }
    fleet = {"lengths": sampled(range(1984, 2017), 18, 20)}
    truth = model.as_printed(
        species, rates(species, brentq(excess, 0.3, 1.2, xtol=0.002)), fleet, surveys
    )
    made = jaxsa.simulate(truth, seed=model.SPECIES.index(species), process=False)
    retained = made.series["catch"] / model.KILL_RATIO
    series = {"Retained": retained, "True SSB": made.series["ssb"]}
    tables = made.tables | {f"{k}.index": Table(model.YEARS, None, x) for k, x in series.items()}
    for name, table in tables.items():
        series, kind = name.split(".")
        rows = table.to_frame().assign(species=species, series=series)
        yield kind, rows.query("year % 2 == 0") if series == "Unit 2" else rows


parts = [part for species in model.SPECIES for part in simulated(species)]
names = {"index": "indices", "lengths": "lengths"}
write_simulated(__file__, {names[k]: pd.concat(x for kind, x in parts if kind == k) for k in names})
