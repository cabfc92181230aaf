"""British Columbia sablefish: DFO Res. Doc. 2024/072. See README.md."""

import sys
import tomllib
from pathlib import Path

import numpy as np
import pandas as pd
from scipy import stats

sys.path.insert(0, str(Path(__file__).resolve().parents[1]))
import checks
import earlier_model
import model
import variants
from study import Study, canvas, each

import jaxsa
from jaxsa import plot

study, units = Study(__file__, __doc__), ("kt", "millions")
ageing_error = study.read("ageing_error_matrix") if study.public else {"cv": 0.06}
data = study.read("indices_2018"), study.read("age_compositions_2018"), ageing_error
base = jaxsa.fit(model.build(*data))
study.say(base)
jaxsa.save(base, study.out / "fit")
study.figure("figures_09_11_series", plot.series(base, units=units))
SETTINGS = {"f_ratios": model.F_RATIOS, "flim": "u_msy"}


def summary(fit):
    """The columns of Tables 7 and D.1 to D.4, at the mode. They are empty if the fit failed."""
    if not fit.converged:
        return {}
    found = {"b0": fit.estimates["recruitment.b0"], "h": fit.estimates["recruitment.steepness"]}
    found |= {f"m_{sex}": fit.estimates[f"mortality.m.{sex}"] for sex in ("male", "female")}
    points = jaxsa.reference_points(fit, errors=False, **SETTINGS)
    found |= {name: points[name] for name in ("r0", "b_msy", "u_msy", "msy")}
    return {name: float(value) for name, value in found.items()}


# The ensemble, and the sensitivity runs of Appendix D.
runs = variants.ENSEMBLE | variants.SENSITIVITIES
runs |= {f"selPriorSD_x{x}": variants.selectivity_priors(base.model, x) for x in (0.5, 2, 4)}
models = {
    name: variants.changed(base.model, runs[name]) for name in (["baseOM"] if study.quick else runs)
}
for year in () if study.quick else (2015, 2016, 2017, 2019):
    models[f"lastRdev{year}"] = model.build(*data, last_deviation=year)
fits = each(lambda name: jaxsa.fit(models[name], start=base), models)
modes = pd.DataFrame({name: summary(fit) for name, fit in fits.items()}).T.rename_axis("run")
study.table("tables_d1_d4_sensitivities", modes)
study.say(f"{len(fits)} runs are fitted, and {modes.b0.isna().sum()} did not converge.")
weights = study.printed("om_ensemble").set_index("om").weight[: 1 if study.quick else None]
chains = {"chains": 2, "draws": 400, "thin": 4, "warmup": 240, "target_acceptance": 0.95}
members = {
    name: jaxsa.reference_points(
        study.sampled(fits[name], **chains),
        errors=not study.quick,
        **SETTINGS,
    )
    for name in weights.index
}
study.say("The reference points are found.")
status = jaxsa.status(members, weights=list(weights), combine="mean")
study.say(status)
study.table("status", status.table)
study.figure("figure_18_phases", plot.kobe(status))
study.figure("figure_20_status", plot.zones(status))

# The 17 procedures, each with a production model refitted in every year.
printed_loop = study.printed("mp_performance").set_index("mp")[: 1 if study.quick else None]
plan = tomllib.loads((study.here / "plan.toml").read_text())
plan["operating_models"] = {name: {"weight": weight} for name, weight in weights.items()}
rule = {"lower": "0.4*b_msy", "upper": "0.6*b_msy", "update": 1, "min_rise": 0.2}
plan["procedures"] = {name: {"rule": rule | {"f": u}} for name, u in printed_loop.u_max.items()}
loop = jaxsa.closed_loop(members, plan, replicates=2 if study.quick else None)
study.say(f"The closed loop:\n{loop}")
study.table("table_8_procedures", loop.overall)
shown = list(printed_loop.index[:1]) + ["targHR6", "targHR6.4"] * (not study.quick)
for name in ("ssb", "landings"):
    study.figure(f"figure_21_{name}", plot.paths(loop, name, shown, units=units))

# Table 5. SSB in 2022 is the first of the loop, before any fishing.
ratios = loop.values("first_status")[:, 0]
last = {k: jaxsa.status(x).last for k, x in members.items()}
table = pd.DataFrame(
    {k: {x: own[x] for x in ("b0", "r0", "b_msy", "u_msy", "msy")} for k, own in members.items()}
).T
table = table.join(modes[["h", "m_male", "m_female"]]).assign(
    b_2022=np.median(loop.paths("ssb")[:, 0, :, 0, 0], axis=1),
    b_2022_over_b_msy=np.median(ratios, axis=1),
    u_2021_over_u_msy=[own["f_over_flim"] for own in last.values()],
    p_u_2021_lt_u_msy=[1 - own["p_above_flim"] for own in last.values()],
    **{
        f"p_b_2022_gt_{k}b_msy": (ratios > x).mean(axis=1)
        for k, x in (("0.4_", 0.4), ("0.8_", 0.8), ("", 1))
    },
)
table.loc["composite"] = weights @ table / weights.sum()
study.table("table_5_ensemble", table.rename_axis("om"))

checks.of_the_printed_values(study)
if study.quick:
    sys.exit(study.finish())

study.figure("figure_01_coverage", plot.coverage(base))
study.figure("figures_06_10_fits", plot.fits(base))
study.figure("figure_12_stock_recruit", plot.stock_recruit(base, units=units))
peels = {0: base} | each(lambda k: jaxsa.diagnostics.peel(base, k), range(1, 17))
table_7 = pd.DataFrame({2021 - k: summary(fit) for k, fit in peels.items()}).T
study.table("table_7_retrospective", table_7.rename_axis("terminal_year"))
lines = pd.concat(
    jaxsa.series_table(x).assign(peel=k, converged=x.converged) for k, x in peels.items()
)
study.figure("figure_14_retrospective", plot.retrospective(lines, units=units))
study.say(f"The peels are fitted, and {table_7.b0.isna().sum()} did not converge.")

# The yield lost to discard mortality.
spared = jaxsa.advice.rerun(base, changes=[{"what": "discard_mortality", "factor": 0}])
lost = (spared.set_index("year") - jaxsa.advice.rerun(base).set_index("year")).landings.loc[2006:]
figure, panel = canvas()
panel.bar(lost.index, lost)
panel.set(xlabel="Year", ylabel="Landings lost (kt)", xticks=lost.index[::3])
study.figure("figure_17_yield_loss", figure)

# Appendix F's method. Its series are not public, so this one is made to correlate at about 0.3.
deviation = jaxsa.recruitment_table(base).set_index("year_class").deviation.loc[1982:2016]
temperature = 0.3 * stats.zscore(deviation) + np.random.default_rng(1).normal(
    0, 0.95, len(deviation)
)
correlation = stats.pearsonr(temperature, deviation)
figure, panel = canvas(size=(5, 4))
panel.plot(temperature, deviation, "k.")
panel.set(xlabel="A simulated environmental index (sd)", ylabel="Log recruitment deviation")
panel.set_title(
    "r = {:.2f} (95%: {:.2f} to {:.2f})".format(
        correlation.statistic, *correlation.confidence_interval()
    )
)
study.figure("figure_f3_environment", figure, simulated=True)

if study.public:
    earlier_model.check(study)
    checks.of_the_fits(study, table, modes, table_7, lost)
    checks.of_the_loop(study.checks, printed_loop, loop.overall)
study.finish()
