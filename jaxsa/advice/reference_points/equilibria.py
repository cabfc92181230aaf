"""Reference points of an age-structured stock at equilibrium."""

import dataclasses
import functools
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.flatten_util import ravel_pytree

from jaxsa._types import Leaf
from jaxsa.advice.stock import roots
from jaxsa.advice.stock.history import Curve
from jaxsa.population import equilibrium
from jaxsa.population.arrays import greatest, only_derivative
from jaxsa.population.fishing import Fishing, Outcome
from jaxsa.population.year import Year

# The fishing mortalities that are solved for, in order.
LEVELS = ("spr", "f01", "max", "m", "087m", "rep", "high", "msy", "crash")
_LOG_NO_FISHING = np.log(1e-12)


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

    def _surplus(self, log_recruits: Array, spr: Array) -> Array:
        """The log of the recruits that these would give, over their own number."""
        return self.curve(jnp.exp(log_recruits) * spr, log_recruits) - log_recruits

    def log_recruits(self, spr: Array) -> Array:
        """Solve for log recruits at this SSB per recruit. NaN means that the stock collapses."""

        def search(spr: Array) -> Array:
            def curve(ssb: Array) -> Array:
                return self.curve(ssb, jnp.log(ssb / spr))

            root = equilibrium.log_recruits(curve, spr, self.log_most)
            can_replace_itself = jnp.log(spr) + self.log_best_rate > 0
            is_root = jnp.abs(self._surplus(root, spr)) < 1e-6
            return jnp.where(can_replace_itself & is_root, root, jnp.nan)

        root = roots.without_derivatives(search, spr)
        return roots.implicit(lambda log_recruits: self._surplus(log_recruits, spr), root)

    def slope(self, spr: Array) -> Array:
        """Differentiate those log recruits by the SSB per recruit. It is NaN where they are."""
        log_recruits = self.log_recruits(spr)
        by_recruits, by_spr = jax.grad(self._surplus, (0, 1))(log_recruits, spr)
        return jnp.where(jnp.isnan(log_recruits), jnp.nan, -by_spr / by_recruits)


class NextYear(NamedTuple):
    """The numbers expected in the year after the last, and any biology of that year's own."""

    log_n: Array
    year: Year | None


class PerRecruit(NamedTuple):
    """All that the reference points take from the dynamics, at one total rate of fishing.

    Attributes:
        outcome: Of one recruit at equilibrium.
        yield_slope, ssb_slope: Its derivatives by the rate.
        next_catch: The catch in the year after the last at this Fbar, or 0 if that is unknown.
        generation_time: The mean age of the unfished SSB. The plus group counts at its mean age.
        m: Natural mortality, averaged as Fbar is.
    """

    outcome: Outcome
    yield_slope: Array
    ssb_slope: Array
    next_catch: Array
    unfished_spr: Array
    generation_time: Array
    m: Array


# `solve` differentiates the dynamics at each level and at no fishing, so there are this many rows.
N_PER_RECRUIT = (len(LEVELS) + 1) * (len(Outcome._fields) + len(PerRecruit._fields) - 1)


def _unfished_spawners(fishing: Fishing, year: Year) -> Array:
    log_n = equilibrium.log_per_recruit(fishing.dimensions, year, fishing.dimensions.no_fishing)
    return fishing.cycle(log_n, year, None).spawning_stock


def unfished_spr(fishing: Fishing, year: Year) -> Array:
    return _unfished_spawners(fishing, year).sum()


def spawning_potential_ratio(fishing: Fishing, year: Year) -> Array:
    """SSB per recruit under a year's own fishing, over that without, both with its biology."""
    log_n = fishing.per_recruit(year, year.rates)
    return fishing.cycle(log_n, year, year.rates).ssb / unfished_spr(fishing, year)


def rates_at(fishing: Fishing, year: Year, rate: Array) -> Array:
    """Give each fleet's rate at equilibrium, when their total is `rate`."""
    rates = fishing.allocated(
        year, lambda pattern: rate * pattern, lambda rates: fishing.per_recruit(year, rates)
    )
    return fishing.with_bycatch(rates)


def per_recruit(fishing: Fishing, year: Year, rate: Array) -> Outcome:
    rates = rates_at(fishing, year, rate)
    return fishing.outcome(fishing.per_recruit(year, rates), year, rates)


@jax.jit
def _with_slopes(fishing: Fishing, year: Year, log_rate: Array) -> tuple[Outcome, Array, Array]:
    at_rate = functools.partial(per_recruit, fishing, year)
    outcome, slopes = jax.jvp(at_rate, (jnp.exp(log_rate),), (jnp.ones(()),))
    return outcome, getattr(slopes, fishing.quota_of), slopes.ssb


@jax.jit
def _unfished(fishing: Fishing, year: Year) -> tuple[Array, Array, Array]:
    spawners = _unfished_spawners(fishing, year)
    ages = np.array(fishing.dimensions.ages, float)
    ages = ages + fishing.dimensions.plus_group * (ages == ages[-1]) / jnp.expm1(year.m)
    if fishing.fbar_ages is None:
        m = (year.m * year.selectivity).sum() / year.selectivity.sum()
    else:
        m = fishing.mean_over_ages(fishing.cycle(None, year, None).m)
    return spawners.sum(), (spawners * ages).sum() / spawners.sum(), m


