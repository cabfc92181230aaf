"""Southern Gulf of St. Lawrence cod: DFO Res. Doc. 2024/053. See README.md."""

import sys
from pathlib import Path

import numpy as np
import pandas as pd

sys.path.insert(0, str(Path(__file__).resolve().parents[1]))
import candidates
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
limits = jaxsa.reference_points(fit, errors=not study.quick, **candidates.SETTINGS)
study.table("table_2_candidates", limits.table)
study.say(limits)

# Rebuilding. The future has recent biology, and the LRP keeps that of 1950.
posterior = study.sampled(fit, draws=400, thin=6)
points = jaxsa.reference_points(
    posterior, lrp=limits["0.25*b0"], maturity_years=1, errors=not study.quick
)
pools = {"recent": [1997, 2016], "all": [1950, 2016], "high": [1964, 1979]}
futures = {"recent": (1, 2058), "natural decline": (0.9867875, 2058), "fast decline": (0.9, 2028)}


def project(pool, future, *changes, **options):
    factor, last = futures[future]
    falling = {"what": "m", "ages": [5, 12], "each_year": factor, "years": [2019, last]}
    recruitment = {"method": "rates", "classes": pools[pool]}
    common = {"resample_weights": 20, "changes": [falling, *changes], "draws": 1500}
    return jaxsa.project(points, recruitment=recruitment, **common, **options)


runs = {
    f"{pool} R, {future} M": project(pool, future, f=[0], years=40)
    for pool in (["high"] if study.quick else pools)
    for future in futures
}
rebuilding = pd.concat({k: run.rebuilding() for k, run in runs.items()}, names=["future", "row"])
fans = pd.concat(run.table.assign(scenario=name) for name, run in runs.items())
study.table("rebuilding", rebuilding.droplevel("row"))
study.table("figure_14_projections", fans)
figure = plot.projection(fans, history=series, lrp=limits["0.25*b0"], units=units)
study.figure("figure_14_projections", figure)
study.say(f"Rebuilding:\n{rebuilding.droplevel('row').to_string()}")
if study.quick:
    study.check("Recent M at ages 5-8", 0.77, m.loc[2014:, 5].mean(), 0.15, "section 4.1.1")
    sys.exit(study.finish())

bycatch = project("recent", "recent", catch=[0, 60, 100, 200, 300, 500], years=10)
spared = {"what": "selectivity", "ages": [2, 6], "factor": 0}
larger = project("recent", "recent", spared, catch=[60], years=10)
fans = pd.concat([bycatch.table, larger.table.assign(scenario="60 t of ages 7+")])
left = fans.query("quantity == 'ssb' and year == 2028").set_index("scenario")["median"]
study.table("figures_15_16_bycatch", fans)
study.figure("figures_15_16_bycatch", plot.projection(fans, units=units))

# The Schaefer model, and how much it owes to what the source does not print.
mode = jaxsa.fit(model.schaefer(study.read))
schaefer = jaxsa.reference_points(study.sampled(mode, draws=1500, target_acceptance=0.97))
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

# The checks.
source = "section 4.1.1" if study.public else "SIMULATED data, with this as their truth"
for age, value in ((5, 0.84), (9, 0.86)):
    study.check(f"M in 2018 from age {age}", value, m.loc[2018, age], 0.15, source)
if study.public:
    candidates.check(study, model.published_estimates(study.read))
    ssb = series.query("quantity == 'ssb'").estimate.iloc[-1]
    study.check("SSB in 2018, by our fit", 13_947, ssb, 3900, "section 2.2.1; half its interval")
    study.check("0.25 B0, by our fit", 209_591, limits["0.25*b0"], 42_000, "Table 2; 20%")
    best = rebuilding.best_probability.max()
    study.check("Best chance of reaching the LRP", 0.03, best, 0.05, "section 4.1.3")
    late = (
        runs["high R, fast decline M"].table.query("quantity == 'ssb'").set_index("year")["median"]
    )
    growth, expected = (
        np.log(late[2058] / late[2040]) / 18,
        candidates.growth_rate(study.read, 1873, (0.42, 0.27, 0.29)),
    )
    study.check(
        "Yearly growth in the best future", expected, growth, 0.03, "a separate calculation"
    )
    study.check("Futures that rebuild", 0, rebuilding.year.notna().sum(), 0, "section 4.1.3")
    for catch, fall in ((300, 0.10), (500, 0.16)):
        found = 1 - left[f"catch={catch}"] / left["catch=0"]
        study.check(f"Fall in SSB with {catch} t of bycatch", fall, found, 0.05, "section 4.2.1")
    gain = left["60 t of ages 7+"] / left["catch=60"] - 1
    study.check("Gain in SSB from sparing ages 2-6", 0, gain, 0.02, "section 4.2.2")
    for name, _, value, lower, upper in study.printed("schaefer").to_numpy():
        room = upper - value if table[name] > value else value - lower
        study.check(f"Schaefer {name}", value, table[name], room, "Table 1; to its 95% limit")
    biomass = jaxsa.series_table(mode).query("quantity == 'biomass'").estimate.to_numpy()
    for year, value, found in zip((1917, 2018), (569_066, 13_510), biomass[[0, -1]], strict=True):
        study.check(f"Schaefer biomass in {year}", value, found, 0.3 * value, "section 2.5.5; 30%")
study.finish()
