"""An exact check of the dynamics: the 2018 model's numbers and F must give its catches."""

from variants import DISCARD_MORTALITY

import jaxsa


def check(study):
    table, last = (
        study.read("admb_2018_mpd_at_age").fillna(0),
        study.read("admb_2018_mpd_series").iloc[-1],
    )
    values = study.read("admb_2018_mpd_parameters").set_index("quantity").value

    def by_sex(column):
        return {sex: table[table.sex == sex][column].tolist() for sex in ("female", "male")}

    def blank():
        return {"data": jaxsa.Table(range(2018, 2021), None, 1.0), "sd": 1}

    fleets = {
        gear.lower(): {
            **{"landings": blank(), "releases": blank(), "f": last[f"f_{gear.lower()}_per_yr"]},
            **{"selectivity": by_sex(f"sel_{gear.lower()}"), "retention": by_sex("retention")},
            "discard_mortality": dying,
        }
        for gear, dying in DISCARD_MORTALITY.items()
    }
    population = {"years": [2018, 2020], "ages": [1, 35], "sexes": 2, "process_error": "none"}
    population |= {"start": "free", "start_numbers": by_sex("numbers_2018_million")}
    population |= {"weight": by_sex("weight_kg"), "maturity": by_sex("maturity")["female"]}
    settings = {
        "population": population,
        "mortality": {"m": {sex: values[f"m_{sex}"] for sex in ("female", "male")}},
        "recruitment": {"form": "beverton_holt", "b0": values["b0"], "steepness": values["h"]},
        "fleets": fleets,
    }
    fit, source = jaxsa.fit(jaxsa.build(settings)), "the 2018 model's own output"
    for row in jaxsa.observation_table(fit).query("year == 2018").itertuples():
        gear, kind = row.series.split(".")
        printed = last[f"{'landed' if kind == 'landings' else 'released'}_{gear}_kt"]
        study.checks.recomputed(
            f"2018 model: {gear} {kind}", printed, row.expected, 1e-4 * printed, source
        )
    ssb = jaxsa.series_table(fit).estimate[0]
    study.checks.recomputed("2018 model: SSB", last.ssb_kt, ssb, 1e-4 * last.ssb_kt, source)