def _at_rate(
    fishing: Fishing, year: Year, next_year: NextYear | None, log_rate: Array
) -> PerRecruit:
    outcome, yield_slope, ssb_slope = _with_slopes(fishing, year, log_rate)
    next_catch = jnp.zeros(())
    if next_year is not None:
        start = next_year.log_n, next_year.year or year
        next_catch = fishing.outcome(*start, fishing.rates_for_f(*start, outcome.fbar)).catch
    return PerRecruit(outcome, yield_slope, ssb_slope, next_catch, *_unfished(fishing, year))


def _differentiated(dynamics: tuple[Fishing, Year, Leaf], log_rate: Array) -> tuple[Array, ...]:
    """Give `_at_rate` as a vector, with its slopes by the log rate and by the dynamics' numbers.

    A year has thousands of numbers and there are few results, so this is done in reverse mode.
    """
    inputs, to_dynamics = ravel_pytree(dynamics)

    def as_vector(inputs: Array, log_rate: Array) -> Array:
        fishing, year, next_year = to_dynamics(inputs)
        return jnp.stack(jax.tree.leaves(_at_rate(fishing, year, next_year, log_rate)))

    values, pull_back = jax.vjp(as_vector, lax.stop_gradient(inputs), log_rate)
    by_inputs, by_log_rate = jax.vmap(pull_back)(jnp.eye(len(values)))
    return values + only_derivative(by_inputs @ inputs), by_log_rate, by_inputs


def _from_columns(table: Array) -> PerRecruit:
    columns = jnp.unstack(table, axis=1)
    count = len(Outcome._fields)
    return PerRecruit(Outcome(*columns[:count]), *columns[count:])


def solve(
    fishing: Fishing,
    year: Year,
    stock_recruit: StockRecruit | None,
    spr: Array,
    log_recruit_rates: Array,
    yield_of: str,
    levels: tuple[str, ...] = LEVELS,
    next_year: NextYear | None = None,
    nudges: Leaf = None,
) -> tuple[PerRecruit, Array]:
    """Find the equilibrium of one recruit at each of `levels`, and last at no fishing.

    Args:
        log_recruit_rates: The median and the 90th percentile of recruits per spawner.
        nudges: Zeros that are added to the results of the dynamics, to differentiate by.

    Returns:
        The equilibria, which are NaN at a level that does not exist. And for each nudge, a row with
        the derivatives of that result by the numbers in `fishing`, `year` and `next_year`.
    """
    fishing = dataclasses.replace(fishing, quota_of=yield_of)

    @jax.jit
    def criteria(at_rates: PerRecruit, first_slope: Array) -> Array:
        """Give a column for each level, which is above zero only for lighter fishing."""
        outcome = at_rates.outcome
        by_level = {
            "spr": outcome.ssb / at_rates.unfished_spr - spr,
            "f01": at_rates.yield_slope / first_slope - 0.1,
            "max": at_rates.yield_slope / first_slope,
            "m": at_rates.m - outcome.fbar,
            "087m": 0.87 * at_rates.m - outcome.fbar,
            "rep": jnp.log(outcome.ssb) + log_recruit_rates[0],
            "high": jnp.log(outcome.ssb) + log_recruit_rates[1],
        }
        if stock_recruit is not None:
            # Past the collapse this slope of the log yield is NaN, which counts as a fall.
            of_recruits = jax.vmap(stock_recruit.slope)(outcome.ssb) * at_rates.ssb_slope
            by_level["msy"] = at_rates.yield_slope / getattr(outcome, yield_of) + of_recruits
            by_level["crash"] = jnp.log(outcome.ssb) + stock_recruit.log_best_rate
        return jnp.stack([by_level.get(level, jnp.nan * outcome.ssb) for level in levels], axis=1)

    def search(grid: Array) -> Array:
        at = jax.vmap(functools.partial(_at_rate, fishing, year, None))
        on_grid = at(jnp.append(grid, _LOG_NO_FISHING))
        first_slope = on_grid.yield_slope[-1]
        values = criteria(on_grid, first_slope)[:-1]
        return roots.first_fall(lambda x: criteria(at(x), first_slope).diagonal(), grid, values)

    grid = jnp.asarray(np.log(np.geomspace(1e-5, fishing.dimensions.max_rate, 80)))
    log_rates = jnp.append(roots.without_derivatives(search, grid), _LOG_NO_FISHING)

    # The dynamics are differentiated once at each root, so one that is NaN spoils no other. For
    # first derivatives, the roots can then move along straight lines.
    differentiate = functools.partial(_differentiated, (fishing, year, next_year))
    values, by_log_rate, by_inputs = jax.vmap(differentiate)(log_rates)
    values = values if nudges is None else values + nudges.reshape(values.shape)

    def moved(steps: Array) -> PerRecruit:
        return _from_columns(
            values + only_derivative(by_log_rate * jnp.append(steps, 0.0)[:, None])
        )

    def at_own_level(steps: Array) -> Array:
        at_rates = moved(steps)
        return criteria(at_rates, at_rates.yield_slope[-1]).diagonal()

    steps = roots.implicit(at_own_level, jnp.zeros(len(levels)))
    by_inputs = jnp.where(jnp.isnan(log_rates)[:, None, None], 0.0, by_inputs)
    return moved(steps), by_inputs.reshape(values.size, -1)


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
    solved = None
    if levels:
        solved = solve(fishing, year, stock_recruit, spr, jnp.zeros(2), yield_of, levels)[0].outcome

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
