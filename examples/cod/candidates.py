"""The candidate limit reference points of Table 2, and the printed numbers behind them."""

import jax.numpy as jnp
import numpy as np
import pandas as pd
from jax.scipy.stats import norm
from scipy import optimize

import jaxsa

SETTINGS = {
    "window": [1950, 1950],
    "mean_classes": [1981, 1984],
    "productive_years": [1978, 1982],
    "fit_to": "recruits",
    "lrp": "0.25*b0",
    "usr": "0.4*b0",
    "target": "0.5*b0",
}

# The printed value, and a relative tolerance that allows for its rounding.
PRINTED = {
    "b_recover": (122_000, 0.005),
    "b_break": (335_375, 0.001),
    "b_max": (400_038, 0.001),
    "b_beverton_holt": (518_444, 0.001),
    "b_ricker": (195_000, 0.002),
    "b_hockey_stick": (168_000, 0.003),
    "b_spline": (174_000, 0.05),
    "b_replacement": (190_000, 0.005),
    "r0": (340_686_000, 0.0001),
    "phi0": (0.0025, 0.02),
    "b0": (838_363, 0.0001),
    "0.2*b0": (167_673, 0.0001),
    "0.25*b0": (209_591, 0.0001),
    "0.3*b0": (251_509, 0.0001),  # misprinted as 521,509
    "0.4*b0": (336_000, 0.003),
    "0.5*b0": (420_000, 0.003),
    "f_01": (0.38, 0.02),
    "b_f01": (227_265, 0.001),
    "b_productive": (348_000, 0.002),
    "0.4*b_productive": (139_000, 0.004),
    "0.2*b_max": (80_008, 0.001),
    "b_allee": (112_000, 0.1),
}


def ricker_with_ar1_errors(ssb, rate):
    """Appendix 1. Integrating the two coefficients out makes this REML."""

    def nll(p, data):
        errors = data["log_rate"] - p["line"][0] - p["line"][1] * data["ssb"] / 1e5
        steps = norm.logpdf(
            errors[1:], p["rho"] * errors[:-1], p["sd"] * jnp.sqrt(1 - p["rho"] ** 2)
        )
        return -(norm.logpdf(errors[0], 0, p["sd"]) + steps.sum())

    parameters = {"line": np.zeros(2), "sd": jaxsa.Parameter(0.5, scale="log")}
    parameters["rho"] = jaxsa.Parameter(0.5, scale="atanh")
    data = {"ssb": ssb.to_numpy(), "log_rate": np.log(rate.to_numpy())}
    return jaxsa.fit(jaxsa.Model(nll, parameters, ["line"], data)).estimates["line"] / [1, 1e5]


def check(study, estimates):
    """From the estimates of the assessment that the source itself used."""
    points = jaxsa.reference_points(estimates, **SETTINGS)
    study.table("table_2_candidates_from_published_estimates", points.table)
    study.figure("figure_10_candidates", jaxsa.plot.reference_points(points, units=("t", "fish")))
    for name, (value, share) in PRINTED.items():
        study.check(name, value, points[name], share * value, "Table 2, sections 2.2 to 2.5")
    holt, ricker, stick = (points.curves[k] for k in ("beverton_holt", "ricker", "hockey_stick"))
    at_printed = jaxsa.reference_points(estimates, spr=0.000667 / points["phi0"], **SETTINGS)
    for name, value, found, share in (
        ("Beverton-Holt a", 814_849_134, holt["alpha"] / holt["beta"], 0.001),
        ("Ricker a", 1436.26, ricker["alpha"], 0.002),
        ("Ricker b", 1.1910e-6, ricker["beta"], 0.002),
        ("Half of the hockey stick's maximum", 178_778_234, stick["maximum"] / 2, 0.001),
        ("F at the printed SSB per recruit", 0.38, at_printed["f_spr"], 0.015),
    ):
        study.check(name, value, found, share * value, "section 2.4")

    status = jaxsa.status(points)
    study.figure("figure_12_status", jaxsa.plot.zones(status))
    critical = set(status.table.query("zone == 'critical'").year)
    printed = {*range(1959, 1962), *range(1964, 1978), *range(1990, 2019)}
    study.check("Years in the wrong zone", 0, len(critical ^ printed), 0, "section 2.5")
    production = pd.Series(status.checks["1"]["surplus_production"])
    for first, last, value in ((1950, 1985, 59_000), (1994, 2017, -4000), (2001, 2017, -7000)):
        found = production.loc[first:last].mean()
        study.check(f"Mean production, {first}-{last}", value, found, 500, "section 2.2.2")
    unreplaced = (points.by_year(1).phi0 * holt["alpha"] < 1).sum()
    study.check("Years that do not replace themselves", 18, unreplaced, 0, "section 2.4")

    yearly = study.read("sca_estimates_by_year").set_index("year")
    rate = yearly.recruits_age2_n.shift(-2) / yearly.ssb_t
    for pool, first, last, mean, sd in study.printed("recruitment_rate_pools").to_numpy():
        own = rate.loc[first:last]
        study.check(f"Recruits per t, {pool}: mean", mean, own.mean(), 1, "section 4.1.2")
        study.check(f"Recruits per t, {pool}: sd", sd, own.std(), 1, "section 4.1.2")
    line = ricker_with_ar1_errors(yearly.ssb_t.loc[1963:2016], rate.loc[1963:2016])
    study.check("Ricker with AR(1) errors: intercept", 7.361, line[0], 0.01, "Appendix 1")
    study.check("Ricker with AR(1) errors: slope", -2e-6, line[1], 5e-7, "Appendix 1")


def growth_rate(read, recruits_per_t, m):
    """By the Euler-Lotka equation, from the published biology: a check on the projections."""
    biology = read("biology_at_age")
    weight = biology.query("year > 1998").groupby("age").stock_weight_kg.mean()
    spawn = weight / 1000 * biology.query("year == 2018").set_index("age").proportion_mature
    ages = np.arange(2, 100)
    z = np.select([ages < 5, ages < 9], m[:2], m[2])
    born = recruits_per_t * np.exp(z - np.cumsum(z)) * spawn[np.minimum(ages, 12)].to_numpy()
    return optimize.brentq(lambda r: born @ np.exp(-r * ages) - 1, -0.2, 1)
