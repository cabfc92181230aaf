"""Reference points of an age-structured stock at equilibrium."""

import dataclasses
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxsa.advice.stock import roots
from jaxsa.advice.stock.history import Curve
from jaxsa.population import equilibrium
from jaxsa.population.arrays import greatest
from jaxsa.population.fishing import Fishing, Outcome
from jaxsa.population.year import Year

# The fishing mortalities that are solved for, in order.
LEVELS = ("spr", "f01", "max", "m", "087m", "rep", "high", "msy", "crash")


class StockRecruit(NamedTuple):
    """A stock-recruit curve, with the limits that bracket its equilibria.

    Attributes:
        log_most, log_best_rate: Its greatest recruitment, and greatest recruits per spawner.
    """

    curve: Curve
    log_most: Array
    log_best_rate: Array

    @classmethod
    def of(cls, curve: Curve, typical_ssb: Array) -> "StockRecruit":
        ssb = lax.stop_gradient(typical_ssb) * np.geomspace(1e-9, 1e3, 1200)
        logs = curve(ssb, 0 * ssb)
        return cls(curve, lax.stop_gradient(logs.max()), greatest(logs - jnp.log(ssb))[0])

    def log_recruits(self, spr: Array) -> Array:
        """Solve for log recruits at this SSB per recruit. NaN means that the stock collapses."""

        def curve(ssb: Array) -> Array:
            return self.curve(ssb, jnp.log(ssb / spr))

        root = equilibrium.log_recruits(curve, spr, self.log_most)
        gap = curve(jnp.exp(root) * spr) - root
        return jnp.where(
            (jnp.log(spr) + self.log_best_rate > 0) & (jnp.abs(gap) < 1e-6), root, jnp.nan
        )


def _unfished_spawners(fishing: Fishing, year: Year) -> Array:
    log_n = equilibrium.log_per_recruit(fishing.dimensions, year, fishing.dimensions.no_fishing)
    return fishing.cycle(log_n, year, None).spawning_stock


def unfished_spr(fishing: Fishing, year: Year) -> Array:
    return _unfished_spawners(fishing, year).sum()


def generation_time(fishing: Fishing, year: Year) -> Array:
    """The mean age of the unfished SSB. The plus group counts at its own mean age."""
    spawners = _unfished_spawners(fishing, year)
    ages = np.array(fishing.dimensions.ages, float)
    ages = ages + fishing.dimensions.plus_group * (ages == ages[-1]) / jnp.expm1(year.m)
    return (spawners * ages).sum() / spawners.sum()


def per_recruit(fishing: Fishing, year: Year, rate: Array) -> Outcome:
    """When the fleets' total rate is `rate`."""
    rates = fishing.allocated(
        year, lambda pattern: rate * pattern, lambda rates: fishing.per_recruit(year, rates)
    )
    return fishing.outcome(fishing.per_recruit(year, rates), year, rates)


def solve(
    fishing: Fishing,
    year: Year,
    stock_recruit: StockRecruit | None,
    spr: Array,
    log_recruit_rates: Array,
    yield_of: str,
    levels: tuple[str, ...] = LEVELS,
) -> Outcome:
    """For each of `levels`, the equilibrium of one recruit. It is NaN where there is none.

    Args:
        log_recruit_rates: The median and the 90th percentile of recruits per spawner.
    """
    fishing = dataclasses.replace(fishing, quota_of=yield_of)
    unfished = unfished_spr(fishing, year)
    if fishing.fbar_ages is None:
        m = (year.m * year.selectivity).sum() / year.selectivity.sum()
    else:
        m = fishing.mean_over_ages(fishing.cycle(None, year, None).m)

    def measures(rate: Array) -> tuple[Array, Outcome]:
        outcome = per_recruit(fishing, year, rate)
        log_recruits = jnp.nan if stock_recruit is None else stock_recruit.log_recruits(outcome.ssb)
        ypr = getattr(outcome, yield_of)
        # Past the collapse the slope of the yield is NaN too, which counts as a fall.
        return jnp.stack([ypr, (jnp.log(ypr) + log_recruits) * (1 + 0 * log_recruits)]), outcome

    @jax.jit
    def slopes(rate: Array) -> tuple[Array, Outcome]:
        return jax.jvp(measures, (rate,), (jnp.ones(()),), has_aux=True)[1:]

    origin = slopes(jnp.array(1e-12))[0][0]

    @jax.jit
    def criteria(log_rate: Array) -> Array:
        """Each is above zero for light fishing, and falls through zero at its level."""
        (of_ypr, of_log_yield), outcome = slopes(jnp.exp(log_rate))
        best = jnp.nan if stock_recruit is None else stock_recruit.log_best_rate
        replaced = jnp.log(outcome.ssb) + log_recruit_rates
        firsts = outcome.ssb / unfished - spr, of_ypr / origin - 0.1, of_ypr / origin
        lasts = *replaced, of_log_yield, jnp.log(outcome.ssb) + best
        by_level: dict[str, Array] = dict(
            zip(LEVELS, (*firsts, m - outcome.fbar, 0.87 * m - outcome.fbar, *lasts), strict=True)
        )
        return jnp.stack([by_level[level] for level in levels])

    grid = jnp.asarray(np.log(np.geomspace(1e-5, fishing.dimensions.max_rate, 80)))
    values = roots.without_derivatives(jax.vmap(criteria), grid)
    log_rates = roots.first_fall(lambda x: jax.vmap(criteria)(x).diagonal(), grid, values)
    return jax.vmap(lambda x: per_recruit(fishing, year, jnp.exp(x)))(log_rates)


def chosen_points(
    names: tuple[str, ...],
    fishing: Fishing,
    year: Year,
    stock_recruit: StockRecruit | None,
    mean_recruits: Array | None,
    spr: Array,
    yield_of: str,
) -> dict[str, Array]:
    """Compute only the points named, among B0 and those at MSY and at the SPR, for a loop.

    B0 and `b_spr` use `mean_recruits` if it is given, and else the curve.
    """
    levels = tuple(level for level in ("spr", "msy") if any(name.endswith(level) for name in names))
    solved = (
        solve(fishing, year, stock_recruit, spr, jnp.zeros(2), yield_of, levels) if levels else None
    )

    def point(name: str) -> Array:
        kind, _, level = name.partition("_")
        outcome = jax.tree.map(lambda x: x[levels.index(level)], solved) if level else None
        if outcome and kind != "b":
            return getattr(outcome, "fbar" if kind == "f" else kind)
        phi = outcome.ssb if outcome else unfished_spr(fishing, year)
        if mean_recruits is not None and level != "msy":
            return phi * mean_recruits
        return phi * (jnp.exp(stock_recruit.log_recruits(phi)) if stock_recruit else jnp.nan)

    return {name: point(name) for name in names}
