"""The source's numbers beside ours."""

import tomllib

import pandas as pd
import variants
from model import F_RATIOS

import jaxsa


def _table_5(study):
    table = study.printed("om_posteriors").set_index(["om", "quantity"])
    return table.estimate, table.sd["baseOM"]


def _runs(study, name, key):
    table = study.printed(name).set_index(key)
    return table.set_axis(table.columns.str.replace("_kt|_million|_per_yr", "", regex=True), axis=1)


def _unfitted(study):
    """The printed biology. With the public data, it has the 2018 model's gears at age."""
    stock = tomllib.loads((study.here / "stock.toml").read_text())
    at_age = study.read("admb_2018_mpd_at_age").fillna(0) if study.public else None

    def by_sex(column):
        if at_age is None:
            return [1] * 35
        return {sex: at_age[at_age.sex == sex][column].tolist() for sex in ("female", "male")}

    fleets = {
        gear: {
            "landings": {"data": jaxsa.Table(range(2016, 2022), None, 1.0), "sd": 1},
            "f": 0.03,
            "selectivity": by_sex(f"sel_{gear.lower()}"),
            "retention": by_sex("retention"),
            "discard_mortality": dying,
        }
        for gear, dying in variants.DISCARD_MORTALITY.items()
    }
    return jaxsa.build(
        {
            "population": stock["population"] | {"years": [2016, 2021], "process_error": "none"},
            "growth": {k: x for k, x in stock["growth"].items() if k not in ("cv", "bins")},
            "mortality": {"m": {"female": 0.1, "male": 0.1}},
            "recruitment": {"form": "beverton_holt", "b0": 50, "steepness": 0.7},
            "fleets": fleets,
        }
    )


def _equilibria(study, estimates):
    """At each printed row's own B0, steepness and M. Nothing is fitted."""
    models = estimates.unstack().drop("composite").assign(source_table="5")
    rows, unfitted = pd.concat([models, _runs(study, "sensitivities", "run")]), _unfitted(study)
    for run, row in rows[: 1 if study.quick else None].iterrows():
        values = {"recruitment.b0": row.b0, "recruitment.steepness": row.h}
        values |= {f"mortality.m.{sex}": row[f"m_{sex}"] for sex in ("female", "male")}
        changes = {name: {"value": value} for name, value in values.items()}
        changes |= variants.SENSITIVITIES[run] if run.startswith("Mr") else {}
        points = jaxsa.reference_points(variants.changed(unfitted, changes), f_ratios=F_RATIOS)
        for name in ("r0", "b_msy", "u_msy", "msy")[: None if study.public else 1]:
            label, source = f"{run}: {name} at the printed B0, h and M", f"Table {row.source_table}"
            # All but R0 borrow the 2018 model's selectivity.
            check = study.checks.recomputed if name == "r0" else study.checks.stand_in
            share = 0.01 if name == "r0" else 0.05
            check(label, row[name], points[name], share * row[name], f"{source}; {share:.0%}")


def of_the_printed_values(study):
    estimates, weights = _table_5(study)[0], study.printed("om_ensemble").set_index("om").weight
    _equilibria(study, estimates)
    for name in ("b_2022", "b_msy", "b_2022_over_b_msy", "u_2021_over_u_msy"):
        values, label = estimates[:, name], f"Composite {name}, of the printed five"
        found = weights @ values.drop("composite")
        row = label, values.composite, found, 0.005 * values.composite, "Table 5"
        if name == "u_2021_over_u_msy":
            study.checks.source_error(*row, reason="It is not the weighted mean of its own columns")
        else:
            study.checks.recomputed(*row)


def of_the_fits(study, ensemble, modes, peels, lost):
    (estimates, sd), check = _table_5(study), study.checks.stand_in
    check("Yield lost since 2006", 12, lost.sum(), 3, "section 3.1.6; 25%")
    for (om, name), value in estimates.items():
        if name in ensemble:
            room = 0.1 if name.startswith("p_") else 2 * sd[name]
            check(f"{om}: {name}", value, ensemble[name][om], room, "Table 5; two SDs, or 0.1")
    for theirs, ours in (
        (_runs(study, "sensitivities", "run"), modes),
        (_runs(study, "retrospective", "terminal_year"), peels),
    ):
        for run in ours.index.intersection(theirs.index):
            source = f"Table {theirs.get('source_table', {}).get(run, 7)}; two SDs"
            for name in ours.columns.intersection(theirs.columns):
                check(f"{run}: {name}", theirs[name][run], ours[name][run], 2 * sd[name], source)


def of_the_loop(checks, printed, ours):
    for name, row in printed.iterrows():
        catch, ssb = row.mean_catch_2022_2031_t, row.b_2057_kt
        for label, *values in (
            ("objectives 1 and 3 met", 1, ours.passes[name], 0),
            ("P(catch > 1,992 t)", row.p_catch_gt_1992t, ours.above_floor[name], 0.05),
            ("mean catch", catch, 1000 * ours.mean_catch[name], 0.15 * catch),
            ("AAV", row.aav_pct, 100 * ours.aav[name], 2),
            ("SSB in 2057", ssb, ours.final_ssb[name], 0.15 * ssb),
        ):
            checks.stand_in(f"{name}: {label}", *values, "Table 8")
    order = ours.mean_catch.is_monotonic_increasing and ours.final_ssb.is_monotonic_decreasing
    checks.stand_in("Catch rises and SSB falls with Umax (1) or not", 1, order, 0, "Table 8")
