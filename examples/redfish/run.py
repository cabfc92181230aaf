"""Units 1 and 2 redfish: DFO Res. Doc. 2021/066. The fits are to SIMULATED data. See README.md."""

import sys
import tomllib
from pathlib import Path

import pandas as pd

sys.path.insert(0, str(Path(__file__).resolve().parents[1]))
import checks
import model
import scenarios
from model import SPECIES
from study import Study, canvas, each

import jaxsa
from jaxsa import plot

study, units = Study(__file__, __doc__), ("kt", "billions")
if study.public:
    # The one public series is of both species together, and is shown for context.
    figure, panel = canvas()
    index = study.read("unit1_survey_biomass_index")
    panel.plot(index.year, index.stratified_mean_kg_per_tow, "k.-")
    panel.set(xlabel="Year", ylabel="Unit 1 survey, both species (kg per tow)", ylim=(0, None))
    study.figure("public_survey_index", figure)
study.public, study.inputs = False, study.here / "simulated"

# The length-based fits.
series = study.read("indices").set_index(["species", "series", "year"]).value.sort_index()
bases = {species: jaxsa.fit(model.to_fit(species, study.read)) for species in SPECIES}
for species, fit in bases.items():
    study.say(species, fit)
    study.table(f"tables_5_6_{species}", jaxsa.parameter_table(fit))
    table = jaxsa.series_table(fit)
    figure = plot.series(table, units=units)
    figure.axes[0].plot(series[species, "True SSB"], "k--", linewidth=1)
    study.figure(f"figures_03_10_{species}", figure)
    if not study.quick:
        study.figure(f"figures_04_13_{species}_fits", plot.fits(fit))
        study.figure(f"figures_07_14_{species}_selectivity", plot.selectivity(fit))
        peels = jaxsa.diagnostics.retrospective(fit, 10)
        study.figure(f"figures_17_18_{species}", plot.retrospective(peels, units=units))
        study.say(peels)


def refit(job):
    om, species = job
    catch_factor, changes = scenarios.refitted(om, species, bases[species])
    own = (
        model.to_fit(species, study.read, catch_factor)
        if om[:2] in ("10", "11", "14")
        else bases[species].model
    )
    for name, fields in changes.items():
        own = own.with_parameter(name, **fields)
    return jaxsa.fit(own, start=bases[species])


oms = ["1", "9"] if study.quick else [*scenarios.CORE, *scenarios.STRESS]
fits = {("1", species): fit for species, fit in bases.items()}
fits |= each(
    refit, [(om, species) for om in scenarios.REFITTED if om in oms for species in SPECIES]
)
points = {
    key: scenarios.reference_points(fit, key[1], errors=not study.quick)
    for key, fit in fits.items()
}
columns = "b0", "steepness", "msy", "rate_msy"
rows = [(*key, *(own[name] for name in columns), fits[key].nll) for key, own in points.items()]
study.table(
    "tables_7_8_operating_models", pd.DataFrame(rows, columns=["om", "species", *columns, "nll"])
)
study.say("The operating models are fitted.")

# The closed loop. Umsy follows each year's biology in the models in which that changes.
plan = tomllib.loads((study.here / "plan.toml").read_text())
plan["observations"]["large_fish"]["history"] = {
    s: series[s, "Large"].reset_index() for s in SPECIES
}
procedures = (
    study.printed("management_procedures")
    .set_index("mp")
    .loc[[1, 43] if study.quick else slice(None)]
)
plan["procedures"] = {f"MP {mp}": scenarios.procedure(row) for mp, row in procedures.iterrows()}


def loop(om):
    own = {species: points.get((om, species), points["1", species]) for species in SPECIES}
    changing = om in ("3", "4", "22", "24")
    measures = scenarios.conservation_metrics(changing) | plan["measures"]
    more = {"operating_models": {om: scenarios.operating_model(om, own)}, "measures": measures}
    more["draws"] = 50 if changing or study.quick else 250  # a Umsy for each year and draw is slow
    found = jaxsa.closed_loop(None, plan | more, replicates=50 if study.quick else None)
    study.say(f"OM {om}: {found.overall.passes.sum()} of {len(procedures)} procedures pass.")
    return found


loops = {om: loop(om) for om in oms}
scores = pd.concat({om: own.overall for om, own in loops.items()}, names=["om"])
study.table("figures_19_32_metrics", scores)
for name in ("3_fasciatus", "2b_fasciatus", "6a_catch_10_20", "8a_steady"):
    figure, panel = canvas(size=(9, 3.6))
    for om, rows in scores[name].groupby("om"):
        style = "D" if om == "1" else "o" if om in scenarios.CORE else "+"
        panel.plot(
            procedures.index.astype(str),
            rows,
            style,
            color={"D": "#E69F00", "o": "#0072B2", "+": "0.5"}[style],
            zorder=ord(style) == 68,
        )
    panel.set(xlabel="Procedure (diamond: base model; circles: core; crosses: stress)", ylabel=name)
    study.figure(f"figures_19_32_{name}", figure)
others = ["6a_catch_10_40", "7_large_fish", "6c_years_at_40_kt", "8a_steady"]
study.figure("figures_33_37_trade_offs", plot.trade_offs(loops["1"], "6a_catch_10_20", others))
study.figure("catch_limits", plot.paths(loops["1"], "advice", units=units))

checks.of_the_equilibria(study)
checks.of_the_recruitment(study.checks)
checks.of_the_fits(study.checks, bases, series)
if not study.quick:
    checks.of_the_loop(study.checks, scores, procedures, loops["1"])
study.finish()
