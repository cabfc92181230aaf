"""ICES's advice rule and its standard catch scenarios, for a stock with ages."""

from typing import Any

import numpy as np

from jaxsa.advice.frameworks.base import levels_of
from jaxsa.advice.projection import options
from jaxsa.advice.projection.forecast import Advice, Forecast
from jaxsa.advice.projection.monte_carlo import error_of_median
from jaxsa.advice.projection.options import Option
from jaxsa.advice.projection.simulation import Paths, solve
from jaxsa.data.section import Section
from jaxsa.errors import InputError
from jaxsa.messages import Message, Numeral

BASIS = Message("MSY approach")
_MOST_F = 5.0


def read(section: Section) -> tuple[float | None, float | None, list[float]]:
    """The last TAC, the last advice, and the changes in TAC to show."""
    tac, advice = (section.number(key, None, 0) for key in ("last_tac", "last_advice"))
    given = (
        options.listed(section, "tac_changes")
        if tac and "tac_changes" in section
        else [-0.15, 0.15]
    )
    return tac, advice, [section.as_number("tac_changes", x, -1, 10) for x in given]


def changes(section: Section, catch: float) -> dict[str, float]:
    earlier = zip(("tac_change", "advice_change"), read(section)[:2], strict=True)
    return {name: catch / before - 1 for name, before in earlier if before}


def columns(forecast: Forecast, paths: Paths) -> dict[str, Any]:
    """Discards are what is left of the medians, so that each row adds up."""
    t = forecast.first
    names = "catch", "landings", "quota", "fbar", "landings_fbar", "ssb"
    now = {name: float(np.median(paths[name][:, t])) for name in names}
    return {
        "discards": now["catch"] - now["landings"],
        "landings_fbar": now["landings_fbar"],
        "discards_fbar": now["fbar"] - now["landings_fbar"],
        "ssb": now["ssb"],
        "ssb_change": np.median(paths["ssb"][:, t + 1]) / now["ssb"] - 1,
        "out_of_reach": False,
        "discards_mc_error": error_of_median(paths["catch"][:, t] - paths["landings"][:, t]),
        **changes(forecast.section, now["quota"]),
    }


def by_tac(forecast: Forecast) -> dict[str, Option]:
    tac, _, shares = read(forecast.section)
    named = {Message("The last TAC"): 0.0}
    named |= {
        Message("The last TAC {change}", change=Numeral(f"{100 * share:+g}%")): share
        for share in shares
    }
    return (
        {k: forecast.option(tac * (1 + x), by_catch=True) for k, x in named.items()} if tac else {}
    )


def advise(forecast: Forecast) -> Advice:
    points = forecast.points
    runner = forecast.runner
    t = forecast.first
    advice = Advice()
    if why := points.why_not("f_msy"):
        raise InputError(f"ICES's rule needs FMSY. {why} Give `f_msy`.")

    def ssb(f: float, later: int = 0) -> float:
        return runner.median(forecast.option(f), "ssb", t + later)

    def by_rule(most: float) -> float:
        """Where fishing comes before spawning, the SSB that sets F also depends on it."""
        return solve(lambda f: most * min(ssb(f) / points["msy_btrigger"], 1) - f, most)[0]

    def reaching(target: float) -> tuple[float, bool]:
        return solve(lambda f: ssb(f, 1) - target, _MOST_F)

    f, basis, blim = by_rule(points["f_msy"]), Message("the MSY approach"), points["b_lim"]
    if ssb(f) < blim and ssb(f, 1) < blim:
        f, basis = reaching(blim)[0], Message("the MSY approach and precautionary considerations")
    rows = {BASIS: f} | levels_of(points, {"FMSY": "f_msy"})
    ends = levels_of(points, {"FMSY lower": "f_msy_lower", "FMSY upper": "f_msy_upper"})
    rows |= ends
    if ssb(f) < points["msy_btrigger"]:
        for label, most in ends.items():
            rows[Message("{point}, by the rule", point=Message(label))] = by_rule(most)
    rows |= {"f=0": 0.0} | levels_of(points, {"Fpa": "f_pa", "Flim": "f_lim"})
    advice.options = {name: forecast.option(value) for name, value in rows.items()}
    advice.options["multiplier=1"] = forecast.option(1.0, relative=True)
    targets = {"Blim": "b_lim", "Bpa": "b_pa", "MSY Btrigger": "msy_btrigger"}
    for label, target in levels_of(points, targets).items():
        name = Message("SSB in {year} at {point}", year=forecast.years[t + 1], point=Message(label))
        (value, is_met) = reaching(target)
        advice.options[name] = forecast.option(value)
        advice.columns[name] = {"out_of_reach": not is_met}
    advice.options |= by_tac(forecast)

    paths = runner.run(advice.options[BASIS])
    advice.option = BASIS
    advice.record = {"basis": basis, "assumptions": _assumptions(forecast, paths)}
    return advice


def _assumptions(forecast: Forecast, paths: Paths) -> list[dict[str, Any]]:
    """List the medians of any interim year, and of the stock in the year of the advice."""
    draws = {"catch": paths["quota"]} | {k: paths[k] for k in ("fbar", "ssb", "recruitment")}
    if (paths["catch"] > paths["landings"] * (1 + 1e-9)).any():
        draws |= {"landings": paths["landings"], "discards": paths["catch"] - paths["landings"]}
    t = forecast.first
    return [
        {
            "quantity": name,
            "year": forecast.years[k],
            "value": np.median(draws[name][:, k]),
            "mc_error": error_of_median(draws[name][:, k]),
        }
        for name, k in [*((name, 0) for name in draws if t), ("ssb", t), ("recruitment", t)]
    ]
