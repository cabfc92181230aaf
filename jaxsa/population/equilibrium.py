"""The stock that a year of constant mortality and movement leaves unchanged."""

from collections.abc import Callable

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from jaxsa.population.annual_cycle import AnnualCycle
from jaxsa.population.arrays import inverse, product, summed
from jaxsa.population.dimensions import Dimensions
from jaxsa.population.dynamics import NO_FISH, AtAge
from jaxsa.population.year import BySeason, Year

# In log recruits: the ends of a bracket that has not been found yet lie this far off.
_FAR = 1e3


def log_survivorship(z: AtAge, plus_group: bool) -> AtAge:
    """Log numbers at age on 1 January for one recruit in each category, if none move."""
    log_alive = z - jnp.cumsum(z, axis=-1)
    if not plus_group:
        return log_alive
    return log_alive.at[..., -1].add(-jnp.log(-jnp.expm1(-z[..., -1])))


def log_per_recruit(dimensions: Dimensions, year: Year, f: BySeason, as_ss3: bool = False) -> AtAge:
    """Log numbers at age on 1 January, if there is one recruit in every year.

    Args:
        as_ss3: The plus group is followed to three times its age. Those who are left then stay
            where they are, and die at the rate of the last season.
    """
    cycle = AnnualCycle(dimensions, year, None, f)
    if year.movement is not None or year.sex_change is not None or (as_ss3 and len(f) > 1):
        return _by_matrices(cycle, as_ss3)
    z = summed(
        product(seasonal_z, dimensions.settled(season)) for season, seasonal_z in enumerate(cycle.z)
    )
    for gain in map(cycle.head_start, range(len(f))):
        z = z if gain is None else z - gain
    log_n = log_survivorship(jnp.broadcast_to(z, dimensions.shape[1:]), dimensions.plus_group)
    return log_n if year.recruit_shares is None else log_n + jnp.log(year.recruit_shares)[:, None]


def _by_matrices(cycle: AnnualCycle, as_ss3: bool) -> AtAge:
    """Follows one fish from each area through the year, and multiplies the matrices of the ages."""
    dimensions, shares = cycle.dimensions, cycle.year.recruit_shares
    # Where fish change sex, every category counts as an area.
    n_areas = len(dimensions.areas) if cycle.year.sex_change is None else dimensions.n_categories
    n_groups, n_ages = dimensions.n_categories // n_areas, len(dimensions.ages)
    one_fish = np.repeat(np.eye(n_areas), n_groups, axis=1)[..., None] * np.ones(n_ages)
    survivors = AnnualCycle(
        dimensions, cycle.year, np.log(one_fish + NO_FISH), cycle.f
    ).log_survivors
    # As age x group x destination x origin.
    survival = jnp.exp(survivors).reshape(n_areas, n_areas, -1, n_ages).T

    def a_year_later(n: Array, matrices: Array) -> tuple[Array, Array]:
        return (matrices * n[:, None]).sum(axis=2), n

    recruits = jnp.ones((1, 1)) if shares is None else shares.reshape(n_areas, -1).T
    if as_ss3:
        ages = np.minimum(np.arange(3 * (n_ages - 1)), n_ages - 1)
        left, by_age = jax.lax.scan(a_year_later, recruits, survival[ages])
        z = jnp.broadcast_to(cycle.z[-1], dimensions.shape[1:])[:, -1] / dimensions.seasons[-1]
        left /= -jnp.expm1(-z).reshape(n_areas, -1).T
        oldest = by_age[n_ages - 1 :].sum(axis=0) + left
        younger = by_age[: n_ages - 1]
    else:
        oldest, younger = jax.lax.scan(a_year_later, recruits, survival[:-1])
    if dimensions.plus_group and not as_ss3:
        oldest = a_year_later(oldest, jax.vmap(inverse)(jnp.eye(n_areas) - survival[-1]))[0]
    return jnp.log(jnp.concatenate([younger, oldest[None]]).T.reshape(-1, n_ages) + NO_FISH)


def unfished_distribution(dimensions: Dimensions, year: Year) -> BySeason | None:
    """At the start of each season, the numbers of an unfished stock over their mean.

    The mean is over areas and growth patterns, for each sex and age. None if there is one of each.
    """
    if dimensions.n_categories == dimensions.n_sexes:
        return None
    f = dimensions.no_fishing
    cycle = AnnualCycle(dimensions, year, log_per_recruit(dimensions, year, f), f)
    by_season = []
    for season in range(len(f)):
        n = jnp.exp(cycle.log_n(season)).reshape(-1, dimensions.n_sexes, len(dimensions.ages))
        by_season.append((n / n.mean(axis=0)).reshape(dimensions.shape[1:]))
    return tuple(by_season)


def log_recruits(curve: Callable[[Array], Array], ssb_per_recruit: Array, guess: Array) -> Array:
    """Find the log recruitment that replaces itself. `curve` maps SSB to log recruits.

    Newton's method runs from `guess`, a log recruitment at or above the answer. It can circle about
    a sharp bend, so a step that gains too little is followed by one to the middle of the bracket.
    If the stock cannot replace itself, the result is vanishingly small.
    """

    def improve(state: tuple, _: None) -> tuple[tuple, None]:
        x, low, high, last_gap = state
        gap, slope = jax.jvp(lambda x: curve(jnp.exp(x) * ssb_per_recruit) - x, (x,), (1.0,))
        proposed = x + jnp.clip(gap / jnp.maximum(-slope, 1e-3), -2.0, 2.0)
        low, high = jnp.where(gap > 0, x, low), jnp.where(gap > 0, high, x)
        is_stalled = (proposed < low) | (proposed > high) | (abs(gap) > 0.5 * abs(last_gap))
        halves = is_stalled & (high - low < _FAR / 2) & (abs(gap) > 1e-9)
        return (jnp.where(halves, (low + high) / 2, proposed), low, high, gap), None

    x = jnp.asarray(guess, float)
    return jax.lax.scan(improve, (x, x - _FAR, x + _FAR, x + _FAR), length=16)[0][0]
