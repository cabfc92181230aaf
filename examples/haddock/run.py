"""Eastern Georges Bank haddock: DFO Res. Doc. 2025/010. See README.md."""

import sys
from pathlib import Path

import numpy as np
import pandas as pd

sys.path.insert(0, str(Path(__file__).resolve().parents[1]))
import checks
import model
from study import Study, canvas

import jaxsa
from jaxsa import plot

study, units = Study(__file__, __doc__), ("t", "thousands")

# The assessment, and the profile that shows why it has no steepness.
fit = jaxsa.fit(model.build(study.read))
study.say(fit)
jaxsa.save(fit, study.out / "fit")
study.figure("figure_03_series", plot.series(fit, units=units))
if not study.quick:
    values = [0.4, 0.5, 0.6, 0.7, 0.8, 0.9, 0.95]
    profile = jaxsa.diagnostics.profile(fit, "recruitment.steepness", values)
    study.table("figure_13_steepness", profile.table)
    study.figure("figure_13_steepness", plot.profiles(profile))
    study.say(profile)

# Reference points and status, from the series of SSB and recruits.
series = study.read("egb_ssb_recruitment_2023").query("year <= 2021")
estimates = jaxsa.read_estimates(series)
chosen = {"lrp": "b_recover", "recovery_years": [1991, 1996], "recovery_year": 1993}
points = jaxsa.reference_points(estimates, classes=[1969, 2019], **chosen)
with_2020 = jaxsa.reference_points(estimates, classes=[1969, 2020], **chosen)
razor = with_2020["b_razor"]
status = jaxsa.status(
    estimates, classes=[1969, 2019], usr=max(razor, points["b_recover"]), **chosen
)
study.say(status)
study.table("tables_1_2_reference_points", points.table)
study.table("figure_14_status", status.table)
study.figure("figure_11_candidates", plot.reference_points(points, units=units))
study.figure("figure_14_status", plot.zones(status))

# Depensation and regimes need total biomass, and the replay needs numbers at age.
history = model.operating_model(study.read)
stock = jaxsa.reference_points(history, **chosen)
found = jaxsa.status(stock).checks["1"]
tests = {k: found[k] for k in ("depensation", "production_regime", "recruitment_regime")}
study.table("regimes", pd.DataFrame(tests | found["triggers"]).T.rename_axis("check"))
past = jaxsa.advice.rerun(history).set_index("year")
rate = (pd.Series(found["surplus_production"]) / past.biomass).dropna()
figure, panels = canvas(1, 2)
pairs = series.ssb_t[:-1], series.recruits_age1_thousands[1:], 0.5
for panel, (x, y, span) in zip(panels, [pairs, (past.biomass[rate.index], rate, 0.9)], strict=True):
    x, y = np.sort(x), np.array(y)[np.argsort(x.to_numpy())]
    panel.plot(x / 1000, y, "k.", x / 1000, jaxsa.advice.loess(x, span) @ y)
panels[0].set(xlabel="SSB (kt)", ylabel="Recruits (thousands)")
panels[1].set(xlabel="Biomass (kt)", ylabel="Production / biomass (per year)")
study.figure("figures_06_07_loess", figure)

replay = jaxsa.closed_loop(stock, study.here / "plan.toml", replicates=50 if study.quick else None)
study.say(f"The replay:\n{replay}")
shares = [0.025, 0.25, 0.5, 0.75, 0.975]
ranges = {
    name: pd.DataFrame(replay.values(name)[0].T, columns=replay.overall.index).quantile(shares).T
    for name in ("mean_catch", "final_ssb", "early_catch", "early_ssb", "low_ssb")
}
study.table("figure_18_measures", pd.concat(ranges, names=["measure"]))
figure, panels = canvas(1, 5, size=(10, 3.6), sharey=True)
for panel, (name, rows) in zip(panels, ranges.items(), strict=True):
    panel.hlines(rows.index, rows[0.025] / 1000, rows[0.975] / 1000, linewidth=1)
    panel.hlines(rows.index, rows[0.25] / 1000, rows[0.75] / 1000, linewidth=3)
    panel.plot(rows[0.5] / 1000, rows.index, "k.")
    panel.set_xlabel(f"{name.replace('_', ' ')} (kt)")
study.figure("figure_18_measures", figure)
for name in ("ssb", "retained", "fbar"):
    figure = plot.paths(replay, name, units=units)
    for panel in figure.axes:
        panel.plot(past.loc[1987:, "catch" if name == "retained" else name], "k", linewidth=0.8)
    study.figure(f"figures_15_17_{name}", figure)

checks.of_the_fit(study, fit, past)
if study.public:
    checks.of_the_points(study.checks, series, points, with_2020)
    checks.of_the_replay(study.checks, history, stock, past, replay)
study.finish()
