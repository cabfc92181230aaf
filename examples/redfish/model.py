"""The model of one species of redfish: as printed, and as fitted to simulated data."""

from pathlib import Path

import numpy as np
import pandas as pd

import jaxsa
from jaxsa import Table

HERE = Path(__file__).resolve().parent
SPECIES, YEARS, AGES = ("mentella", "fasciatus"), range(1951, 2018), np.arange(1, 58)
PRINTED = pd.read_csv(HERE / "printed/base_parameters.csv").set_index(["species", "parameter"])
# Tables D.1 and D.10. The class of one year is age 1 in the next.
KILL_RATIO = np.select([np.array(YEARS) <= 1985, np.array(YEARS) <= 1993], [1.2, 2.0], 1.1)
STRENGTH = pd.read_csv(HERE / "printed/cohort_strength.csv", index_col="cohort_year")


def printed(species):
    values = PRINTED.value[species].to_dict()
    # Printed as 0.106, but defined as 1.1 times that of S. mentella.
    return values | ({"vb_k": 0.1056} if species == "fasciatus" else {})


def mortality(species, factor=1.0, lorenzen=False):
    p = printed(species)
    small = 1 / -np.expm1(-p["vb_k"] * (AGES + 0.5))
    return factor * p["natural_mortality"] * np.where(lorenzen, small, np.ones(len(AGES)))


def _build(species, known, recruitment, fleet, surveys):
    """`known` turns a printed value into a known or an estimated quantity."""
    p = printed(species)

    def ogives(shift):
        """Vulnerability and retention share their parameters, in each of two blocks."""
        return [
            {"from": year, "form": "logistic", "first": first, "shift": shift}
            | {
                "midpoint": known(f"a50_retained_block{k}"),
                "width": known(f"asd_retained_block{k}"),
            }
            for k, year, first in ((1, 1951, 6), (2, 1994, 8))
        ]

    dome = {"form": "double_logistic", "falling_midpoint": 1000, "falling_width": 1}
    fleet = fleet | {"selectivity": [own | dome for own in ogives(-1.5)], "retention": ogives(0)}
    for k, name in ((1, "Unit 1"), (2, "Unit 2")):
        curve = {"midpoint": known(f"a50_unit{k}"), "width": known(f"asd_unit{k}"), "first": 2}
        own = {"selectivity": {"form": "logistic"} | curve, "catchability": known(f"q_unit{k}")}
        surveys = surveys | ({name: surveys[name] | own | {"timing": 0}} if surveys else {})
    maturity = {"form": "logistic", "midpoint": p["a50_maturity"], "width": p["asd_maturity"]}
    settings = {
        "name": f"Sebastes {species}",
        "population": {"maturity": maturity | {"first": p["maturity_zero_through_age"] + 1}},
        "growth": {"linf": p["l_inf"], "k": p["vb_k"]},
        "mortality": {"m": mortality(species).tolist()},
        **{"recruitment": recruitment, "fleets": {"Fishery": fleet}, "surveys": surveys},
    }
    return jaxsa.build(HERE / "stock.toml", settings)


def as_printed(species, harvest_rates=0.02, fleet=None, surveys=None):
    """Every parameter at its printed value, with the year classes of Table D.10."""
    p, logs = printed(species), np.log(STRENGTH[f"{species}_multiplier"].to_numpy())
    recruitment = {
        "b0": p["ssb0"],
        "steepness": p["compensation_ratio"] / (4 + p["compensation_ratio"]),
        "deviations": Table(YEARS, None, np.append(0, logs) - 0.5),
    }
    blank = {"data": Table(YEARS, None, 1.0), "sd": 1e-9}
    fleet = {"f": Table(YEARS, None, harvest_rates), "catch": blank} | (fleet or {})
    return _build(species, p.get, recruitment, fleet, surveys or {})


def to_fit(species, read, catch_factor=1.0):
    """`read` gives each simulated table by name, as a DataFrame."""
    p = printed(species)

    def estimated(name):
        """The source's priors on q. The others are wide, and keep each curve from a knife edge."""
        if name.startswith("q_"):
            return {"start": 1.0, "prior": {"normal": [0.2, 1.0]}}
        start = 1.0 if name.startswith("asd") else round(p[name])
        return {"start": start, "prior": {"lognormal": [start, 0.7]}, "share": name}

    def rows(table, name):
        table = read(table)
        table = table[(table.species == species) & (table.series == name)]
        return table.drop(columns=["species", "series"])

    def survey(name, size):
        lengths = {"data": rows("lengths", name), "sample_size": size}
        return {"index": {"data": rows("indices", name), "sd": 0.25}, "lengths": lengths}

    killed = rows("indices", "Retained").value * KILL_RATIO * catch_factor
    fleet = {
        "catch": Table(YEARS, None, killed.to_numpy()),
        "lengths": {"data": rows("lengths", "Fishery"), "sample_size": 5},
    }
    recruitment = {"b0": {"start": 1500}, "steepness": {"prior": {"normal": [0.67, 0.17]}}}
    surveys = {"Unit 1": survey("Unit 1", 25), "Unit 2": survey("Unit 2", 10)}
    return _build(species, estimated, recruitment, fleet, surveys)
