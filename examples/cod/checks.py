"""The source's numbers, and separate calculations, beside those of run.py."""

import jax.numpy as jnp
import numpy as np
import pandas as pd
from jax.scipy.stats import norm
from model import CANDIDATES, PRINTED_LRP
from scipy import optimize

import jaxsa

# The printed value, and a relative tolerance that allows for its rounding.
PRINTED = {
    "b_recover": (122_000, 0.005),
    "b_break": (335_375, 0.001),
    "b_max": (400_038, 0.001),
    "b_beverton_holt": (518_444, 0.001),
    "b_ricker": (195_000, 0.002),
    "b_hockey_stick": (168_000, 0.003),
    "b_spline": (174_000, 0.01),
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
_NOT_F01 = "Its SSB per recruit is that of F = 0.375, which is not F0.1 under its own weights"
ERRORS = {"f_01": _NOT_F01, "b_f01": _NOT_F01}
_MUST_GROW = (
    "At that M the stock replaces itself with 687 recruits a tonne, and every pool has more"
)
SEPARATE = "a separate calculation"
# Median SSB in 2058, in kt, from a separate projection of the published estimates.
FUTURES = {"recent": (0.1, 0.9, 74), "all": (0.1, 1.1, 87), "high": (1.5, 11.6, 623)}


def ricker_with_ar1_errors(ssb, rate):
    """Appendix 1, by maximum likelihood."""

    def nll(p, data):
        errors = data["log_rate"] - p["line"][0] - p["line"][1] * data["ssb"] / 1e5
        steps = norm.logpdf(
            errors[1:], p["rho"] * errors[:-1], p["sd"] * jnp.sqrt(1 - p["rho"] ** 2)
        )
        return -(norm.logpdf(errors[0], 0, p["sd"]) + steps.sum())

    parameters = {"line": np.zeros(2), "sd": jaxsa.Parameter(0.5, scale="log")}
    parameters["rho"] = jaxsa.Parameter(0.5, scale="atanh")
    data = {"ssb": ssb.to_numpy(), "log_rate": np.log(rate.to_numpy())}
    return jaxsa.fit(jaxsa.Model(nll, parameters, data=data)).estimates["line"] / [1, 1e5]


def of_the_candidates(study, estimates, points):
    """From the estimates of the assessment that the source itself used."""
    checks = study.checks
    # The source's years of replacement follow from a curve that is fitted to the logs.
    on_logs = jaxsa.reference_points(estimates, **CANDIDATES | {"fit_to": "logs"})
    for name, (value, share) in PRINTED.items():
        obtained = (on_logs if name == "b_replacement" else points)[name]
        row = name, value, obtained, share * value, "Table 2, sections 2.2 to 2.5"
        if name in ERRORS:
            checks.source_error(*row, reason=ERRORS[name])
        else:
            # The source cites its Allee threshold from another study.
            (checks.stand_in if name == "b_allee" else checks.recomputed)(*row)
    holt, ricker, stick = (points.curves[k] for k in ("beverton_holt", "ricker", "hockey_stick"))
    at_printed = jaxsa.reference_points(estimates, spr=0.000667 / points["phi0"], **CANDIDATES)
    for name, value, found, share in (
        ("Beverton-Holt a", 814_849_134, holt["alpha"] / holt["beta"], 0.001),
        ("Ricker a", 1436.26, ricker["alpha"], 0.002),
        ("Ricker b", 1.1910e-6, ricker["beta"], 0.002),
        ("Half of the hockey stick's maximum", 178_778_234, stick["maximum"] / 2, 0.001),
        ("F at the printed SSB per recruit", 0.38, at_printed["f_spr"], 0.015),
    ):
        checks.recomputed(name, value, found, share * value, "section 2.4")

    status = jaxsa.status(points)
    critical = set(status.table.query("zone == 'critical'").year)
    printed = {*range(1959, 1962), *range(1964, 1978), *range(1990, 2019)}
    checks.recomputed("Years in the wrong zone", 0, len(critical ^ printed), 0, "section 2.5")
    production = pd.Series(status.checks["1"]["surplus_production"])
    for first, last, value in ((1950, 1985, 59_000), (1994, 2017, -4000), (2001, 2017, -7000)):
        found = production.loc[first:last].mean()
        checks.recomputed(f"Mean production, {first}-{last}", value, found, 500, "section 2.2.2")
    unreplaced = (points.by_year(1).phi0 * on_logs.curves["beverton_holt"]["alpha"] < 1).sum()
    checks.source_error(
        "Years that do not replace themselves",
        18,
        unreplaced,
        0,
        "section 2.4",
        reason="It lists 1993 among the years that replace, which its curve does not give",
    )

    yearly = study.read("sca_estimates_by_year").set_index("year")
    rate = yearly.recruits_age2_n.shift(-2) / yearly.ssb_t
    line = ricker_with_ar1_errors(yearly.ssb_t.loc[1963:2016], rate.loc[1963:2016])
    checks.recomputed("Ricker with AR(1) errors: intercept", 7.361, line[0], 0.001, "Appendix 1")
    checks.recomputed("Ricker with AR(1) errors: slope", -2e-6, line[1], 5e-7, "Appendix 1")


def growth_rate(read, recruits_per_t, m):
    """By the Euler-Lotka equation, from the published biology: a check on the projections."""
    biology = read("biology_at_age")
    weight = biology.query("year > 1998").groupby("age").stock_weight_kg.mean()
    spawn = weight / 1000 * biology.query("year == 2018").set_index("age").proportion_mature
    ages = np.arange(2, 100)
    z = np.select([ages < 5, ages < 9], m[:2], m[2])
    born = recruits_per_t * np.exp(z - np.cumsum(z)) * spawn[np.minimum(ages, 12)].to_numpy()
    return optimize.brentq(lambda r: born @ np.exp(-r * ages) - 1, -0.2, 1)


def of_the_fit(study, m):
    source = "section 4.1.1" if study.public else "SIMULATED data, with this as their truth"
    study.checks.stand_in("Recent M at ages 5-8", 0.77, m.loc[2014:, 5].mean(), 0.15, source)
    for age, value in () if study.quick else ((5, 0.84), (9, 0.86)):
        study.checks.stand_in(f"M in 2018 from age {age}", value, m.loc[2018, age], 0.15, source)


def of_the_limit(checks, series, limits):
    ssb = series.query("quantity == 'ssb'").estimate.iloc[-1]
    checks.stand_in(
        "SSB in 2018, by our fit", 13_947, ssb, 3900, "section 2.2.1; half its interval"
    )
    checks.stand_in("0.25 B0, by our fit", PRINTED_LRP, limits["0.25*b0"], 42_000, "Table 2; 20%")
    for name in ("r0", "phi0"):
        value, found = PRINTED[name][0], limits[name] * {"r0": 1000, "phi0": 0.001}[name]
        checks.stand_in(f"{name}, by our fit", value, found, 0.2 * value, "section 2.4.2; 20%")


def _medians(run):
    return run.table.query("quantity == 'ssb'").set_index("year")["median"]


def of_the_futures(study, ours, published):
    """Each has the projection of every pool and future of M: by our fit, and by their estimates."""
    checks, source = study.checks, "section 4.1.3"
    for label, runs in (("", ours), (", from the published estimates", published)):
        rows = {key: run.rebuilding().iloc[0] for key, run in runs.items()}
        fast = pd.DataFrame(row for key, row in rows.items() if key[1] == "fast decline")
        for (pool, future), row in rows.items():
            # From the published estimates, these are too far from the LRP to test anything.
            if future != "fast decline" and runs is ours:
                name = f"Best chance with {pool} R and {future} M"
                checks.stand_in(
                    name, 0, row.best_probability, 0.03, f"{source}; at most its best, 3%"
                )
        for name, value, found, room in (
            ("Best chance of reaching the LRP", 0.03, fast.best_probability.max(), 0.05),
            ("Futures that rebuild", 0, sum(pd.notna(x.year) for x in rows.values()), 0),
        ):
            checks.source_error(name + label, value, found, room, source, reason=_MUST_GROW)
    for (key, run), value in zip(published.items(), np.ravel(list(FUTURES.values())), strict=True):
        name, found = "SSB in 2058 with {} R and {} M".format(*key), _medians(run)[2058] / 1000
        checks.regression(
            name, value, found, 0.05 + 0.15 * value, f"{SEPARATE}; its rounding and 15%"
        )
    late = _medians(ours["high", "fast decline"])
    expected, found = (
        growth_rate(study.read, 1873, (0.42, 0.27, 0.29)),
        np.log(late[2058] / late[2040]) / 18,
    )
    checks.regression("Yearly growth in the best future", expected, found, 0.03, SEPARATE)


def of_the_bycatch(checks, fans):
    left = fans.query("quantity == 'ssb' and year == 2028").set_index("scenario")["median"]
    for catch, fall in ((300, 0.10), (500, 0.16)):
        found = 1 - left[f"catch={catch}"] / left["catch=0"]
        checks.stand_in(
            f"Fall in SSB with {catch} t of bycatch", fall, found, 0.05, "section 4.2.1"
        )
    gain = left["60 t of ages 7+"] / left["catch=60"] - 1
    checks.stand_in("Gain in SSB from sparing ages 2-6", 0, gain, 0.02, "section 4.2.2")


def of_the_schaefer_model(study, mode, table):
    """The source prints neither its prior on K nor its variances."""
    for name, _, value, lower, upper in study.printed("schaefer").to_numpy():
        room = upper - value if table[name] > value else value - lower
        study.checks.stand_in(
            f"Schaefer {name}", value, table[name], room, "Table 1; to its 95% limit"
        )
    biomass = jaxsa.series_table(mode).query("quantity == 'biomass'").estimate.to_numpy()
    for year, value, found in zip((1917, 2018), (569_066, 13_510), biomass[[0, -1]], strict=True):
        name = f"Schaefer biomass in {year}"
        study.checks.stand_in(name, value, found, 0.3 * value, "section 2.5.5; 30%")
