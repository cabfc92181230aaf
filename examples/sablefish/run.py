"""British Columbia sablefish: DFO Res. Doc. 2024/072. See README.md."""

import sys
import tomllib
from pathlib import Path

import numpy as np
import pandas as pd
from scipy import stats

sys.path.insert(0, str(Path(__file__).resolve().parents[1]))
import earlier_model
import model
import variants
from study import Study, canvas, each

import jaxsa
from jaxsa import plot

study, units = Study(__file__, __doc__), ("kt", "millions")
ageing_error = study.read("ageing_error_matrix") if study.public else {"cv": 0.06}
base = jaxsa.fit(
    model.build(study.read("indices_2018"), study.read("age_compositions_2018"), ageing_error)
)
study.say(base)
jaxsa.save(base, study.out / "fit")
study.figure("figures_09_11_series", plot.series(base, units=units))
SETTINGS = {"allocation": "landings", "flim": "u_msy"}


def summary(fit, with_points=True):
    """The columns of Tables 7 and D.2 to D.4, at the mode. They are empty if the fit failed."""
    if not fit.converged:
        return {}
    found = {"b0": fit.estimates["recruitment.b0"], "h": fit.estimates["recruitment.steepness"]}
    found |= {f"m_{sex}": fit.estimates[f"mortality.m.{sex}"] for sex in ("male", "female")}
    if with_points:
        points = jaxsa.reference_points(fit, errors=False, **SETTINGS)
        found |= {name: points[name] for name in ("r0", "b_msy", "u_msy", "msy")}
    return {name: float(value) for name, value in found.items()}


# The ensemble, and the base model held at its printed estimates.
runs = variants.ENSEMBLE | variants.SENSITIVITIES | {"as printed": variants.AS_PRINTED}
names = ["baseOM", "as printed"] if study.quick else runs
fits = each(lambda name: jaxsa.fit(variants.changed(base.model, runs[name]), start=base), names)
modes = pd.DataFrame({name: summary(fit) for name, fit in fits.items()}).T.rename_axis("run")
study.table("tables_d2_d4_sensitivities", modes)
study.say(f"{len(fits)} runs are fitted, and {modes.b0.isna().sum()} did not converge.")
weights = study.printed("om_ensemble").set_index("om").weight[: 1 if study.quick else None]
# Each posterior takes about four minutes. Add names here to sample more than the base model; the
# others are drawn from the normal approximation at their modes.
SAMPLED = ["baseOM"]
chains = {"chains": 2, "draws": 250, "thin": 4, "warmup": 150, "target_acceptance": 0.85}
members = {
    name: jaxsa.reference_points(
        study.sampled(fits[name], **chains) if name in SAMPLED else fits[name],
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

# What holds with any data: R0 follows from the printed B0 and M, and the composite from its parts.
table_5 = study.printed("om_posteriors").set_index(["om", "quantity"])
sd, all_weights = table_5.sd["baseOM"], study.printed("om_ensemble").set_index("om").weight
study.check("R0 from the printed B0 and M", 3.81, modes.r0["as printed"], 0.02 * 3.81, "Table 5")
for name in ("b_2022", "b_msy", "b_2022_over_b_msy", "u_2021_over_u_msy"):
    values = table_5.estimate[:, name]
    found = all_weights @ values.drop("composite")
    study.check(
        f"Composite {name}, of the printed five",
        values.composite,
        found,
        0.005 * values.composite,
        "Table 5",
    )
if study.quick:
    sys.exit(study.finish())

study.figure("figure_01_coverage", plot.coverage(base))
study.figure("figures_06_10_fits", plot.fits(base))
study.figure("figure_12_stock_recruit", plot.stock_recruit(base, units=units))
peels = {0: base} | each(lambda k: jaxsa.diagnostics.peel(base, k), range(1, 17))
# Reference points are compiled anew for each last year, so only every eighth peel has them.
table_7 = pd.DataFrame({2021 - k: summary(fit, k % 8 == 0) for k, fit in peels.items()}).T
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
    study.check("Yield lost since 2006", 12, lost.sum(), 3, "section 3.1.6; 25%")
    for name in ("b_msy", "u_msy", "msy"):
        label, value = f"{name} at the printed B0, h and M", table_5.estimate["baseOM", name]
        study.check(label, value, modes[name]["as printed"], sd[name], "Table 5; one printed SD")
    for (om, name), value in table_5.estimate.items():
        if name in table:
            room = 0.1 if name.startswith("p_") else 2 * sd[name]
            study.check(f"{om}: {name}", value, table[name][om], room, "Table 5; two SDs, or 0.1")
    for file, key, ours in (
        ("sensitivities", "run", modes),
        ("retrospective", "terminal_year", table_7),
    ):
        theirs = study.printed(file).set_index(key)
        theirs.columns = theirs.columns.str.replace("_kt|_million|_per_yr", "", regex=True)
        for (run, name), found in ours.stack().dropna().items():
            if run in theirs.index and name in theirs:
                source = f"Table {theirs.get('source_table', {}).get(run, 7)}; two SDs"
                study.check(f"{run}: {name}", theirs[name][run], found, 2 * sd[name], source)
    ours = loop.overall
    for name, row in printed_loop.iterrows():
        for label, value, found, room in (
            ("objectives 1 and 3 met", 1, ours.passes[name], 0),
            ("P(catch > 1,992 t)", row.p_catch_gt_1992t, ours.above_floor[name], 0.05),
            ("mean catch", row.mean_catch_2022_2031_t, 1000 * ours.mean_catch[name], None),
            ("AAV", row.aav_pct, 100 * ours.aav[name], 2),
            ("SSB in 2057", row.b_2057_kt, ours.final_ssb[name], None),
        ):
            study.check(
                f"{name}: {label}", value, found, 0.15 * value if room is None else room, "Table 8"
            )
    order = ours.mean_catch.is_monotonic_increasing and ours.final_ssb.is_monotonic_decreasing
    study.check("Catch rises and SSB falls with Umax (1) or not", 1, order, 0, "Table 8")
study.finish()
