"""The stock and its yield at equilibrium, over a range of F."""

import functools

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
from jax import Array, lax

from jaxsa.advice.reference_points import calculation, equilibria
from jaxsa.advice.reference_points.calculation import PointInputs
from jaxsa.advice.reference_points.solution import SolvedPoints
from jaxsa.advice.stock.assumptions import Assumptions
from jaxsa.advice.stock.basis import Draws
from jaxsa.advice.stock.history import StockHistory
from jaxsa.engine.compile.kernels import call_compiled
from jaxsa.engine.compile.parallel import in_batches
from jaxsa.errors import InputError

_LEVELS, _DRAWS, _AT_ONCE = 41, 400, 50
_QUANTITIES = "landings", "discards", "ssb", "recruitment", "u", "depletion"


def _with_ages(facts: PointInputs, assumed: Assumptions, weights: Array, fbars: Array) -> dict:
    assert facts.fishing and facts.year
    per_recruit = functools.partial(equilibria.per_recruit, facts.fishing, facts.year)
    max_rate = facts.fishing.dimensions.max_rate

    def at(fbar: Array) -> tuple:
        def improve(rate: Array, _: None) -> tuple[Array, None]:
            value, slope = jax.jvp(lambda x: per_recruit(x).fbar, (rate,), (jnp.ones(()),))
            return jnp.clip(rate + (fbar - value) / slope, 1e-12, max_rate), None

        outcome = per_recruit(lax.scan(improve, jnp.array(1e-12), length=6)[0])
        return outcome, jnp.abs(outcome.fbar - fbar) < 1e-6

    outcome, is_reached = jax.vmap(at)(fbars)
    sprs = jnp.append(outcome.ssb, equilibria.unfished_spr(facts.fishing, facts.year))
    stock_recruit = calculation.recruitment_of(facts, assumed, weights)[2]
    # A stock that cannot replace itself has no recruits.
    recruits = jnp.nan_to_num(jnp.exp(jax.vmap(stock_recruit.log_recruits)(sprs)))
    if not assumed.by_curve:
        recruits = jnp.full_like(sprs, assumed.mean_recruits(facts.log_recruits))
    recruits, b0 = recruits[:-1], recruits[-1] * sprs[-1]
    curves = {
        "landings": outcome.landings * recruits,
        "discards": (outcome.catch - outcome.landings) * recruits,
        "ssb": outcome.ssb * recruits,
        "recruitment": recruits,
        "u": outcome.u,
        "depletion": outcome.ssb * recruits / b0,
    }
    return {name: jnp.where(is_reached, values, jnp.nan) for name, values in curves.items()}


def _for_each(facts: PointInputs, assumed: Assumptions, weights: Array, fbars: Array) -> dict:
    return jax.vmap(_with_ages, (0, None, 0, None))(facts, assumed, weights, fbars)


def _of_production(history: StockHistory, fs: Array) -> dict:
    """Find the greatest biomass whose rate of production is F, without process error."""
    assert history.production
    curve = history.production.curve
    grid = jnp.log(curve.k) + np.linspace(-12, 0, 601)
    lower = jnp.where(curve.rate(grid) >= fs[:, None], grid, -jnp.inf).max(axis=1)

    def halve(ends: tuple[Array, Array], _: None) -> tuple[tuple[Array, Array], None]:
        middle = (ends[0] + ends[1]) / 2
        grows = curve.rate(middle) >= fs
        return (jnp.where(grows, middle, ends[0]), jnp.where(grows, ends[1], middle)), None

    biomass = jnp.exp(lax.scan(halve, (lower, lower + grid[1] - grid[0]), length=40)[0][0])
    return {"landings": fs * biomass, "ssb": biomass, "u": fs, "depletion": biomass / curve.k}


def _curves(points: SolvedPoints, draws: Draws, weights: np.ndarray, fbars: np.ndarray) -> dict:
    basis = points.basis
    if "production" in basis.has:
        return basis.at_draws(_of_production, draws, fbars)
    facts = basis.at_draws(calculation.facts_of, draws, *points.spread.arguments)

    def of_rows(rows: np.ndarray) -> dict:
        chosen = jax.tree.map(lambda values: values[rows], facts)
        return call_compiled(
            _for_each, chosen, points.assumptions, weights[rows], fbars, quick=True
        )

    return in_batches(of_rows, len(weights), _AT_ONCE)


def _usual_range(points: SolvedPoints) -> np.ndarray:
    """Go to where the stock collapses, or else to four times the F of its reference points."""
    known = {k: points[k] for k in ("f_crash", "f_msy", "f_spr", "f_m") if not points.why_not(k)}
    typical = max([known.get(name, 0.0) for name in ("f_msy", "f_spr", "f_m")]) or 0.25
    return np.linspace(0, min(known.get("f_crash", np.inf), 4 * typical), _LEVELS)


def table_of(points: SolvedPoints, fbars: np.ndarray | None) -> pd.DataFrame:
    basis = points.basis
    if "production" not in basis.has and not {"biology", "recruits"} <= basis.has:
        raise InputError("A yield curve needs the stock's recruitment, and its biology by age.")
    fbars = _usual_range(points) if fbars is None else fbars
    draws = Draws(basis.theta[None], basis.u[None])
    weights = np.ones((1, len(points.assumptions.classes)))
    estimates = {name: rows[0] for name, rows in _curves(points, draws, weights, fbars).items()}
    limits = {name: np.full((2, len(fbars)), np.nan) for name in estimates}
    if "errors" in basis.has:
        # Random weights on the year classes give a fitted curve its sampling error.
        weights = np.random.default_rng(0).exponential(size=(_DRAWS, weights.shape[1]))
        drawn = _curves(points, basis.draws(_DRAWS, 0), weights, fbars)
        limits = {name: np.quantile(rows, [0.025, 0.975], axis=0) for name, rows in drawn.items()}
    columns = {"fbar": fbars}
    for name in (name for name in _QUANTITIES if name in estimates):
        label = basis.indicator if name == "ssb" else name
        columns |= {label: estimates[name]}
        columns |= {f"{label}_lower": limits[name][0], f"{label}_upper": limits[name][1]}
    return pd.DataFrame(columns)
