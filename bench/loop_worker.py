"""The jaxsa side of the closed-loop cases: `loop_worker.py CASE`. All stocks are simulated.

Times are of a compiled run, from the plan's arrays to the measures of every replicate.
"""

import json
import sys
from collections.abc import Callable
from pathlib import Path
from typing import Any

sys.path.append(str(Path(__file__).resolve().parents[1] / "tests/helpers"))

import jaxsa  # isort: skip

import jax
import numpy as np
import numpy_equilibrium
import numpy_loop
from processes import timed
from tmb_input import tmb_input
from typed_stocks import OGIVE, WEIGHT, made_up

from jaxsa.advice.reference_points import stochastic_equilibrium
from jaxsa.engine.compile import parallel
from jaxsa.models.building import EXAMPLE
from jaxsa.mse import plans, running

MEASURES = {"catch": {"of": "catch"}, "safe": {"of": "ssb", "above": 300}}
SHORTCUT = {"years": 35, "estimator": {"sd": 0.2}, "measures": MEASURES, "keep": 0}
RULES = [
    {"f": f, "lower": lower, "upper": 2 * lower}
    for f in (0.2, 0.3, 0.4)
    for lower in (150, 250, 350)
]


def runner(source: Any, settings: dict[str, Any]) -> Callable[[], Any]:
    plan = plans.read(source, plans.described(settings))

    def run(**changes: Any) -> Any:
        own = plans.Plan(**vars(plan) | changes)
        return running.run(own, jax.devices(), None, None, None, parallel.silent)[0]

    run(replicates=2, keep=min(plan.keep, 2))
    return run


def shortcut() -> dict[str, Any]:
    """NumPy also uses all cores. It is handed its random numbers, while jaxsa draws its own."""
    stock = jaxsa.reference_points(made_up(f=0.4, seed=1))
    procedures = {str(k): {"rule": rule} for k, rule in enumerate(RULES)}
    seconds, found = timed(runner(stock, SHORTCUT | {"replicates": 2000, "procedures": procedures}))
    recruits, errors = (
        numpy_loop.normals(0, 2000, 35, "stock", k) for k in ("recruitment", "estimate")
    )
    arrays = {
        "m": 0.2,
        "weight": WEIGHT,
        "mature": WEIGHT * OGIVE,
        "selected": OGIVE / OGIVE[-2:].mean(),
    }
    arrays |= {"numbers": np.exp(stock.facts.next_year.log_n[0]), "last_catch": 0.0, "max_f": 5}
    arrays |= {"alpha": 16 / stock["phi0"], "beta": 15 / stock["b0"]}
    shocks = 0.4 * recruits - 0.08, 0.2 * errors - 0.02, 0 * errors

    def one(rule: dict[str, float]) -> np.ndarray:
        return numpy_loop.run(arrays, rule, *shocks)[1].mean(axis=1)

    ways = [
        timed(lambda: list(map(one, RULES))),
        timed(lambda: parallel.map_in_threads(one, RULES)),
    ]
    peer_seconds, expected = min(ways, key=lambda way: way[0])
    np.testing.assert_allclose(found.values("catch")[0], expected, rtol=1e-7)
    return {"seconds": seconds, "peer_seconds": peer_seconds}


def equilibrium() -> dict[str, Any]:
    """Both sides are handed the same random numbers, and NumPy may use all cores."""
    points, grid = jaxsa.reference_points(jaxsa.fit(jaxsa.sam(EXAMPLE))), np.linspace(0, 1, 50)
    (past, futures), trigger = numpy_equilibrium.inputs(points, 1000), 1.4 * points["b_loss"]
    seconds, found = timed(lambda: stochastic_equilibrium.simulate(past, futures, grid, trigger))

    def part(rows: np.ndarray) -> np.ndarray:
        return numpy_equilibrium.run(past, futures, rows, trigger)

    ways = [timed(lambda n=n: parallel.map_in_threads(part, np.split(grid, n)), 3) for n in (2, 10)]
    peer_seconds, parts = min(ways, key=lambda way: way[0])
    expected = np.concatenate(parts, axis=1).reshape(2, len(grid), -1)
    np.testing.assert_allclose([found.ssb, found.landings], expected, rtol=1e-7)
    return {"seconds": seconds, "peer_seconds": peer_seconds}


def million() -> dict[str, Any]:
    run = runner(made_up(f=0.4, seed=1), SHORTCUT | {"procedures": {"a": {"rule": RULES[4]}}})
    tenth, whole = (
        timed(lambda n=n: run(replicates=n).table, k)[0] for n, k in ((10**5, 3), (10**6, 1))
    )
    return {"seconds": whole, "peer_seconds": 10 * tenth, "times_100000": whole / tenth}


