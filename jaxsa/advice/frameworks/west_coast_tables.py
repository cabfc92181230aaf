"""The West Coast's series of depletion and fishing intensity, and its three sets of targets."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
from jax import Array

from jaxsa.advice.projection.simulation import solve
from jaxsa.advice.reference_points import calculation, equilibria
from jaxsa.advice.reference_points.calculation import PointInputs
from jaxsa.advice.reference_points.estimation import ReferencePoints
from jaxsa.advice.stock.assumptions import Assumptions
from jaxsa.advice.stock.history import StockHistory
from jaxsa.engine.compile.kernels import call_compiled
from jaxsa.population.year import Year


def _intensities(history: StockHistory, is_summed: Array) -> Array:
    """Give 1 - SPR and the exploitation rate, by year."""
    fishing = history.fishing
    assert fishing and history.years

    def in_year(log_n: Array, year: Year) -> Array:
        dead = fishing.taken(log_n, year, year.rates, "dead").sum()
        biomass = fishing.cycle(log_n, year, None).biomass(is_summed)
        return jnp.stack([1 - equilibria.spawning_potential_ratio(fishing, year), dead / biomass])

    return jax.vmap(in_year)(history.log_n, history.years).T


def series_of(points: ReferencePoints, is_summed: np.ndarray) -> pd.DataFrame:
    """Tabulate by year. As is usual there, intervals are 1.96 errors on the natural scale."""
    basis, samples = points.basis, points.spread.samples
    depletion = np.exp(points.logs["ssb"] - points.logs["b0"])
    intensities = basis.at_estimate(_intensities, is_summed)
    estimates = np.vstack([depletion, intensities])
    estimates[1:, basis.caught :] = np.nan
    errors = np.full(estimates.shape, np.nan)
    if "errors" in basis.has:
        errors[0] = depletion * np.nanstd(samples["ssb"] - samples["b0"][:, None], axis=0)
    if "errors" in basis.has and basis.fit is not None:
        slopes = basis.slopes(_intensities, np.eye(intensities.size), is_summed)
        errors[1:] = np.sqrt(np.diagonal(basis.covariance(*slopes)).clip(0)).reshape(2, -1)
    columns: dict[str, Any] = {"year": basis.years}
    for name, value, error in zip(
        ("depletion", "one_minus_spr", "exploitation_rate"), estimates, errors, strict=True
    ):
        columns |= {
            name: value,
            f"{name}_lower": value - 1.96 * error,
            f"{name}_upper": value + 1.96 * error,
        }
    return pd.DataFrame(columns)


def _equilibrium(facts: PointInputs, assumed: Assumptions, is_summed: Array, rate: Array) -> dict:
    fishing, year = facts.fishing, facts.year
    assert fishing and year
    rates = equilibria.rates_at(fishing, year, rate)
    log_n = fishing.per_recruit(year, rates)
    outcome = fishing.outcome(log_n, year, rates)
    stock_recruit = calculation.recruitment_of(facts, assumed, jnp.ones(len(assumed.classes)))[2]
    by_curve = jnp.nan_to_num(jnp.exp(stock_recruit.log_recruits(outcome.ssb)))
    return {
        "fbar": outcome.fbar,
        "ssb": outcome.ssb,
        "spr": outcome.ssb / equilibria.unfished_spr(fishing, year),
        "summary_biomass": fishing.cycle(log_n, year, None).biomass(is_summed),
        "dead": outcome.dead,
        "yield": getattr(outcome, assumed.yield_of),
        "by_curve": by_curve,
        "recruits": by_curve if assumed.by_curve else assumed.mean_recruits(facts.log_recruits),
    }


def targets_of(points: ReferencePoints, is_summed: np.ndarray) -> pd.DataFrame:
    """Tabulate the equilibria with no fishing, at the target, at the proxy of FMSY, and at MSY."""
    assert points.facts.fishing

    def at(rate: float) -> dict[str, float]:
        arguments = points.facts, points.assumptions, is_summed, np.array(rate + 1e-12)
        return {k: float(x) for k, x in call_compiled(_equilibrium, *arguments, quick=True).items()}

    def over_target(rate: float) -> float:
        stock = at(rate)
        return stock["ssb"] * stock["recruits"] - points[points.target]

    target_rate, is_reached = solve(over_target, points.facts.fishing.dimensions.max_rate)
    rates = {"unfished": 0.0} | ({"target": target_rate} if is_reached else {})
    rates |= {k: points[f"rate_{k}"] for k in ("spr", "msy") if not points.why_not(f"rate_{k}")}
    rows = []
    for name, rate in rates.items():
        stock = at(rate)
        recruits = stock["by_curve" if name == "msy" else "recruits"]
        totals = {key: recruits * stock[key] for key in ("ssb", "summary_biomass", "yield")}
        ratios = {
            "spr": stock["spr"],
            "exploitation_rate": stock["dead"] / stock["summary_biomass"],
        }
        rows.append(
            {"level": name, "fbar": stock["fbar"], "recruitment": recruits} | totals | ratios
        )
    return pd.DataFrame(rows).round(dict.fromkeys(["fbar", "exploitation_rate"], 10))
