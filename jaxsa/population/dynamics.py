"""Survival, movement, ageing and Baranov's catch equation.

Numbers are on the log scale. Arrays end in (category, age), and any leading axes, such as years,
broadcast. A category is one sex of one growth pattern in one area: see `Dimensions`.
"""

import functools

import jax.numpy as jnp
from jaxtyping import Array, Float

from jaxsa._types import Leaf
from jaxsa.population.arrays import product

AtAge = Float[Leaf, "*year category age"]
Total = Float[Array, "*year"]

# The fish that stand for none at all, since zero has no logarithm.
NO_FISH = 1e-40


def log_add(first: Array, second: Array) -> Array:
    """`log(exp(first) + exp(second))` for finite values, with few operations to differentiate."""
    return first + jnp.log1p(jnp.exp(second - first))


def log_sum(values: Array, axis: int = 0) -> Array:
    """`log(sum(exp(values)))` over a short axis, such as that of sex."""
    return functools.reduce(log_add, jnp.unstack(values, axis=axis))


def log_surviving(log_n: AtAge, z: AtAge, time: Array | float = 1.0) -> AtAge:
    """Numbers alive after the fraction `time` of a period whose total mortality is `z`."""
    return log_n - product(time, z)


def move(log_n: AtAge, destinations: Float[Leaf, "*year area category age"]) -> AtAge:
    """Numbers after movement. `destinations` is the share of the fish that goes to each area."""
    arriving = jnp.exp(log_n)[..., None, :, :] * destinations
    *leading, n_areas, n_categories, n_ages = arriving.shape
    by_origin = arriving.reshape(*leading, n_areas, n_areas, -1, n_ages)
    return jnp.log(by_origin.sum(axis=-3).reshape(*leading, n_categories, n_ages) + NO_FISH)


def change_sex(log_n: AtAge, shares: AtAge) -> AtAge:
    """Give the log numbers once these shares of each category have joined the other sex."""
    changing = jnp.exp(log_n) * shares
    *leading, n_categories, n_ages = changing.shape
    arriving = changing.reshape(*leading, -1, 2, n_ages)[..., ::-1, :]
    staying = jnp.exp(log_n) - changing
    return jnp.log(staying + arriving.reshape(*leading, n_categories, n_ages) + NO_FISH)


def grow_older(
    log_survivors: AtAge, log_recruits: Float[Array, "*year category"], plus_group: bool
) -> AtAge:
    """Next year's numbers: survivors are a year older, and recruits enter at the first age.

    In a plus group, the survivors of the oldest age stay in it.
    """
    oldest = log_survivors[..., -2:-1]
    if plus_group:
        oldest = log_add(oldest, log_survivors[..., -1:])
    return jnp.concatenate([log_recruits[..., None], log_survivors[..., :-2], oldest], axis=-1)


def exposure(z: AtAge) -> AtAge:
    """The mean share of the fish alive over a period. Baranov's catch is `N F exposure`."""
    return -jnp.expm1(-z) / z


def quick_exposure(z: AtAge) -> AtAge:
    """Compute `exposure` faster, to 14 digits for a Z above 0.01.

    A CPU cannot vectorise `expm1` inside a sum.
    """
    return (1 - jnp.exp(-z)) / z


def log_catch(log_n: AtAge, log_f: AtAge, z: AtAge) -> AtAge:
    """Catch in numbers by Baranov's equation, for one fleet's F."""
    return log_n + log_f + jnp.log(exposure(z))


def fishing_mortality(killed: AtAge, discrete: bool) -> AtAge:
    """F from the fleets' summed rates. A discrete harvest takes that share of the fish at once."""
    return -jnp.log1p(-killed) if discrete else killed


def total(log_n: AtAge, weight: AtAge | float = 1.0) -> Total:
    """Numbers times weight, summed over categories and ages."""
    return (jnp.exp(log_n) * weight).sum(axis=(-2, -1))