def production_refit() -> dict[str, Any]:
    years, count = range(1981, 2021), 20
    catch = np.interp(years, [1981, 1992, 1998, 2003, 2020], [40, 170, 140, 35, 70])
    index = {"index": {"data": jaxsa.Table(years, None, 1.0), "sd": 0.15}, "catchability": 0.7}
    truth = {"method": "yearly", "r": 0.4, "k": 1200, "process_sd": 0.05}
    stock = {"production": truth, "fleets": {"All": {"catch": jaxsa.Table(years, None, catch)}}}
    model = jaxsa.build(stock | {"surveys": {"S": index}})
    history = jaxsa.simulate(model, seed=1).tables["S.index"]
    own = {"method": "yearly", "process_sd": 0.05, "r": {"prior": {"lognormal": [0.4, 0.3]}}}
    settings = {
        "years": 35,
        "replicates": count,
        "paths": ["estimate", "catch", "seen.S"],
        "observations": {"S": {"series": "S.index", "history": history}},
        "estimator": {"type": "production", "production": own},
        "procedures": {
            "a": {
                "rule": {"f": "0.8*f_msy", "lower": "0.4*b_msy", "upper": "0.8*b_msy", "update": 1}
            }
        },
    }
    seconds, found = timed(runner(model, settings))
    estimates, catches, seen = (found.paths(name).reshape(count, -1) for name in settings["paths"])
    refit = found.plan.procedures["a"].estimators[0].refit
    p = refit.model.parameters(*refit.first[:2])
    names = {
        "log_r": "production.r",
        "log_k": "production.k",
        "log_q": "surveys.S.catchability",
        "log_sd": "surveys.S.index.sd",
    }
    parameters = {key: float(np.log(p[name])) for key, name in names.items()}

    def data(k: int, t: int) -> dict[str, Any]:
        logs = np.log(np.append(history.values, seen[k, :t])).tolist()
        series = {"catches": [*catch, *catches[k, :t]], "log_index": logs}
        return series | {"years": 40 + t, "r_prior": [0.4, 0.3], "process_sd": 0.05}

    peer = {
        "parameters": parameters | {"log_b": p["log_biomass"][:40].tolist()},
        "random": ["log_b"],
    }
    peer["replicates"] = [[data(k, t) for t in range(35)] for k in range(count)]
    return {"seconds": seconds, "values": np.log(estimates).ravel().tolist(), "input": peer}


def age_refit() -> dict[str, Any]:
    """The template has a random walk in recruits, and so the example is given one too."""
    config = jaxsa.sam(EXAMPLE).specification.settings | {"stockRecruitmentModelCode": 0}
    fit, count = jaxsa.fit(jaxsa.sam(EXAMPLE, config)), 6
    series = fit.model.data.observations
    settings = {
        "years": 18,
        "replicates": count,
        "paths": ["estimate", *(f"seen.series {k}" for k in series)],
    }
    settings["procedures"] = {
        "a": {"estimator": {"type": "age_structured", "window": 1}, "rule": {"interval": 3}}
    }
    seconds, found = timed(runner(fit, settings), 3)
    base = tmb_input(fit.model, fit.theta, fit.estimates)
    last = np.flatnonzero(np.array(base["data"]["year"]) == 39)

    def data(k: int, t: int) -> dict[str, Any]:
        """Each new year has the observations that the last had, and its biology."""
        own, rows = dict(base["data"]), len(base["data"]["year"])
        seen = np.hstack([found.paths(f"seen.series {name}")[0, 0, k, :t, 0] for name in series])
        for name, values in base["data"].items():
            if np.ndim(values) == 2:
                own[name] = values + values[-1:] * t
            elif np.size(values) == rows:
                own[name] = values + [values[i] for i in last] * t
        own["year"][rows:] = np.repeat(40 + np.arange(t), len(last)).tolist()
        own["log_observed"][rows:] = np.log(seen).ravel().tolist()
        return own | {"years": 40 + t}

    peer = {"parameters": base["parameters"], "random": ["log_f", "log_n"]}
    peer["replicates"] = [[data(k, t) for t in range(0, 18, 3)] for k in range(count)]
    values = np.log(found.paths("estimate")[0, 0, :, ::3]).ravel().tolist()
    return {"seconds": seconds, "values": values, "input": peer}


def tuning() -> dict[str, Any]:
    """Five parameters, against a grid of 6 values of each. The winners meet fresh replicates."""
    stock = jaxsa.reference_points(made_up(sd=0.7, f=0.3))
    ranges = {
        "f": (0.1, 0.8),
        "lower": (0, 500),
        "upper": (550, 1400),
        "max_rise": (0.1, 1.0),
        "cap": (120, 400),
    }
    measures = {"mean_catch": {"of": "catch"}, "risk": {"of": "ssb", "below": 500, "at_most": 0.05}}
    measures["variation"] = {"of": "catch", "over_years": "aav", "at_most": 0.25}
    settings = {
        "years": 35,
        "replicates": 20_000,
        "estimator": {"sd": 0.3},
        "measures": measures,
        "keep": 0,
    }

    def with_rules(rules: dict[str, Any], **more: Any) -> dict[str, Any]:
        return (
            settings | more | {"procedures": {name: {"rule": rule} for name, rule in rules.items()}}
        )

    def tune(steps: int) -> Any:
        return jaxsa.tune(stock, with_rules({"a": {}}), "a", ranges, steps=steps, margin=0)

    tune(1)
    seconds, tuned = timed(lambda: tune(150), 1)
    axes = np.meshgrid(*(np.linspace(*limits, 6) for limits in ranges.values()))
    rules = {
        str(k): dict(zip(ranges, row, strict=True))
        for k, row in enumerate(np.reshape(axes, (5, -1)).T)
    }
    grid = plans.read(stock, plans.described(with_rules(rules, replicates=500, seed=1)))
    runner(stock, with_rules({"0": rules["0"]}))
    peer_seconds, found = timed(
        lambda: running.run(grid, jax.devices(), None, None, None, parallel.silent)[0], 1
    )
    catch, risk, variation = (found.values(name)[0].mean(axis=1) for name in measures)
    best = str(np.argmax(catch * (risk <= 0.05) * (variation <= 0.25)))
    fresh = jaxsa.closed_loop(
        stock, with_rules({"tuned": tuned.parameters, "grid": rules[best]})
    ).overall
    return {
        "seconds": seconds,
        "peer_seconds": peer_seconds,
        "parameters": tuned.parameters,
    } | fresh[list(measures)].to_dict()


if __name__ == "__main__":
    print(json.dumps(globals()[sys.argv[1].replace("-", "_")]()))
