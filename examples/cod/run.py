"""Southern Gulf of St. Lawrence cod: DFO Res. Doc. 2024/053. See README.md."""

import itertools
import sys
from pathlib import Path

import pandas as pd

sys.path.insert(0, str(Path(__file__).resolve().parents[1]))
import checks
import model
from study import Study, canvas

import jaxsa
from jaxsa import plot, priors

study, units = Study(__file__, __doc__), ("t", "thousands")

# The catch-at-age model, and the candidate limits that it gives.
fit = jaxsa.fit(model.catch_at_age(study.read))
study.say(fit)
jaxsa.save(fit, study.out / "fit")
series = jaxsa.series_table(fit)
m = jaxsa.age_table(fit).query("age in (2, 5, 9)").pivot(index="year", columns="age", values="m")
study.figure("series", plot.series(series, units=units))
study.figure("figure_02_stock_recruit", plot.stock_recruit(fit, units=units))
figure, panel = canvas()
panel.legend(panel.plot(m), ["Ages 2-4", "Ages 5-8", "Ages 9-12+"])
panel.set(xlabel="Year", ylabel="M (per year)", ylim=(0, None))
study.figure("figure_13_natural_mortality", figure)
limits = jaxsa.reference_points(fit, errors=not study.quick, **model.CANDIDATES)
study.table("table_2_candidates", limits.table)
study.say(limits)
checks.of_the_fit(study, m)

# Rebuilding to the source's LRP. The future has recent biology.
posterior = study.sampled(fit, draws=400, thin=6)
ahead = {"lrp": model.PRINTED_LRP, "maturity_years": 1}
points = jaxsa.reference_points(posterior, errors=not study.quick, **ahead)
pools = {"recent": [1997, 2016], "all": [1950, 2016], "high": [1964, 1979]}
futures = {"recent": (1, 2058), "natural decline": (0.9867875, 2058), "fast decline": (0.9, 2028)}


def project(points, pool, future, *changes, **options):
    factor, last = futures[future]
    falling = {"what": "m", "ages": [5, 12], "each_year": factor, "years": [2019, last]}
    recruitment = {"method": "rates", "classes": pools[pool]}
    common = {"resample_weights": 20, "changes": [*changes, falling], "draws": 1500}
    return jaxsa.project(points, recruitment=recruitment, **common, **options)


def without_fishing(points, *changes):
    pairs = itertools.product(["high"] if study.quick else pools, futures)
    return {pair: project(points, *pair, *changes, f=[0], years=40) for pair in pairs}


ours = without_fishing(points)
runs = {f"{pool} R, {future} M": run for (pool, future), run in ours.items()}
rebuilding = pd.concat({k: run.rebuilding() for k, run in runs.items()}, names=["future", "row"])
fans = pd.concat(run.table.assign(scenario=name) for name, run in runs.items())
study.table("rebuilding", rebuilding.droplevel("row"))
study.table("figure_14_projections", fans)
figure = plot.projection(fans, history=series, lrp=model.PRINTED_LRP, units=units)
study.figure("figure_14_projections", figure)
study.say(f"Rebuilding:\n{rebuilding.droplevel('row').to_string()}")
if study.quick:
    sys.exit(study.finish())

bycatch = project(points, "recent", "recent", catch=[0, 60, 100, 200, 300, 500], years=10)
spared = {"what": "selectivity", "ages": [2, 6], "factor": 0}
larger = project(points, "recent", "recent", spared, catch=[60], years=10)
fans = pd.concat([bycatch.table, larger.table.assign(scenario="60 t of ages 7+")])
study.table("figures_15_16_bycatch", fans)
study.figure("figures_15_16_bycatch", plot.projection(fans, units=units))

# The Schaefer model, and how much it owes to what the source does not print.
mode = jaxsa.fit(model.schaefer(study.read))
schaefer = jaxsa.reference_points(study.sampled(mode, draws=1500, thin=4, target_acceptance=0.97))
study.figure("figures_06_08_schaefer", plot.series(mode, units=units))
study.figure("figure_09_schaefer_phases", plot.kobe(jaxsa.status(schaefer)))
choices = {
    "as above": ("production.depensation", {"value": 0.25}),
    "no depensation": ("production.depensation", {"value": 0.001}),
    "K near 500 kt": ("production.k", {"prior": priors.LogNormal(5e5, 0.7, of_log=True)}),
    "K near 3,000 kt": ("production.k", {"prior": priors.LogNormal(3e6, 0.7, of_log=True)}),
    "process sd 0.1": (
        "production.process_sd",
        {"prior": priors.LogNormal(0.1, 0.01, of_log=True)},
    ),
    "process sd 0.3": (
        "production.process_sd",
        {"prior": priors.LogNormal(0.3, 0.01, of_log=True)},
    ),
}
refits = {
    k: jaxsa.fit(mode.model.with_parameter(x, **y), start=mode) for k, (x, y) in choices.items()
}
rows = [
    (k, x.converged, x.estimates["production.r"], x.estimates["production.k"])
    for k, x in refits.items()
]
study.table("schaefer_choices", pd.DataFrame(rows, columns=["choice", "converged", "r", "k"]))
table = {"r": 2 * schaefer["f_msy"], "k": schaefer["b0"]}
table |= {name: schaefer[name] for name in ("msy", "f_msy", "b_msy")}
table["q"] = mode.estimates["surveys.rv.catchability"]
study.table(
    "table_1_schaefer", pd.Series(table, name="estimate").rename_axis("quantity").to_frame()
)

# The same limits and futures, from the estimates of the assessment that the source used.
if study.public:
    estimates = model.published_estimates(study.read)
    theirs = jaxsa.reference_points(estimates, **model.CANDIDATES)
    study.table("table_2_candidates_from_published_estimates", theirs.table)
    study.figure("figure_10_candidates", plot.reference_points(theirs, units=("t", "fish")))
    study.figure("figure_12_status", plot.zones(jaxsa.status(theirs)))
    printed_m = {"what": "m", "values": [0.42] * 3 + [0.77] * 4 + [0.85] * 4}
    published = without_fishing(jaxsa.reference_points(estimates, **ahead), printed_m)

    checks.of_the_candidates(study, estimates, theirs)
    checks.of_the_limit(study.checks, series, limits)
    checks.of_the_futures(study, ours, published)
    checks.of_the_bycatch(study.checks, fans)
    checks.of_the_schaefer_model(study, mode, table)
study.finish()
