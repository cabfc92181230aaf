"""The source's numbers, and separate calculations, beside those of run.py."""

import jaxsa

SEPARATE = "a separate calculation"


def of_the_fit(study, fit, past):
    landed, step = (
        study.read("egb_catch").catch_t[1:].mean(),
        fit.estimates["mortality.m from 2010"],
    )
    label = "Mean catch by the operating model's F"
    study.checks.stand_in(label, landed, past.catch.mean(), 0.08 * landed, "its input")
    source = "text" if study.public else "SIMULATED data, with this as their truth"
    study.checks.stand_in("M from 2010", 0.516, step, 0.15, source)


def of_the_points(checks, series, points, with_2020):
    for name, value, printed, separate in (
        ("Brecover", points["b_recover"], 8620, 8039),
        ("Sb50/90", points["sb50_90"], 5058, 4953),
        ("ICES Blim", points["b_large"], 7138, 7100),
        ("Rago-Razor USR", with_2020["b_razor"], 26732, 48928),
    ):
        checks.stand_in(name, printed, value, 0.1 * printed, "Tables 1 and 2, and text")
        checks.regression(f"{name}, on the stand-in", separate, value, 1, SEPARATE)
    checks.regression("ICES Blim with the class of 2020", 26725, with_2020["b_large"], 1, SEPARATE)
    for name, key, year in (
        ("Year of Brecover", "b_recover", 1993),
        ("Class of Blim", "b_large", 1975),
    ):
        found = series.year[(series.ssb_t - points[key]).abs().idxmin()]
        checks.stand_in(name, year, found, 0, "text")


def of_the_replay(checks, history, stock, past, replay):
    checks.stand_in("F40%SPR", 0.367, stock["f_spr"], 0.04, "text, for 2017-2021; here 2014-2018")
    at_old_m = jaxsa.reference_points(history, m_years=[1969, 2009])["f_spr"]
    checks.stand_in(
        "F40%SPR with M = 0.2", 0.367, at_old_m, 0.04, "text, which does not say which M"
    )
    depensation = jaxsa.status(stock).checks["1"]["depensation"]["found"]
    checks.stand_in("Depensation (1) or not", 0, depensation, 0, "Figure 7")
    base, early = replay.overall.loc["Base"], past.loc[1987:1995].mean()
    for label, holds in (
        ("Early F under history's (1) or not", base.early_f < early.fbar),
        ("Early SSB over history's (1) or not", base.early_ssb > early.ssb),
    ):
        checks.stand_in(label, 1, holds, 0, "Figure 15")
