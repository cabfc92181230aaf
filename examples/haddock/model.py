"""The haddock model: stock.toml, with its tables."""

from pathlib import Path

import numpy as np
import pandas as pd

import jaxsa

SURVEYS = {"DFO": "dfo", "Spring": "nmfs_spring", "Fall": "nmfs_fall"}


def build(read):
    """`read` gives each table by name, as a DataFrame."""

    def column(table, name):
        return {"data": table.query("1969 <= year <= 2018 and age >= 1"), "column": name}

    # The reconstruction lends its weights and maturity, which cover all years, and nothing else.
    biology, surveyed = read("egb_om_at_age"), read("egb_survey_at_age")
    fleet = {
        "catch": {"data": read("egb_catch")},
        "ages": column(read("egb_catch_at_age"), "catch_thousands"),
        "weight": column(biology, "catch_weight_kg"),
    }
    surveys = {}
    for name, label in SURVEYS.items():
        ages = column(
            surveyed[surveyed.survey == label].drop(columns="survey"), "abundance_thousands"
        )
        total = ages["data"].groupby("year")[["abundance_thousands"]].sum()
        surveys[name] = {"index": {"data": total}, "ages": ages}
    population = {
        "weight": column(biology, "stock_weight_kg"),
        "maturity": column(biology, "proportion_mature"),
    }
    tables = {"population": population, "fleets": {"All": fleet}, "surveys": surveys}
    return jaxsa.build(Path(__file__).with_name("stock.toml"), tables)


def operating_model(read):
    """The reconstructed history, as another program's estimates."""
    ages = read("egb_om_at_age").query("year <= 2018")
    z, biomass = ages.m + ages.apical_f * ages.selectivity, ages.n_thousands * ages.stock_weight_kg
    sums = {"biomass": biomass, "ssb": biomass * ages.proportion_mature * np.exp(-0.25 * z)}
    yearly = pd.DataFrame(sums).groupby(ages.year).sum()
    yearly[["recruitment", "f"]] = ages.query("age == 1")[["n_thousands", "apical_f"]].to_numpy()
    yearly["catch"] = read("egb_catch").set_index("year").catch_t
    columns = {"m": "m", "selectivity": "selectivity", "numbers": "n_thousands"}
    columns |= {"weight": "stock_weight_kg", "catch_weight": "catch_weight_kg"}
    columns["maturity"] = "proportion_mature"
    biology = {key: {"data": ages, "column": name} for key, name in columns.items()}
    return jaxsa.read_estimates(yearly, biology=biology | {"ages": [1, 9], "spawning_time": 0.25})
