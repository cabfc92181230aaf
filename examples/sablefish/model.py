"""The sablefish model: stock.toml, with the printed catches and with indices and ages."""

from pathlib import Path

import pandas as pd

import jaxsa

HERE = Path(__file__).resolve().parent
YEARS = range(1965, 2022)
# In the 2018 model, these share the landings 0.417 : 0.476 : 0.0995 at an F near M, and are held.
F_RATIOS = {"Trap": 0.225, "Longline": 0.449, "Trawl": 0.326}


def build(indices, ages, ageing_error, last_deviation=2018):
    landings, releases, standard = (
        pd.read_csv(HERE / f"printed/{name}.csv", index_col="year")
        for name in ("landings", "releases", "std_survey_index")
    )

    def kt(table, column):
        return {"data": table[[column]] / 1000}

    def samples(fleet, first_year):
        rows = ages[(ages.fleet == fleet) & (ages.year >= first_year)]
        rows = rows[rows.groupby(["year", "sex"]).in_fit_window.transform("any")]
        return {
            "data": rows[["year", "sex", "age", "proportion"]],
            "likelihood": "logistic_normal",
            "pool_below": 0.02,
            "zeros": "pool",
            "ageing_error": ageing_error,
        }

    # Releases stop with the indices and ages. Alone, the later ones call for an absurd year class.
    fleets = {
        name: {"landings": kt(landings, column), "releases": kt(releases.loc[:2018], column)}
        for name, column in (
            ("Trap", "trap_t"),
            ("Longline", "longline_t"),
            ("Trawl", "trawl_fitted_t"),
        )
    }
    fleets["Trap"]["ages"] = samples("trap", 1982) | {"of": "catch"}
    fleets["Standard"] = {"landings": kt(landings, "std_survey_t")}
    fleets["Stratified"] = {"landings": kt(landings, "strs_survey_t")}
    surveys = {
        "CPUE": {"index": {"data": indices, "column": "trap_cpue_kg_per_trap"}},
        "Std": {"index": {"data": standard}, "ages": samples("std", 1990)},
        "StRS": {
            "index": {"data": indices, "column": "strs_survey_kg_per_trap"},
            "ages": samples("strs", 2003),
        },
    }
    # The source corrects no bias in the past. By a table, the future keeps its correction.
    recruitment = {
        "bias_correction": jaxsa.Table(YEARS, None, 0.0),
        "years": [1974, last_deviation],
    }
    tables = {"fleets": fleets, "surveys": surveys, "recruitment": recruitment}
    return jaxsa.build(HERE / "stock.toml", tables)
