"""One year in the life of a stock. Fitting and simulation both call these functions.

Numbers are on the log scale and refer to 1 January. Rates are instantaneous, per year. Arrays end
in (sex, age), and any leading axes, such as years, broadcast.
"""

import functools

import jax.numpy as jnp
from jaxtyping import Array, Float

from jaxsa._types import Leaf

AtAge = Float[Leaf, "*year sex age"]
Total = Float[Array, "*year"]


def log_add(first: Array, second: Array) -> Array:
    """`log(exp(first) + exp(second))` for finite values, with few operations to differentiate."""
    return first + jnp.log1p(jnp.exp(second - first))


def log_sum(values: Array, axis: int = 0) -> Array:
    """`log(sum(exp(values)))` over a short axis, such as that of sex."""
    return functools.reduce(log_add, jnp.unstack(values, axis=axis))


def log_surviving(log_n: AtAge, z: AtAge, time: Array | float = 1.0) -> AtAge:
    """Numbers alive after the fraction `time` of the year, under total mortality `z`."""
    return log_n - time * z


def step(
    log_n: AtAge, z: AtAge, log_recruits: Float[Array, "*year sex"], plus_group: bool
) -> AtAge:
    """Next year's numbers: survivors grow a year older, and recruits enter at the first age.

    In a plus group, the survivors of the oldest age stay in it.
    """
    alive = log_surviving(log_n, z)
    oldest = log_add(alive[..., -2:-1], alive[..., -1:]) if plus_group else alive[..., -2:-1]
    return jnp.concatenate([log_recruits[..., None], alive[..., :-2], oldest], axis=-1)


def exposure(z: AtAge) -> AtAge:
    """The mean share of the fish alive over a year. Baranov's catch is `N F exposure`."""
    return -jnp.expm1(-z) / z


def quick_exposure(z: AtAge) -> AtAge:
    """`exposure` to 14 digits for a Z above 0.01. A CPU cannot vectorise `expm1` inside a sum."""
    return (1 - jnp.exp(-z)) / z


def log_catch(log_n: AtAge, log_f: AtAge, z: AtAge) -> AtAge:
    """Catch in numbers by Baranov's equation, for one fleet's F."""
    return log_n + log_f + jnp.log(exposure(z))


def fishing_mortality(killed: AtAge, discrete: bool) -> AtAge:
    """F from the fleets' summed rates. A discrete harvest takes that share of the fish at once."""
    return -jnp.log1p(-killed) if discrete else killed


def total(log_n: AtAge, weight: AtAge | float = 1.0) -> Total:
    """Numbers times weight, summed over sexes and ages."""
    return (jnp.exp(log_n) * weight).sum(axis=(-2, -1))


def spawning_biomass(log_n: AtAge, mortality_before_spawning: AtAge, mature_weight: AtAge) -> Total:
    """The weight of the mature fish alive at spawning. A sex that is not counted has weight 0."""
    return total(log_surviving(log_n, mortality_before_spawning), mature_weight)
