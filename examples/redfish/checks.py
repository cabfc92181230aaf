"""The source's numbers beside ours. The equilibria and the recruitment need no fit."""

import numpy as np
import scenarios
from model import SPECIES, as_printed, mortality, printed

import jaxsa

# Rows of Tables 7 and 8 that are misprinted, or whose selectivity is not printed.
_UNUSABLE = {("mentella", "2"), ("fasciatus", "2")}
_MISPRINTS = {
    "Year classes of 1970-2013: sd of mentella",
    "Year classes of 1970-2013: lag-1 correlation of fasciatus",
}
# The first tests no code, and the others are inputs of the generator.
_NOT_COUNTED = {
    "Year classes of 1970-2013: sd of fasciatus",
    "Method 2: sd of fasciatus",
    "Method 2: lag-1 correlation of fasciatus",
}


def of_the_equilibria(study):
    fits = study.printed("om_fits")
    for species in SPECIES:
        model, p = as_printed(species), printed(species)
        base = jaxsa.reference_points(model, window=1)
        for name, key, tolerance in (
            ("rate_msy", "u_msy", 0.0005),
            ("msy", "msy", 0.0005 * p["msy"]),
            ("b_msy", "ssb_msy", 0.015 * p["ssb_msy"]),  # theirs is on a grid of 0.001 in u
            ("r0", "r0", 0.004 * p["r0"]),
        ):
            study.checks.recomputed(
                f"{species}: {key}", p[key], base[name], tolerance, "Tables 5 and 6"
            )
        for row in fits[fits.species == species][: 2 if study.quick else None].itertuples():
            # The base model's row repeats Tables 5 and 6.
            if (species, row.om) in _UNUSABLE or row.om == "1":
                continue
            m = mortality(species, {"15": 0.75, "16": 1.25}.get(row.om, 1), row.om == "8")
            other = model.with_parameter("mortality.m", value=m)
            other = other.with_parameter("recruitment.b0", value=row.ssb0_kt)
            other = other.with_parameter("recruitment.steepness", value=row.steepness)
            points, label = jaxsa.reference_points(other, window=1), f"{species}, OM {row.om}"
            # The other models were refitted. The base model's selectivity stands in for theirs.
            check = study.checks.stand_in
            check(f"{label}: u_msy", row.u_msy, points["rate_msy"], 0.002, "Tables 7 and 8")
            check(f"{label}: msy", row.msy_kt, points["msy"], 1, "Tables 7 and 8")


def of_the_recruitment(checks):
    def lagged(rows):
        return np.corrcoef(rows[..., 1:].ravel(), rows[..., :-1].ravel())[0, 1]

    def compare(label, logs, of_fasciatus, tolerances):
        first, second = (np.asarray(logs[species]) for species in SPECIES)
        for name, value, found, tolerance in (
            ("sd of mentella", 1.56, first.std(ddof=1), tolerances[0]),
            ("sd of fasciatus", 1.06, second.std(ddof=1), tolerances[0]),
            ("lag-1 correlation of mentella", 0.32, lagged(first), tolerances[1]),
            ("lag-1 correlation of fasciatus", of_fasciatus, lagged(second), tolerances[1]),
            ("cross-correlation", 0.74, np.corrcoef(first.ravel(), second.ravel())[0, 1], 0.03),
        ):
            row = f"{label}: {name}", value, found, tolerance, "Appendix D"
            if row[0] in _MISPRINTS:
                checks.source_error(*row, reason="The year classes of its Table D.10 give ours")
            elif row[0] not in _NOT_COUNTED:
                checks.recomputed(*row)

    compare("Year classes of 1970-2013", scenarios.POOL, 0.48, (0.05, 0.05))
    compare("Method 2", scenarios.linked(200, 1000), 0.5, (0.05, 0.03))
    early = lagged(scenarios.POOL.mentella.loc[:2010].to_numpy())
    checks.recomputed(
        "Year classes of 1970-2010: lag-1 correlation of mentella", 0.66, early, 0.05, "Appendix D"
    )
    rows, source = scenarios.blocks(), "a separate calculation"
    checks.regression("Method 1: share accepted", 0.57, len(rows) / 10_000, 0.02, source)
    checks.regression(
        "Method 1: large classes", 2.0, scenarios.LARGE[rows].sum(axis=1).mean(), 0.1, source
    )


def of_the_fits(checks, fits, series):
    for species, fit in fits.items():
        found = jaxsa.series_table(fit).query("quantity == 'ssb'").estimate.iloc[-1]
        truth = series[species, "True SSB", 2017]
        checks.stand_in(
            f"{species}: SSB in 2017", truth, found, 0.3 * truth, "SIMULATED truth; 30%"
        )


def of_the_deciding_metric(checks, scores, source):
    """Metric 3, u under Umsy, is the only one that any of the source's procedures failed."""
    scores = scores.query("procedure not in ('MP 46', 'MP 47', 'MP 48')")
    uncapped = {f"MP {number}" for number in (20, 25, 26, 27, 45)}
    for om, failed in (("10", uncapped), ("14a", uncapped | {"MP 14", "MP 19"})):
        of_om = scores.loc[om, "3_fasciatus"]
        shared = failed & set(of_om.nsmallest(len(failed)).index)
        label = f"Metric 3 in OM {om}: procedures that failed, among our lowest {len(failed)}"
        checks.stand_in(label, len(failed), len(shared), 0, source)
        is_lower = of_om.mean() < scores.loc["1", "3_fasciatus"].mean()
        checks.stand_in(
            f"Metric 3 is lower in OM {om} than in OM 1 (1) or not", 1, is_lower, 0, source
        )
    met = (scores["3_mentella"] >= 0.5).mean()
    checks.stand_in("Share of runs in which mentella meets metric 3", 1, met, 0, source)


def of_the_loop(checks, scores, procedures, base_loop):
    source, base = "results; ours rest on SIMULATED data", scores.loc["1"]
    core = scores.loc[list(scenarios.CORE)].query("procedure not in ('MP 46', 'MP 47', 'MP 48')")
    limits = {k: x["at_least"] for k, x in scenarios.conservation_metrics(False).items()}
    for name in ("1a", "1b", "2a", "2b"):
        met = [(core[f"{name}_{s}"] >= limits[f"{name}_{s}"]).mean() for s in SPECIES]
        checks.stand_in(f"Share of core runs that meet metric {name}", 1, min(met), 0, source)
    of_the_deciding_metric(checks, scores, source)
    capped = base["6a_catch_10_20"][procedures.cap_max_kt.eq(40).to_numpy()].max()
    uncapped = base.loc[["MP 20", "MP 25", "MP 26", "MP 27", "MP 45"], "6a_catch_10_20"].min()
    checks.stand_in(
        "No cap gives more catch than 40 kt (1) or not", 1, uncapped > capped, 0, source
    )
    advice = base_loop.paths("advice")[0]
    for mp, own in procedures.dropna(subset="cap_max_kt").iterrows():
        highest = advice[procedures.index.get_loc(mp)].max(axis=0)
        if highest.max() < own.cap_max_kt:
            continue
        year = 2018 + (highest >= own.cap_max_kt).argmax()
        row = f"MP {mp}: year of its greatest cap", own.ramp_end_year, year, 0, "Table 3"
        if mp == 19:
            checks.source_error(*row, reason="Its printed steps cannot reach the cap by then")
        else:
            checks.stand_in(*row)
