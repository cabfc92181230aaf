"""The two models of cod: their TOML files, with the tables."""

from pathlib import Path

import jaxsa

HERE = Path(__file__).resolve().parent
PRINTED_LRP = 209_591
# The assumptions behind the candidate limits of Table 2.
CANDIDATES = {
    "window": [1950, 1950],
    "mean_classes": [1981, 1984],
    "productive_years": [1978, 1982],
    "fit_to": "recruits",
    "lrp": "0.25*b0",
    "usr": "0.4*b0",
    "target": "0.5*b0",
}


def catch_at_age(read):
    """`read` gives each table by name, as a DataFrame."""
    samples, biology = read("age_composition"), read("biology_at_age")

    def gear(name):
        rows = samples[samples.fleet == name].drop(columns="fleet")
        return {
            "ages": {"data": rows.dropna(subset="proportion"), "column": "proportion"},
            "weight": {"data": rows, "column": "weight_kg", "extend": True},
        }

    index = {"data": read("survey_indices"), "column": "biomass_index"}
    tables = {
        "mortality": {"m": {"prior": jaxsa.priors.LogNormal([0.42, 0.19, 0.35], 0.1, of_log=True)}},
        "population": {
            "weight": {"data": biology, "column": "stock_weight_kg"},
            "maturity": {"data": biology, "column": "proportion_mature"},
        },
        "fleets": {"Fishery": gear("fishery") | {"catch": {"data": read("catch")}}},
        "surveys": {name: gear(name) | {"index": dict(index)} for name in ("rv", "ms", "ll")},
    }
    return jaxsa.build(HERE / "stock.toml", tables)


def schaefer(read):
    tables = {
        "fleets": {"All": {"catch": {"data": read("landings_1917_2018")}}},
        "surveys": {"rv": {"index": {"data": read("survey_indices")}}},
    }
    return jaxsa.build(HERE / "schaefer.toml", tables)


def published_estimates(read):
    """Those of the assessment that the source used. Its numbers are fish, and not thousands."""
    yearly, at_age, biology = map(
        read, ("sca_estimates_by_year", "sca_estimates_at_age", "biology_at_age")
    )
    columns = {"ssb": "ssb_t", "recruitment": "recruits_age2_n", "catch": "catch_t"}
    columns["biomass"] = "biomass_age2plus_t"
    return jaxsa.read_estimates(
        {key: {"data": yearly, "column": name} for key, name in columns.items()},
        f={"data": read("sca_rebuilt_f")},
        biology={
            "ages": [2, 12],
            "m": {"data": at_age, "column": "m_per_year"},
            "selectivity": {"data": at_age, "column": "fishery_selectivity"},
            "weight": {"data": biology.assign(t=biology.stock_weight_kg / 1000), "column": "t"},
            "maturity": {"data": biology, "column": "proportion_mature"},
            "numbers": {"data": read("sca_rebuilt_numbers_at_age")},
        },
    )
